"""The forward wavefield, kept in an HDF5 scratch file until the adjoint has used it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from sparc2d.arrays import Array


@contextmanager
def recording(path: Path, snapshots: int, label: str) -> Iterator[Callable[[Array], None]]:
    """Yields the `keep` of `Solver.simulate`. `label` says which simulation this is."""
    with h5py.File(path, "w", locking=False) as file:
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


def holds(path: Path, label: str) -> bool:
    """Whether the file is there, whole, and from that simulation."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return bool(file.attrs.get("label") == label)
    except OSError:
        return False


@contextmanager
def replaying(path: Path) -> Iterator[h5py.Dataset]:
    """Yields the `forward` of `stream_kernel`."""
    with h5py.File(path, "r", locking=False, rdcc_nbytes=0) as file:
        yield file["velocity"]
