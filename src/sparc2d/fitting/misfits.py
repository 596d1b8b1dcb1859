"""How far a flow is from the truth (the paper's kappas), and the depths that describe it."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping
from sparc2d.model.section import column_weights

FIELDS = ("psi", "vx", "vz")


def kappa_L2(grid: Grid, psi_Mm: Array, true_Mm: Array, start_Mm: Array) -> Array:
    """For psi, vx and vz: the squared error over the box, relative to the start's.

    If the start is the truth there is nothing to divide by, and a model equal to it gets 0.
    """
    error, first = (_squares(grid, psi - true_Mm) @ grid.dz_Mm for psi in (psi_Mm, start_Mm))
    return _ratio(error, first)


def kappa_of(mapping: Mapping, coefficients: Array, true_Mm: Array) -> Array:
    """kappa_L2 of psi, vx and vz."""
    start_Mm = mapping.stream_Mm(0 * coefficients)
    true_Mm = unless_rounding(true_Mm, start_Mm)
    return kappa_L2(mapping.grid, mapping.stream_Mm(coefficients), true_Mm, start_Mm)


def unless_rounding(true_Mm: Array, start_Mm: Array) -> Array:
    """A truth that is the start gives a kappa of 0, and not a ratio of rounding errors."""
    same = np.allclose(start_Mm, true_Mm, rtol=0, atol=1e-12 * abs(true_Mm).max())
    return start_Mm if same else true_Mm


def kappa_by_depth(grid: Grid, psi_Mm: Array, true_Mm: Array) -> Array:
    """(psi, vx, vz; z): the squared error on each row, relative to the truth's peak."""
    peak = _squares(grid, true_Mm).max(axis=1, keepdims=True)
    return _ratio(_squares(grid, psi_Mm - true_Mm), peak)


@dataclass(frozen=True)
class Landmarks:
    """Depths are positive downwards. What a flow does not have is NaN."""

    peak_depth_Mm: float  # of g
    reversal_depth_Mm: float  # where vx changes sign, below its peak
    return_speed_m_s: float  # the fastest vx below that
    max_vx_m_s: float
    surface_vx_m_s: float
    vx_peak_depth_Mm: float
    max_vz_m_s: float
    surface_vz_m_s: float
    vz_peak_depth_Mm: float
    mass_flux_kg_s: float = np.nan  # at the reversal, where it is greatest

    @classmethod
    def of(cls, grid: Grid, f: Array, g_Mm: Array, deepest_Mm: float = 60) -> "Landmarks":
        from scipy.interpolate import CubicSpline  # slow to import, and kappa does without

        inside = grid.z_Mm[grid.layer_rows + 3]
        depth = np.arange(0, max(min(-inside, deepest_Mm), 0.002), 0.002)
        sign = np.sign(
            g_Mm[abs(g_Mm * (grid.z_Mm >= -deepest_Mm)).argmax()]
        )  # an inflow has the same depths
        columns = np.column_stack([g_Mm, *peak_speeds_m_s(grid, f, g_Mm[:, None])])
        g, vx, vz = sign * CubicSpline(grid.z_Mm, columns)(-depth).T
        if not g.max() > 0:
            return cls(np.nan, np.nan, np.nan, 0, 0, np.nan, 0, 0, np.nan)
        # The reversal under the cell's own outflow, not that of a wiggle elsewhere.
        outflow = int(vx[: g.argmax() + 1].argmax())
        back = outflow + np.flatnonzero(vx[outflow:] < 0)
        reversal, fastest = (depth[back[0]], -vx[back].min()) if len(back) else (np.nan, np.nan)
        peaks = [(v.max(), v[0], depth[v.argmax()]) for v in (vx, vz)]
        flux = np.interp(-reversal, grid.z_Mm, sign * mass_flux_kg_s(grid, f, g_Mm))
        return cls(*map(float, (depth[g.argmax()], reversal, fastest, *peaks[0], *peaks[1], flux)))


def mass_flux_kg_s(grid: Grid, f: Array, g_Mm: Array) -> Array:
    """On each row, the mass that rises in the cell: within one Mm of y, unless it is round."""
    across_Mm = np.ptp(f)
    if grid.volume:  # out to the end of the first outflow, beyond which lie the neighbours
        outwards = f[grid.x_Mm > 0]
        peak = int(outwards.argmax())
        end = peak + int(np.append(outwards[peak:] < 0, True).argmax())
        across_Mm = 2 * np.pi * (grid.x_Mm[grid.x_Mm > 0] * outwards)[:end].max(initial=0)
    return 1e21 * across_Mm * grid.rho_g_cm3 * grid.c_Mm_s * g_Mm


def _squares(grid: Grid, psi_Mm: Array) -> Array:
    flow = Flow.from_stream(grid, psi_Mm)
    fields = np.array([psi_Mm, flow.vx_m_s, flow.vz_m_s])
    squares = (fields**2 * column_weights(grid)).sum(axis=-1)
    # No flow acts in the absorbing layers, and derivatives are spoilt at their walls.
    squares[:, : grid.layer_rows] = squares[:, -grid.layer_rows :] = 0
    return squares


def _ratio(error: Array, scale: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(error == 0, 0, error / scale)
