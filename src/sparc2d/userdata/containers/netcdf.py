"""This module reads netCDF files, HDF5 files and xarray objects by the CF conventions."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, raise_if_machine_fault
from sparc2d.storage.files import open_netcdf
from sparc2d.userdata.containers import hdf5
from sparc2d.userdata.containers.formats import (
    MAX_BYTES_PER_VALUE,
    InMemory,
    UserInput,
    as_input,
    check_shape,
    damaged,
    unpacked,
)
from sparc2d.userdata.containers.hdf5 import Variable
from sparc2d.userdata.containers.stored_array import (
    Coordinate,
    Stored,
    Wanted,
    choose,
    from_mesh,
    is_mesh,
    real,
    unread,
    written_dates,
)

_PACKING_KEYS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_OTHER_MISSING_KEYS = ("blank", "fill_value", "fillvalue", "nodata", "missing")
# With these, CF lets a variable name others that only describe it.
_AUXILIARY_KEYS = ("bounds", "ancillary_variables", "coordinates")


def shapes(path: UserInput, max_values: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each variable, without reading its values."""
    with _opened(as_input(path), max_values, check_end=False) as variables:
        return {name: variable.shape for name, variable in variables.items()}


def load(path: UserInput, wanted: Wanted) -> Stored:
    """Return the wanted variable, with the coordinates and attributes that apply to it."""
    path = as_input(path)
    with _opened(path, wanted.max_values, check_end=wanted.values) as variables:
        all_shapes = {key: variable.shape for key, variable in variables.items()}
        name = choose(path, all_shapes, wanted, _auxiliary_names(variables.values()))
        array = variables.pop(name)
        check_shape(path, array.shape, wanted.max_values)

        coordinates = [Coordinate(dimension, i) for i, dimension in enumerate(array.dimensions)]
        attributes = [(key, value, "") for key, value in array.outer_attrs.items()]
        attributes += [(key, value, "") for key, value in array.attrs.items()]
        for variable in variables.values():
            if array.group.startswith(variable.group):  # it is in or around the array's group
                attributes += _attributes_from(variable)
                coordinates += _coordinates(variable, array)

        values = real(_decoded(array), f"{path}: {name}") if wanted.values else unread(array.shape)
        downwards = str(array.attrs.get("positive")).strip().lower() == "down"
        unit = _unit(array)
        return Stored(array.name, values, unit, coordinates, attributes, downwards=downwards)


def columns(path: UserInput, max_values: int) -> list[Coordinate]:
    """Return every one-dimensional variable, for a file that holds a table."""
    with _opened(as_input(path), max_values) as variables:
        vectors = [variable for variable in variables.values() if len(variable.shape) == 1]
        cell_count = sum(vector.shape[0] for vector in vectors)
        check_shape(path, [cell_count], max_values)
        return [
            Coordinate(vector.name, 0, _decoded(vector), _unit(vector), vector.attrs)
            for vector in vectors
        ]


def is_result(path: Path) -> bool:
    """Return whether sparc2d wrote the file. Unlike the netCDF library, it is safe on any file."""
    try:
        with hdf5.opened(path) as file:
            return {"format_version", "sparc2d_version"} <= set(file.attrs)
    except (OSError, RuntimeError) as error:
        raise_if_machine_fault(error, path)
        return False


@contextmanager
def _opened(
    path: str | Path | InMemory, max_values: int, check_end: bool = True
) -> Iterator[dict[str, Variable]]:
    """Yield the variables by their full names, such as "vz" or "run/vz"."""
    if isinstance(path, InMemory):
        from sparc2d.userdata.containers import xarray_objects

        try:
            yield _by_full_name(xarray_objects.variables(path.data))
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, OverflowError) as error:
            raise_if_machine_fault(error, path)
            raise InputError(f"{path} cannot be read ({error})") from None
        return
    with unpacked(path, MAX_BYTES_PER_VALUE * max_values) as plain:
        with plain.open("rb") as file:
            is_classic = file.read(3) == b"CDF"
        listing = _classic(path, plain, check_end) if is_classic else hdf5.variables(path, plain)
        try:
            with listing as variables:
                yield _by_full_name(variables)
        except InputError:
            raise
        except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
            raise_if_machine_fault(error, path)
            raise damaged(path, getattr(error, "strerror", None) or error) from None


def _by_full_name(variables: list[Variable]) -> dict[str, Variable]:
    return {(variable.group + variable.name).removeprefix("/"): variable for variable in variables}


@contextmanager
def _classic(path: str | Path, plain: Path, check_end: bool) -> Iterator[list[Variable]]:
    """Yield the variables of a classic netCDF file.

    The format does not record its own length. The last byte is checked only with `check_end`.
    """
    with open_netcdf(plain) as file:
        file.set_auto_maskandscale(False)
        variables = list(file.variables.values())
        data_bytes = sum(variable.size * variable.dtype.itemsize for variable in variables)
        if plain.stat().st_size < data_bytes:
            raise damaged(path, "it is shorter than its header says")
        yield [
            Variable(
                name=variable.name,
                group="/",
                dimensions=variable.dimensions,
                shape=variable.shape,
                is_numeric=variable.dtype.kind in "fiu",
                attrs=variable.__dict__,
                outer_attrs=file.__dict__,
                read=partial(variable.__getitem__, ...),
            )
            for variable in variables
        ]
    if check_end:
        try:
            with storage.opened(plain):
                pass
        except InputError:  # that error advises making the file again, which suits only results
            raise damaged(path, "it is shorter than its header says") from None


def _auxiliary_names(variables: Iterable[Variable]) -> list[str]:
    """Return the names of the variables that only describe others."""
    names = []
    for variable in variables:
        for key in _AUXILIARY_KEYS:
            names += str(variable.attrs.get(key, "")).split()
    return names


