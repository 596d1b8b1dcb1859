"""This module lists the horizontal wavevectors that a simulation holds, in 2-D and in 3-D.

This is all that the time loop knows of the geometry. Each wavevector is a "column" of the
wavefield, and spectra have the columns as their last axis. Pixels are (x,) in 2-D and (y, x) in
3-D. The waves' velocity has the components u along the wavevector, w upwards, and t across the
wavevector.

Short waves do not reach deep, so each column is computed only down to its "cut-off depth".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid, mirrored

# The C code steps this many columns at once, so they share a cut-off depth. See csrc/stepper.h.
GROUP = 16


@dataclass(frozen=True)
class Line:
    """A Line holds the wavenumbers of a 2-D run, from zero upwards. A velocity is (u, w)."""

    k_per_Mm: Array

    @property
    def along_axes_per_Mm(self) -> Array:
        """Return kx, as (axis, column) with a single axis."""
        return self.k_per_Mm[None]

    def pick(self, spectrum: Array) -> Array:
        """Return the columns of a spectrum (..., kx), which in 2-D are all of it."""
        return spectrum

    def to_pixels(self, spectra: Array, shape: tuple[int, ...]) -> Array:
        """Return the field of these spectra on pixels of this shape."""
        return np.fft.irfft(spectra[..., : shape[0] // 2], shape[0], norm="forward")

    def from_pixels(self, field: Array) -> Array:
        """Return the spectra of a field, as sums over its pixels and not as means."""
        resolved = min(field.shape[-1] // 2, len(self.k_per_Mm))
        spectra = np.fft.rfft(field)[..., :resolved]
        padding = [(0, 0)] * field.ndim
        padding[-1] = (0, len(self.k_per_Mm) - resolved)
        return np.pad(spectra, padding)

    def turned(self, velocity: Array, way: int) -> Array:
        """Return the velocity as it is, since in 2-D u already points along x."""
        return velocity


@dataclass(frozen=True)
class Disc:
    """A Disc holds a 3-D run's wavevectors: those with ky >= 0 inside Nyquist's circle.

    A velocity is (u, w, t), with u along k and t across it. Wavevectors with the same cut-off
    depth form a shell, which idle columns fill up to whole groups. So a wave's depth depends
    on its |k| alone, and the solver has all the symmetries of the grid. The shells go from long
    waves to short. Within one, neighbours in ky follow each other, so that the C code can move
    them together.
    """

    width_Mm: float
    waves_x: Array  # (column): the signed number of wavelengths across the box
    waves_y: Array
    used: Array  # false for the idle columns, which are only padding
    even_in_y: bool = False  # if the field is even in y, only the columns with kx >= 0 are held

    @classmethod
    def on(cls, grid: Grid, shell: Callable[[Array], Array], even_in_y: bool = False) -> "Disc":
        """Return the wavevectors of a grid. `shell` numbers the shell of each |k|."""
        ny, nx = grid.shape[1:]
        lowest_x = 0 if even_in_y else 1 - nx // 2
        waves_y, waves_x = np.mgrid[: ny // 2, lowest_x : nx // 2]
        # This is (kx / Nyquist's kx)^2 + (ky / Nyquist's ky)^2 < 1, in whole numbers.
        scaled_x = 2 * waves_x * ny
        scaled_y = 2 * waves_y * nx
        inside = scaled_x**2 + scaled_y**2 < (nx * ny) ** 2
        waves_x = waves_x[inside]
        waves_y = waves_y[inside]

        squares, ring = np.unique(waves_x**2 + waves_y**2, return_inverse=True)
        ring_k_per_Mm = 2 * np.pi / grid.width_Mm * np.sqrt(squares)
        shells = shell(ring_k_per_Mm)[ring]
        order = filled_to_groups(np.lexsort([waves_y, waves_x, shells]), shells)
        used = order >= 0
        return cls(
            width_Mm=grid.width_Mm,
            waves_x=np.where(used, waves_x[order], 0),
            waves_y=np.where(used, waves_y[order], 0),
            used=used,
            even_in_y=even_in_y,
        )

    @cached_property
    def k_per_Mm(self) -> Array:
        """Return |k| of each column."""
        return 2 * np.pi / self.width_Mm * np.sqrt(self.waves_x**2 + self.waves_y**2)

    @property
    def along_axes_per_Mm(self) -> Array:
        """Return kx and ky, as (axis, column)."""
        return 2 * np.pi / self.width_Mm * np.array([self.waves_x, self.waves_y])

    @cached_property
    def direction(self) -> Array:
        """Return the unit vector along k, or along x if k is zero, as (axis, column)."""
        angle = np.arctan2(self.waves_y, self.waves_x)
        return np.array([np.cos(angle), np.sin(angle)])

    def pick(self, spectrum: Array) -> Array:
        """Return the columns of a spectrum (..., ky >= 0, kx in the FFT's order)."""
        columns = spectrum[..., self.waves_y, self.waves_x]
        columns[..., ~self.used] = 0
        return columns

    def to_pixels(self, spectra: Array, shape: tuple[int, ...]) -> Array:
        """Return the field of spectra (..., column) on pixels of this shape, as (..., y, x)."""
        ny, nx = shape
        count = len(self.used)
        resolved = np.flatnonzero(self._resolved(shape))
        waves_x = self.waves_x[resolved]
        waves_y = self.waves_y[resolved]

        # `values` holds the columns, then any mirror images of them, and last a zero.
        copies = 2 if self.even_in_y else 1
        values = np.zeros((*spectra.shape[:-1], copies * count + 1), spectra.dtype)
        index_in_values = np.full((ny // 2 + 1, nx), -1)  # (ky, kx)
        # NumPy's FFTs stay in single precision only in the direction that divides by the length.
        np.multiply(spectra, nx * ny, out=values[..., :count])
        if self.even_in_y:
            # A real field that is even in y has F(-kx, ky) = conj(F(kx, -ky)) = conj(F(kx, ky)).
            np.conjugate(values[..., :count], out=values[..., count:-1])
            index_in_values[waves_y, -waves_x] = count + resolved
        index_in_values[waves_y, waves_x] = resolved
        half_plane = values.take(index_in_values, axis=-1)
        np.fft.ifft(half_plane, out=half_plane)
        return np.fft.irfft(half_plane, ny, axis=-2)

    def from_pixels(self, field: Array) -> Array:
        """Return the spectra of a field (..., y, x), as sums over its pixels and not as means.

        With `even_in_y` they are those of the field's even part.
        """
        shape = field.shape[-2:]
        resolved = self._resolved(shape)
        waves_x = np.where(resolved, self.waves_x, 0)
        waves_y = np.where(resolved, self.waves_y, 0)
        if self.even_in_y:
            field = (field + mirrored(field)) / 2
        by_ky = np.fft.rfft(field, axis=-2, norm="forward")[..., : waves_y.max() + 1, :]
        means = np.fft.fft(by_ky, norm="forward")[..., waves_y, waves_x]
        means[..., ~resolved] = 0
        means *= math.prod(shape)
        return means

    def turned(self, velocity: Array, way: int) -> Array:
        """Return (u, w, t) rotated into the components along (x, z, y), if `way` is 1.

        If `way` is -1, the rotation is the inverse one.
        """
        u, w, t = velocity
        cos, sin = self.direction
        along_x = cos * u - way * sin * t
        along_y = way * sin * u + cos * t
        return np.array([along_x, w, along_y])

    def _resolved(self, shape: tuple[int, ...]) -> Array:
        """Return a mask of the columns that pixels of this shape resolve."""
        ny, nx = shape
        return self.used & (self.waves_y < ny // 2) & (abs(self.waves_x) < nx // 2)


Wavevectors = Line | Disc


def filled_to_groups(order: Array, shells: Array) -> Array:
    """Return the indices in `order`, with each shell's padded by -1 to a multiple of GROUP.

    `shells` numbers the shell of each wavevector, and `order` holds the indices that sort them by
    shell.
    """
    shell_starts = np.flatnonzero(np.diff(shells[order])) + 1
    filled = []
    for indices in np.split(order, shell_starts):
        idle_columns = -len(indices) % GROUP
        filled.append(np.append(indices, np.full(idle_columns, -1)))
    return np.concatenate(filled)
