"""BFGS whose first Hessian is the Born J'J, with Levenberg-Marquardt damping.

The Born Jacobian is off by tens of per cent in a real flow. Each iteration measures two
things about the true one, J s from the residuals and J' r from the adjoint, so both are
folded into it before BFGS's update is applied. That matters most with few ridges.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.fitting.history import History
from sparc2d.fitting.regularization import Linearised, Roughness
from sparc2d.model.mappings import Mapping

# The Jacobian mispredicts up to this fraction of the residual. Damping keeps that error from
# driving a flow of the typical speed into directions that the data barely see.
JACOBIAN_ERROR = 0.6
NEARLY_LINEAR_ERROR = 0.01  # of times that are odd in the flow, in an average supergranule
TYPICAL_SPEED_M_S = 500.0
TYPICAL_THICKNESS_S = 200.0
# A free shape has many directions in which Born's shifts cancel and the true ones do not.
_PAIRS_OF_FREE_SHAPE = 8
_GROWTH = 1.5  # once one of its steps has overshot, each is at most this much longer than the last


@dataclass(frozen=True)
class BornBFGS:
    basis: Mapping
    born_jacobian: Array  # weighted as the residuals are
    history: History
    max_step_m_s: float = 400.0
    penalty: Roughness | None = None  # by default, the curvature of c g
    jacobian_error: float = JACOBIAN_ERROR
    born_hessian: Array | None = None  # J'J, if it is at hand

    @cached_property
    def linearised(self) -> Linearised:
        """At the best model: the adjoint gradient, and J'J of the corrected Jacobian."""
        history, born = self.history, self.born_jacobian
        born_hessian = born.T @ born if self.born_hessian is None else self.born_hessian
        # The corrected Jacobian is born + left @ right, which is never formed, as it can be large.
        left, right = np.zeros((len(born), 0)), np.zeros((0, born.shape[1]))
        for i, base in history.trials():
            # Broyden's update: the least change, in the metric of the step's own Hessian.
            step = history.coefficients[i] - history.coefficients[base]
            residual = history.residual[i]
            along = born_hessian @ step + self._damping(history.chi[base]) @ step
            if step.any():
                missed = residual - history.residual[base] - born @ step - left @ (right @ step)
                left, right = np.c_[left, missed], np.vstack([right, along / (along @ step)])
            if history.accepted[i] and residual.any():
                missed = history.gradient[i] - residual @ born - residual @ left @ right
                left, right = (
                    np.c_[left, residual / (residual @ residual)],
                    np.vstack([right, missed]),
                )
        half = (born.T @ left + right.T @ (left.T @ left) / 2) @ right
        best = history.best
        here = history.coefficients[best], float(history.chi[best]), history.gradient[best]
        return Linearised(*here, born_hessian + half + half.T, len(born))

    def choose_weight(self, last_weight: float, whitened: bool) -> float:
        """Of the curvature penalty, by its evidence under the uncorrected Jacobian.

        A small change is ignored: it would only keep chi from settling.
        """
        best = self.history.best
        born = Linearised.of(
            self.history.coefficients[best], self.history.residual[best], self.born_jacobian
        )
        weight = born.best_weight(Roughness.of(self.basis), whitened)
        return last_weight if weight / 1.7 < last_weight < 1.7 * weight else weight

    def step(self, weight: float = 0.0) -> Array:
        """From the best model. After a rejected trial, the next is shorter and more damped."""
        return self.capped_step(weight)[0]

    def capped_step(self, weight: float) -> tuple[Array, float]:
        """The step; and if the cap cut it, the fraction of chi that it would have removed."""
        penalty, here = self.penalty or Roughness.of(self.basis), self.linearised
        hessian, is_free = here.hessian, self.basis.shapes.shape[1] > 1
        remembered = _PAIRS_OF_FREE_SHAPE if is_free else 1
        for s, y in self.history.pairs()[-remembered:]:
            hs = hessian @ s
            hessian = hessian - np.outer(hs, hs) / (s @ hs) + np.outer(y, y) / (s @ y)
        updated = replace(here, hessian=hessian)

        limit_m_s = self.max_step_m_s
        if self.history.rejections:
            limit_m_s = self.basis.fastest_m_s(self.history.retreat())
        elif is_free and not self.history.accepted.all():
            _, base = self.history.trials()[-1]
            last = self.history.coefficients[-1] - self.history.coefficients[base]
            limit_m_s = min(limit_m_s, _GROWTH * self.basis.fastest_m_s(last))
        # In proportion to the misfit that is still removable, it vanishes at the solution.
        damping = self._damping(min(here.gain(penalty, weight), here.chi))
        step = whole = updated.step(penalty, weight, damping)
        for _ in range(200):
            if self.basis.fastest_m_s(step) <= limit_m_s:
                break
            damping = 1.5 * damping
            step = updated.step(penalty, weight, damping)
        capped = self.basis.fastest_m_s(whole) > self.max_step_m_s
        return step, abs(1 - updated.chi_after(whole) / here.chi) if capped else 0.0

    def _damping(self, chi: float) -> Array:
        mean_square = self.basis.squared_speed * self.basis.grid.dtau_s / TYPICAL_THICKNESS_S
        return 2 * chi * (self.jacobian_error / TYPICAL_SPEED_M_S) ** 2 * mean_square
