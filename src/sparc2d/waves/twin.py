"""The time loop in plain NumPy. It defines the answer that the compiled kernel must give."""

import math
from collections.abc import Callable

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves._flow_free import STEPS, FlowFreeRates, compact_derivative, ripples
from sparc2d.waves._kicks import LAG, NUDGE
from sparc2d.waves.problem import ADVECTION_STENCIL, Problem, rows_up

__all__ = ["LAG", "NUDGE", "FlowFreeRates", "TwinStepper", "compact_derivative"]


class TwinStepper:
    """Each step adds the force, applies the flow's kick if one is due, and then runs flow-free.

    Let A be the advection over the time between kicks. A kick is -A applied to the velocity half
    way through that kick, which conserves energy. That velocity is not yet known, so it is
    estimated as the present one plus two terms. The "nudge" is a share of this kick, from a simpler
    form of A that needs no more transforms. The "lag" is a share of the last kick, and cancels the
    leading error of kicking at intervals. docs/explanation/waves.md has the equations.

    In 3-D the velocity has a third part, t, across the wavevector. Only the kicks change it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.grid = problem, problem.scheme.grid
        self.rates, self.columns = FlowFreeRates(problem.scheme), problem.scheme.columns
        self._step = STEPS[problem.scheme.stepping](problem, self.rates)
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
            kicked = len(self.recorded) % problem.steps_per_kick == 0
            if kicked and self.carry is not None:
                self.kick[:, problem.rows] = -self._advection(self.carry, self.velocity())
                self.kick *= self.rates.kept
                change += self.kick
            self.recorded.append(receiver.weights @ (self.fields[1] + change[1] / 2)[receiver.rows])
            self.fields[:2] += change[:2]
            self.across += change[2:]
            if kicked:
                self.across -= ripples(problem, self.across)
            self.fields = self._step(self.fields)
            if problem.decay is not None:
                self.across *= problem.decay

    def record(self) -> Array:
        return np.array(self.recorded)

    def velocity(self) -> Array:
        standing = np.concatenate([self.fields[:2], self.across])
        return (standing + self.problem.lag * self.kick + self._impulse() / 2)[:, self.problem.rows]

    snapshot = velocity

    def correlate(self, snapshot: Array) -> None:
        (a, da), (f, df) = self._in_space(self.velocity()), self._in_space(snapshot)
        na, nf = self._nudge(a, da), self._nudge(f, df)

        def edge(a: Array, f: Array, m: int) -> Array:
            return (a * rows_up(f, m) - f * rows_up(a, m)).sum(axis=0)

        # This run's flow is the reverse of the snapshot's, and so is the nudge `nf`.
        self.sums[::3] += ((a + 2 * na) * df - (f - 2 * nf) * da).sum(axis=1)
        self.sums[1] += edge(a, f, 1) + (edge(na, f, 1) - edge(a, nf, 1)) / 2 / ADVECTION_STENCIL[0]
        self.sums[2] += edge(a, f, 2)

    def products(self) -> Array:
        return self.sums.reshape(-1, *self.region)

    def energy(self) -> float:
        velocity = self._step.held_velocity(self.fields) + self._impulse()[:2]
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

    def _nudge(self, q: Array, slopes: Array) -> Array:
        """-nudge B q, for a local B near A. The kick applies B's transpose, to stay reciprocal."""
        if self.carry is None:
            return 0 * q
        v, vz = _horizontal_and_vertical(self.carry)
        return -self.problem.nudge * (2 * (v * slopes).sum(axis=0) + _vertical(vz, q, (1 / 2,)))

    def _advection(self, carry: Array, spectra: Array) -> Array:
        """v.grad q + div(v q), a form that is skew whatever the flow."""
        (v, vz), (q, slopes) = _horizontal_and_vertical(carry), self._in_space(spectra)
        nudge = self._nudge(q, slopes)
        rest = (v * slopes).sum(axis=0) + _vertical(vz, q, ADVECTION_STENCIL)
        terms = np.array([rest + _vertical(vz, nudge, (1 / 2,)), *v * (q + 2 * nudge)])
        whole = np.zeros(terms.shape[:3] + self.grid.shape[1:])
        whole[:, :, :, *self.problem.window] = terms.reshape(terms.shape[:2] + self.region)
        terms = self.columns.from_pixels(whole) / math.prod(self.grid.shape[1:])
        return self.columns.turned(terms[0] + (1j * self.k * terms[1:]).sum(axis=0), -1)


def _horizontal_and_vertical(carry: Array) -> tuple[Array, Array]:
    """vx and any vy, shaped to multiply the slopes; and vz."""
    return carry[::2, None], carry[1]


def _vertical(vz: Array, q: Array, stencil: tuple[float, ...]) -> Array:
    """vz dq/dz + d(vz q)/dz, by rows."""
    total = np.zeros_like(q)
    for m, weight in enumerate(stencil, start=1):
        for side in (1, -1):
            total += side * weight * (vz + rows_up(vz, side * m)) * rows_up(q, side * m)
    return total
