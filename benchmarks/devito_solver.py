"""The equations of sparc2d in Devito: staggered leapfrog on the same grid, in float32.

p sits on the grid's points, each velocity half a cell along its own axis, and h with w.
"""

import devito as dv
import numpy as np
from common import Case
from devito_dispersion import resampling_matrix, warped_wavelet
from devito_flow import Kick
from devito_mesh import HALO, Mesh
from devito_stencils import (
    importance_by_row,
    pixel_phases,
    staggered_basis,
    staggered_pair,
    vertical_operator,
)
from devito_tunings import Tuning

from sparc2d.base.arrays import Array
from sparc2d.waves.sampling import REACH
from sparc2d.waves.scheme import Scheme

dv.configuration["log-level"] = "WARNING"

OPT = ("simd",)  # "advanced" runs no faster, and takes longer to generate
LAG = 2  # rows by which w trails p, so that each band is done while it is in the cache
COURANT = 0.998  # of the stable step
STEPS_PER_RECORD = 2
WEAKEST_BUOYANCY_PER_S = 2e-4  # h is left out of the bands that have no more
LAYER_STRENGTH, LAYER_SHIFT_PER_S = 4.0, 0.01  # at the bottom, as in waves/scheme.py
SPONGE_ROWS, SPONGE_PER_S = 6, 0.05  # at the top, which the compared waves hardly reach


