"""Each filter has a shot at several distances from the cell's axis, and all make one batch.

That is because a ring of the stack takes in several shots, and the noise of all is correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import BornStepSettings, ObservableStepSettings, WaveStepSettings
from sparc2d.experiments import setup_files
from sparc2d.experiments.annuli import forward_model, observable_file, stack_steps, supply_stages
from sparc2d.experiments.annuli.observable import DIFFERENCES, Observable, by_time, predicted_s
from sparc2d.experiments.annuli.stack_data import stack_labels
from sparc2d.experiments.interface import Advice, Experiment, Shot
from sparc2d.experiments.labels import Labels
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.step_context import StepContext, background
from sparc2d.storage import Report, Result
from sparc2d.waves.forcing import FilteredImpulse
from sparc2d.waves.solver import Solver


@dataclass(frozen=True)
class Circles(Shot):
    """It predicts the (distance, difference) of the times between its source and its circles."""

    source: FilteredImpulse
    observable: Observable
    is_odd = waits = True

    @classmethod
    def about(cls, solver: Solver, observable: Observable, x_Mm: float) -> Self:
        source = forward_model.impulse(solver, observable, x_Mm)
        return cls(forward_model.solver_for(solver, observable), source, observable)

    def predict(self, record: Array) -> Array:
        return self.observable.times_s(record, self.source.x_Mm)

    def adjoint_source(self, by_prediction: Array) -> Array:
        return self.observable.adjoint_source(by_prediction, self.source.x_Mm)

    def report(self, prediction: Array) -> Report:
        variables = {
            "distance": ("distance", self.observable.distances_Mm),
            "component": ("component", DIFFERENCES),
            "tau_source": ("distance component", prediction),
        }
        attrs = {"filter": self.observable.name, "source_x_Mm": self.source.x_Mm}
        return Report(variables, attrs, "forward")


@dataclass(frozen=True)
class Rings:
    """The means of all shots' times over the rings of a stack."""

    observables: Sequence[Observable]
    labels: Labels

    @property
    def shots(self) -> int:
        return sum(len(each.radii_Mm) for each in self.observables)

    def times_s(self, predictions: Sequence[Array]) -> Array:
        return predicted_s(self.observables, np.array(predictions))

    def by_prediction(self, by_ring: Array, /) -> Sequence[Array]:
        return list(by_time(self.observables, by_ring))

    def report(self, by_prediction: Sequence[Array]) -> Report:
        return Report({"by_time": ("source circle difference", by_prediction)}, {}, "measure")


@dataclass(frozen=True)
class StackedAnnuli(Experiment):
    settings: ObservableStepSettings
    solver: Solver
    stack: Result
    observables: Sequence[Observable]

    set_up: ClassVar = {"background": background} | {
        name: getattr(stack_steps, name)
        for name in ("cube", "traveltimes", "stack", "truth", "data")
    }
    set_up |= {"observable": observable_file.observable}
    set_up |= {name: getattr(supply_stages, name) for name in ("fetch", "track", "discard")}
    prediction, is_nearly_linear = "tau_source", True
    advice = Advice(against_noise="Add cubes", suspect="calibration.csv")

    @classmethod
    def of(cls, stage: StepContext[ObservableStepSettings]) -> Self:
        stack = stage.one("stack")
        return cls(stage.settings, stage.solver, stack, _observables(stage, stack["filter"]))

    @staticmethod
    def shot(stage: StepContext[WaveStepSettings]) -> Shot:
        (x_Mm,) = stage.settings["sources"]["x_Mm"].values()
        return Circles.about(
            stage.solver, observable_file.read_observable(stage.one("observables")), x_Mm
        )

    @staticmethod
    def batch(stage: StepContext[Any]) -> Rings:
        labels = setup_files.read_labels(stage.one("data"))
        return Rings(_observables(stage, labels["filter"]), labels)

    @staticmethod
    def sent_back(stage: StepContext[WaveStepSettings], measured: Result) -> Array:
        (index,) = stage.settings["sources"]["x_Mm"]
        return measured["by_time"][int(index)]

    @property
    def shots(self) -> Sequence[Shot]:
        return [Circles.about(self.solver, o, x) for o in self.observables for x in o.radii_Mm]

    @property
    def batches(self) -> Sequence[Rings]:
        labels = stack_labels(self.stack)
        own = np.isin(labels["filter"], [each.name for each in self.observables])
        return [Rings(self.observables, {name: values[own] for name, values in labels.items()})]

    def on(self, solver: Solver) -> Self:
        """That grid's waves are matched to the data's spectrum anew."""
        names = (each.name for each in self.observables)
        theirs = [forward_model.observable(self.settings, solver, self.stack, n) for n in names]
        return replace(self, solver=solver, observables=theirs)

    def part(self, shots: range) -> Self:
        each = len(self.observables[0].radii_Mm)
        return replace(self, observables=self.observables[shots.start // each : shots.stop // each])

    def born(self, settings: BornStepSettings, own_f: Array | None) -> Sensitivity:
        return forward_model.born(self.solver, self.observables, settings["born"]["depth_Mm"])


def _observables(stage: StepContext[Any], filters: Array) -> list[Observable]:
    """In the order of the stack's filters. Up to format 2, only the data's labels tell it."""
    order = list(dict.fromkeys(filters))
    files = stage.all("observables")
    places = [
        f.attrs["index"] if "index" in f.attrs else order.index(f.attrs["name"]) for f in files
    ]
    return [observable_file.read_observable(files[index]) for index in np.argsort(places)]
