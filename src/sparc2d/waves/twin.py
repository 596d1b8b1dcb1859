"""This module is the time loop in plain NumPy: the twin of the C code, which must match it."""

import math
from collections.abc import Callable

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves._flow_free import (
    FIELD_COUNT,
    RESTORING,
    STEPS,
    VELOCITY,
    FlowFreeRates,
    compact_derivative,
    ripples,
)
from sparc2d.waves._kicks import LAG, NUDGE
from sparc2d.waves.problem import (
    ADVECTION_STENCIL,
    BY_HORIZONTAL,
    BY_VZ_ONE_UP,
    BY_VZ_TWO_UP,
    HORIZONTAL,
    Problem,
    W,
    Z,
    rows_up,
)

__all__ = ["LAG", "NUDGE", "FlowFreeRates", "TwinStepper", "compact_derivative"]

_ACROSS = slice(2, None)  # t among the velocity's components; in 2-D it is empty
_NUDGE_STENCIL = (1 / 2,)  # second-order d/d(row)


class TwinStepper:
    """A TwinStepper is the `Stepper` in NumPy.

    Each step adds the force, applies the flow's kick if one is due, and then runs flow-free.

    Let A be the advection over the time between kicks. A kick is -A applied to the velocity half
    way through that kick, which conserves energy. That velocity is not yet known, so it is
    estimated as the present one plus two terms. The "nudge" is a share of this kick, from a simpler
    form of A that needs no more transforms. The "lag" is a share of the last kick, and cancels the
    leading error of kicking at intervals. docs/explanation/waves.md has the equations.

    In 3-D the velocity has a third part, t, across the wavevector. Only the kicks change it.
    """

    def __init__(self, problem: Problem) -> None:
        scheme = problem.scheme
        self.problem = problem
        self.grid = scheme.grid
        self.columns = scheme.columns
        self.rates = FlowFreeRates(scheme)
        self._step = STEPS[scheme.stepping](problem, self.rates)
        self.k = self.columns.along_axes_per_Mm[:, None, None]  # (axis, 1, 1, column)
        horizontal_axes = len(self.k)
        rows_and_columns = self.rates.kept.shape
        self.fields = np.zeros((FIELD_COUNT, *rows_and_columns), complex)
        self.across = np.zeros((horizontal_axes - 1, *rows_and_columns), complex)  # t
        self.kick = np.zeros((horizontal_axes + 1, *rows_and_columns), complex)
        self.recorded: list[Array] = []

        self.region = np.empty(self.grid.shape, bool)[problem.region].shape
        # In space, a row is one line of all the window's points.
        rows = self.region[0]
        points = math.prod(self.region[1:])
        self.carry = None if problem.carry is None else problem.carry.reshape(-1, rows, points)
        self.sums = np.zeros((horizontal_axes + 2, rows, points))

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        meanwhile()
        for _ in range(steps):
            self._take_step()

    def _take_step(self) -> None:
        """Add the force and any kick, record w half way through them, and run flow-free."""
        problem = self.problem
        change = self._impulse()
        has_kick = len(self.recorded) % problem.steps_per_kick == 0
        if has_kick and self.carry is not None:
            self.kick[:, problem.rows] = -self._advection(self.carry, self.velocity())
            self.kick[:, ~self.rates.kept] = 0
            change += self.kick
        w = self.fields[W] + change[W] / 2
        self.recorded.append(problem.receiver.weights @ w[problem.receiver.rows])

        self.fields[VELOCITY] += change[VELOCITY]
        self.across += change[_ACROSS]
        if has_kick:
            self.across -= ripples(problem, self.across)
        self.fields = self._step(self.fields)
        if problem.decay is not None:
            self.across *= problem.decay

    def record(self) -> Array:
        return np.array(self.recorded)

    def velocity(self) -> Array:
        present = np.concatenate([self.fields[VELOCITY], self.across])
        half_way = present + self.problem.lag * self.kick + self._impulse() / 2
        return half_way[:, self.problem.rows]

    snapshot = velocity

    def correlate(self, snapshot: Array) -> None:
        """Add this instant's share of the sums that `Stepper.products` describes."""
        # Here a is this run's velocity, the adjoint one, and f is the forward run's.
        a, a_slopes = self._in_space(self.velocity())
        f, f_slopes = self._in_space(snapshot)
        a_nudge = self._nudge(a, a_slopes)
        f_nudge = self._nudge(f, f_slopes)

        # This run's flow is the reverse of the snapshot's, and so f's nudge changes its sign.
        a_nudged = a + 2 * a_nudge
        f_nudged = f - 2 * f_nudge
        self.sums[BY_HORIZONTAL] += (a_nudged * f_slopes - f_nudged * a_slopes).sum(axis=1)
        of_nudges = _skew_product(a_nudge, f, 1) - _skew_product(a, f_nudge, 1)
        self.sums[BY_VZ_ONE_UP] += _skew_product(a, f, 1) + of_nudges / 2 / ADVECTION_STENCIL[0]
        self.sums[BY_VZ_TWO_UP] += _skew_product(a, f, 2)

    def products(self) -> Array:
        return self.sums.reshape(-1, *self.region)

    def energy(self) -> float:
        velocity = self._step.held_velocity(self.fields) + self._impulse()[VELOCITY]
        energy = 0.0
        for spectra in (velocity, self.fields[RESTORING], self.across):
            energy += (abs(spectra) ** 2).sum()
        return float(energy)

    def _impulse(self) -> Array:
        """Return what the force adds to the velocity in the present step."""
        impulse = np.zeros_like(self.kick)
        source = self.problem.source
        step = len(self.recorded)
        if step < len(self.problem.impulses):
            impulse[W, source.rows] = np.outer(source.weights, self.problem.impulses[step])
        return impulse

    def _in_space(self, spectra: Array) -> tuple[Array, Array]:
        """Return the Cartesian components (component, row, point), and their slopes (axis, ...)."""
        q = self.columns.turned(spectra, way=1)
        slopes = 1j * self.k * q
        fields = self.columns.to_pixels(np.array([q, *slopes]), self.grid.shape[1:])
        in_window = fields[:, :, :, *self.problem.window]
        in_window = in_window.reshape(*fields.shape[:3], -1)
        return in_window[0], in_window[1:]

    def _nudge(self, q: Array, slopes: Array) -> Array:
        """Return -nudge B q, where B is a local operator near A.

        The kick applies B's transpose, to stay reciprocal.
        """
        if self.carry is None:
            return 0 * q
        v, vz = _horizontal_and_vertical(self.carry)
        v_grad_q = (v * slopes).sum(axis=0)
        return -self.problem.nudge * (2 * v_grad_q + _vertical(vz, q, _NUDGE_STENCIL))

    def _advection(self, carry: Array, spectra: Array) -> Array:
        """Return the spectra of A q = v . grad q + div(v q), which is skew whatever the flow."""
        v, vz = _horizontal_and_vertical(carry)
        q, slopes = self._in_space(spectra)
        nudge = self._nudge(q, slopes)
        v_grad_q = (v * slopes).sum(axis=0)
        local = (
            v_grad_q + _vertical(vz, q, ADVECTION_STENCIL) + _vertical(vz, nudge, _NUDGE_STENCIL)
        )
        fluxes = v * (q + 2 * nudge)  # their horizontal divergence is taken in Fourier space

        terms = np.array([local, *fluxes])  # (term, component, row, point)
        whole_box = np.zeros(terms.shape[:3] + self.grid.shape[1:])
        whole_box[:, :, :, *self.problem.window] = terms.reshape(terms.shape[:2] + self.region)
        transformed = self.columns.from_pixels(whole_box) / math.prod(self.grid.shape[1:])
        divergence = (1j * self.k * transformed[1:]).sum(axis=0)
        return self.columns.turned(transformed[0] + divergence, way=-1)


def _skew_product(a: Array, f: Array, m: int) -> Array:
    """Return a[j] . f[j + m] - f[j] . a[j + m] on each row j."""
    return (a * rows_up(f, m) - f * rows_up(a, m)).sum(axis=0)


def _horizontal_and_vertical(carry: Array) -> tuple[Array, Array]:
    """Return the horizontal components, shaped to multiply the slopes, and the vertical one."""
    return carry[HORIZONTAL, None], carry[Z]


def _vertical(vz: Array, q: Array, stencil: tuple[float, ...]) -> Array:
    """Return vz dq/dz + d(vz q)/dz, with z counted in rows."""
    total = np.zeros_like(q)
    for m, weight in enumerate(stencil, start=1):
        for side in (1, -1):
            vz_of_pair = vz + rows_up(vz, side * m)
            total += side * weight * vz_of_pair * rows_up(q, side * m)
    return total
