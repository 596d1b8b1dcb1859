"""The files that users bring, checked against the campaign and described in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.measure.ridges import Axes
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell

_MAX_AMPLITUDE_RATIO = 3  # between a record and its quiet one; a flow changes it by a few per cent


def check_user_files(config: Config, case: Case, grid: Grid, axes: Axes) -> None:
    origin = case.origin
    if path := origin.get("flow_file"):
        psi_Mm = userdata.read_flow(path, grid, Cell(**config.cell.model_dump()))
        if not psi_Mm[grid.z_Mm < -0.1].any():
            raise InputError(
                f"{path} has no flow below the surface, where z is negative; if it gives depths, "
                "call them depth"
            )
    for index, place in enumerate(config.sources.positions_Mm):
        paths = [origin[key][index] for key in ("records", "quiet_records") if key in origin]
        sizes = [np.linalg.norm(userdata.read_record(path, axes, *place)) for path in paths]
        if sizes and max(sizes) > _MAX_AMPLITUDE_RATIO * min(sizes):
            raise InputError(
                f"{paths[0]} is {sizes[0] / sizes[1]:.3g} times as large as {paths[1]}; a record "
                "and its quiet record need the same unit, or must each state their own"
            )
    if "shifts_file" in origin:
        used = {source for source, _, _ in _shifts_measured(config, case, axes)[0]}
        for index, x_Mm in enumerate(config.sources.x_Mm):
            if index not in used:
                raise InputError(
                    f"{origin['shifts_file']} has no shift for the source at {x_Mm:g} Mm within "
                    "the ridges and receiver ranges measured"
                )


def describe_user_files(config: Config, cases: Iterable[Case]) -> list[str]:
    """For each file, a line on what it holds and indented ones on what was converted or assumed."""
    lines: list[str] = []
    seen = set()
    for key, path, (held, *notes) in _descriptions(config, cases):
        if (description := (path, held, *notes)) not in seen:  # models may share a file
            seen.add(description)
            lines += [f"{path} ({key}): {held}", *(f"  {note}" for note in notes)]
    return lines


def _descriptions(config: Config, cases: Iterable[Case]) -> Iterator[tuple[str, str, list[str]]]:
    from sparc2d.userdata.backgrounds import describe_background
    from sparc2d.userdata.flows import describe_flow
    from sparc2d.userdata.shifts import describe_shifts
    from sparc2d.userdata.surface_records import describe_record

    if path := config.background.file:
        yield "background.file", path, describe_background(path)
    settings = build.sections(config)
    grid, cell = build.grid(settings, {}), Cell(**settings["cell"])
    axes, sources = build.axes(settings, grid), config.sources.x_Mm
    grid = section_of(grid)
    for case in cases:
        origin, model = case.origin, f"models.{case.owner}"
        if path := origin.get("flow_file"):
            notes = describe_flow(path, grid, cell)
            if config.data.truth == "spline":
                end_Mm = (
                    origin["knots_Mm"][0] if "knots_Mm" in origin else -origin["lower_cutoff_Mm"]
                )
                notes.append(
                    "the data are made from its spline fit, which is separable and ends at "
                    f"z = {end_Mm:g} Mm; data.truth: exact uses it as it is"
                )
            yield f"{model}.flow_file", path, notes
        if path := origin.get("surface_file"):
            notes = [*describe_flow(path, grid, cell), "only its part at and above z = 0 is used"]
            yield f"{model}.surface_file", path, notes
        for key in ("records", "quiet_records"):
            for path, place in zip(origin.get(key, []), config.sources.positions_Mm, strict=False):
                yield f"{model}.{key}", path, describe_record(path, axes, *place)
        if path := origin.get("shifts_file"):
            used, listed, wanted = _shifts_measured(config, case, axes)
            counts = (
                f"it gives {len(used)} of the {wanted} measurements that the config asks for; "
                f"{listed - len(used)} more lie outside its ridges or receiver ranges, unused"
            )
            yield f"{model}.shifts_file", path, [*describe_shifts(path, axes, sources), counts]


def _shifts_measured(
    config: Config, case: Case, axes: Axes
) -> tuple[set[tuple[int, str, int]], int, int]:
    """The table's shifts that the config measures, the table's count, and the config's."""
    per_ridge = config.model_dump()["measurement"]["per_ridge"]
    shifts = userdata.read_shifts(case.origin["shifts_file"], axes, config.sources.x_Mm)
    wanted = {
        (index, name, int(pixel))
        for index, x_Mm in enumerate(config.sources.x_Mm)
        for name in case.ridges
        for pixel in np.flatnonzero(
            build.packet(name, per_ridge.get(name, {})).is_measured_at(axes.offset_Mm(x_Mm))
        )
    }
    return wanted & shifts.keys(), len(shifts), len(wanted)
