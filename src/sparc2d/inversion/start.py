"""All that an inversion knows besides its travel times: its basis and the surface flow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparc2d.config import build
from sparc2d.config.build import Truth
from sparc2d.config.settings import ModelStepSettings
from sparc2d.fitting.priors import Prior, SurfaceFlow
from sparc2d.model.flow import horizontal_speed
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping, Pointwise
from sparc2d.model.section import section_of
from sparc2d.model.splines import FittedSpline


@dataclass(frozen=True)
class Start:
    mapping: Mapping
    surface: SurfaceFlow | None = None  # as a free shape measures it
    spline: FittedSpline | None = None  # the fit to the truth, if the knots come from it

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.mapping, self.surface)


def starting_model(settings: ModelStepSettings, grid: Grid, truth: Truth | None) -> Start:
    options, grid = settings["basis"], section_of(grid)
    if options.get("horizontal") == "free":
        return _free(settings, grid, truth)
    basis = build.basis(settings, grid, truth)
    # The order in memory decides the rounding of products, and a file keeps only this one.
    basis = replace(basis, profiles=np.ascontiguousarray(basis.profiles))
    if options["pointwise"]:
        return Start(Pointwise(basis))
    if truth and options["knots"] == "fitted":
        return Start(basis, spline=build.fitted_spline(settings["model"], grid, truth.g_exact_Mm))
    return Start(basis)


def _free(settings: ModelStepSettings, grid: Grid, truth: Truth | None) -> Start:
    mapping = build.free_shape(settings, grid)
    error = settings["basis"]["surface_error"]
    psi_Mm = build.surface_stream(settings, grid, truth) if error else None
    if psi_Mm is None or not error:
        return Start(mapping)
    vx_m_s = np.array([np.interp(0, grid.z_Mm, vx) for vx in horizontal_speed(grid, psi_Mm).T])
    # A surface at rest is still known only to about a metre per second.
    return Start(mapping, SurfaceFlow(vx_m_s, max(error * float(abs(vx_m_s).max()), 1.0)))
