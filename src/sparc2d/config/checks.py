"""Checks of the physics and of users' files, run before any job starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.waves.solver import Solver

MAX_MACH = 0.3  # the wave equation keeps only terms linear in the flow
MAX_PHASE_PER_ROW = 1.0  # radians, at the highest frequency measured
_MOST_COEFFICIENTS = 5000  # each update solves dense systems of this size


def check_simulation(config: Config, finer: bool = False) -> Solver:
    whole = build.sections(config)
    grid = build.grid(whole, None if finer else {})
    solver, sources = build.solver(whole, grid), config.sources
    solver.points(sources.z_Mm, config.receivers.z_Mm)
    for key, positions_Mm in (("x_Mm", sources.x_Mm), ("y_Mm", sources.y_Mm or [0])):
        if abs(farthest_Mm := max(positions_Mm, key=abs)) > grid.width_Mm / 2:
            raise InputError(
                f"sources.{key}: {farthest_Mm:g} is outside the box, which spans "
                f"{grid.width_Mm / 2:g} Mm either side of 0"
            )
    # The Gaussian envelope smears the edge of the source's spectrum.
    highest_k = sources.max_wavenumber_per_Mm + 2 / sources.width_Mm
    across = {"grid.nx": grid.nx, "grid.ny": grid.ny, "receivers.pixels": config.receivers.pixels}
    for key, points in across.items():
        if points and highest_k > np.pi * points / grid.width_Mm:
            raise InputError(
                f"the source is unresolved: it reaches {highest_k:.2f} rad/Mm, which needs {key} "
                f"of {highest_k * grid.width_Mm / np.pi:.0f} or more, not {points}; or lower "
                "sources.max_wavenumber_per_Mm"
            )
    highest_mHz = sources.frequency_mHz + 1e3 * 2 * sources.bandwidth_per_s / np.pi
    if 2e-3 * np.pi * highest_mHz * grid.dtau_s > MAX_PHASE_PER_ROW:
        raise InputError(
            f"the source is unresolved: it reaches {highest_mHz:.1f} mHz, but rows are "
            f"{grid.dtau_s:.0f} s apart; raise grid.nz, or lower sources.frequency_mHz or "
            "sources.bandwidth_per_s"
        )
    return solver


def check_gaussian(grid: Grid, z0_Mm: float, sigma_Mm: float) -> None:
    if z0_Mm < grid.z_Mm[grid.layer_rows]:
        raise InputError(f"z0_Mm is {z0_Mm:g}, below the box; see grid.depth_Mm")
    if sigma_Mm < np.interp(z0_Mm, grid.z_Mm, grid.dz_Mm):
        raise InputError(f"sigma_Mm is {sigma_Mm:g}, thinner than a row; raise grid.nz")


def check_flow(grid: Grid, flow: Flow) -> None:
    speed_m_s = flow.speed_m_s.reshape(grid.nz, -1).max(axis=1)
    mach = (speed_m_s / (1e6 * grid.c_Mm_s))[grid.layer_rows : -grid.layer_rows]
    if not mach.max() < MAX_MACH:
        raise InputError(
            f"the flow reaches {mach.max():.2f} of the sound speed at z = "
            f"{grid.z_Mm[grid.layer_rows + mach.argmax()]:.2f} Mm, beyond the limit of {MAX_MACH}; "
            "speeds are in m/s and psi in Mm"
        )


@contextmanager
def about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def check_band(name: str, top_mHz: float, solver: Solver) -> None:
    snapshot_s = solver.snapshot_steps.step * solver.dt_s
    for key, limit_mHz in (
        ("receivers.cadence_s", 400 / solver.sampling.cadence_s),
        ("solver.faithful_mHz", solver.faithful_mHz or np.inf),
        ("solver.snapshot_interval_s", 400 / snapshot_s),
        ("grid.nz", MAX_PHASE_PER_ROW / (2e-3 * np.pi * solver.grid.dtau_s)),
    ):
        if top_mHz > limit_mHz:
            raise InputError(f"{name} is {top_mHz:g}, but {key} allows {limit_mHz:.1f}")


def _check_verified_in_3d(config: Config, case: Case) -> None:
    """Refuses features that have not been verified by a whole inversion in 3-D."""
    for setting, is_set in {
        "noise.coverage_draws": case.has_coverage,
        "optimizer.method: grid-point": case.optimizer.method == "grid-point",
        "survey.depths_Mm": config.survey.depths_Mm,
    }.items():
        if is_set:
            raise InputError(
                f"{setting} is not supported in three dimensions; remove it or grid.ny"
            )


def _check_free_shape(config: Config, case: Case, coefficients: int) -> None:
    if coefficients > _MOST_COEFFICIENTS:
        raise InputError(
            f"the free shape has {coefficients:,} coefficients, beyond the limit of "
            f"{_MOST_COEFFICIENTS:,}; raise basis.spacing_Mm or lower basis.half_width_Mm"
        )
    if config.data.truth == "spline" and build.is_two_dimensional(case.origin.get("flow_file")):
        raise InputError("data.truth: spline would make its flow_file separable; set it to exact")


def check_case(config: Config, case: Case, solver: Solver, data_grid: Grid) -> None:
    grid, origin = section_of(solver.grid), case.origin
    stage: Any = {**build.sections(config), "model": origin, "basis": case.basis.model_dump()}
    if grid.volume:
        _check_verified_in_3d(config, case)
    room_Mm = -grid.z_Mm[solver.flow_rows.start + 3]
    if case.depth_Mm > room_Mm:
        raise InputError(
            f"its flow reaches below the {room_Mm:.0f} Mm that the grid has above its absorbing "
            "layer; see grid.depth_Mm, basis.depth_Mm and the model's lower_cutoff_Mm"
        )
    if case.synthetic and "sigma_Mm" in origin:
        check_gaussian(grid, origin["z0_Mm"], origin["sigma_Mm"])
    if (knots := origin.get("knots_Mm")) and not (knots[0] < -1 and 0 < knots[-1] < 10):
        raise InputError("knots_Mm are heights, and must run from below -1 Mm to above the surface")
    truth = build.truth(stage, grid, data_grid) if case.synthetic else None
    if case.is_free:
        _check_free_shape(config, case, build.free_shape(stage, grid).size)
        known_Mm = build.surface_stream(stage, grid, truth)
        if known_Mm is not None:  # only its surface is used
            at_surface = Flow.from_stream(grid, known_Mm).components
            check_flow(grid, Flow(*(v * (abs(grid.z_Mm) < 0.2)[:, None] for v in at_surface)))
    else:
        basis = build.basis(stage, grid, truth)
    if truth:
        check_flow(grid, Flow.from_stream(grid, truth.psi_Mm))
    elif not case.is_free:
        check_flow(grid, basis.flow(np.zeros(basis.size)))