def _attributes_from(variable: Variable) -> list[tuple[str, Any, str]]:
    """Return what another variable says of the array: the source's place, or a single number."""
    attributes = []
    if variable.is_numeric:
        for key, value in variable.attrs.items():
            if key.startswith("source_"):
                attributes.append((key, value, ""))
    if math.prod(variable.shape) == 1:
        key = "source_x" if variable.name == "source" else variable.name
        attributes.append((key, _decoded(variable).item(), _unit(variable)))
    return attributes


def _unit(variable: Variable) -> str:
    attrs = {key.lower(): value for key, value in variable.attrs.items()}
    for key in ("units", "unit", "bunit"):
        if key in attrs:
            return str(attrs[key]).strip()
    return ""


def _decoded(variable: Variable) -> Array:
    """Return a variable's values, with CF's scaling undone and NaN for what is missing."""
    import xarray as xr

    raw = np.asarray(variable.read())
    if raw.dtype.kind not in "fiu":
        return raw
    packing = {key: value for key, value in variable.attrs.items() if key in _PACKING_KEYS}
    missing = np.array(False) if "_Unsigned" in packing else _missing(raw, variable.attrs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dimensions = [f"d{i}" for i in range(raw.ndim)]
        widened = raw.astype(np.float32) if raw.dtype == np.float16 else raw
        packed = xr.Dataset({"values": (dimensions, widened, packing)})
        values = xr.decode_cf(packed)["values"].to_numpy()
    return np.where(missing, np.nan, values) if missing.any() else values


def _missing(raw: Array, attrs: dict[str, Any]) -> Array:
    """Return the missing values that xarray overlooks: unwritten, out of range, or so marked."""
    from netCDF4 import default_fillvals

    numbers = {key: value for key, value in attrs.items() if np.asarray(value).dtype.kind in "fiu"}
    missing = np.array(False)
    for key, mark in numbers.items():
        if key.lower() in _OTHER_MISSING_KEYS and np.size(mark) == 1:
            missing = missing | (raw == mark)

    type_code = raw.dtype.str[1:]  # such as "f4"
    if "_FillValue" not in attrs and raw.itemsize > 1 and type_code in default_fillvals:
        unwritten = raw.dtype.type(default_fillvals[type_code])
        missing = missing | (raw == unwritten)

    lowest = numbers.get("valid_min")
    highest = numbers.get("valid_max")
    valid_range = np.ravel(numbers.get("valid_range", ()))
    if len(valid_range) == 2:
        lowest, highest = valid_range
    if lowest is not None:
        missing = missing | (raw < lowest)
    if highest is not None:
        missing = missing | (raw > highest)
    return missing


def _coordinates(variable: Variable, array: Variable) -> list[Coordinate]:
    """Return the coordinate, if any, that this variable gives to an axis of the array."""
    if len(variable.dimensions) > 1:
        return _mesh_coordinates(variable, array)
    if not variable.dimensions or variable.shape[0] not in array.shape:
        return []

    dimension_name = variable.dimensions[0]  # empty in plain HDF5
    dimension = None
    if dimension_name and dimension_name in array.dimensions:
        dimension = array.dimensions.index(dimension_name)
        if variable.shape[0] != array.shape[dimension]:
            return []
    elif dimension_name and all(array.dimensions) and variable.name != dimension_name:
        return []  # it lies along a dimension that the array does not have

    if not variable.is_numeric:
        return written_dates(variable.name, dimension, variable.read())
    unit = _unit(variable)
    if " since " in unit:
        return [_dated_coordinate(variable, dimension)]
    return [Coordinate(variable.name, dimension, _decoded(variable), unit, variable.attrs)]


def _mesh_coordinates(mesh: Variable, array: Variable) -> list[Coordinate]:
    """Return the coordinate, if any, in a variable such as `numpy.meshgrid` makes."""
    shares_dimensions = set(mesh.dimensions) <= set(array.dimensions)
    if not (is_mesh(mesh.name) and mesh.is_numeric and shares_dimensions):
        return []
    mesh_rank = len(mesh.dimensions)
    if "" not in mesh.dimensions:
        dimensions = [array.dimensions.index(name) for name in mesh.dimensions]
    elif mesh.shape == array.shape[-mesh_rank:]:  # unnamed, so matched as NumPy broadcasts
        dimensions = list(range(len(array.shape)))[-mesh_rank:]
    else:
        return []
    return from_mesh(mesh.name, _decoded(mesh), dimensions, _unit(mesh))


def _dated_coordinate(variable: Variable, dimension: int | None) -> Coordinate:
    """Return a time in a unit such as "days since 2010-07-01" as seconds since that date."""
    import xarray as xr

    values = _decoded(variable)
    unit = _unit(variable)
    calendar = {"units": unit, "calendar": variable.attrs.get("calendar", "standard")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with_epoch = np.append(0, values)  # the time 0 decodes to the date that they count from
            encoded = xr.Dataset({"dates": ("n", with_epoch, calendar)})
            dates = xr.decode_cf(encoded)["dates"].to_numpy()
        seconds = (dates[1:] - dates[0]).astype("m8[us]") / np.timedelta64(1, "s")
    except (ValueError, OverflowError, TypeError):
        # A date that CF cannot parse, such as "the source began", still has a unit before it.
        unit, _, epoch = unit.partition(" since ")
        has_year = epoch[:4].isdigit()
        return Coordinate(variable.name, dimension, values, unit, variable.attrs, dated=has_year)
    attrs = variable.attrs | {"first_date": str(dates[1:].min())}
    return Coordinate(variable.name, dimension, seconds, "s", attrs, dated=True)
