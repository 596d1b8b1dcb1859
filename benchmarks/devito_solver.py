"""The equations of sparc2d in Devito: staggered leapfrog on the same grid, in float32.

p sits on the grid's points, u half a pixel to the right, w and h half a row up.
"""

from dataclasses import dataclass

import devito as dv
import numpy as np
from common import SOURCE, Case

from sparc2d.arrays import Array
from sparc2d.model.flow import Flow, d_dx
from sparc2d.model.grid import make_grid
from sparc2d.waves.sampling import REACH, Sampling

dv.configuration["log-level"] = "WARNING"

HALO = 16  # keeps each row on a cache line
HIGHEST_OMEGA = 2e-3 * np.pi * 4.5  # of the waves that are compared
STAGGERED = {2: (1,), 4: (9 / 8, -1 / 24), 6: (75 / 64, -25 / 384, 3 / 640)}


@dataclass(frozen=True)
class Tuning:
    z_order: int = 2
    # From the bottom up: (lowest sound speed in Mm/s, points on each side in x).
    bands: tuple[tuple[float, int], ...] = ((0.12, 1), (0.05, 2), (0.0, 5))
    highest_k_per_Mm: float = 1.5  # the weights are fitted up to here, past the source's edge
    flow_radius: int = 4  # points on each side of the flow's d/dx
    weakest_flow: float = 0.01  # of the peak speed; the flow acts in the box that holds the rest
    courant: float = 0.99  # of the stable step
    unwarp: float = 0.5  # how much of leapfrog's frequency error is taken out of the record
    sponge_rows: int = 12
    sponge_per_s: float = 0.05
    opt: str | tuple = "advanced"


def fitted_weights(offsets: Array, highest_phase: float) -> Array:
    """Weights of f(+offset) - f(-offset) with the least relative error up to this k dx."""
    phase = np.linspace(0.01, 1, 100)[:, None] * highest_phase
    return np.linalg.lstsq(2 * np.sin(phase * offsets) / phase, np.ones(100))[0]


