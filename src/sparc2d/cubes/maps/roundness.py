"""This module checks a cube's geometry against its waves, whose ridges must be round.

A wave's frequency does not depend on its direction, so at one frequency a ridge is a circle in
(kx, ky). If the image is stretched along some direction, as by a wrong pixel, a shear or
foreshortening, the circle becomes an ellipse. So we find, in each direction, the factor on |k| that
puts the cube's ridges on the background's, and fit an ellipse to those factors. A factor that all
directions share is no concern here, so the background need be only roughly right.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.cubes.maps.drift import CentralWaves
from sparc2d.measure.filters import Dispersion

_BAND_MHZ = (1.8, 4.5)  # the Sun's ridges are strong and sharp here
_HIGHEST_ORDER = 3  # higher ridges crowd together
_WEIGHT_PER_ORDER = 0.8  # a lone ridge could pass for any, so the lower orders are preferred
_SECTORS = 12  # of directions, in half a turn
_LEAST_WAVES = 12  # in each sector; a cube with fewer is too small to tell
_LEAST_WIDTH_MM = 40.0  # a narrower side blurs the ridges enough to distort them by 3% or more
_LOG_STEP = 0.005  # between the trial factors on |k|
_MOST_STEPS = 80  # either way, which reaches a factor of 1.5
_LEAST_STRETCH = 0.05  # a sound tile's projection, and this estimate, are good to 3%
_LEAST_SIGMAS = 6.0


@dataclass(frozen=True)
class Stretch:
    """A Stretch says how much longer a cube's lengths are along one direction than across it."""

    excess: float  # the ratio of the two scales, less 1
    sigma: float  # the error of `excess`
    angle_deg: float  # of the direction in which lengths are too long, from west towards north


def roundness_warnings(
    waves: CentralWaves, drift_m_s: Array, ridges: Dispersion
) -> list[CodedWarning]:
    """Return a warning if a cube's ridges are clearly not round."""
    found = stretch(waves, drift_m_s, ridges)
    if not found or found.excess < max(_LEAST_STRETCH, _LEAST_SIGMAS * found.sigma):
        return []
    text = (
        f"its ridges are not round: lengths at {round(found.angle_deg) % 180} degrees from west "
        f"towards north are {found.excess:.0%} too long beside those across them, so its times "
        "and places are wrong. Check the pixel size along each axis, the projection and any "
        "shear, and that foreshortening is removed, as `sparc2d track` removes it"
    )
    return [CodedWarning("ridges_not_round", text)]


def stretch(waves: CentralWaves, drift_m_s: Array, ridges: Dispersion) -> Stretch | None:
    """Return the stretch that a cube's ridges show, or None if they cannot show one.

    `drift_m_s` is to the north and the west. It is NaN if no waves last long enough to give it.
    """
    ky, kx = waves.k_per_Mm
    k_per_Mm = np.hypot(ky, kx)
    # Beyond Nyquist's wavenumber a grid holds only its diagonals.
    is_used = k_per_Mm < waves.nyquist_per_Mm
    angles = np.arctan2(ky, kx)[is_used] % np.pi
    sectors = np.rint(angles / np.pi * _SECTORS).astype(int) % _SECTORS
    fewest_waves = np.bincount(sectors, minlength=_SECTORS).min()
    is_too_small = fewest_waves < _LEAST_WAVES or waves.width_Mm < _LEAST_WIDTH_MM
    if is_too_small or not np.isfinite(drift_m_s).all():
        return None

    nu_mHz, power = _spectra(waves, drift_m_s)
    matches = _matches(nu_mHz, power[:, is_used], k_per_Mm[is_used], ridges)  # (wave, trial)
    factors = []
    directions = []  # exp(2 i angle), as a direction and its opposite are one
    for sector in range(_SECTORS):
        in_sector = sectors == sector
        best_trial = matches[in_sector].sum(axis=0).argmax()
        factors.append(math.exp(_LOG_STEP * (best_trial - _MOST_STEPS)))
        directions.append(np.exp(2j * angles[in_sector]).mean())
    return _fitted_ellipse(np.array(factors), np.array(directions))


def _spectra(waves: CentralWaves, drift_m_s: Array) -> tuple[Array, Array]:
    """Return the frequencies in the band, and each wave's power (nu, wave) about its own mean.

    Each wave's power is scaled to the same sum, since an instrument may weaken some directions.
    """
    frames = len(waves.amplitudes)
    times_s = waves.cadence_s * np.arange(frames, dtype=np.float32)
    doppler_shifts_rad_s = (1e-6 * drift_m_s @ waves.k_per_Mm).astype(np.float32)
    at_rest = waves.amplitudes * np.exp(1j * np.outer(times_s, doppler_shifts_rad_s))
    spectra = fft.fft(at_rest, axis=0, overwrite_x=True)

    nu_mHz = 1e3 * fft.fftfreq(frames, waves.cadence_s)
    in_band = np.flatnonzero((nu_mHz > _BAND_MHZ[0]) & (nu_mHz < _BAND_MHZ[1]))
    power = abs(spectra[in_band]) ** 2 + abs(spectra[-in_band]) ** 2  # along k, and against it
    power /= np.maximum(power.sum(axis=0), np.finfo(power.dtype).tiny)
    return nu_mHz[in_band], power - power.sum(axis=0) / max(len(power), 1)


def _matches(nu_mHz: Array, power: Array, k_per_Mm: Array, ridges: Dispersion) -> Array:
    """Return how well each wave's power lies on the ridges, at each trial factor on its |k|."""
    places = np.rint(np.log(k_per_Mm) / _LOG_STEP).astype(int)  # on a grid of log |k|
    first_place = places.min() - _MOST_STEPS
    grid_per_Mm = np.exp(_LOG_STEP * np.arange(first_place, places.max() + _MOST_STEPS + 1))
    order = ridges.order(nu_mHz[:, None], grid_per_Mm)
    # This comb peaks on each ridge, and falls to 0 half way to the next and beyond the outermost.
    comb = np.cos(np.pi * order.clip(-0.5, _HIGHEST_ORDER + 0.5)) ** 2
    comb *= _WEIGHT_PER_ORDER ** np.rint(order.clip(0))
    on_ridges = power.T @ comb.astype(power.dtype)  # (wave, place)
    trials = np.arange(-_MOST_STEPS, _MOST_STEPS + 1)
    return np.take_along_axis(on_ridges, places[:, None] - first_place + trials, axis=1)


def _fitted_ellipse(factors: Array, directions: Array) -> Stretch | None:
    """Return the stretch whose factors on |k| fit these best. Their scatter gives its error."""
    # For an ellipse, the squared factor is a + b cos(2 angle) + c sin(2 angle).
    terms = np.column_stack([np.ones(len(factors)), directions.real, directions.imag])
    (mean, along_axes, along_diagonals), *_ = np.linalg.lstsq(terms, factors**2)
    misfits = factors**2 - terms @ (mean, along_axes, along_diagonals)
    swing = math.hypot(along_axes, along_diagonals)
    if swing >= mean:
        return None
    variance = misfits @ misfits / (len(factors) - terms.shape[1])
    return Stretch(
        excess=math.sqrt((mean + swing) / (mean - swing)) - 1,
        sigma=math.sqrt(2 * variance / len(factors)) / float(mean),
        angle_deg=math.degrees(math.atan2(along_diagonals, along_axes) / 2) % 180,
    )
