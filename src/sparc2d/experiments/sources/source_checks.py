"""This module checks, before any job starts, that a config suits point sources."""

from collections.abc import Sequence

import numpy as np

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build, held
from sparc2d.config.cases import Case
from sparc2d.config.checks import about, check_band, check_case, check_simulation
from sparc2d.config.schema import Config
from sparc2d.config.user_files import check_user_files
from sparc2d.measure.ridges import Axes, Packet
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of

_MOST_NOISY_TIMES = 10_000  # of one source in 3-D; their covariance is a dense matrix
_MOST_KERNEL_VALUES = 2_000_000_000  # in all Born kernels together, which then take 8 GB


def check_point_sources(config: Config, cases: Sequence[Case], finer_data: bool) -> None:
    """Raise an InputError if one of these models could not be simulated or measured."""
    solver = check_simulation(config)
    data_grid = solver.grid
    if finer_data:
        with about("data"):
            data_grid = check_simulation(config, finer=True).grid
    axes = build.axes_of(solver)
    section = section_of(solver.grid)
    check_band("measurement.max_frequency_mHz", config.measurement.max_frequency_mHz, solver)
    for case in cases:
        for name in case.ridges:
            _check_ridge(config, axes, case, name)
        with about(f"models.{case.name}"):
            if section.volume:
                _check_flow_files(case)
                _check_receiver_counts(config, case, section, axes)
            check_case(config, case, solver, data_grid)
            check_user_files(config, case, section, axes)


def _check_ridge(config: Config, axes: Axes, case: Case, name: str) -> None:
    """Check that a ridge's receivers lie in the box, and that its waves reach them in time."""
    packet = _packet(config, name)
    near_Mm, far_Mm = packet.receivers_Mm
    half_width_Mm = axes.width_Mm / 2
    key = f"measurement.per_ridge.{name}.receivers_Mm"
    ridges_key = _key_of_ridges(config, case)
    if far_Mm > half_width_Mm:
        too_wide = []
        for ridge in case.ridges:
            if _packet(config, ridge).receivers_Mm[1] > half_width_Mm:
                too_wide.append(ridge)
        raise InputError(
            f"{key} reaches {far_Mm:g} Mm, more than half of grid.width_Mm; drop "
            f"{', '.join(too_wide)} from {ridges_key}, "
            f"end its receivers before {half_width_Mm:g} Mm, or widen the box to {2 * far_Mm:g} Mm"
        )
    if far_Mm - near_Mm <= axes.width_Mm / axes.pixels:
        raise InputError(f"{key} is [{near_Mm:g}, {far_Mm:g}], which spans no pixel")
    arrival_min = far_Mm / packet.speed_Mm_per_min
    end_min = axes.time_s[-1] / 60
    if arrival_min > end_min:
        raise InputError(
            f"the {name} packet reaches {far_Mm:g} Mm after {arrival_min:.0f} min, but the record "
            f"ends at {end_min:.0f} min; raise receivers.samples, shorten {key}, or drop "
            f"{name} from {ridges_key}"
        )


def _packet(config: Config, name: str) -> Packet:
    """Return a ridge's packet, with whatever the config changes of it."""
    per_ridge = config.measurement.model_dump()["per_ridge"]
    return build.packet(name, per_ridge.get(name, {}))


def _key_of_ridges(config: Config, case: Case) -> str:
    """Return the config key that lists this model's ridges."""
    for model in (case.name, case.owner):
        if model in config.models and config.models[model].ridges is not None:
            return f"models.{model}.ridges"
    return "measurement.ridges"


def _check_flow_files(case: Case) -> None:
    """Refuse a file of velocities, as a 3-D inversion is for a round cell's stream function."""
    for key in ("flow_file", "surface_file"):
        if key not in case.origin:
            continue
        if userdata.holds_velocity(held.file_or_object(case.origin[key])):
            raise InputError(
                f"{case.origin[key]} holds velocities, which only simulations take. An "
                f"inversion's {key} holds a profile, or psi(z, x) with x the distance from the axis"
            )


def _check_receiver_counts(config: Config, case: Case, section: Grid, axes: Axes) -> None:
    """Refuse too few or too many receivers. In 3-D they fill an area, so they can be very many."""
    stride = build.receiver_stride(build.sections(config)["measurement"], axes)
    places_Mm = config.sources.positions_Mm
    spacing = f"measurement.spacing_Mm is {config.measurement.spacing_Mm:g}"
    times_by_source = np.zeros(len(places_Mm), int)
    for name in case.ridges:
        packet = _packet(config, name)
        counts = [len(packet.receivers(axes, x_Mm, y_Mm, stride)) for x_Mm, y_Mm in places_Mm]
        if not all(counts):
            raise InputError(
                f"{spacing}, which leaves a source no receiver in "
                f"measurement.per_ridge.{name}.receivers_Mm"
            )
        times_by_source += counts

    advice = "raise it, or shorten the ridges' receivers_Mm"
    most_times = times_by_source.max()
    if case.noisy and most_times > _MOST_NOISY_TIMES:
        raise InputError(
            f"{spacing}, which gives a source {most_times:,} travel times, beyond the limit of "
            f"{_MOST_NOISY_TIMES:,} for noisy data; {advice}"
        )
    columns = case.basis.half_width_Mm * section.nx / section.width_Mm
    kernel_values = round(times_by_source.sum() * section.nz * columns)
    if case.is_free and kernel_values > _MOST_KERNEL_VALUES:
        raise InputError(
            f"{spacing}, which gives the Born kernels up to {kernel_values:,} values, beyond the "
            f"limit of {_MOST_KERNEL_VALUES:,}; {advice}"
        )
