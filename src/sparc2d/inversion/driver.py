"""One whole inversion in one process. Snakemake's rules take the same steps, through files."""

from collections.abc import Callable
from dataclasses import dataclass

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.build import Truth
from sparc2d.config.cases import Case
from sparc2d.config.cube_stages import CubeSettings
from sparc2d.config.stages import RuleSettings, has_own_cell
from sparc2d.inversion.conclusion import Report, Residuals, conclude, kappa_of
from sparc2d.inversion.data import Data, misfit, source_data
from sparc2d.inversion.error_bars import Fit
from sparc2d.inversion.evaluation import Evaluation, Trial
from sparc2d.inversion.grid_check import modelling_error_s
from sparc2d.inversion.stack_problem import StackProblem
from sparc2d.inversion.start import Start, starting_model
from sparc2d.inversion.sun import (
    Sensitivity,
    against_quiet,
    quiet_record,
    sensitivity,
    source_places,
    timed_ridge,
)
from sparc2d.inversion.update import (
    Jacobian,
    Optimiser,
    State,
    linear_inversion,
    trial_coefficients,
    update,
)
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.section import section_of, solver_flow
from sparc2d.waves.solver import Solver

# Is told what is being done, and how many iterations are finished.
Watcher = Callable[[str, int], None]


@dataclass(frozen=True)
class Problem:
    """All that is fixed before the first iteration. `StackProblem` is the same for cubes."""

    stages: RuleSettings
    solver: Solver
    quiet: Array
    ridges: list[Ridge]
    start: Start
    times: list[TravelTimes]
    data: Data
    sensitivity: Sensitivity | None
    truth: Truth | None  # it makes the data and scores the result, and no iteration sees it

    def evaluate(self, coefficients: Array) -> Evaluation:
        """For each source: simulate, measure the travel times, and send their misfit back."""
        mapping, misfits, kernels = self.start.mapping, [], []
        for times, data in zip(self.times, self.data.sources, strict=True):
            source = build.source(self.stages.quiet(), times.source_x_Mm, times.source_y_Mm)
            trial, snapshots = Trial(self.solver, source, mapping, coefficients), list[Array]()
            misfits.append(misfit(times, data, trial.forward(snapshots.append)))
            kernels.append(trial.adjoint(snapshots, misfits[-1].adjoint_source))
        residuals_s, weighted = [m.residual_s for m in misfits], [m.weighted for m in misfits]
        return Evaluation.summed(mapping, residuals_s, weighted, kernels)

    def modelling_error_s(self, psi_Mm: Array) -> Array:
        return modelling_error_s(self.stages.check(), self.solver, self.ridges, self.quiet, psi_Mm)


def invert(
    stages: RuleSettings, case: Case, threads: int = 1, watch: Watcher = lambda doing, done: None
) -> tuple[Report, Fit | None]:
    """The result, and if it is regularised, what `error_bars` needs."""
    problem = (
        StackProblem.of(stages, case, threads, lambda doing: watch(doing, 0))
        if isinstance(stages, CubeSettings)
        else prepare(stages, case, threads, watch)
    )
    start, data, limits = problem.start, problem.data, case.optimizer
    jacobian = Jacobian.of(problem.sensitivity, start, data) if problem.sensitivity else None
    optimiser = Optimiser.of(stages.update(case))

    state: State | None = None
    trials: list[Evaluation] = []
    while not (state and state.stop_reason(limits.tolerance, limits.max_iterations)):
        trials.append(problem.evaluate(trial_coefficients(start.mapping, state)))
        state = update(optimiser, start, jacobian, state, trials[-1])
        watch(_summary(problem, state), len(trials))

    linear = error_s = fit = None
    best = trials[state.history.best]
    if jacobian:
        linear, _ = linear_inversion(case.weight, start, jacobian, trials[0].weighted)
    if case.has_errors and problem.sensitivity:
        watch("checking on a finer grid", len(trials))
        error_s = problem.modelling_error_s(start.mapping.stream_Mm(state.best))
        chosen = state.regularisations[state.history.best]
        fit = Fit(
            start,
            data,
            problem.sensitivity,
            state.best,
            best.residual_s,
            chosen,
            error_s[data.used],
        )
    residuals = Residuals(trials[0].residual_s, best.residual_s, error_s)
    return conclude(
        stages.inversion(case), start, data, state, residuals, linear, problem.truth
    ), fit


def prepare(stages: RuleSettings, case: Case, threads: int, watch: Watcher) -> Problem:
    watch("simulating the flow-free Sun", 0)
    grid = build.grid(stages.background(finer=False))
    solver = build.solver(stages.simulation(0), grid, threads)
    quiet = quiet_record(stages.quiet(), solver)
    ridges = [timed_ridge(stages.ridge(name), grid, quiet) for name in case.ridges]
    places = source_places({"sources": stages.sources()})

    watch("making the data", 0)
    truth, their_quiet, observed = None, None, {}
    if case.synthetic:
        theirs = build.solver(stages.quiet(), build.grid(stages.background(finer=True)), threads)
        truth = build.truth(stages.truth(case), grid, theirs.grid)
        flow = solver_flow(section_of(theirs.grid), truth.psi_data_Mm)
        their_quiet = quiet_record(stages.quiet(), theirs) if stages.finer_data else None
        for index, place in places.items():
            observed[index] = theirs.simulate(build.source(stages.quiet(), *place), flow)
    times, sources = zip(
        *(
            source_data(stages.data(case, i), ridges, quiet, observed.get(i), their_quiet)
            for i in places
        ),
        strict=True,
    )
    start, born = starting_model(stages.model(case), grid, truth), None
    if case.uses_born:
        watch("computing Born kernels", 0)
        flow_free = [against_quiet(ridges, place, quiet) for place in places.values()]
        own_f = start.mapping.f if has_own_cell(case) else None
        born = sensitivity(stages.born(case), solver, flow_free, own_f)
    return Problem(stages, solver, quiet, ridges, start, list(times), Data(sources), born, truth)


def _summary(problem: Problem | StackProblem, state: State) -> str:
    text = f"chi = {state.history.chi[state.history.best]:.4g}"
    if problem.truth:
        kappa = kappa_of(problem.start.mapping, state.best, problem.truth.psi_Mm)[0]
        text += f", kappa = {kappa:.2e}"
    return text
