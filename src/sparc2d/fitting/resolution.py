"""This module finds where an estimate comes from the data, and not from the prior or basis."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array

SILENT_RECOVERY = 0.2


@dataclass(frozen=True)
class Response:
    """A Response says how the estimate at each point answers a bump of flow about each point."""

    matrix: Array  # (estimate, bump)
    positions: Array
    width: float  # the bumps' sigma

    @property
    def recovery(self) -> Array:
        """Return the fraction of each bump that comes back at its own centre."""
        return np.diag(self.matrix)

    @property
    def sensed(self) -> Array:
        """Return, for each estimate, the index of the bump that it answers most."""
        return self.matrix.argmax(axis=1)

    @property
    def seen(self) -> Array:
        """Return whether each estimate comes from the data at its own place."""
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
