"""The forward wavefield, kept in an HDF5 scratch file until the adjoint has used it."""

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
    """Yields the `keep` of `Solver.simulate`. `label` says which simulation this is."""
    with _created(path) as file:
        dataset, count = None, 0

        def keep(snapshot: Array) -> None:
            nonlocal dataset, count
            if dataset is None:
                # A chunk per snapshot lets it go to disk without HDF5's selection machinery.
                shape, chunk = (snapshots, *snapshot.shape), (1, *snapshot.shape)
                dataset = file.create_dataset("velocity", shape, snapshot.dtype, chunks=chunk)
            dataset.id.write_direct_chunk((count,) + (0,) * snapshot.ndim, snapshot)
            count += 1

        yield keep
        file.attrs["label"] = label


@contextmanager
def _created(path: Path) -> Iterator[h5py.File]:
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
        cause = os.strerror(code) if (code := getattr(error, "errno", None)) else error
        raise StorageError(
            f"cannot write a wavefield to {path.parent} ({cause}). "
            "Free some space there, or set `scratch` to another folder."
        ) from error


def holds(path: Path, label: str) -> bool:
    """Whether the file is there, whole, and from that simulation."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return bool(file.attrs.get("label") == label)
    except (OSError, KeyError, RuntimeError):  # by where in the file the damage is
        return False


class Replay:
    """The snapshots of a file, read past HDF5's selection machinery as they were written."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._id, self._dtype, self._shape = dataset.id, dataset.dtype, dataset.shape[1:]

    def __getitem__(self, index: int) -> Array:
        _, chunk = self._id.read_direct_chunk((index,) + (0,) * len(self._shape))
        return np.frombuffer(chunk, self._dtype).reshape(self._shape)


@contextmanager
def replaying(path: Path) -> Iterator[Replay]:
    """Yields the `forward` of `stream_kernel`."""
    with h5py.File(path, "r", locking=False) as file:
        yield Replay(file["velocity"])
