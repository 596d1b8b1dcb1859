"""This module builds the mesh, which is periodic in x and y and uniform in acoustic depth."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import Background

PAPER_DEPTH_MM = 136.9
_STAGGERED = (75 / 64, -25 / 384, 3 / 640)  # sixth-order d/d(row) from half-way values
# This filter removes any sawtooth from the wave equation's coefficients, which would scatter real
# waves into the grid's spurious ones.
_HALF_BAND = np.array([3, 0, -25, 0, 150, 256, 150, 0, -25, 0, 3]) / 512
_SUBDIVISIONS = 16  # of each interval of the background's table, for integrals over height


@dataclass(frozen=True)
class Grid:
    """A Grid is the mesh, with the background's profiles on its rows. `make_grid` builds it.

    A row is one height. Every profile is on (z), from the bottom upwards.
    """

    nx: int
    width_Mm: float
    layer_rows: int  # rows in each absorbing (perfectly matched) layer, at top and bottom
    dtau_s: float  # sound's travel time between rows
    z_Mm: Array  # rising
    c_Mm_s: Array
    rho_g_cm3: Array
    g_Mm_s2: Array  # gravity
    buoyancy_per_s: Array  # the Brunt-Vaisala frequency N, in rad/s
    gamma_per_s: Array  # -(c / 2) d ln(rho c)/dz - g / c
    dlnrho_dz_per_Mm: Array
    ny: int | None = None  # None in 2-D. The box is square, whatever nx and ny are
    volume: "Grid | None" = (
        None  # the 3-D grid, if this is a plane through its axis; see section.py
    )

    @property
    def nz(self) -> int:
        return len(self.z_Mm)

    @property
    def x_Mm(self) -> Array:
        return pixel_positions(self.nx, self.width_Mm)

    @property
    def y_Mm(self) -> Array:
        """Return the positions along y. A 2-D grid is the single plane y = 0."""
        return pixel_positions(self.ny, self.width_Mm) if self.ny else np.zeros(1)

    @property
    def surface_Mm(self) -> dict[str, Array]:
        """Return the positions along each horizontal axis, by its name."""
        return {"x": self.x_Mm, "y": self.y_Mm} if self.ny else {"x": self.x_Mm}

    @property
    def r_Mm(self) -> Array:
        """Return the distance from the vertical axis at x = y = 0, as (y, x)."""
        return np.hypot(self.x_Mm, self.y_Mm[:, None])

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of a field, which is (z, x) or (z, y, x)."""
        return (self.nz, self.ny, self.nx) if self.ny else (self.nz, self.nx)

    def by_row(self, profile: Array) -> Array:
        """Return a function of z, shaped to multiply a field."""
        return profile[:, None, None] if self.ny else profile[:, None]

    @property
    def k_per_Mm(self) -> Array:
        """Return the wavenumbers in x, from zero up to but excluding the Nyquist wavenumber."""
        return 2 * np.pi / self.width_Mm * np.arange(self.nx // 2)

    @property
    def dz_Mm(self) -> Array:
        """Return the thickness of each row."""
        return self.c_Mm_s * self.dtau_s

    @property
    def cell_area_Mm2(self) -> Array:
        """Return the area dx dz of a grid cell on each row."""
        return self.dz_Mm * self.width_Mm / self.nx

    @property
    def cell_size(self) -> Array:
        """Return the area of a grid cell on each row in Mm^2, or in 3-D its volume in Mm^3."""
        return self.cell_area_Mm2 * self.width_Mm / self.ny if self.ny else self.cell_area_Mm2

    def row_at(self, z_Mm: float) -> float:
        """Return the fractional row at this height, or the nearest end if it is outside the box."""
        inside = np.clip([z_Mm], self.z_Mm[0], self.z_Mm[-1])
        return float(_cubic(inside, self.z_Mm, np.arange(self.nz))[0])


def pixel_positions(count: int, width_Mm: float) -> Array:
    """Return the positions in Mm of pixels that span a periodic box centred on zero."""
    return width_Mm * (np.arange(count) / count - 0.5)


def mirrored(field: Array) -> Array:
    """Return a field (..., y, x) reflected in y = 0. The box's edge is its own image."""
    return np.roll(field[..., ::-1, :], 1, axis=-2)


def fits_kernel(n: int) -> bool:
    """Return whether the solver's FFT can transform the length n: it must be 32 * 2^a 3^b 5^c."""
    if n <= 0 or n % 32 != 0:
        return False
    rest = n // 32
    for prime in (2, 3, 5):
        while rest % prime == 0:
            rest //= prime
    return rest == 1


def check_nx(nx: int) -> int:
    """Return nx if the solver can transform it, or else raise an error that suggests another."""
    _check_length(nx, key="grid.nx")
    return nx


def _check_length(length: int, key: str) -> None:
    """Raise an InputError for this config key unless the solver can transform the length."""
    if fits_kernel(length):
        return
    next_fitting = max(length, 1)
    while not fits_kernel(next_fitting):
        next_fitting += 1
    message = f"{length} is not 32 times a product of 2s, 3s and 5s; try {next_fitting}"
    raise InputError(message, code="bad_grid", key=key)


def make_grid(
    background: Background,
    nx: int = 512,
    nz: int = 300,
    width_Mm: float = 800.0,
    depth_Mm: float | None = None,
    top_Mm: float = 1.19,
    layer_rows: int = 10,
    ny: int | None = None,
) -> Grid:
    """Return a grid whose rows are evenly spaced in the acoustic height tau = integral dz / c.

    Parameters
    ----------
    background : Background
        The star. If it ends below the top of the box, it is continued as isothermal.
    nx : int
        The number of points along x. It must be 32 times a product of 2s, 3s and 5s.
    nz : int
        The number of rows, with those of the absorbing layers.
    width_Mm : float
        The width of the periodic box along x and any y, in Mm.
    depth_Mm : float, optional
        The depth of the box in Mm. By default it is the paper's, or the background's if less.
    top_Mm : float
        The height of the top row above the surface, in Mm.
    layer_rows : int
        The number of rows in each of the absorbing layers, at the top and at the bottom.
    ny : int, optional
        The number of points along y, which makes the grid 3-D. It obeys the rule of `nx`.

    Returns
    -------
    Grid
        The mesh, with the wave equation's coefficients on its rows.

    Examples
    --------
    >>> from sparc2d.model.sun import built_in_sun
    >>> grid = make_grid(built_in_sun(), nx=64, nz=100, width_Mm=100, depth_Mm=20)
    >>> grid.shape
    (100, 64)
    >>> print(f"{grid.z_Mm[0]:.2f} to {grid.z_Mm[-1]:.2f} Mm")
    -20.00 to 1.19 Mm
    """
    _check_length(nx, key="grid.nx")
    if ny is not None:
        _check_length(ny, key="grid.ny")
    available_Mm = -float(background.z_Mm[0])
    depth_Mm = depth_Mm or min(PAPER_DEPTH_MM, available_Mm)
    if depth_Mm > available_Mm + 1e-6:
        message = (
            f"grid.depth_Mm is {depth_Mm:g}, but the background ends {available_Mm:.2f} Mm down"
        )
        raise InputError(message, code="bad_grid", key="grid.depth_Mm")
    if nz < 2 * layer_rows + 16:
        message = f"grid.nz is {nz}: too few rows beside two layers of {layer_rows}"
        raise InputError(message, code="bad_grid", key="grid.nz")

    # Integrate on a finer copy of the background's table.
    table = background.extended(top_Mm + 1.0)
    table_rows = np.arange(len(table.z_Mm))
    fine_rows = np.arange(_SUBDIVISIONS * table_rows[-1] + 1) / _SUBDIVISIONS
    z = np.interp(fine_rows, table_rows, table.z_Mm)
    ln_c = _cubic(z, table.z_Mm, np.log(table.c_Mm_s))
    ln_rho = _cubic(z, table.z_Mm, np.log(table.rho_g_cm3))
    gravity = _cubic(z, table.z_Mm, table.g_Mm_s2)
    tau = _integral(np.exp(-ln_c), z)
    entropy = -ln_rho - _integral(gravity * np.exp(-2 * ln_c), z)  # rises at the rate N^2 / g

    bottom_s, top_s = _cubic(np.array([-depth_Mm, top_Mm]), z, tau)
    row_tau, dtau_s = np.linspace(bottom_s, top_s, nz, retstep=True)
    c = np.exp(_cubic(row_tau, tau, ln_c))
    g = _cubic(row_tau, tau, gravity)
    stability = without_negatives(_slope_on_rows(entropy, tau, row_tau, dtau_s))  # N^2 c / g
    dlnc_dtau = _slope_on_rows(ln_c, tau, row_tau, dtau_s)
    return Grid(
        nx=nx,
        width_Mm=float(width_Mm),
        layer_rows=layer_rows,
        dtau_s=float(dtau_s),
        z_Mm=_cubic(row_tau, tau, z),
        c_Mm_s=c,
        rho_g_cm3=np.exp(_cubic(row_tau, tau, ln_rho)),
        g_Mm_s2=g,
        buoyancy_per_s=np.sqrt(stability * g / c),
        gamma_per_s=(stability - g / c - dlnc_dtau) / 2,
        dlnrho_dz_per_Mm=-(stability + g / c) / c,
        ny=ny,
    )


def _slope_on_rows(values: Array, tau: Array, row_tau: Array, dtau_s: float) -> Array:
    """Return d(values)/d(tau) at the rows, for values tabulated at `tau`.

    The differences are staggered, so that their sum is exact even across a kink.
    """
    gradient = np.gradient(values, tau)

    def continued(at: Array) -> Array:
        """Return the values at these points, continued in a straight line beyond the table."""
        inside = np.clip(at, tau[0], tau[-1])
        end_slope = np.where(at > inside, gradient[-1], gradient[0])
        return _cubic(inside, tau, values) + (at - inside) * end_slope

    reach = len(_HALF_BAND) // 2
    padded_tau = row_tau[0] + dtau_s * np.arange(-reach, len(row_tau) + reach)
    differences = []
    for m in range(len(_STAGGERED)):
        offset_s = dtau_s * (m + 0.5)
        differences.append(continued(padded_tau + offset_s) - continued(padded_tau - offset_s))
    per_row = np.dot(_STAGGERED, differences)
    return np.convolve(per_row, _HALF_BAND, "valid") / dtau_s


def without_negatives(values: Array) -> Array:
    """Return the values with negative ones raised to zero at the cost of their neighbours.

    That keeps the sum. Such values come from the ringing of high-order differences.
    """
    total = np.cumsum(np.append(0, values))
    # These two never fall, and bound the running total from above and from below.
    upper = np.maximum.accumulate(total)
    lower = np.minimum.accumulate(total[::-1])[::-1]
    return np.diff(upper + lower) / 2


def _integral(values: Array, z: Array) -> Array:
    """Return the integral from the first point to each point, by the trapezoidal rule."""
    areas = np.diff(z) * (values[1:] + values[:-1]) / 2
    return np.concatenate([[0], np.cumsum(areas)])


def _cubic(at: Array, x: Array, y: Array) -> Array:
    """Return y(x) at the points `at`, from the cubic through the four nearest points.

    SciPy could do this, but importing it takes longer than building the whole grid.
    """
    first_node = np.clip(np.searchsorted(x, at) - 2, 0, len(x) - 4)
    nodes = first_node + np.arange(4)[:, None]  # (node, point)
    total = np.zeros(len(at))
    for i, node in enumerate(nodes):
        others = x[np.delete(nodes, i, axis=0)]
        lagrange_weight = np.prod((at - others) / (x[node] - others), axis=0)
        total += y[node] * lagrange_weight
    return total
