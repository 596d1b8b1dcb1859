"""Mass-conserving flows, v = curl(rho c psi e_y) / rho, from a stream function psi in Mm."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid

_CENTRAL = (3 / 4, -3 / 20, 1 / 60)  # sixth-order d/d(row)


@dataclass(frozen=True)
class Flow:
    """Velocities on the grid, each (z, x)."""

    vx_m_s: Array
    vz_m_s: Array

    @classmethod
    def from_stream(cls, grid: Grid, psi_Mm: Array) -> "Flow":
        c_m_s = 1e6 * grid.c_Mm_s[:, None]
        return cls(horizontal_speed(grid, psi_Mm), c_m_s * d_dx(grid, psi_Mm))

    @classmethod
    def separable(cls, grid: Grid, f: Array, g_Mm: Array) -> "Flow":
        """The same for psi = f(x) g(z), without a transform of every row."""
        vz_m_s = np.outer(1e6 * grid.c_Mm_s * g_Mm, d_dx(grid, f))
        return cls(horizontal_speed(grid, g_Mm[:, None]) * f, vz_m_s)

    @property
    def speed_m_s(self) -> Array:
        return np.hypot(self.vx_m_s, self.vz_m_s)

    def reversed(self) -> "Flow":
        return Flow(-self.vx_m_s, -self.vz_m_s)


def horizontal_speed(grid: Grid, psi_Mm: Array) -> Array:
    """vx = -d(rho c psi)/dz / rho in m/s, for each column of psi(z, ...)."""
    c_psi = 1e6 * grid.c_Mm_s[:, None] * psi_Mm
    return -d_drow(c_psi) / grid.dz_Mm[:, None] - grid.dlnrho_dz_per_Mm[:, None] * c_psi


def peak_speeds_m_s(grid: Grid, f: Array, g_Mm: Array) -> tuple[Array, Array]:
    """vx(z) and vz(z), each at the x where it peaks, for the columns of g(z, ...)."""
    df_dx = d_dx(grid, f)
    vz = df_dx[abs(df_dx).argmax()] * 1e6 * grid.c_Mm_s[:, None] * g_Mm
    return f.max() * horizontal_speed(grid, g_Mm), vz


def stream_gradient(grid: Grid, by_velocity: Flow) -> Array:
    """The transpose of `Flow.from_stream`: d/d(psi) from d/d(vx) and d/d(vz)."""
    by_vx = by_velocity.vx_m_s
    by_c_psi = d_drow(by_vx / grid.dz_Mm[:, None]) - grid.dlnrho_dz_per_Mm[:, None] * by_vx
    return 1e6 * grid.c_Mm_s[:, None] * (by_c_psi - d_dx(grid, by_velocity.vz_m_s))


def d_dx(grid: Grid, field: Array) -> Array:
    return np.fft.irfft(1j * grid.k_per_Mm * np.fft.rfft(field)[..., :-1], grid.nx)


def d_drow(field: Array) -> Array:
    """Of a field (..., z, x). It is zero beyond the ends, which keeps the derivative skew."""
    slope = np.zeros_like(field)
    for m, weight in enumerate(_CENTRAL, start=1):
        slope[..., :-m, :] += weight * field[..., m:, :]
        slope[..., m:, :] -= weight * field[..., :-m, :]
    return slope
