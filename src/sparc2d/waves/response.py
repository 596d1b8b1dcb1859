"""This module finds the flow-free Sun's response by wavenumber, for the Born approximation."""

from dataclasses import replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.waves.problem import Problem, U, W
from sparc2d.waves.solver import Solver
from sparc2d.waves.wavevectors import GROUP, Line, filled_to_groups


def flow_free_velocity(
    solver: Solver, k_per_Mm: Array, impulses: Array, z_Mm: float, rows: slice
) -> Array:
    """Return the response to a vertical force at this height, as (sample, [u / i, w], row, k).

    `impulses` has what each step adds to w, the same at every k. u points along the wavevector,
    and nothing moves across it. The wavenumbers can be any that the grid resolves. On a 3-D
    grid each is computed down to the same depth as in the solver's own runs.

    The result is on the given `rows` of the grid. Like all fields of the solver, u and w are
    velocities times sqrt(rho c). The force is real, so w is real and u is imaginary, and u / i is
    real.
    """
    # Wavenumbers do not interact without a flow, so all are columns of one 2-D run. The C code
    # takes them in groups of one depth, which idle columns fill up.
    cut_offs = solver.scheme.cut_off_rows(k_per_Mm)
    order = filled_to_groups(np.argsort(k_per_Mm), cut_offs)
    used = order >= 0
    column_of_k = np.argsort(order)[-len(k_per_Mm) :]  # the idle columns, at -1, sort first
    scheme = replace(
        solver.scheme,
        first_row=cut_offs[order[::GROUP]].astype(np.intc),
        wavevectors=Line(np.where(used, k_per_Mm[order], 0)),
    )
    force_height, _ = solver.points(z_Mm, z_Mm)
    force = np.zeros((solver.steps, len(order)), np.result_type(solver.precision, 1j))
    force[: len(impulses), used] = impulses[: solver.steps, None]
    problem = Problem(
        scheme=scheme,
        dt_s=solver.dt_s,
        impulses=force,
        source=force_height,
        receiver=force_height,
        rows=rows,
        carry=None,  # there is no flow
        steps_per_kick=solver.steps_per_sample,  # the velocity can be read only at these steps
        decay=solver.decay(scheme.columns.k_per_Mm),
    )
    stepper = solver.stepper(problem)

    samples = solver.sampling.samples
    history = np.empty((samples, 2, rows.stop - rows.start, len(k_per_Mm)), solver.precision)
    stops = range(0, samples * solver.steps_per_sample, solver.steps_per_sample)
    # `march` advances the stepper, and pauses at each sample.
    for sample, _ in enumerate(solver.march(stepper, problem, stops)):
        u, w = stepper.velocity()
        history[sample, U] = u.imag[:, column_of_k]
        history[sample, W] = w.real[:, column_of_k]
    return history
