"""The horizontal wavevectors whose columns a simulation holds, in either geometry.

This is all that the time loop knows of the geometry. Spectra have the columns as their last
axis. Pixels are (x,) in 2-D and (y, x) in 3-D.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid, mirrored

GROUP = 16  # wavenumbers that share a cut-off depth; GROUP in csrc/stepper.h


@dataclass(frozen=True)
class Line:
    """2-D: the wavenumbers from zero upwards. A velocity is (u, w)."""

    k_per_Mm: Array

    @property
    def along_axes_per_Mm(self) -> Array:
        """(axis, column): kx alone."""
        return self.k_per_Mm[None]

    def pick(self, spectrum: Array) -> Array:
        return spectrum

    def to_pixels(self, spectra: Array, shape: tuple[int, ...]) -> Array:
        return np.fft.irfft(spectra[..., : shape[0] // 2], shape[0], norm="forward")

    def from_pixels(self, field: Array) -> Array:
        """Sums over the pixels, not means."""
        spectra = np.fft.rfft(field)[..., : min(field.shape[-1] // 2, len(self.k_per_Mm))]
        missing = len(self.k_per_Mm) - spectra.shape[-1]
        return np.pad(spectra, [(0, 0)] * (field.ndim - 1) + [(0, missing)])

    def turned(self, velocity: Array, way: int) -> Array:
        return velocity


@dataclass(frozen=True)
class Disc:
    """3-D: the wavevectors with ky >= 0 inside Nyquist's circle, from long waves to short.

    A velocity is (u, w, t), with u along k and t across it. Wavevectors with the same cut-off
    depth form a shell, which idle columns fill up to whole groups. So a wave's depth depends
    on its |k| alone, and the solver has all the symmetries of the grid. Within a shell,
    neighbours in ky follow each other, so that the kernel can move them together.
    """

    width_Mm: float
    waves_x: Array  # wavelengths across the box, with their sign
    waves_y: Array
    used: Array  # false for the idle columns
    even_in_y: bool = False  # then kx >= 0 stands for both signs

    @classmethod
    def on(cls, grid: Grid, shell: Callable[[Array], Array], even_in_y: bool = False) -> "Disc":
        """`shell` numbers the shell of each |k|."""
        ny, nx = grid.shape[1:]
        y, x = np.mgrid[: ny // 2, 0 if even_in_y else 1 - nx // 2 : nx // 2].reshape(2, -1)
        inside = (2 * x * ny) ** 2 + (2 * y * nx) ** 2 < (nx * ny) ** 2
        x, y = x[inside], y[inside]
        squares, ring = np.unique(x**2 + y**2, return_inverse=True)
        shells = shell(2 * np.pi / grid.width_Mm * np.sqrt(squares))[ring]
        order = filled_to_groups(np.lexsort([y, x, shells]), shells)
        used = order >= 0
        return cls(grid.width_Mm, x[order] * used, y[order] * used, used, even_in_y)

    @cached_property
    def k_per_Mm(self) -> Array:
        return 2 * np.pi / self.width_Mm * np.sqrt(self.waves_x**2 + self.waves_y**2)

    @property
    def along_axes_per_Mm(self) -> Array:
        """(axis, column): kx and ky."""
        return 2 * np.pi / self.width_Mm * np.array([self.waves_x, self.waves_y])

    @cached_property
    def direction(self) -> Array:
        """(axis, column): the unit vector along k, or along x if k is zero."""
        angle = np.arctan2(self.waves_y, self.waves_x)
        return np.array([np.cos(angle), np.sin(angle)])

    def pick(self, spectrum: Array) -> Array:
        """The columns of (..., ky >= 0, kx in the FFT's order)."""
        return spectrum[..., self.waves_y, self.waves_x] * self.used

    def to_pixels(self, spectra: Array, shape: tuple[int, ...]) -> Array:
        (ny, nx), seen = shape, self._seen(shape)
        count, x, y = len(seen), self.waves_x[seen], self.waves_y[seen]
        columns = np.full((ny // 2 + 1, nx), -1)  # of `values`, whose last is zero
        values = np.zeros((*spectra.shape[:-1], (1 + self.even_in_y) * count + 1), spectra.dtype)
        # NumPy's FFTs stay in single precision only in the direction that divides by the length.
        np.multiply(spectra, nx * ny, out=values[..., :count])
        if self.even_in_y:
            np.conjugate(values[..., :count], out=values[..., count:-1])
            columns[y, -x] = count + np.flatnonzero(seen)
        columns[y, x] = np.flatnonzero(seen)
        plane = values.take(columns, axis=-1)
        return np.fft.irfft(np.fft.ifft(plane, out=plane), ny, axis=-2)

    def from_pixels(self, field: Array) -> Array:
        """Sums over the pixels, not means; of the even part alone, if `even_in_y`."""
        seen = self._seen(field.shape[-2:])
        x, y = self.waves_x * seen, self.waves_y * seen
        field = (field + mirrored(field)) / 2 if self.even_in_y else field
        lines = np.fft.rfft(field, axis=-2, norm="forward")[..., : y.max() + 1, :]
        return np.fft.fft(lines, norm="forward")[..., y, x] * seen * math.prod(field.shape[-2:])

    def turned(self, velocity: Array, way: int) -> Array:
        """(u, w, t) to the components along (x, z, y), or back if `way` is -1."""
        (u, w, t), (cos, sin) = velocity, self.direction
        return np.array([cos * u - way * sin * t, w, way * sin * u + cos * t])

    def _seen(self, shape: tuple[int, ...]) -> Array:
        """The columns that so many pixels resolve."""
        return self.used & (self.waves_y < shape[0] // 2) & (abs(self.waves_x) < shape[1] // 2)


Wavevectors = Line | Disc


def filled_to_groups(order: Array, shells: Array) -> Array:
    """The indices in `order`, with -1 after each shell's up to a whole group."""
    runs = np.split(order, np.flatnonzero(np.diff(shells[order])) + 1)
    return np.concatenate([np.append(run, np.full(-len(run) % GROUP, -1)) for run in runs])
