"""This module reads the headers of a model's cubes, and says which could not be used."""

import json
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.settings import MapStepSettings, StackKeys, TravelTimesKeys
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.measuring import without_name
from sparc2d.cubes.maps.time_maps import interior, parts_of
from sparc2d.cubes.reading.archive import check_distinct
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.loose_frames import files_of
from sparc2d.cubes.stacking import map_selection
from sparc2d.cubes.stacking.cells import Patch
from sparc2d.cubes.stacking.cube_place import CubePlace
from sparc2d.cubes.stacking.masks import image_files, masked_points
from sparc2d.cubes.stacking.stack_options import StackOptions
from sparc2d.measure.annuli import arrivals_s
from sparc2d.measure.filters import Dispersion
from sparc2d.pipeline.flow_map_summary import check_left_out
from sparc2d.pipeline.map_settings import filters_of, stack_options_of
from sparc2d.pipeline.map_steps import header_of

_MOST_DESCRIBED = 10  # cubes, faults or notes that are listed one by one


@dataclass(frozen=True)
class Header:
    """A Header holds a cube without its values, or else why the cube cannot be read."""

    cube: Cube | None
    notes: Sequence[str] = ()
    fault: str = ""


def header(options: TravelTimesKeys, path: str) -> Header:
    """Return a cube's header, which is cached for as long as the cube's files do not change."""
    try:
        statuses = [file.stat() for file in files_of(path)]
    except (InputError, OSError):
        statuses = []
    state = tuple((status.st_ino, status.st_size, status.st_ctime_ns) for status in statuses)
    return _cached_header(path, json.dumps(options), hash(state))


@lru_cache(100_000)
def _cached_header(path: str, options_json: str, _state: int) -> Header:
    """Read a cube's header. `_state` serves only to renew the cache when a file changes."""
    try:
        cube, notes = header_of(json.loads(options_json), path)
    except InputError as error:
        return Header(None, fault=CodedWarning(error.code, without_name(error, path)))
    return Header(cube, notes)


def why_unwanted(options: TravelTimesKeys, stack: StackKeys, path: str) -> str:
    """Return why the stack's selection leaves a cube out, or "", judged by its header alone."""
    limits = stack_options_of(stack)
    if not (limits.min_coverage or limits.max_disc_angle_deg):
        return ""
    cube = header(options, path).cube
    if not cube:
        return ""
    return limits.why_unwanted(cube.origin.coverage, cube.origin.disc_angle_deg)


def is_promising(options: TravelTimesKeys, stack: StackKeys, path: str) -> bool:
    """Return whether a cube's header can be read, and shows that the stack wants the cube."""
    return bool(header(options, path).cube) and not why_unwanted(options, stack, path)


def survey(settings: MapStepSettings, stack: StackKeys, paths: Sequence[str]) -> list[str]:
    """Check the cubes' headers, and return lines that describe the cubes to the user.

    It raises an error for anything that would later stop the stack from being made.
    """
    keys = settings["traveltimes"]
    options = stack_options_of(stack)
    headers = {path: header(keys, path) for path in paths}
    cubes = {path: each.cube for path, each in headers.items() if each.cube}
    check_distinct(cubes)
    ridges = Dispersion.of(build.background(settings))

    @cache
    def latest_arrival_s(pixel_Mm: float) -> float:
        filters = filters_of(settings, ridges, pixel_Mm)
        return float(arrivals_s(filters, ridges, np.array(keys["distances_Mm"])).max())

    faults = {path: each.fault for path, each in headers.items()}
    unwanted = {}
    steps = {}  # of the cubes that are wanted and have no fault so far
    for path, cube in cubes.items():
        reason = why_unwanted(keys, stack, path)
        if reason:
            unwanted[path] = reason
            continue
        faults[path] = _fault(keys, options, path, cube, latest_arrival_s)
        if not faults[path]:
            steps[path] = (*cube.pixel_Mm, cube.cadence_s)
    faults |= map_selection.odd_ones(steps)
    faults = {path: fault for path, fault in faults.items() if fault}

    if faults and options.bad_cubes == "stop":
        heading = (
            f"{len(faults)} of {len(paths)} cubes cannot be stacked, and stack.bad_cubes is stop"
        )
        named = [f"{path}: {fault}" for path, fault in faults.items()]
        raise InputError("\n".join([heading, *named[:_MOST_DESCRIBED]]), code="faulty_cube")
    left_out = quality.describe_left_out([*faults.items(), *unwanted.items()], len(paths))
    kept = [path for path in steps if path not in faults]
    if not kept:
        raise InputError("\n".join(["no cube is left to stack", *left_out]), code="no_cube_left")
    first = kept[0]
    for path in kept:
        if not map_selection.are_alike(steps[first], steps[path]):
            raise InputError(
                f"cubes: {path} has {map_selection.described(steps[path])}, but {first} has "
                f"{map_selection.described(steps[first])}; one stack needs one pixel and cadence",
                code="unlike_maps",
            )
    Patch.of(np.array(cubes[first].pixel_Mm), options.radius_Mm, options.ring_Mm)  # it checks them
    return [*_described({path: cubes[path] for path in kept}, headers), *left_out]


