"""This module defines the separable basis, whose horizontal profile is known.

The stream function psi, in Mm, is then f(x) g(z), and only g is sought. `flow` says how psi gives
the velocity.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Pointwise, deepest_z_Mm
from sparc2d.model.splines import FittedSpline


@dataclass(frozen=True)
class Basis:
    """A Basis is the separable `Mapping`: psi = f(x) (g_start(z) + profiles(z) . coefficients).

    `Mapping` describes the methods.

    Parameters
    ----------
    grid : Grid
        The 2-D grid, or the section of a 3-D one.
    f : ndarray
        The horizontal profile (x), which has no units.
    g_start_Mm : ndarray
        The starting model's profile in depth (z), in Mm.
    profiles : ndarray
        The basis functions in depth (z, coefficient). They have no units, so the coefficients
        are in Mm.
    pointwise : bool
        If true, the methods hand over to `mappings.Pointwise`, which frees psi at each grid point.

    Examples
    --------
    >>> from sparc2d.model.grid import make_grid
    >>> from sparc2d.model.splines import acoustic_splines
    >>> from sparc2d.model.sun import built_in_sun
    >>> from sparc2d.model.supergranule import PAPER_MODELS
    >>> grid = make_grid(built_in_sun(), nx=64, nz=100, width_Mm=100, depth_Mm=20)
    >>> model = PAPER_MODELS["SG2"]
    >>> splines, _ = acoustic_splines(grid, depth_Mm=12, spacing_s=80)
    >>> f = model.cell.profile(grid.x_Mm)
    >>> basis = Basis.below_surface(grid, f, model.profile_Mm(grid), splines)
    >>> starting_flow = basis.flow(np.zeros(basis.size))
    >>> starting_flow.vx_m_s.shape
    (100, 64)
    """

    grid: Grid
    f: Array  # (x)
    g_start_Mm: Array  # (z)
    profiles: Array  # (z, coefficient)
    pointwise: bool = False

    @classmethod
    def fitted(cls, grid: Grid, f: Array, spline: FittedSpline) -> "Basis":
        """Return the paper's basis: splines on the truth's knots, with the surface ones fixed."""
        splines = spline.splines(grid.z_Mm)
        free = spline.free
        g_start_Mm = splines[:, free:] @ spline.coefficients_Mm[free:]
        return cls(grid, f, g_start_Mm, profiles=splines[:, :free] * spline.taper)

    @classmethod
    def below_surface(cls, grid: Grid, f: Array, surface_g_Mm: Array, splines: Array) -> "Basis":
        """Return a basis that knows the flow only at z >= 0, where `surface_g_Mm` is read.

        The last spline is fixed. It continues the surface value downwards in the starting model.
        """
        above = grid.z_Mm >= 0
        # Extrapolate c g in a straight line, from the first two rows above the surface down to it.
        c_g = (grid.c_Mm_s * surface_g_Mm)[above]
        z0, z1 = grid.z_Mm[above][:2]
        c_g_at_surface = (c_g[0] * z1 - c_g[1] * z0) / (z1 - z0)
        g_at_surface_Mm = c_g_at_surface / np.interp(0, grid.z_Mm, grid.c_Mm_s)
        g_start_Mm = np.where(above, surface_g_Mm, g_at_surface_Mm * splines[:, -1])
        return cls(grid, f, g_start_Mm, profiles=splines[:, :-1])

    def at_every_point(self) -> "Basis":
        """Return a basis with the same start, and psi free at each point the profiles reach."""
        return Basis(self.grid, self.f, self.g_start_Mm, Pointwise(self).profiles, pointwise=True)

    @property
    def shapes(self) -> Array:
        return self.f[:, None]

    @property
    def size(self) -> int:
        return self.profiles.shape[1] * (self.grid.nx if self.pointwise else 1)

    @property
    def bottom_Mm(self) -> float:
        return deepest_z_Mm(self)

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
        if f is None:
            return g_Mm
        overlap = (self.f @ f) / (f @ f)
        return g_Mm * overlap

    @cached_property
    def _peak_speeds_m_s(self) -> Array:
        """Return the peak speeds per unit coefficient, as (vx by row and then vz, coefficient)."""
        return np.concatenate(peak_speeds_m_s(self.grid, self.f, self.profiles))
