"""A tracked cube of Dopplergrams, and its Fourier transform once it is mended and tapered."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.cubes.headers.origin import Origin
from sparc2d.cubes.reading import gaps

_TAPER_PIXELS = 20  # as in HMI's time-distance pipeline. A small cube gets a narrower taper
_BLOCK_VALUES = 4_000_000  # a cube is transformed in blocks, so that it is never copied whole


@dataclass(frozen=True, eq=False)
class Cube:
    values: Array  # (time, y, x), NaN where missing; west is +x and north is +y
    cadence_s: float
    y_Mm: Array
    x_Mm: Array
    periodic: bool = False  # true of a simulation's box, which then needs no taper
    origin: Origin = field(default_factory=Origin)

    @property
    def pixel_Mm(self) -> tuple[float, float]:
        """The size of a pixel along y and along x."""
        y, x = (float(np.ptp(axis)) / (len(axis) - 1) for axis in (self.y_Mm, self.x_Mm))
        return y, x

    @property
    def wavevectors_per_Mm(self) -> tuple[Array, Array]:
        """ky and kx, in the order of an FFT."""
        sizes = zip(self.values.shape[1:], self.pixel_Mm, strict=True)
        ky, kx = (2 * np.pi * np.fft.fftfreq(count, pixel) for count, pixel in sizes)
        return ky, kx

    @cached_property
    def present(self) -> Array:
        """Whether each frame holds an image. Trackers fill a missing one with NaN or zero."""
        frames = self.values
        return np.array([np.fmax.reduce(f, None) > np.fmin.reduce(f, None) for f in frames])

    def tapered_pixels(self, axis: int) -> int:
        """The number of tapered pixels at each end of y (axis 0) or x (axis 1)."""
        return 0 if self.periodic else min(_TAPER_PIXELS, self.values.shape[1 + axis] // 16)

    def interior(self, distance_Mm: float) -> tuple[slice, slice]:
        """The rows and columns about which a circle of this radius stays clear of the taper."""

        def along(axis: int) -> slice:
            reach = 0 if self.periodic else math.ceil(distance_Mm / self.pixel_Mm[axis])
            margin = self.tapered_pixels(axis) + reach
            return slice(margin, max(margin, self.values.shape[1 + axis] - margin))

        return along(0), along(1)

    @cached_property
    def held(self) -> Array:
        """Whether each frame is present, or lies in a gap short enough to bridge."""
        return gaps.with_short_gaps(self.present, self.cadence_s)

    @cached_property
    def _bridges(self) -> Array:
        ky, kx = self.wavevectors_per_Mm
        k_per_Mm = np.hypot(ky[:, None], kx[: len(kx) // 2 + 1])
        return gaps.bridges(self.values, self.present, self.cadence_s, k_per_Mm)

    def transform(self, frames: slice, length: int, frequencies: int, threads: int = 1) -> Array:
        """The Fourier transform (nu, ky, kx) of these frames, zero-padded to `length`.

        Only the lowest `frequencies` are kept. The squared moduli add up to half of the untapered
        variance in that band.
        """
        values, present, held = self.values[frames], self.present[frames], self.held[frames]
        count, ny, nx = values.shape
        which = np.cumsum(self.held & ~self.present)[frames][held & ~present] - 1
        bridges, in_time = self._bridges[which], gaps.time_weights(held)
        in_y, in_x = gaps.taper(ny, self.tapered_pixels(0)), gaps.taper(nx, self.tapered_pixels(1))
        squares = (in_time @ in_time) * (in_y @ in_y) * (in_x @ in_x)
        in_time = in_time / math.sqrt(float(squares) * length * ny * nx)
        spectrum = np.empty((frequencies, ny, nx), np.complex64)
        step = max(1, _BLOCK_VALUES // (count * nx))
        for rows in (slice(start, start + step) for start in range(0, ny, step)):
            block = np.array(values[:, rows], np.float32, order="C")
            block[held & ~present], block[~held] = bridges[:, rows], 0
            if not np.isfinite(block.sum()):
                gaps.mend_pixels(block, held)
            for run in gaps.runs(held):
                block[run] -= block[run].mean(axis=0)
            block *= in_time[:, None, None]
            spectrum[:, rows] = fft.rfft(block, length, axis=0, workers=threads)[:frequencies]
        spectrum *= np.outer(in_y, in_x)
        return fft.fft2(spectrum, overwrite_x=True, workers=threads)

    def overlap(self, frames: slice, lags: int) -> Array:
        """The factor by which these frames' ends, taper and gaps lower a covariance, by lag."""
        return gaps.overlap(gaps.time_weights(self.held[frames]), lags)
