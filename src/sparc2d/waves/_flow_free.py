"""This module has two schemes for one time step without the flow, for the NumPy loop in `twin`.

For each wavenumber k, in the acoustic height tau and outside the absorbing layers,

    du/dt = -i k c p,
    dw/dt = -dp/d(tau) + gamma p - N h,
    dp/dt = -dw/d(tau) - gamma w - i k c u,
    dh/dt = N w.

Here u and w are the scaled horizontal and vertical velocity, p is the scaled pressure, and h is N
times the scaled vertical displacement. docs/explanation/waves.md defines them.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves.problem import Problem, W
from sparc2d.waves.scheme import GROUP, STAGE_FRACTIONS, Scheme

# The fields are stacked as (field, row, k).
FIELD_COUNT = 8
VELOCITY = slice(0, 2)  # u and w
RESTORING = slice(2, 4)  # p and h
MEMORY = slice(4, 8)  # the matched layers' memory of p, its lag, and the same two of w


def compact_derivative(rows: int) -> Array:
    """Return the matrix of Lele's sixth-order d/d(row), with the field zero beyond both ends.

    f'[j-1] / 3 + f'[j] + f'[j+1] / 3 = 7/9 (f[j+1] - f[j-1]) + (f[j+2] - f[j-2]) / 36.
    """
    ratio = (3 - np.sqrt(5)) / 2
    apart = np.arange(rows) - np.arange(rows)[:, None]

    def inverse(m: int) -> Array:
        """Return the inverse of tridiag(1/3, 1, 1/3) on an endless column, moved by m rows."""
        return 3 / np.sqrt(5) * (-ratio) ** abs(apart - m)

    near = inverse(1) - inverse(-1)
    far = inverse(2) - inverse(-2)
    return 7 / 9 * near + far / 36


class FlowFreeRates:
    """FlowFreeRates gives d/dt of the fields (u, w, p, h) and of the matched layers' memory."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.kept = scheme.kept
        grid = scheme.grid
        # A shell is a run of columns with the same cut-off, which share a derivative matrix.
        first_rows, first_groups = np.unique(scheme.first_row, return_index=True)
        self.derivatives = [compact_derivative(grid.nz - row) / grid.dtau_s for row in first_rows]
        first_columns = GROUP * first_groups
        self.shells = list(pairwise([*first_columns, None]))

    def d_dtau(self, field: Array) -> Array:
        """Return the vertical derivative of a field (row, k), over the rows that are kept."""
        slope = np.zeros_like(field)
        for (begin, end), matrix in zip(self.shells, self.derivatives, strict=True):
            shell = np.s_[-len(matrix) :, begin:end]
            real_and_imaginary = field[shell].view(float)
            slope[shell] = (matrix @ real_and_imaginary).view(complex)
        return slope

    def __call__(self, fields: Array) -> Array:
        u, w, p, h, p_memory, p_lag, w_memory, w_lag = fields
        grid = self.scheme.grid
        sigma = self.scheme.sigma_per_s[:, None]
        gamma = grid.gamma_per_s[:, None]
        n = grid.buoyancy_per_s[:, None]
        ikc = 1j * grid.c_Mm_s[:, None] * self.scheme.columns.k_per_Mm
        p_matched = p - sigma * p_memory
        w_matched = w - sigma * w_memory

        du_dt = -ikc * p
        dw_dt = -self.d_dtau(p_matched) + gamma * p - n * h
        dp_dt = -self.d_dtau(w_matched) - gamma * w - ikc * u
        dh_dt = n * w
        in_layer = sigma > 0
        memory_rates = [
            np.where(in_layer, p_matched - n * p_lag, 0),
            n * p_memory,
            np.where(in_layer, w_matched - n * w_lag, 0),
            n * w_memory,
        ]
        rates = np.array([du_dt, dw_dt, dp_dt, dh_dt, *memory_rates])
        rates[MEMORY] -= self.scheme.shift_per_s[:, None] * fields[MEMORY]
        return rates - self.scheme.damping_per_s[:, None] * fields


def ripples(problem: Problem, velocity: Array) -> Array:
    """Return the short vertical ripples that the smoothing removes from one kick to the next.

    They are a multiple of the fourth difference in z of the velocity (component, row, k). See
    `_kicks.smoothing`.
    """
    scheme = problem.scheme
    layer_rows = scheme.grid.layer_rows
    inside = np.zeros_like(scheme.kept)
    inside[problem.rows] = scheme.kept[problem.rows]
    inside[:layer_rows] = False
    inside[-layer_rows:] = False
    has_both_neighbours = inside[:-2] & inside[2:]
    curvature = np.where(has_both_neighbours, np.diff(velocity, 2, axis=1), 0)
    curvature = np.pad(curvature, [(0, 0), (2, 2), (0, 0)])
    return problem.smoothing * np.diff(curvature, 2, axis=1)


class FlowFreeStep(Protocol):
    """A FlowFreeStep takes the fields of `FlowFreeRates` on by one step, and damps them."""

    def __call__(self, fields: Array) -> Array: ...

    def held_velocity(self, fields: Array) -> Array:
        """Return (u, w) as the C code holds them between steps."""


class RungeKuttaStep:
    """A RungeKuttaStep has the paper's five stages. It is its own transpose."""

    def __init__(self, problem: Problem, rates: FlowFreeRates) -> None:
        self.problem = problem
        self.rates = rates

    def __call__(self, fields: Array) -> Array:
        stage = fields
        for fraction in STAGE_FRACTIONS:
            stage = fields + fraction * self.problem.dt_s * self.rates(stage)
        if self.problem.decay is None:
            return stage
        return self.problem.decay * stage

    def held_velocity(self, fields: Array) -> Array:
        return fields[VELOCITY]


