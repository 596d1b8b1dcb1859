"""How strongly to excite the model's waves, so that it has the data's power spectrum.

The data's power over the model's is taken to be E(nu) M(k)^2. The excitation E acts where waves
start. The instrument's response M acts on both points of a cross-covariance, as a filter does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.base.ramps import rising
from sparc2d.measure.filters import Dispersion, Filter
from sparc2d.measure.power import PowerSpectrum

_DEGREE = 4
_FAINTEST = 1e-3  # of the power that a filter passes: a ridge or a wavenumber with less is left out
_STRONG_MHZ = (2.4, 4.4)  # where ridges are compared with each other
_STEEPEST_MM = 3.0


@dataclass(frozen=True)
class ThroughInstrument:
    """A filter, after an instrument whose response is exp(-k blur)."""

    chosen: Filter
    blur_Mm: float

    @property
    def name(self) -> str:
        return self.chosen.name

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        return self.chosen.gain(nu_mHz, k_per_Mm) * np.exp(-self.blur_Mm * k_per_Mm)

    def undone(self, observed: PowerSpectrum) -> PowerSpectrum:
        power = observed.power * np.exp(2 * self.blur_Mm * observed.k_per_Mm)
        return PowerSpectrum(observed.nu_mHz, observed.k_per_Mm, power)


def fitted_blur_Mm(
    ridges: Dispersion, observed: PowerSpectrum, modelled: PowerSpectrum, held: Array
) -> float:
    """The instrument's, if all modes of one frequency have the same energy.

    Along one ridge it cannot be told from the excitation, so it takes two or more. `held` says
    which (order, k) both the model and the measured band hold.
    """
    k, nu_mHz = observed.k_per_Mm, ridges.at(observed.k_per_Mm)
    ours = np.array([np.interp(k, modelled.k_per_Mm, p) for p in _ridge_power(modelled, ridges)])
    order = np.rint(ridges.order(observed.nu_mHz[:, None], k))
    zones = order == np.arange(len(nu_mHz))[:, None, None]
    floor = np.where(zones, observed.power, observed.power.max()).min(axis=1) * zones.sum(axis=1)
    lines = _ridge_power(observed, ridges) - floor
    used = (
        held & (lines > floor) & (ours > 0) & (_STRONG_MHZ[0] < nu_mHz) & (nu_mHz < _STRONG_MHZ[1])
    )
    if (used.sum(axis=1) > _DEGREE).sum() < 2:
        return 0.0
    terms = np.column_stack([-2 * (k * used)[used], np.vander(nu_mHz[used] - 3, _DEGREE + 1)])
    blur_Mm = np.linalg.lstsq(terms, np.log(lines[used] / ours[used]))[0][0]
    return float(np.clip(blur_Mm, 0, _STEEPEST_MM))


@dataclass(frozen=True, eq=False)
class Excitation:
    """The data's power over the model's. Along each ridge it is a smooth function of frequency."""

    ridges: Dispersion
    logarithms: dict[int, Polynomial]  # by radial order

    @classmethod
    def fitted(
        cls, chosen: Filter, ridges: Dispersion, observed: PowerSpectrum, modelled: PowerSpectrum
    ) -> "Excitation":
        """Fits the power summed across each ridge, which does not depend on the lines' widths."""
        k = observed.k_per_Mm
        theirs, nu_mHz = _ridge_power(observed, ridges), ridges.at(k)
        ours = np.array(
            [np.interp(k, modelled.k_per_Mm, row) for row in _ridge_power(modelled, ridges)]
        )
        passed = chosen.gain(nu_mHz, k) ** 2 * theirs * k * (ours > 0)
        if not passed.any():
            raise InputError(f"the filter {chosen.name} passes none of the model's waves")
        logarithms = {}
        for n in np.flatnonzero(passed.sum(axis=1) > _FAINTEST * passed.sum()):
            used = passed[n] > _FAINTEST * passed[n].max()
            nu, ratio = nu_mHz[n, used], np.log(theirs[n, used] / ours[n, used])
            degree, span = min(_DEGREE, used.sum() // 4), (nu.min() - 0.01, nu.max() + 0.01)
            weight = passed[n, used] ** 0.25
            logarithms[int(n)] = Polynomial.fit(nu, ratio, degree, span, w=weight)
        return cls(ridges, logarithms)

    def at(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        """Between ridges it passes smoothly from one's value to the next's."""
        order, fitted = self.ridges.order(nu_mHz, k_per_Mm), sorted(self.logarithms)
        place = np.interp(order, fitted, np.arange(len(fitted)))
        logarithm = np.zeros(order.shape)
        for index, n in enumerate(fitted):
            fit = self.logarithms[n]
            inside = np.clip(nu_mHz, *fit.domain)
            beyond = 0.5 * np.tanh((nu_mHz - inside) / 0.5)  # it levels off within half a mHz
            logarithm += rising(1 - abs(place - index)) * (
                fit(inside) + fit.deriv()(inside) * beyond
            )
        return np.exp(logarithm)


def _ridge_power(spectrum: PowerSpectrum, ridges: Dispersion) -> Array:
    """(order, k)"""
    order = ridges.order(spectrum.nu_mHz[:, None], spectrum.k_per_Mm)
    zones = (rising((0.6 - abs(order - n)) / 0.2) for n in range(len(ridges.nu_mHz) - 1))
    sums = [(zone * spectrum.power).sum(axis=0) for zone in zones]
    return np.array([*sums, 0 * sums[0]])  # the last ridge has no upper edge
