"""This module turns an inversion's coefficients into a flow, and a kernel into their gradient.

The stream function is a sum of products, psi = f(x) g_start(z) + profiles(z) . C . shapes(x).
The mappings differ in their shapes. `basis.Basis` has the single, known one, f(x).
In 3-D, a mapping's grid is the section through the cell's axis; see `section`.

`Mapping` here is a protocol of this module, and has nothing to do with that of `collections.abc`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, divergence, horizontal_speed
from sparc2d.model.grid import Grid

_TYPICAL_WIDTH_MM = 20.0  # over which a supergranule's speed is near its peak


class Mapping(Protocol):
    """A Mapping says which flow each vector of an inversion's coefficients stands for.

        psi(z, x) = g_start(z) f(x) + sum over i and j of profiles(z, i) C(i, j) shapes(x, j).

    The coefficients are the matrix C, flattened, in Mm. All zeros give the starting model.

    Attributes
    ----------
    grid : Grid
        The 2-D grid, or the section of a 3-D one.
    f : ndarray
        The starting model's horizontal profile (x), which has no units.
    g_start_Mm : ndarray
        The starting model's profile in depth (z), in Mm.
    profiles, shapes : ndarray
        The basis functions (z, profile) and (x, shape), which have no units.
    size : int
        The number of coefficients.

    Examples
    --------
    >>> from sparc2d.model.grid import make_grid
    >>> from sparc2d.model.splines import free_splines
    >>> from sparc2d.model.sun import built_in_sun
    >>> grid = make_grid(built_in_sun(), nx=64, nz=100, width_Mm=100, depth_Mm=20)
    >>> profiles, shapes = free_splines(grid, 12, spacing_s=80, half_width_Mm=30, spacing_Mm=5)
    >>> mapping = TensorSplines(grid, profiles, shapes)
    >>> mapping.stream_Mm(np.ones(mapping.size)).shape
    (100, 64)
    """

    @property
    def grid(self) -> Grid: ...

    @property
    def f(self) -> Array:
        """Return the horizontal profile f(x) of the starting model."""

    @property
    def g_start_Mm(self) -> Array: ...

    @property
    def profiles(self) -> Array:
        """Return the basis functions in depth, as (z, profile)."""

    @property
    def shapes(self) -> Array:
        """Return the horizontal basis functions, as (x, shape)."""

    @property
    def size(self) -> int: ...

    @property
    def bottom_Mm(self) -> float:
        """Return the height below which psi is zero."""

    @property
    def squared_speed(self) -> Array:
        """Return M such that step . M . step is the squared peak speed, summed over rows.

        The speed is that which the step adds, in m/s.
        """

    def stream_Mm(self, coefficients: Array) -> Array:
        """Return the stream function psi of these coefficients, as (z, x)."""

    def flow(self, coefficients: Array) -> Flow:
        """Return the flow of these coefficients on the mapping's grid."""

    def gradient(self, kernel: Array) -> Array:
        """Return d(chi)/d(coefficient) from the kernel K_psi, by the transpose of `stream_Mm`."""

    def fastest_m_s(self, step: Array) -> float:
        """Return the largest |vx| or |vz| that a step in the coefficients adds."""

    def main_shape(self, coefficients: Array) -> Array:
        """Return the f(x) with which f(x) g(z) describes this model best."""

    def profile_Mm(self, coefficients: Array, f: Array | None = None) -> Array:
        """Return g(z), the part of psi that goes as f(x). By default f is the main shape."""


