"""Tracked cubes of Dopplergrams, as JSOC exports them or in any other container."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import TravelTimesKeys
from sparc2d.cubes.headers import loose_frames
from sparc2d.cubes.headers.loose_frames import LEAST_FRAMES
from sparc2d.cubes.headers.origin import Origin
from sparc2d.cubes.headers.postel import PostelGrid, off_the_sky
from sparc2d.cubes.reading.cube import Cube
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import UnclearAxes, axis_of, identified, unit_of
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, Wanted, rank, unread
from sparc2d.userdata.named_arrays import UserArray, arranged
from sparc2d.userdata.units import factor

READING_KEYS = ("variable", "axes", "cadence_s", "pixel_Mm", "pixel_deg")  # of traveltimes
WARNING = "warning: "  # a note with this prefix is a warning
_MAX_VALUES = 1_400_000_000  # eight of JSOC's cubes
_MM_PER_DEG = math.radians(SOLAR_RADIUS_MM)
# Steps outside these ranges could not hold the Sun's waves, and so betray a wrong unit.
_STEPS = {"time": (2, 150, "s"), "y": (0.1, 10, "Mm"), "x": (0.1, 10, "Mm")}
_GIVE_AXES = "give their order with traveltimes.axes or --axes, such as y,x,time"
_GIVE_CADENCE = "traveltimes.cadence_s or --cadence-s"
_GIVE_PIXEL = "traveltimes.pixel_deg or --pixel-deg (or pixel_Mm, --pixel-Mm)"


def read_cube(
    path: str | Path,
    variable: str | None = None,
    periodic: bool = False,
    given: TravelTimesKeys | None = None,
    values: bool = True,
) -> tuple[Cube, list[str]]:
    """The cube, and notes on what was converted or assumed to read it.

    `path` is a file, or a folder or a pattern of frames. `given` has the steps and the order of the
    axes, for a file that lacks them. If `values` is false, only the header is read, and the cube's
    values are zeros.
    """
    array = cube_array(path, variable, given or {}, values)
    cadence_s, frames = _evenly_spaced(array, "time")
    if frames[-1] >= 2 * len(frames):
        raise InputError(
            f"{path} has {len(frames)} frames of the {frames[-1] + 1} that its times span; "
            "split it at its long gaps"
        )
    plane = plane_of(array)
    images = unread((frames[-1] + 1, len(plane.y_Mm), len(plane.x_Mm)))
    notes = [n for n in dict.fromkeys(array.notes + plane.notes) if "from deg to Mm" not in n]
    if values:
        with np.errstate(over="ignore"):  # a mark for a missing value may become infinite
            images = plane.images(np.require(array.values, np.float32, "W"))
            if (scale := factor(array.unit or "m/s", "m/s")) and scale != 1:
                images *= scale
                notes.append(f"its values are converted from {array.unit} to m/s")
        images = _with_gaps(images, frames)
    origin = Origin.of(array, cadence_s * frames[-1])
    cube = Cube(images, cadence_s, plane.y_Mm, plane.x_Mm, periodic, origin)
    if values and not cube.present.any():
        raise InputError(f"{path} holds no image: every frame is missing or blank")
    return cube, notes


def cube_array(
    path: str | Path, variable: str | None, given: TravelTimesKeys, values: bool
) -> UserArray:
    """The cube as an array on (time, y, x), still in the file's own projection."""
    stored = loose_frames.load(path, Wanted(variable, 3, _MAX_VALUES, values))
    stored = off_the_sky(path, _with_names(path, stored, given.get("axes")))
    try:
        stated = identified(path, stored, list(_STEPS), {}, notes := list[str]())[1]
    except UnclearAxes as error:
        raise InputError(f"{error}; {_GIVE_AXES}") from None
    shape = stored.values.shape
    sizes = [shape[stated[axis].dimension or 0] for axis in _STEPS]
    # With no names or steps to go by, a shape such as (n, n, m) probably has time last.
    if not any(c.name or c.size for c in stated.values()) and sizes[0] == sizes[1] != sizes[2]:
        raise InputError(
            f"{path} has the shape {shape}, so time may be its last axis; {_GIVE_AXES}"
        )
    stored = with_steps(path, replace(stored, notes=stored.notes + notes), stated, given)
    return arranged(path, stored, {axis: unit for axis, (*_, unit) in _STEPS.items()}, None, {})


def plane_of(array: UserArray) -> PostelGrid:
    for axis in "yx":
        step, index = _evenly_spaced(array, axis)
        if index[-1] >= len(index):
            raise InputError(
                f"{array.path}: {axis} skips pixels of {step:.4g} Mm; they must be even"
            )
    return PostelGrid.of(array)


