"""The modelling error, estimated without the truth: the recovered flow on a finer grid."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
from scipy.interpolate import CubicSpline

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.settings import CheckStepSettings
from sparc2d.experiments.interface import Experiment
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of


def grid_error_s(
    settings: CheckStepSettings,
    experiment: Experiment,
    psi_Mm: Array,
    predictions: Iterable[Array] | None = None,
) -> Array:
    """For every measurement that the experiment makes: the finer grid's time minus this one's.

    `predictions` are the shots' in this flow on this grid, if an iteration has made them.
    """
    if predictions is None:
        ours_s = experiment.times_s(psi_Mm)
    else:
        known = iter(predictions)
        batches = experiment.batches
        ours_s = np.concatenate([b.times_s(list(islice(known, b.shots))) for b in batches])
    solver, grid = experiment.solver, build.grid(settings, settings["check"])
    finer = experiment.on(build.solver(settings, grid, solver.threads, solver.stopwatch))
    return finer.times_s(_refined(section_of(solver.grid), psi_Mm, section_of(grid))) - ours_s


def _refined(grid: Grid, psi_Mm: Array, finer: Grid) -> Array:
    """psi on the finer grid. It interpolates c psi, which lacks the sound speed's kinks."""
    rows = np.linspace(0, grid.nz - 1, finer.nz)
    c_psi = CubicSpline(np.arange(grid.nz), grid.c_Mm_s[:, None] * psi_Mm)(rows)
    c_psi[rows < psi_Mm.any(axis=1).argmax() - 1] = 0  # the spline rings on below the flow
    spectra = np.fft.rfft(c_psi, norm="forward")[:, :-1]
    return np.fft.irfft(spectra, finer.nx, norm="forward") / finer.c_Mm_s[:, None]
