"""The variables of an HDF5 file. A netCDF-4 file is one too.

The netCDF library knows only part of HDF5. It crashes on half precision, and cannot read LZF,
attributes of two dimensions, or the labels of dimensions. So h5py lists and reads them all.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.storage.files import open_netcdf

_BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST")
_ONLY_A_DIMENSION = "This is a netCDF dimension but not"


@dataclass(frozen=True)
class Variable:
    name: str
    group: str  # its path, with a slash at each end
    dimensions: tuple[str, ...]  # empty names where the file gives none
    shape: tuple[int, ...]
    is_numeric: bool
    attrs: dict[str, Any]
    outer_attrs: dict[str, Any]  # of the file and of its group
    read: Callable[[], Array]  # as stored, before any packing is undone


def opened(plain: Path) -> Any:
    """Opens an HDF5 file without a lock, which another reader or the file system might refuse."""
    import h5py

    try:
        return h5py.File(plain, locking=False)
    except OSError:  # this process may have it open, with locks
        return h5py.File(plain)


@contextmanager
def variables(path: str | Path, plain: Path) -> Iterator[list[Variable]]:
    import h5py

    with opened(plain) as file:
        found = []

        def visit(_: str, item: Any) -> None:
            if not isinstance(item, h5py.Dataset) or item.shape is None:
                return
            if item.is_scale and _ONLY_A_DIMENSION in str(item.attrs.get("NAME")):
                return
            outer = _attrs(file) | _attrs(item.parent)
            group, _, name = item.name.rpartition("/")
            described = _dimensions(item), item.shape, item.dtype.kind in "fiub", _attrs(item)
            read = partial(_read, path, plain, item)
            name = name.removeprefix("_nc4_non_coord_")
            found.append(Variable(name, f"{group}/", *described, outer, read))

        file.visititems(visit)
        yield found


def _dimensions(item: Any) -> tuple[str, ...]:
    if item.is_scale and item.ndim == 1:
        return (item.name.rpartition("/")[2],)
    return tuple(d[0].name.rpartition("/")[2] if len(d) else d.label for d in item.dims)


def _attrs(holder: Any) -> dict[str, Any]:
    found = {}
    for key in (key for key in holder.attrs if key not in _BOOKKEEPING):
        with suppress(OSError, TypeError, ValueError):  # of a type that NumPy cannot hold
            value = holder.attrs[key]
            value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
            if not hasattr(value, "shape") or value.shape is not None:
                found[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return found


def _read(path: str | Path, plain: Path, item: Any) -> Array:
    import h5py

    layout = item.id.get_create_plist()
    codes = (layout.get_filter(i)[0] for i in range(layout.get_nfilters()))
    if foreign := [
        c for c in codes if c > h5py.h5z.FILTER_SCALEOFFSET and c != h5py.h5z.FILTER_LZF
    ]:
        if "_NCProperties" not in item.file.attrs:
            raise InputError(
                f"{path}: {item.name} is compressed with HDF5's optional filter {foreign[0]}; "
                "write it with gzip or LZF instead"
            )
        with open_netcdf(plain) as file:  # that library brings its own filters, such as Zstandard
            file.set_auto_maskandscale(False)
            return np.asarray(file[item.name][...])
    if h5py.check_string_dtype(item.dtype):
        return np.asarray(item.asstr(errors="replace")[()], str)
    return np.asarray(item[()])
