"""This module finds how strongly to excite the model's waves, so that they have the data's power.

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

_DEGREE = 4  # of the polynomial in frequency that is fitted to log E
_FAINTEST = 1e-3  # of the power that a filter passes: a ridge or a wavenumber with less is left out
_STRONG_MHZ = (2.4, 4.4)  # where ridges are compared with each other
_LARGEST_BLUR_MM = 3.0  # the fitted blur of the instrument is clipped to this
_LEVELLING_MHZ = 0.5  # beyond the fitted frequencies, log E levels off within this


@dataclass(frozen=True)
class ThroughInstrument:
    """A ThroughInstrument is the filter `chosen` times the response M = exp(-k blur)."""

    chosen: Filter
    blur_Mm: float

    @property
    def name(self) -> str:
        return self.chosen.name

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        """Return the filter's gain times the instrument's response."""
        return self.chosen.gain(nu_mHz, k_per_Mm) * np.exp(-self.blur_Mm * k_per_Mm)

    def undone(self, observed: PowerSpectrum) -> PowerSpectrum:
        """Return the spectrum that a perfect instrument would have seen."""
        power = observed.power * np.exp(2 * self.blur_Mm * observed.k_per_Mm)
        return PowerSpectrum(observed.nu_mHz, observed.k_per_Mm, power)


def fitted_blur_Mm(
    ridges: Dispersion, observed: PowerSpectrum, modelled: PowerSpectrum, held: Array
) -> float:
    """Fit the instrument's blur, on the assumption that modes of one frequency have equal energy.

    Along one ridge the blur cannot be told from the excitation, so with fewer than two ridges the
    result is 0. `held` says which (order, k) both the model and the measured band hold.
    """
    k_per_Mm = observed.k_per_Mm
    nu_mHz = ridges.at(k_per_Mm)  # (order, k)
    modelled_power = _interpolated_ridge_power(modelled, ridges, k_per_Mm)

    # The least power about each ridge is taken as a floor of noise, which is no part of the mode.
    nearest_order = np.rint(ridges.order(observed.nu_mHz[:, None], k_per_Mm))
    about_ridge = nearest_order == np.arange(len(nu_mHz))[:, None, None]  # (order, nu, k)
    least_power = np.where(about_ridge, observed.power, observed.power.max()).min(axis=1)
    floor = least_power * about_ridge.sum(axis=1)
    mode_power = _ridge_power(observed, ridges) - floor

    is_strong = (_STRONG_MHZ[0] < nu_mHz) & (nu_mHz < _STRONG_MHZ[1])
    used = held & (mode_power > floor) & (modelled_power > 0) & is_strong
    usable_ridges = np.count_nonzero(used.sum(axis=1) > _DEGREE)
    if usable_ridges < 2:
        return 0.0

    # log(observed / modelled) = -2 k blur + a polynomial in frequency
    used_k_per_Mm = np.broadcast_to(k_per_Mm, used.shape)[used]
    polynomials = np.vander(nu_mHz[used] - 3, _DEGREE + 1)
    terms = np.column_stack([-2 * used_k_per_Mm, polynomials])
    log_ratio = np.log(mode_power[used] / modelled_power[used])
    coefficients = np.linalg.lstsq(terms, log_ratio)[0]
    return float(np.clip(coefficients[0], 0, _LARGEST_BLUR_MM))


@dataclass(frozen=True, eq=False)
class Excitation:
    """An Excitation is the data's power over the model's, smooth in frequency along each ridge."""

    ridges: Dispersion
    logarithms: dict[int, Polynomial]  # log E against the frequency in mHz, by radial order

    @classmethod
    def fitted(
        cls, chosen: Filter, ridges: Dispersion, observed: PowerSpectrum, modelled: PowerSpectrum
    ) -> "Excitation":
        """Fit the excitation of each ridge that the filter `chosen` passes.

        The fit is to the power summed across a ridge, which does not depend on the lines' widths.
        """
        k_per_Mm = observed.k_per_Mm
        ridges_mHz = ridges.at(k_per_Mm)  # (order, k), as are the powers
        observed_power = _ridge_power(observed, ridges)
        modelled_power = _interpolated_ridge_power(modelled, ridges, k_per_Mm)
        passed = chosen.gain(ridges_mHz, k_per_Mm) ** 2 * observed_power * k_per_Mm
        passed = np.where(modelled_power > 0, passed, 0)
        if not passed.any():
            raise InputError(f"the filter {chosen.name} passes none of the model's waves")

        logarithms = {}
        is_strong = passed.sum(axis=1) > _FAINTEST * passed.sum()
        for order in np.flatnonzero(is_strong):
            used = passed[order] > _FAINTEST * passed[order].max()
            nu_mHz = ridges_mHz[order, used]
            log_ratio = np.log(observed_power[order, used] / modelled_power[order, used])
            degree = min(_DEGREE, used.sum() // 4)
            span_mHz = (nu_mHz.min() - 0.01, nu_mHz.max() + 0.01)
            weight = passed[order, used] ** 0.25
            logarithms[int(order)] = Polynomial.fit(nu_mHz, log_ratio, degree, span_mHz, w=weight)
        return cls(ridges, logarithms)

    def at(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        """Return E at any point. Between ridges it passes smoothly from one's to the next's."""
        order = self.ridges.order(nu_mHz, k_per_Mm)
        fitted_orders = sorted(self.logarithms)
        place_among_fitted = np.interp(order, fitted_orders, np.arange(len(fitted_orders)))
        logarithm = np.zeros(order.shape)
        for index, fitted_order in enumerate(fitted_orders):
            fit = self.logarithms[fitted_order]
            inside_mHz = np.clip(nu_mHz, *fit.domain)
            beyond_mHz = _LEVELLING_MHZ * np.tanh((nu_mHz - inside_mHz) / _LEVELLING_MHZ)
            along_ridge = fit(inside_mHz) + fit.deriv()(inside_mHz) * beyond_mHz
            logarithm += rising(1 - abs(place_among_fitted - index)) * along_ridge
        return np.exp(logarithm)


def _ridge_power(spectrum: PowerSpectrum, ridges: Dispersion) -> Array:
    """Return the power summed across each ridge, on (order, k).

    The last ridge has no upper edge, and is given none.
    """
    order = ridges.order(spectrum.nu_mHz[:, None], spectrum.k_per_Mm)
    power = np.zeros((len(ridges.nu_mHz), len(spectrum.k_per_Mm)))
    for n in range(len(power) - 1):
        # This weight is 1 within 0.4 orders of the ridge, and 0 beyond 0.6.
        about_ridge = rising((0.6 - abs(order - n)) / 0.2)
        power[n] = (about_ridge * spectrum.power).sum(axis=0)
    return power


def _interpolated_ridge_power(
    spectrum: PowerSpectrum, ridges: Dispersion, k_per_Mm: Array
) -> Array:
    """Return the power summed across each ridge, on (order, k), at other wavenumbers."""
    by_ridge = _ridge_power(spectrum, ridges)
    return np.array([np.interp(k_per_Mm, spectrum.k_per_Mm, power) for power in by_ridge])
