"""This module checks users' files against the campaign, and describes them in plain words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.held import file_or_object
from sparc2d.config.schema import Config
from sparc2d.measure.ridges import Axes
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell

_MAX_AMPLITUDE_RATIO = 3  # between a record and its quiet one; a flow changes it by a few per cent
_JUST_BELOW_SURFACE_MM = -0.1


class _FileDescription(NamedTuple):
    """A _FileDescription says what one file holds, and then what was converted or assumed."""

    key: str
    path: str
    lines: list[str]


def check_user_files(config: Config, case: Case, grid: Grid, axes: Axes) -> None:
    """Read the flow, the records or the shifts of a model of point sources, and check them."""
    origin = case.origin
    if "flow_file" in origin:
        cell = Cell(**config.cell.model_dump())
        psi_Mm = userdata.read_flow(file_or_object(origin["flow_file"]), grid, cell)
        if not psi_Mm[grid.z_Mm < _JUST_BELOW_SURFACE_MM].any():
            raise InputError(
                f"{origin['flow_file']} has no flow below the surface, where z is negative; if it "
                "gives depths, call them depth"
            )
    if "records" in origin:
        _check_records(config, case, axes)
    if "shifts_file" in origin:
        shifts = userdata.read_shifts(origin["shifts_file"], axes, config.sources.x_Mm)
        used = _wanted_measurements(config, case, axes) & shifts.keys()
        sources_with_shifts = {source for source, _, _ in used}
        for source, x_Mm in enumerate(config.sources.x_Mm):
            if source not in sources_with_shifts:
                raise InputError(
                    f"{origin['shifts_file']} has no shift for the source at {x_Mm:g} Mm within "
                    "the ridges and receiver ranges measured"
                )


def _check_records(config: Config, case: Case, axes: Axes) -> None:
    """Read each source's record, and check that its quiet record is about as large."""
    for source, (x_Mm, y_Mm) in enumerate(config.sources.positions_Mm):
        path = case.origin["records"][source]
        size = np.linalg.norm(userdata.read_record(path, axes, x_Mm, y_Mm))
        if "quiet_records" not in case.origin:
            continue
        quiet_path = case.origin["quiet_records"][source]
        quiet_size = np.linalg.norm(userdata.read_record(quiet_path, axes, x_Mm, y_Mm))
        if max(size, quiet_size) > _MAX_AMPLITUDE_RATIO * min(size, quiet_size):
            raise InputError(
                f"{path} is {size / quiet_size:.3g} times as large as {quiet_path}; a record "
                "and its quiet record need the same unit, or must each state their own"
            )


def describe_user_files(config: Config, cases: Sequence[Case]) -> list[str]:
    """Return a line on what each file holds, and indented ones on what was converted or assumed."""
    lines: list[str] = []
    seen = set()
    for description in _descriptions(config, cases):
        identity = (description.path, *description.lines)
        if identity in seen:  # models may share a file
            continue
        seen.add(identity)
        contents, *notes = description.lines
        lines.append(f"{description.path} ({description.key}): {contents}")
        lines.extend(f"  {note}" for note in notes)
    return lines


def _descriptions(config: Config, cases: Sequence[Case]) -> Iterator[_FileDescription]:
    """Yield the description of the background's file, and of each model's files."""
    from sparc2d.userdata.backgrounds import describe_background

    if config.background.file:
        lines = describe_background(config.background.file)
        yield _FileDescription("background.file", config.background.file, lines)
    if not cases:  # a config that only maps flows has no grid to build
        return
    sections = build.sections(config)
    grid = build.grid(sections, {})
    axes = build.axes(sections, grid)
    for case in cases:
        yield from _descriptions_of_flows(config, case, section_of(grid))
        yield from _descriptions_of_data(config, case, axes)


def _descriptions_of_flows(config: Config, case: Case, section: Grid) -> Iterator[_FileDescription]:
    """Yield the descriptions of a model's `flow_file` and `surface_file`."""
    from sparc2d.userdata.flows import describe_flow

    origin = case.origin
    cell = Cell(**config.cell.model_dump())
    if "flow_file" in origin:
        path = origin["flow_file"]
        if not case.synthetic:
            lines = ["the flow in which the cubes are simulated"]
        else:
            lines = describe_flow(path, section, cell)
        if case.synthetic and config.data.truth == "spline":
            knots_Mm = origin.get("knots_Mm")
            end_Mm = knots_Mm[0] if knots_Mm else -origin["lower_cutoff_Mm"]
            lines.append(
                "the data are made from its spline fit, which is separable and ends at "
                f"z = {end_Mm:g} Mm; data.truth: exact uses it as it is"
            )
        yield _FileDescription(f"models.{case.owner}.flow_file", path, lines)
    if "surface_file" in origin:
        path = origin["surface_file"]
        lines = [*describe_flow(path, section, cell), "only its part at and above z = 0 is used"]
        yield _FileDescription(f"models.{case.owner}.surface_file", path, lines)


def _descriptions_of_data(config: Config, case: Case, axes: Axes) -> Iterator[_FileDescription]:
    """Yield the descriptions of a model's records, or of its table of shifts."""
    from sparc2d.userdata.shifts import describe_shifts
    from sparc2d.userdata.surface_records import describe_record

    for key in ("records", "quiet_records"):
        paths = case.origin.get(key, [])
        for path, (x_Mm, y_Mm) in zip(paths, config.sources.positions_Mm, strict=False):
            lines = describe_record(path, axes, x_Mm, y_Mm)
            yield _FileDescription(f"models.{case.owner}.{key}", path, lines)
    if "shifts_file" in case.origin:
        path = case.origin["shifts_file"]
        shifts = userdata.read_shifts(path, axes, config.sources.x_Mm)
        wanted = _wanted_measurements(config, case, axes)
        used = wanted & shifts.keys()
        counts = (
            f"it gives {len(used)} of the {len(wanted)} measurements that the config asks for; "
            f"{len(shifts) - len(used)} more lie outside its ridges or receiver ranges, unused"
        )
        lines = [*describe_shifts(path, axes, config.sources.x_Mm), counts]
        yield _FileDescription(f"models.{case.owner}.shifts_file", path, lines)


def _wanted_measurements(config: Config, case: Case, axes: Axes) -> set[tuple[int, str, int]]:
    """Return the source, the ridge and the receiver's pixel of each time that the config wants."""
    per_ridge = config.model_dump()["measurement"]["per_ridge"]
    wanted = set()
    for source, x_Mm in enumerate(config.sources.x_Mm):
        for ridge in case.ridges:
            packet = build.packet(ridge, per_ridge.get(ridge, {}))
            is_receiver = packet.is_measured_at(axes.offset_Mm(x_Mm))
            for pixel in np.flatnonzero(is_receiver):
                wanted.add((source, ridge, int(pixel)))
    return wanted
