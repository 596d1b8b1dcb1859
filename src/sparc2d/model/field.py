"""This module makes a periodic pattern of identical supergranules, and averages it about points."""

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
    """A CellField is a sum of cells, each with the stream function f(r) g(z) about its centre."""

    cell: Cell
    width_Mm: float
    pixels: int
    centres_Mm: Array  # (cell, [x, y])

    @classmethod
    def random(
        cls, cell: Cell, width_Mm: float, pixels: int, spacing_Mm: float, seed: tuple[int, ...]
    ) -> "CellField":
        """Return a field with cells put at random, wherever none is nearer than `spacing_Mm`."""
        tries = _TRIES_PER_CELL * round((width_Mm / spacing_Mm) ** 2 + 1)
        centres_Mm = np.empty((0, 2))
        rng = np.random.default_rng(seed)
        for at_Mm in width_Mm * (rng.random((tries, 2)) - 0.5):
            # The box is periodic, so take the nearest image of each centre.
            apart_Mm = (centres_Mm - at_Mm + width_Mm / 2) % width_Mm - width_Mm / 2
            distances_Mm = np.hypot(apart_Mm[:, 0], apart_Mm[:, 1])
            if (distances_Mm >= spacing_Mm).all():
                centres_Mm = np.vstack([centres_Mm, at_Mm])
        return cls(cell, width_Mm, pixels, centres_Mm)

    def flow(self, grid: Grid, g_Mm: Array) -> Flow:
        """Return the field's flow on a 3-D grid, if the cells have the profile g(z) in depth."""
        kx, ky = self._wavevectors_per_Mm
        # The horizontal flow has no curl, so it is the gradient of a potential.
        potential = -self._divergence / np.maximum(kx**2 + ky**2, 1e-30)
        along_x = self._on_pixels(1j * kx * potential)
        along_y = self._on_pixels(1j * ky * potential)
        speed_m_s = grid.by_row(horizontal_speed(grid, g_Mm[:, None])[:, 0])
        vz_m_s = grid.by_row(1e6 * grid.c_Mm_s * g_Mm) * self.divergence_per_Mm
        return Flow(vx_m_s=speed_m_s * along_x, vy_m_s=speed_m_s * along_y, vz_m_s=vz_m_s)

    @property
    def divergence_per_Mm(self) -> Array:
        """Return d(r f)/dr / r, summed over the cells, as (y, x)."""
        return self._on_pixels(self._divergence)

    def summed_profile(self, places_Mm: Array, r_Mm: Array) -> Array:
        """Return the flow's f(r), averaged over circles about each place (x, y) and summed.

        A wave of divergence D has a mean outflow of D J1(k r) / k on the circle of radius r.
        """
        kx, ky = self._wavevectors_per_Mm
        k, ring = np.unique(np.hypot(kx, ky).round(9), return_inverse=True)
        moved = self._divergence * self._phases(places_Mm).conj()
        by_ring = np.bincount(ring.ravel(), moved.real.ravel())
        bessel = special.j1(np.outer(r_Mm, k[1:]))  # k = 0 has no divergence
        return bessel @ (by_ring[1:] / k[1:])

    @property
    def _wavevectors_per_Mm(self) -> tuple[Array, Array]:
        """Return kx and ky in the FFT's order, shaped to multiply a spectrum (ky, kx)."""
        k = 2 * np.pi * np.fft.fftfreq(self.pixels, self.width_Mm / self.pixels)
        return k[None], k[:, None]

    @cached_property
    def _divergence(self) -> Array:
        """Return the Fourier coefficients of d(r f)/dr / r, summed over the cells."""
        at_Mm = np.fft.ifftshift(pixel_positions(self.pixels, self.width_Mm))
        x, y = np.meshgrid(at_Mm, at_Mm)
        r = np.hypot(x, y)
        kx, ky = self._wavevectors_per_Mm
        over_r = self.cell.profile(r) / np.where(r > 0, r, 1)
        along_x, along_y = np.fft.fft2([x * over_r, y * over_r], norm="forward")
        of_one_cell = (1j * (kx * along_x + ky * along_y)).real
        is_resolved = np.hypot(kx, ky) < abs(kx).max()
        return np.where(is_resolved, of_one_cell, 0) * self._phases(self.centres_Mm)

    def _on_pixels(self, spectrum: Array) -> Array:
        """Return the field (y, x) of a spectrum whose phases count from the box's centre."""
        kx, ky = self._wavevectors_per_Mm
        to_corner = np.exp(-0.5j * self.width_Mm * (kx + ky))
        return np.fft.ifft2(spectrum * to_corner, norm="forward").real

    def _phases(self, places_Mm: Array) -> Array:
        """Return the sum of exp(-i k . place) over the places, as (ky, kx)."""
        k, _ = self._wavevectors_per_Mm
        x_Mm, y_Mm = places_Mm.T
        along_x = np.exp(-1j * x_Mm[:, None] * k)
        along_y = np.exp(-1j * y_Mm[:, None] * k)
        return along_y.T @ along_x
