"""The time loop in plain NumPy. It defines the answer that the compiled kernel must give."""

import numpy as np

from sparc2d.arrays import Array
from sparc2d.waves.problem import ADVECTION_STENCIL, Problem
from sparc2d.waves.scheme import GROUP, STAGE_FRACTIONS, Scheme


def compact_derivative(rows: int) -> Array:
    """Lele's sixth-order d/d(row), with the field zero beyond both ends."""
    up = np.eye(rows, k=1)
    ratio = (3 - np.sqrt(5)) / 2  # factors tridiag(1/3, 1, 1/3) into two one-sided halves
    half = np.eye(rows) + ratio * up.T
    differences = 7 / 9 * up + 1 / 36 * up @ up
    return np.linalg.solve(half @ half.T / (1 + ratio**2), differences - differences.T)


class FlowFreeRates:
    """d/dt of the fields (u, w, p, h) and of the matched layers' memory, each (row, k)."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.kept = scheme, scheme.kept
        grid = scheme.grid
        self.gradients = [compact_derivative(grid.nz - j) / grid.dtau_s for j in scheme.first_row]

    def __call__(self, fields: Array) -> Array:
        u, w, p, h, p_memory, p_lag, w_memory, w_lag = fields
        grid, sigma = self.scheme.grid, self.scheme.sigma_per_s[:, None]
        gamma, n = grid.gamma_per_s[:, None], grid.buoyancy_per_s[:, None]
        c_ddx = 1j * grid.c_Mm_s[:, None] * grid.k_per_Mm
        p_matched, w_matched = p - sigma * p_memory, w - sigma * w_memory
        dp, dw = np.zeros_like(p), np.zeros_like(w)
        for group, gradient in enumerate(self.gradients):
            part = np.s_[-len(gradient) :, group * GROUP : (group + 1) * GROUP]
            dp[part] = (gradient @ p_matched[part].view(float)).view(complex)
            dw[part] = (-gradient.T @ w_matched[part].view(float)).view(complex)
        layer = sigma > 0
        rates = np.array(
            [
                -c_ddx * p,
                -dp + gamma * p - n * h,
                -dw - gamma * w - c_ddx * u,
                n * w,
                layer * (p_matched - n * p_lag),
                n * p_memory,
                layer * (w_matched - n * w_lag),
                n * w_memory,
            ]
        )
        rates[4:] -= self.scheme.shift_per_s[:, None] * fields[4:]
        return rates - self.scheme.damping_per_s[:, None] * fields


def rows_up(field: Array, m: int) -> Array:
    """The field m rows higher (lower if m < 0), and zero beyond its ends."""
    shifted = np.roll(field, -m, axis=-2)
    shifted[..., np.s_[-m:] if m > 0 else np.s_[:-m], :] = 0
    return shifted


class TwinStepper:
    """Each step is a kick by the flow and the force, then a flow-free Runge-Kutta step.

    The kick -dt A acts on the velocity half way through it, which conserves energy. Half of
    the previous kick stands in for half of this one, so A is evaluated once a step.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid = problem, problem.scheme.grid
        self.rates = FlowFreeRates(problem.scheme)
        self.fields = np.zeros((8, *self.rates.kept.shape), complex)
        self.kick = np.zeros_like(self.fields[:2])
        self.recorded: list[Array] = []
        self.sums = np.zeros((3, len(self.grid.z_Mm[problem.rows]), self.grid.nx))

    def advance(self, steps: int) -> None:
        problem, receiver = self.problem, self.problem.receiver
        for _ in range(steps):
            if problem.carry is not None:
                self.kick[:, problem.rows] = -self._advection(problem.carry, self.velocity())
                self.kick *= self.rates.kept
            change = self.kick + self._impulse()
            self.recorded.append(receiver.weights @ (self.fields[1] + change[1] / 2)[receiver.rows])
            self.fields[:2] += change
            stage = self.fields
            for fraction in STAGE_FRACTIONS:
                stage = self.fields + fraction * problem.dt_s * self.rates(stage)
            self.fields = stage

    def record(self) -> Array:
        return np.array(self.recorded)

    def velocity(self) -> Array:
        return (self.fields[:2] + (self.kick + self._impulse()) / 2)[:, self.problem.rows]

    snapshot = velocity

    def correlate(self, snapshot: Array) -> None:
        (a, da), (f, df) = self._in_x(self.velocity()), self._in_x(snapshot)
        self.sums[0] += (a * df - f * da).sum(axis=0)
        for m in (1, 2):
            self.sums[m] += (a * rows_up(f, m) - f * rows_up(a, m)).sum(axis=0)

    def products(self) -> Array:
        return self.sums

    def energy(self) -> float:
        return float((abs(self.fields[:4]) ** 2).sum())

    def _impulse(self) -> Array:
        impulse, source, step = np.zeros_like(self.kick), self.problem.source, len(self.recorded)
        if step < len(self.problem.impulses):
            impulse[1, source.rows] = np.outer(source.weights, self.problem.impulses[step])
        return impulse

    def _in_x(self, spectra: Array) -> Array:
        """The fields and their x derivatives."""
        both = [spectra, 1j * self.grid.k_per_Mm * spectra]
        return np.fft.irfft(both, self.grid.nx, norm="forward")

    def _advection(self, carry: Array, spectra: Array) -> Array:
        """dt (v.grad q + div(v q)), a form that is skew whatever the flow."""
        (vx, vz), (q, dq_dx) = carry, self._in_x(spectra)
        rest = vx * dq_dx
        for m, weight in enumerate(ADVECTION_STENCIL, start=1):
            for side in (1, -1):
                rest += side * weight * (vz + rows_up(vz, side * m)) * rows_up(q, side * m)
        rest, flux = np.fft.rfft([rest, vx * q], norm="forward")[..., :-1]
        return rest + 1j * self.grid.k_per_Mm * flux
