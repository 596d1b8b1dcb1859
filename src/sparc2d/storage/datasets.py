"""Results as xarray Datasets, whose measurements are chosen by source, ridge and position."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.storage import files
from sparc2d.storage.variables import LABELS, VARIABLES

_SAME_PLACE_MM = 1e-3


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
    """
    path = Path(path).expanduser()
    if path.is_dir():
        if not (path / "inversion.nc").exists():
            models = sorted(file.parent.name for file in path.glob("*/inversion.nc"))
            hint = f"; its folders {', '.join(models)} do" if models else ""
            raise InputError(f"{path} holds no inversion.nc{hint}")
        path = path / "inversion.nc"
    result = files.read(path)
    with files.opened(path) as file:
        variables = {
            name: (variable.dimensions, _plain(result[name]), variable.__dict__)
            for name, variable in file.variables.items()
        }
    return _labelled(xr.Dataset(variables, attrs=result.attrs))


def as_dataset(kind: str, variables: files.Variables, attrs: Mapping[str, Any]) -> xr.Dataset:
    """What `open_result` would give for the file that `write` makes of the same."""
    described = {}
    for name, (dimensions, values) in variables.items():
        units, long_name = VARIABLES[name]
        described[name] = (
            dimensions.split(),
            _plain(values),
            {"units": units, "long_name": long_name},
        )
    return _labelled(xr.Dataset(described, attrs=files.header(kind) | dict(attrs)))


def _plain(values: Any) -> Array:
    values = np.asarray(values)
    return values.astype({"O": str, "b": "i1"}.get(values.dtype.kind, values.dtype))


def _labelled(result: xr.Dataset) -> xr.Dataset:
    names = [name for name in LABELS if name in result and result[name].dims == ("measurement",)]
    return result.set_coords(names).set_xindex(names, _Measurements) if names else result


class _Measurements(xr.Index):
    """Selects by any of the labels at once. Unlike a MultiIndex, it lets `to_netcdf` work."""

    def __init__(self, labels: Mapping[Hashable, Array]) -> None:
        self.labels = labels

    @classmethod
    def from_variables(cls, variables: Mapping[Any, Any], *, options: Any) -> "_Measurements":
        return cls({name: variable.values for name, variable in variables.items()})

    def create_variables(self, variables: Mapping[Any, Any] | None = None) -> dict[Any, Any]:
        """The coordinates of a selection. Without this, xarray would keep all the labels."""
        attrs = {name: variable.attrs for name, variable in (variables or {}).items()}
        return {
            name: xr.Variable("measurement", values, attrs.get(name))
            for name, values in self.labels.items()
        }

    def sel(self, labels: dict[Any, Any], method: str | None = None, **_: Any) -> Any:
        chosen = np.arange(len(next(iter(self.labels.values()))))
        for name in (name for name in self.labels if name in labels):
            chosen = chosen[_matches(self.labels[name][chosen], labels[name], method)]
            if not len(chosen):
                raise KeyError(f"no measurement has {name} = {labels[name]!r}")
        return xr.IndexSelResult({"measurement": chosen})

    def isel(self, indexers: Mapping[Any, Any]) -> "_Measurements | None":
        picked = indexers["measurement"]
        picked = picked if isinstance(picked, slice) else np.asarray(picked)
        labels = {name: np.asarray(values[picked]) for name, values in self.labels.items()}
        return _Measurements(labels) if next(iter(labels.values())).ndim == 1 else None

    def equals(self, other: Any, **_: Any) -> bool:
        return isinstance(other, _Measurements) and all(
            np.array_equal(values, other.labels.get(name, ()))
            for name, values in self.labels.items()
        )


def _matches(values: Array, wanted: Any, method: str | None) -> Array:
    if isinstance(wanted, slice):
        low, high = wanted.start, wanted.stop
        return (
            (low is None or values >= low) & (high is None or values <= high) & (values == values)
        )
    wanted = np.atleast_1d(wanted)
    if values.dtype.kind != "f":
        return np.isin(values, wanted)
    apart = abs(values[:, None] - wanted)
    return (apart <= (apart.min(axis=0) if method == "nearest" else _SAME_PLACE_MM)).any(axis=1)
