"""This module predicts the travel times of a flow, from the power spectrum of the waves alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, special

from sparc2d.base.arrays import Array

_MANY_RINGS = 5000  # of distinct |k|, from which they are binned; a full-size cube has 25,000
_BINS = 2500  # each is then about 0.001 rad/Mm wide, a fiftieth of a ridge's filter


@dataclass(frozen=True, eq=False)
class UniformFlowResponse:
    """A UniformFlowResponse holds a measurement's filters and weights, to apply them to a flow."""

    gains: Array  # (filter, nu, k)
    weights: Array  # (filter, distance, nu): the transform of `Timing.weight`
    k_per_Mm: Array  # rising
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
        k_per_Mm = self._mean_in_bins(self.k_per_Mm)[:, None]
        power = np.add.reduceat(power, self._bin_starts, axis=1) / abs(power).max()
        covariance = fft.irfft(power, count, axis=0)  # (lag, k)

        # These (k, distance) are means over directions: of a wave on the circle, and of kx times
        # a wave on the western less the eastern quadrant.
        phase = k_per_Mm * self.distances_Mm
        on_circle = special.j0(phase)
        on_quadrants = np.sinc(1 / 4) * k_per_Mm * special.j1(phase)

        times_s = []
        for index, speed_Mm_s in enumerate(self.speeds_Mm_s):
            passed = self._squared_gains[index]  # (nu, k)
            weight = self.weights.imag[index]  # (distance, nu)
            advected_s = lag_s * np.exp(-((flow_per_Mm * speed_Mm_s * lag_s) ** 2) / 32)
            slope = fft.rfft(advected_s * covariance, axis=0)[measured_nu].imag
            # The time is what a unit flow does to the weighted covariance, over what a delay does.
            by_flow = (weight * (passed * slope @ on_quadrants).T).sum(axis=1)
            by_delay = (weight * omega * (passed * power[measured_nu] @ on_circle).T).sum(axis=1)
            times_s.append(-2e-6 * by_flow / by_delay)
        return np.array(times_s)

    @cached_property
    def _bin_starts(self) -> Array:
        """Return the index of the first |k| in each bin. Every wave counts, in one bin or another.

        The power varies wildly from one |k| to the next, so no sample of them could stand for all.
        """
        if len(self.k_per_Mm) < _MANY_RINGS:
            return np.arange(len(self.k_per_Mm))
        bin_numbers = np.floor(_BINS * self.k_per_Mm / self.k_per_Mm[-1])
        _, starts = np.unique(bin_numbers, return_index=True)
        return starts

    @cached_property
    def _squared_gains(self) -> Array:
        """Return the filters' gains on power, (filter, nu, bin)."""
        return np.array([self._mean_in_bins(gain**2) for gain in self.gains])

    def _mean_in_bins(self, values: Array) -> Array:
        """Return the mean in each bin of values whose last axis is |k|."""
        counts = np.diff(self._bin_starts, append=len(self.k_per_Mm))
        return np.add.reduceat(values, self._bin_starts, axis=-1) / counts.astype(values.dtype)
