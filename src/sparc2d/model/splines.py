"""This module builds the B-splines in which an inversion expands the stream function.

The stream function is psi = f(x) g(z) in Mm, and c is the sound speed. The product c g is
proportional to the vertical velocity.
"""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.grid import Grid

DEGREE = 2  # of the paper's splines; those on acoustic knots are cubic
_FELT_UP_TO_MM = 0.2  # waves hardly feel flows above this, so a fit there would invent them
DEFAULT_FIT_ERROR = 0.004  # rms error over peak g, as the paper's smoothing gives for its SG2


@dataclass(frozen=True)
class FittedSpline:
    """A FittedSpline is the paper's quadratic spline in z, fitted to a known profile g(z)."""

    knots_Mm: Array  # without repeats at the ends
    coefficients_Mm: Array

    @classmethod
    def fit(cls, z_Mm: Array, g_Mm: Array, knots_Mm: Array) -> "FittedSpline":
        """Return the spline on these knots that fits the profile best, by least squares."""
        design = _design(z_Mm, np.asarray(knots_Mm), DEGREE)
        coefficients, _, rank, _ = np.linalg.lstsq(design, g_Mm)
        if rank < design.shape[1]:
            raise InputError(
                "the knots lie closer than the grid's rows; drop some or raise grid.nz",
                code="bad_basis",
                key="knots_Mm",
            )
        return cls(np.asarray(knots_Mm), coefficients)

    def splines(self, z_Mm: Array) -> Array:
        """Return the splines' values as (z, spline), the deepest spline first."""
        return _design(z_Mm, self.knots_Mm, DEGREE)

    def __call__(self, z_Mm: Array) -> Array:
        return self.splines(z_Mm) @ self.coefficients_Mm

    @property
    def peaks_Mm(self) -> Array:
        """Return the height at which each spline peaks."""
        z_Mm = np.linspace(self.knots_Mm[0], self.knots_Mm[-1], 4000)
        return z_Mm[self.splines(z_Mm).argmax(axis=0)]

    @property
    def free(self) -> int:
        """Return how many splines may change: those below the largest at the surface."""
        return int(self.splines(np.zeros(1))[0].argmax())

    @property
    def taper(self) -> Array:
        """Return a factor on each free spline, which shrinks those within 2 Mm of the cut-off.

        At most the two deepest are shrunk. The scaled splines span the same functions as before.
        """
        taper_end_Mm = self.knots_Mm[0] + 2
        nearest_spline = abs(self.peaks_Mm - taper_end_Mm).argmin()
        from_halved_spline = np.arange(self.free) - min(nearest_spline, 1)
        return 1 / (1 + np.exp(-from_halved_spline / 0.2))


def fitpack_knots(z_Mm: Array, g_Mm: Array, cutoff_Mm: float, smoothing_Mm2: float | None) -> Array:
    """Return the knots of Dierckx's smoothing spline through the profile above the cut-off."""
    from scipy.interpolate import splrep

    above_cutoff = z_Mm >= cutoff_Mm
    z = z_Mm[above_cutoff]
    g = g_Mm[above_cutoff]
    if not g.any():
        return np.array([z[0], z[0] / 2, 0.0, z[-1]])
    if smoothing_Mm2 is None:
        smoothing_Mm2 = len(z) * (DEFAULT_FIT_ERROR * abs(g).max()) ** 2
    knots = np.unique(splrep(z, g, k=DEGREE, s=smoothing_Mm2)[0])
    # A smooth profile needs no knot near the surface, but clamping the surface flow does.
    nearest_to_surface_Mm = abs(knots[1:-1]).min(initial=np.inf)
    if nearest_to_surface_Mm < 0.5:
        return knots
    return np.union1d(knots, [0.0])


def acoustic_splines(grid: Grid, depth_Mm: float, spacing_s: float) -> tuple[Array, Array]:
    """Return cubic splines for c g, on knots that are evenly spaced in acoustic depth.

    They need nothing but the background. All go smoothly to zero at the bottom. All are zero at
    and above the surface, and all but the last tend to zero there. The last tends to 1.

    Parameters
    ----------
    grid : Grid
        The grid on whose rows the splines are evaluated.
    depth_Mm : float
        The depth of the deepest knot, in Mm.
    spacing_s : float
        Sound's travel time between knots, in s. It is adjusted to give whole intervals.

    Returns
    -------
    splines : ndarray
        The basis functions for g, as (z, spline). They are B-splines times c(0) / c(z).
    knots_Mm : ndarray
        The heights of the knots, in Mm.

    Examples
    --------
    >>> from sparc2d.model.grid import make_grid
    >>> from sparc2d.model.sun import built_in_sun
    >>> grid = make_grid(built_in_sun(), nx=64, nz=100, width_Mm=100, depth_Mm=20)
    >>> splines, knots_Mm = acoustic_splines(grid, depth_Mm=12, spacing_s=80)
    >>> print(f"{knots_Mm[0]:.1f} Mm")
    -12.0 Mm
    """
    knot_rows = _acoustic_knot_rows(grid, depth_Mm, 0.0, spacing_s)
    rows = np.arange(grid.nz)
    # Without the first two splines, the value and the slope vanish at the bottom.
    splines = _design(rows, knot_rows, degree=3)[:, 2:]
    splines[grid.z_Mm >= 0] = 0
    return _over_sound_speed(grid, splines), np.interp(knot_rows, rows, grid.z_Mm)