class DevitoSolver:
    def __init__(self, case: Case, flow: Flow, tuning: Tuning) -> None:
        self.grid, self.tuning, self.sampling = case.grid, tuning, Sampling()
        grid = self.grid
        self.fine = make_grid(case.background, nz=2 * grid.nz - 1)  # rows and half rows
        self.dx = grid.width_Mm / grid.nx
        self.mesh = dv.Grid((grid.nz, grid.nx), dimensions=tuple(map(dv.SpaceDimension, "zx")))
        self.t, self.fields = self.mesh.stepping_dim, []
        self.u, self.w, self.p, self.h = map(self.field, "uwph")

        self.bands, first, self.x_weights = [], 0, np.zeros((grid.nz, HALO))
        for slowest, radius in tuning.bands:
            end = int((grid.c_Mm_s > slowest).sum())
            for row in range(first, end):  # deep rows carry only long waves
                k = HIGHEST_OMEGA / grid.c_Mm_s[row] if slowest else tuning.highest_k_per_Mm
                weights = fitted_weights(np.arange(radius) + 0.5, k * self.dx)
                self.x_weights[row, :radius] = grid.c_Mm_s[row] / self.dx * weights
            self.bands.append((self.span(0, f"band{first}", first, end), radius))
            first = end
        vertical = 2 * np.abs(STAGGERED[tuning.z_order]).sum() / grid.dtau_s
        horizontal = 2 * abs(self.x_weights).sum(axis=1).max()
        self.dt_s = tuning.courant * 2 / np.hypot(vertical, horizontal)
        self.steps = int((self.sampling.samples - 1 + REACH) * self.sampling.cadence_s / self.dt_s)

        force, record = self.source_and_receiver()
        equations = [*self.waves(), force, *self.advection(flow), record]
        self.operator = dv.Operator(equations, opt=tuning.opt, language="C")
        self.resampling = self.resampling_matrix()

    def field(self, name: str) -> dv.TimeFunction:
        """One time level, updated in place."""
        field = dv.TimeFunction(name=name, grid=self.mesh, space_order=HALO, save=dv.Buffer(1))
        self.fields.append(field)
        return field

    def table(self, name: str, values: Array) -> dv.Function:
        """A coefficient of z, or of (z, x)."""
        axes = self.mesh.dimensions[: values.ndim]
        table = dv.Function(
            name=name, grid=self.mesh, dimensions=axes, shape=values.shape, space_order=HALO
        )
        table.data[:] = values
        return table

    def span(self, axis: int, name: str, first: int, end: int) -> dv.SubDimension:
        parent, size = self.mesh.dimensions[axis], self.mesh.shape[axis]
        return dv.SubDimension.middle(name, parent, int(first), int(size - end))

    def waves(self) -> list[dv.Eq]:
        grid, fine, tuning, dt = self.grid, self.fine, self.tuning, self.dt_s
        u, w, p, h, t, x = self.u, self.w, self.p, self.h, self.t, self.mesh.dimensions[1]
        # d/d(tau) - gamma = exp(G) d/d(tau) exp(-G), with G the integral of gamma.
        gamma = np.pad(fine.gamma_per_s, HALO, "edge")
        integral = (np.cumsum(gamma) - gamma / 2) * fine.dtau_s
        rows = HALO + 2 * np.arange(grid.nz)
        gradient, divergence = {}, {}
        for m, weight in enumerate(STAGGERED[tuning.z_order]):
            for j, side in ((m + 1, 1), (-m, -1)):  # w in row i meets p in row i + j
                values = side * weight * dt / grid.dtau_s
                up = values * np.exp(integral[rows + 1] - integral[rows + 2 * j])
                down = values * np.exp(integral[rows + 1 - 2 * j] - integral[rows])
                gradient[j] = self.table(f"grad{len(gradient)}", up)
                divergence[j] = self.table(f"div{len(divergence)}", down)
        n2 = np.convolve(np.pad(fine.buoyancy_per_s**2, HALO, "edge"), [0.25, 0.5, 0.25], "same")
        n = self.table("n", dt * np.sqrt(n2[rows + 1]))
        to_wall = np.minimum(np.arange(grid.nz), np.arange(grid.nz)[::-1])
        inside = np.clip(1 - to_wall / tuning.sponge_rows, 0, None)
        keep = self.table("keep", np.exp(-dt * tuning.sponge_per_s * inside**2))
        cx = [self.table(f"cx{m}", dt * self.x_weights[:, m]) for m in range(self.bands[-1][1])]

        # p and u share a sweep through memory; w needs the new p of the rows around it.
        first_sweep, second_sweep = [], []
        for z, radius in self.bands:
            dp = sum(cx[m][z] * (u[t, z, x + m] - u[t, z, x - m - 1]) for m in range(radius))
            dp -= sum(a[z] * w[t, z - j, x] for j, a in divergence.items())
            du = sum(
                cx[m][z] * (p[t + 1, z, x + m + 1] - p[t + 1, z, x - m]) for m in range(radius)
            )
            dw = sum(a[z] * p[t + 1, z + j, x] for j, a in gradient.items())
            first_sweep.append(dv.Eq(p[t + 1, z, x], keep[z] * (p[t, z, x] - dp)))
            first_sweep += self.periodic(p, z, radius)
            first_sweep.append(dv.Eq(u[t + 1, z, x], keep[z] * (u[t, z, x] - du)))
            first_sweep += self.periodic(u, z, radius)
            if z is self.bands[-1][0]:  # N is negligible deeper down
                lifted = keep[z] * (h[t, z, x] + n[z] * w[t, z, x])
                second_sweep.append(dv.Eq(h[t + 1, z, x], lifted))
                dw += n[z] * h[t + 1, z, x]
            second_sweep.append(dv.Eq(w[t + 1, z, x], keep[z] * (w[t, z, x] - dw)))
        return first_sweep + second_sweep

    def periodic(self, f: dv.TimeFunction, z: dv.Dimension, radius: int) -> list[dv.Eq]:
        nx, t = self.grid.nx, self.t + 1
        ghosts = [*range(-radius, 0), *range(nx, nx + radius)]
        return [dv.Eq(f[t, z, i], f[t, z, i % nx]) for i in ghosts]

    def point(self, z_Mm: float) -> tuple[int, Array]:
        """The first of four rows of w around a height, and their cubic weights."""
        position = self.grid.row_at(z_Mm) - 0.5
        first = int(position) - 1
        offsets = first + np.arange(4) - position
        return first, np.linalg.solve([offsets**n for n in range(4)], np.eye(4)[0])

    def source_and_receiver(self) -> tuple[dv.Eq, dv.Eq]:
        grid, w, t = self.grid, self.w, self.t
        time, x = self.mesh.time_dim, self.mesh.dimensions[1]
        first, weights = self.point(SOURCE.z_Mm)
        values = np.zeros(self.mesh.shape)
        values[first : first + 4] = np.outer(weights, np.fft.irfft(SOURCE.spectrum(grid), grid.nx))
        shape, z = self.table("shape", values), self.span(0, "forced", first, first + 4)
        wavelet = dv.Function(name="wavelet", dimensions=(time,), shape=(self.steps,))
        wavelet.data[:] = grid.nx * SOURCE.wavelet(self.dt_s * np.arange(self.steps))
        wavelet.data[0] /= 2
        force = dv.Eq(w[t + 1, z, x], w[t + 1, z, x] + wavelet[time] * shape[z, x])

        first, weights = self.point(self.sampling.z_Mm)
        self.record = dv.Function(
            name="record", dimensions=(time, x), shape=(self.steps, grid.nx), space_order=0
        )
        sample = sum(weight * w[t + 1, first + i, x] for i, weight in enumerate(weights))
        return force, dv.Eq(self.record[time, x], sample)

    def advection(self, flow: Flow) -> list[dv.Eq]:
        """The kick of waves/twin.py, as 2 v.grad + div v, in a box around the cell."""
        grid, t, radius = self.grid, self.t, self.tuning.flow_radius
        strong = flow.speed_m_s > self.tuning.weakest_flow * flow.speed_m_s.max()
        if not strong.any():
            return []
        rows, columns = np.nonzero(strong)
        z = self.span(0, "cell_z", rows.min(), grid.nz - self.tuning.sponge_rows)
        width = -(-(np.ptp(columns) + 1) // 16) * 16  # whole vectors
        left = (columns.min() + columns.max() + 1 - width) // 2
        x = self.span(1, "cell_x", left, left + width)

        carry = np.array([flow.vx_m_s / self.dx, flow.vz_m_s / grid.dz_Mm[:, None]])
        carry *= 1e-6 * self.dt_s
        half_pixel = np.exp(0.5j * grid.k_per_Mm * self.dx)
        at_u = np.fft.irfft(np.fft.rfft(carry)[..., :-1] * half_pixel, grid.nx)
        at_w = (carry + np.roll(carry, -1, axis=1)) / 2
        along_x = fitted_weights(np.arange(radius) + 1, self.tuning.highest_k_per_Mm * self.dx)

        centre, kicks = [], []
        for q, moved in ((self.u, at_u), (self.w, at_w)):
            mid, guess = self.field(f"{q.name}_mid"), self.field(f"{q.name}_guess")
            spreading = self.dx * d_dx(grid, moved[0]) + np.gradient(moved[1], axis=0)
            vx, vz, div = (
                self.table(f"{q.name}_{name}", values)[z, x]
                for name, values in (("vx", 2 * moved[0]), ("vz", moved[1]), ("div", spreading))
            )
            slope = sum(
                weight * (mid[t + 1, z, x + m] - mid[t + 1, z, x - m])
                for m, weight in enumerate(along_x, start=1)
            )
            rise = mid[t + 1, z + 1, x] - mid[t + 1, z - 1, x]
            change = -(vx * slope + vz * rise + div * mid[t + 1, z, x])
            centre.append(dv.Eq(mid[t + 1, z, x], (guess[t, z, x] + q[t + 1, z, x]) / 2))
            # `guess` is the velocity after this kick, plus this kick again in place of the next.
            kicks.append(dv.Eq(guess[t + 1, z, x], q[t + 1, z, x] + 2 * change))
            kicks.append(dv.Eq(q[t + 1, z, x], (q[t + 1, z, x] + guess[t + 1, z, x]) / 2))
        return centre + kicks

    def resampling_matrix(self) -> Array:
        """(sample, step). Leapfrog turns a frequency omega into (2 / dt) asin(omega dt / 2)."""
        dt, samples = self.dt_s, self.sampling.samples
        omega = 2 * np.pi * np.fft.rfftfreq(2 * samples, self.sampling.cadence_s)
        warped = omega + self.tuning.unwarp * (2 / dt * np.arcsin(omega * dt / 2) - omega)
        transform = np.exp(-1j * np.outer(warped, dt * (np.arange(self.steps) + 0.5)))
        return np.fft.irfft(transform, axis=0)[:samples].astype("float32")

    def simulate(self) -> Array:
        """vz(time, x), in arbitrary units."""
        for field in self.fields:
            field.data_with_halo[:] = 0
        self.operator.apply(time_m=0, time_M=self.steps - 1)
        return self.resampling @ np.asarray(self.record.data)
