"""This module finds what moving a cube at a known speed does to its mean `we` travel time.

That gives a check of the forward model which needs no truth. Moving a cube along x at the speed v
multiplies each wave by exp(-i kx v t). The mean of a travel-time map is linear in the cube's power
spectrum. So the moved cube's mean follows from that spectrum alone, and a stack holds the spectra
of all its cubes.

`we` is the difference of the times to the west and to the east. A stack is the mean of travel-time
maps about many supergranules.
"""

import numpy as np
from scipy import special

from sparc2d.base.arrays import Array
from sparc2d.measure.annuli import Timing
from sparc2d.measure.power import PowerSpectrum

SPEED_M_S = 100.0  # at which the cube is taken to move


def moved_we_s(spectrum: PowerSpectrum, gains: Array, timing: Timing, distances_Mm: Array) -> Array:
    """Return the first-order change of `we` at SPEED_M_S, on (filter, distance).

    `gains` are the filters' gains, on (filter, nu, k).
    """
    omega = 2e-3 * np.pi * spectrum.nu_mHz
    k = spectrum.k_per_Mm.clip(1e-6)
    lag_count = 4 * len(omega)
    period_s = 2 * np.pi / omega[1]
    even_lags_s = np.arange(lag_count) * period_s / lag_count
    covariance = np.fft.irfft(spectrum.power, lag_count, axis=0)  # (lag, k)
    weights = timing.weight @ np.sin(np.outer(timing.lag_s, omega))  # (filter, distance, nu)

    times_s = np.zeros(weights.shape[:2])
    for which_filter, which_distance in np.ndindex(times_s.shape):
        # Each wave's power moves to omega + kx v. The derivative by omega is a multiplication by
        # the time lag, which is known only up to whole periods of the series. For outgoing waves,
        # take the lag nearest to their arrival.
        lag_weight = timing.weight[which_filter, which_distance]
        arrival_s = np.average(timing.lag_s, weights=lag_weight**2)
        earliest_s = arrival_s - period_s / 2
        lag_s = earliest_s + (even_lags_s - earliest_s) % period_s
        power_slope = np.fft.fft(-1j * lag_s[:, None] * covariance, axis=0)[: len(omega)]

        phase = k * distances_Mm[which_distance]
        passed = gains[which_filter] ** 2 * k  # (nu, k)
        outgoing_wave = k * special.hankel2(1, phase)
        # The sinc is the mean of cos(angle) over a quadrant.
        change = np.sinc(1 / 4) * (passed * power_slope @ outgoing_wave).real

        # Normalise as the maps do, so that delaying the reference by dt measures as dt.
        unit_delay = omega * (passed * spectrum.power @ special.j0(phase))
        weight = weights[which_filter, which_distance]
        time_s = -2e-6 * SPEED_M_S * (weight @ change) / (weight @ unit_delay)
        times_s[which_filter, which_distance] = time_s
    return times_s
