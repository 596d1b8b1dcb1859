"""This module lists the variables of an HDF5 file. A netCDF-4 file is one too.

The netCDF library knows only part of HDF5. It crashes on half precision, and cannot read LZF,
attributes of two dimensions, or the labels of dimensions. So h5py lists and reads them all.

`plain` is the file to read, which is an unpacked copy if the user's `path` is compressed.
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
from sparc2d.storage.linked_files import files_called, linked_names, names_behind
from sparc2d.storage.linked_files import open_hdf5 as opened

__all__ = ["Variable", "check_linked_files", "opened", "variables"]

_BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST")
_ONLY_A_DIMENSION = "This is a netCDF dimension but not"


@dataclass(frozen=True)
class Variable:
    """A Variable describes one array of a container, and can read its values."""

    name: str
    group: str  # its path, with a slash at each end
    dimensions: tuple[str, ...]  # empty names where the file gives none
    shape: tuple[int, ...]
    is_numeric: bool
    attrs: dict[str, Any]
    outer_attrs: dict[str, Any]  # of the file and of its group
    read: Callable[[], Array]  # as stored, before any packing is undone


@contextmanager
def variables(path: str | Path, plain: Path) -> Iterator[list[Variable]]:
    """Yield the variables of the unpacked file `plain`, which messages call `path`."""
    import h5py

    with opened(plain) as file:
        listed = []

        def visit(_: str, item: Any) -> None:
            if not isinstance(item, h5py.Dataset) or item.shape is None:
                return
            if item.is_scale and _ONLY_A_DIMENSION in str(item.attrs.get("NAME")):
                return
            group, _, name = item.name.rpartition("/")
            # netCDF prefixes a variable that has a dimension's name but is not its coordinate.
            variable = Variable(
                name=name.removeprefix("_nc4_non_coord_"),
                group=f"{group}/",
                dimensions=_dimensions(item),
                shape=item.shape,
                is_numeric=item.dtype.kind in "fiub",
                attrs=_attrs(item),
                outer_attrs=_attrs(file) | _attrs(item.parent),
                read=partial(_read, path, plain, item),
            )
            listed.append(variable)

        file.visititems(visit)
        yield listed


def _dimensions(item: Any) -> tuple[str, ...]:
    """Return the name of each dimension: that of its attached scale, or else its label."""
    if item.is_scale and item.ndim == 1:
        return (item.name.rpartition("/")[2],)
    names = []
    for dimension in item.dims:
        if len(dimension):
            names.append(dimension[0].name.rpartition("/")[2])
        else:
            names.append(dimension.label)
    return tuple(names)


def _attrs(holder: Any) -> dict[str, Any]:
    """Return the attributes of a file, a group or a variable, without HDF5's own."""
    attrs = {}
    for key in holder.attrs:
        if key in _BOOKKEEPING:
            continue
        with suppress(OSError, TypeError, ValueError):  # of a type that NumPy cannot hold
            value = holder.attrs[key]
            if isinstance(value, np.ndarray) and value.size == 1:
                value = value.ravel()[0]
            is_empty = getattr(value, "shape", ()) is None  # as only h5py.Empty has
            if not is_empty:
                attrs[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attrs


def check_linked_files(path: str | Path, plain: Path, item: Any) -> None:
    """Refuse a dataset whose values are in other files, unless all of those can be read.

    HDF5 would silently give fill values for a virtual dataset's files that it cannot open.
    """
    names = names_behind(item)
    if names and not plain.samefile(Path(path).expanduser()):
        raise InputError(
            f"{path} keeps its values in {names[0]}, so it cannot be read compressed; unpack it",
            code="linked_file",
        )
    _check_found(plain, names, {plain.resolve()})
    if item.is_virtual:
        layout = item.id.get_create_plist()
        for index in range(layout.get_virtual_count()):
            name = layout.get_virtual_filename(index)
            holders = files_called(name, plain) if name in names else [plain]
            _check_holds(holders, layout.get_virtual_dsetname(index), path)


def _check_found(holder: Path, names: list[str], checked: set[Path]) -> None:
    """Refuse a file if one that it names is missing, or in turn names one that is."""
    for name in names:
        files = files_called(name, holder)
        if not files:
            message = f"{holder} keeps its values in {name}, which is missing"
            raise InputError(message, code="linked_file")
        for file in files:
            if file.resolve() not in checked:
                checked.add(file.resolve())
                _check_found(file, linked_names(str(file)), checked)


def _check_holds(files: list[Path], dataset: str, path: str | Path) -> None:
    """Refuse the virtual dataset in `path` if none of these files has the dataset behind it."""
    for file in files:
        with opened(file) as source:
            if dataset in source:
                return
    message = f"{path} keeps its values in {dataset} of {files[0]}, which has no such dataset"
    raise InputError(message, code="linked_file")


def _read(path: str | Path, plain: Path, item: Any) -> Array:
    """Return a variable's values as they are stored."""
    import h5py

    check_linked_files(path, plain, item)
    layout = item.id.get_create_plist()
    foreign = []  # the compression filters that h5py lacks
    for index in range(layout.get_nfilters()):
        code = layout.get_filter(index)[0]
        # HDF5's built-in filters have the lowest codes, and scale-offset is the last of them.
        if code > h5py.h5z.FILTER_SCALEOFFSET and code != h5py.h5z.FILTER_LZF:
            foreign.append(code)
    if foreign:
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
