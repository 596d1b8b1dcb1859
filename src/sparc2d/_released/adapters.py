"""This module makes released functions and classes from those that have taken their place."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.build import Truth
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.cubes.reading.archive import check_distinct, listed_cubes
from sparc2d.experiments.annuli.observable import Observable
from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.annuli.stacked_annuli import Circles, Rings, StackedAnnuli
from sparc2d.experiments.choice import design_for
from sparc2d.experiments.data import Data, SourceData
from sparc2d.experiments.design import files
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.sources.point_sources import PointSources, Receivers
from sparc2d.experiments.sources.source_design import SourcesDesign
from sparc2d.inversion import evaluation, loop
from sparc2d.inversion.evaluation import Evaluation, Run, SourceKernel
from sparc2d.inversion.grid_check import grid_error_s
from sparc2d.inversion.start import Start
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.mappings import Mapping
from sparc2d.storage import Result
from sparc2d.storage.provenance import recorded, recorded_inputs
from sparc2d.waves.solver import Solver

_NO_STACK = Result(Path(), dict.fromkeys(["filter", "distance", "r"], np.zeros(1)), {})


class RuleSettings(SourcesDesign):
    """RuleSettings are the settings of each step, for point sources."""

    def sections(self, *keys: str) -> dict[str, Any]:
        return self.config.model_dump(include=set(keys))


class CubeSettings(AnnuliDesign, RuleSettings):  # type: ignore[misc]
    """CubeSettings gave the settings of the steps that `CubePipeline` now plans."""

    def cube(self, case: Case, index: int) -> Any:
        return self.pipeline.simulation_settings(case, index)

    def traveltimes(self, case: Case, name: str) -> Any:
        return self.pipeline.map_settings(case, name)

    def is_periodic(self, case: Case) -> bool:
        return self.pipeline.is_periodic(case)


def settings_for(config: Config, case: Case) -> RuleSettings:
    return CubeSettings(config) if case.from_cubes else RuleSettings(config)


def count_sources(config: Config) -> int:
    return len(AnnuliDesign(config).shots)


def made_with(attrs: dict[str, Any], settings: dict[str, Any], inputs: Iterable[str]) -> bool:
    """Return whether a result records just these settings and the names of just these inputs."""
    same = json.loads(attrs["step_settings"]) == recorded(settings)
    return same and set(recorded_inputs(attrs)) == {str(Path(path)) for path in inputs}


def check_campaign(config: Config, cases: Iterable[Case]) -> None:
    """Raise an InputError if these models cannot be inverted with this config."""
    cases = list(cases)
    for from_cubes in {case.from_cubes for case in cases}:
        alike = [case for case in cases if case.from_cubes == from_cubes]
        design_for(config, alike[0]).verify(alike)


def check_cube_files(case: Case) -> None:
    """Raise an InputError unless the cubes that a model lists exist and are distinct."""
    check_distinct(listed_cubes(case.origin.get("cubes", [])))


def users_files(*paths: str | None) -> dict[str, list[str]]:
    return {"files": files(*paths)}


@dataclass(frozen=True)
class Misfit:
    """A Misfit holds one point source's residuals, and the source of its adjoint."""

    residual_s: Array
    weighted: Array
    adjoint_source: Array


def misfit(times: TravelTimes, data: SourceData, record: Array) -> Misfit:
    found = evaluation.Misfit.of(Receivers(times), data, [record])
    return Misfit(found.residual_s, found.weighted, found.by_prediction[0])


@dataclass(frozen=True)
class StackMisfit:
    """A StackMisfit holds a stack's residuals, and the derivative of chi by each time."""

    residual_s: Array
    weighted: Array
    by_time: Array

    @classmethod
    def of(
        cls, observables: Sequence[Observable], data: SourceData, times_s: Array
    ) -> "StackMisfit":
        found = evaluation.Misfit.of(Rings(observables, data.labels), data, list(times_s))
        return cls(found.residual_s, found.weighted, np.array(found.by_prediction))


