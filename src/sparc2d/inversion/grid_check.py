"""The modelling error, estimated without the truth: the recovered flow on a finer grid."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.build import Settings
from sparc2d.inversion.covariances import observable, times_in
from sparc2d.inversion.sun import against_quiet, quiet_record, source_places
from sparc2d.measure.observable import Observable
from sparc2d.measure.ridges import Ridge
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of, solver_flow
from sparc2d.storage import Result
from sparc2d.waves.solver import Solver


def modelling_error_s(
    settings: Settings, solver: Solver, ridges: Sequence[Ridge], quiet: Array, psi_Mm: Array
) -> Array:
    """For every measurement that the ridges allow: the finer grid's shift minus this one's."""
    finer = _finer(settings, solver)
    section, finer_section = section_of(solver.grid), section_of(finer.grid)
    flow = solver_flow(section, psi_Mm)
    finer_flow = solver_flow(finer_section, _refined(section, psi_Mm, finer_section))
    finer_quiet, errors_s = quiet_record(settings, finer), []
    for place in source_places(settings).values():
        source = build.source(settings, *place)
        theirs = against_quiet(ridges, place, finer_quiet).shifts(
            finer.simulate(source, finer_flow)
        )
        ours = against_quiet(ridges, place, quiet).shifts(solver.simulate(source, flow))
        errors_s.append(theirs - ours)
    return np.concatenate(errors_s)


def stack_modelling_error_s(
    settings: Settings,
    solver: Solver,
    stack: Result,
    observables: Sequence[Observable],
    psi_Mm: Array,
) -> Array:
    """The same for a stack's measurements. The finer grid matches the data's spectrum anew."""
    finer = _finer(settings, solver)
    theirs = [observable(settings, finer, stack, each.name) for each in observables]
    refined_Mm = _refined(section_of(solver.grid), psi_Mm, section_of(finer.grid))
    return times_in(finer, theirs, refined_Mm) - times_in(solver, observables, psi_Mm)


def _finer(settings: Settings, solver: Solver) -> Solver:
    grid = build.grid({**settings, "data": settings["check"]})
    return build.solver(settings, grid, solver.threads)


def _refined(grid: Grid, psi_Mm: Array, finer: Grid) -> Array:
    """psi has the kinks of the sound speed, so c psi is interpolated. Both grids span one box."""
    rows = np.linspace(0, grid.nz - 1, finer.nz)
    c_psi = CubicSpline(np.arange(grid.nz), grid.c_Mm_s[:, None] * psi_Mm)(rows)
    c_psi[rows < psi_Mm.any(axis=1).argmax() - 1] = 0  # the spline rings on below the flow
    spectra = np.fft.rfft(c_psi, norm="forward")[:, :-1]
    return np.fft.irfft(spectra, finer.nx, norm="forward") / finer.c_Mm_s[:, None]
