"""Finite-difference weights for the Devito solver, fitted to the waves that are compared."""

from functools import cache

import numpy as np
from accuracy import HIGHEST_MHZ, RIDGES
from common import MODEL, Case

from sparc2d.base.arrays import Array
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.model.grid import Grid, without_negatives

LEAST_IMPORTANCE = 1e-4  # keeps the fits tame at wavenumbers that carry nothing
SCATTERED = 0.1  # of the waves, by the flow, to wavenumbers just past the source's


def pixel_phases(grid: Grid) -> Array:
    """k dx, without k = 0."""
    return grid.k_per_Mm[1:] * grid.width_Mm / grid.nx


@cache
def importance_by_row(case: Case) -> Array:
    """(row, k): the source's spectrum, fading below the last compared ridge's turning point."""
    grid, k = case.grid, case.grid.k_per_Mm[1:]
    knots = np.linspace(0, k[-1], 40)
    last_ridge_mHz = mode_frequencies_mHz(case.background, knots, len(RIDGES))[-1]
    omega = 2e-3 * np.pi * np.minimum(np.interp(k, knots, last_ridge_mHz), HIGHEST_MHZ)
    decay = np.sqrt(np.clip(np.outer(grid.c_Mm_s, k) ** 2 - omega**2, 0, None))
    e_folds = np.cumsum(decay[::-1], axis=0)[::-1] * grid.dtau_s
    excited = abs(case.source.spectrum(grid).ravel()[1 : len(k) + 1])
    beyond = np.clip(k - case.source.max_wavenumber_per_Mm, 0, None) / MODEL.cell.k_per_Mm
    present = np.maximum(excited / excited.max(), SCATTERED * np.exp(-(beyond**2)))
    return present * np.exp(-2 * e_folds) + LEAST_IMPORTANCE


def fitted(basis: Array, phase: Array, importance: Array) -> Array:
    """The weights of the columns that come closest to k dx."""
    return np.linalg.lstsq(importance[:, None] * basis, importance * phase)[0]


def centred_weights(radius: int, phase: Array, importance: Array) -> Array:
    """Of f(+m) - f(-m), for m from 1 to the radius."""
    return fitted(2 * np.sin(np.outer(phase, np.arange(radius) + 1)), phase, importance)


def staggered_basis(radius: int, phase: Array) -> Array:
    """(k, m): what f(m + 1/2) - f(-m - 1/2) returns in place of k dx."""
    return 2 * np.sin(np.outer(phase, np.arange(radius) + 0.5))


def staggered_pair(radii: tuple[int, int], phase: Array, importance: Array) -> list[Array]:
    """Weights for du/dx and for dp/dx.

    The waves' speed depends only on the product of the two. So dp/dx can be short: du/dx
    makes up for its error, which is left in the size of u.
    """
    of_u, of_p = (staggered_basis(radius, phase) for radius in radii)
    for_p = fitted(of_p, phase, importance)
    return [fitted(of_u * (of_p @ for_p / phase)[:, None], phase, importance), for_p]


def vertical_operator(case: Case, fourth_order: Array) -> tuple[Array, Array]:
    """d/d(tau) - gamma as a matrix from rows to half rows, and N^2 on the half rows."""
    grid = case.grid
    fine = case.grid_with(nz=4 * (grid.nz - 1) + 1)
    rows, half_rows = np.s_[::4], np.s_[2::4]
    difference = np.diff(np.eye(grid.nz), axis=0)
    # In this form the transpose is a derivative too, even where the order changes.
    correction = difference @ (fourth_order[:, None] * difference.T) @ difference / 24
    # d/d(tau) - gamma = exp(G) d/d(tau) exp(-G), with G the integral of gamma.
    integral = (np.cumsum(fine.gamma_per_s) - fine.gamma_per_s / 2) * fine.dtau_s
    stretch = np.exp(integral[half_rows, None] - integral[rows])
    # N^2 jumps below the surface. Means over rows place the jump; the second filter unblurs it.
    means = np.convolve(fine.buoyancy_per_s**2, np.array([1, 2, 2, 2, 1]) / 8, "same")[half_rows]
    n2 = np.convolve(np.pad(means, 1, "edge"), np.array([-1, 26, -1]) / 24, "valid")
    return (difference + correction) * stretch / grid.dtau_s, without_negatives(n2)
