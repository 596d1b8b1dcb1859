"""This module turns a `Cube` into an xarray DataArray, and a user's DataArray into a `Cube`."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_attributes import attributes_of
from sparc2d.cubes.reading.cube_axes import Advice, CubeLayout
from sparc2d.cubes.reading.cube_files import cube_of, on_cube_axes
from sparc2d.userdata.containers.stored_array import (
    Coordinate,
    Stored,
    from_mesh,
    is_mesh,
    real,
    written_dates,
)

KEYWORD_ADVICE = Advice(
    axes='give their order with the keyword axes, such as axes=["y", "x", "time"]',
    cadence="cadence_s=",
    pixel="pixel_Mm= or pixel_deg=",
)
_ARRAY_ADVICE = replace(KEYWORD_ADVICE, no_coordinate="it has no such coordinate with `units`")


def to_data_array(cube: Cube, name: str = "velocity", unit: str = "m/s") -> xr.DataArray:
    """Return a cube as a DataArray on (time, y, x), which shares the cube's memory.

    The coordinates are in s from the first frame and in Mm. The attributes hold the cube's time
    and place on the Sun, and whether it is periodic.
    """
    time_s = cube.cadence_s * np.arange(len(cube.values), dtype=float)
    coordinates = {
        "time": ("time", time_s, {"units": "s", "long_name": "time from the first frame"}),
        "y": ("y", cube.y_Mm, {"units": "Mm", "long_name": "distance to the north"}),
        "x": ("x", cube.x_Mm, {"units": "Mm", "long_name": "distance to the west"}),
    }
    attrs = {"units": unit, **attributes_of(cube)}
    return xr.DataArray(cube.values, coordinates, ("time", "y", "x"), name, attrs)


def from_data_array(
    array: xr.DataArray,
    layout: CubeLayout | None = None,
    periodic: bool | None = None,
    name: str = "the cube",
) -> tuple[Cube, list[str]]:
    """Return the cube in a DataArray, and notes on its reading, as `load_cube` does for a file.

    The cube has its own copy of the values, so the DataArray is never changed. Errors call the
    array by `name`.
    """
    # A file cannot easily be mended, so its bare numbers may pass for s and Mm. An array can be.
    layout = replace(layout or CubeLayout(), advice=_ARRAY_ADVICE, assumes_units=False)
    arranged = on_cube_axes(name, as_stored(array, name), layout)
    with np.errstate(over="ignore"):  # a mark for a missing value may become infinite
        copy = np.array(arranged.values, np.float32, order="C")
    arranged = replace(arranged, values=copy)
    return cube_of(arranged, layout.advice, periodic, finds_fill_values=layout.finds_fill_values)


def as_stored(array: xr.DataArray, name: str) -> Stored:
    """Return a DataArray in the form in which a file's array is loaded."""
    array = _decoded(array, name)
    dimensions = list(array.dims)
    coordinates = [Coordinate(str(label), index) for index, label in enumerate(dimensions)]
    attributes = [(str(key), value, "") for key, value in array.attrs.items()]
    for label, coordinate in array.coords.items():
        along = [dimensions.index(dimension) for dimension in coordinate.dims]
        if not along:
            attributes.append((str(label), coordinate.to_numpy()[()], _unit(coordinate)))
        elif len(along) == 1:
            coordinates += _coordinate_along(along[0], coordinate)
        elif is_mesh(str(label)) and coordinate.dtype.kind in "fiu":
            coordinates += from_mesh(str(label), coordinate.to_numpy(), along, _unit(coordinate))
    values = real(array.to_numpy(), name)
    return Stored(str(array.name or "it"), values, _unit(array), coordinates, attributes)


def without_unset_attributes(array: xr.DataArray) -> xr.DataArray:
    """Return a view of an array in which neither it nor a coordinate has an attribute of None."""
    view = array.copy(deep=False)
    for variable in (view.variable, *view.coords.variables.values()):
        variable.attrs = {key: value for key, value in variable.attrs.items() if value is not None}
    return view


def _decoded(array: xr.DataArray, name: str) -> xr.DataArray:
    """Return the array with any fill values, packing and dates of the CF conventions decoded."""
    dataset = without_unset_attributes(array).to_dataset(name="__values__")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                dataset = xr.decode_cf(dataset, decode_timedelta=False)
            except (ValueError, OverflowError):  # as for "seconds since the source began"
                dataset = xr.decode_cf(dataset, decode_times=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} cannot be decoded: {error}", code="bad_encoding") from None
    return dataset["__values__"].rename(array.name)


def _coordinate_along(dimension: int, coordinate: xr.DataArray) -> list[Coordinate]:
    """Return what one of xarray's coordinates says about an axis, which may be nothing."""
    label = str(coordinate.name)
    values = coordinate.to_numpy()
    attrs = dict(coordinate.attrs)
    if values.dtype.kind == "m":
        return [Coordinate(label, dimension, values / np.timedelta64(1, "s"), "s", attrs)]
    if values.dtype.kind in "fiu":
        unit, _, _ = _unit(coordinate).partition(" since ")
        return [Coordinate(label, dimension, values, unit, attrs)]
    return written_dates(label, dimension, values.astype(str))


def _unit(array: xr.DataArray) -> str:
    """Return the unit that an array's attributes state, or an empty text."""
    attrs = {str(key).lower(): value for key, value in array.attrs.items()}
    for key in ("units", "unit", "bunit"):
        if key in attrs:
            return str(attrs[key]).strip()
    return ""
