"""The force and the weights that make a simulation's response an expected cross-covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising
from sparc2d.measure.excitation import Excitation
from sparc2d.measure.filters import Filter

_LONGEST_RINGING_S = 3 * 3600.0
_NEGLECTED = 1e-4  # of the energy in a filter's ringing
_RAMP = 0.3  # of the ringing time: the ends of the force and of the record are tapered over this


@dataclass(frozen=True, eq=False)
class Expected:
    """One filter's force and weights.

    The filter rings before and after an impulse, so the record starts before zero lag.
    """

    chosen: Filter
    excitation: Excitation
    k_per_Mm: Array
    cadence_s: float
    lag_s: Array  # of the data
    weight: Array  # (distance, lag); see `Timing`
    overlap: Array  # (lag); see `Cube.overlap`
    power: Array  # (k): the data's, as the filter passes it

    @property
    def force(self) -> Array:
        """(sample, k)"""
        time_s = self._time_s[: 2 * self._early + 1, None]
        excited = self._gain * self.excitation.at(self._nu_mHz[:, None], self.k_per_Mm)
        series = self._in_time(excited)[: len(time_s)] * self._tapered(time_s, self._early)
        series *= np.exp(self._fading_per_s * time_s)
        return series / abs(series).max()

    def weights(self, derivative: int = 0) -> Array:
        """(distance, sample, k): on the response, for the times or their rate of change.

        They are odd in the lag, so they take the positive branch's time minus the negative's.
        """
        series = self._in_time(self._weight_spectra(derivative))[:, : self._early + self._late + 1]
        time_s = self._time_s[: series.shape[1], None]
        return series * self._tapered(time_s, self._late) * np.exp(-self._fading_per_s * time_s)

    def _weight_spectra(self, derivative: int) -> Array:
        omega = 2e-3 * np.pi * self._nu_mHz
        odd = -2j * self.weight @ np.sin(np.outer(self.lag_s, omega))
        return (odd * (1j * omega) ** derivative)[..., None] * self._gain

    @cached_property
    def _fading_per_s(self) -> float:
        """A cube's ends lower its covariances, nearly exponentially in the lag.

        That acts before the filter. It does so here too, if the force grows at this rate and the
        record fades at it.
        """
        held = self.overlap > 0.1
        return -float(np.polyfit(self.lag_s[held], np.log(self.overlap[held]), 1)[0])

    @cached_property
    def _early(self) -> int:
        """The samples before zero lag."""
        return min(self._reach(self._gain[None]), round(_LONGEST_RINGING_S / self.cadence_s))

    @cached_property
    def _late(self) -> int:
        return max(self._early, self._reach(self._weight_spectra(0)))

    def _reach(self, spectra: Array) -> int:
        """The samples after zero lag that hold nearly all of these (..., nu, k)."""
        energy = np.fft.irfft(spectra, axis=-2)[..., : len(self._nu_mHz), :] ** 2 @ self.power
        beyond = np.cumsum(energy[:, ::-1], axis=1)[:, ::-1] / energy.sum(axis=1, keepdims=True)
        return int(1.1 * (beyond > _NEGLECTED).sum(axis=1).max())

    def _tapered(self, time_s: Array, late: int) -> Array:
        sample = time_s / self.cadence_s
        return rising(np.minimum(sample + self._early, late - sample) / (_RAMP * self._early))

    def _in_time(self, spectra: Array) -> Array:
        return np.roll(np.fft.irfft(spectra, axis=-2), self._early, axis=-2)

    @property
    def _time_s(self) -> Array:
        return self.cadence_s * (np.arange(2 * len(self._nu_mHz) - 2) - self._early)

    @cached_property
    def _nu_mHz(self) -> Array:
        half = round(1.5 * (self.lag_s[-1] + _LONGEST_RINGING_S) / self.cadence_s)
        return 1e3 * np.fft.rfftfreq(2 * half, self.cadence_s)

    @cached_property
    def _gain(self) -> Array:
        return self.chosen.gain(self._nu_mHz[:, None], self.k_per_Mm)
