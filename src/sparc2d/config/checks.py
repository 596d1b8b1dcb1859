"""This module checks the physics that a config asks for, before any job starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.build import Truth
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.waves.problem import Point
from sparc2d.waves.solver import Solver

MAX_MACH = 0.3  # the wave equation keeps only terms linear in the flow
MAX_PHASE_PER_ROW = 1.0  # radians, at the highest frequency measured
_MOST_COEFFICIENTS = 5000  # each update solves dense systems of this size
_SAMPLED_MHZ_S = 400  # over an interval in s, this is four fifths of its Nyquist frequency in mHz
_TRAPPED_MHZ = 6.5  # the Sun reflects no waves above about this frequency
_SURFACE_MM = 0.2  # rows this near z = 0 count as the surface


def check_simulation(
    config: Config, finer: bool = False, typed_as: Mapping[str, str] | None = None
) -> Solver:
    """Check that the grid can hold the sources and the receivers, and return its solver.

    If `finer`, it is the grid that makes the data. `typed_as` is as for `parse_config`.
    """
    typed_as = typed_as or {}
    sections = build.sections(config)
    grid = build.grid(sections, None if finer else {})
    solver = build.solver(sections, grid)
    sources = config.sources

    Point.at(grid, sources.z_Mm, typed_as.get("sources.z_Mm", "the source"))
    Point.at(grid, config.receivers.z_Mm, typed_as.get("receivers.z_Mm", "the receiver"))
    solver.points(sources.z_Mm, config.receivers.z_Mm)
    half_width_Mm = grid.width_Mm / 2
    for key, positions_Mm in (("sources.x_Mm", sources.x_Mm), ("sources.y_Mm", sources.y_Mm)):
        farthest_Mm = max(positions_Mm or [0], key=abs)
        if abs(farthest_Mm) > half_width_Mm:
            raise InputError(
                f"{typed_as.get(key, key)}: {farthest_Mm:g} is outside the box, which spans "
                f"{half_width_Mm:g} Mm either side of 0",
                key=key,
            )
    _check_source_is_resolved(config, grid)
    return solver


def _check_source_is_resolved(config: Config, grid: Grid) -> None:
    """Refuse a source whose waves are too short for the columns, the pixels or the rows."""
    sources = config.sources
    # The Gaussian envelope smears the edge of the source's spectrum.
    highest_per_Mm = sources.max_wavenumber_per_Mm + 2 / sources.width_Mm
    across = {"grid.nx": grid.nx, "grid.ny": grid.ny, "receivers.pixels": config.receivers.pixels}
    for key, points in across.items():
        if points and highest_per_Mm > np.pi * points / grid.width_Mm:
            needed = highest_per_Mm * grid.width_Mm / np.pi
            raise InputError(
                f"the source is unresolved: it reaches {highest_per_Mm:.2f} rad/Mm, which needs "
                f"{key} of {needed:.0f} or more, not {points}; or lower "
                "sources.max_wavenumber_per_Mm"
            )
    highest_mHz = sources.frequency_mHz + 1e3 * 2 * sources.bandwidth_per_s / np.pi
    if 2e-3 * np.pi * highest_mHz * grid.dtau_s > MAX_PHASE_PER_ROW:
        raise InputError(
            f"the source is unresolved: it reaches {highest_mHz:.1f} mHz, but rows are "
            f"{grid.dtau_s:.0f} s apart; raise grid.nz, or lower sources.frequency_mHz or "
            "sources.bandwidth_per_s"
        )


def check_gaussian(
    grid: Grid, z0_Mm: float, sigma_Mm: float, typed_as: Mapping[str, str] | None = None
) -> None:
    """Refuse a Gaussian profile that lies below the box, or is thinner than a row."""
    typed_as = typed_as or {}
    if z0_Mm < grid.z_Mm[grid.layer_rows]:
        name = typed_as.get("z0_Mm", "z0_Mm")
        raise InputError(f"{name} is {z0_Mm:g}, below the box; see grid.depth_Mm", key="z0_Mm")
    row_Mm = np.interp(z0_Mm, grid.z_Mm, grid.dz_Mm)
    if sigma_Mm < row_Mm:
        name = typed_as.get("sigma_Mm", "sigma_Mm")
        message = f"{name} is {sigma_Mm:g}, thinner than a row; raise grid.nz"
        raise InputError(message, key="sigma_Mm")


def check_flow(grid: Grid, flow: Flow) -> None:
    """Refuse a flow that is too fast, for the speed of sound, between the absorbing layers."""
    rows = slice(grid.layer_rows, -grid.layer_rows)
    fastest_m_s = flow.speed_m_s.reshape(grid.nz, -1).max(axis=1)  # (z,)
    mach = fastest_m_s[rows] / (1e6 * grid.c_Mm_s[rows])
    if not mach.max() < MAX_MACH:  # so that NaN is refused too
        z_Mm = grid.z_Mm[rows][mach.argmax()]
        raise InputError(
            f"the flow reaches {mach.max():.2f} of the sound speed at z = {z_Mm:.2f} Mm, beyond "
            f"the limit of {MAX_MACH}; speeds are in m/s and psi in Mm"
        )


@contextmanager
def about(key: str) -> Iterator[None]:
    """Begin the message of any InputError in this block with the key that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}", code=error.code, key=error.key or key) from None


