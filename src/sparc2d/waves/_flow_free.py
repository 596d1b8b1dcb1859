"""The twin's step between two impulses, in which no flow acts. There are two schemes for it."""

from collections.abc import Callable
from itertools import pairwise
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves.problem import Problem
from sparc2d.waves.scheme import GROUP, STAGE_FRACTIONS, Scheme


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

    def d_dtau(self, field: Array) -> Array:
        """The vertical derivative, over the rows that each column keeps."""
        slope = np.zeros_like(field)
        for (begin, end), matrix in zip(self.shells, self.derivatives, strict=True):
            part = np.s_[-len(matrix) :, begin:end]
            slope[part] = (matrix @ field[part].view(float)).view(complex)
        return slope

    def __call__(self, fields: Array) -> Array:
        u, w, p, h, p_memory, p_lag, w_memory, w_lag = fields
        grid, sigma = self.scheme.grid, self.scheme.sigma_per_s[:, None]
        gamma, n = grid.gamma_per_s[:, None], grid.buoyancy_per_s[:, None]
        c_ddx = 1j * grid.c_Mm_s[:, None] * self.scheme.columns.k_per_Mm
        p_matched, w_matched = p - sigma * p_memory, w - sigma * w_memory
        dp, dw = self.d_dtau(p_matched), self.d_dtau(w_matched)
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


def ripples(problem: Problem, velocity: Array) -> Array:
    """What the smoothing takes from kick to kick: a fourth difference in z, with free ends."""
    scheme, layer_rows = problem.scheme, problem.scheme.grid.layer_rows
    inside = np.zeros_like(scheme.kept)
    inside[problem.rows] = scheme.kept[problem.rows]
    inside[:layer_rows] = inside[-layer_rows:] = False
    curvature = np.diff(velocity, 2, axis=1) * inside[:-2] * inside[2:]
    return problem.smoothing * np.diff(np.pad(curvature, [(0, 0), (2, 2), (0, 0)]), 2, axis=1)


class FlowFreeStep(Protocol):
    """Takes the fields of `FlowFreeRates` on by one step, and damps them."""

    def __call__(self, fields: Array) -> Array: ...

    def held_velocity(self, fields: Array) -> Array:
        """(u, w) as the compiled kernel holds them between steps."""


class RungeKuttaStep:
    """The paper's five stages. They are reciprocal, so the step is its own transpose."""

    def __init__(self, problem: Problem, rates: FlowFreeRates) -> None:
        self.problem, self.rates = problem, rates

    def __call__(self, fields: Array) -> Array:
        problem, stage = self.problem, fields
        for fraction in STAGE_FRACTIONS:
            stage = fields + fraction * problem.dt_s * self.rates(stage)
        return stage if problem.decay is None else problem.decay * stage

    def held_velocity(self, fields: Array) -> Array:
        return fields[:2]


class SplitStep:
    """A leapfrog of the velocity v = (u, w) and the restoring fields r = (p, h).

    They obey dv/dt = F r and dr/dt = G v. The acceleration is that of r + dt^2 / 12 G F r, which
    makes frequencies accurate to fourth order, and the step stable up to omega dt = sqrt(12).
    That correction is small, so differences between neighbouring rows are good enough for it.
    """

    def __init__(self, problem: Problem, rates: FlowFreeRates) -> None:
        scheme, grid = problem.scheme, problem.scheme.grid
        self.problem, self.rates = problem, rates
        self.gamma, self.n = grid.gamma_per_s[:, None], grid.buoyancy_per_s[:, None]
        self.c_ddx = 1j * grid.c_Mm_s[:, None] * scheme.columns.k_per_Mm
        self.sponge = -np.expm1(-problem.dt_s * scheme.damping_per_s)[:, None]  # lost in a step
        # What a step adds meets the sponge for half the step, which keeps the second order.
        self.left = np.exp(-problem.dt_s / 2 * scheme.damping_per_s)[:, None]
        self.half_gain = np.zeros((2, *rates.kept.shape), complex)  # dt / 2 times the acceleration

    def __call__(self, fields: Array) -> Array:
        dt_s, fields = self.problem.dt_s, fields.copy()
        v, r, p_memory, w_memory = np.split(fields, 4)
        v += self.half_gain
        r += dt_s * self._restoring_rates(v, self._stretched_d_dtau(v[1], w_memory))
        corrected = r + dt_s**2 / 12 * self._second_rates(r)
        acceleration = self._acceleration(corrected, self._stretched_d_dtau(corrected[0], p_memory))
        lost = self.sponge * v + ripples(self.problem, v) / self.problem.steps_per_kick
        self.half_gain = (dt_s * acceleration - lost) / 2
        v += self.half_gain
        r -= self.sponge * corrected  # a sponge on r itself would not be its own transpose
        if self.problem.decay is not None:
            fields *= self.problem.decay
            self.half_gain *= self.problem.decay
        return fields

    def held_velocity(self, fields: Array) -> Array:
        """Half a step on."""
        return fields[:2] + self.half_gain

    def _acceleration(self, r: Array, dp_dtau: Array) -> Array:
        p, h = r
        return self.left * np.array([-self.c_ddx * p, -dp_dtau + self.gamma * p - self.n * h])

    def _restoring_rates(self, v: Array, dw_dtau: Array) -> Array:
        u, w = v
        return self.left * np.array([-dw_dtau - self.gamma * w - self.c_ddx * u, self.n * w])

    def _second_rates(self, r: Array) -> Array:
        """G F r, by way of w's acceleration half way between the rows."""
        (p, h), dtau_s, ends = r, self.problem.scheme.grid.dtau_s, [(1, 1), (0, 0)]

        def mean(field: Array) -> Array:
            return (field[1:] + field[:-1]) / 2

        w = mean(np.pad(self.gamma * p - self.n * h, ends))
        w -= np.diff(np.pad(p, ends), axis=0) / dtau_s
        v = np.array([-self.left * self.c_ddx * p, mean(w)])
        return self.rates.kept * self._restoring_rates(v, np.diff(w, axis=0) / dtau_s)

    def _stretched_d_dtau(self, field: Array, memory: Array) -> Array:
        """d(field / s)/d(tau), or its transpose, d(field)/d(tau) / s."""
        if self.problem.transposed:
            return self._over_stretch(self.rates.d_dtau(field), memory)
        return self.rates.d_dtau(self._over_stretch(field, memory))

    def _over_stretch(self, field: Array, memory: Array) -> Array:
        """field / s, for the layers' stretch s. Their memory takes a step by the midpoint rule."""
        scheme, half_s = self.problem.scheme, self.problem.dt_s / 2
        sigma, n = half_s * scheme.sigma_per_s[:, None], half_s * self.n
        fade = 1 + half_s * (scheme.shift_per_s + scheme.damping_per_s)[:, None]
        absorbed = (memory[0] + sigma * field - n / fade * memory[1]) / (fade + sigma + n**2 / fade)
        lag = (memory[1] + n * absorbed) / fade
        memory[:] = 2 * np.array([absorbed, lag]) - memory
        return field - absorbed


STEPS: dict[str, Callable[[Problem, FlowFreeRates], FlowFreeStep]] = {
    "split": SplitStep,
    "lddrk": RungeKuttaStep,
}
