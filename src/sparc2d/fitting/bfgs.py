"""This module has the paper's BFGS, and L-BFGS on smoothed kernels, with backtracking.

The misfit chi is half the sum of the squared, weighted residuals. The paper is Bhattacharya et al.
(2017).
"""

from collections.abc import Callable

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.fitting.history import History

FIRST_STEP_M_S = 100.0  # the fastest flow that the first step may add


def bfgs_step(
    history: History,
    speed_m_s: Callable[[Array], float],
    max_step_m_s: float,
    smooth: Callable[[Array], Array] = lambda gradient: gradient,
    memory: int | None = None,
) -> Array:
    """Return the step from the best model, by Nocedal & Wright's two-loop recursion.

    `speed_m_s` gives the fastest flow that a step adds. `memory` is the number of pairs of a step s
    and its change of gradient y that are kept. By default all are, which is BFGS itself.
    """
    if history.rejections:
        return history.retreat()
    pairs = history.pairs()[-memory:] if memory else history.pairs()
    gradient = history.gradient[history.best]
    direction = -gradient
    projections = []
    for s, y in reversed(pairs):
        projections.append(s @ direction / (s @ y))
        direction = direction - projections[-1] * y
    direction = smooth(direction)
    if not pairs:
        # chi cannot fall below zero, which bounds the step along a parabola.
        to_zero = 2 * history.chi[history.best] / -(gradient @ direction)
        to_limit = min(FIRST_STEP_M_S, max_step_m_s) / speed_m_s(direction)
        return direction * min(to_zero, to_limit)
    # One pair sets the scale of the first inverse Hessian.
    s, y = pairs[-1] if memory else pairs[0]
    direction = direction * (s @ y) / (y @ smooth(y))
    for (s, y), projection in zip(pairs, reversed(projections), strict=True):
        direction = direction + s * (projection - y @ direction / (s @ y))
    return direction * min(1, max_step_m_s / speed_m_s(direction))


def gaussian_smoother(
    shape: tuple[int, int], rows: float, pixels: float
) -> Callable[[Array], Array]:
    """Return a function that smooths a flattened (z, x) gradient, with these sigmas in z and x.

    The smoothing is symmetric and positive, as BFGS needs.
    """
    row = np.arange(shape[0])
    in_z = np.exp(-0.5 * ((row[:, None] - row) / rows) ** 2)
    in_x = np.exp(-0.5 * (2 * np.pi * np.fft.rfftfreq(shape[1]) * pixels) ** 2)

    def smooth(gradient: Array) -> Array:
        spectra = np.fft.rfft(in_z @ gradient.reshape(shape))
        return np.fft.irfft(spectra * in_x, shape[1]).ravel()

    return smooth
