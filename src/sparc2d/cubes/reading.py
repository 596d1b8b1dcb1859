"""Tracked cubes of Dopplergrams, as JSOC exports them or in any other container."""

from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.cube import Cube
from sparc2d.userdata._units import factor
from sparc2d.userdata.arrays import read_array

_MAX_VALUES = 1_400_000_000  # eight of JSOC's cubes
_LEAST_POINTS = 16
# Steps outside these ranges could not hold the Sun's waves, and so betray a wrong unit.
_STEPS = {"time": (2, 150, "s"), "y": (0.1, 10, "Mm"), "x": (0.1, 10, "Mm")}


def read_cube(
    path: str | Path, variable: str | None = None, periodic: bool = False
) -> tuple[Cube, list[str]]:
    """The cube, and notes on what was converted or assumed to read it."""
    units = {axis: unit for axis, (*_, unit) in _STEPS.items()}
    array = read_array(path, variable, units, max_values=_MAX_VALUES)
    values, axes = array.values.astype(np.float32, copy=False), {}
    for axis, along in array.coordinates.items():
        if along is None:
            raise InputError(
                f"{path} does not give {axis}; it needs a coordinate variable, or in FITS the "
                "keywords CDELTn and CUNITn"
            )
        step, index = axes[axis] = _evenly_spaced(path, axis, along)
        if axis != "time" and index[-1] >= len(index):
            raise InputError(f"{path}: {axis} skips pixels of {step:.4g} Mm; they must be even")
    cadence_s, frames = axes["time"]
    if frames[-1] >= len(frames):
        values = _with_gaps(path, values, frames)

    def positions_Mm(axis: str) -> Array:
        along = np.asarray(array.coordinates[axis])
        # A longitude or latitude says where the tile is on the Sun, and not where a pixel is in it.
        is_angle = factor(array.stated_axes[axis].unit or "Mm", "deg")
        return along - along.mean() if is_angle else along

    cube = Cube(values, cadence_s, positions_Mm("y"), positions_Mm("x"), periodic)
    if not cube.present.any():
        raise InputError(f"{path} holds no image: every frame is missing or blank")
    return cube, array.notes


def _evenly_spaced(path: str | Path, axis: str, along: Array) -> tuple[float, Array]:
    """The step, and how many steps each value lies from the first."""
    least, most, unit = _STEPS[axis]
    if len(along) < _LEAST_POINTS:
        raise InputError(f"{path} has {len(along)} points in {axis}, and needs {_LEAST_POINTS}")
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
            f"{unit}; check the unit that the file states"
        )
    return step, index.astype(int)


def _with_gaps(path: str | Path, values: Array, frames: Array) -> Array:
    """Frames that the file leaves out become NaN."""
    if frames[-1] >= 2 * len(frames):
        raise InputError(
            f"{path} has {len(frames)} frames of the {frames[-1] + 1} that its times span; "
            "split it at its long gaps"
        )
    whole = np.full((frames[-1] + 1, *values.shape[1:]), np.nan, np.float32)
    whole[frames] = values
    return whole
