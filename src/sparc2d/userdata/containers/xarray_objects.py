"""This module lists the variables of an xarray object as its netCDF file would list them.

The reader of netCDF then does the rest, so an object and its file give the same result. The one
difference is that values in memory are never rounded to the type that their `encoding` asks for.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.base.arrays import Array
from sparc2d.userdata.containers.hdf5 import Variable

_NAMELESS = "data"  # the name of a DataArray that has none
_HALF_STEPS: dict[str, Any] = {
    "valid_min": -0.5,
    "valid_max": 0.5,
    "valid_range": np.array([-0.5, 0.5]),
}


def variables(data: xr.Dataset | xr.DataArray) -> list[Variable]:
    """Return the object's variables, in alphabetical order as HDF5 lists them."""
    dataset = _as_dataset(data)
    global_attrs = _storable(dataset.attrs)
    auxiliary_names = [str(name) for name in dataset.coords if name not in dataset.dims]
    listed = []
    for name in sorted(dataset.variables, key=str):
        variable = _with_times_as_numbers(dataset.variables[name])
        attrs = _attributes(variable)
        if auxiliary_names and name in dataset.data_vars:
            attrs.setdefault("coordinates", " ".join(auxiliary_names))
        listed.append(
            Variable(
                name=str(name),
                group="/",
                dimensions=tuple(str(dimension) for dimension in variable.dims),
                shape=variable.shape,
                is_numeric=variable.dtype.kind in "fiub",
                attrs=attrs,
                outer_attrs=global_attrs,
                read=partial(_copy_of_values, variable),
            )
        )
    return listed


def _as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return a DataArray as a Dataset, under a name that no coordinate has."""
    if isinstance(data, xr.Dataset):
        return data
    if data.name is None or data.name in data.coords or data.name in data.dims:
        return data.to_dataset(name=_NAMELESS)
    return data.to_dataset()


def _with_times_as_numbers(variable: xr.Variable) -> xr.Variable:
    """Return dates and durations as seconds, and any other variable as it is."""
    if variable.dtype.kind not in "mM":
        return variable
    times = variable.to_numpy()
    unit = "s"
    if variable.dtype.kind == "M":
        epoch = _epoch(times, str(variable.encoding.get("units", "")))
        times = times - epoch
        unit = f"seconds since {epoch}"
    seconds = times / np.timedelta64(1, "s")
    return xr.Variable(variable.dims, seconds, {**variable.attrs, "units": unit})


def _epoch(dates: Array, encoded_unit: str) -> np.datetime64:
    """Return the date that a file would count from: that of the encoding, or else the first."""
    if " since " in encoded_unit:
        zero = xr.Dataset({"epoch": ("n", [0], {"units": encoded_unit})})
        candidates = xr.decode_cf(zero)["epoch"].to_numpy()
    else:
        candidates = dates
    for date in candidates.ravel():
        if isinstance(date, np.datetime64) and not np.isnat(date):
            return date
    return np.datetime64("1970-01-01T00:00:00")


def _attributes(variable: xr.Variable) -> dict[str, Any]:
    """Return a variable's attributes, with those in its encoding that mark missing values."""
    attrs = _storable(variable.attrs)
    encoding = _storable(variable.encoding)
    if "scale_factor" in encoding or "add_offset" in encoding:
        # xarray has unpacked the values, but their limits are still packed. Half a step is added
        # to each, so that rounding cannot put a value outside them.
        scale = encoding.get("scale_factor", 1)
        offset = encoding.get("add_offset", 0)
        for key, half_step in _HALF_STEPS.items():
            packed_limit = attrs.pop(key, None)
            is_number = np.asarray(packed_limit).dtype.kind in "fiu"
            if is_number and scale > 0 and np.shape(packed_limit) == np.shape(half_step):
                attrs[key] = (packed_limit + half_step) * scale + offset
    else:
        for key in ("_FillValue", "missing_value"):
            if key in encoding:
                attrs.setdefault(key, encoding[key])
    if variable.dtype.kind == "f":
        attrs.setdefault("_FillValue", np.nan)
    return attrs


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return attributes as netCDF holds them. A None is left out."""
    return {str(key): _storable_value(value) for key, value in attrs.items() if value is not None}


def _storable_value(value: Any) -> Any:
    """Return a number or an array as it is, and anything else, such as astropy's units, as text."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    is_plain_array = type(value) is np.ndarray  # a subclass may carry a unit, which its text keeps
    if not (is_plain_array or isinstance(value, int | float | list | tuple | np.generic)):
        return str(value)
    try:
        array = np.array(value)
    except (ValueError, TypeError):  # a ragged list
        return str(value)
    if array.dtype.kind == "b":
        array = array.astype(np.int8)
    if array.dtype.kind not in "fiuU":
        return str(value)
    return array.ravel()[0] if array.size == 1 else array


def _copy_of_values(variable: xr.Variable) -> Array:
    """Return a copy of the values, as readers change in place what they get."""
    values = variable.to_numpy()
    if values.dtype.kind == "O":
        texts = [str(value) for value in values.ravel()]
        return np.array(texts).reshape(values.shape)
    if values.dtype.kind == "b":
        return values.astype(np.int8)
    return np.array(values, order="C")
