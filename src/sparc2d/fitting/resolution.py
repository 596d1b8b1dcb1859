"""This module finds where an estimate comes from the data, and not from the prior or basis."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array

SILENT_RECOVERY = 0.2  # where less of a bump than this comes back, the data are said to be silent


@dataclass(frozen=True)
class Response:
    """A Response says how the estimate at each point answers a bump of flow about each point.

    A bump is a Gaussian of unit height in the true flow. `matrix` is thus a smoothed resolution
    matrix.
    """

    matrix: Array  # (estimate, bump)
    positions: Array
    width: float  # the bumps' sigma

    @property
    def recovery(self) -> Array:
        """Return the fraction of each bump that comes back at its own centre."""
        return np.diag(self.matrix)

    @property
    def sensed(self) -> Array:
        """Return, for each estimate, the index of the bump to which it is most sensitive.

        Ideally that is its own index. Below the reach of the waves, it is that of a shallower bump.
        """
        return self.matrix.argmax(axis=1)

    @property
    def seen(self) -> Array:
        """Return a mask of the points at which the data resolve the flow.

        At such a point, the estimate is most sensitive to a bump within half a width of it, and
        recovers at least SILENT_RECOVERY of its own bump.
        """
        in_place = abs(self.positions[self.sensed] - self.positions) <= self.width / 2
        return in_place & (self.recovery >= SILENT_RECOVERY)


def bumps(positions: Array, width: float) -> Array:
    """Return a Gaussian of unit height and this sigma about each position, as (position, bump)."""
    return np.exp(-0.5 * ((positions[:, None] - positions) / width) ** 2)


def held_open(sigma: Array, splines: Array) -> Array:
    """Return an error band (point, ...) that does not narrow at its start, where the basis ends.

    The basis forces the flow to zero there, but nothing is known of it. So the band keeps the width
    that it has at the peak of the second of the splines (point, spline).
    """
    sizes = abs(splines)
    peaks = (sizes > 0.999 * sizes.max(axis=0)).argmax(axis=0)  # an odd spline has two
    inside = np.sort(peaks)[:2].max()
    held = sigma.copy()
    held[: inside + 1] = np.maximum.accumulate(sigma[inside::-1])[::-1]
    return held
