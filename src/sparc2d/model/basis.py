"""What an inversion may change of the stream function, and what it takes as known."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid

if TYPE_CHECKING:  # it imports scipy, which a simulation job does not need
    from sparc2d.model.splines import FittedSpline


@dataclass(frozen=True)
class Basis:
    """psi = f(x) (g_start(z) + profiles(z) . coefficients), so the start is all zeros.

    If `pointwise`, each profile has a coefficient at every x instead, without f.
    """

    grid: Grid
    f: Array  # (x)
    g_start_Mm: Array  # (z)
    profiles: Array  # (z, coefficient)
    pointwise: bool = False

    @classmethod
    def fitted(cls, grid: Grid, f: Array, spline: "FittedSpline") -> "Basis":
        """The paper's: the truth's knots, with its surface coefficients clamped."""
        splines, free = spline.splines(grid.z_Mm), spline.free
        start = splines[:, free:] @ spline.coefficients_Mm[free:]
        return cls(grid, f, start, splines[:, :free] * spline.taper)

    @classmethod
    def below_surface(cls, grid: Grid, f: Array, surface_g_Mm: Array, splines: Array) -> "Basis":
        """`surface_g_Mm` is read only at z >= 0; the last spline carries it downwards."""
        above = grid.z_Mm >= 0
        c_g = (grid.c_Mm_s * surface_g_Mm)[above]
        z0, z1 = grid.z_Mm[above][:2]
        at_surface = (c_g[0] * z1 - c_g[1] * z0) / (z1 - z0) / np.interp(0, grid.z_Mm, grid.c_Mm_s)
        start = np.where(above, surface_g_Mm, at_surface * splines[:, -1])
        return cls(grid, f, start, splines[:, :-1])

    def at_every_point(self) -> "Basis":
        """The same start, with psi free at each grid point that these profiles reach."""
        free = self.profiles.any(axis=1) & (self.grid.z_Mm < 0)
        return Basis(self.grid, self.f, self.g_start_Mm, np.eye(self.grid.nz)[:, free], True)

    @property
    def size(self) -> int:
        return self.profiles.shape[1] * (self.grid.nx if self.pointwise else 1)

    @property
    def bottom_Mm(self) -> float:
        return float(self.grid.z_Mm[(self.profiles.any(axis=1) | (self.g_start_Mm != 0)).argmax()])

    def stream_Mm(self, coefficients: Array) -> Array:
        if not self.pointwise:
            return np.outer(self.profile_Mm(coefficients), self.f)
        change = self.profiles @ coefficients.reshape(-1, self.grid.nx)
        return np.outer(self.g_start_Mm, self.f) + change

    def profile_Mm(self, coefficients: Array) -> Array:
        """g(z); for a pointwise psi, the part of it that goes as f(x)."""
        if self.pointwise:
            return self.stream_Mm(coefficients) @ self.f / (self.f @ self.f)
        return self.g_start_Mm + self.profiles @ coefficients

    def flow(self, coefficients: Array) -> Flow:
        if self.pointwise:
            return Flow.from_stream(self.grid, self.stream_Mm(coefficients))
        return Flow.separable(self.grid, self.f, self.profile_Mm(coefficients))

    def gradient(self, kernel: Array) -> Array:
        """d(chi)/d(coefficient) from K_psi."""
        by_profile = self.profiles.T @ (kernel * self.grid.cell_area_Mm2[:, None])
        return by_profile.ravel() if self.pointwise else by_profile @ self.f
