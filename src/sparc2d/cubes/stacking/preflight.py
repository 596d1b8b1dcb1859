"""What the headers of a model's cubes say, and which of them could not be stacked."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.settings import MapStepSettings, StackKeys, TravelTimesKeys
from sparc2d.cubes.headers.loose_frames import files_of
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.measuring import filters_of, header_of, without_name
from sparc2d.cubes.maps.time_maps import interior, parts_of
from sparc2d.cubes.reading.archive import check_distinct
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.stacking import map_selection
from sparc2d.cubes.stacking.cells import Patch
from sparc2d.cubes.stacking.masks import ruled_out
from sparc2d.measure.annuli import arrivals_s
from sparc2d.measure.filters import Dispersion

_MOST_DESCRIBED = 10


@dataclass(frozen=True)
class Header:
    cube: Cube | None  # without its values
    notes: Sequence[str] = ()
    fault: str = ""


def header(options: TravelTimesKeys, path: str) -> Header:
    """A cube's header, which is cached for as long as the cube's files do not change."""
    try:
        states = [(s.st_ino, s.st_size, s.st_ctime_ns) for s in map(Path.stat, files_of(path))]
    except (InputError, OSError):
        states = []
    return _header(path, json.dumps(options), hash(tuple(states)))


@lru_cache(100_000)
def _header(path: str, options: str, _state: int) -> Header:
    try:
        return Header(*header_of(json.loads(options), path))
    except InputError as error:
        return Header(None, fault=without_name(error, path))


def why_unwanted(options: TravelTimesKeys, stack: StackKeys, path: str) -> str:
    """Why the stack's selection leaves a cube out, or "", judged by its header alone."""
    if not (stack.get("min_coverage") or stack.get("max_disc_angle_deg")):
        return ""
    if not (cube := header(options, path).cube):
        return ""
    return quality.why_unwanted(stack, cube.origin.coverage, cube.origin.disc_angle_deg)


def is_promising(options: TravelTimesKeys, stack: StackKeys, path: str) -> bool:
    return bool(header(options, path).cube) and not why_unwanted(options, stack, path)


def survey(settings: MapStepSettings, stack: StackKeys, paths: Sequence[str]) -> list[str]:
    """Checks the cubes' headers, and returns lines that describe the cubes to the user.

    It raises an error for anything that would later stop the stack from being made.
    """
    options = settings["traveltimes"]
    headers = {path: header(options, path) for path in paths}
    cubes = {path: each.cube for path, each in headers.items() if each.cube}
    check_distinct(cubes)
    ridges, distances_Mm = Dispersion.of(build.background(settings)), options["distances_Mm"]

    @cache
    def latest_s(pixel_Mm: float) -> float:
        filters = filters_of(settings, ridges, pixel_Mm)
        return float(arrivals_s(filters, ridges, np.array(distances_Mm)).max())

    def fault(path: str, cube: Cube) -> str:
        try:
            rows, columns = interior(cube, max(distances_Mm))
            held, slowest_s = (
                np.ones(len(cube.values), bool),
                latest_s(round(max(cube.pixel_Mm), 3)),
            )
            if len(parts_of(held, cube.cadence_s, slowest_s)) < 2:
                return f"it {map_selection.SHORT}"
            y_Mm, x_Mm = cube.y_Mm[rows], cube.x_Mm[columns]
            ruled_out(stack, path, options, y_Mm, x_Mm, values=False)
        except InputError as error:
            return without_name(error, path)
        return map_selection.too_small(stack, (len(y_Mm), len(x_Mm)), cube.pixel_Mm)

    unwanted = {path: why for path in cubes if (why := why_unwanted(options, stack, path))}
    faults = {path: each.fault for path, each in headers.items()}
    faults |= {path: fault(path, cube) for path, cube in cubes.items() if path not in unwanted}
    sound = {p: cube for p, cube in cubes.items() if not faults[p] and p not in unwanted}
    steps = {path: (*cube.pixel_Mm, cube.cadence_s) for path, cube in sound.items()}
    faults = {path: why for path, why in (faults | map_selection.odd_ones(steps)).items() if why}
    lines = quality.left_out_lines(faults | unwanted, len(paths))
    if faults and stack.get("bad_cubes") == "stop":
        named = [f"{path}: {why}" for path, why in faults.items()][:_MOST_DESCRIBED]
        heading = (
            f"{len(faults)} of {len(paths)} cubes cannot be stacked, and stack.bad_cubes is stop"
        )
        raise InputError("\n".join([heading, *named]))
    if not (kept := [path for path in sound if path not in faults]):
        raise InputError("\n".join(["no cube is left to stack", *lines]))
    for path in (path for path in kept if not map_selection.are_alike(steps[kept[0]], steps[path])):
        raise InputError(
            f"cubes: {path} has {map_selection.described(steps[path])}, but {kept[0]} has "
            f"{map_selection.described(steps[kept[0]])}; one stack needs one pixel and cadence"
        )
    Patch.of(np.array(sound[kept[0]].pixel_Mm), stack["radius_Mm"], stack["ring_Mm"])
    return _described({path: sound[path] for path in kept}, headers) + lines


def _described(cubes: dict[str, Cube], headers: dict[str, Header]) -> list[str]:
    if len(cubes) <= _MOST_DESCRIBED:
        return [
            line
            for path, cube in cubes.items()
            for line in (f"{path}: {_summary(cube)}", *(f"  {n}" for n in headers[path].notes))
        ]
    first, hours = (
        next(iter(cubes)),
        sum(len(c.values) * c.cadence_s for c in cubes.values()) / 3600,
    )
    notes = Counter(note for path in cubes for note in headers[path].notes)
    return [
        f"{len(cubes)} cubes of {hours:.0f} h in all, such as {first}: {_summary(cubes[first])}",
        *(f"  in {count}: {note}" for note, count in notes.most_common(_MOST_DESCRIBED)),
    ]


def _summary(cube: Cube) -> str:
    (frames, ny, nx), origin = cube.values.shape, cube.origin
    text = f"{nx} x {ny} pixels and {frames} frames, of "
    text += map_selection.described((*cube.pixel_Mm, cube.cadence_s))
    text += f", from {origin.start_tai} TAI" * bool(origin.start_tai)
    if math.isfinite(origin.disc_angle_deg):
        text += f", {origin.disc_angle_deg:.0f} degrees from the disc's centre"
    return text