def with_steps(
    path: str | Path, stored: Stored, stated: dict[str, Coordinate], given: TravelTimesKeys
) -> Stored:
    """The stored array with only the `stated` coordinates, each of them with a step.

    A coordinate that lacks a step takes it from the header, or else from the user's settings.
    """
    header = UserArray(path, stored.values, "", {}, {}, stored.attributes)
    pixel_Mm = given.get("pixel_Mm") or _MM_PER_DEG * (given.get("pixel_deg") or 0)
    coordinates, notes, lacking = [], list(stored.notes), []
    for axis, own in stated.items():
        least, most, unit = _STEPS[axis]
        told = given.get("cadence_s") if axis == "time" else pixel_Mm
        points = np.asarray(own.values if own.attrs.get("has_step", True) and own.size else [])
        usual = float(np.median(abs(np.diff(points)))) if len(points) > 1 else 0.0
        has_unit = unit_of(own, unit).lower() not in ("", "1", "pixel", "pixels", "frame", "frames")
        keyed = None if usual and has_unit else _stated_step(header, axis)
        step = keyed or told or 0.0
        # Bare numbers may only count pixels, or be in a unit that the file forgot.
        is_degrees = math.isclose(usual * _MM_PER_DEG, step, rel_tol=0.01)
        is_doubtful = not has_unit and (usual == 1 or is_degrees or not least <= usual <= most)
        if usual and not (step and is_doubtful):
            coordinates.append(replace(own, name=own.name if axis_of(own) == axis else axis))
            step = usual * (factor(unit_of(own, unit) or unit, unit) or math.nan)
        elif step:
            index = points / usual if usual else np.arange(stored.values.shape[own.dimension or 0])
            index = index if axis == "time" else index - index.mean()
            kept = {key: own.attrs[key] for key in ("first_date",) if key in own.attrs}
            coordinates.append(Coordinate(axis, own.dimension, step * index, unit, kept))
            source = "its header says" if keyed else "given"
            notes.append(f"the step in {axis} is {step:.5g} {unit}, as {source}")
        else:
            lacking.append(axis)
        if told and step and axis != "x" and abs(step / told - 1) > 0.01:
            notes.append(
                f"{WARNING}its own step in {axis}, {step:.4g} {unit}, is used, and not the "
                f"{told:.4g} {unit} that was given"
            )
    if lacking:
        remedies = [_GIVE_CADENCE] * ("time" in lacking) + [_GIVE_PIXEL] * (lacking != ["time"])
        raise InputError(
            f"{path} does not give {' or '.join(lacking[::-1])}: it has no such coordinate, "
            f"and in FITS no CDELTn. Give the step with {' and '.join(remedies)}"
        )
    return replace(stored, coordinates=coordinates, notes=notes)


def _stated_step(header: UserArray, axis: str) -> float | None:
    """The step along an axis in s or Mm, from a keyword or an attribute, if there is one."""
    if axis != "time" and (degrees := header.number("MAPSCALE")):
        return _MM_PER_DEG * degrees
    names = ("cadence", "t_step", "dt") if axis == "time" else (f"d{axis}", "pixel", "dx")
    unit = "s" if axis == "time" else "Mm"
    found = (step for name in names for step in header.stated(name, unit))
    return next(found, None)


def _with_names(path: str | Path, stored: Stored, axes: list[str] | None) -> Stored:
    """Names the array's axes in the user's order, unless the file's own names contradict it."""
    if not axes or rank(stored.values.shape) != 3:
        return stored
    dimensions = [d for d, size in enumerate(stored.values.shape) if size > 1]
    own = {c.dimension: axis for c in stored.coordinates if (axis := axis_of(c)) in _STEPS}
    if all(own.get(d, axis) == axis for d, axis in zip(dimensions, axes, strict=True)):
        names = [Coordinate(a, d) for d, a in zip(dimensions, axes, strict=True) if d not in own]
        unnamed = {c.dimension: c.name for c in names}
        renamed = [
            replace(c, name=unnamed[c.dimension])
            if c.dimension in unnamed and c.name == _name_of(stored, c.dimension)
            else c
            for c in stored.coordinates
        ]
        return replace(stored, coordinates=renamed + names)
    note = f"{WARNING}it names its own axes, so their given order, {','.join(axes)}, is not used"
    return replace(stored, notes=[*stored.notes, note])


def _name_of(stored: Stored, dimension: int | None) -> str:
    return next(c.name for c in stored.coordinates if c.dimension == dimension)


def _evenly_spaced(array: UserArray, axis: str) -> tuple[float, Array]:
    """The step, and how many steps each value lies from the first."""
    path, along, (least, most, unit) = array.path, np.asarray(array.coordinates[axis]), _STEPS[axis]
    if len(along) < LEAST_FRAMES:
        raise InputError(f"{path} has {len(along)} points in {axis}, and needs {LEAST_FRAMES}")
    index = np.append(0, np.cumsum(np.rint(np.diff(along) / np.median(np.diff(along)))))
    step = float(along[-1] - along[0]) / index[-1]
    off = abs(along - along[0] - step * index) > 0.1 * step
    if (off := off | np.append(False, np.diff(index) == 0)).any():
        raise InputError(
            f"{path}: {axis} is not evenly spaced: {along[off.argmax()]:g} {unit} is not a whole "
            f"number of steps of {step:.4g} {unit} from the start"
        )
    if not least <= step <= most:
        raise InputError(
            f"{path}: the step in {axis} is {step:.4g} {unit}, outside {least:g} to {most:g} "
            f"{unit}; check the unit that the file states, or give the step with "
            f"{_GIVE_CADENCE if axis == 'time' else _GIVE_PIXEL} if it states none"
        )
    return step, index.astype(int)


def _with_gaps(values: Array, frames: Array) -> Array:
    """Frames that the file leaves out become NaN."""
    if frames[-1] < len(frames):
        return np.ascontiguousarray(values)
    whole = np.full((frames[-1] + 1, *values.shape[1:]), np.nan, np.float32)
    whole[frames] = values
    return whole
