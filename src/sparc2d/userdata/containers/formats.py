"""What kind of file a user's file is, and its bytes without their compression."""

import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from sparc2d.base.errors import InputError

MAX_VALUES = 50_000_000  # in one array: 400 MB as doubles
MAX_TEXT_BYTES = 50_000_000

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}
_SIGNATURES = {
    "fits": (b"SIMPLE  =",),
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "npy": (b"\x93NUMPY",),
    "matlab": (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"),
    "idl": (b"SR\0\x04", b"SR\0\x06"),
}


def file_format(path: str | Path) -> str:
    """A file's format: fits, netcdf, npy, npz, matlab, idl or text.

    The format is judged by the content, after any compression is undone.
    """
    with stream(path) as file:
        start = file.read(516)
    if start.startswith(b"PK\x03\x04") and b".npy" in start:
        return "npz"
    other = "netcdf" if start[512:] == b"\x89HDF" else "text"  # HDF5 may follow a user's block
    return next((name for name, marks in _SIGNATURES.items() if start.startswith(marks)), other)


def container(path: str | Path) -> ModuleType:
    """The module that reads this file. Each has `shapes`, `load` and `columns`."""
    kind = file_format(path)
    if kind == "text":
        raise InputError(f"{path} is none of netCDF, HDF5, FITS, NumPy, MATLAB and IDL's formats")
    module = kind if kind in ("fits", "netcdf") else "workspaces"
    return import_module(f"sparc2d.userdata.containers.{module}")


@contextmanager
def stream(path: str | Path) -> Iterator[BinaryIO]:
    """The file's bytes, unpacked as they are read."""
    if (compression := _compression(path)) is None:
        with Path(path).expanduser().open("rb") as file:
            yield file
        return
    module = import_module(compression)
    try:
        with module.open(Path(path).expanduser()) as file:
            yield file
    except (EOFError, OSError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise InputError(f"{path}: the {compression} file is truncated or damaged") from None


def is_packed(path: str | Path) -> bool:
    return _compression(path) is not None


@contextmanager
def unpacked(path: str | Path, max_bytes: int) -> Iterator[Path]:
    """The file itself or an unpacked copy, for libraries that need to seek in it."""
    if _compression(path) is None:
        yield Path(path).expanduser().absolute()
        return
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "unpacked"
        with stream(path) as packed, copy.open("wb") as file:
            while block := packed.read(2**20):
                file.write(block)
                check_bytes(path, file.tell(), max_bytes)
        yield copy


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    with stream(path) as file:
        check_bytes(path, Path(path).expanduser().stat().st_size, max_bytes)
        data = bytearray()
        while block := file.read(2**20):
            data += block
            check_bytes(path, len(data), max_bytes)
    return bytes(data)


def check_shape(path: str | Path, shape: Sequence[int], max_values: int) -> None:
    """Refuses an array that is too large, by the shape in its header, before it is read."""
    if (count := math.prod(map(int, shape))) > max_values:
        raise InputError(
            f"{path} holds an array of {' x '.join(map(str, shape))} = {count:,} values, beyond "
            f"the limit of {max_values:,}; cut it down or sample it more coarsely"
        )


def damaged(path: str | Path, cause: object) -> InputError:
    return InputError(f"{path} is truncated or damaged ({cause}); copy or write it again")


def check_bytes(path: str | Path, count: int, max_bytes: int) -> None:
    if count > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:,.0f} MB")


def _compression(path: str | Path) -> str | None:
    try:
        with Path(path).expanduser().open("rb") as file:
            start = file.read(8)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    return next((name for mark, name in _COMPRESSIONS.items() if start.startswith(mark)), None)
