"""The optimiser's turn: accept or reject the trial model, and choose the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import UpdateStepSettings
from sparc2d.experiments.data import Data
from sparc2d.experiments.labels import count_curves
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.fitting import verdicts
from sparc2d.fitting.bfgs import bfgs_step, gaussian_smoother
from sparc2d.fitting.born_bfgs import JACOBIAN_ERROR, NEARLY_LINEAR_ERROR, BornBFGS
from sparc2d.fitting.evidence import Evidence, Regularisation, error_variance
from sparc2d.fitting.history import History, Stop
from sparc2d.fitting.misfits import kappa_of
from sparc2d.fitting.regularization import Linearised
from sparc2d.inversion.evaluation import Evaluation
from sparc2d.inversion.start import Start
from sparc2d.model.flow import Flow
from sparc2d.model.mappings import Mapping

_LBFGS_MEMORY = 10


@dataclass(frozen=True)
class Jacobian:
    """The Born derivative of the weighted residuals by the coefficients."""

    weighted: Array
    curves: int  # see `labels.curves`
    noisy: bool
    nearly_linear: bool = False  # see `Experiment.is_nearly_linear`

    @cached_property
    def hessian(self) -> Array:
        return self.weighted.T @ self.weighted

    @classmethod
    def of(
        cls, sensitivity: Sensitivity, start: Start, data: Data, nearly_linear: bool = False
    ) -> "Jacobian":
        weighted = data.whitened(sensitivity.to_coefficients(start.mapping, data.used))
        return cls(weighted, count_curves(data.labels), data.noisy, nearly_linear)

    def about(self, coefficients: Array, weighted_residual: Array) -> Linearised:
        chi, gradient = weighted_residual @ weighted_residual / 2, weighted_residual @ self.weighted
        return Linearised(coefficients, float(chi), gradient, self.hessian, len(self.weighted))

    def evidence(self, here: Linearised, start: Start) -> Evidence:
        return Evidence(here, start.prior, error_variance(here, self.curves, self.noisy))


@dataclass(frozen=True)
class Optimiser:
    """The config's `optimizer`, without the tolerance and the budget, which change no step."""

    method: str
    max_step_m_s: float
    weight: float | str  # of the curvature penalty, or "auto" for the prior
    precision: str
    smoothing_Mm: float = 0.0
    smoothing_s: float = 0.0

    @classmethod
    def of(cls, settings: UpdateStepSettings) -> "Optimiser":
        weight, precision = settings["regularization"]["weight"], settings["solver"]["precision"]
        options: dict[str, Any] = {**settings["optimizer"]}
        return cls(**options, weight=weight, precision=precision)


@dataclass(frozen=True)
class State:
    """An inversion after some iterations. Each sequence has an entry for the step after each."""

    history: History
    regularisations: Sequence[Regularisation]
    capped: Array  # if the cap cut the step, the fraction of chi that it would have removed
    next_coefficients: Array
    verdict: str

    @property
    def best(self) -> Array:
        return self.history.coefficients[self.history.best]

    def stop_reason(self, tolerance: float, max_iterations: int) -> str:
        chi, accepted = self.history.chi, self.history.accepted
        return verdicts.stop_reason(
            self.verdict, chi, accepted, self.capped, tolerance, max_iterations
        )


def trial_coefficients(mapping: Mapping, state: State | None) -> Array:
    return state.next_coefficients if state else np.zeros(mapping.size)


def update(
    optimiser: Optimiser,
    start: Start,
    jacobian: Jacobian | None,
    state: State | None,
    trial: Evaluation,
) -> State:
    mapping, history = start.mapping, _with_trial(start, state, trial)
    rms_s = float(np.sqrt(np.mean(trial.residual_s**2)))
    regularisation, level, remaining = Regularisation(), None, 1.0
    if verdicts.start_fits(history, rms_s):
        step, capped = np.zeros(mapping.size), 0.0
    elif jacobian:
        last = state.regularisations[-1] if state else None
        regularisation = _regularisation(optimiser, start, jacobian, history, last)
        step, capped, level = _born_step(optimiser, start, jacobian, history, regularisation)
        best = history.coefficients[history.best]  # it stands for the truth in the step's kappa
        remaining = float(kappa_of(mapping, best + step, mapping.stream_Mm(best))[0])
    else:
        step, capped = _plain_step(optimiser, mapping, history)
    return State(
        history,
        [*(state.regularisations if state else []), regularisation],
        np.append(state.capped if state else [], capped),
        history.coefficients[history.best] + step,
        str(verdicts.verdict(history, rms_s, optimiser.precision, level, remaining) or ""),
    )


