"""Each source is a shot, and a batch of its own."""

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
    source: Source

    def report(self, prediction: Array) -> Report:
        place = self.source.x_Mm, self.source.y_Mm
        return source_steps.record_report(
            "forward", build.axes_of(self.solver), "vz", prediction, place
        )


@dataclass(frozen=True)
class Receivers:
    """One source's shifts against a reference record, ridge by ridge."""

    times: TravelTimes
    shots = 1

    @property
    def labels(self) -> Labels:
        return labels_of(self.times)

    def times_s(self, predictions: Sequence[Array]) -> Array:
        return self.times.shifts(*predictions)

    def by_prediction(self, by_time: Array) -> Sequence[Array]:
        return [self.times.adjoint_source(by_time)]

    def report(self, by_prediction: Sequence[Array]) -> Report:
        return source_steps.record_report(
            "measure", self.times.axes, "adjoint_source", by_prediction[0]
        )


@dataclass(frozen=True)
class PointSources(Experiment):
    settings: WaveStepSettings
    solver: Solver
    ridges: Sequence[Ridge]
    quiet: Array  # the flow-free record of a source at the centre

    set_up: ClassVar = {
        stage.__name__: stage
        for stage in (
            background,
            source_steps.quiet,
            source_steps.ridge,
            source_steps.truth,
            source_steps.observe,
            source_steps.data,
        )
    }
    prediction = "vz"

    @classmethod
    def of(cls, stage: StepContext[WaveStepSettings]) -> Self:
        ridges = list(map(source_steps.read_ridge, stage.all("ridges")))
        return cls(stage.settings, stage.solver, ridges, stage.one("quiet")["vz"])

    @staticmethod
    def shot(stage: StepContext[WaveStepSettings]) -> Shot:
        (place,) = quiet_sun.source_places(stage.settings).values()
        return PointShot(stage.solver, build.source(stage.settings, *place))

    @staticmethod
    def batch(stage: StepContext[Any]) -> Receivers:
        """The data bring the record against which they were measured."""
        ridges, data = list(map(source_steps.read_ridge, stage.all("ridges"))), stage.one("data")
        x_Mm, y_Mm = data.attrs["source_x_Mm"], data.attrs.get("source_y_Mm", 0.0)
        return Receivers(TravelTimes(ridges, x_Mm, data["reference"], y_Mm))

    @staticmethod
    def sent_back(stage: StepContext[Any], measured: Result) -> Array:
        return measured["adjoint_source"]

    @property
    def shots(self) -> Sequence[Shot]:
        places = quiet_sun.source_places(self.settings).values()
        return [PointShot(self.solver, build.source(self.settings, *place)) for place in places]

    @cached_property
    def batches(self) -> Sequence[Receivers]:
        places = quiet_sun.source_places(self.settings).values()
        return [Receivers(quiet_sun.against_quiet(self.ridges, at, self.quiet)) for at in places]

    def on(self, solver: Solver) -> Self:
        return replace(self, solver=solver, quiet=quiet_sun.quiet_record(self.settings, solver))

    def part(self, shots: range) -> Self:
        sources: Any = {**self.settings["sources"]}
        sources["x_Mm"] = {i: x_Mm for i, x_Mm in sources["x_Mm"].items() if int(i) in shots}
        return replace(self, settings={**self.settings, "sources": sources})

    def born(self, settings: BornStepSettings, own_f: Array | None) -> Sensitivity:
        sources = [batch.times for batch in self.batches]
        return quiet_sun.sensitivity(settings, self.solver, sources, own_f)
