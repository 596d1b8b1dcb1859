"""The travel times that a flow would give, from the power spectrum of the waves alone."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from sparc2d.base.arrays import Array

_ENOUGH_RINGS = 5000  # of distinct |k|; a full-size cube has five times as many


@dataclass(frozen=True, eq=False)
class UniformFlowResponse:
    gains: Array  # (filter, nu, k)
    weights: Array  # (filter, distance, nu): the transform of `Timing.weight`
    k_per_Mm: Array
    distances_Mm: Array
    speeds_Mm_s: Array  # the group speed of each filter's waves
    cadence_s: float
    length: int  # of the transform in time
    finer: int  # the input spectra are this many times finer in frequency

    def we_s_per_m_s(self, power: Array, flow_per_Mm: float = 0.0) -> Array:
        """The `we` time per m/s of a westward flow of this wavenumber, as (filter, distance).

        `power` is (nu, k). A uniform flow turns the covariance at the lag t by the phase k . v t. A
        varying flow is averaged over the path that the waves cover in that time.
        """
        count, ours = self.finer * self.length, slice(0, len(power), self.finer)
        lag_s = np.fft.fftfreq(count, 1 / (count * self.cadence_s))[:, None]
        omega = 2 * np.pi * np.fft.rfftfreq(count, self.cadence_s)[ours]
        some = slice(None, None, 1 + len(self.k_per_Mm) // _ENOUGH_RINGS)
        k, power = self.k_per_Mm[some, None], power[:, some] / abs(power).max()
        covariance, phase = fft.irfft(power, count, axis=0), k * self.distances_Mm
        circles, quadrants = special.j0(phase), np.sinc(1 / 4) * k * special.j1(phase)
        each, times_s = (self.gains[..., some] ** 2, self.weights.imag, self.speeds_Mm_s), []
        for passed, weight, speed in zip(*each, strict=True):
            turning_s = lag_s * np.exp(-((flow_per_Mm * speed * lag_s) ** 2) / 32)
            slope = fft.rfft(turning_s * covariance, axis=0)[ours].imag
            moved = (weight * (passed * slope @ quadrants).T).sum(axis=1)
            delayed = (weight * omega * (passed * power[ours] @ circles).T).sum(axis=1)
            times_s.append(-2e-6 * moved / delayed)
        return np.array(times_s)
