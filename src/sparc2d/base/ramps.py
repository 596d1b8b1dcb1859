"""This module holds the smooth step with which filters, windows and tapers begin and end."""

import numpy as np

from sparc2d.base.arrays import Array


def rising(s: Array) -> Array:
    """Return sin^2(pi s / 2), which is held at 0 for s <= 0 and at 1 for s >= 1."""
    return np.sin(np.pi / 2 * np.clip(s, 0, 1)) ** 2
