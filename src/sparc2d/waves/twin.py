"""The time loop in plain NumPy. It defines the answer that the compiled kernel must give."""

from collections.abc import Callable

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves.problem import ADVECTION_STENCIL, Problem, rows_up
from sparc2d.waves.scheme import GROUP, STAGE_FRACTIONS, Scheme

NUDGE, LAG = 5 / 12, 1 / 12


def compact_derivative(rows: int) -> Array:
    """Lele's sixth-order d/d(row), with the field zero beyond both ends."""
    ratio = (3 - np.sqrt(5)) / 2
    apart = np.arange(rows) - np.arange(rows)[:, None]
    # The inverse of tridiag(1/3, 1, 1/3) on an endless column, moved by m rows.
    inverse = {m: 3 / np.sqrt(5) * (-ratio) ** abs(apart - m) for m in (-2, -1, 1, 2)}
    return 7 / 9 * (inverse[1] - inverse[-1]) + (inverse[2] - inverse[-2]) / 36


class FlowFreeRates:
    """d/dt of the fields (u, w, p, h) and of the matched layers' memory, each (row, k)."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.kept = scheme, scheme.kept
        grid = scheme.grid
        self.derivatives = [compact_derivative(grid.nz - j) / grid.dtau_s for j in scheme.first_row]

    def __call__(self, fields: Array) -> Array:
        u, w, p, h, p_memory, p_lag, w_memory, w_lag = fields
        grid, sigma = self.scheme.grid, self.scheme.sigma_per_s[:, None]
        gamma, n = grid.gamma_per_s[:, None], grid.buoyancy_per_s[:, None]
        c_ddx = 1j * grid.c_Mm_s[:, None] * grid.k_per_Mm
        p_matched, w_matched = p - sigma * p_memory, w - sigma * w_memory
        dp, dw = np.zeros_like(p), np.zeros_like(w)
        for group, d_dtau in enumerate(self.derivatives):
            part = np.s_[-len(d_dtau) :, group * GROUP : (group + 1) * GROUP]
            dp[part] = (d_dtau @ p_matched[part].view(float)).view(complex)
            dw[part] = (d_dtau @ w_matched[part].view(float)).view(complex)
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


class TwinStepper:
    """Each step adds the force, and every few steps the flow's kick, then runs flow-free.

    With A standing for the advection in the time between kicks, the kick is -A applied to the
    velocity half way through it, which conserves energy. Of that half, NUDGE comes from a
    local form of this kick, which needs no further transforms, and LAG from the last kick.
    The lag cancels the leading error of kicking at intervals (see docs/method.md).
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid = problem, problem.scheme.grid
        self.rates = FlowFreeRates(problem.scheme)
        self.fields = np.zeros((8, *self.rates.kept.shape), complex)
        self.kick = np.zeros_like(self.fields[:2])
        self.recorded: list[Array] = []
        self.sums = np.zeros((3, len(self.grid.z_Mm[problem.rows]), self.grid.nx))

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        meanwhile()
        problem, receiver = self.problem, self.problem.receiver
        for _ in range(steps):
            change = self._impulse()
            if problem.carry is not None and len(self.recorded) % problem.steps_per_kick == 0:
                self.kick[:, problem.rows] = -self._advection(problem.carry, self.velocity())
                self.kick *= self.rates.kept
                change += self.kick
            self.recorded.append(receiver.weights @ (self.fields[1] + change[1] / 2)[receiver.rows])
            self.fields[:2] += change
            stage = self.fields
            for fraction in STAGE_FRACTIONS:
                stage = self.fields + fraction * problem.dt_s * self.rates(stage)
            self.fields = stage

    def record(self) -> Array:
        return np.array(self.recorded)

    def velocity(self) -> Array:
        return (self.fields[:2] + LAG * self.kick + self._impulse() / 2)[:, self.problem.rows]

    snapshot = velocity

    def correlate(self, snapshot: Array) -> None:
        (a, da), (f, df) = self._in_x(self.velocity()), self._in_x(snapshot)
        carry = self.problem.carry
        na, nf = (0 * a, 0 * f) if carry is None else (_nudge(carry, a, da), _nudge(carry, f, df))

        def edge(a: Array, f: Array, m: int) -> Array:
            return (a * rows_up(f, m) - f * rows_up(a, m)).sum(axis=0)

        # This run's flow is the reverse of the snapshot's, and so is the nudge `nf`.
        self.sums[0] += ((a + 2 * na) * df - (f - 2 * nf) * da).sum(axis=0)
        self.sums[1] += edge(a, f, 1) + (edge(na, f, 1) - edge(a, nf, 1)) / 2 / ADVECTION_STENCIL[0]
        self.sums[2] += edge(a, f, 2)

    def products(self) -> Array:
        return self.sums

    def energy(self) -> float:
        velocity = self.fields[:2] + self._impulse()
        return float((abs(velocity) ** 2).sum() + (abs(self.fields[2:4]) ** 2).sum())

    def _impulse(self) -> Array:
        impulse = np.zeros_like(self.fields[:2])
        source, step = self.problem.source, len(self.recorded)
        if step < len(self.problem.impulses):
            impulse[1, source.rows] = np.outer(source.weights, self.problem.impulses[step])
        return impulse

    def _in_x(self, spectra: Array) -> Array:
        """The fields and their x derivatives."""
        both = [spectra, 1j * self.grid.k_per_Mm * spectra]
        return np.fft.irfft(both, self.grid.nx, norm="forward")

    def _advection(self, carry: Array, spectra: Array) -> Array:
        """v.grad q + div(v q), a form that is skew whatever the flow."""
        (vx, vz), (q, dq_dx) = carry, self._in_x(spectra)
        nudge = _nudge(carry, q, dq_dx)
        rest = vx * dq_dx + _vertical(vz, q, ADVECTION_STENCIL) + _vertical(vz, nudge, (1 / 2,))
        rest, flux = np.fft.rfft([rest, vx * (q + 2 * nudge)], norm="forward")[..., :-1]
        return rest + 1j * self.grid.k_per_Mm * flux


def _nudge(carry: Array, q: Array, dq_dx: Array) -> Array:
    """-NUDGE B q for a local B close to A. The kick applies B's transpose, to stay reciprocal."""
    vx, vz = carry
    return -NUDGE * (2 * vx * dq_dx + _vertical(vz, q, (1 / 2,)))


def _vertical(vz: Array, q: Array, stencil: tuple[float, ...]) -> Array:
    """vz dq/dz + d(vz q)/dz, by rows."""
    total = np.zeros_like(q)
    for m, weight in enumerate(stencil, start=1):
        for side in (1, -1):
            total += side * weight * (vz + rows_up(vz, side * m)) * rows_up(q, side * m)
    return total
