"""This module describes how a flow varies with depth, and gives vz from mass conservation."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from sparc2d.base.arrays import Array
from sparc2d.born.kernel_table import KernelTable

# The heights at which a flow map is given
LAYERS_MM = np.array([-14, -10, -8.5, -7, -6, -5, -4.25, -3.5, -2.75, -2, -1.5, -1, -0.5, -0.2, 0])
_NODE_STEP_S = 42.0  # in acoustic depth; no wave resolves as little


@dataclass(frozen=True, eq=False)
class DepthBasis:
    """A DepthBasis gives a horizontal flow on the kernels' rows, from its values at a few nodes.

    Nothing passes through the top, so the mass that diverges above a height must rise through it:

        rho(z) vz(z) = integral from z to the top of rho div(v_h) dz'.

    That integral of a profile, over rho(z), is called its lift. It is a length in Mm.
    """

    z_Mm: Array  # of the rows, rising
    dz_Mm: Array
    rho_g_cm3: Array
    node_z_Mm: Array
    node_depth_s: Array  # the time that sound takes from the surface to each node
    profiles: Array  # (row, node)

    @classmethod
    def of(cls, table: KernelTable) -> "DepthBasis":
        """Return the cubic splines on nodes that are evenly spaced in acoustic depth."""
        crossing_s = table.dz_Mm / table.c_Mm_s
        height_s = np.cumsum(crossing_s) - crossing_s / 2
        height_s -= np.interp(0, table.z_Mm, height_s)
        count = 1 + round(np.ptp(height_s) / _NODE_STEP_S)
        nodes_s = np.linspace(height_s[0], height_s[-1], count)
        return cls(
            z_Mm=table.z_Mm,
            dz_Mm=table.dz_Mm,
            rho_g_cm3=table.rho_g_cm3,
            node_z_Mm=np.interp(nodes_s, height_s, table.z_Mm),
            node_depth_s=-nodes_s,
            profiles=CubicSpline(nodes_s, np.eye(count))(height_s),
        )

    @property
    def lift_Mm(self) -> Array:
        """Return the matrix (row, row) that turns a divergence into vz."""
        rows = len(self.z_Mm)
        share_above = np.triu(np.ones((rows, rows))) - np.eye(rows) / 2
        return share_above * self.rho_g_cm3 * self.dz_Mm / self.rho_g_cm3[:, None]

    @property
    def to_layers(self) -> Array:
        """Return the matrix (layer, row) that interpolates to the heights of a flow map."""
        spline = CubicSpline(self.z_Mm, np.eye(len(self.z_Mm)))
        return np.asarray(spline(LAYERS_MM.clip(self.z_Mm[0], self.z_Mm[-1])))

    @property
    def at_layers(self) -> Array:
        """Return each node's profile at the heights of a flow map, as (layer, node)."""
        return self.to_layers @ self.profiles

    @property
    def lift_at_layers_Mm(self) -> Array:
        """Return the lift of each node's profile, as (layer, node)."""
        return self.to_layers @ self.lift_Mm @ self.profiles

    def smooth_shapes(self, correlation_s: float) -> Array:
        """Return shapes (node, shape) whose random sum is smooth, and has a variance of 1.

        Its correlation is a Gaussian in acoustic depth, with this standard deviation.
        """
        apart_s = self.node_depth_s[:, None] - self.node_depth_s
        variances, shapes = np.linalg.eigh(np.exp(-((apart_s / correlation_s) ** 2) / 2))
        matters = variances > 1e-3 * variances.max()
        return shapes[:, matters] * np.sqrt(variances[matters])
