"""This module finds the order of a cube's axes and their steps, from its file or from the user."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.loose_frames import LEAST_FRAMES
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import axis_of, unit_of
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, rank
from sparc2d.userdata.named_arrays import UserArray
from sparc2d.userdata.units import factor

AXIS_UNITS = {"time": "s", "y": "Mm", "x": "Mm"}
# Steps outside these ranges could not hold the Sun's waves, and so betray a wrong unit.
_STEP_RANGES = {"time": (2, 150), "y": (0.1, 10), "x": (0.1, 10)}
_SLOWEST_SERIES_S = 7200  # a step up to this is a slow series, such as HMI's 720 s, and no slip
_TIME_OF_DAY = re.compile(r"\d:\d\d")
# A coordinate in one of these units may only number its points.
_COUNTING_UNITS = ("", "1", "pixel", "pixels", "frame", "frames")
_MM_PER_DEG = math.radians(SOLAR_RADIUS_MM)


@dataclass(frozen=True)
class Advice:
    """An Advice holds the words with which an error asks for what a cube does not say."""

    axes: str = "give their order with traveltimes.axes or --axes, such as y,x,time"
    cadence: str = "traveltimes.cadence_s or --cadence-s"
    pixel: str = "traveltimes.pixel_deg or --pixel-deg (or pixel_Mm, --pixel-Mm)"
    no_coordinate: str = "it has no such coordinate, and in FITS no CDELTn"


@dataclass(frozen=True)
class CubeLayout:
    """A CubeLayout holds what the user says of a cube, for use where the cube itself is silent."""

    variable: str | None = None  # the array to read, in a file of several
    axes: list[str] | None = None  # their order, such as y, x, time
    cadence_s: float | None = None
    pixel_Mm: float | None = None
    pixel_deg: float | None = None  # heliographic
    advice: Advice = Advice()
    assumes_units: bool = True  # whether a coordinate without a unit may be taken for s or Mm
    finds_fill_values: bool = True  # whether a value that is far too common marks missing pixels

    def step(self, axis: str) -> float | None:
        """Return the step that the user gave along an axis, in s or Mm, if there is one."""
        if axis == "time":
            return self.cadence_s
        if self.pixel_deg and not self.pixel_Mm:
            return _MM_PER_DEG * self.pixel_deg
        return self.pixel_Mm


def with_axis_names(stored: Stored, axes: list[str] | None) -> Stored:
    """Name the array's axes in the user's order, unless the file's own names contradict it."""
    if not axes or rank(stored.values.shape) != 3:
        return stored
    dimensions = [index for index, size in enumerate(stored.values.shape) if size > 1]
    names_in_file = {}
    for coordinate in stored.coordinates:
        axis = axis_of(coordinate)
        if axis in AXIS_UNITS:
            names_in_file[coordinate.dimension] = axis

    new_names: dict[int | None, str] = {}
    for dimension, axis in zip(dimensions, axes, strict=True):
        if dimension not in names_in_file:
            new_names[dimension] = axis
        elif names_in_file[dimension] != axis:
            text = f"it names its own axes, so their given order, {','.join(axes)}, is not used"
            return replace(stored, notes=[*stored.notes, CodedWarning("axes_not_used", text)])

    coordinates = []
    for coordinate in stored.coordinates:
        along = coordinate.dimension
        if along in new_names and coordinate.name == _dimension_name(stored, along):
            coordinates.append(replace(coordinate, name=new_names[along]))
        else:
            coordinates.append(coordinate)
    for new_dimension, axis in new_names.items():
        coordinates.append(Coordinate(axis, new_dimension))
    return replace(stored, coordinates=coordinates)


def _dimension_name(stored: Stored, dimension: int | None) -> str:
    """Return the name of a dimension, which is that of the first coordinate along it."""
    names = [each.name for each in stored.coordinates if each.dimension == dimension]
    return names[0]


def with_known_steps(
    path: str | Path, stored: Stored, stated: dict[str, Coordinate], layout: CubeLayout
) -> Stored:
    """Return the stored array with only the `stated` coordinates, each of them with a step.

    A coordinate that lacks a step takes it from the header, or else from the user's layout.
    """
    header = UserArray(path, stored.values, "", {}, {}, stored.attributes)
    coordinates = []
    notes = list(stored.notes)
    lacking = []
    if "time" in stated:  # a mask has none
        stated = stated | {"time": _frames_own_times(path, stored, stated["time"])}
    for axis, coordinate in stated.items():
        unit = AXIS_UNITS[axis]
        user_step = layout.step(axis)
        points = _points(coordinate)
        intervals = abs(np.diff(points))
        spacing = float(np.median(intervals)) if intervals.size else 0.0
        has_unit = unit_of(coordinate, unit).lower() not in _COUNTING_UNITS
        header_step = None if spacing and has_unit else _step_in_header(header, axis)
        step = header_step or user_step or 0.0

        if has_unit:
            trusts_points = True
        elif step:
            trusts_points = _could_be_positions(axis, spacing, step)
        else:
            trusts_points = layout.assumes_units

        if spacing and trusts_points:
            name = coordinate.name if axis_of(coordinate) == axis else axis
            coordinates.append(replace(coordinate, name=name))
            step = spacing * (factor(unit_of(coordinate, unit) or unit, unit) or math.nan)
        elif step:
            count = stored.values.shape[coordinate.dimension or 0]
            index = points / spacing if spacing else np.arange(count)
            coordinates.append(_from_step(axis, coordinate, index, step))
            source = "its header says" if header_step else "given"
            notes.append(f"the step in {axis} is {step:.5g} {unit}, as {source}")
        else:
            lacking.append(axis)

        # y and x share one given step, so one warning does for both.
        if user_step and step and axis != "x" and abs(step / user_step - 1) > 0.01:
            text = (
                f"its own step in {axis}, {step:.4g} {unit}, is used, and not the "
                f"{user_step:.4g} {unit} that was given"
            )
            notes.append(CodedWarning("step_not_used", text))
    if lacking:
        raise _no_step_error(path, lacking, layout.advice)
    return replace(stored, coordinates=coordinates, notes=notes)


