"""This module reads tracked cubes of Dopplergrams, as JSOC exports them or in any container."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.fill_values import blank_fill_values
from sparc2d.cubes.headers.origin import Origin
from sparc2d.cubes.headers.postel import PostelGrid, off_the_sky
from sparc2d.cubes.reading import cube_attributes, loose_frames
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_axes import (
    AXIS_UNITS,
    Advice,
    CubeLayout,
    even_steps,
    with_axis_names,
    with_known_steps,
)
from sparc2d.cubes.reading.time_axis import check_time_axis
from sparc2d.userdata.axes import UnclearAxes, identified
from sparc2d.userdata.containers.stored_array import Stored, Wanted, unread
from sparc2d.userdata.named_arrays import UserArray, arranged
from sparc2d.userdata.units import factor, unit_note

# These keys of traveltimes say how a cube is read, and not how it is measured.
READING_KEYS = ("variable", "axes", "cadence_s", "pixel_Mm", "pixel_deg")
_MAX_VALUES = 1_400_000_000  # eight of JSOC's cubes


def load_cube(
    path: str | Path, layout: CubeLayout, periodic: bool | None = None, values: bool = True
) -> tuple[Cube, list[str]]:
    """Return the cube in a file, or in a folder or a pattern of frames, and notes on its reading.

    The notes say what was converted or assumed; those that are `CodedWarning`s are warnings. If
    `periodic` is None, the cube's attribute of that name decides. If `values` is false, only the
    header is read, and the cube's values are zeros.
    """
    array = load_array(path, layout, values)
    return cube_of(array, layout.advice, periodic, values, layout.finds_fill_values)


def load_array(path: str | Path, layout: CubeLayout, values: bool) -> UserArray:
    """Return a file's cube as an array on (time, y, x), still in the file's own projection."""
    stored = loose_frames.load(path, Wanted(layout.variable, 3, _MAX_VALUES, values))
    return on_cube_axes(path, stored, layout)


def on_cube_axes(path: str | Path, stored: Stored, layout: CubeLayout) -> UserArray:
    """Return a stored array on rising axes (time, y, x), with coordinates in s and Mm."""
    stored = with_axis_names(stored, layout.axes)
    stored = off_the_sky(path, stored)
    notes = list(stored.notes)
    try:
        _, stated = identified(path, stored, list(AXIS_UNITS), {}, notes)
    except UnclearAxes as error:
        raise InputError(f"{error}; {layout.advice.axes}", code="unclear_axes") from None
    check_time_axis(path, stored.values, stated, layout.advice)
    stored = with_known_steps(path, replace(stored, notes=notes), stated, layout)
    return arranged(path, stored, AXIS_UNITS, None, {})


def cube_of(
    array: UserArray,
    advice: Advice,
    periodic: bool | None,
    values: bool = True,
    finds_fill_values: bool = True,
) -> tuple[Cube, list[str]]:
    """Return an array's cube, in m/s on Postel's projection, and the notes on its reading.

    The cube takes over the array's memory if that is writeable, and else gets a copy.
    """
    cadence_s, frame_numbers = even_steps(array, "time", advice)
    frame_count = frame_numbers[-1] + 1
    if frame_count > 2 * len(frame_numbers):
        raise InputError(
            f"{array.path} has {len(frame_numbers)} frames of the {frame_count} that its times "
            "span; split it at its long gaps",
            code="mostly_gaps",
        )
    grid = postel_grid_of(array, advice)
    notes = _notes_worth_telling(array, grid)

    images = unread((frame_count, len(grid.y_Mm), len(grid.x_Mm)))
    if values:
        with np.errstate(over="ignore"):  # a mark for a missing value may become infinite
            images = np.require(array.values, np.float32, "W")
            if finds_fill_values:  # before a remapping smears them
                notes += blank_fill_values(images)
            images = grid.images(images)
            to_m_s = factor(array.unit or "m/s", "m/s")
            if to_m_s and to_m_s != 1:
                images *= to_m_s
                notes.append(f"its values are converted from {array.unit} to m/s")
        images = _with_gaps(images, frame_numbers)

    span_s = cadence_s * frame_numbers[-1]
    origin = cube_attributes.completed(Origin.of(array, span_s), array, span_s)
    if periodic is None:
        periodic = cube_attributes.is_periodic(array)
    cube = Cube(images, cadence_s, grid.y_Mm, grid.x_Mm, periodic, origin)
    if values and not cube.present.any():
        raise InputError(
            f"{array.path} holds no image: every frame is missing or blank", code="no_image"
        )
    return cube, notes


def postel_grid_of(array: UserArray, advice: Advice) -> PostelGrid:
    """Return the grid to which an array's images go, after checking that its pixels are even."""
    for axis in ("y", "x"):
        step_Mm, pixel_numbers = even_steps(array, axis, advice)
        if pixel_numbers[-1] >= len(pixel_numbers):
            raise InputError(
                f"{array.path}: {axis} skips pixels of {step_Mm:.4g} Mm; they must be even",
                code="uneven_steps",
            )
    return PostelGrid.of(array)


def _notes_worth_telling(array: UserArray, grid: PostelGrid) -> list[str]:
    """Return each note once. Nearly every cube is in degrees, so that conversion is not told."""
    routine = []
    for axis in ("y", "x"):
        routine += unit_note(array.stated_axes[axis].name or axis, "deg", "Mm")
    return [note for note in dict.fromkeys(array.notes + grid.notes) if note not in routine]


def _with_gaps(images: Array, frame_numbers: Array) -> Array:
    """Return the whole series, with NaN in the frames that the file leaves out."""
    frame_count = frame_numbers[-1] + 1
    if frame_count == len(frame_numbers):
        return np.ascontiguousarray(images)
    series = np.full((frame_count, *images.shape[1:]), np.nan, np.float32)
    series[frame_numbers] = images
    return series