@dataclass(frozen=True)
class BothWays:
    """BothWays simulates the waves about one point of a stack, in a flow and its reverse."""

    solver: Solver
    observable: Observable
    x_Mm: float
    mapping: Mapping
    coefficients: Array

    def times_s(self) -> Array:
        return self._run.predict()

    def kernel(self, by_time: Array) -> SourceKernel:
        return self._run.kernel(by_time)

    @property
    def _run(self) -> Run:
        shot = Circles.about(self.solver, self.observable, self.x_Mm)
        return Run(shot, self.mapping, self.coefficients)


def times_in(solver: Solver, observables: Sequence[Observable], psi_Mm: Array) -> Array:
    """Return the travel times that these observables have in a flow."""
    unused: Any = {}
    return StackedAnnuli(unused, solver, _NO_STACK, observables).times_s(psi_Mm)


def modelling_error_s(
    settings: Any, solver: Solver, ridges: Sequence[Ridge], quiet: Array, psi_Mm: Array
) -> Array:
    return grid_error_s(settings, PointSources(settings, solver, ridges, quiet), psi_Mm)


def stack_modelling_error_s(
    settings: Any, solver: Solver, stack: Result, observables: Sequence[Observable], psi_Mm: Array
) -> Array:
    return grid_error_s(settings, StackedAnnuli(settings, solver, stack, observables), psi_Mm)


@dataclass(frozen=True)
class Problem:
    """A Problem holds all that is fixed before the first iteration, for point sources."""

    stages: RuleSettings
    solver: Solver
    quiet: Array
    ridges: list[Ridge]
    start: Start
    times: list[TravelTimes]
    data: Data
    sensitivity: Sensitivity | None
    truth: Truth | None

    def evaluate(self, coefficients: Array) -> Evaluation:
        shots = PointSources(self.stages.measuring(), self.solver, self.ridges, self.quiet).shots
        batches = list(map(Receivers, self.times))
        return evaluation.evaluate(shots, batches, self.data, self.start.mapping, coefficients)

    def modelling_error_s(self, psi_Mm: Array) -> Array:
        return modelling_error_s(self.stages.check(), self.solver, self.ridges, self.quiet, psi_Mm)


def prepare(stages: RuleSettings, case: Case, threads: int, watch: loop.Watcher) -> Problem:
    """Run the set-up of an inversion of point sources."""
    prepared: Any = loop.prepare(stages, case, threads, watch)
    experiment = prepared.made.experiment(stages.simulation(0))
    return Problem(
        stages=stages,
        solver=experiment.solver,
        quiet=experiment.quiet,
        ridges=experiment.ridges,
        start=prepared.start,
        times=[batch.times for batch in prepared.batches],
        data=prepared.data,
        sensitivity=prepared.sensitivity,
        truth=prepared.truth,
    )


@dataclass(frozen=True)
class StackProblem:
    """A StackProblem holds all that is fixed before the first iteration, for a stack."""

    stages: CubeSettings
    solver: Solver
    stack: Result
    observables: list[Observable]
    start: Start
    data: Data
    sensitivity: Sensitivity | None
    truth: Truth | None

    @classmethod
    def of(
        cls, stages: CubeSettings, case: Case, threads: int, say: Callable[[str], None]
    ) -> "StackProblem":
        """Run the set-up of an inversion of a stack."""
        prepared: Any = loop.prepare(stages, case, threads, lambda doing, done: say(doing))
        experiment = prepared.made.experiment(stages.measuring())
        return cls(
            stages=stages,
            solver=experiment.solver,
            stack=experiment.stack,
            observables=experiment.observables,
            start=prepared.start,
            data=prepared.data,
            sensitivity=prepared.sensitivity,
            truth=prepared.truth,
        )

    def evaluate(self, coefficients: Array) -> Evaluation:
        annuli = StackedAnnuli(self.stages.measuring(), self.solver, self.stack, self.observables)
        mapping = self.start.mapping
        return evaluation.evaluate(annuli.shots, annuli.batches, self.data, mapping, coefficients)

    def modelling_error_s(self, psi_Mm: Array) -> Array:
        settings = self.stages.check()
        return stack_modelling_error_s(settings, self.solver, self.stack, self.observables, psi_Mm)
