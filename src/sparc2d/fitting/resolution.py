"""Where an estimate is made of the data, and where it is only the prior's or the basis's."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array

SILENT_RECOVERY = 0.2


@dataclass(frozen=True)
class Response:
    """How the estimate at each point of an axis answers a bump of flow about each point."""

    matrix: Array  # (estimate, bump)
    positions: Array
    width: float  # the bumps' sigma

    @property
    def recovery(self) -> Array:
        """The fraction of each bump that comes back at its own centre."""
        return np.diag(self.matrix)

    @property
    def sensed(self) -> Array:
        """For each estimate, the index of the bump that it answers most."""
        return self.matrix.argmax(axis=1)

    @property
    def seen(self) -> Array:
        """Whether each estimate comes from the data at its own place, and is no extrapolation."""
        in_place = abs(self.positions[self.sensed] - self.positions) <= self.width / 2
        return in_place & (self.recovery >= SILENT_RECOVERY)


def bumps(positions: Array, width: float) -> Array:
    return np.exp(-0.5 * ((positions[:, None] - positions) / width) ** 2)


def held_open(sigma: Array, splines: Array) -> Array:
    """Keeps a band (point, ...) from narrowing towards the first points, where the basis ends.

    The basis forces the flow to zero there, but nothing is known of it. So the band keeps the width
    that it has at the peak of the second of the splines (point, spline).
    """
    sizes = abs(splines)
    peaks = (sizes > 0.999 * sizes.max(axis=0)).argmax(axis=0)  # an odd spline has two
    inside, held = np.sort(peaks)[:2].max(), sigma.copy()
    held[: inside + 1] = np.maximum.accumulate(sigma[inside::-1])[::-1]
    return held
