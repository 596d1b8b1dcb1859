"""One whole inversion in one process. Snakemake's rules take the same steps, through files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from sparc2d.base.arrays import Array
from sparc2d.config.build import Truth
from sparc2d.config.cases import Case
from sparc2d.experiments import setup_files
from sparc2d.experiments.data import Data
from sparc2d.experiments.design import Design
from sparc2d.experiments.in_memory import InMemory
from sparc2d.experiments.interface import Batch, Shot
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.fitting.misfits import kappa_of
from sparc2d.inversion.conclusion import Residuals, conclude
from sparc2d.inversion.error_bars import Fit
from sparc2d.inversion.evaluation import Evaluation, evaluate
from sparc2d.inversion.grid_check import grid_error_s
from sparc2d.inversion.start import Start, starting_model
from sparc2d.inversion.update import (
    Jacobian,
    Optimiser,
    State,
    linear_inversion,
    trial_coefficients,
    update,
)
from sparc2d.storage import Report

# Is told what is being done, and how many iterations are finished.
Watcher = Callable[[str, int], None]


@dataclass(frozen=True)
class PreparedInversion:
    """All that is fixed before the first iteration."""

    made: InMemory  # the results of the set-up
    start: Start
    shots: Sequence[Shot]
    batches: Sequence[Batch]
    data: Data
    sensitivity: Sensitivity | None
    truth: Truth | None  # it makes the data and scores the result, and no iteration sees it

    def evaluate(self, coefficients: Array, exactly: bool = True) -> Evaluation:
        """Unless `exactly`, the Born kernels may stand in for the adjoint."""
        born = None if exactly or not self.made.kind.is_nearly_linear else self.sensitivity
        fixed = self.shots, self.batches, self.data, self.start.mapping
        return evaluate(*fixed, coefficients, born.kernels if born else None)

    def modelling_error_s(self, psi_Mm: Array, predictions: Sequence[Array] = ()) -> Array:
        """`predictions` are those of an `Evaluation` of this flow."""
        settings = self.made.design.check()
        return grid_error_s(settings, self.made.experiment(settings), psi_Mm, predictions or None)


def invert(
    stages: Design, case: Case, threads: int = 1, watch: Watcher = lambda doing, done: None
) -> tuple[Report, Fit | None]:
    """The result, and if it is regularised, what `error_bars` needs."""
    problem = prepare(stages, case, threads, watch)
    start, data, limits, born = problem.start, problem.data, case.optimizer, problem.sensitivity
    jacobian = Jacobian.of(born, start, data, problem.made.kind.is_nearly_linear) if born else None
    optimiser = Optimiser.of(stages.update(case))

    state: State | None = None
    trials: list[Evaluation] = []
    predictions: Sequence[Array] = ()  # of the best model alone, as records can be large
    while not (state and state.stop_reason(limits.tolerance, limits.max_iterations)):
        trial = problem.evaluate(trial_coefficients(start.mapping, state), exactly=False)
        state = update(optimiser, start, jacobian, state, trial)
        predictions = trial.predictions if state.history.accepted[-1] else predictions
        trials.append(trial := replace(trial, predictions=()))
        watch(_summary(problem, state), len(trials))

    linear = error_s = fit = None
    best = trials[state.history.best]
    if jacobian:
        linear, _ = linear_inversion(case.weight, start, jacobian, trials[0].weighted)
    if case.has_errors and born:
        watch("checking on a finer grid", len(trials))
        error_s = problem.modelling_error_s(start.mapping.stream_Mm(state.best), predictions)
        chosen = state.regularisations[state.history.best]
        fit = Fit(start, data, born, state.best, best.residual_s, chosen, error_s[data.used])
    found = state, Residuals(trials[0].residual_s, best.residual_s, error_s), linear
    advice = problem.made.kind.advice
    return conclude(stages.inversion(case), start, data, *found, problem.truth, advice, fit), fit


def prepare(stages: Design, case: Case, threads: int, watch: Watcher) -> PreparedInversion:
    made = InMemory(stages, case, threads)
    made.set_up(lambda doing: watch(doing, 0))
    model, born = made.stage(stages.model(case), stages.model_inputs(case)), None
    start = starting_model(
        model.settings, model.grid, setup_files.read_truth(model.optional("truth"))
    )
    if case.uses_born:
        watch("computing Born kernels", 0)
        settings, own_f = stages.born(case), start.mapping.f if stages.has_own_cell(case) else None
        born = made.experiment(settings).born(settings, own_f)
    files = made.stage({}, {"data": stages.data_files(case), "truth": stages.truth_file(case)})
    data, truth = (
        setup_files.read_data(files.all("data")),
        setup_files.read_truth(files.optional("truth")),
    )
    return PreparedInversion(made, start, made.shots(), made.batches(), data, born, truth)


def _summary(problem: PreparedInversion, state: State) -> str:
    text = f"chi = {state.history.chi[state.history.best]:.4g}"
    if problem.truth:
        kappa = kappa_of(problem.start.mapping, state.best, problem.truth.psi_Mm)[0]
        text += f", kappa = {kappa:.2e}"
    return text
