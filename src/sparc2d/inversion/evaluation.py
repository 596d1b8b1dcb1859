"""One model put to the test: each shot's waves forward and back, and the sum over shots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import SimulationError
from sparc2d.config import build
from sparc2d.experiments.data import Data, SourceData
from sparc2d.experiments.interface import Batch, Shot, in_batches
from sparc2d.experiments.sensitivity import Kernels
from sparc2d.inversion.born_gradient import born_kernel
from sparc2d.model.flow import Flow
from sparc2d.model.mappings import Mapping
from sparc2d.model.section import reach_Mm, section_kernel, solver_flow
from sparc2d.waves.adjoint import Snapshots, stream_kernel
from sparc2d.waves.forcing import Forcing
from sparc2d.waves.solver import Solver


@dataclass(frozen=True)
class SourceKernel:
    """One source's K_psi on the mapping's grid, on the rows that feel the flow."""

    first_row: int
    K_psi: Array


@dataclass(frozen=True)
class Trial:
    """One source in the flow of a trial model."""

    solver: Solver
    source: Forcing
    mapping: Mapping
    coefficients: Array
    reverse: bool = False  # the waves then meet the opposite flow, and the kernel is that flow's

    def forward(self, keep: Callable[[Array], None] | None = None) -> Array:
        """The record. `keep` is given the snapshots that `adjoint` needs."""
        return self._solver.simulate(self.source, self._flow, keep, self._rows)

    def adjoint(self, snapshots: Snapshots, adjoint_source: Array) -> SourceKernel:
        solver, rows = self._solver, self._rows
        K_psi = stream_kernel(solver, self.source, self._flow, rows, snapshots, adjoint_source)
        K_psi = section_kernel(self.mapping.grid, K_psi)
        return SourceKernel(rows.start, K_psi[rows].astype(solver.precision))

    @cached_property
    def _flow(self) -> Flow:
        section, at = self.mapping.grid, self.coefficients
        round_cell = section.volume and solver_flow(section, self.mapping.stream_Mm(at))
        flow = round_cell or self.mapping.flow(at)
        return flow.reversed() if self.reverse else flow

    @cached_property
    def _solver(self) -> Solver:
        """A round cell is even in y, and may fill only a part of the box."""
        if not self.mapping.grid.volume:
            return self.solver
        window_Mm = reach_Mm(self.mapping.grid, self.mapping.shapes)
        return replace(self.solver, even_in_y=True, window_Mm=window_Mm)

    @property
    def _rows(self) -> slice:
        return self.solver.rows_above(self.mapping.bottom_Mm)


@dataclass(frozen=True)
class Run:
    """One shot in a trial model."""

    shot: Shot
    mapping: Mapping
    coefficients: Array

    @property
    def keeps_wavefield(self) -> bool:
        """Whether its adjoint follows at once. If not, the waves are simulated again for it."""
        return not (self.shot.waits or self.shot.is_odd)

    def predict(self, keep: Callable[[Array], None] | None = None) -> Array:
        if self.shot.is_odd and len(self._trials) == 1:  # at rest, the two records would cancel
            axes = build.axes_of(solver := self.shot.solver)
            return self.shot.predict(np.zeros((axes.samples, *axes.surface), solver.precision))
        return self.shot.combined([trial.forward(keep) for trial in self._trials])

    def kernel(self, by_prediction: Array, kept: Snapshots | None = None) -> SourceKernel:
        forcing, kernels = self.shot.adjoint_source(by_prediction), []
        for trial in self._trials:
            again = list[Array]()
            if kept is None:
                trial.forward(again.append)
            kernels.append(trial.adjoint(again if kept is None else kept, forcing))
        if self.shot.is_odd:
            return replace(kernels[0], K_psi=kernels[0].K_psi + kernels[-1].K_psi)
        return kernels[0]

    @cached_property
    def _trials(self) -> list[Trial]:
        """A Sun at rest is its own reverse."""
        trial = Trial(self.shot.solver, self.shot.source, self.mapping, self.coefficients)
        both = self.shot.is_odd and self.mapping.stream_Mm(self.coefficients).any()
        return [trial, replace(trial, reverse=True)] if both else [trial]


@dataclass(frozen=True)
class Misfit:
    """Of one batch."""

    residual_s: Array
    weighted: Array  # so that chi is half its square
    by_prediction: Sequence[Array]  # d(chi)/d(each shot's prediction)

    @classmethod
    def of(cls, batch: Batch, data: SourceData, predictions: Sequence[Array]) -> "Misfit":
        residual_s = batch.times_s(predictions)[data.used] - data.target_s
        weighted, by_time = data.whitened(residual_s), np.zeros(len(data.used))
        by_time[data.used] = data.on_shifts(weighted)
        dtype = predictions[0].dtype
        return cls(residual_s, weighted, [by.astype(dtype) for by in batch.by_prediction(by_time)])


@dataclass(frozen=True)
class Evaluation:
    """Of one model, over all shots."""

    residual_s: Array
    weighted: Array  # so that chi is half its square
    K_psi: Array
    gradient: Array
    predictions: Sequence[Array] = field(default=(), repr=False)  # each shot's, if they are at hand

    @classmethod
    def summed(
        cls,
        mapping: Mapping,
        residuals_s: Sequence[Array],
        weighted: Sequence[Array],
        kernels: Sequence[SourceKernel],
    ) -> "Evaluation":
        K_psi = np.zeros((mapping.grid.nz, mapping.grid.nx))
        for kernel in kernels:
            K_psi[kernel.first_row :][: len(kernel.K_psi)] += kernel.K_psi
        if not np.isfinite(K_psi).all():
            raise SimulationError("the kernel is not finite")
        joined = np.concatenate(residuals_s), np.concatenate(weighted)
        return cls(*joined, K_psi, mapping.gradient(K_psi))

    @property
    def chi(self) -> float:
        return float(self.weighted @ self.weighted / 2)


def evaluate(
    shots: Sequence[Shot],
    batches: Sequence[Batch],
    data: Data,
    mapping: Mapping,
    at: Array,
    born: Kernels | None = None,
) -> Evaluation:
    """For each batch: simulate, measure the travel times, and send their misfit back.

    `born` are those of a nearly linear experiment, which may stand in for the adjoint.
    """
    misfits, kernels, predictions, psi_Mm = [], [], list[Array](), mapping.stream_Mm(at)
    for (batch, own), targets in zip(in_batches(batches, shots), data.sources, strict=True):
        runs = [(Run(shot, mapping, at), list[Array]()) for shot in own]
        predictions += [
            run.predict(kept.append if run.keeps_wavefield else None) for run, kept in runs
        ]
        misfits.append(found := Misfit.of(batch, targets, predictions[-len(own) :]))
        K_psi = born_kernel(born, mapping.grid, psi_Mm, targets, found.residual_s) if born else None
        if K_psi is not None:
            kernels.append(SourceKernel(0, K_psi))
            continue
        for (run, kept), sent in zip(runs, found.by_prediction, strict=True):
            kernels.append(run.kernel(sent, kept or None))
    residuals_s, weighted = [m.residual_s for m in misfits], [m.weighted for m in misfits]
    summed = Evaluation.summed(mapping, residuals_s, weighted, kernels)
    return replace(summed, predictions=predictions)