def _frames_own_times(path: str | Path, stored: Stored, time: Coordinate) -> Coordinate:
    """Return the time coordinate, or else any dates of the frames if it only counts them.

    Dates that cannot be read are an error, as the gaps that they may show would close.
    """
    points = _points(time)
    only_counts = not unit_of(time, "s") and (np.diff(points) == 1).all()
    if points.size and not only_counts:
        return time
    frame_count = stored.values.shape[time.dimension or 0]
    beside = [each for each in stored.coordinates if each.dimension in (time.dimension, None)]
    for coordinate in beside:
        if coordinate.dated and _tells_apart(coordinate, frame_count):
            return replace(coordinate, name="time", dimension=time.dimension)
    for coordinate in beside:
        text = coordinate.attrs.get("unread")
        if text and (axis_of(coordinate) == "time" or _TIME_OF_DAY.search(text)):
            raise InputError(
                f"{path}: the times in {coordinate.name}, such as {text!r}, cannot be read, so "
                "gaps between frames would close; write them as 2015-02-04T10:00:45, or in seconds",
                code="unread_dates",
            )
    return time


def _tells_apart(coordinate: Coordinate, frame_count: int) -> bool:
    """Return whether a coordinate has a value of its own for each frame."""
    return coordinate.size == frame_count == len(np.unique(_points(coordinate)))


def _points(coordinate: Coordinate) -> Array:
    """Return a coordinate's values, or none if the file gave no step from which to make them."""
    if coordinate.attrs.get("has_step", True) and coordinate.size:
        return np.asarray(coordinate.values)
    return np.empty(0)


def _could_be_positions(axis: str, spacing: float, known_step: float) -> bool:
    """Return whether bare numbers so far apart could be in s or Mm.

    They may also only count pixels, or be in a unit that the file forgot.
    """
    least, most = _STEP_RANGES[axis]
    are_degrees = math.isclose(spacing * _MM_PER_DEG, known_step, rel_tol=0.01)
    return spacing != 1 and not are_degrees and least <= spacing <= most


def _from_step(axis: str, coordinate: Coordinate, index: Array, step: float) -> Coordinate:
    """Return a coordinate at `index` times the step. Positions count from the image's middle."""
    if axis != "time":
        index = index - index.mean()
    attrs = {}
    if "first_date" in coordinate.attrs:
        attrs["first_date"] = coordinate.attrs["first_date"]
    return Coordinate(axis, coordinate.dimension, step * index, AXIS_UNITS[axis], attrs)


def _no_step_error(path: str | Path, axes: list[str], advice: Advice) -> InputError:
    """Return the error for a cube that has no step along these axes."""
    remedies = []
    if "time" in axes:
        remedies.append(advice.cadence)
    if axes != ["time"]:
        remedies.append(advice.pixel)
    return InputError(
        f"{path} does not give {' or '.join(axes[::-1])}: {advice.no_coordinate}. "
        f"Give the step with {' and '.join(remedies)}",
        code="no_step",
    )


def _step_in_header(header: UserArray, axis: str) -> float | None:
    """Return the step along an axis in s or Mm, from a keyword or an attribute, if there is one."""
    if axis == "time":
        names = ("cadence", "t_step", "dt")
    else:
        scale_deg = header.number("MAPSCALE")
        if scale_deg:
            return _MM_PER_DEG * scale_deg
        names = (f"d{axis}", "pixel", "dx")
    for name in names:
        steps = header.stated(name, AXIS_UNITS[axis])
        if steps:
            return steps[0]
    return None


def even_steps(array: UserArray, axis: str, advice: Advice) -> tuple[float, Array]:
    """Return the step along an axis, and how many steps each of its points lies from the first."""
    path = array.path
    unit = AXIS_UNITS[axis]
    points = np.asarray(array.coordinates[axis])
    if len(points) < LEAST_FRAMES:
        raise InputError(
            f"{path} has {len(points)} points in {axis}, and needs {LEAST_FRAMES}",
            code="too_few_points",
        )
    intervals = np.diff(points)
    steps_between = np.rint(intervals / np.median(intervals))
    index = np.append(0, np.cumsum(steps_between))
    step = float(points[-1] - points[0]) / index[-1]

    is_misplaced = abs(points - points[0] - step * index) > 0.1 * step
    is_misplaced[1:] |= steps_between == 0
    if is_misplaced.any():
        raise InputError(
            f"{path}: {axis} is not evenly spaced: {points[is_misplaced.argmax()]:g} {unit} is not "
            f"a whole number of steps of {step:.4g} {unit} from the start",
            code="uneven_steps",
        )
    least, most = _STEP_RANGES[axis]
    if axis == "time" and most < step <= _SLOWEST_SERIES_S:
        raise InputError(
            f"{path}: its frames are {step:.4g} s apart, which cannot sample the Sun's waves of "
            f"five minutes; use a series with a cadence of {most:g} s at most, such as HMI's 45 s",
            code="slow_cadence",
        )
    if not least <= step <= most:
        remedy = advice.cadence if axis == "time" else advice.pixel
        raise InputError(
            f"{path}: the step in {axis} is {step:.4g} {unit}, outside {least:g} to {most:g} "
            f"{unit}; check the unit that the file states, or give the step with {remedy} if it "
            "states none",
            code="unlikely_step",
        )
    return step, index.astype(int)
