"""A noise covariance that can be inverted, from the scatter of a limited number of cells.

The sample covariance of p data from N cells has too small a variance in some directions, and
none at all if N < p. So its correlations are shrunk towards zero, by as much as best predicts
cells that were left out. Those cells also set its size, so that noise gives a chi squared of p.
"""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError

_LEAST_CELLS = 10
_SHRINKAGES = np.geomspace(0.01, 1, 21)


def invertible_covariance(departures: Array) -> Array:
    """Of the sum of these (cell, datum), which are independent and have no mean."""
    cells, count = departures.shape
    if cells < _LEAST_CELLS:
        raise InputError(
            f"only {cells} cells were found, and their noise takes {_LEAST_CELLS} to estimate; add "
            "cubes, or lower stack.threshold_sigma"
        )
    sigma = np.sqrt(np.mean(departures**2, axis=0))
    scaled, shrinkage = departures / sigma, _SHRINKAGES[:, None]
    # One decomposition serves for leaving out each cell in turn (Sherman and Morrison).
    values, modes = np.linalg.eigh(scaled @ scaled.T if cells <= count else scaled.T @ scaled)
    values = values.clip(0)
    parts = modes**2 * values if cells <= count else (scaled @ modes) ** 2
    weight, stretch = (1 - shrinkage) / (cells - 2), cells / (cells - 1)
    variances = weight * values + shrinkage
    own = (1 / variances) @ parts.T
    left = 1 - weight * stretch * own
    squares = (stretch * own / left).sum(axis=1)
    unspanned = (count - len(values)) * np.log(_SHRINKAGES)
    log_determinant = cells * (np.log(variances).sum(axis=1) + unspanned) + np.log(left).sum(axis=1)
    size = squares / (cells * count)
    best = (cells * count * np.log(size) + log_determinant).argmin()
    share = _SHRINKAGES[best]
    correlation = (1 - share) * scaled.T @ scaled / cells + share * np.eye(count)
    return cells * size[best] * np.outer(sigma, sigma) * correlation
