"""This module turns results into xarray Datasets, and Datasets back into results."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.storage import files
from sparc2d.storage.descriptions import units_and_meaning
from sparc2d.storage.variables import LABELS

_SAME_PLACE_MM = 1e-3  # `sel` takes positions that differ by no more than this as equal
# Steps index arrays by position, so these axes are put back in the order in which files have them.
_MAP_AXES = ("half", "filter", "distance", "geometry", "component", "z", "r", "y", "x")
_SPECTRUM_AXES = ("filter", "distance", "order", "nu", "k", "lag")
_COVARIANCE_AXES = ("cell", "datum", "other_datum")
_AXIS_ORDERS = (_MAP_AXES, _SPECTRUM_AXES, _COVARIANCE_AXES)


def open_result(path: str | Path) -> xr.Dataset:
    """Read a result file of any release. It is read whole, and closed on return.

    Parameters
    ----------
    path : str or Path
        The file, or a model's folder, which stands for its inversion.nc.

    Returns
    -------
    xarray.Dataset
        Each variable has the attributes `units` and `long_name`. `sel` chooses measurements by
        any of their labels, such as `ridge` and `receiver_x`.

    Examples
    --------
    >>> result = sparc2d.open_result("results/quick/SG2")
    >>> residual_s = result.residual.sel(ridge="p1")
    """
    path = Path(path).expanduser()
    if path.is_dir():
        path = _inversion_in(path)
    result = files.read(path)
    variables = {}
    with files.opened(path) as file:
        for name, variable in file.variables.items():
            variables[name] = (variable.dimensions, _as_stored(result[name]), variable.__dict__)
    return _indexed_by_labels(_with_coordinates(xr.Dataset(variables, attrs=result.attrs)))


def _inversion_in(folder: Path) -> Path:
    """Return the path of the inversion.nc in a model's folder."""
    path = folder / "inversion.nc"
    if path.exists():
        return path
    message = f"{folder} holds no inversion.nc"
    models = sorted(file.parent.name for file in folder.glob("*/inversion.nc"))
    if models:
        message += f"; its folders {', '.join(models)} do"
    raise InputError(message)


def as_dataset(kind: str, variables: files.Variables, attrs: Mapping[str, Any]) -> xr.Dataset:
    """Return what `open_result` would give for the file that `write` makes of these arguments."""
    described = {}
    for name, (dimensions, values) in variables.items():
        units, long_name = units_and_meaning(name, variables, attrs)
        description = {"units": units, "long_name": long_name}
        described[name] = (dimensions.split(), _as_stored(values), description)
    dataset = xr.Dataset(described, attrs=files.header(kind) | dict(attrs))
    return _indexed_by_labels(_with_coordinates(dataset))


def as_report(dataset: xr.Dataset, name: str = "the Dataset") -> files.Report:
    """Return the contents of the result that a Dataset holds. It is the inverse of `as_dataset`.

    The variables of maps and stacks get their files' order of axes back, if they have been
    transposed. Errors call the Dataset by `name`.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"{name} is a {type(dataset).__name__}; give the whole Dataset")
    files.check_format(name, dataset.attrs)
    variables: files.Variables = {}
    for variable_name, variable in dataset.variables.items():
        axes = _stored_order([str(axis) for axis in variable.dims])
        values = variable.transpose(*axes).values
        variables[str(variable_name)] = (" ".join(axes), _as_stored(values))
    attrs = dict(dataset.attrs)
    # A file must name the coordinates that index no axis, such as a flow map's longitude.
    auxiliary = [str(key) for key in dataset.coords if key not in dataset.xindexes]
    if auxiliary:
        attrs["coordinates"] = " ".join(auxiliary)
    return files.Report(variables, attrs, attrs.get("kind", ""))


def as_result(dataset: xr.Dataset, name: str = "the Dataset") -> files.Result:
    """Return what `read` would give for a Dataset's file. `name` takes the place of its path.

    The arrays may be the Dataset's own, so they must not be changed.
    """
    return as_report(dataset, name).as_result(Path(name))


def _stored_order(axes: list[str]) -> list[str]:
    """Return these axes of a variable in the order in which a result file has them."""
    for order in _AXIS_ORDERS:
        if set(axes) <= set(order):
            return sorted(axes, key=order.index)
    return axes


def _as_stored(values: Any) -> Array:
    """Return the values as an array, with text as fixed-width strings and booleans as bytes."""
    array = np.asarray(values)
    if array.dtype == object:
        return array.astype(str)
    if array.dtype == bool:
        return array.astype("i1")
    return array


def _with_coordinates(result: xr.Dataset) -> xr.Dataset:
    """Return the result with the coordinates that its attributes name, as xarray would read it."""
    # xarray names them in each variable's attribute if it wrote the file, and we in the file's.
    names = result.attrs.pop("coordinates", "").split()
    for variable in result.variables.values():
        names += variable.attrs.pop("coordinates", "").split()
    return result.set_coords([name for name in names if name in result.variables])


def _indexed_by_labels(result: xr.Dataset) -> xr.Dataset:
    """Return the result with its measurements' labels as coordinates that `sel` can use."""
    labels = result["label_names"].values.tolist() if "label_names" in result else LABELS
    names = []
    for name in labels:
        if name in result and result[name].dims == ("measurement",):
            names.append(name)
    if not names:
        return result
    return result.set_coords(names).set_xindex(names, _MeasurementIndex)


