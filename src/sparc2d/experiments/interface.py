"""All that an inversion knows of an experiment.

An experiment is a number of shots. Each is one simulation, which one job runs. The shots fall into
batches, and the travel times of a batch are linear in the records of its shots. The evaluation,
the steps and the rules work through these classes alone, so a new experiment changes none of them.
"""

import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import BornStepSettings
from sparc2d.experiments.labels import Labels, joined_labels
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.step_context import StepContext
from sparc2d.model.section import section_of, solver_flow
from sparc2d.storage import Report, Result
from sparc2d.waves.forcing import Forcing
from sparc2d.waves.solver import Solver

USUAL = "sparc2d.experiments.sources.point_sources:PointSources"


@dataclass(frozen=True)
class Shot:
    """A source, and what is kept of its record: its prediction. By default that is all of it."""

    solver: Solver  # with this shot's sampling
    source: Forcing
    is_odd: ClassVar[bool] = False  # its record is that in the flow minus that in the reversed one
    waits: ClassVar[bool] = False  # for the other shots of its batch, before its adjoint can run

    def predict(self, record: Array) -> Array:
        return record

    def adjoint_source(self, by_prediction: Array) -> Array:
        """The transpose of `predict`."""
        return by_prediction

    def report(self, prediction: Array) -> Report:
        """The contents of the shot's file."""
        raise NotImplementedError

    def combined(self, records: Sequence[Array]) -> Array:
        """The prediction, from the record in the flow and, if it is odd, in the reversed one."""
        return self.predict(records[0] - records[-1] if self.is_odd else records[0])


class Batch(Protocol):
    """The measurement of the travel times that some shots give together."""

    @property
    def shots(self) -> int: ...

    @property
    def labels(self) -> Labels: ...

    def times_s(self, predictions: Sequence[Array]) -> Array: ...

    def by_prediction(self, by_time: Array) -> Sequence[Array]:
        """The transpose of `times_s`: d(chi)/d(each prediction) from d(chi)/d(each time)."""

    def report(self, by_prediction: Sequence[Array]) -> Report:
        """What the batch's file hands back to its shots."""


class Advice(NamedTuple):
    """What a warning tells the user to try."""

    for_signal: str = "Put sources within about 20 Mm of the cell (sources.x_Mm)"
    against_noise: str = f"{for_signal}, or average more supergranules"
    suspect: str = "the noise level"  # if the residuals are too large for noisy data


USUAL_ADVICE = Advice()


class Experiment(Protocol):
    """The whole measurement, as one solver's waves would give it."""

    # The stages of its set-up, by the names of their rules. They end with each batch's `data`.
    set_up: ClassVar[Mapping[str, Callable[[StepContext[Any]], Report | None]]]
    prediction: ClassVar[str]  # its name in a shot's file
    advice: ClassVar[Advice] = USUAL_ADVICE
    # Its times are odd in the flow and make one batch, and its Born kernels are their exact
    # derivative at rest. Steps are then hardly damped; see also `born_gradient`.
    is_nearly_linear: ClassVar[bool] = False
    solver: Solver

    @classmethod
    def of(cls, stage: StepContext[Any]) -> Self:
        """The experiment, from the files that its design names in `measured_with`."""

    @staticmethod
    def shot(stage: StepContext[Any]) -> Shot:
        """The shot that a forward or an adjoint job is for."""

    @staticmethod
    def batch(stage: StepContext[Any]) -> Batch:
        """The batch that a measuring job is for."""

    @staticmethod
    def sent_back(stage: StepContext[Any], measured: Result) -> Array:
        """d(chi)/d(prediction) of an adjoint job's shot, from its batch's file."""

    @property
    def shots(self) -> Sequence[Shot]:
        """All shots, batch after batch."""

    @property
    def batches(self) -> Sequence[Batch]: ...

    def on(self, solver: Solver) -> Self:
        """The same measurement, made with the waves of another grid."""

    def part(self, shots: range) -> Self:
        """The measurements that these shots make. They are one of its design's `check_parts`."""
        raise NotImplementedError

    def born(self, settings: BornStepSettings, own_f: Array | None) -> Sensitivity:
        """`own_f` is a horizontal profile from a user's file, in place of the config's cell."""

    @property
    def labels(self) -> Labels:
        return joined_labels([batch.labels for batch in self.batches])

    def times_s(self, psi_Mm: Array, batches: Sequence[Batch] = ()) -> Array:
        """All travel times, in the flow that has this stream function on the solver's section.

        `batches` take the place of its own, to measure against other reference records.
        """
        if not psi_Mm.any() and all(shot.is_odd for shot in self.shots):
            return np.zeros(len(next(iter(self.labels.values()))))
        flow = solver_flow(section_of(self.solver.grid), psi_Mm)

        def predicted(shot: Shot) -> Array:
            flows = [flow, flow.reversed()] if shot.is_odd else [flow]
            return shot.combined([shot.solver.simulate(shot.source, each) for each in flows])

        groups = in_batches(batches or self.batches, self.shots)
        return np.concatenate([b.times_s(list(map(predicted, shots))) for b, shots in groups])


def in_batches(
    batches: Sequence[Batch], shots: Sequence[Shot]
) -> Iterator[tuple[Batch, list[Shot]]]:
    remaining = iter(shots)
    return ((batch, list(islice(remaining, batch.shots))) for batch in batches)


def experiment_named(name: str) -> type[Experiment]:
    """The class named "module:Class". A job thus imports no experiment but its own."""
    return pkgutil.resolve_name(name)
