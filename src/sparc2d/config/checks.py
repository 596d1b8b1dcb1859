"""Checks of the physics and of users' files, run before any job starts."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build, cube_checks
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.config.user_files import check_user_files
from sparc2d.measure.ridges import Axes, Packet
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.waves.solver import Solver

MAX_MACH = 0.3  # the wave equation keeps only terms linear in the flow
MAX_PHASE_PER_ROW = 1.0  # radians, at the highest frequency measured
_MOST_COEFFICIENTS = 5000  # each update solves dense systems of this size
_MOST_NOISY_TIMES = 10_000  # of one source in 3-D; their covariance is a dense matrix
_MOST_KERNEL_VALUES = 2_000_000_000


def check_campaign(config: Config, cases: Iterable[Case]) -> None:
    cases = list(cases)
    if stacked := [case for case in cases if case.from_cubes]:
        _check_stacks(config, stacked)
    if others := [case for case in cases if not case.from_cubes]:
        _check_point_sources(config, others)


def _check_stacks(config: Config, cases: list[Case]) -> None:
    settings = config.model_dump()
    solver = build.solver(settings, build.grid({**settings, "data": {}}))
    solver.points(config.receivers.z_Mm, config.receivers.z_Mm)
    cube_checks.check_measurement(config, solver.grid)
    _check_band("the top of traveltimes.band_mHz", config.traveltimes.band_mHz[1], solver)
    for case in cases:
        with _about(f"models.{case.name}"):
            cube_checks.check_cube_files(case)
            if case.has_truth:
                section, flow = cube_checks.simulated_flow(config, case)
                check_gaussian(section, case.origin["z0_Mm"], case.origin["sigma_Mm"])
                check_flow(section, flow)
            _check_verified_in_3d(config, case)
            _check_case(config, case, solver, solver.grid)


def _check_point_sources(config: Config, cases: list[Case]) -> None:
    settings = config.model_dump()
    solver = check_simulation(config)
    data_grid = solver.grid
    if config.data.nx or config.data.ny or config.data.nz:
        with _about("data"):
            data_grid = check_simulation(config, finer=True).grid
    axes = build.axes(settings, solver.grid)
    _check_band("measurement.max_frequency_mHz", config.measurement.max_frequency_mHz, solver)
    for case in cases:
        for name in case.ridges:
            _check_ridge(config, axes, case, name)
        with _about(f"models.{case.name}"):
            if solver.grid.ny:
                _check_volume(config, case, section_of(solver.grid), axes)
            _check_case(config, case, solver, data_grid)
            check_user_files(config, case, section_of(solver.grid), axes)


def check_simulation(config: Config, finer: bool = False) -> Solver:
    settings = config.model_dump()
    grid = build.grid(settings if finer else {**settings, "data": {}})
    solver, sources = build.solver(settings, grid), config.sources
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
def _about(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_band(name: str, top_mHz: float, solver: Solver) -> None:
    snapshot_s = solver.snapshot_steps.step * solver.dt_s
    for key, limit_mHz in (
        ("receivers.cadence_s", 400 / solver.sampling.cadence_s),
        ("solver.faithful_mHz", solver.faithful_mHz or np.inf),
        ("solver.snapshot_interval_s", 400 / snapshot_s),
        ("grid.nz", MAX_PHASE_PER_ROW / (2e-3 * np.pi * solver.grid.dtau_s)),
    ):
        if top_mHz > limit_mHz:
            raise InputError(f"{name} is {top_mHz:g}, but {key} allows {limit_mHz:.1f}")


def _check_ridge(config: Config, axes: Axes, case: Case, name: str) -> None:
    packet = _packet(config, name)
    (near, far), key = packet.receivers_Mm, f"measurement.per_ridge.{name}.receivers_Mm"
    listing = next((n for n in (case.name, case.owner) if _lists_ridges(config, n)), None)
    listed = f"models.{listing}.ridges" if listing else "measurement.ridges"
    if far > axes.width_Mm / 2:
        too_wide = [
            r for r in case.ridges if _packet(config, r).receivers_Mm[1] > axes.width_Mm / 2
        ]
        raise InputError(
            f"{key} reaches {far:g} Mm, more than half of grid.width_Mm; drop "
            f"{', '.join(too_wide)} from {listed}, "
            f"end its receivers before {axes.width_Mm / 2:g} Mm, or widen the box to {2 * far:g} Mm"
        )
    if far - near <= axes.width_Mm / axes.pixels:
        raise InputError(f"{key} is [{near:g}, {far:g}], which spans no pixel")
    arrival_min, end_min = far / packet.speed_Mm_per_min, axes.time_s[-1] / 60
    if arrival_min > end_min:
        raise InputError(
            f"the {name} packet reaches {far:g} Mm after {arrival_min:.0f} min, but the record "
            f"ends at {end_min:.0f} min; raise receivers.samples, shorten {key}, or drop "
            f"{name} from {listed}"
        )


def _packet(config: Config, name: str) -> Packet:
    return build.packet(name, config.measurement.model_dump()["per_ridge"].get(name, {}))


def _lists_ridges(config: Config, model: str) -> bool:
    return model in config.models and config.models[model].ridges is not None


def _check_volume(config: Config, case: Case, section: Grid, axes: Axes) -> None:
    """In 3-D the receivers fill an area, so their number can run away."""
    for key in ("flow_file", "surface_file"):
        if key in case.origin and userdata.holds_velocity(case.origin[key]):
            raise InputError(
                f"{case.origin[key]} holds velocities, which only `sparc2d simulate` takes. An "
                f"inversion's {key} holds a profile, or psi(z, x) with x the distance from the axis"
            )
    stride = build.receiver_stride(config.measurement.model_dump(), axes)
    counts = [
        [len(_packet(config, name).receivers(axes, *place, stride)) for name in case.ridges]
        for place in config.sources.positions_Mm
    ]
    spacing = f"measurement.spacing_Mm is {config.measurement.spacing_Mm:g}"
    for name, by_source in zip(case.ridges, np.transpose(counts), strict=True):
        if not by_source.all():
            raise InputError(
                f"{spacing}, which leaves a source no receiver in "
                f"measurement.per_ridge.{name}.receivers_Mm"
            )
    advice = "raise it, or shorten the ridges' receivers_Mm"
    if case.noisy and (most := max(map(sum, counts))) > _MOST_NOISY_TIMES:
        raise InputError(
            f"{spacing}, which gives a source {most:,} travel times, beyond the limit of "
            f"{_MOST_NOISY_TIMES:,} for noisy data; {advice}"
        )
    columns = case.basis.half_width_Mm * section.nx / section.width_Mm
    values = round(np.sum(counts) * section.nz * columns)
    if case.is_free and values > _MOST_KERNEL_VALUES:
        raise InputError(
            f"{spacing}, which gives the Born kernels up to {values:,} values, beyond the limit of "
            f"{_MOST_KERNEL_VALUES:,}; {advice}"
        )
    _check_verified_in_3d(config, case)


def _check_verified_in_3d(config: Config, case: Case) -> None:
    """The parts of these know three dimensions, but no whole inversion has verified them."""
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


def _check_case(config: Config, case: Case, solver: Solver, data_grid: Grid) -> None:
    grid, origin = section_of(solver.grid), case.origin
    settings = {
        **config.model_dump(include={"cell", "data"}),
        "model": origin,
        "basis": case.basis.model_dump(),
    }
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
    truth = build.truth(settings, grid, data_grid) if case.synthetic else None
    if case.is_free:
        _check_free_shape(config, case, build.free_shape(settings, grid).size)
        known_Mm = build.surface_stream(settings, grid, truth)
        if known_Mm is not None:  # only its surface is used
            at_surface = Flow.from_stream(grid, known_Mm).components
            check_flow(grid, Flow(*(v * (abs(grid.z_Mm) < 0.2)[:, None] for v in at_surface)))
    else:
        basis = build.basis(settings, grid, truth)
    if truth:
        check_flow(grid, Flow.from_stream(grid, truth.psi_Mm))
    elif not case.is_free:
        check_flow(grid, basis.flow(np.zeros(basis.size)))
