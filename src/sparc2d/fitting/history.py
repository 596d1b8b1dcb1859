"""This module holds the models evaluated so far, on which alone an optimiser's step depends."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array

MAX_REJECTIONS = 6  # after so many rejected trials in a row, the line search has failed


class Stop(StrEnum):
    """A Stop is a reason for which an inversion ends."""

    CONVERGED = "converged"  # the paper's rule
    ROUND_OFF = "converged to round-off"
    NOISE = "reached the noise level"
    MODELLING_ERROR = "reached the level of the modelling error"
    START_FITS = "the starting model already fits the data"
    LINE_SEARCH = "line search failed"
    BUDGET = "iteration budget spent"


@dataclass(frozen=True)
class History:
    """A History has one entry for each iteration. A rejected trial is an iteration too.

    Parameters
    ----------
    coefficients : ndarray
        The models, as (iteration, coefficient), in Mm.
    gradient : ndarray
        d(chi)/d(coefficient), as (iteration, coefficient), in chi per Mm.
    residual : ndarray
        The residuals (iteration, measurement), weighted so that chi is half their sum of squares.
    accepted : ndarray of bool
        Whether each model was accepted. The first always is.

    Examples
    --------
    >>> history = History.start(np.zeros(1), gradient=np.array([-2.0]), residual=np.array([-2.0]))
    >>> history = history.extended(np.ones(1), np.array([-1.0]), np.array([-1.0]))
    >>> history.chi
    array([2. , 0.5])
    >>> history.best
    1
    """

    coefficients: Array
    gradient: Array
    residual: Array
    accepted: Array

    @classmethod
    def start(cls, coefficients: Array, gradient: Array, residual: Array) -> "History":
        """Return the history that holds only the starting model."""
        return cls(coefficients[None], gradient[None], residual[None], np.array([True]))

    def extended(
        self, coefficients: Array, gradient: Array, residual: Array, penalty_rise: float = 0.0
    ) -> "History":
        """Return this history with one more trial.

        The trial is accepted if it lowers chi by more than it raises the penalty.
        """
        chi = (residual**2).sum() / 2
        is_accepted = chi + penalty_rise < self.chi[self.best]
        return History(
            np.vstack([self.coefficients, coefficients]),
            np.vstack([self.gradient, gradient]),
            np.vstack([self.residual, residual]),
            np.append(self.accepted, is_accepted),
        )

    @cached_property
    def chi(self) -> Array:
        """Return the misfit of each iteration."""
        return (self.residual**2).sum(axis=1) / 2

    @property
    def best(self) -> int:
        """Return the index of the last accepted model."""
        return int(np.flatnonzero(self.accepted)[-1])

    @property
    def rejections(self) -> int:
        """Return the number of trials since the last accepted model."""
        return len(self.chi) - 1 - self.best

    def trials(self) -> list[tuple[int, int]]:
        """Return each iteration after the first, with the accepted one that it stepped from."""
        trials = []
        for trial in range(1, len(self.chi)):
            accepted_before = np.flatnonzero(self.accepted[:trial])
            trials.append((trial, int(accepted_before[-1])))
        return trials

    def pairs(self) -> list[tuple[Array, Array]]:
        """Return each trial's step and change of gradient, where they show positive curvature."""
        pairs = []
        for i, base in self.trials():
            step = self.coefficients[i] - self.coefficients[base]
            change = self.gradient[i] - self.gradient[base]
            if step @ change > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
                pairs.append((step, change))
        return pairs

    def retreat(self) -> Array:
        """Return the last, rejected step, cut to the minimum of the parabola along it.

        The new step is between a tenth and a half of the rejected one.
        """
        step = self.coefficients[-1] - self.coefficients[self.best]
        slope = float(self.gradient[self.best] @ step)
        curvature = self.chi[-1] - self.chi[self.best] - slope
        if curvature > 0:
            return step * np.clip(-slope / (2 * curvature), 0.1, 0.5)
        return step * 0.5


def has_converged(chi: Array, accepted: Array, tolerance: float) -> bool:
    """Return whether the last accepted step changed chi by less than this fraction.

    This is the paper's rule.
    """
    accepted_chi = chi[accepted.astype(bool)]
    if len(accepted_chi) < 2:
        return False
    before, after = accepted_chi[-2:]
    return bool(abs(after - before) < tolerance * before)
