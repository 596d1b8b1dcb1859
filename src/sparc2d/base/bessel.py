"""This module gives J1 without scipy.special, whose import would slow `simulate` by a third."""

import numpy as np

from sparc2d.base.arrays import Array


def bessel_j1(x: Array) -> Array:
    """Return the Bessel function J1(x).

    It is the mean of sin(x sin a) sin a over 0 < a < pi. The midpoint rule gives that exactly, to
    rounding, once there are somewhat more points than x.
    """
    distinct, index = np.unique(x, return_inverse=True)  # a plane has each radius many times
    points = int(abs(distinct).max()) + 32
    angle = np.pi * (np.arange(points) + 0.5) / points
    sine = np.sin(angle)
    integrand = np.sin(np.multiply.outer(distinct, sine)) * sine  # (x, angle)
    values = integrand.mean(axis=-1)
    return values[index].reshape(np.shape(x))
