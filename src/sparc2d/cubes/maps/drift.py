"""The tracking error: the velocity at which the whole pattern drifts across a cube."""

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.gaps import steady_image

_WAVES_PER_MM = (0.3, 1.5)
# Each lag refines the speed that the shorter ones gave. The first allows up to 3 km/s.
_LAGS_S = (300, 600, 1200, 2400)
_WIDEST_MM = 200.0  # the middle of a wider cube is enough
_LEAST_SIGMAS = 8.0


def drift_m_s(cube: Cube) -> Array:
    """The drift towards the north and the west, or NaN if no pattern lasts long enough to tell.

    A wavevector's covariance at the lag t is c(t) exp(-i k . v t), where c is real. Its square
    therefore has the phase -2 k . v t, whatever the waves' frequencies are.
    """
    sizes = zip(cube.values.shape[1:], cube.pixel_Mm, strict=True)
    margins = [max(0, (count - round(_WIDEST_MM / pixel)) // 2) for count, pixel in sizes]
    values = cube.values[:, margins[0] : -margins[0] or None, margins[1] : -margins[1] or None]
    ny, nx = values.shape[1:]
    ky, kx = np.fft.fftfreq(ny, cube.pixel_Mm[0]), np.fft.rfftfreq(nx, cube.pixel_Mm[1])
    k = 2 * np.pi * np.array(np.meshgrid(ky, kx, indexing="ij"))
    used = (_WAVES_PER_MM[0] < np.hypot(*k)) & (np.hypot(*k) < _WAVES_PER_MM[1])
    mean, k = steady_image(values, cube.present), k[:, used]
    window = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in (ny, nx))).astype(np.float32)
    waves = np.zeros((len(values), used.sum()), np.complex64)
    for frame in np.flatnonzero(cube.present):
        image = values[frame] - mean
        image[~np.isfinite(image)] = 0
        waves[frame] = fft.rfft2(window * (image - image.mean()))[used]
    waves /= abs(waves).max(initial=0) or 1
    speed_Mm_s, squares, slopes = np.zeros(2), np.empty(0, complex), np.empty((2, 0))
    for lag_s in _LAGS_S:
        # c(t) passes through zero, so use two lags a quarter of a period apart.
        for lag in {round((lag_s + more_s) / cube.cadence_s) for more_s in (0, 80)}:
            covariance = (waves[lag:] * waves[:-lag].conj()).sum(axis=0) if lag < len(waves) else 0
            squares = np.append(squares, np.square(covariance + np.zeros(k.shape[1])))
            slopes = np.hstack([slopes, -2 * k * lag * cube.cadence_s])
        for _ in range(4):
            left = squares * np.exp(-1j * (speed_Mm_s @ slopes))
            speed_Mm_s += np.linalg.lstsq(slopes * abs(left) @ slopes.T, slopes @ left.imag)[0]
    is_clear = left.real.sum() > _LEAST_SIGMAS * np.linalg.norm(left) / np.sqrt(2)
    return 1e6 * speed_Mm_s if is_clear else np.full(2, np.nan)


def retrack(cube: Cube, speed_m_s: Array, threads: int = 1) -> None:
    """Removes a drift in place, by shifting each frame to its position at mid-time.

    The cube must have no missing pixels. What leaves by one edge comes back at the other, under the
    taper.
    """
    ky, kx = cube.wavevectors_per_Mm
    mean, shape = steady_image(cube.values, cube.present), cube.values.shape[1:]
    for frame in np.flatnonzero(cube.present):
        y_Mm, x_Mm = 1e-6 * speed_m_s * cube.cadence_s * (frame - (len(cube.values) - 1) / 2)
        spectrum = fft.rfft2(cube.values[frame] - mean, workers=threads)
        spectrum *= np.exp(1j * ky * y_Mm).astype("c8")[:, None]
        spectrum *= np.exp(1j * abs(kx[: spectrum.shape[1]]) * x_Mm).astype("c8")
        cube.values[frame] = fft.irfft2(spectrum, shape, workers=threads)
