"""This module makes flows that conserve mass, from a stream function psi in Mm:

    v = curl(rho c psi e) / rho,    that is,    vx = -d(rho c psi)/dz / rho,    vz = c d(psi)/dx.

In 2-D, e points along y. In 3-D it points around the vertical axis at x = y = 0, so that a
psi(r, z) gives an axisymmetric cell. The factors of 1e6 turn Mm/s into m/s.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid

_CENTRAL = (3 / 4, -3 / 20, 1 / 60)  # sixth-order d/d(row)


@dataclass(frozen=True)
class Flow:
    """A Flow holds the velocity at each point of a grid, in m/s.

    Each component is (z, x) in 2-D, where `vy_m_s` is None, and (z, y, x) in 3-D. Give the
    components by name, because vz comes before vy.
    """

    vx_m_s: Array
    vz_m_s: Array
    vy_m_s: Array | None = None

    @classmethod
    def at_rest(cls, grid: Grid) -> "Flow":
        """Return the flow that is zero everywhere on the grid."""
        vy_m_s = np.zeros(grid.shape) if grid.ny else None
        return cls(vx_m_s=np.zeros(grid.shape), vy_m_s=vy_m_s, vz_m_s=np.zeros(grid.shape))

    @classmethod
    def from_stream(cls, grid: Grid, psi_Mm: Array) -> "Flow":
        """Return the flow of a stream function that has the grid's shape."""
        vz_m_s = 1e6 * grid.by_row(grid.c_Mm_s) * divergence(grid, psi_Mm)
        columns_Mm = psi_Mm.reshape(grid.nz, -1)
        outflow_m_s = horizontal_speed(grid, columns_Mm).reshape(psi_Mm.shape)
        if not grid.ny:
            return cls(vx_m_s=outflow_m_s * outwards_in(grid)[0], vz_m_s=vz_m_s)
        unit_x, unit_y = outwards_in(grid)
        return cls(vx_m_s=outflow_m_s * unit_x, vy_m_s=outflow_m_s * unit_y, vz_m_s=vz_m_s)

    @classmethod
    def separable(cls, grid: Grid, f: Array, g_Mm: Array) -> "Flow":
        """Return the flow of psi = f(x) g(z) or f(y, x) g(z), without transforming every row."""
        vz_m_s = np.multiply.outer(1e6 * grid.c_Mm_s * g_Mm, divergence(grid, f))
        outflow_m_s = grid.by_row(horizontal_speed(grid, g_Mm[:, None])[:, 0])
        if not grid.ny:
            return cls(vx_m_s=outflow_m_s * f, vz_m_s=vz_m_s)
        unit_x, unit_y = outwards_in(grid)
        vx_m_s = outflow_m_s * (f * unit_x)
        vy_m_s = outflow_m_s * (f * unit_y)
        return cls(vx_m_s=vx_m_s, vy_m_s=vy_m_s, vz_m_s=vz_m_s)

    @property
    def components(self) -> tuple[Array, ...]:
        """Return vx, vz and any vy, for work that treats all of them alike."""
        if self.vy_m_s is None:
            return self.vx_m_s, self.vz_m_s
        return self.vx_m_s, self.vz_m_s, self.vy_m_s

    @property
    def speed_m_s(self) -> Array:
        """Return |v| at each point."""
        if self.vy_m_s is None:
            return np.hypot(self.vx_m_s, self.vz_m_s)
        return np.sqrt(self.vx_m_s**2 + self.vy_m_s**2 + self.vz_m_s**2)

    def map(self, function: Callable[[Array], Array]) -> "Flow":
        """Return the flow that results from applying a function to each component."""
        vy_m_s = None if self.vy_m_s is None else function(self.vy_m_s)
        return Flow(vx_m_s=function(self.vx_m_s), vy_m_s=vy_m_s, vz_m_s=function(self.vz_m_s))

    def reversed(self) -> "Flow":
        """Return the flow -v."""
        return self.map(np.negative)


def horizontal_speed(grid: Grid, psi_Mm: Array) -> Array:
    """Return vx = -d(rho c psi)/dz / rho in m/s, for each column of psi, which is (z, column)."""
    c_psi = 1e6 * grid.c_Mm_s[:, None] * psi_Mm
    return -d_drow(c_psi) / grid.dz_Mm[:, None] - grid.dlnrho_dz_per_Mm[:, None] * c_psi