class DevitoSolver:
    def __init__(self, case: Case, tuning: Tuning) -> None:
        self.grid, self.tuning, self.sampling = case.grid, tuning, case.sampling
        grid, mesh = case.grid, Mesh(case.grid, tuning.even_in_y)
        self.mesh, self.source = mesh, case.source
        self.w, self.p, self.h = map(mesh.field, "wph")
        self.u = {axis: mesh.field(f"u{axis}") for axis in mesh.strides}

        ends = [int((grid.c_Mm_s > band.slowest_Mm_s).sum()) for band in tuning.bands]
        self.bands = list(zip([0, *ends[:-1]], ends, tuning.bands, strict=True))
        self.x_weights = np.zeros((2, grid.nz, HALO))  # of c du/dx and of c dp/dx
        phase, importance = pixel_phases(grid), importance_by_row(case)
        fourth_order = np.zeros(grid.nz)
        for first, end, band in self.bands:
            fourth_order[first + LAG : end + LAG] = band.z_order == 4
            for row in range(first, end):
                rate = grid.c_Mm_s[row] * grid.nx / grid.width_Mm
                for i, weights in enumerate(staggered_pair(band.x_radii, phase, importance[row])):
                    self.x_weights[i, row, : len(weights)] = rate * weights
        fourth_order[-1] = 0  # it would reach through the wall
        self.gradient, self.n2 = vertical_operator(case, fourth_order)
        self.dt_s = COURANT * self.stable_step_s()
        self.steps = int((self.sampling.samples - 1 + REACH) * self.sampling.cadence_s / self.dt_s)

        before, after = Kick(case, mesh, tuning, self.dt_s).equations([self.w, *self.u.values()])
        equations = [
            *before,
            *self.matched_layer(self.p, self.w, 0),
            *self.waves(),
            *self.matched_layer(self.w, self.p, 1),
            self.force(),
            *after,
            self.receiver(),
        ]
        self.operator = dv.Operator(equations, opt=OPT, language="C")
        time_s = self.dt_s * (np.arange(0, self.steps, STEPS_PER_RECORD) + 0.5)
        self.resampling = resampling_matrix(self.dt_s, time_s, self.sampling, tuning.unwarp)

    def simulate(self, with_flow: bool) -> Array:
        """vz(time, x) or vz(time, y, x), in arbitrary units."""
        self.mesh.clear()
        steps_per_kick = self.tuning.steps_per_kick if with_flow else self.steps + 1
        self.operator.apply(time_m=0, time_M=self.steps - 1, steps_per_kick=steps_per_kick)
        return self.mesh.unpacked(self.resampling @ np.asarray(self.record.data))

    def stable_step_s(self) -> float:
        """From the fastest oscillation, with each row at its worst wavenumber."""
        du, dp = self.x_weights @ staggered_basis(HALO, np.linspace(0, np.pi, 200)).T
        local = len(self.u) * (du * dp).max(axis=1) + np.append(self.n2, 0)
        omega2 = np.linalg.eigvalsh(self.gradient.T @ self.gradient + np.diag(local))
        return float(2 / np.sqrt(omega2[-1]))

    def waves(self) -> list[dv.Eq]:
        """The flow-free step, upwards, in bands of rows that share their stencils."""
        mesh, dt, nz = self.mesh, self.dt_s, self.grid.nz
        w, p, h, t, x = self.w, self.p, self.h, mesh.t, mesh.x
        sponge = np.clip(1 - np.arange(nz)[::-1] / SPONGE_ROWS, 0, None) ** 2
        keep = mesh.table("keep", np.exp(-dt * SPONGE_PER_S * sponge))
        gradient, i = np.pad(dt * self.gradient, [(LAG, LAG + 1), (LAG, LAG)]), LAG + np.arange(nz)
        reach = range(1 - LAG, LAG + 1)  # w in row i meets p in row i + j
        up = {j: gradient[i, i + j] for j in reach}
        down = {j: -gradient[i - j, i] for j in reach}
        of_p = {j: mesh.table(f"of_p{j + LAG}", up[j]) for j in reach}
        of_w = {j: mesh.table(f"of_w{j + LAG}", down[j]) for j in reach}
        cu, cp = (
            [mesh.table(f"c{name}{m}", dt * c) for m, c in enumerate(weights.T) if c.any()]
            for name, weights in zip("up", self.x_weights, strict=True)
        )
        n2 = mesh.table("n2", dt**2 * self.n2)  # h is kept as the displacement, per step

        new_w, new_p = mesh.alias(w), mesh.alias(p)

        equations = []
        for first, end, band in self.bands:
            z, rows = mesh.rows(f"band{first}", first, end), np.s_[first:end]
            zw, w_rows = z - LAG, np.s_[max(first - LAG, 0) : end - LAG]
            (ru, rp), level = band.x_radii, [(self.u[a], by) for a, by in mesh.strides.items()]
            divergence = sum(
                cu[m][z] * sum(u[t, z, x + m * by] - u[t, z, x - (m + 1) * by] for u, by in level)
                for m in range(ru)
            )
            dw_dz = sum(of_w[j][z] * w[t, z - j, x] for j in reach if down[j][rows].any())
            dp_dz = sum(of_p[j][zw] * new_p[t + 1, zw + j, x] for j in reach if up[j][w_rows].any())
            keep_p, keep_w = (keep[z], keep[zw]) if end == nz else (1, 1)
            equations.append(dv.Eq(p[t + 1, z, x], keep_p * p[t, z, x] - divergence - dw_dz))
            for axis in self.u:
                equations += mesh.halo(p, z, axis, (rp - 1, rp), odd=False)
            for u, by in level:
                slope = sum(
                    cp[m][z] * (p[t + 1, z, x + (m + 1) * by] - p[t + 1, z, x - m * by])
                    for m in range(rp)
                )
                equations.append(dv.Eq(u[t + 1, z, x], u[t, z, x] - slope))
            if self.n2[w_rows].max() > WEAKEST_BUOYANCY_PER_S**2:
                equations.append(dv.Eq(h[t + 1, zw, x], h[t, zw, x] + new_w[t, zw, x]))
                dp_dz += n2[zw] * h[t + 1, zw, x]
            equations.append(dv.Eq(new_w[t + 1, zw, x], keep_w * new_w[t, zw, x] - dp_dz))
            for axis, u in self.u.items():
                equations += mesh.halo(u, z, axis, (ru, ru - 1), odd=True)
        return equations

    def matched_layer(self, f: dv.TimeFunction, g: dv.TimeFunction, later: int) -> list[dv.Eq]:
        """Damp the part of f that dg/dz has made. `later` is 1 for w, half a row and step on."""
        mesh, rows = self.mesh, self.grid.layer_rows
        t, z, x = mesh.t, mesh.rows("layer", 0, rows), mesh.x
        part = mesh.field(f"{f.name}_part")
        courant = self.dt_s / self.grid.dtau_s
        absorbed = LAYER_STRENGTH * courant * (1 - (np.arange(rows) + later / 2) / rows) ** 2
        faded = absorbed + LAYER_SHIFT_PER_S * self.dt_s
        loss = mesh.table(f"{f.name}_loss", absorbed / (1 + faded / 2))[z]
        decay = mesh.table(f"{f.name}_decay", faded / (1 + faded / 2))[z]
        change = -courant * (g[t + later, z + later, x] - g[t + later, z + later - 1, x])
        mean = part[t, z, x] + change / 2
        return [
            dv.Eq(f[t + 1, z, x], f[t + later, z, x] - loss * mean),
            dv.Eq(part[t + 1, z, x], part[t, z, x] + change - decay * mean),
        ]

    def point(self, z_Mm: float) -> tuple[int, Array]:
        """The first of four rows of w around a height, and their cubic weights."""
        position = self.grid.row_at(z_Mm) - 0.5
        first = int(position) - 1
        offsets = first + np.arange(4) - position
        return first, np.linalg.solve([offsets**n for n in range(4)], np.eye(4)[0])

    def force(self) -> dv.Eq:
        grid, mesh, w = self.grid, self.mesh, self.w
        first, weights = self.point(self.source.z_Mm)
        columns = Scheme.on(grid).columns
        shape = columns.to_pixels(columns.pick(self.source.spectrum(grid)), grid.shape[1:])
        values = np.zeros((first + 4, *shape.shape))
        values[first:] = np.multiply.outer(weights, shape)
        t, at = mesh.t + 1, (mesh.rows("forced", first, first + 4), mesh.x)
        wavelet = dv.Function(name="wavelet", dimensions=(mesh.step,), shape=(self.steps,))
        wavelet.data[:] = warped_wavelet(self.dt_s, self.steps, self.tuning.unwarp)
        return dv.Eq(w[t, *at], w[t, *at] + wavelet[mesh.step] * mesh.table("f", values)[at])

    def receiver(self) -> dv.Eq:
        t, x = self.mesh.t + 1, self.mesh.x
        first, weights = self.point(self.sampling.z_Mm)
        due = dv.ConditionalDimension("record_due", self.mesh.step, factor=STEPS_PER_RECORD)
        shape = (-(-self.steps // STEPS_PER_RECORD), self.mesh.grid.shape[1])
        self.record = dv.Function(name="record", dimensions=(due, x), shape=shape, space_order=0)
        sample = sum(weight * self.w[t, first + i, x] for i, weight in enumerate(weights))
        return dv.Eq(self.record[due, x], sample)
