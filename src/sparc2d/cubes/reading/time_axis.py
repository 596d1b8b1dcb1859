"""This module checks, against the waves, which of a cube's unnamed axes is time.

The Sun's waves look alike along y and along x, but not along time. So of the three axes, the two
along which the values are correlated alike are those of the image.
"""

from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.cube_axes import Advice
from sparc2d.userdata.axes import axis_of
from sparc2d.userdata.containers.stored_array import Coordinate

_BLOCK_POINTS = 64  # along each axis; the cube's middle is enough
_LAGS = range(1, 7)  # in points; this is about a period, and a wavelength or more
_LEAST_UNLIKENESS = 0.1  # of y and x, below which they raise no doubt
_CLEARLY_BETTER = 3  # another pair of axes must be this many times more alike than y and x


def check_time_axis(
    path: str | Path, values: Array, stated: dict[str, Coordinate], advice: Advice
) -> None:
    """Refuse an array whose file does not say which axis is time, if the first seems not to be.

    `stated` has the coordinate that is taken for each of time, y and x, in that order.
    """
    is_named = {axis: axis_of(coordinate) == axis for axis, coordinate in stated.items()}
    if is_named["time"] or (is_named["y"] and is_named["x"]):
        return
    dimensions = [coordinate.dimension or 0 for coordinate in stated.values()]
    frames, ny, nx = (values.shape[dimension] for dimension in dimensions)
    is_labelled = any(coordinate.name or coordinate.size for coordinate in stated.values())
    if not is_labelled and frames == ny != nx:  # this needs only the header
        doubt = f"has the shape {values.shape}, so time may be its last axis"
    else:
        cube = np.moveaxis(values, dimensions, range(3)).reshape(frames, ny, nx)
        likelier_axis = _likelier_time_axis(cube)
        if not likelier_axis:
            return
        doubt = f"has the shape {values.shape}, and by its waves time is its {likelier_axis} axis"
    raise InputError(f"{path} {doubt}; {advice.axes}", code="unclear_axes")


def _likelier_time_axis(cube: Array) -> str:
    """Return "middle" or "last" if the waves show that axis to be time, or else an empty text."""
    if min(cube.shape) <= 2 * _LAGS[-1]:
        return ""
    first, middle, last = _correlations(cube)
    as_read = np.linalg.norm(middle - last)
    # If an axis is time, this is how unlike the other two are.
    unlikeness = {"middle": np.linalg.norm(first - last), "last": np.linalg.norm(first - middle)}
    best = min(unlikeness, key=unlikeness.__getitem__)
    is_clear = as_read > max(_LEAST_UNLIKENESS, _CLEARLY_BETTER * float(unlikeness[best]))
    return best if is_clear else ""


def _correlations(cube: Array) -> Array:
    """Return the correlation (axis, lag) of the values in the middle of a cube."""
    starts = [max(size - _BLOCK_POINTS, 0) // 2 for size in cube.shape]
    block = cube[tuple(slice(start, start + _BLOCK_POINTS) for start in starts)].astype(float)
    # Differences along all three axes remove steady patterns and each frame's offset, whichever
    # axis is time. Their signs are not swayed by wild values.
    with np.errstate(invalid="ignore"):
        for axis in range(3):
            block = np.diff(block, axis=axis)
    signs = np.sign(np.nan_to_num(block))
    variance = max(float(np.mean(signs**2)), 1e-9)

    correlations = np.empty((3, len(_LAGS)))
    for axis in range(3):
        along_axis = np.moveaxis(signs, axis, 0)
        correlations[axis] = [np.mean(along_axis[lag:] * along_axis[:-lag]) for lag in _LAGS]
    return correlations / variance
