"""How strongly to excite the model's waves, so that it has the data's power spectrum."""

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


@dataclass(frozen=True, eq=False)
class Excitation:
    """The data's power over the model's. Along each ridge it is a smooth function of frequency."""

    ridges: Dispersion
    logarithms: dict[int, Polynomial]  # by radial order

    @classmethod
    def fitted(
        cls, chosen: Filter, ridges: Dispersion, observed: PowerSpectrum, modelled: PowerSpectrum
    ) -> "Excitation":
        """To the power summed across each ridge, which does not depend on the lines' widths."""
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
