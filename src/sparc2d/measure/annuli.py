"""What observers measure: travel times between a point and the circle, or quadrants, around it.

With the filtered signal psi, the cross-covariance of a point x and an arc is

    C(x, t) = mean over t' and over d on the arc of psi(x, t') psi(x + d, t' + t).

C_oi takes the whole circle, C_we(t) = (C_west(t) + C_east(-t)) / 2, and C_ns likewise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.base.ramps import rising
from sparc2d.measure.filters import Dispersion, Filter

GEOMETRIES = ("mean", "oi", "we", "ns")
_STRONG_MHZ = (2.0, 4.5)  # the waves whose arrivals a window spans
_RAMP_S = 600.0  # two periods: a window opens before the first arrival, and shuts after the last


def arc_gains(ky_per_Mm: Array, kx_per_Mm: Array, distance_Mm: float) -> Array:
    """The factors (3, ky, kx) by which averaging over arcs multiplies a plane wave.

    The three are for the whole circle, (west - east) / 2 and (north - south) / 2. The arcs are thin
    and exact, so the measurement does not depend on how they would fall on pixels.
    """
    highest = np.hypot(abs(ky_per_Mm).max(), abs(kx_per_Mm).max())
    nodes, weights = np.polynomial.legendre.leggauss(int(highest * distance_Mm / 2) + 12)

    def quadrant(middle: float) -> Array:
        angle = middle + np.pi / 4 * nodes
        along_y = np.exp(1j * distance_Mm * np.outer(ky_per_Mm, np.sin(angle)))
        along_x = np.exp(1j * distance_Mm * np.outer(np.cos(angle), kx_per_Mm))
        return along_y * weights / 2 @ along_x

    west, north = quadrant(0), quadrant(np.pi / 2)  # the opposite ones are their conjugates
    return np.array([(west.real + north.real) / 2, 1j * west.imag, 1j * north.imag])


def arrivals_s(filters: Sequence[Filter], ridges: Dispersion, distances_Mm: Array) -> Array:
    """(2, filter, distance): when the fastest and the slowest of each filter's waves arrive.

    The times come from the background and not from the data, so all cubes share their windows.
    """
    k = np.linspace(0, ridges.k_per_Mm[-1], 2000)[1:]
    nu = ridges.at(k)
    group_Mm_s = 2e-3 * np.pi * np.gradient(nu, k, axis=1)
    strong = (_STRONG_MHZ[0] < nu) & (nu < _STRONG_MHZ[1])
    speeds = []
    for chosen in filters:
        passed = chosen.gain(nu, k) > 0.5
        if not passed.any():
            raise InputError(
                f"the filter {chosen.name} passes none of the background's ridges at the "
                "frequencies and wavenumbers that the settings and the data allow"
            )
        group = group_Mm_s[passed & strong if (passed & strong).any() else passed]
        speeds.append([group.max(), group.min()])
    return distances_Mm / np.transpose(speeds)[..., None]


def windows(arrivals: Array, cadence_s: float) -> tuple[Array, Array]:
    """Lags from zero, and (filter, distance, lag) windows that hold the positive branch."""
    first_s, last_s = arrivals[..., None]
    lag_s = np.arange(0, last_s.max() + 2 * _RAMP_S, cadence_s)
    opening = rising((lag_s - np.maximum(first_s - 2 * _RAMP_S, 0)) / _RAMP_S)
    return lag_s, opening * rising((last_s + 2 * _RAMP_S - lag_s) / _RAMP_S)


@dataclass(frozen=True, eq=False)
class Timing:
    """Gizon & Birch's (2004) travel-time shifts, linear in a change of the cross-covariance.

    The positive branch is delayed by sum(weight(t) change(t)) and the negative one by
    sum(weight(t) change(-t)). `mean` is their mean, and the others are positive minus negative.
    """

    lag_s: Array
    window: Array  # (filter, distance, lag)
    reference: Array  # the mean C_oi, which is even in time
    rate: Array  # its time derivative

    @property
    def weight(self) -> Array:
        windowed = self.window * self.rate
        return -windowed / (windowed * self.rate).sum(axis=-1, keepdims=True)
