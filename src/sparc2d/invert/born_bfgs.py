"""BFGS that starts from the Born Hessian J'J, with Levenberg-Marquardt damping."""

from dataclasses import dataclass, replace

import numpy as np

from sparc2d.arrays import Array
from sparc2d.invert.history import History
from sparc2d.invert.regularization import Linearised, Roughness
from sparc2d.model.basis import Basis
from sparc2d.model.flow import d_dx, horizontal_speed

MEMORY = 4  # older pairs describe the curvature somewhere else
# The Born Jacobian mispredicts about this fraction of the residual. Damping keeps that error
# from driving a flow of the typical speed into directions that the data barely see.
BORN_ERROR = 0.1
TYPICAL_SPEED_M_S = 500.0
TYPICAL_THICKNESS_S = 200.0


@dataclass(frozen=True)
class BornBFGS:
    basis: Basis
    born_hessian: Array
    measurements: int
    max_step_m_s: float = 400.0

    def linearised(self, history: History) -> Linearised:
        """At the best model, with the adjoint gradient and the Born Hessian."""
        i = history.best
        chi, gradient = float(history.chi[i]), history.gradient[i]
        return Linearised(
            history.coefficients[i], chi, gradient, self.born_hessian, self.measurements
        )

    def step(self, history: History, weight: float = 0.0) -> Array:
        """From the best model. After a rejected trial, the next is shorter and more damped."""
        roughness, born = Roughness.of(self.basis), self.linearised(history)
        hessian = self.born_hessian
        for s, y in history.pairs()[-MEMORY:]:
            hs = hessian @ s
            hessian = hessian - np.outer(hs, hs) / (s @ hs) + np.outer(y, y) / (s @ y)
        updated = replace(born, hessian=hessian)

        velocity = self._velocity_m_s()
        mean_square = velocity.T @ velocity * self.basis.grid.dtau_s / TYPICAL_THICKNESS_S
        limit_m_s = self.max_step_m_s
        if history.rejections:
            limit_m_s = abs(velocity @ history.retreat()).max()
        # Proportional to the misfit that is still removable, it vanishes at the solution.
        removable = 2 * min(born.gain(roughness, weight), born.chi)
        damping = (BORN_ERROR / TYPICAL_SPEED_M_S) ** 2 * removable
        for _ in range(200):
            step = updated.step(roughness, weight, damping * mean_square)
            if abs(velocity @ step).max() <= limit_m_s:
                break
            damping *= 1.5
        return step

    def _velocity_m_s(self) -> Array:
        """(vx on each row, then vz; coefficient), each where it peaks in x."""
        grid, f, profiles = self.basis.grid, self.basis.f, self.basis.profiles
        vx = abs(f).max() * horizontal_speed(grid, profiles)
        vz = abs(d_dx(grid, f)).max() * 1e6 * grid.c_Mm_s[:, None] * profiles
        return np.concatenate([vx, vz])
