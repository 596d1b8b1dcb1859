"""B-spline bases for the depth profile g(z)."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.grid import Grid

DEGREE = 2
_FELT_UP_TO_MM = 0.2  # waves hardly feel flows above this, so a fit there would invent them
DEFAULT_FIT_ERROR = 0.004  # rms over peak: what the paper's smoothing factor gives for SG2


@dataclass(frozen=True)
class FittedSpline:
    """The paper's set-up: quadratic splines in z, fitted to a known profile."""

    knots_Mm: Array  # without repeats at the ends
    coefficients_Mm: Array

    @classmethod
    def fit(cls, z_Mm: Array, g_Mm: Array, knots_Mm: Array) -> "FittedSpline":
        design = _design(z_Mm, np.asarray(knots_Mm), DEGREE)
        coefficients, _, rank, _ = np.linalg.lstsq(design, g_Mm)
        if rank < design.shape[1]:
            raise InputError(
                "the knots lie closer than the grid's rows; drop some or raise grid.nz"
            )
        return cls(np.asarray(knots_Mm), coefficients)

    def splines(self, z_Mm: Array) -> Array:
        """The splines' values as (z, spline), the deepest spline first."""
        return _design(z_Mm, self.knots_Mm, DEGREE)

    def __call__(self, z_Mm: Array) -> Array:
        return self.splines(z_Mm) @ self.coefficients_Mm

    @property
    def peaks_Mm(self) -> Array:
        z_Mm = np.linspace(self.knots_Mm[0], self.knots_Mm[-1], 4000)
        return z_Mm[self.splines(z_Mm).argmax(axis=0)]

    @property
    def free(self) -> int:
        """The number of splines that may change: those below the largest at the surface."""
        return int(self.splines(np.zeros(1))[0].argmax())

    @property
    def taper(self) -> Array:
        """A factor on each free spline, which shrinks those within 2 Mm of the lower cut-off.

        At most the two deepest are shrunk. The scaled splines span the same functions as before.
        """
        half = abs(self.peaks_Mm - (self.knots_Mm[0] + 2)).argmin()
        return 1 / (1 + np.exp(-(np.arange(self.free) - min(half, 1)) / 0.2))


def fitpack_knots(z_Mm: Array, g_Mm: Array, cutoff_Mm: float, smoothing_Mm2: float | None) -> Array:
    """The knots of Dierckx's smoothing spline through the profile above the cut-off."""
    from scipy.interpolate import splrep

    z, g = z_Mm[z_Mm >= cutoff_Mm], g_Mm[z_Mm >= cutoff_Mm]
    if not g.any():
        return np.array([z[0], z[0] / 2, 0.0, z[-1]])
    if smoothing_Mm2 is None:
        smoothing_Mm2 = len(z) * (DEFAULT_FIT_ERROR * abs(g).max()) ** 2
    knots = np.unique(splrep(z, g, k=DEGREE, s=smoothing_Mm2)[0])
    # A smooth profile needs no knot near the surface, but clamping the surface flow does.
    return knots if abs(knots[1:-1]).min(initial=np.inf) < 0.5 else np.union1d(knots, [0.0])


def acoustic_splines(grid: Grid, depth_Mm: float, spacing_s: float) -> tuple[Array, Array]:
    """Cubic splines for c g on knots evenly spaced in acoustic depth: (z, spline), and knots.

    They need nothing but the background. All vanish at and above the surface, but for the
    last, which is 1 at the surface; all go smoothly to zero at the bottom.
    """
    bottom, top = grid.row_at(-depth_Mm), grid.row_at(0.0)
    intervals = max(round((top - bottom) * grid.dtau_s / spacing_s), 2)
    if top - bottom < 1.25 * intervals:
        raise InputError(
            f"basis.spacing_s is {spacing_s:g}, too fine for rows {grid.dtau_s:.1f} s apart"
        )
    knots, rows = np.linspace(bottom, top, intervals + 1), np.arange(grid.nz)
    splines = _design(rows, knots, 3)[:, 2:] * (grid.z_Mm < 0)[:, None]
    surface_c = np.interp(0, grid.z_Mm, grid.c_Mm_s)
    return splines * (surface_c / grid.c_Mm_s)[:, None], np.interp(knots, rows, grid.z_Mm)


def free_splines(
    grid: Grid, depth_Mm: float, spacing_s: float, half_width_Mm: float, spacing_Mm: float
) -> tuple[Array, Array]:
    """Cubic splines for c psi of any shape: (z, spline) and (x, spline).

    They go smoothly to zero at the bottom and at the sides. In z they are even in acoustic
    depth, and reach as far into the atmosphere as waves feel a flow. About the axis of a
    3-D cell, they are odd in x.
    """
    bottom, top = grid.row_at(-depth_Mm), grid.row_at(min(_FELT_UP_TO_MM, grid.z_Mm[-1]))
    in_z = max(round((top - bottom) * grid.dtau_s / spacing_s), 2)
    in_x, dx_Mm = max(round(2 * half_width_Mm / spacing_Mm), 4), grid.width_Mm / grid.nx
    if grid.volume:  # a knot lies on the axis
        in_x = 2 * max(round(half_width_Mm / spacing_Mm), 2)
    if top - bottom < 1.25 * in_z:
        raise InputError(
            f"basis.spacing_s is {spacing_s:g}, too fine for rows {grid.dtau_s:.1f} s apart"
        )
    if 2 * half_width_Mm < 1.5 * in_x * dx_Mm:
        raise InputError(
            f"basis.spacing_Mm is {spacing_Mm:g}, too fine for columns {dx_Mm:.2f} Mm apart"
        )
    if half_width_Mm > (grid.volume or grid).width_Mm / 2:
        raise InputError(
            f"basis.half_width_Mm is {half_width_Mm:g}, more than half of grid.width_Mm"
        )
    profiles = _design(np.arange(grid.nz), np.linspace(bottom, top, in_z + 1), 3)[:, 2:]
    shapes = _design(grid.x_Mm, np.linspace(-half_width_Mm, half_width_Mm, in_x + 1), 3)[:, 2:-2]
    if grid.volume:
        shapes = (shapes - shapes[:, ::-1])[:, in_x // 2 :]
    return profiles * (np.interp(0, grid.z_Mm, grid.c_Mm_s) / grid.c_Mm_s)[:, None], shapes


def _design(x: Array, knots: Array, degree: int) -> Array:
    """The B-splines' values as (x, spline): zero below the first knot, constant above the last."""
    from scipy.interpolate import BSpline  # slow to import, and simulation jobs do without

    padded = np.pad(knots, degree, mode="edge")
    design = BSpline.design_matrix(np.clip(x, knots[0], knots[-1]), padded, degree).toarray()
    return design * (x >= knots[0])[:, None]
