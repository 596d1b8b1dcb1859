"""Result files: self-describing netCDF, written whole or not at all."""

import fcntl
import mmap
import os
import re
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import __version__
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, StorageError
from sparc2d.storage.variables import VARIABLES

# Each file has one writer and is renamed into place, so locks would only break on the many
# cluster file systems that lack them. HDF5 reads this when it is first loaded.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

import netCDF4

FORMAT_VERSION = 4  # each format adds variables and attributes to the last, and changes none
_HOST = f"{zlib.crc32(os.uname().nodename.encode()):08x}"
_ABANDONED_S = 3600  # a partial file of another node's, untouched for this long
Variables = dict[str, tuple[str, Any]]  # name: (dimensions apart by spaces, values)


@dataclass(frozen=True)
class Result:
    path: Path
    variables: dict[str, Array]
    attrs: dict[str, Any]

    def __getitem__(self, name: str) -> Array:
        return self.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def copy(self) -> "Result":
        variables = {name: values.copy() for name, values in self.variables.items()}
        return Result(self.path, variables, dict(self.attrs))


@dataclass(frozen=True)
class Report:
    """The contents of a result file."""

    variables: Variables
    attrs: dict[str, Any]
    kind: str = ""

    def __or__(self, other: "Report") -> "Report":
        kind = self.kind or other.kind
        return Report(self.variables | other.variables, self.attrs | other.attrs, kind)

    def as_result(self, path: Path) -> Result:
        """As if it had been written there and read back."""
        # The order in memory decides the rounding of products, and a file keeps only this one.
        values = {name: np.asarray(each, order="C") for name, (_, each) in self.variables.items()}
        return Result(path, values, header(self.kind) | self.attrs)


@contextmanager
def atomically(path: str | Path, durable: bool = True) -> Iterator[Path]:
    """Write to the path yielded; it takes `path`'s place only if the block succeeds."""
    path = Path(path)
    # A queue can start a job's second try while the first lives, so each has a name of its own.
    partial = path.with_name(f".partial.{_HOST}-{os.getpid()}-{os.urandom(3).hex()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(path)
        yield partial
        if durable:
            with partial.open("rb") as written:
                os.fsync(written.fileno())  # network file systems report a full disk only now
        partial.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF reports HDF5's failures as RuntimeError
        raise StorageError(
            f"cannot write {path} (is the disk full or read-only?): {error}"
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _clear_abandoned(path: Path) -> None:
    """Deletes the partial files that killed writers of this file have left."""
    pattern = re.compile(rf"\.partial\.(?:(\w{{8}})-(\d+)-\w{{6}}\.)?{re.escape(path.name)}")
    for match in filter(None, map(pattern.fullmatch, os.listdir(path.parent))):  # noqa: PTH208
        partial, (host, process) = path.with_name(match[0]), match.groups()
        with suppress(OSError):
            if host == _HOST and Path("/proc/self").exists():
                # A process that has ended has no cwd, even as a zombie.
                abandoned = not Path(f"/proc/{process}/cwd").exists()
            else:
                abandoned = not host or time.time() - partial.stat().st_mtime > _ABANDONED_S
            if abandoned:
                partial.unlink()


def header(kind: str) -> dict[str, Any]:
    return {"kind": kind, "sparc2d_version": __version__, "format_version": FORMAT_VERSION}


def write(path: str | Path, kind: str, variables: Variables, attrs: Mapping[str, Any]) -> None:
    with atomically(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.setncatts({**header(kind), **attrs})
        defined = []
        for name, (names, values) in variables.items():
            values, dimensions = np.asarray(values), names.split()
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            values = values.astype("i1") if values.dtype == bool else values
            if values.dtype.kind == "U":
                variable = file.createVariable(name, str, dimensions)
            else:
                checked = bool(dimensions)  # a checksum, so that damage is not read as data
                variable = file.createVariable(name, values.dtype, dimensions, fletcher32=checked)
            variable.units, variable.long_name = VARIABLES[name]
            defined.append((variable, values))
        for variable, values in defined:  # last, as netCDF syncs between defining and writing
            variable[...] = values


@contextmanager
def opened(path: str | Path) -> Iterator[netCDF4.Dataset]:
    """Any netCDF file; one that is missing, cut short or damaged is named."""
    try:
        with open_netcdf(path) as file:
            if file.data_model.startswith("NETCDF3") and _is_cut_short(Path(path), file):
                raise OSError("it is shorter than its header says")
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, RuntimeError) as error:
        advice = " If it is a result, delete it and run again." * _may_be_ours(Path(path))
        raise InputError(
            f"{path} is truncated, damaged or not netCDF ({error}).{advice}"
        ) from error


def _may_be_ours(path: Path) -> bool:
    """Whether a file that cannot be opened begins as our results do, or has nothing to lose."""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(2**20)
        return not start or b"sparc2d_version" in start
    return False


def open_netcdf(path: str | Path) -> netCDF4.Dataset:
    """Opens a netCDF file, even one that another process holds open.

    HDF5 refuses such a file if it was loaded before sparc2d could turn its locks off.
    """
    try:
        return netCDF4.Dataset(Path(path).absolute())
    except OSError:
        with Path(path).open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError:
                image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                return netCDF4.Dataset("held", memory=image)
        raise


def _is_cut_short(path: Path, file: netCDF4.Dataset) -> bool:
    """Whether a file in netCDF's classic format is truncated.

    That format does not store its length, so the missing data would silently read as zeros.
    """
    if path.stat().st_size < sum(v.size * v.dtype.itemsize for v in file.variables.values()):
        return True

    def last_values(padding: bytes) -> list[bytes]:
        with netCDF4.Dataset("padded", memory=path.read_bytes() + 2**16 * padding) as padded:
            padded.set_auto_maskandscale(False)
            filled = (v for v in padded.variables.values() if v.size)
            return [np.asarray(v[(-1,) * v.ndim]).tobytes() for v in filled]

    # Only values from beyond the end depend on what is put there.
    return last_values(b"\1") != last_values(b"\2")


def read(path: str | Path, only: tuple[str, ...] | None = None) -> Result:
    with opened(path) as file:
        attrs = {name: file.getncattr(name) for name in file.ncattrs()}
        if "format_version" not in attrs:
            raise InputError(f"{path} is not a sparc2d result: it has no format_version")
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {attrs['format_version']}, newer than this sparc2d's "
                f"{FORMAT_VERSION}; upgrade sparc2d"
            )
        file.set_auto_mask(False)
        wanted = [name for name in file.variables if only is None or name in only]
        variables = {name: np.asarray(file.variables[name][...]) for name in wanted}
    return Result(Path(path), variables, attrs)
