"""A periodic field of identical supergranules, and its average about any set of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, horizontal_speed
from sparc2d.model.grid import Grid, pixel_positions
from sparc2d.model.supergranule import Cell

_TRIES_PER_CELL = 40  # random positions tried per cell; this many leave hardly any gap


@dataclass(frozen=True, eq=False)
class CellField:
    """Each cell has the stream function f(r) g(z) about its own centre, and their flows add."""

    cell: Cell
    width_Mm: float
    pixels: int
    centres_Mm: Array  # (cell, [x, y])

    @classmethod
    def random(
        cls, cell: Cell, width_Mm: float, pixels: int, spacing_Mm: float, seed: tuple[int, ...]
    ) -> "CellField":
        """Cells are put at random, wherever no other is nearer than `spacing_Mm`."""
        tries = _TRIES_PER_CELL * round((width_Mm / spacing_Mm) ** 2 + 1)
        centres_Mm = np.empty((0, 2))
        for at_Mm in width_Mm * (np.random.default_rng(seed).random((tries, 2)) - 0.5):
            apart_Mm = (centres_Mm - at_Mm + width_Mm / 2) % width_Mm - width_Mm / 2
            if (np.hypot(*apart_Mm.T) >= spacing_Mm).all():
                centres_Mm = np.vstack([centres_Mm, at_Mm])
        return cls(cell, width_Mm, pixels, centres_Mm)

    def flow(self, grid: Grid, g_Mm: Array) -> Flow:
        kx, ky = self._wavevectors_per_Mm
        potential = -self._divergence / np.maximum(kx**2 + ky**2, 1e-30)
        along_x, along_y = (self._on_pixels(1j * k * potential) for k in (kx, ky))
        speed_m_s = grid.by_row(horizontal_speed(grid, g_Mm[:, None])[:, 0])
        vz_m_s = grid.by_row(1e6 * grid.c_Mm_s * g_Mm) * self.divergence_per_Mm
        return Flow(speed_m_s * along_x, vz_m_s, speed_m_s * along_y)

    @property
    def divergence_per_Mm(self) -> Array:
        """(y, x): d(r f)/dr / r, summed over the cells."""
        return self._on_pixels(self._divergence)

    def summed_profile(self, places_Mm: Array, r_Mm: Array) -> Array:
        """f(r) of the flow, averaged over circles about each place (x, y), summed over places."""
        k, ring = np.unique(np.hypot(*self._wavevectors_per_Mm).round(9), return_inverse=True)
        moved = self._divergence * self._phases(places_Mm).conj()
        by_ring = np.bincount(ring.ravel(), moved.real.ravel())
        return special.j1(np.outer(r_Mm, k[1:])) @ (by_ring[1:] / k[1:])

    @property
    def _wavevectors_per_Mm(self) -> tuple[Array, Array]:
        k = 2 * np.pi * np.fft.fftfreq(self.pixels, self.width_Mm / self.pixels)
        return k[None], k[:, None]

    @cached_property
    def _divergence(self) -> Array:
        """The Fourier coefficients of d(r f)/dr / r, summed over the cells."""
        at_Mm = np.fft.ifftshift(pixel_positions(self.pixels, self.width_Mm))
        x, y = np.meshgrid(at_Mm, at_Mm)
        r, (kx, ky) = np.hypot(x, y), self._wavevectors_per_Mm
        over_r = self.cell.profile(r) / np.where(r > 0, r, 1)
        along_x, along_y = np.fft.fft2([x * over_r, y * over_r], norm="forward")
        held = np.hypot(kx, ky) < abs(kx).max()
        return held * (1j * (kx * along_x + ky * along_y)).real * self._phases(self.centres_Mm)

    def _on_pixels(self, spectrum: Array) -> Array:
        to_corner = np.exp(-0.5j * self.width_Mm * np.add(*self._wavevectors_per_Mm))
        return np.fft.ifft2(spectrum * to_corner, norm="forward").real

    def _phases(self, places_Mm: Array) -> Array:
        """(ky, kx): the sum of exp(-i k . place)."""
        k = self._wavevectors_per_Mm[0]
        along_x, along_y = (np.exp(-1j * at[:, None] * k) for at in places_Mm.T)
        return along_y.T @ along_x