def linear_inversion(
    weight: float | str, start: Start, jacobian: Jacobian, weighted_residual: Array
) -> tuple[Array, Regularisation]:
    """One step from the start, with the Born Jacobian alone.

    It is regularised even where an exact fit exists, as it must treat the nonlinear part of the
    data as an error.
    """
    here = jacobian.about(np.zeros(start.mapping.size), weighted_residual)
    by_evidence = isinstance(weight, str) or weight == 0
    chosen = jacobian.evidence(here, start).best() if by_evidence else Regularisation(float(weight))
    return here.step(chosen.penalty(start.prior), chosen.weight), chosen


def _with_trial(start: Start, state: State | None, trial: Evaluation) -> History:
    """The history with this trial, which is judged by the penalty that it was chosen under."""
    coefficients = trial_coefficients(start.mapping, state)
    if state is None:
        return History.start(coefficients, trial.gradient, trial.weighted)
    rise, used = 0.0, state.regularisations[-1]
    if used.weight:
        penalty = used.penalty(start.prior)
        rise = used.weight * (penalty(coefficients) - penalty(state.best))
    return state.history.extended(coefficients, trial.gradient, trial.weighted, rise)


def _regularisation(
    optimiser: Optimiser,
    start: Start,
    jacobian: Jacobian,
    history: History,
    last: Regularisation | None,
) -> Regularisation:
    if not isinstance(optimiser.weight, str):
        return Regularisation(optimiser.weight)
    if last and history.rejections:  # the best model is the same, and so is its evidence
        return last
    # With the uncorrected Jacobian, which early steps cannot have misled.
    here = jacobian.about(history.coefficients[history.best], history.residual[history.best])
    return jacobian.evidence(here, start).best(last)


def _born_step(
    optimiser: Optimiser, start: Start, jacobian: Jacobian, history: History, chosen: Regularisation
) -> tuple[Array, float, Stop | None]:
    penalty = chosen.penalty(start.prior)
    error = NEARLY_LINEAR_ERROR if jacobian.nearly_linear else JACOBIAN_ERROR
    limit_m_s = optimiser.max_step_m_s
    bfgs = BornBFGS(
        start.mapping, jacobian.weighted, history, limit_m_s, penalty, error, jacobian.hessian
    )
    level = verdicts.error_level(
        bfgs.linearised, penalty, chosen.weight, jacobian.noisy, chosen.variance
    )
    return *bfgs.capped_step(chosen.weight), level


def _plain_step(optimiser: Optimiser, mapping: Mapping, history: History) -> tuple[Array, float]:
    grid, start_Mm = mapping.grid, mapping.stream_Mm(np.zeros(mapping.size))

    def speed_m_s(step: Array) -> float:
        return float(Flow.from_stream(grid, mapping.stream_Mm(step) - start_Mm).speed_m_s.max())

    def within(limit_m_s: float) -> Array:
        if optimiser.method == "bfgs":
            return bfgs_step(history, speed_m_s, limit_m_s)
        smooth = gaussian_smoother(
            (mapping.profiles.shape[1], grid.nx),
            rows=optimiser.smoothing_s / grid.dtau_s,
            pixels=optimiser.smoothing_Mm * grid.nx / grid.width_Mm,
        )
        return bfgs_step(history, speed_m_s, limit_m_s, smooth, _LBFGS_MEMORY)

    step, whole = within(optimiser.max_step_m_s), within(np.inf)
    if np.array_equal(step, whole):
        return step, 0.0
    best = history.best
    return step, float(-history.gradient[best] @ whole / (2 * history.chi[best]))
