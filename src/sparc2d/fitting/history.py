"""The models evaluated so far. An optimiser's next step depends on nothing else."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array

MAX_REJECTIONS = 6


class Stop(StrEnum):
    CONVERGED = "converged"  # the paper's rule
    ROUND_OFF = "converged to round-off"
    NOISE = "reached the noise level"
    MODELLING_ERROR = "reached the level of the modelling error"
    START_FITS = "the starting model already fits the data"
    LINE_SEARCH = "line search failed"
    BUDGET = "iteration budget spent"


@dataclass(frozen=True)
class History:
    """One entry per iteration; a rejected line-search trial is an iteration too."""

    coefficients: Array
    gradient: Array
    residual: Array  # weighted, so that chi is half its square
    accepted: Array

    @classmethod
    def start(cls, coefficients: Array, gradient: Array, residual: Array) -> "History":
        return cls(coefficients[None], gradient[None], residual[None], np.array([True]))

    def extended(
        self, coefficients: Array, gradient: Array, residual: Array, penalty_rise: float = 0.0
    ) -> "History":
        """A trial is accepted if it lowers chi by more than it raises the penalty."""
        return History(
            np.vstack([self.coefficients, coefficients]),
            np.vstack([self.gradient, gradient]),
            np.vstack([self.residual, residual]),
            np.append(self.accepted, (residual**2).sum() / 2 + penalty_rise < self.chi[self.best]),
        )

    @cached_property
    def chi(self) -> Array:
        return (self.residual**2).sum(axis=1) / 2

    @property
    def best(self) -> int:
        return int(np.flatnonzero(self.accepted)[-1])

    @property
    def rejections(self) -> int:
        """Trials since the last accepted model."""
        return len(self.chi) - 1 - self.best

    def trials(self) -> list[tuple[int, int]]:
        """Each iteration after the first, with the accepted one that it stepped from."""
        return [(i, int(np.flatnonzero(self.accepted[:i])[-1])) for i in range(1, len(self.chi))]

    def pairs(self) -> list[tuple[Array, Array]]:
        """Each trial's step and its change of gradient, where they show positive curvature."""
        pairs = []
        for i, base in self.trials():
            step = self.coefficients[i] - self.coefficients[base]
            change = self.gradient[i] - self.gradient[base]
            if step @ change > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
                pairs.append((step, change))
        return pairs

    def retreat(self) -> Array:
        """The last, rejected step, cut to the minimum of the parabola along it."""
        step = self.coefficients[-1] - self.coefficients[self.best]
        slope = float(self.gradient[self.best] @ step)
        curvature = self.chi[-1] - self.chi[self.best] - slope
        return step * (np.clip(-slope / (2 * curvature), 0.1, 0.5) if curvature > 0 else 0.5)


def has_converged(chi: Array, accepted: Array, tolerance: float) -> bool:
    """The paper's rule: the last accepted step changed chi by less than this fraction."""
    kept = chi[accepted.astype(bool)]
    return len(kept) > 1 and bool(abs(kept[-1] - kept[-2]) < tolerance * kept[-2])
