"""The flow-free Sun's response by wavenumber, from which the Born approximation is built."""

from dataclasses import replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves.problem import Problem
from sparc2d.waves.solver import Solver
from sparc2d.waves.wavevectors import GROUP, Line, filled_to_groups


def flow_free_velocity(
    solver: Solver, k_per_Mm: Array, impulses: Array, z_Mm: float, rows: slice
) -> Array:
    """(sample, [u / i, w], row, k): the response to a vertical force at this height.

    `impulses` has what each step adds to w, the same at every k. u points along the wavevector,
    and nothing moves across it. The wavenumbers can be any that the grid resolves. On a 3-D
    grid each has the cut-off depth that the solver gives it.
    """
    cut_offs = solver.scheme.cut_off_rows(k_per_Mm)
    order = filled_to_groups(np.argsort(k_per_Mm), cut_offs)
    used, column = order >= 0, np.argsort(order)[-len(k_per_Mm) :]
    scheme = replace(
        solver.scheme,
        first_row=cut_offs[order[::GROUP]].astype(np.intc),
        wavevectors=Line(k_per_Mm[order] * used),
    )
    point, _ = solver.points(z_Mm, z_Mm)
    force = np.zeros((solver.steps, len(order)), np.result_type(solver.precision, 1j))
    force[: len(impulses), used] = impulses[: solver.steps, None]
    problem = Problem(scheme, solver.dt_s, force, point, point, rows, None, solver.steps_per_sample)
    problem = replace(problem, decay=solver.decay(scheme.columns.k_per_Mm))
    stepper, samples = solver.stepper(problem), solver.sampling.samples
    history = np.empty((samples, 2, rows.stop - rows.start, len(k_per_Mm)), solver.precision)
    stops = range(0, samples * solver.steps_per_sample, solver.steps_per_sample)
    for sample, _ in enumerate(solver.march(stepper, problem, stops)):
        u, w = stepper.velocity()
        history[sample] = u.imag[:, column], w.real[:, column]
    return history
