"""This module keeps the forward wavefield in an HDF5 scratch file for the adjoint run."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import StorageError


@contextmanager
def recording(path: Path, snapshots: int, label: str) -> Iterator[Callable[[Array], None]]:
    """Yield a `keep` for `Solver.simulate` that writes to a file. `label` names the simulation."""
    with _created(path) as file:
        dataset = None
        count = 0

        def keep(snapshot: Array) -> None:
            nonlocal dataset, count
            if dataset is None:
                # A chunk per snapshot lets it go to disk without HDF5's selection machinery.
                shape = (snapshots, *snapshot.shape)
                chunk = (1, *snapshot.shape)
                dataset = file.create_dataset("velocity", shape, snapshot.dtype, chunks=chunk)
            dataset.id.write_direct_chunk(_chunk_corner(count, snapshot.ndim), snapshot)
            count += 1

        yield keep
        file.attrs["label"] = label


def _chunk_corner(index: int, snapshot_axes: int) -> tuple[int, ...]:
    """Return the position in the dataset at which a snapshot's chunk begins."""
    return (index,) + (0,) * snapshot_axes


@contextmanager
def _created(path: Path) -> Iterator[h5py.File]:
    """Yield a new HDF5 file, and turn a failure to write it into a StorageError."""
    try:
        file = h5py.File(path, "w", locking=False)
        try:
            yield file
        except BaseException:
            with suppress(OSError, RuntimeError):  # closing fails too, and would hide the cause
                file.close()
            raise
        file.close()
    except (OSError, RuntimeError) as error:
        errno = getattr(error, "errno", None)
        cause = os.strerror(errno) if errno else error
        raise StorageError(
            f"cannot write a wavefield to {path.parent} ({cause}). "
            "Free some space there, or set `scratch` to another folder.",
            key="scratch",
        ) from error


def holds(path: Path, label: str) -> bool:
    """Return whether the file is there, is whole, and is from the simulation with this label."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return bool(file.attrs.get("label") == label)
    except (OSError, KeyError, RuntimeError):  # by where in the file the damage is
        return False


class Replay:
    """A Replay reads a file's snapshots chunk by chunk, past HDF5's selection machinery."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._id = dataset.id
        self._dtype = dataset.dtype
        self._shape = dataset.shape[1:]

    def __getitem__(self, index: int) -> Array:
        _, chunk = self._id.read_direct_chunk(_chunk_corner(index, len(self._shape)))
        return np.frombuffer(chunk, self._dtype).reshape(self._shape)


@contextmanager
def replaying(path: Path) -> Iterator[Replay]:
    """Yield a file's snapshots, as the `forward` of `stream_kernel`."""
    with h5py.File(path, "r", locking=False) as file:
        yield Replay(file["velocity"])