@dataclass(frozen=True)
class TensorSplines:
    """TensorSplines is the `Mapping` of a free shape, with splines in z times splines in x.

    No horizontal profile is assumed, and the starting model is a Sun at rest.
    """

    grid: Grid
    profiles: Array
    shapes: Array

    @property
    def f(self) -> Array:
        return np.zeros(self.grid.nx)

    @property
    def g_start_Mm(self) -> Array:
        return np.zeros(self.grid.nz)

    @property
    def size(self) -> int:
        return self.profiles.shape[1] * self.shapes.shape[1]

    @property
    def bottom_Mm(self) -> float:
        return deepest_z_Mm(self)

    @cached_property
    def squared_speed(self) -> Array:
        of_vx, of_vz = [np.kron(in_z.T @ in_z, in_x.T @ in_x) for in_z, in_x in speed_factors(self)]
        # The integral over x, divided by a cell's width, stands for the square of the peak.
        return (of_vx + of_vz) * self.grid.width_Mm / self.grid.nx / _TYPICAL_WIDTH_MM

    def stream_Mm(self, coefficients: Array) -> Array:
        return self.profiles @ self._matrix(coefficients) @ self.shapes.T

    def flow(self, coefficients: Array) -> Flow:
        return Flow.from_stream(self.grid, self.stream_Mm(coefficients))

    def gradient(self, kernel: Array) -> Array:
        by_psi = kernel * self.grid.cell_area_Mm2[:, None]
        return (self.profiles.T @ by_psi @ self.shapes).ravel()

    def fastest_m_s(self, step: Array) -> float:
        matrix = self._matrix(step)
        peaks_m_s = []
        for in_z, in_x in speed_factors(self):
            component_m_s = in_z @ matrix @ in_x.T
            peaks_m_s.append(float(abs(component_m_s).max()))
        return max(peaks_m_s)

    def main_shape(self, coefficients: Array) -> Array:
        """Return the dominant f(x), scaled to peak at 1 and signed so that an outflow has g > 0."""
        psi_Mm = self.stream_Mm(coefficients) * np.sqrt(self.grid.dz_Mm)[:, None]
        if not psi_Mm.any():
            return self.shapes.sum(axis=1)
        f = np.linalg.svd(psi_Mm, full_matrices=False).Vh[0]
        rising = divergence(self.grid, f)  # for a round cell, this is greatest on the axis
        f = f * np.sign(rising[abs(rising).argmax()])
        return f / abs(f).max()

    def profile_Mm(self, coefficients: Array, f: Array | None = None) -> Array:
        f = self.main_shape(coefficients) if f is None else f
        return self.stream_Mm(coefficients) @ f / (f @ f)

    def _matrix(self, coefficients: Array) -> Array:
        """Return the coefficients as the matrix C, which is (profile, shape)."""
        return coefficients.reshape(self.profiles.shape[1], -1)


@dataclass(frozen=True)
class Pointwise:
    """Pointwise is the `Mapping` that frees psi at each subsurface point that `start` reaches."""

    start: Mapping

    @property
    def grid(self) -> Grid:
        return self.start.grid

    @property
    def f(self) -> Array:
        return self.start.f

    @property
    def g_start_Mm(self) -> Array:
        return self.start.g_start_Mm

    @cached_property
    def profiles(self) -> Array:
        free = self.start.profiles.any(axis=1) & (self.grid.z_Mm < 0)
        return np.eye(self.grid.nz)[:, free]

    @property
    def shapes(self) -> Array:
        return np.eye(self.grid.nx)

    @property
    def size(self) -> int:
        return self.profiles.shape[1] * self.grid.nx

    @property
    def bottom_Mm(self) -> float:
        return self.start.bottom_Mm

    @property
    def squared_speed(self) -> Array:
        raise ValueError("a pointwise mapping has too many coefficients for a Hessian")

    def stream_Mm(self, coefficients: Array) -> Array:
        change = self.profiles @ coefficients.reshape(-1, self.grid.nx)
        return np.outer(self.g_start_Mm, self.f) + change

    def flow(self, coefficients: Array) -> Flow:
        return Flow.from_stream(self.grid, self.stream_Mm(coefficients))

    def gradient(self, kernel: Array) -> Array:
        return (self.profiles.T @ (kernel * self.grid.cell_area_Mm2[:, None])).ravel()

    def fastest_m_s(self, step: Array) -> float:
        added = Flow.from_stream(self.grid, self.profiles @ step.reshape(-1, self.grid.nx))
        return float(np.abs(added.components).max())

    def main_shape(self, coefficients: Array) -> Array:
        return self.f

    def profile_Mm(self, coefficients: Array, f: Array | None = None) -> Array:
        f = self.f if f is None else f
        return self.stream_Mm(coefficients) @ f / (f @ f)


def deepest_z_Mm(mapping: Mapping) -> float:
    """Return the height of the deepest row that the starting model or any profile reaches."""
    is_reached = mapping.profiles.any(axis=1) | (mapping.g_start_Mm != 0)
    return float(mapping.grid.z_Mm[is_reached.argmax()])


def speed_factors(mapping: Mapping) -> list[tuple[Array, Array]]:
    """Return the factors (in_z, in_x) of vx and then of vz. Each in m/s is in_z . C . in_x."""
    grid = mapping.grid
    profiles = mapping.profiles
    shapes = mapping.shapes
    vx_factors = (horizontal_speed(grid, profiles), shapes)
    vz_factors = (1e6 * grid.c_Mm_s[:, None] * profiles, divergence(grid, shapes.T).T)
    return [vx_factors, vz_factors]
