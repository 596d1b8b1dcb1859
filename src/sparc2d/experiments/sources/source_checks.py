"""What point sources need of the config, checked before any job starts."""

from collections.abc import Sequence

import numpy as np

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.checks import about, check_band, check_case, check_simulation
from sparc2d.config.schema import Config
from sparc2d.config.user_files import check_user_files
from sparc2d.measure.ridges import Axes, Packet
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of

_MOST_NOISY_TIMES = 10_000  # of one source in 3-D; their covariance is a dense matrix
_MOST_KERNEL_VALUES = 2_000_000_000


def check_point_sources(config: Config, cases: Sequence[Case], finer_data: bool) -> None:
    solver = check_simulation(config)
    with about("data"):
        data_grid = (check_simulation(config, finer=True) if finer_data else solver).grid
    axes, section = build.axes_of(solver), section_of(solver.grid)
    check_band("measurement.max_frequency_mHz", config.measurement.max_frequency_mHz, solver)
    for case in cases:
        for name in case.ridges:
            _check_ridge(config, axes, case, name)
        with about(f"models.{case.name}"):
            if section.volume:
                _check_volume(config, case, section, axes)
            check_case(config, case, solver, data_grid)
            check_user_files(config, case, section, axes)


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
    stride = build.receiver_stride(build.sections(config)["measurement"], axes)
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