class _MeasurementIndex(xr.Index):
    """This index selects by any of the labels. Unlike a MultiIndex, it lets `to_netcdf` work."""

    def __init__(self, labels: Mapping[Hashable, Array]) -> None:
        self.labels = labels

    @classmethod
    def from_variables(cls, variables: Mapping[Any, Any], *, options: Any) -> "_MeasurementIndex":
        return cls({name: variable.values for name, variable in variables.items()})

    def create_variables(self, variables: Mapping[Any, Any] | None = None) -> dict[Any, Any]:
        """Return the coordinates of a selection. Without this, xarray would keep all the labels."""
        coordinates = {}
        for name, values in self.labels.items():
            attrs = variables[name].attrs if variables and name in variables else None
            coordinates[name] = xr.Variable("measurement", values, attrs)
        return coordinates

    def sel(self, labels: dict[Any, Any], method: str | None = None, **_: Any) -> Any:
        """Return the positions of the measurements that have all of these labels."""
        first_label = next(iter(self.labels.values()))
        positions = np.arange(len(first_label))
        for name, values in self.labels.items():
            if name not in labels:
                continue
            is_match = _matches(values[positions], labels[name], method)
            positions = positions[is_match]
            if not len(positions):
                raise KeyError(f"no measurement has {name} = {labels[name]!r}")
        return xr.IndexSelResult({"measurement": positions})

    def isel(self, indexers: Mapping[Any, Any]) -> "_MeasurementIndex | None":
        """Return the index of the measurements at some positions. A single one needs none."""
        positions = indexers["measurement"]
        if not isinstance(positions, slice):
            positions = np.asarray(positions)
            if positions.ndim != 1:
                return None
        return _MeasurementIndex({name: values[positions] for name, values in self.labels.items()})

    def equals(self, other: Any, **_: Any) -> bool:
        """Return whether another index has the same labels, as xarray asks when it aligns."""
        if not isinstance(other, _MeasurementIndex):
            return False
        for name, values in self.labels.items():
            if not np.array_equal(values, other.labels.get(name, ())):
                return False
        return True


def _matches(values: Array, wanted: Any, method: str | None) -> Array:
    """Return whether each value of a label is wanted. `wanted` is a value, a list or a slice."""
    if isinstance(wanted, slice):
        is_inside = np.ones(len(values), bool)
        if values.dtype.kind == "f":
            is_inside &= ~np.isnan(values)
        if wanted.start is not None:
            is_inside &= values >= wanted.start
        if wanted.stop is not None:
            is_inside &= values <= wanted.stop
        return is_inside
    wanted = np.atleast_1d(wanted)
    if values.dtype.kind != "f":
        return np.isin(values, wanted)
    distances = abs(values[:, None] - wanted)  # (measurement, wanted)
    tolerance = distances.min(axis=0) if method == "nearest" else _SAME_PLACE_MM
    return (distances <= tolerance).any(axis=1)
