"""The sensitivity kernel of a misfit, from one more simulation.

The discrete operator is reciprocal, so its adjoint is the same solver with the flow and
time reversed, forced at the receivers. Only the split step's matched layers are not quite
reciprocal, and they are transposed.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, stream_gradient
from sparc2d.waves.problem import ADVECTION_STENCIL, rows_up
from sparc2d.waves.solver import Forcing, Solver


class Snapshots(Protocol):
    """What `Solver.simulate` gave to `keep`: a list, or a wavefield on disk."""

    def __getitem__(self, index: int, /) -> Array: ...


def stream_kernel(
    solver: Solver, source: Forcing, flow: Flow, rows: slice, forward: Snapshots, forcing: Array
) -> Array:
    """K_psi on the grid, such that d(chi) is the integral of K_psi d(psi) over the box.

    The arguments are those of `velocity_kernel`.
    """
    grid, by_velocity = solver.grid, velocity_kernel(solver, source, flow, rows, forward, forcing)
    return stream_gradient(grid, by_velocity) / grid.by_row(grid.cell_size)


def velocity_kernel(
    solver: Solver, source: Forcing, flow: Flow, rows: slice, forward: Snapshots, forcing: Array
) -> Flow:
    """d(chi)/d(each component of the flow at each grid point), in chi per m/s.

    `forcing` is d(chi)/d(vz) at each sample of the record, and `forward` the snapshots of
    that record's simulation, taken on the same `rows`.
    """
    solver = solver.suited_to(source, flow)
    grid, stops = solver.grid, solver.snapshot_steps
    size = float(abs(forcing).max())
    if size == 0:
        return Flow(*np.zeros((len(grid.shape), *grid.shape)))
    # Near convergence the forcing is tiny, and its products would underflow in float32.
    unit_forcing = (forcing / size).astype(solver.precision)
    points, columns = math.prod(grid.shape[1:]), solver.scheme.columns
    impulses = solver.sampling.spread(unit_forcing, solver.steps_per_sample, points, columns)
    impulses = np.pad(impulses, [(0, solver.steps - len(impulses)), (0, 0)])[::-1]
    problem = solver.problem(impulses, solver.sampling.z_Mm, source.z_Mm, flow.reversed(), rows)
    if solver.sampling.z_Mm == source.z_Mm:  # otherwise swapping the heights has done it
        problem = replace(problem, transposed=True)
    stepper, last = solver.stepper(problem), solver.steps - 1
    unread, fetched = list(range(len(stops))), list[Array]()

    def fetch() -> None:
        if unread and not fetched:
            fetched.append(forward[unread.pop()])

    for _ in solver.march(stepper, problem, (last - stop for stop in stops), fetch):
        solver.stopwatch.run(stepper.correlate, fetched.pop())

    sums = stepper.products()
    by_carry = np.zeros((len(grid.shape), *grid.shape))
    by_carry[::2, *problem.region] = sums[::3]
    for m, (weight, edge) in enumerate(zip(ADVECTION_STENCIL, sums[1:3], strict=True), start=1):
        below = rows_up(edge.reshape(len(edge), -1), -m).reshape(edge.shape)
        by_carry[1][problem.region] += weight * (edge + below)
    by_carry *= -size * solver.gain(source) * stops.step
    # `carry` scales each point, so it is its own transpose.
    return Flow(*solver.carry(Flow(*by_carry)))
