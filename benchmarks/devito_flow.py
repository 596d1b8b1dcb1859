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
from sparc2d.model.flow import d_drow
from sparc2d.waves.twin import LAG, NUDGE

CENTRAL_OMEGA = 2e-3 * np.pi * 3.0
ALONG_Z = {1: (1 / 2,), 2: (2 / 3, -1 / 12)}  # by radius
GUESS_RADII = (3, 1)  # in x and z: the half kick only corrects the velocity by a per cent or so


class Kick:
    """As in waves/twin.py, at the time between two steps."""

    def __init__(self, case: Case, mesh: Mesh, tuning: Tuning, dt_s: float) -> None:
        self.case, self.mesh, self.tuning, self.dt_s = case, mesh, tuning, dt_s
        speed, grid = mesh.packed(case.flow.speed_m_s), case.grid
        rows, columns = np.nonzero(speed > tuning.weakest_flow * speed.max())
        width = -(-(np.ptp(columns) + 1) // 16) * 16  # whole vectors
        left = max(0, (columns.min() + columns.max() + 1 - width) // 2)
        if grid.ny:  # whole lines, whose vectors are aligned
            left, width = left // mesh.pitch * mesh.pitch, -(-width // mesh.pitch) * mesh.pitch
        self.box = (
            mesh.rows("cell_z", rows.min(), grid.nz - grid.layer_rows),
            mesh.columns("cell_x", left, min(left + width, mesh.grid.shape[1])),
        )
        period = dv.Constant(name="steps_per_kick", dtype=np.int32)
        due = CondEq(mesh.step % period, period - 1)
        self.due = dv.ConditionalDimension("kick_due", mesh.step, condition=due)

    def equations(self, velocity: list[dv.TimeFunction]) -> tuple[list[dv.Eq], list[dv.Eq]]:
        """What goes before the flow-free step, and what after it. The velocity is by axis."""
        mesh, radii = self.mesh, self.tuning.flow_radii
        old, new = (mesh.t, *self.box), (mesh.t + 1, *self.box)
        before, centres, guesses, kicks = [], [], [], []
        for axis, q in enumerate(velocity):
            mid = guess = mesh.field(f"{q.name}_mid")
            terms = [
                mesh.table(f"{q.name}_term{n}", values)[self.box]
                for n, values in enumerate(self.carries(axis))
            ]
            before.append(dv.Eq(mid[new], q[old]))
            if not self.tuning.nudged:
                centres += [dv.Eq(mid[new], (mid[new] + q[new]) / 2), *self.mirror(mid, axis)]
                kicks.append(dv.Eq(q[new], q[new] - self.advection(mid, terms, radii)))
                continue
            guess, kick = (mesh.field(f"{q.name}_{name}") for name in ("guess", "kick"))
            centres.append(dv.Eq(mid[new], (mid[new] + q[new]) / 2 + LAG * kick[new]))
            nudge = NUDGE * self.advection(mid, terms, GUESS_RADII)
            centres += self.mirror(mid, axis)
            guesses += [dv.Eq(guess[new], mid[new] - nudge), *self.mirror(guess, axis)]
            kicks.append(dv.Eq(kick[new], -self.advection(guess, terms, radii)))
            kicks.append(dv.Eq(q[new], q[new] + kick[new]))
        return tuple(
            [dv.Eq(eq.lhs, eq.rhs, implicit_dims=self.due) for eq in part]
            for part in (before, centres + guesses + kicks)
        )

    def mirror(self, f: dv.TimeFunction, axis: int) -> list[dv.Eq]:
        """The halo at y = 0. At the box's other sides the flow is too weak to need one."""
        if not self.mesh.even_in_y:
            return []
        return self.mesh.halo(f, self.box[0], "y", (self.tuning.flow_radii[0], 0), odd=axis == 1)

    def carries(self, staggered: int) -> list[Array]:
        """Half a cell along an axis: 2 v by axis, and div v, in rows and pixels per kick."""
        grid = self.case.grid
        flow = self.case.flow
        horizontal_m_s = [flow.vy_m_s, flow.vx_m_s] if grid.ny else [flow.vx_m_s]
        dx_Mm = grid.width_Mm / grid.nx
        # The mean of two steps falls short of the velocity between them by this cosine.
        interval_s = self.tuning.steps_per_kick * self.dt_s / np.cos(CENTRAL_OMEGA * self.dt_s / 2)
        vertical = flow.vz_m_s / grid.by_row(grid.dz_Mm)
        v = np.array([vertical, *(level / dx_Mm for level in horizontal_m_s)])
        v *= 1e-6 * interval_s
        phase = np.append(0, pixel_phases(grid))

        def filtered(field: Array, axis: int, gain: Array) -> Array:
            spectra = np.fft.rfft(field.swapaxes(axis, -1))[..., :-1]
            return np.fft.irfft(gain * spectra, grid.nx).swapaxes(axis, -1)

        if staggered:
            v = filtered(v, 1 + staggered, np.exp(0.5j * phase))
        else:
            near, far = (np.roll(v, m, axis=1) + np.roll(v, -1 - m, axis=1) for m in (0, 1))
            v = (9 * near - far) / 16
        rise = d_drow(v[0].reshape(grid.nz, -1)).reshape(grid.shape)
        return [*2 * v, rise + sum(filtered(v[n], n, 1j * phase) for n in range(1, len(v)))]

    def advection(self, f: dv.TimeFunction, terms: list[Expr], radii: tuple[int, int]) -> Expr:
        t, (z, x), (vz, *speeds, div) = self.mesh.t + 1, self.box, terms
        at_surface = importance_by_row(self.case)[-1]
        level = centred_weights(radii[0], pixel_phases(self.case.grid), at_surface)
        slopes = (
            sum(a * (f[t, z, x + m * by] - f[t, z, x - m * by]) for m, a in enumerate(level, 1))
            for by in self.mesh.strides.values()
        )
        rise = sum(
            a * (f[t, z + m, x] - f[t, z - m, x]) for m, a in enumerate(ALONG_Z[radii[1]], 1)
        )
        along = sum(speed * slope for speed, slope in zip(speeds, slopes, strict=True))
        return along + vz * rise + div * f[t, z, x]
