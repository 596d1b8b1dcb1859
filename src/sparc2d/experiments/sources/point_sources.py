"""This module is the paper's experiment, in which each point source is a shot and a batch.

A shot is one simulation, and a batch is a set of shots that are measured together. The paper is
Bhattacharya et al. (2017).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.settings import BornStepSettings, WaveStepSettings
from sparc2d.experiments.interface import Experiment, Shot
from sparc2d.experiments.labels import Labels
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.sources import quiet_sun, source_steps
from sparc2d.experiments.sources.source_data import labels_of
from sparc2d.experiments.step_context import StepContext, background
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.storage import Report, Result
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source


@dataclass(frozen=True)
class PointShot(Shot):
    """This shot is one point source, whose prediction is its whole record of vz."""

    source: Source

    def report(self, prediction: Array) -> Report:
        axes = build.axes_of(self.solver)
        place_Mm = (self.source.x_Mm, self.source.y_Mm)
        return source_steps.record_report("forward", axes, "vz", prediction, place_Mm)


@dataclass(frozen=True)
class Receivers:
    """This batch measures one source's shifts against a reference record, ridge by ridge."""

    times: TravelTimes
    shots = 1

    @property
    def labels(self) -> Labels:
        return labels_of(self.times)

    def times_s(self, predictions: Sequence[Array]) -> Array:
        (record,) = predictions
        return self.times.shifts(record)

    def by_prediction(self, by_time: Array) -> Sequence[Array]:
        return [self.times.adjoint_source(by_time)]

    def report(self, by_prediction: Sequence[Array]) -> Report:
        (by_record,) = by_prediction
        return source_steps.record_report("measure", self.times.axes, "adjoint_source", by_record)


@dataclass(frozen=True)
class PointSources(Experiment):
    """PointSources measures the travel times from some sources to the receivers about each."""

    settings: WaveStepSettings
    solver: Solver
    ridges: Sequence[Ridge]
    quiet: Array  # the flow-free record of a source at the centre

    set_up: ClassVar = {
        "background": background,
        "quiet": source_steps.quiet,
        "ridge": source_steps.ridge,
        "truth": source_steps.truth,
        "observe": source_steps.observe,
        "data": source_steps.data,
    }
    prediction = "vz"

    @classmethod
    def of(cls, context: StepContext[WaveStepSettings]) -> Self:
        quiet = context.one("quiet")["vz"]
        return cls(context.settings, context.solver, _read_ridges(context), quiet)

    @staticmethod
    def shot(context: StepContext[WaveStepSettings]) -> Shot:
        (shot,) = _shots(context.settings, context.solver)
        return shot

    @staticmethod
    def batch(context: StepContext[Any]) -> Receivers:
        """Return a source's batch. Its data bring the record against which they were measured."""
        data = context.one("data")
        x_Mm = data.attrs["source_x_Mm"]
        y_Mm = data.attrs.get("source_y_Mm", 0.0)
        return Receivers(TravelTimes(_read_ridges(context), x_Mm, data["reference"], y_Mm))

    @staticmethod
    def sent_back(context: StepContext[Any], measured: Result) -> Array:
        return measured["adjoint_source"]

    @property
    def shots(self) -> Sequence[Shot]:
        return _shots(self.settings, self.solver)

    @cached_property
    def batches(self) -> Sequence[Receivers]:
        batches = []
        for place_Mm in quiet_sun.source_places(self.settings).values():
            batches.append(Receivers(quiet_sun.against_quiet(self.ridges, place_Mm, self.quiet)))
        return batches

    def on(self, solver: Solver) -> Self:
        return replace(self, solver=solver, quiet=quiet_sun.quiet_record(self.settings, solver))

    def part(self, shots: range) -> Self:
        sources: Any = dict(self.settings["sources"])
        all_x_Mm = sources["x_Mm"]  # by the sources' numbers, which JSON has made text
        sources["x_Mm"] = {number: all_x_Mm[number] for number in all_x_Mm if int(number) in shots}
        return replace(self, settings={**self.settings, "sources": sources})

    def born(self, settings: BornStepSettings, own_f: Array | None) -> Sensitivity:
        times = [batch.times for batch in self.batches]
        return quiet_sun.sensitivity(settings, self.solver, times, own_f)


def _shots(settings: WaveStepSettings, solver: Solver) -> list[PointShot]:
    """Return a shot for each source in the settings."""
    shots = []
    for x_Mm, y_Mm in quiet_sun.source_places(settings).values():
        shots.append(PointShot(solver, build.source(settings, x_Mm, y_Mm)))
    return shots


def _read_ridges(context: StepContext[Any]) -> list[Ridge]:
    return [source_steps.read_ridge(file) for file in context.all("ridges")]
