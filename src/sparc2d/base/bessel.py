"""J1 without scipy.special, whose import would add a third to `sparc2d simulate`."""

import numpy as np

from sparc2d.base.arrays import Array


def bessel_j1(x: Array) -> Array:
    """Bessel's integral by the midpoint rule, which is exact here to rounding."""
    distinct, index = np.unique(x, return_inverse=True)  # a plane has each radius many times
    points = int(abs(distinct).max()) + 32
    angle = np.pi * (np.arange(points) + 0.5) / points
    values = (np.sin(np.multiply.outer(distinct, np.sin(angle))) * np.sin(angle)).mean(axis=-1)
    return values[index].reshape(np.shape(x))
