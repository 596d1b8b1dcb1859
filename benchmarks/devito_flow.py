"""The flow's kick in Devito: 2 v.grad + div v, every few steps, in a box around the cell."""

import devito as dv
import numpy as np
from common import Case
from devito.symbolics import CondEq
from devito_mesh import Mesh
from devito_stencils import centred_weights, importance_by_row, pixel_phases
from devito_tunings import Tuning
from sympy import Expr

from sparc2d.base.arrays import Array
from sparc2d.model.flow import d_drow, d_dx
from sparc2d.waves.twin import LAG, NUDGE

CENTRAL_OMEGA = 2e-3 * np.pi * 3.0
ALONG_Z = {1: (1 / 2,), 2: (2 / 3, -1 / 12)}  # by radius
GUESS_RADII = (3, 1)  # in x and z: the half kick only corrects the velocity by a per cent or so


class Kick:
    """As in waves/twin.py, at the time between two steps."""

    def __init__(self, case: Case, mesh: Mesh, tuning: Tuning, dt_s: float) -> None:
        self.case, self.mesh, self.tuning, self.dt_s = case, mesh, tuning, dt_s
        speed, grid = case.flow.speed_m_s, case.grid
        rows, columns = np.nonzero(speed > tuning.weakest_flow * speed.max())
        width = -(-(np.ptp(columns) + 1) // 16) * 16  # whole vectors
        left = (columns.min() + columns.max() + 1 - width) // 2
        self.z = mesh.rows("cell_z", rows.min(), grid.nz - grid.layer_rows)
        self.x = mesh.columns("cell_x", left, left + width)
        period = dv.Constant(name="steps_per_kick", dtype=np.int32)
        due = CondEq(mesh.step % period, period - 1)
        self.due = dv.ConditionalDimension("kick_due", mesh.step, condition=due)

    def equations(self, u: dv.TimeFunction, w: dv.TimeFunction) -> tuple[list[dv.Eq], list[dv.Eq]]:
        """What goes before the flow-free step, and what after it."""
        mesh, z, x = self.mesh, self.z, self.x
        old, new = (mesh.t, z, x), (mesh.t + 1, z, x)
        before, centres, guesses, kicks = [], [], [], []
        for q, carry in zip((u, w), self.carries(), strict=True):
            mid, guess, kick = (mesh.field(f"{q.name}_{n}") for n in ("mid", "guess", "kick"))
            terms = [
                mesh.table(f"{q.name}_{name}", values)[z, x]
                for name, values in zip(("vx", "vz", "div"), carry, strict=True)
            ]
            before.append((mid, q[old]))
            centres.append((mid, (mid[new] + q[new]) / 2 + LAG * kick[new]))
            guesses.append((guess, mid[new] - NUDGE * self.advection(mid, terms, GUESS_RADII)))
            kicks.append((kick, -self.advection(guess, terms, self.tuning.flow_radii)))
            kicks.append((q, q[new] + kick[new]))
        return tuple(
            [dv.Eq(f[new], value, implicit_dims=self.due) for f, value in part]
            for part in (before, centres + guesses + kicks)
        )

    def carries(self) -> list[Array]:
        """At u and at w: 2 vx, 2 vz and div v, in pixels and rows per kick."""
        grid, flow = self.case.grid, self.case.flow
        dx_Mm = grid.width_Mm / grid.nx
        # The mean of two steps falls short of the velocity between them by this cosine.
        interval_s = self.tuning.steps_per_kick * self.dt_s / np.cos(CENTRAL_OMEGA * self.dt_s / 2)
        v = 1e-6 * interval_s * np.array([flow.vx_m_s / dx_Mm, flow.vz_m_s / grid.dz_Mm[:, None]])
        half_pixel = np.exp(0.5j * grid.k_per_Mm * dx_Mm)
        at_u = np.fft.irfft(np.fft.rfft(v)[..., :-1] * half_pixel, grid.nx)
        at_w = (
            9 * (v + np.roll(v, -1, axis=1)) - np.roll(v, 1, axis=1) - np.roll(v, -2, axis=1)
        ) / 16
        return [
            np.array([2 * vx, 2 * vz, dx_Mm * d_dx(grid, vx) + d_drow(vz)])
            for vx, vz in (at_u, at_w)
        ]

    def advection(self, f: dv.TimeFunction, terms: list[Expr], radii: tuple[int, int]) -> Expr:
        t, z, x, (vx, vz, div) = self.mesh.t + 1, self.z, self.x, terms
        at_surface = importance_by_row(self.case)[-1]
        along_x = centred_weights(radii[0], pixel_phases(self.case.grid), at_surface)
        slope = sum(a * (f[t, z, x + m] - f[t, z, x - m]) for m, a in enumerate(along_x, 1))
        rise = sum(
            a * (f[t, z + m, x] - f[t, z - m, x]) for m, a in enumerate(ALONG_Z[radii[1]], 1)
        )
        return vx * slope + vz * rise + div * f[t, z, x]
