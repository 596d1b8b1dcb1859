"""This module reads what NumPy, MATLAB and IDL save: named arrays, with no units or axes."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, raise_if_machine_fault
from sparc2d.userdata.containers import hdf5
from sparc2d.userdata.containers.formats import (
    MAX_VALUES,
    check_bytes,
    check_shape,
    damaged,
    file_format,
    stream,
    unpacked,
)
from sparc2d.userdata.containers.stored_array import (
    Coordinate,
    Stored,
    Wanted,
    choose,
    from_mesh,
    is_image,
    is_mesh,
    real,
    unread,
    written_dates,
)

Contents = dict[str, tuple[tuple[int, ...], Callable[[], Array]]]  # name: (shape, its reader)


def shapes(path: str | Path, max_values: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array."""
    with _opened(path, max_values) as contents:
        return {name: shape for name, (shape, _) in contents.items()}


def load(path: str | Path, wanted: Wanted) -> Stored:
    """Return the wanted array. The vectors beside it may be coordinates, and numbers attributes."""
    with _opened(path, wanted.max_values) as contents:
        key = choose(path, {name: shape for name, (shape, _) in contents.items()}, wanted)
        shape, read = contents.pop(key)
        values = real(read(), f"{path}: {key or 'the array'}") if wanted.values else unread(shape)
        vectors = {}
        coordinates: list[Coordinate] = []
        for name, (other_shape, read_other) in contents.items():
            if not is_image(other_shape):
                vectors[name] = read_other().ravel()
            elif is_mesh(name) and other_shape == shape:
                coordinates += from_mesh(name, read_other(), range(len(shape)))
    attributes = []
    for name, vector in vectors.items():
        if vector.dtype.kind in "fiumM":  # numbers, durations and dates
            coordinates.append(_coordinate(name, vector))
        else:
            coordinates += written_dates(name, None, vector)
        if vector.size == 1:
            attributes.append((name, vector.item(), ""))
    return Stored(key or wanted.name or "the array", values, "", coordinates, attributes)


def columns(path: str | Path, max_values: int) -> list[Coordinate]:
    """Return the vectors, and the fields of structured arrays, for a file that holds a table."""
    table_columns = []
    with _opened(path, max_values) as contents:
        for key, (shape, read) in contents.items():
            if not is_image(shape):
                values = read().ravel()
                fields = {key: values}
                if values.dtype.names:
                    fields = {name: values[name] for name in values.dtype.names}
                table_columns += [Coordinate(name, 0, column) for name, column in fields.items()]
    return table_columns


def _coordinate(name: str, values: Array) -> Coordinate:
    """Return a vector as a coordinate, in seconds if it holds dates or durations."""
    if values.dtype.kind in "mM" and values.size:
        dated = values.dtype.kind == "M"
        durations = values - values[0] if dated else values
        seconds = durations / np.timedelta64(1, "s")
        attrs = {"first_date": str(values.min())} if dated else {}
        return Coordinate(name, None, seconds, "s", attrs, dated)
    return Coordinate(name, None, values)


@contextmanager
def _opened(path: str | Path, max_values: int) -> Iterator[Contents]:
    """Yield the shape of each array and a function that reads it, after checking the sizes."""
    kind = file_format(path)
    try:
        if kind == "npy":
            with stream(path) as file:
                contents = {"": _npy(path, file)}
                check_shape(path, contents[""][0], max_values)
                yield contents
            return
        reader = {"npz": _npz, "matlab": _matlab, "idl": _idl}[kind]
        with unpacked(path, 32 * max_values) as plain, reader(path, plain) as contents:
            for shape, _ in contents.values():
                check_shape(path, shape, max_values)
            yield contents
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries share no class of error
        raise_if_machine_fault(error, path)
        raise damaged(path, error) from None


def _npy(path: str | Path, file: IO[bytes]) -> tuple[tuple[int, ...], Callable[[], Array]]:
    """Return the shape of the array in an open .npy file, and a function that reads it."""
    npy = np.lib.format
    major_version, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if major_version == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:  # unpickling would run whatever code the file names
        raise InputError(f"{path} holds pickled Python objects; save arrays with numpy.savez")

    def read() -> Array:
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    return shape, read


@contextmanager
def _npz(path: str | Path, plain: Path) -> Iterator[Contents]:
    """Yield the arrays that `numpy.savez` wrote. `plain` is the file at `path`, uncompressed."""
    with zipfile.ZipFile(plain) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        yield {name.removesuffix(".npy"): _npy(path, archive.open(name)) for name in names}


@contextmanager
def _matlab(path: str | Path, plain: Path) -> Iterator[Contents]:
    """Yield the variables of a MATLAB file of any version."""
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(plain):  # saved with -v7.3, which reverses the axes
        with hdf5.opened(plain) as file:
            yield {
                name: (item.shape[::-1], partial(np.transpose, item))
                for name, item in file.items()
                if isinstance(item, h5py.Dataset)
            }
        return

    def read(name: str) -> Array:
        return np.asarray(loadmat(plain, appendmat=False, variable_names=[name])[name])

    listed = whosmat(plain, appendmat=False)
    yield {
        name: (shape[:1] if kind == "char" else shape, partial(read, name))
        for name, shape, kind in listed
    }


@contextmanager
def _idl(path: str | Path, plain: Path) -> Iterator[Contents]:
    """Yield the variables of an IDL save file."""
    from scipy.io import readsav

    check_bytes(path, plain.stat().st_size, 8 * MAX_VALUES)  # the format gives no shapes beforehand
    saved = readsav(str(plain))
    yield {name: (np.shape(array), partial(np.asarray, array)) for name, array in saved.items()}