class SplitStep:
    """A SplitStep is a leapfrog of the velocity v = (u, w) and the restoring fields r = (p, h).

    They obey dv/dt = F r and dr/dt = G v. The acceleration is that of r + dt^2 / 12 G F r, which
    makes frequencies accurate to fourth order, and the step stable up to omega dt = sqrt(12).
    That correction is small, so differences between neighbouring rows are good enough for it.
    """

    def __init__(self, problem: Problem, rates: FlowFreeRates) -> None:
        scheme = problem.scheme
        grid = scheme.grid
        self.problem = problem
        self.rates = rates
        self.gamma = grid.gamma_per_s[:, None]
        self.n = grid.buoyancy_per_s[:, None]
        self.ikc = 1j * grid.c_Mm_s[:, None] * scheme.columns.k_per_Mm
        self.sponge = -np.expm1(-problem.dt_s * scheme.damping_per_s)[:, None]  # lost in a step
        # What a step adds meets the sponge for half the step, which keeps the second order.
        self.surviving = np.exp(-problem.dt_s / 2 * scheme.damping_per_s)[:, None]
        self.half_gain = np.zeros((2, *rates.kept.shape), complex)  # dt / 2 times the acceleration

    def __call__(self, fields: Array) -> Array:
        dt_s = self.problem.dt_s
        fields = fields.copy()
        v, r, p_memory, w_memory = np.split(fields, 4)  # views, which are updated in place

        v += self.half_gain
        dw_dtau = self._stretched_d_dtau(v[W], w_memory)
        r += dt_s * self._restoring_rates(v, dw_dtau)

        corrected = r + dt_s**2 / 12 * self._second_rates(r)
        corrected_p, _ = corrected
        dp_dtau = self._stretched_d_dtau(corrected_p, p_memory)
        acceleration = self._acceleration(corrected, dp_dtau)
        lost = self.sponge * v + ripples(self.problem, v) / self.problem.steps_per_kick
        self.half_gain = (dt_s * acceleration - lost) / 2
        v += self.half_gain
        r -= self.sponge * corrected  # a sponge on r itself would not be its own transpose
        if self.problem.decay is not None:
            fields *= self.problem.decay
            self.half_gain *= self.problem.decay
        return fields

    def held_velocity(self, fields: Array) -> Array:
        """Return (u, w) half a step on."""
        return fields[VELOCITY] + self.half_gain

    def _acceleration(self, r: Array, dp_dtau: Array) -> Array:
        """Return dv/dt = F r."""
        p, h = r
        du_dt = -self.ikc * p
        dw_dt = -dp_dtau + self.gamma * p - self.n * h
        return self.surviving * np.array([du_dt, dw_dt])

    def _restoring_rates(self, v: Array, dw_dtau: Array) -> Array:
        """Return dr/dt = G v."""
        u, w = v
        dp_dt = -dw_dtau - self.gamma * w - self.ikc * u
        dh_dt = self.n * w
        return self.surviving * np.array([dp_dt, dh_dt])

    def _second_rates(self, r: Array) -> Array:
        """Return d2r/dt2 = G F r, by way of w's acceleration half way between the rows."""
        p, h = r
        dtau_s = self.problem.scheme.grid.dtau_s
        zero_at_ends = [(1, 1), (0, 0)]
        du_dt = -self.surviving * self.ikc * p
        dw_dt = _midpoints(np.pad(self.gamma * p - self.n * h, zero_at_ends))
        dw_dt -= np.diff(np.pad(p, zero_at_ends), axis=0) / dtau_s
        dv_dt = np.array([du_dt, _midpoints(dw_dt)])
        slope = np.diff(dw_dt, axis=0) / dtau_s
        return np.where(self.rates.kept, self._restoring_rates(dv_dt, slope), 0)

    def _stretched_d_dtau(self, field: Array, memory: Array) -> Array:
        """Return d(field / s)/d(tau), or in a transposed problem d(field)/d(tau) / s."""
        if self.problem.transposed:
            return self._over_stretch(self.rates.d_dtau(field), memory)
        return self.rates.d_dtau(self._over_stretch(field, memory))

    def _over_stretch(self, field: Array, memory: Array) -> Array:
        """Return field / s for the layers' stretch s, and take their memory one step on.

        The step follows the midpoint rule, and the rates below are multiplied by half of it.
        """
        scheme = self.problem.scheme
        half_step_s = self.problem.dt_s / 2
        sigma = half_step_s * scheme.sigma_per_s[:, None]
        n = half_step_s * self.n
        fade = 1 + half_step_s * (scheme.shift_per_s + scheme.damping_per_s)[:, None]
        old_absorbed, old_lag = memory
        driven = old_absorbed + sigma * field - n / fade * old_lag
        absorbed = driven / (fade + sigma + n**2 / fade)
        lag = (old_lag + n * absorbed) / fade
        memory[:] = 2 * np.array([absorbed, lag]) - memory
        return field - absorbed


def _midpoints(field: Array) -> Array:
    """Return the mean of each pair of neighbouring rows."""
    return (field[1:] + field[:-1]) / 2


STEPS: dict[str, Callable[[Problem, FlowFreeRates], FlowFreeStep]] = {
    "split": SplitStep,
    "lddrk": RungeKuttaStep,
}