def check_band(name: str, top_mHz: float, solver: Solver) -> None:
    """Refuse a measurement that reaches higher frequencies than the solver follows."""
    snapshot_s = solver.snapshot_steps.step * solver.dt_s
    limits_mHz = {
        "receivers.cadence_s": _SAMPLED_MHZ_S / solver.sampling.cadence_s,
        "solver.faithful_mHz": solver.faithful_mHz or np.inf,
        "solver.longest_kick_s": _SAMPLED_MHZ_S / solver.kick_s,  # no snapshot is more frequent
        "solver.snapshot_interval_s": _SAMPLED_MHZ_S / snapshot_s,
        "grid.nz": MAX_PHASE_PER_ROW / (2e-3 * np.pi * solver.grid.dtau_s),
    }
    for key, limit_mHz in limits_mHz.items():
        if top_mHz > limit_mHz:
            raise InputError(f"{name} is {top_mHz:g}, but {key} allows {limit_mHz:.1f}", key=key)


def check_record(solver: Solver, peak_mHz: float, spread_mHz: float, has_flow: bool) -> None:
    """Refuse a solver that would get an unfiltered record wrong.

    The force that makes the waves has a Gaussian spectrum, of this peak and standard deviation.
    """
    strong_mHz = peak_mHz + spread_mHz
    # Waves above the cut-off leave through the top, so only strong ones matter there.
    needed_mHz = max(strong_mHz, min(peak_mHz + 1.5 * spread_mHz, _TRAPPED_MHZ))
    if solver.faithful_mHz and solver.faithful_mHz < needed_mHz:
        raise InputError(
            f"solver.faithful_mHz is {solver.faithful_mHz:g}, but the waves reach "
            f"{needed_mHz:.1f} mHz; raise it, or set it to null",
            code="unfaithful_record",
            key="solver.faithful_mHz",
        )
    # Kicks alias any wave that they do not sample, however weak, onto the strong ones.
    longest_s = _SAMPLED_MHZ_S / max(strong_mHz, _TRAPPED_MHZ)
    if has_flow and solver.kick_s > longest_s:
        raise InputError(
            f"solver.longest_kick_s is {solver.longest_kick_s:g}, but the flow must act at least "
            f"every {longest_s:.0f} s, or its effect on the waves is wrong",
            code="unfaithful_record",
            key="solver.longest_kick_s",
        )


def check_case(config: Config, case: Case, solver: Solver, data_grid: Grid) -> None:
    """Check that the grid can hold a model's true flow, its basis and its starting flow."""
    section = section_of(solver.grid)
    if section.volume:
        _check_verified_in_3d(config, case)
    _check_depths(case, section, solver)

    settings: Any = {**build.sections(config), "model": case.origin}
    settings["basis"] = case.basis.model_dump()
    truth = build.truth(settings, section, data_grid) if case.synthetic else None
    if case.is_free:
        _check_free_shape(config, case, build.free_shape(settings, section).size)
        _check_surface_flow(settings, section, truth)
    else:
        basis = build.basis(settings, section, truth)
        if not truth:
            check_flow(section, basis.flow(np.zeros(basis.size)))
    if truth:
        check_flow(section, Flow.from_stream(section, truth.psi_Mm))


def _check_verified_in_3d(config: Config, case: Case) -> None:
    """Refuse features that have not been verified by a whole inversion in 3-D."""
    features = {
        "noise.coverage_draws": case.has_coverage,
        "optimizer.method: grid-point": case.optimizer.method == "grid-point",
        "survey.depths_Mm": config.survey.depths_Mm,
    }
    for setting, is_set in features.items():
        if is_set:
            raise InputError(
                f"{setting} is not supported in three dimensions; remove it or grid.ny"
            )


def _check_depths(case: Case, section: Grid, solver: Solver) -> None:
    """Check that a model's flow and its knots lie at depths that the grid holds."""
    room_Mm = -section.z_Mm[solver.flow_rows.start + 3]  # vx reaches three rows deeper than psi
    if case.depth_Mm > room_Mm:
        raise InputError(
            f"its flow reaches below the {room_Mm:.0f} Mm that the grid has above its absorbing "
            "layer; see grid.depth_Mm, basis.depth_Mm and the model's lower_cutoff_Mm"
        )
    if case.synthetic and "sigma_Mm" in case.origin:
        check_gaussian(section, case.origin["z0_Mm"], case.origin["sigma_Mm"])
    knots_Mm = case.origin.get("knots_Mm")
    if knots_Mm and not (knots_Mm[0] < -1 and 0 < knots_Mm[-1] < 10):
        raise InputError("knots_Mm are heights, and must run from below -1 Mm to above the surface")


def _check_free_shape(config: Config, case: Case, coefficients: int) -> None:
    """Refuse a free shape that is too large, or whose synthetic data would lose their shape."""
    if coefficients > _MOST_COEFFICIENTS:
        raise InputError(
            f"the free shape has {coefficients:,} coefficients, beyond the limit of "
            f"{_MOST_COEFFICIENTS:,}; raise basis.spacing_Mm or lower basis.half_width_Mm"
        )
    is_fitted = case.synthetic and config.data.truth == "spline"
    if is_fitted and build.is_two_dimensional(case.origin.get("flow_file")):
        raise InputError("data.truth: spline would make its flow_file separable; set it to exact")


def _check_surface_flow(settings: Any, section: Grid, truth: Truth | None) -> None:
    """Check the speed of a free shape's measured flow, of which only the surface is used."""
    psi_Mm = build.surface_stream(settings, section, truth)
    if psi_Mm is None:
        return
    flow = Flow.from_stream(section, psi_Mm)
    is_surface = abs(section.z_Mm[:, None]) < _SURFACE_MM
    vx_m_s = np.where(is_surface, flow.vx_m_s, 0)
    vz_m_s = np.where(is_surface, flow.vz_m_s, 0)
    check_flow(section, Flow(vx_m_s=vx_m_s, vz_m_s=vz_m_s))
