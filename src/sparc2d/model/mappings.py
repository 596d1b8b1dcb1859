"""From an inversion's coefficients to a flow, and back from a kernel to their gradient.

The stream function is a sum of products, psi = f(x) g_start(z) + profiles(z) . C . shapes(x).
The mappings differ in their shapes. `basis.Basis` has the single, known one, f(x).
In 3-D, a mapping's grid is the section through the cell's axis; see `section`.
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
    """The coefficients are C, flattened. All zeros give the starting model."""

    @property
    def grid(self) -> Grid: ...

    @property
    def f(self) -> Array:
        """The horizontal profile f(x) of the starting model."""

    @property
    def g_start_Mm(self) -> Array: ...

    @property
    def profiles(self) -> Array:
        """The basis functions in depth, as (z, profile)."""

    @property
    def shapes(self) -> Array:
        """The horizontal basis functions, as (x, shape)."""

    @property
    def size(self) -> int: ...

    @property
    def bottom_Mm(self) -> float:
        """The height below which psi is zero."""

    @property
    def squared_speed(self) -> Array:
        """The matrix M such that step . M . step is the squared peak speed summed over rows.

        The speed is that which the step adds, in m/s.
        """

    def stream_Mm(self, coefficients: Array) -> Array: ...

    def flow(self, coefficients: Array) -> Flow: ...

    def gradient(self, kernel: Array) -> Array:
        """d(chi)/d(coefficient) from K_psi: the transpose of `stream_Mm`."""

    def fastest_m_s(self, step: Array) -> float:
        """The largest vx or vz that a step adds."""

    def main_shape(self, coefficients: Array) -> Array:
        """The f(x) with which f(x) g(z) describes this model best."""

    def profile_Mm(self, coefficients: Array, f: Array | None = None) -> Array:
        """g(z): the part of psi that goes as f(x), by default the main shape."""


@dataclass(frozen=True)
class TensorSplines:
    """The `Mapping` for any shape: B-splines in z times B-splines in x, starting from no flow."""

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
        return float(self.grid.z_Mm[(self.profiles.any(axis=1) | (self.g_start_Mm != 0)).argmax()])

    @cached_property
    def squared_speed(self) -> Array:
        parts = [np.kron(in_z.T @ in_z, in_x.T @ in_x) for in_z, in_x in speed_factors(self)]
        return (parts[0] + parts[1]) * self.grid.width_Mm / self.grid.nx / _TYPICAL_WIDTH_MM

    def stream_Mm(self, coefficients: Array) -> Array:
        return self.profiles @ self._matrix(coefficients) @ self.shapes.T

    def flow(self, coefficients: Array) -> Flow:
        return Flow.from_stream(self.grid, self.stream_Mm(coefficients))

    def gradient(self, kernel: Array) -> Array:
        return (self.profiles.T @ (kernel * self.grid.cell_area_Mm2[:, None]) @ self.shapes).ravel()

    def fastest_m_s(self, step: Array) -> float:
        matrix = self._matrix(step)
        return max(float(abs(in_z @ matrix @ in_x.T).max()) for in_z, in_x in speed_factors(self))

    def main_shape(self, coefficients: Array) -> Array:
        """The dominant f(x), scaled to peak at 1 and signed so that an outflow has positive g."""
        psi_Mm = self.stream_Mm(coefficients) * np.sqrt(self.grid.dz_Mm)[:, None]
        if not psi_Mm.any():
            return self.shapes.sum(axis=1)
        f = np.linalg.svd(psi_Mm, full_matrices=False)[2][0]
        rising = divergence(self.grid, f)  # for a round cell, this is greatest on the axis
        f = f * np.sign(rising[abs(rising).argmax()])
        return f / abs(f).max()

    def profile_Mm(self, coefficients: Array, f: Array | None = None) -> Array:
        f = self.main_shape(coefficients) if f is None else f
        return self.stream_Mm(coefficients) @ f / (f @ f)

    def _matrix(self, coefficients: Array) -> Array:
        return coefficients.reshape(self.profiles.shape[1], -1)


@dataclass(frozen=True)
class Pointwise:
    """The `Mapping` that frees psi at each subsurface point that `start`'s profiles reach."""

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


def speed_factors(mapping: Mapping) -> list[tuple[Array, Array]]:
    """The factors (in_z, in_x) of vx and then of vz: the speed in m/s is in_z . C . in_x."""
    grid, profiles, shapes = mapping.grid, mapping.profiles, mapping.shapes
    return [
        (horizontal_speed(grid, profiles), shapes),
        (1e6 * grid.c_Mm_s[:, None] * profiles, divergence(grid, shapes.T).T),
    ]
