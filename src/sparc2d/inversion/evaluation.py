"""One model put to the test: each source's waves forward and back, and the sum over sources."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import SimulationError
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
        if self.solver.grid.ny:
            flow = solver_flow(self.mapping.grid, self.mapping.stream_Mm(self.coefficients))
        else:
            flow = self.mapping.flow(self.coefficients)
        return flow.reversed() if self.reverse else flow

    @cached_property
    def _solver(self) -> Solver:
        """A round cell is even in y, and may fill only a part of the box."""
        if not self.solver.grid.ny:
            return self.solver
        window_Mm = reach_Mm(self.mapping.grid, self.mapping.shapes)
        return replace(self.solver, even_in_y=True, window_Mm=window_Mm)

    @property
    def _rows(self) -> slice:
        return self.solver.rows_above(self.mapping.bottom_Mm)


@dataclass(frozen=True)
class Evaluation:
    """Of one model, over all sources."""

    residual_s: Array
    weighted: Array  # so that chi is half its square
    K_psi: Array
    gradient: Array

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
