"""This module makes a noise covariance that can be inverted, from the scatter of a few cells.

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
    """Return the covariance of the sum of independent departures on (cell, datum), of mean 0."""
    cells, count = departures.shape
    if cells < _LEAST_CELLS:
        raise InputError(
            f"only {cells} cells were found, and their noise takes {_LEAST_CELLS} to estimate; add "
            "cubes, or lower stack.threshold_sigma"
        )
    sigma = np.sqrt(np.mean(departures**2, axis=0))
    scaled = departures / sigma

    # One decomposition serves for leaving out each cell in turn (Sherman and Morrison).
    # It is that of the smaller of the two products.
    if cells <= count:
        eigenvalues, modes = np.linalg.eigh(scaled @ scaled.T)
        eigenvalues = eigenvalues.clip(0)
        power = modes**2 * eigenvalues  # (cell, mode)
    else:
        eigenvalues, modes = np.linalg.eigh(scaled.T @ scaled)
        eigenvalues = eigenvalues.clip(0)
        power = (scaled @ modes) ** 2
    shrinkage = _SHRINKAGES[:, None]
    weight = (1 - shrinkage) / (cells - 2)
    stretch = cells / (cells - 1)
    variances = weight * eigenvalues + shrinkage  # (shrinkage, mode)
    chi2_with_cell = (1 / variances) @ power.T  # (shrinkage, cell)
    determinant_ratio = 1 - weight * stretch * chi2_with_cell  # without the cell, to with it
    squares = (stretch * chi2_with_cell / determinant_ratio).sum(axis=1)

    # The shrinkage that makes the cells that were left out most likely.
    unspanned = (count - len(eigenvalues)) * np.log(_SHRINKAGES)
    log_with_all_cells = np.log(variances).sum(axis=1) + unspanned
    log_determinant = cells * log_with_all_cells + np.log(determinant_ratio).sum(axis=1)
    size = squares / (cells * count)
    best = (cells * count * np.log(size) + log_determinant).argmin()
    share = _SHRINKAGES[best]
    from_sample = (1 - share) * scaled.T @ scaled / cells
    correlation = from_sample + share * np.eye(count)
    return cells * size[best] * np.outer(sigma, sigma) * correlation
