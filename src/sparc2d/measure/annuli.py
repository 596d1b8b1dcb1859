"""This module defines travel times between a point and the circle, or the quadrants, around it.

With the filtered signal psi, the cross-covariance of a point x and an arc is

    C(x, t) = mean over t' and over d on the arc of psi(x, t') psi(x + d, t' + t).

C_oi takes the whole circle, C_we(t) = (C_west(t) + C_east(-t)) / 2, and C_ns likewise.

Here oi is outward minus inward, we is west minus east, and ns is north minus south.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.base.ramps import rising
from sparc2d.measure.filters import Dispersion, Filter

GEOMETRIES = ("mean", "oi", "we", "ns")
_STRONG_MHZ = (2.0, 4.5)  # a window spans the arrivals of the waves in this band
_RAMP_S = 600.0  # two periods: a window opens before the first arrival, and shuts after the last


def arc_gains(ky_per_Mm: Array, kx_per_Mm: Array, distance_Mm: float) -> Array:
    """Return the factors (3, ky, kx) by which averaging over arcs multiplies a plane wave.

    The three are for the whole circle, (west - east) / 2 and (north - south) / 2. The arcs are thin
    and exact, so the measurement does not depend on how they would fall on pixels.
    """
    highest_k_per_Mm = np.hypot(abs(ky_per_Mm).max(), abs(kx_per_Mm).max())
    node_count = int(highest_k_per_Mm * distance_Mm / 2) + 12
    nodes, weights = np.polynomial.legendre.leggauss(node_count)

    def mean_over_quadrant(middle_angle: float) -> Array:
        angle = middle_angle + np.pi / 4 * nodes
        along_y = np.exp(1j * distance_Mm * np.outer(ky_per_Mm, np.sin(angle)))  # (ky, node)
        along_x = np.exp(1j * distance_Mm * np.outer(np.cos(angle), kx_per_Mm))  # (node, kx)
        return along_y * weights / 2 @ along_x

    # The gains of the east and south quadrants are the complex conjugates of these.
    west = mean_over_quadrant(0)
    north = mean_over_quadrant(np.pi / 2)
    whole_circle = (west.real + north.real) / 2
    return np.array([whole_circle, 1j * west.imag, 1j * north.imag])


def arrivals_s(filters: Sequence[Filter], ridges: Dispersion, distances_Mm: Array) -> Array:
    """Return when each filter's fastest and slowest waves arrive, as (2, filter, distance).

    The times come from the background and not from the data, so all cubes share their windows.
    """
    k_per_Mm = np.linspace(0, ridges.k_per_Mm[-1], 2000)[1:]
    nu_mHz = ridges.at(k_per_Mm)  # (order, k)
    group_speed_Mm_s = 2e-3 * np.pi * np.gradient(nu_mHz, k_per_Mm, axis=1)
    is_strong = (_STRONG_MHZ[0] < nu_mHz) & (nu_mHz < _STRONG_MHZ[1])
    extreme_speeds_Mm_s = []  # (filter, 2)
    for wave_filter in filters:
        is_passed = wave_filter.gain(nu_mHz, k_per_Mm) > 0.5
        if not is_passed.any():
            raise InputError(
                f"the filter {wave_filter.name} passes none of the background's ridges at the "
                "frequencies and wavenumbers that the settings and the data allow"
            )
        if (is_passed & is_strong).any():
            is_passed &= is_strong
        speeds_Mm_s = group_speed_Mm_s[is_passed]
        extreme_speeds_Mm_s.append([speeds_Mm_s.max(), speeds_Mm_s.min()])
    return distances_Mm / np.transpose(extreme_speeds_Mm_s)[..., None]


def windows(arrivals: Array, cadence_s: float) -> tuple[Array, Array]:
    """Return the time lags from zero, and the windows that hold the waves at positive lags.

    `arrivals` is what `arrivals_s` returns. The windows are on (filter, distance, lag).
    """
    first_s, last_s = arrivals[..., None]
    opens_s = np.maximum(first_s - 2 * _RAMP_S, 0)
    shuts_s = last_s + 2 * _RAMP_S
    lag_s = np.arange(0, shuts_s.max(), cadence_s)
    opening = rising((lag_s - opens_s) / _RAMP_S)
    shutting = rising((shuts_s - lag_s) / _RAMP_S)
    return lag_s, opening * shutting


@dataclass(frozen=True, eq=False)
class Timing:
    """A Timing turns a change of the cross-covariance into a shift of the travel time.

    The shift is linear in the change, as in Gizon & Birch (2004). The branch at positive lags is
    delayed by sum(weight(t) change(t)) and the negative one by sum(weight(t) change(-t)). The
    geometry `mean` is the mean of the two delays, and the others are positive minus negative.
    """

    lag_s: Array
    window: Array  # (filter, distance, lag)
    reference: Array  # the mean C_oi, which is even in time
    rate: Array  # the time derivative of the reference

    @property
    def weight(self) -> Array:
        """Return the weights (filter, distance, lag), by which a delay of 1 s measures as 1 s."""
        windowed_rate = self.window * self.rate
        norm = (windowed_rate * self.rate).sum(axis=-1, keepdims=True)
        return -windowed_rate / norm