def _fault(
    keys: TravelTimesKeys,
    options: StackOptions,
    path: str,
    cube: Cube,
    latest_arrival_s: Callable[[float], float],
) -> str:
    """Return why a cube could not be stacked even if it had no gaps, or "" if it could."""
    fault = _fault_of_tile(keys, options, path, cube)
    if fault:
        return fault
    try:
        all_frames = np.ones(len(cube.values), bool)
        latest_s = latest_arrival_s(round(max(cube.pixel_Mm), 3))
        if len(parts_of(all_frames, cube.cadence_s, latest_s)) < 2:
            return CodedWarning("no_halves", f"it {map_selection.SHORT}")
    except InputError as error:
        return CodedWarning(error.code, without_name(error, path))
    rows, columns = interior(cube, max(keys["distances_Mm"]))
    shape = (len(cube.y_Mm[rows]), len(cube.x_Mm[columns]))
    return map_selection.why_too_small(options.radius_Mm, shape, cube.pixel_Mm)


def _described(cubes: dict[str, Cube], headers: dict[str, Header]) -> list[str]:
    """Return lines that describe each of a few cubes, or many cubes together."""
    lines = []
    if len(cubes) <= _MOST_DESCRIBED:
        for path, cube in cubes.items():
            lines.append(f"{path}: {_summary(cube)}")
            lines += [f"  {_shown(note)}" for note in headers[path].notes]
        return lines

    first = next(iter(cubes))
    hours = sum(len(cube.values) * cube.cadence_s for cube in cubes.values()) / 3600
    lines.append(
        f"{len(cubes)} cubes of {hours:.0f} h in all, such as {first}: {_summary(cubes[first])}"
    )
    notes: Counter[str] = Counter()
    for path in cubes:
        notes.update(_shown(note) for note in headers[path].notes)
    for note, count in notes.most_common(_MOST_DESCRIBED):
        lines.append(f"  in {count}: {note}")
    return lines


def _shown(note: str) -> str:
    """Return a note as it is printed, marked if it is a warning."""
    return f"warning: {note}" if isinstance(note, CodedWarning) else note


def _summary(cube: Cube) -> str:
    """Return a cube's size, steps, date and position in one line."""
    frames, ny, nx = cube.values.shape
    steps = map_selection.described((*cube.pixel_Mm, cube.cadence_s))
    text = f"{nx} x {ny} pixels and {frames} frames, of {steps}"
    if cube.origin.start_tai:
        text += f", from {cube.origin.start_tai} TAI"
    if math.isfinite(cube.origin.disc_angle_deg):
        text += f", {cube.origin.disc_angle_deg:.0f} degrees from the disc's centre"
    return text


def survey_tiles(settings: MapStepSettings, stack: StackKeys, paths: Sequence[str]) -> list[str]:
    """Check the headers of cubes that each get a flow map, and return lines that describe them.

    Unlike those of a stack, these cubes need not be alike.
    """
    keys = settings["traveltimes"]
    options = stack_options_of(stack)
    headers = {path: header(keys, path) for path in paths}
    check_distinct({path: each.cube for path, each in headers.items() if each.cube})

    kept = {}
    left_out = []
    for path, each in headers.items():
        if not each.cube:
            left_out.append((path, each.fault))
            continue
        reason = why_unwanted(keys, stack, path) or _fault_of_tile(keys, options, path, each.cube)
        if reason:
            left_out.append((path, reason))
        else:
            kept[path] = each.cube
    check_left_out(left_out, len(paths), options.bad_cubes)
    of_left_out = quality.describe_left_out(left_out, len(paths), table="flow_maps.csv")
    return [*_described(kept, headers), *of_left_out]


def _fault_of_tile(keys: TravelTimesKeys, options: StackOptions, path: str, cube: Cube) -> str:
    """Return why a cube is too narrow to measure or does not match its masks, or else ""."""
    try:
        rows, columns = interior(cube, max(keys["distances_Mm"]))
        images = image_files(options, path)
        if images:
            place = CubePlace.of_cube(path, cube)
            y_Mm = cube.y_Mm[rows]
            x_Mm = cube.x_Mm[columns]
            masked_points(images, place, y_Mm, x_Mm, options.max_field_G, values=False)
    except InputError as error:
        return CodedWarning(error.code, without_name(error, path))
    return ""
