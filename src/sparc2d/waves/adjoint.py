"""The sensitivity kernel of a misfit, from one more simulation.

The discrete operator is reciprocal, so its adjoint is the same solver with the flow and
time reversed, forced at the receivers.
"""

from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, stream_gradient
from sparc2d.waves.problem import ADVECTION_STENCIL, rows_up
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source


class Snapshots(Protocol):
    """What `Solver.simulate` gave to `keep`: a list, or a wavefield on disk."""

    def __getitem__(self, index: int, /) -> Array: ...


def stream_kernel(
    solver: Solver, source: Source, flow: Flow, rows: slice, forward: Snapshots, forcing: Array
) -> Array:
    """K_psi(z, x), such that d(chi) is the integral of K_psi d(psi) dx dz.

    `forcing` is d(chi)/d(vz) at each sample of the record, and `forward` the snapshots of
    that record's simulation, taken on the same `rows`.
    """
    grid, stops = solver.grid, solver.snapshot_steps
    size = float(abs(forcing).max())
    if size == 0:
        return np.zeros((grid.nz, grid.nx))
    # Near convergence the forcing is tiny, and its products would underflow in float32.
    unit_forcing = (forcing / size).astype(solver.precision)
    impulses = solver.sampling.spread(unit_forcing, solver.steps_per_sample, grid.nx)[::-1]
    problem = solver.problem(impulses, solver.sampling.z_Mm, source.z_Mm, flow.reversed(), rows)
    stepper, last = solver.stepper(problem), solver.steps - 1
    unread, fetched = list(range(len(stops))), list[Array]()

    def fetch() -> None:
        if unread and not fetched:
            fetched.append(forward[unread.pop()])

    for _ in solver.march(stepper, problem, (last - stop for stop in stops), fetch):
        solver.stopwatch.run(stepper.correlate, fetched.pop())

    along_x, *edges = stepper.products()
    by_carry = np.zeros((2, grid.nz, grid.nx))
    by_carry[0, rows] = along_x
    for m, (weight, edge) in enumerate(zip(ADVECTION_STENCIL, edges, strict=True), start=1):
        by_carry[1, rows] += weight * (edge + rows_up(edge, -m))
    by_carry *= -size * solver.gain(source) * stops.step
    # `carry` scales each point, so it is its own transpose.
    by_velocity = Flow(*solver.carry(Flow(*by_carry)))
    return stream_gradient(grid, by_velocity) / grid.cell_area_Mm2[:, None]
