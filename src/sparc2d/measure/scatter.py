"""A noise covariance that can be inverted, from the scatter of a limited number of cells.

The sample covariance of p data from N cells has too small a variance in some directions, and
none at all if N < p. So its correlations are shrunk towards zero, by as much as best predicts
cells that were left out. Those cells also set its size, so that noise gives a chi squared of p.
"""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError

_FOLDS = 10
_SHRINKAGES = np.geomspace(0.01, 1, 21)


def invertible_covariance(departures: Array) -> Array:
    """Of the sum of these (cell, datum), which are independent and have no mean."""
    cells, count = departures.shape
    if cells < _FOLDS:
        raise InputError(
            f"only {cells} cells were found, and their noise takes {_FOLDS} to estimate; add "
            "cubes, or lower stack.threshold_sigma"
        )
    sigma = np.sqrt(np.mean(departures**2, axis=0))
    scaled, shrinkage = departures / sigma, _SHRINKAGES[:, None]
    squares, log_determinant = np.zeros((2, len(_SHRINKAGES)))
    for left_out in np.array_split(np.arange(cells), _FOLDS):
        kept = np.delete(scaled, left_out, axis=0)
        values, modes = np.linalg.eigh(kept.T @ kept / len(kept))
        variances = (1 - shrinkage) * values.clip(0) + shrinkage
        squares += (((scaled[left_out] @ modes) ** 2).sum(axis=0) / variances).sum(axis=1)
        log_determinant += len(left_out) * np.log(variances).sum(axis=1)
    size = squares / (cells * count)
    best = (cells * count * np.log(size) + log_determinant).argmin()
    share = _SHRINKAGES[best]
    correlation = (1 - share) * scaled.T @ scaled / cells + share * np.eye(count)
    return cells * size[best] * np.outer(sigma, sigma) * correlation