def free_splines(
    grid: Grid, depth_Mm: float, spacing_s: float, half_width_Mm: float, spacing_Mm: float
) -> tuple[Array, Array]:
    """Return cubic splines for c psi of any shape, as (z, spline) and (x, spline).

    They go smoothly to zero at the bottom and at the sides. In z they are even in acoustic
    depth, and reach as far into the atmosphere as waves feel a flow. About the axis of a
    3-D cell, they are odd in x.
    """
    top_Mm = min(_FELT_UP_TO_MM, grid.z_Mm[-1])
    knot_rows = _acoustic_knot_rows(grid, depth_Mm, top_Mm, spacing_s)
    profiles = _design(np.arange(grid.nz), knot_rows, degree=3)[:, 2:]
    return _over_sound_speed(grid, profiles), _splines_in_x(grid, half_width_Mm, spacing_Mm)


def _acoustic_knot_rows(grid: Grid, depth_Mm: float, top_Mm: float, spacing_s: float) -> Array:
    """Return the fractional rows of knots about `spacing_s` apart, from a depth up to a height."""
    bottom_row = grid.row_at(-depth_Mm)
    top_row = grid.row_at(top_Mm)
    rows_spanned = top_row - bottom_row
    intervals = max(round(rows_spanned * grid.dtau_s / spacing_s), 2)
    if rows_spanned < 1.25 * intervals:
        message = f"basis.spacing_s is {spacing_s:g}, too fine for rows {grid.dtau_s:.1f} s apart"
        raise InputError(message, code="bad_basis", key="basis.spacing_s")
    return np.linspace(bottom_row, top_row, intervals + 1)


def _over_sound_speed(grid: Grid, splines: Array) -> Array:
    """Return splines (z, spline) times c(0) / c(z), which turns those for c g into those for g."""
    surface_c_Mm_s = np.interp(0, grid.z_Mm, grid.c_Mm_s)
    return splines * (surface_c_Mm_s / grid.c_Mm_s)[:, None]


def _splines_in_x(grid: Grid, half_width_Mm: float, spacing_Mm: float) -> Array:
    """Return the horizontal splines of `free_splines`, as (x, spline)."""
    if grid.volume:  # a knot lies on the axis
        intervals = 2 * max(round(half_width_Mm / spacing_Mm), 2)
    else:
        intervals = max(round(2 * half_width_Mm / spacing_Mm), 4)
    dx_Mm = grid.width_Mm / grid.nx
    if 2 * half_width_Mm < 1.5 * intervals * dx_Mm:
        message = f"basis.spacing_Mm is {spacing_Mm:g}, too fine for columns {dx_Mm:.2f} Mm apart"
        raise InputError(message, code="bad_basis", key="basis.spacing_Mm")
    if half_width_Mm > (grid.volume or grid).width_Mm / 2:
        message = f"basis.half_width_Mm is {half_width_Mm:g}, more than half of grid.width_Mm"
        raise InputError(message, code="bad_basis", key="basis.half_width_Mm")
    knots_Mm = np.linspace(-half_width_Mm, half_width_Mm, intervals + 1)
    shapes = _design(grid.x_Mm, knots_Mm, degree=3)[:, 2:-2]
    if not grid.volume:
        return shapes
    odd_shapes = shapes - shapes[:, ::-1]
    return odd_shapes[:, intervals // 2 :]


def _design(x: Array, knots: Array, degree: int) -> Array:
    """Return B-splines as (x, spline). They are zero below the knots, and constant above them."""
    from scipy.interpolate import BSpline  # slow to import, and simulation jobs do without

    padded = np.pad(knots, degree, mode="edge")
    within_knots = np.clip(x, knots[0], knots[-1])
    design = BSpline.design_matrix(within_knots, padded, degree).toarray()
    design[x < knots[0]] = 0
    return design
