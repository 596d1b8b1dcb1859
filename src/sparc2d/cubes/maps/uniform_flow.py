"""This module predicts the travel times of a flow, from the power spectrum of the waves alone."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from sparc2d.base.arrays import Array

_ENOUGH_RINGS = 5000  # of distinct |k|; a full-size cube has five times as many


@dataclass(frozen=True, eq=False)
class UniformFlowResponse:
    """A UniformFlowResponse holds a measurement's filters and weights, to apply them to a flow."""

    gains: Array  # (filter, nu, k)
    weights: Array  # (filter, distance, nu): the transform of `Timing.weight`
    k_per_Mm: Array
    distances_Mm: Array
    speeds_Mm_s: Array  # the group speed of each filter's waves
    cadence_s: float
    length: int  # of the transform in time
    finer: int  # the input spectra are this many times finer in frequency

    def we_s_per_m_s(self, power: Array, flow_per_Mm: float = 0.0) -> Array:
        """Return the `we` time per m/s of a westward flow of this wavenumber, (filter, distance).

        `power` is (nu, k). A uniform flow turns the covariance at the lag t by the phase k . v t. A
        varying flow is averaged over the path that the waves cover in that time.
        """
        count = self.finer * self.length
        measured_nu = slice(0, len(power), self.finer)
        lag_s = np.fft.fftfreq(count, 1 / (count * self.cadence_s))[:, None]
        omega = 2 * np.pi * np.fft.rfftfreq(count, self.cadence_s)[measured_nu]
        sampled_k = slice(None, None, 1 + len(self.k_per_Mm) // _ENOUGH_RINGS)
        k_per_Mm = self.k_per_Mm[sampled_k, None]
        power = power[:, sampled_k] / abs(power).max()
        covariance = fft.irfft(power, count, axis=0)  # (lag, k)

        # These (k, distance) are means over directions: of a wave on the circle, and of kx times
        # a wave on the western less the eastern quadrant.
        phase = k_per_Mm * self.distances_Mm
        on_circle = special.j0(phase)
        on_quadrants = np.sinc(1 / 4) * k_per_Mm * special.j1(phase)

        squared_gains = self.gains[..., sampled_k] ** 2
        times_s = []
        for index, speed_Mm_s in enumerate(self.speeds_Mm_s):
            passed = squared_gains[index]  # (nu, k)
            weight = self.weights.imag[index]  # (distance, nu)
            advected_s = lag_s * np.exp(-((flow_per_Mm * speed_Mm_s * lag_s) ** 2) / 32)
            slope = fft.rfft(advected_s * covariance, axis=0)[measured_nu].imag
            # The time is what a unit flow does to the weighted covariance, over what a delay does.
            by_flow = (weight * (passed * slope @ on_quadrants).T).sum(axis=1)
            by_delay = (weight * omega * (passed * power[measured_nu] @ on_circle).T).sum(axis=1)
            times_s.append(-2e-6 * by_flow / by_delay)
        return np.array(times_s)
