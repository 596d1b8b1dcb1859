"""A check that needs no truth: what moving a cube at a known speed does to its mean `we` time.

Moving a cube along x at the speed v multiplies each wave by exp(-i kx v t). The mean of a
travel-time map is linear in the cube's power spectrum. So the moved cube's mean follows from that
spectrum alone, and a stack holds the spectra of all its cubes.
"""

import numpy as np
from scipy import special

from sparc2d.base.arrays import Array
from sparc2d.measure.annuli import Timing
from sparc2d.measure.power import PowerSpectrum

SPEED_M_S = 100.0


def moved_we_s(spectrum: PowerSpectrum, gains: Array, timing: Timing, distances_Mm: Array) -> Array:
    """The first-order change of `we` at SPEED_M_S, as (filter, distance).

    `gains` are the filters' gains, as (filter, nu, k).
    """
    omega, k = 2e-3 * np.pi * spectrum.nu_mHz, spectrum.k_per_Mm.clip(1e-6)
    length, period_s = 4 * len(omega), 2 * np.pi / omega[1]
    in_time = np.fft.irfft(spectrum.power, length, axis=0)
    weights = timing.weight @ np.sin(np.outer(timing.lag_s, omega))
    times_s = np.zeros(weights.shape[:2])
    for at in np.ndindex(times_s.shape):
        # Each wave's power moves to omega + kx v. The derivative by omega is a multiplication by
        # the time lag, which is known only up to whole periods of the series. For outgoing waves,
        # take the lag nearest to their arrival.
        first_s = np.average(timing.lag_s, weights=timing.weight[at] ** 2) - period_s / 2
        lag_s = first_s + (np.arange(length) * period_s / length - first_s) % period_s
        slope = np.fft.fft(-1j * lag_s[:, None] * in_time, axis=0)[: len(omega)]
        phase, passed = k * distances_Mm[at[1]], gains[at[0]] ** 2 * k
        change = np.sinc(1 / 4) * (passed * slope @ (k * special.hankel2(1, phase))).real
        # Normalise as the maps do, so that delaying the reference by dt measures as dt.
        delay = omega * (passed * spectrum.power @ special.j0(phase))
        times_s[at] = -2e-6 * SPEED_M_S * (weights[at] @ change) / (weights[at] @ delay)
    return times_s
