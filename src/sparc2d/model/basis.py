"""The separable basis of an inversion, with a known horizontal profile and a free one in depth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Pointwise
from sparc2d.model.splines import FittedSpline


@dataclass(frozen=True)
class Basis:
    """The separable `Mapping`: psi = f(x) (g_start(z) + profiles(z) . coefficients).

    If `pointwise` is set, the methods hand over to `mappings.Pointwise`, which frees psi at each
    grid point.
    """

    grid: Grid
    f: Array  # (x)
    g_start_Mm: Array  # (z)
    profiles: Array  # (z, coefficient)
    pointwise: bool = False

    @classmethod
    def fitted(cls, grid: Grid, f: Array, spline: FittedSpline) -> "Basis":
        """The paper's basis: splines on the truth's knots, with those at the surface held fixed."""
        splines, free = spline.splines(grid.z_Mm), spline.free
        start = splines[:, free:] @ spline.coefficients_Mm[free:]
        return cls(grid, f, start, splines[:, :free] * spline.taper)

    @classmethod
    def below_surface(cls, grid: Grid, f: Array, surface_g_Mm: Array, splines: Array) -> "Basis":
        """A basis that knows the flow only at z >= 0, where `surface_g_Mm` is read.

        The last spline is fixed. It continues the surface value downwards in the starting model.
        """
        above = grid.z_Mm >= 0
        c_g = (grid.c_Mm_s * surface_g_Mm)[above]
        z0, z1 = grid.z_Mm[above][:2]
        at_surface = (c_g[0] * z1 - c_g[1] * z0) / (z1 - z0) / np.interp(0, grid.z_Mm, grid.c_Mm_s)
        start = np.where(above, surface_g_Mm, at_surface * splines[:, -1])
        return cls(grid, f, start, splines[:, :-1])

    def at_every_point(self) -> "Basis":
        """A basis with the same starting model, and psi free at each point the profiles reach."""
        return Basis(self.grid, self.f, self.g_start_Mm, Pointwise(self).profiles, True)

    @property
    def shapes(self) -> Array:
        return self.f[:, None]

    @property
    def size(self) -> int:
        return self.profiles.shape[1] * (self.grid.nx if self.pointwise else 1)

    @property
    def bottom_Mm(self) -> float:
        return float(self.grid.z_Mm[(self.profiles.any(axis=1) | (self.g_start_Mm != 0)).argmax()])

    @property
    def squared_speed(self) -> Array:
        return self._peak_speeds_m_s.T @ self._peak_speeds_m_s

    def stream_Mm(self, coefficients: Array) -> Array:
        if self.pointwise:
            return Pointwise(self).stream_Mm(coefficients)
        return np.outer(self.profile_Mm(coefficients), self.f)

    def flow(self, coefficients: Array) -> Flow:
        if self.pointwise:
            return Pointwise(self).flow(coefficients)
        return Flow.separable(self.grid, self.f, self.profile_Mm(coefficients))

    def gradient(self, kernel: Array) -> Array:
        if self.pointwise:
            return Pointwise(self).gradient(kernel)
        return self.profiles.T @ (kernel * self.grid.cell_area_Mm2[:, None]) @ self.f

    def fastest_m_s(self, step: Array) -> float:
        return float(abs(self._peak_speeds_m_s @ step).max())

    def main_shape(self, coefficients: Array) -> Array:
        return self.f

    def profile_Mm(self, coefficients: Array, f: Array | None = None) -> Array:
        if self.pointwise:
            return Pointwise(self).profile_Mm(coefficients, f)
        g_Mm = self.g_start_Mm + self.profiles @ coefficients
        return g_Mm if f is None else g_Mm * ((self.f @ f) / (f @ f))

    @cached_property
    def _peak_speeds_m_s(self) -> Array:
        """The peak speeds per unit coefficient: (vx on each row and then vz, coefficient)."""
        return np.concatenate(peak_speeds_m_s(self.grid, self.f, self.profiles))
