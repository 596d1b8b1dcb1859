"""How fast the waves of each ridge are damped, from the shapes of their lines in a power spectrum.

Lines are about as narrow as a cube's frequency resolution, so the fit includes that resolution.
With the time lag t, the covariance of a mode falls as

    overlap(t) sinc(d_nu t) exp(-gamma t / 2 - (k v t)^2 / 2).

The first factor comes from the cube's finite length and its gaps. The second comes from the width
of a bin in k, across which the ridge rises by d_nu. The term in v is the blurring by flows of rms
speed v, which must not be counted as damping.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sparc2d.base.arrays import Array
from sparc2d.measure.filters import Dispersion
from sparc2d.measure.power import PowerSpectrum
from sparc2d.model.background import SOLAR_RADIUS_MM

DAMPING_K_PER_MM = 902 / SOLAR_RADIUS_MM

_FAINTEST = 0.02  # of a filter's power: a ridge or a wavenumber with less is left out
_LEAST_WAVENUMBERS = 5
_RATES_PER_S, _POWERS = (2e-5, 3e-3), (0.0, 4.0)  # the ranges of the fit


@dataclass(frozen=True)
class Damping:
    """A damping law: energy decays at the rate `per_s` at degree 902, scaled as k^`power`.

    See `Solver` for its use in a simulation.
    """

    per_s: float
    power: float

    def at(self, k_per_Mm: Array) -> Array:
        return self.per_s * (k_per_Mm / DAMPING_K_PER_MM) ** self.power


def filter_damping(
    spectrum: PowerSpectrum, ridges: Dispersion, gain: Array, lag_s: Array, overlap: Array
) -> Damping | None:
    """One damping law for all ridges that a filter passes, each weighted by its power.

    The result is None if the filter passes no ridge that can be fitted.
    """
    k = spectrum.k_per_Mm
    order = np.rint(ridges.order(spectrum.nu_mHz[:, None], k))
    passed = gain**2 * spectrum.power * k
    by_ridge = np.array(
        [(passed * (order == n)).sum(axis=0) for n in range(len(ridges.nu_mHz) - 1)]
    )
    points = []
    for n, power in enumerate(by_ridge):
        used = power > _FAINTEST * power.max()
        if power.sum() > _FAINTEST * passed.sum() and used.sum() >= _LEAST_WAVENUMBERS:
            law = ridge_damping(spectrum, ridges, n, used, lag_s, overlap)
            points.append(
                [np.log(k[used] / DAMPING_K_PER_MM), np.log(law.at(k[used])), power[used]]
            )
    if not points:
        return None
    log_k, log_rate, weight = np.hstack(points)
    power = np.clip(np.polyfit(log_k, log_rate, 1, w=np.sqrt(weight))[0], *_POWERS)
    return Damping(
        float(np.exp(np.average(log_rate - power * log_k, weights=weight))), float(power)
    )


def ridge_damping(
    spectrum: PowerSpectrum, ridges: Dispersion, n: int, used: Array, lag_s: Array, overlap: Array
) -> Damping:
    """The damping law fitted to the lines of ridge `n`, at the wavenumbers that are `used`.

    The lines' heights, centres and skews, and the power between ridges, are taken as smooth in k.
    """
    from scipy.optimize import least_squares

    k, nu_mHz, power = spectrum.k_per_Mm[used], spectrum.nu_mHz, spectrum.power[:, used]
    off = ridges.order(nu_mHz[:, None], k) - n
    near = (abs(off) < 0.4) & (power > 0)
    time_s, seen = _whole_overlap(lag_s, overlap, 1e3 / nu_mHz[1])
    waves = np.exp(2e-3j * np.pi * nu_mHz[:, None] * time_s) * seen
    smooth = chebvander(np.linspace(-1, 1, len(k)), min(5, len(k) - 2))
    centre_mHz, total = ridges.at(k)[n], (power * near).sum(axis=0)

    bin_mHz = np.gradient(ridges.at(spectrum.k_per_Mm)[n])[used]
    binned = np.sinc(1e-3 * bin_mHz[:, None] * time_s)

    def residuals(values: Array) -> Array:
        rate, exponent, blur, slope, *rest = values
        curves = (smooth[:, : len(each)] @ each for each in np.split(rest, [4, 7, 10]))
        centre, skew, floor, height = curves
        decay = Damping(np.exp(rate), exponent).at(k)[:, None] * time_s / 2
        decay += blur * (1e-4 * k[:, None] * time_s) ** 2 / 2
        turn = 2e-3 * np.pi * (centre_mHz + 0.01 * centre)[:, None] * time_s
        lines = (waves @ (binned * np.exp(-decay - 1j * turn)).T).real / len(time_s)
        model = (abs(lines) * np.exp(height) + np.exp(floor + slope * off)) * np.exp(skew * off)
        return np.log((model * total)[near] / power[near])

    start = np.zeros(14 + smooth.shape[1])
    start[[0, 1, 2, 11]] = np.log(2e-4), 1.5, 1, -6
    low, high = np.full((2, len(start)), [[-30.0], [30.0]])
    (low[0], high[0]), (low[1], high[1]), low[2] = np.log(_RATES_PER_S), _POWERS, 0
    rate, exponent = least_squares(residuals, start, bounds=(low, high), ftol=1e-5).x[:2]
    return Damping(float(np.exp(rate)), float(exponent))


def _whole_overlap(lag_s: Array, overlap: Array, length_s: float) -> tuple[Array, Array]:
    """Lags up to the length of the series, and the weight of each in a one-sided sum.

    The overlap is stored only for the lags that the windows reach, and is extrapolated linearly.
    """
    time_s = np.arange(0, length_s, lag_s[1])
    slope = min(np.diff(overlap[-len(overlap) // 4 :]).mean() / lag_s[1], 0)
    weight = (np.interp(time_s, lag_s, overlap) + slope * (time_s - lag_s[-1]).clip(0)).clip(0)
    return time_s, weight * (1 + (time_s > 0))
