"""Mass-conserving flows, v = curl(rho c psi e) / rho, from a stream function psi in Mm.

In 2-D, e points along y. In 3-D it points around the vertical axis at x = y = 0, so that a
psi(r, z) gives an axisymmetric cell.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid

_CENTRAL = (3 / 4, -3 / 20, 1 / 60)  # sixth-order d/d(row)


@dataclass(frozen=True)
class Flow:
    """Velocities on the grid, each (z, x), or in 3-D (z, y, x)."""

    vx_m_s: Array
    vz_m_s: Array
    vy_m_s: Array | None = None

    @classmethod
    def from_stream(cls, grid: Grid, psi_Mm: Array) -> "Flow":
        vz_m_s = 1e6 * grid.by_row(grid.c_Mm_s) * divergence(grid, psi_Mm)
        speed_m_s = horizontal_speed(grid, psi_Mm.reshape(grid.nz, -1)).reshape(psi_Mm.shape)
        vx_m_s, *vy_m_s = (speed_m_s * part for part in outwards_in(grid))
        return cls(vx_m_s, vz_m_s, *vy_m_s)

    @classmethod
    def separable(cls, grid: Grid, f: Array, g_Mm: Array) -> "Flow":
        """The flow of psi = f(x) g(z) or f(y, x) g(z), without a transform of every row."""
        vz_m_s = np.multiply.outer(1e6 * grid.c_Mm_s * g_Mm, divergence(grid, f))
        speed_m_s = grid.by_row(horizontal_speed(grid, g_Mm[:, None])[:, 0])
        vx_m_s, *vy_m_s = (speed_m_s * (f * part) for part in outwards_in(grid))
        return cls(vx_m_s, vz_m_s, *vy_m_s)

    @property
    def components(self) -> tuple[Array, ...]:
        """vx, vz and any vy, in the constructor's order."""
        in_plane = self.vx_m_s, self.vz_m_s
        return in_plane if self.vy_m_s is None else (*in_plane, self.vy_m_s)

    @property
    def speed_m_s(self) -> Array:
        if self.vy_m_s is None:
            return np.hypot(self.vx_m_s, self.vz_m_s)
        return np.sqrt(self.vx_m_s**2 + self.vy_m_s**2 + self.vz_m_s**2)

    def reversed(self) -> "Flow":
        return Flow(*(-component for component in self.components))


def horizontal_speed(grid: Grid, psi_Mm: Array) -> Array:
    """vx = -d(rho c psi)/dz / rho in m/s, for each column of psi(z, ...)."""
    c_psi = 1e6 * grid.c_Mm_s[:, None] * psi_Mm
    return -d_drow(c_psi) / grid.dz_Mm[:, None] - grid.dlnrho_dz_per_Mm[:, None] * c_psi


def peak_speeds_m_s(grid: Grid, f: Array, g_Mm: Array) -> tuple[Array, Array]:
    """vx(z) and vz(z), each at the x where it peaks, for the columns of g(z, ...)."""
    df_dx = divergence(grid, f).ravel()
    vz = df_dx[abs(df_dx).argmax()] * 1e6 * grid.c_Mm_s[:, None] * g_Mm
    return f.max() * horizontal_speed(grid, g_Mm), vz


def stream_gradient(grid: Grid, by_velocity: Flow) -> Array:
    """The transpose of `Flow.from_stream`: d/d(psi) from d/d(each velocity)."""
    (by_vx, by_vz, *by_vy), outwards = by_velocity.components, outwards_in(grid)
    by_speed, slope = outwards[0] * by_vx, outwards[0] * d_dx(grid, by_vz)
    if grid.ny:
        by_speed, slope = (
            by_speed + outwards[1] * by_vy[0],
            slope + outwards[1] * _d_dy(grid, by_vz),
        )
    by_speed = by_speed.reshape(grid.nz, -1)
    by_c_psi = d_drow(by_speed / grid.dz_Mm[:, None]) - grid.dlnrho_dz_per_Mm[:, None] * by_speed
    return 1e6 * grid.by_row(grid.c_Mm_s) * (by_c_psi.reshape(slope.shape) - slope)


def d_dx(grid: Grid, field: Array) -> Array:
    return np.fft.irfft(1j * grid.k_per_Mm * np.fft.rfft(field)[..., :-1], grid.nx)


def _d_dy(grid: Grid, field: Array) -> Array:
    return d_dx(replace(grid, nx=len(grid.y_Mm)), field.swapaxes(-1, -2)).swapaxes(-1, -2)


def outwards_in(grid: Grid) -> Array:
    """The horizontal unit vector along which psi drives a flow: x in 2-D, and radial in 3-D."""
    if not grid.ny:
        return np.ones(1)
    x, y = np.meshgrid(grid.x_Mm, grid.y_Mm)
    x[:, 0] = y[0] = 0  # the periodic box's edge lies on both sides, so it has no direction
    return np.array([x, y]) / np.where(grid.r_Mm > 0, grid.r_Mm, 1)


def divergence(grid: Grid, psi: Array) -> Array:
    """d(psi)/dx in 2-D, and d(r psi)/dr / r in 3-D or on a section through the axis."""
    if grid.volume:
        slope = d_dx(grid, psi)
        return slope + np.divide(psi, grid.x_Mm, out=slope.copy(), where=grid.x_Mm != 0)
    if not grid.ny:
        return d_dx(grid, psi)
    along_x, along_y = outwards_in(grid)
    return d_dx(grid, along_x * psi) + _d_dy(grid, along_y * psi)


def d_drow(field: Array) -> Array:
    """d/d(row) of a field (..., z, x). Zeros beyond the ends keep the operator antisymmetric."""
    slope = np.zeros_like(field)
    for m, weight in enumerate(_CENTRAL, start=1):
        slope[..., :-m, :] += weight * field[..., m:, :]
        slope[..., m:, :] -= weight * field[..., :-m, :]
    return slope
