"""This module builds what an inversion knows besides its data: a basis and the surface flow."""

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

_LEAST_SURFACE_ERROR_M_S = 1.0  # even a surface at rest is known only to about this


@dataclass(frozen=True)
class Start:
    """A Start is the starting model, as a mapping from coefficients to a flow, and its prior."""

    mapping: Mapping
    surface: SurfaceFlow | None = None  # as a free shape measures it
    spline: FittedSpline | None = None  # the fit to the truth, if the knots come from it

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.mapping, self.surface)


def starting_model(settings: ModelStepSettings, grid: Grid, truth: Truth | None) -> Start:
    """Return the start that the config's `basis` asks for."""
    options = settings["basis"]
    grid = section_of(grid)
    if options.get("horizontal") == "free":
        return _free_shape(settings, grid, truth)
    basis = build.basis(settings, grid, truth)
    # The order in memory decides the rounding of products, and a file keeps only this one.
    basis = replace(basis, profiles=np.ascontiguousarray(basis.profiles))
    if options["pointwise"]:
        return Start(Pointwise(basis))
    if truth and options["knots"] == "fitted":
        return Start(basis, spline=build.fitted_spline(settings["model"], grid, truth.g_exact_Mm))
    return Start(basis)


def _free_shape(settings: ModelStepSettings, grid: Grid, truth: Truth | None) -> Start:
    """Return a start with splines in both z and x, and any surface flow as a measurement."""
    mapping = build.free_shape(settings, grid)
    relative_error = settings["basis"]["surface_error"]
    if not relative_error:
        return Start(mapping)
    psi_Mm = build.surface_stream(settings, grid, truth)
    if psi_Mm is None:
        return Start(mapping)
    vx_m_s = horizontal_speed(grid, psi_Mm)  # (z, x)
    surface_vx_m_s = np.array([np.interp(0, grid.z_Mm, column) for column in vx_m_s.T])
    fastest_m_s = float(abs(surface_vx_m_s).max())
    sigma_m_s = max(relative_error * fastest_m_s, _LEAST_SURFACE_ERROR_M_S)
    return Start(mapping, SurfaceFlow(surface_vx_m_s, sigma_m_s))
