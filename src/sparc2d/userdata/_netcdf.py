"""Arrays in netCDF and HDF5 files, decoded by the CF conventions."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata._containers import check_shape, damaged, unpacked
from sparc2d.userdata._stored import Coordinate, Stored, choose, is_image, real

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def shapes(path: str | Path, max_values: int) -> dict[str, tuple[int, ...]]:
    with _opened(path, max_values) as file:
        return {name: variable.shape for name, variable in _variables(file).items()}


def load(path: str | Path, name: str | None, max_values: int) -> Stored:
    with _opened(path, max_values) as file:
        variables = _variables(file)
        images = [key for key, variable in variables.items() if is_image(variable.shape)]
        name = choose(path, variables, images, name)
        array = variables.pop(name)
        check_shape(path, array.shape, max_values)
        _check_length(path, file)
        # Plain HDF5 has no dimensions; the library makes them up from the sizes.
        dimensions = ["" if d.startswith("phony_dim") else d for d in array.dimensions]
        coordinates = [Coordinate(d, i) for i, d in enumerate(dimensions)]
        attributes = [
            (key, value, "")
            for holder in (file, array.group(), array)
            for key, value in _attrs(holder).items()
        ]
        for key, variable in variables.items():
            if not _is_beside(variable, array):
                continue
            if np.dtype(variable.dtype).kind not in "fiu":
                if variable.dimensions == (key,) and key in dimensions:
                    coordinates += _written_dates(variable, dimensions.index(key))
                continue
            attributes += [
                (k, v, "") for k, v in _attrs(variable).items() if k.startswith("source_")
            ]
            if variable.size == 1:
                scalar = "source_x" if variable.name == "source" else variable.name
                attributes.append((scalar, _decoded(variable).item(), _unit(variable)))
            if variable.ndim == 1 and variable.dimensions[0] in array.dimensions:
                (along,) = variable.dimensions
                dimension = dimensions.index(along) if along in dimensions else None
                coordinates.append(_coordinate(f"{path}: {key}", variable, dimension))
        values = real(_decoded(array), f"{path}: {name}")
        down = str(_attrs(array).get("positive")).strip().lower() == "down"
        return Stored(array.name, values, _unit(array), coordinates, attributes, downwards=down)


def columns(path: str | Path, max_values: int) -> list[Coordinate]:
    """Every one-dimensional variable, for a file that holds a table."""
    with _opened(path, max_values) as file:
        found = [v for v in _variables(file).values() if v.ndim == 1]
        check_shape(path, [sum(v.size for v in found)], max_values)
        _check_length(path, file)
        return [Coordinate(v.name, 0, _decoded(v), _unit(v), _attrs(v)) for v in found]


@contextmanager
def _opened(path: str | Path, max_values: int) -> Iterator[Any]:
    import netCDF4

    # Room for the three components of a velocity, in double precision.
    with unpacked(path, 32 * max_values) as plain:
        try:
            with netCDF4.Dataset(plain) as file:
                yield file
        except (OSError, RuntimeError) as error:
            raise damaged(path, getattr(error, "strerror", None) or error) from None


def _check_length(path: str | Path, file: Any) -> None:
    if file.data_model.startswith("NETCDF3"):
        try:
            with storage.opened(file.filepath()):
                pass
        except InputError:  # its advice is for results, which can be made again
            raise damaged(path, "it is shorter than its header says") from None


def _variables(group: Any, prefix: str = "") -> dict[str, Any]:
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        found |= _variables(inner, f"{prefix}{name}/")
    return found


def _is_beside(variable: Any, array: Any) -> bool:
    """In the array's group, or in one that encloses it."""
    return f"{array.group().path}/".startswith(variable.group().path.rstrip("/") + "/")


def _attrs(holder: Any) -> dict[str, Any]:
    return {key: holder.getncattr(key) for key in holder.ncattrs()}


def _unit(variable: Any) -> str:
    attrs = {key.lower(): value for key, value in _attrs(variable).items()}
    return str(attrs.get("units", attrs.get("unit", ""))).strip()


def _decoded(variable: Any) -> Array:
    """Unpacked, with NaN for what is missing."""
    import xarray as xr

    variable.set_auto_scale(False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        raw = variable[...]
        if np.dtype(variable.dtype).kind not in "fiu":
            return np.asarray(raw)
        packing = {key: value for key, value in _attrs(variable).items() if key in _PACKING}
        dimensions = [f"d{i}" for i in range(variable.ndim)]
        packed = xr.Dataset({"values": (dimensions, np.ma.getdata(raw), packing)})
        values = xr.decode_cf(packed)["values"].to_numpy()
    # netCDF4 also masks what xarray does not: values never written, or outside valid_range.
    if np.ma.is_masked(raw) and "_Unsigned" not in packing:
        return np.where(np.ma.getmaskarray(raw), np.nan, values)
    return values


def _written_dates(variable: Any, dimension: int) -> list[Coordinate]:
    """A coordinate of text, if it holds ISO dates."""
    try:
        dates = _decoded(variable).astype("M8[us]")
    except ValueError:
        return []
    seconds = (dates - dates[0]) / np.timedelta64(1, "s")
    return [Coordinate(variable.name, dimension, seconds, "s", dated=True)]


def _coordinate(where: str, variable: Any, dimension: int | None) -> Coordinate:
    values, unit, attrs = _decoded(variable), _unit(variable), _attrs(variable)
    if " since " not in unit:
        return Coordinate(variable.name, dimension, values, unit, attrs)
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
        return Coordinate(variable.name, dimension, values, unit, attrs, dated=start[:4].isdigit())
    return Coordinate(variable.name, dimension, seconds, "s", attrs, dated=True)
