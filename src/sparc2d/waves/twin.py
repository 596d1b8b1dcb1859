"""The time loop in plain NumPy. It defines the answer that the compiled kernel must give."""

import math
from collections.abc import Callable
from itertools import pairwise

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
        firsts, groups = np.unique(scheme.first_row, return_index=True)
        self.derivatives = [compact_derivative(grid.nz - j) / grid.dtau_s for j in firsts]
        self.shells = list(pairwise([*GROUP * groups, None]))  # the columns of each

    def __call__(self, fields: Array) -> Array:
        u, w, p, h, p_memory, p_lag, w_memory, w_lag = fields
        grid, sigma = self.scheme.grid, self.scheme.sigma_per_s[:, None]
        gamma, n = grid.gamma_per_s[:, None], grid.buoyancy_per_s[:, None]
        c_ddx = 1j * grid.c_Mm_s[:, None] * self.scheme.columns.k_per_Mm
        p_matched, w_matched = p - sigma * p_memory, w - sigma * w_memory
        dp, dw = np.zeros_like(p), np.zeros_like(w)
        for (begin, end), d_dtau in zip(self.shells, self.derivatives, strict=True):
            part = np.s_[-len(d_dtau) :, begin:end]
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
    The lag cancels the leading error of kicking at intervals (see docs/waves.md).

    In 3-D the velocity has a third part, t, across the wavevector. Only the kicks change it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid = problem, problem.scheme.grid
        self.rates, self.columns = FlowFreeRates(problem.scheme), problem.scheme.columns
        self.k = self.columns.along_axes_per_Mm[:, None, None]
        self.fields = np.zeros((8, *self.rates.kept.shape), complex)
        self.across = np.zeros_like(self.fields[: len(self.k) - 1])
        self.kick = np.zeros_like(self.fields[: len(self.k) + 1])
        self.recorded: list[Array] = []
        self.region = np.empty(self.grid.shape, bool)[problem.region].shape
        # In space, a row is one line of all the window's points.
        flat = self.region[0], math.prod(self.region[1:])
        self.carry = None if problem.carry is None else problem.carry.reshape(-1, *flat)
        self.sums = np.zeros((len(self.k) + 2, *flat))

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        meanwhile()
        problem, receiver = self.problem, self.problem.receiver
        for _ in range(steps):
            change = self._impulse()
            if self.carry is not None and len(self.recorded) % problem.steps_per_kick == 0:
                self.kick[:, problem.rows] = -self._advection(self.carry, self.velocity())
                self.kick *= self.rates.kept
                change += self.kick
            self.recorded.append(receiver.weights @ (self.fields[1] + change[1] / 2)[receiver.rows])
            self.fields[:2] += change[:2]
            self.across += change[2:]
            stage = self.fields
            for fraction in STAGE_FRACTIONS:
                stage = self.fields + fraction * problem.dt_s * self.rates(stage)
            decay = 1.0 if problem.decay is None else problem.decay
            self.fields, self.across = decay * stage, decay * self.across

    def record(self) -> Array:
        return np.array(self.recorded)

    def velocity(self) -> Array:
        standing = np.concatenate([self.fields[:2], self.across])
        return (standing + LAG * self.kick + self._impulse() / 2)[:, self.problem.rows]

    snapshot = velocity

    def correlate(self, snapshot: Array) -> None:
        (a, da), (f, df) = self._in_space(self.velocity()), self._in_space(snapshot)
        carry = self.carry
        na, nf = (0 * a, 0 * f) if carry is None else (_nudge(carry, a, da), _nudge(carry, f, df))

        def edge(a: Array, f: Array, m: int) -> Array:
            return (a * rows_up(f, m) - f * rows_up(a, m)).sum(axis=0)

        # This run's flow is the reverse of the snapshot's, and so is the nudge `nf`.
        self.sums[::3] += ((a + 2 * na) * df - (f - 2 * nf) * da).sum(axis=1)
        self.sums[1] += edge(a, f, 1) + (edge(na, f, 1) - edge(a, nf, 1)) / 2 / ADVECTION_STENCIL[0]
        self.sums[2] += edge(a, f, 2)

    def products(self) -> Array:
        return self.sums.reshape(-1, *self.region)

    def energy(self) -> float:
        velocity = self.fields[:2] + self._impulse()[:2]
        return float(sum((abs(f) ** 2).sum() for f in (velocity, self.fields[2:4], self.across)))

    def _impulse(self) -> Array:
        impulse = np.zeros_like(self.kick)
        source, step = self.problem.source, len(self.recorded)
        if step < len(self.problem.impulses):
            impulse[1, source.rows] = np.outer(source.weights, self.problem.impulses[step])
        return impulse

    def _in_space(self, spectra: Array) -> tuple[Array, Array]:
        """The Cartesian components, and their slopes along each horizontal axis."""
        q = self.columns.turned(spectra, 1)
        fields = self.columns.to_pixels(np.array([q, *1j * self.k * q]), self.grid.shape[1:])
        fields = fields[:, :, :, *self.problem.window].reshape(*fields.shape[:3], -1)
        return fields[0], fields[1:]

    def _advection(self, carry: Array, spectra: Array) -> Array:
        """v.grad q + div(v q), a form that is skew whatever the flow."""
        (v, vz), (q, slopes) = _horizontal_and_vertical(carry), self._in_space(spectra)
        nudge = _nudge(carry, q, slopes)
        rest = (v * slopes).sum(axis=0) + _vertical(vz, q, ADVECTION_STENCIL)
        terms = np.array([rest + _vertical(vz, nudge, (1 / 2,)), *v * (q + 2 * nudge)])
        whole = np.zeros(terms.shape[:3] + self.grid.shape[1:])
        whole[:, :, :, *self.problem.window] = terms.reshape(terms.shape[:2] + self.region)
        terms = self.columns.from_pixels(whole) / math.prod(self.grid.shape[1:])
        return self.columns.turned(terms[0] + (1j * self.k * terms[1:]).sum(axis=0), -1)


def _horizontal_and_vertical(carry: Array) -> tuple[Array, Array]:
    """vx and any vy, shaped to multiply the slopes; and vz."""
    return carry[::2, None], carry[1]


def _nudge(carry: Array, q: Array, slopes: Array) -> Array:
    """-NUDGE B q for a local B close to A. The kick applies B's transpose, to stay reciprocal."""
    v, vz = _horizontal_and_vertical(carry)
    return -NUDGE * (2 * (v * slopes).sum(axis=0) + _vertical(vz, q, (1 / 2,)))


def _vertical(vz: Array, q: Array, stencil: tuple[float, ...]) -> Array:
    """vz dq/dz + d(vz q)/dz, by rows."""
    total = np.zeros_like(q)
    for m, weight in enumerate(stencil, start=1):
        for side in (1, -1):
            total += side * weight * (vz + rows_up(vz, side * m)) * rows_up(q, side * m)
    return total
