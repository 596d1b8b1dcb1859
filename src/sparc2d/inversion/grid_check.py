"""The modelling error, estimated without the truth: the recovered flow on a finer grid."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.build import Settings
from sparc2d.inversion.sun import against_quiet, quiet_record
from sparc2d.measure.ridges import Ridge
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.waves.solver import Solver


def modelling_error_s(
    settings: Settings, solver: Solver, ridges: Sequence[Ridge], quiet: Array, psi_Mm: Array
) -> Array:
    """For every measurement that the ridges allow: the finer grid's shift minus this one's."""
    finer = build.solver(
        settings, build.grid({**settings, "data": settings["check"]}), solver.threads
    )
    flow = Flow.from_stream(solver.grid, psi_Mm)
    finer_flow = Flow.from_stream(finer.grid, _refined(solver.grid, psi_Mm, finer.grid))
    finer_quiet, errors_s = quiet_record(settings, finer), []
    for x_Mm in settings["sources"]["x_Mm"].values():
        source = build.source(settings, x_Mm)
        theirs = against_quiet(ridges, x_Mm, finer_quiet).shifts(finer.simulate(source, finer_flow))
        ours = against_quiet(ridges, x_Mm, quiet).shifts(solver.simulate(source, flow))
        errors_s.append(theirs - ours)
    return np.concatenate(errors_s)


def _refined(grid: Grid, psi_Mm: Array, finer: Grid) -> Array:
    """psi has the kinks of the sound speed, so c psi is interpolated. Both grids span one box."""
    rows = np.linspace(0, grid.nz - 1, finer.nz)
    c_psi = CubicSpline(np.arange(grid.nz), grid.c_Mm_s[:, None] * psi_Mm)(rows)
    c_psi[rows < psi_Mm.any(axis=1).argmax() - 1] = 0  # the spline rings on below the flow
    spectra = np.fft.rfft(c_psi, norm="forward")[:, :-1]
    return np.fft.irfft(spectra, finer.nx, norm="forward") / finer.c_Mm_s[:, None]
