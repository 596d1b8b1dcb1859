"""This module interpolates a frame between its pixels, with a cubic spline."""

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.cubes.headers.fill_values import filled_pixels
from sparc2d.cubes.headers.frame_arrays import FrameArray
from sparc2d.cubes.headers.frame_files import FrameFile

# A pixel n away affects the spline by 0.27^n, so the image can be cut off this far out.
_MARGIN_PIXELS = 8
_BATCH_POINTS = 16384  # so many points at a time stay in the processor's cache


def on_image(pixels: Array, shape: tuple[int, ...]) -> Array:
    """Return whether each point lies on an image. `pixels` is (row and column, ...)."""
    rows, columns = pixels
    within_rows = (rows >= 0) & (rows <= shape[0] - 1)
    within_columns = (columns >= 0) & (columns <= shape[1] - 1)
    return within_rows & within_columns


def interpolated(
    file: FrameFile | FrameArray, pixels: Array, largest: float, find_fills: bool = False
) -> Array:
    """Return a frame's values at fractional pixels, given as (row and column, ...).

    The result is NaN off the image and beside a missing pixel. A value beyond `largest` marks a
    missing pixel too, and with `find_fills` so does one that is far too common, such as 0.
    """
    is_inside = on_image(pixels, file.shape[-2:])
    values = np.full(is_inside.shape, np.nan, np.float32)
    if not is_inside.any():
        return values
    if is_inside.all():
        points = pixels.reshape(2, -1)  # (row and column, point)
    else:
        points = np.array([pixels[0][is_inside], pixels[1][is_inside]])

    patch, start = _patch_about(file, points)
    is_missing = _missing_pixels(patch, largest, find_fills)
    if is_missing.all():
        return values

    coefficients = _spline_coefficients(patch, is_missing)
    batches = []
    for first in range(0, points.shape[1], _BATCH_POINTS):
        on_patch = points[:, first : first + _BATCH_POINTS] - start[:, None]
        batches.append(_evaluate_spline(coefficients, on_patch))
    values[is_inside] = np.concatenate(batches)
    return values


def nearest_values(file: FrameFile | FrameArray, pixels: Array, largest: float) -> Array:
    """Return a Dopplergram's values at the whole pixels nearest these, or NaN where it has none.

    For a few points that lie far apart, this is much quicker than `interpolated`.
    """
    is_inside = on_image(pixels, file.shape[-2:])
    values = np.full(is_inside.shape, np.nan, np.float32)
    if not is_inside.any():
        return values
    points = np.rint(pixels[:, is_inside]).astype(int)  # (row and column, point)
    patch, start = _patch_about(file, points)
    rows, columns = points - start[:, None]
    is_missing = _missing_pixels(patch, largest, find_fills=True)
    values[is_inside] = np.where(is_missing[rows, columns], np.nan, patch[rows, columns])
    return values


def _patch_about(file: FrameFile | FrameArray, points: Array) -> tuple[Array, Array]:
    """Return the part of a frame about some (row and column, point), and its first pixel."""
    start = np.maximum(points.min(axis=1).astype(int) - _MARGIN_PIXELS, 0)
    stop = points.max(axis=1).astype(int) + _MARGIN_PIXELS + 2
    return file.read(slice(start[0], stop[0]), slice(start[1], stop[1])), start


def _missing_pixels(patch: Array, largest: float, find_fills: bool) -> Array:
    """Return which pixels of a patch hold no data."""
    is_missing = ~(abs(patch) <= largest)  # true of NaN too
    if find_fills:
        is_missing |= filled_pixels(patch)
    return is_missing


def _spline_coefficients(patch: Array, is_missing: Array) -> Array:
    """Return a cubic spline's coefficients, mirrored by one pixel before and two after each axis.

    The patch is overwritten.
    """
    if is_missing.any():  # the filter would carry a NaN along whole rows
        nearest_row, nearest_column = ndimage.distance_transform_cdt(
            is_missing, "taxicab", return_distances=False, return_indices=True
        )
        patch[is_missing] = patch[nearest_row[is_missing], nearest_column[is_missing]]
    ndimage.spline_filter(patch, output=patch, mode="mirror")
    patch[is_missing] = np.nan
    return np.pad(patch, (1, 2), mode="reflect")


def _evaluate_spline(coefficients: Array, pixels: Array) -> Array:
    """Return the sum over the 4 x 4 B-splines nearest each of `pixels`, (row and column, point).

    This does what scipy's `map_coordinates` does, but faster.
    """
    whole_pixels = pixels.astype(np.intp)
    from_previous = (pixels - whole_pixels).astype(np.float32)
    to_next = 1 - from_previous
    weights = [
        _outer_weight(to_next),
        _inner_weight(from_previous),
        _inner_weight(to_next),
        _outer_weight(from_previous),
    ]
    row_weights = [weight[0] for weight in weights]  # (neighbour, point)
    column_weights = [weight[1] for weight in weights]

    flat = coefficients.ravel()
    width = coefficients.shape[1]
    corner = whole_pixels[0] * width + whole_pixels[1]  # of each point's 4 x 4 block, in `flat`
    total = np.zeros_like(from_previous[0])
    for row in range(4):
        along_row = np.zeros_like(total)
        for column in range(4):
            neighbours = flat[row * width + column :].take(corner)
            neighbours *= column_weights[column]
            along_row += neighbours
        along_row *= row_weights[row]
        total += along_row
    return total


def _inner_weight(distance: Array) -> Array:
    """Return the cubic B-spline at a distance of up to one pixel from its centre."""
    return 2 / 3 + distance * distance * (distance / 2 - 1)


def _outer_weight(from_end: Array) -> Array:
    """Return the cubic B-spline at up to one pixel from its end, which is two from its centre."""
    return from_end * from_end * from_end / 6
