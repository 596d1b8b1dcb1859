"""The geometry of scattering by a round cell, which is the same at all depths and frequencies."""

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.model.flow import divergence, outwards_in
from sparc2d.model.grid import Grid
from sparc2d.waves.source import Source


class ScatteringCircles:
    """The wavevectors that the solver holds, on circles of equal |k|."""

    def __init__(self, grid: Grid, pixels: int) -> None:
        self.grid, self.pixels, (ny, nx) = grid, pixels, grid.shape[1:]
        self._y, self._x = y, x = np.meshgrid(_whole_waves(ny), _whole_waves(nx), indexing="ij")
        self._held = (2 * x * ny) ** 2 + (2 * y * nx) ** 2 < (nx * ny) ** 2
        squares, self._circle = np.unique((x**2 + y**2) * self._held, return_inverse=True)
        self._unit_k = 2 * np.pi / grid.width_Mm
        self.k_per_Mm = self._unit_k * np.sqrt(squares)
        self._roots = np.exp(2j * np.pi * np.arange(pixels) / pixels).astype(np.complex64)
        # What gives (ux, uy, w) from (u / i, u / i, w).
        angle = np.arctan2(y, x)
        self._turn = self._held * np.array([1j * np.cos(angle), 1j * np.sin(angle), 1 + 0 * x])

    def strength(self, source: Source) -> Array:
        """The largest amplitude of the source's spectrum on each circle."""
        largest = np.zeros(len(self.k_per_Mm))
        np.maximum.at(largest, self._circle, self._held * abs(self._spectrum(source)))
        return largest

    def recorded(self, even_in_y: bool) -> tuple[Array, Array]:
        """The wavevectors that stand for all of the record's, and where each circle's begin.

        The fields are real, so kx >= 0 is enough. If they are even in y, so is ky >= 0.
        """
        x, y = self._x, self._y
        seen = self._held & (np.maximum(abs(x), abs(y)) < self.pixels // 2)
        places = np.flatnonzero(seen & (x >= 0) & ((y >= 0) | (not even_in_y)))
        circles = self._circle.ravel()[places]
        starts = np.searchsorted(np.sort(circles), np.arange(len(self.k_per_Mm) + 1))
        return places[np.argsort(circles, kind="stable")], starts

    def in_record(self, places: Array) -> Array:
        """Where these wavevectors lie in a `band_spectrum`."""
        return (self._y % self.pixels * self.pixels + self._x % self.pixels).ravel()[places]

    def to_receivers(self, places: Array, even_in_y: bool, receivers: Array) -> Array:
        """(receiver, wavevector and [real, imaginary]): the field there of a unit of each part."""
        line, column = np.divmod(receivers[:, None], self.pixels)
        x, y = self._x.ravel()[places], self._y.ravel()[places]
        along, across = (
            self._roots.take(turns) for turns in (x * column % self.pixels, y * line % self.pixels)
        )
        if even_in_y:
            across = across.real * np.float32(1 + (y > 0))
        waves = along * across * np.float32((1 + (x > 0)) / self.pixels**2)
        return waves.conj().view(np.float32)

    def coupling(self, source: Source, waves: Array, shapes: Array, places: Array) -> Array:
        """(wavevector, [real, imaginary], shape, term, wave): what the flow's kick makes of waves.

        Each of the `waves` is a factor on the source's spectrum, by circle. `shapes` is f(y, x).
        The kick is v . grad U + div(v U), which along the surface is 2 f dU/dr + U d(r f)/dr / r,
        times what g carries. The terms are that for u and for w, and then its second part alone.
        """
        grid, launched = self.grid, (self._turn * self._spectrum(source)).astype(np.complex64)
        half = np.s_[..., : grid.nx // 2 + 1]
        spectra = launched[half][:, None] * waves.astype(np.float32)[:, self._circle[half]]
        wave, slope = fft.irfft2(spectra), np.zeros((3, len(waves), *grid.shape[1:]), np.float32)
        for whole_waves, part in zip((self._x, self._y), outwards_in(grid), strict=True):
            ik = (1j * self._unit_k * whole_waves[half]).astype(np.complex64)
            slope += part.astype(np.float32) * fft.irfft2(ik * spectra)
        back = self._turn[:2].reshape(2, -1)[:, places].conj().astype(np.complex64)
        line, column = np.divmod(places, grid.nx)

        def spectrum(field: Array) -> Array:
            """As (u / i, w), on which the Green's function acts."""
            ux, uy, w = fft.rfft2(field)[..., line, column]
            return np.array([back[0] * ux + back[1] * uy, w])

        found = np.empty((len(places), 2, len(shapes), 4, len(waves)), np.float32)
        for index, f in enumerate(shapes):
            by_divergence = spectrum(divergence(grid, f).astype(np.float32) * wave)
            along = spectrum((2 * f).astype(np.float32) * slope) + by_divergence
            terms = np.moveaxis(np.concatenate([along, by_divergence]), -1, 0)
            found[:, 0, index], found[:, 1, index] = terms.real, terms.imag
        return found

    def _spectrum(self, source: Source) -> Array:
        """Its Fourier coefficients at every wavevector of the grid."""
        grid = self.grid
        return np.fft.fft2(np.fft.irfftn(source.spectrum(grid), grid.shape[:0:-1], axes=(1, 0)))


def _whole_waves(points: int) -> Array:
    """Wavelengths across the box, in the order of an FFT."""
    return np.fft.ifftshift(np.arange(points) - points // 2)
