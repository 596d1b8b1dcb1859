"""The mesh: periodic in x and y, uniform in acoustic depth, with the background on its rows."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import Background

PAPER_DEPTH_MM = 136.9
_STAGGERED = (75 / 64, -25 / 384, 3 / 640)  # sixth-order d/d(row) from half-way values
# This filter removes any sawtooth from the wave equation's coefficients, which would scatter real
# waves into the grid's spurious ones.
_HALF_BAND = np.array([3, 0, -25, 0, 150, 256, 150, 0, -25, 0, 3]) / 512


@dataclass(frozen=True)
class Grid:
    nx: int
    width_Mm: float
    layer_rows: int  # rows in each absorbing (perfectly matched) layer, at top and bottom
    dtau_s: float  # sound's travel time between rows
    z_Mm: Array  # rising
    c_Mm_s: Array
    rho_g_cm3: Array
    g_Mm_s2: Array
    buoyancy_per_s: Array  # N
    gamma_per_s: Array  # -(c / 2) d ln(rho c)/dz - g / c
    dlnrho_dz_per_Mm: Array
    ny: int | None = None  # None in 2-D. The box is square, whatever nx and ny are
    volume: "Grid | None" = None  # the 3-D grid of which this is the section; see section.py

    @property
    def nz(self) -> int:
        return len(self.z_Mm)

    @property
    def x_Mm(self) -> Array:
        return pixel_positions(self.nx, self.width_Mm)

    @property
    def y_Mm(self) -> Array:
        """The positions along y. A 2-D grid is the single plane y = 0."""
        return pixel_positions(self.ny, self.width_Mm) if self.ny else np.zeros(1)

    @property
    def surface_Mm(self) -> dict[str, Array]:
        """The horizontal axes, by name."""
        return {"x": self.x_Mm, "y": self.y_Mm} if self.ny else {"x": self.x_Mm}

    @property
    def r_Mm(self) -> Array:
        """(y, x): the distance from the vertical axis at x = y = 0."""
        return np.hypot(self.x_Mm, self.y_Mm[:, None])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a field: (z, x) or (z, y, x)."""
        return (self.nz, self.ny, self.nx) if self.ny else (self.nz, self.nx)

    def by_row(self, profile: Array) -> Array:
        """A function of z, shaped to multiply a field."""
        return profile[:, None, None] if self.ny else profile[:, None]

    @property
    def k_per_Mm(self) -> Array:
        """The wavenumbers in x, from zero up to but excluding the Nyquist wavenumber."""
        return 2 * np.pi / self.width_Mm * np.arange(self.nx // 2)

    @property
    def dz_Mm(self) -> Array:
        return self.c_Mm_s * self.dtau_s

    @property
    def cell_area_Mm2(self) -> Array:
        return self.dz_Mm * self.width_Mm / self.nx

    @property
    def cell_size(self) -> Array:
        """By row: a cell's area in Mm^2, or in 3-D its volume in Mm^3."""
        return self.cell_area_Mm2 * self.width_Mm / self.ny if self.ny else self.cell_area_Mm2

    def row_at(self, z_Mm: float) -> float:
        inside = np.clip([z_Mm], self.z_Mm[0], self.z_Mm[-1])
        return float(_cubic(inside, self.z_Mm, np.arange(self.nz))[0])


def pixel_positions(count: int, width_Mm: float) -> Array:
    return width_Mm * (np.arange(count) / count - 0.5)


def mirrored(field: Array) -> Array:
    """A field (..., y, x) reflected in y = 0. The line on the box's edge is its own image."""
    return np.roll(field[..., ::-1, :], 1, axis=-2)


def fits_kernel(n: int) -> bool:
    """Whether the solver's FFT can transform the length n, which must be 32 * 2^a 3^b 5^c."""
    return n > 0 and n % 32 == 0 and 30**30 % (n // 32) == 0


def check_nx(nx: int) -> int:
    if not fits_kernel(nx):
        above = next(filter(fits_kernel, count(max(nx, 1))))
        raise InputError(f"{nx} is not 32 times a product of 2s, 3s and 5s; try {above}")
    return nx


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
    """Builds the grid, by default as deep as the paper's or as the background allows."""
    check_nx(nx)
    if ny is not None:
        check_nx(ny)
    available_Mm = -float(background.z_Mm[0])
    depth_Mm = depth_Mm or min(PAPER_DEPTH_MM, available_Mm)
    if depth_Mm > available_Mm + 1e-6:
        raise InputError(
            f"grid.depth_Mm is {depth_Mm:g}, but the background ends {available_Mm:.2f} Mm down"
        )
    if nz < 2 * layer_rows + 16:
        raise InputError(f"grid.nz is {nz}: too few rows beside two layers of {layer_rows}")
    table = background.extended(top_Mm + 1.0)

    def sample(values: Array, z_Mm: Array) -> Array:
        return _cubic(z_Mm, table.z_Mm, values)

    # Integrate on the table's rows, each cut in 16.
    rows = np.arange(len(table.z_Mm))
    z = np.interp(np.arange(16 * rows[-1] + 1) / 16, rows, table.z_Mm)
    ln_c, ln_rho = sample(np.log(table.c_Mm_s), z), sample(np.log(table.rho_g_cm3), z)
    g = sample(table.g_Mm_s2, z)
    tau = _integral(np.exp(-ln_c), z)
    entropy = -ln_rho - _integral(g * np.exp(-2 * ln_c), z)  # rises at the rate N^2 / g
    bottom_s, top_s = _cubic(np.array([-depth_Mm, top_Mm]), z, tau)
    row_tau, dtau_s = np.linspace(bottom_s, top_s, nz, retstep=True)

    def at_rows(values: Array) -> Array:
        return _cubic(row_tau, tau, values)

    def slope(values: Array) -> Array:
        """d/d(tau) from staggered differences, so that its sum is exact even across a kink."""
        gradient = np.gradient(values, tau)[[0, -1]]

        def continued(at: Array) -> Array:
            inside = np.clip(at, tau[0], tau[-1])
            return _cubic(inside, tau, values) + (at - inside) * gradient[(at > inside).astype(int)]

        reach = len(_HALF_BAND) // 2
        at = row_tau[0] + dtau_s * np.arange(-reach, nz + reach)
        steps = (dtau_s * (m + 0.5) for m in range(len(_STAGGERED)))
        differences = [continued(at + step) - continued(at - step) for step in steps]
        return np.convolve(np.dot(_STAGGERED, differences), _HALF_BAND, "valid") / dtau_s

    c, g = np.exp(at_rows(ln_c)), at_rows(g)
    stability = without_negatives(slope(entropy))  # N^2 c / g
    return Grid(
        nx=nx,
        width_Mm=float(width_Mm),
        layer_rows=layer_rows,
        dtau_s=float(dtau_s),
        z_Mm=at_rows(z),
        c_Mm_s=c,
        rho_g_cm3=np.exp(at_rows(ln_rho)),
        g_Mm_s2=g,
        buoyancy_per_s=np.sqrt(stability * g / c),
        gamma_per_s=(stability - g / c - slope(ln_c)) / 2,
        dlnrho_dz_per_Mm=-(stability + g / c) / c,
        ny=ny,
    )


def without_negatives(values: Array) -> Array:
    """Raises negative values to zero at the cost of their neighbours, which keeps the sum.

    Such values come from the ringing of high-order differences.
    """
    total = np.cumsum(np.append(0, values))
    return np.diff(np.maximum.accumulate(total) + np.minimum.accumulate(total[::-1])[::-1]) / 2


def _integral(values: Array, z: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.diff(z) * (values[1:] + values[:-1]) / 2)])


def _cubic(at: Array, x: Array, y: Array) -> Array:
    """Interpolates with the cubic through the four nearest points.

    SciPy could do this, but importing it takes longer than building the whole grid.
    """
    nodes = np.clip(np.searchsorted(x, at) - 2, 0, len(x) - 4) + np.arange(4)[:, None]
    total = np.zeros(len(at))
    for i, node in enumerate(nodes):
        others = x[np.delete(nodes, i, axis=0)]
        total += y[node] * np.prod((at - others) / (x[node] - others), axis=0)
    return total
