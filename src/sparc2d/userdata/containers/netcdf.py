"""Arrays in netCDF and HDF5 files, decoded by the CF conventions."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.storage.files import open_netcdf
from sparc2d.userdata.containers import hdf5
from sparc2d.userdata.containers.formats import check_shape, damaged, unpacked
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

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_OTHER_MARKS = ("blank", "fill_value", "fillvalue", "nodata", "missing")  # of a missing value


def shapes(path: str | Path, max_values: int) -> dict[str, tuple[int, ...]]:
    with _opened(path, max_values, whole=False) as variables:
        return {name: variable.shape for name, variable in variables.items()}


def load(path: str | Path, wanted: Wanted) -> Stored:
    with _opened(path, wanted.max_values, wanted.values) as variables:
        # CF lets a variable name others that only describe it.
        links = ("bounds", "ancillary_variables", "coordinates")
        aids = " ".join(str(v.attrs.get(key, "")) for v in variables.values() for key in links)
        sizes = {key: variable.shape for key, variable in variables.items()}
        name = choose(path, sizes, wanted, aids.split())
        array = variables.pop(name)
        check_shape(path, array.shape, wanted.max_values)
        dimensions = array.dimensions
        coordinates = [Coordinate(d, i) for i, d in enumerate(dimensions)]
        attributes = [(key, value, "") for key, value in array.outer_attrs.items()]
        attributes += [(key, value, "") for key, value in array.attrs.items()]
        for variable in variables.values():
            if not array.group.startswith(variable.group):  # it must be in or around that group
                continue
            if variable.is_numeric:
                attributes += [(k, v, "") for k, v in variable.attrs.items() if k[:7] == "source_"]
            if math.prod(variable.shape) == 1:
                scalar = "source_x" if variable.name == "source" else variable.name
                attributes.append((scalar, _decoded(variable).item(), _unit(variable)))
            coordinates += _coordinates(variable, array)
        values = real(_decoded(array), f"{path}: {name}") if wanted.values else unread(array.shape)
        down = str(array.attrs.get("positive")).strip().lower() == "down"
        return Stored(array.name, values, _unit(array), coordinates, attributes, downwards=down)


def columns(path: str | Path, max_values: int) -> list[Coordinate]:
    """Every one-dimensional variable, for a file that holds a table."""
    with _opened(path, max_values) as variables:
        found = [v for v in variables.values() if len(v.shape) == 1]
        check_shape(path, [sum(v.shape[0] for v in found)], max_values)
        return [Coordinate(v.name, 0, _decoded(v), _unit(v), v.attrs) for v in found]


def is_result(path: Path) -> bool:
    """Whether sparc2d wrote the file. Unlike the netCDF library, this is safe on any file."""
    try:
        with hdf5.opened(path) as file:
            return {"format_version", "sparc2d_version"} <= set(file.attrs)
    except (OSError, RuntimeError):
        return False


@contextmanager
def _opened(path: str | Path, max_values: int, whole: bool = True) -> Iterator[dict[str, Variable]]:
    # Room for the three components of a velocity, in double precision.
    with unpacked(path, 32 * max_values) as plain:
        with plain.open("rb") as file:
            is_classic = file.read(3) == b"CDF"
        listing = _classic(path, plain, whole) if is_classic else hdf5.variables(path, plain)
        try:
            with listing as found:
                yield {(v.group + v.name).removeprefix("/"): v for v in found}
        except InputError:
            raise
        except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
            raise damaged(path, getattr(error, "strerror", None) or error) from None


@contextmanager
def _classic(path: str | Path, plain: Path, whole: bool) -> Iterator[list[Variable]]:
    """The variables of a classic netCDF file.

    The format does not record its own length. The last byte is checked only if `whole` is set.
    """
    with open_netcdf(plain) as file:
        file.set_auto_maskandscale(False)
        found = list(file.variables.values())
        if plain.stat().st_size < sum(v.size * v.dtype.itemsize for v in found):
            raise damaged(path, "it is shorter than its header says")
        yield [
            Variable(
                v.name,
                "/",
                v.dimensions,
                v.shape,
                v.dtype.kind in "fiu",
                v.__dict__,
                file.__dict__,
                partial(v.__getitem__, ...),
            )
            for v in found
        ]
    if whole:
        try:
            with storage.opened(plain):
                pass
        except InputError:  # that error advises making the file again, which suits only results
            raise damaged(path, "it is shorter than its header says") from None


def _unit(variable: Variable) -> str:
    attrs = {key.lower(): value for key, value in variable.attrs.items()}
    return str(attrs.get("units", attrs.get("unit", attrs.get("bunit", "")))).strip()


def _decoded(variable: Variable) -> Array:
    """A variable's values, with CF's scaling undone and NaN for what is missing."""
    import xarray as xr

    raw, attrs = np.asarray(variable.read()), variable.attrs
    if raw.dtype.kind not in "fiu":
        return raw
    packing = {key: value for key, value in attrs.items() if key in _PACKING}
    missing = _missing(raw, attrs) if "_Unsigned" not in packing else np.array(False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dimensions = [f"d{i}" for i in range(raw.ndim)]
        wide = raw.astype(np.float32) if raw.dtype == np.float16 else raw
        packed = xr.Dataset({"values": (dimensions, wide, packing)})
        values = xr.decode_cf(packed)["values"].to_numpy()
    return np.where(missing, np.nan, values) if missing.any() else values


def _missing(raw: Array, attrs: dict[str, Any]) -> Array:
    """The missing values that xarray overlooks: unwritten, out of range, or otherwise marked."""
    from netCDF4 import default_fillvals

    numbers = {k: v for k, v in attrs.items() if np.asarray(v).dtype.kind in "fiu"}
    marks = [v for k, v in numbers.items() if k.lower() in _OTHER_MARKS and np.size(v) == 1]
    if "_FillValue" not in attrs and raw.itemsize > 1 and raw.dtype.str[1:] in default_fillvals:
        marks.append(raw.dtype.type(default_fillvals[raw.dtype.str[1:]]))
    missing = np.array(False)
    for mark in marks:
        missing = missing | (raw == mark)
    bounds = np.ravel(numbers.get("valid_range", ()))
    low, high = bounds if len(bounds) == 2 else map(numbers.get, ("valid_min", "valid_max"))
    missing = missing if low is None else missing | (raw < low)
    return missing if high is None else missing | (raw > high)


def _coordinates(variable: Variable, array: Variable) -> list[Coordinate]:
    """The coordinate, if any, that this variable gives to an axis of the array."""
    own, unit = variable.dimensions, _unit(variable)
    if len(own) > 1:
        if not (is_mesh(variable.name) and variable.is_numeric and {*own} <= {*array.dimensions}):
            return []
        if "" not in own:
            along = list(map(array.dimensions.index, own))
        elif variable.shape == array.shape[-len(own) :]:
            along = list(range(len(array.shape)))[-len(own) :]
        else:
            return []
        return from_mesh(variable.name, _decoded(variable), along, unit)
    if not own or variable.shape[0] not in array.shape:
        return []
    dimension = array.dimensions.index(own[0]) if own[0] and own[0] in array.dimensions else None
    if dimension is None and own[0] and all(array.dimensions) and variable.name != own[0]:
        return []
    if dimension is not None and variable.shape[0] != array.shape[dimension]:
        return []
    if not variable.is_numeric:
        return written_dates(variable.name, dimension, variable.read())
    values, attrs = _decoded(variable), variable.attrs
    if " since " not in unit:
        return [Coordinate(variable.name, dimension, values, unit, attrs)]
    import xarray as xr

    calendar = {"units": unit, "calendar": attrs.get("calendar", "standard")}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            encoded = xr.Dataset({"dates": ("n", np.append(0, values), calendar)})
            dates = xr.decode_cf(encoded)["dates"].to_numpy()
        seconds = (dates[1:] - dates[0]).astype("m8[us]") / np.timedelta64(1, "s")
    except (ValueError, OverflowError, TypeError):
        # A date that CF cannot parse, such as "the source began", still has a unit before it.
        unit, _, start = unit.partition(" since ")
        return [Coordinate(variable.name, dimension, values, unit, attrs, start[:4].isdigit())]
    attrs = attrs | {"first_date": str(dates[1:].min())}
    return [Coordinate(variable.name, dimension, seconds, "s", attrs, dated=True)]