def peak_speeds_m_s(grid: Grid, f: Array, g_Mm: Array) -> tuple[Array, Array]:
    """Return vx(z) and vz(z) of psi = f g, each at the x where it peaks. g is (z, column)."""
    df_dx = divergence(grid, f).ravel()
    steepest_per_Mm = df_dx[abs(df_dx).argmax()]
    vx_m_s = f.max() * horizontal_speed(grid, g_Mm)
    vz_m_s = steepest_per_Mm * 1e6 * grid.c_Mm_s[:, None] * g_Mm
    return vx_m_s, vz_m_s


def stream_gradient(grid: Grid, by_velocity: Flow) -> Array:
    """Return d(chi)/d(psi) at each point, given d(chi)/d(each component of the velocity).

    This is the transpose of `Flow.from_stream`. Each derivative in it is antisymmetric, and so
    only changes its sign.
    """
    outwards = outwards_in(grid)
    by_outflow = outwards[0] * by_velocity.vx_m_s
    by_vz_slope = outwards[0] * d_dx(grid, by_velocity.vz_m_s)
    if grid.ny:
        by_outflow = by_outflow + outwards[1] * by_velocity.vy_m_s
        by_vz_slope = by_vz_slope + outwards[1] * _d_dy(grid, by_velocity.vz_m_s)
    by_outflow = by_outflow.reshape(grid.nz, -1)
    dz_Mm = grid.dz_Mm[:, None]
    dlnrho_dz_per_Mm = grid.dlnrho_dz_per_Mm[:, None]
    by_c_psi = d_drow(by_outflow / dz_Mm) - dlnrho_dz_per_Mm * by_outflow
    return 1e6 * grid.by_row(grid.c_Mm_s) * (by_c_psi.reshape(by_vz_slope.shape) - by_vz_slope)


def d_dx(grid: Grid, field: Array) -> Array:
    """Return the spectral derivative of a field (..., x), per Mm, without the Nyquist wave."""
    spectrum = np.fft.rfft(field)[..., :-1]
    spectrum = 1j * grid.k_per_Mm * spectrum
    return np.fft.irfft(spectrum, grid.nx)


def _d_dy(grid: Grid, field: Array) -> Array:
    """Return the spectral derivative along y of a field (..., y, x), per Mm."""
    grid_along_y = replace(grid, nx=len(grid.y_Mm))
    return d_dx(grid_along_y, field.swapaxes(-1, -2)).swapaxes(-1, -2)


def outwards_in(grid: Grid) -> Array:
    """Return the horizontal unit vector along which psi drives a flow.

    In 2-D it is [1], along x. In 3-D it is radial, with the axes ([x part, y part], y, x).
    """
    if not grid.ny:
        return np.ones(1)
    x, y = np.meshgrid(grid.x_Mm, grid.y_Mm)
    # The periodic box's edge lies on both sides, so it has no direction.
    x[:, 0] = 0
    y[0] = 0
    return np.array([x, y]) / np.where(grid.r_Mm > 0, grid.r_Mm, 1)


def divergence(grid: Grid, psi: Array) -> Array:
    """Return d(psi)/dx in 2-D, and d(r psi)/dr / r in 3-D or on a section through the axis."""
    if grid.volume:
        slope = d_dx(grid, psi)
        # On the axis, psi / r tends to the slope.
        psi_over_r = np.divide(psi, grid.x_Mm, out=slope.copy(), where=grid.x_Mm != 0)
        return slope + psi_over_r
    if not grid.ny:
        return d_dx(grid, psi)
    along_x, along_y = outwards_in(grid)
    return d_dx(grid, along_x * psi) + _d_dy(grid, along_y * psi)


def d_drow(field: Array) -> Array:
    """Return d/d(row) of a field (..., z, x). Zeros beyond the ends keep it antisymmetric."""
    slope = np.zeros_like(field)
    for m, weight in enumerate(_CENTRAL, start=1):
        slope[..., :-m, :] += weight * field[..., m:, :]
        slope[..., m:, :] -= weight * field[..., :-m, :]
    return slope
