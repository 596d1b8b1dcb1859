"""The values of a frame between its pixels."""

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.cubes.headers.frame_files import FrameFile

# A pixel n away affects the spline by 0.27^n, so the image can be cut off this far out.
_MARGIN_PIXELS = 8
_BATCH = 16384  # points at a time, which stay in the processor's cache


def on_image(pixels: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = pixels
    return (rows >= 0) & (rows <= shape[0] - 1) & (columns >= 0) & (columns <= shape[1] - 1)


def interpolated(file: FrameFile, pixels: Array, largest: float) -> Array:
    """A cubic spline at these rows and columns; NaN off the image and beside a missing pixel.

    A value beyond `largest` marks a missing pixel too.
    """
    inside = on_image(pixels, file.shape[-2:])
    values = np.full(inside.shape, np.nan, np.float32)
    if not inside.any():
        return values
    wanted = pixels.reshape(2, -1) if inside.all() else np.array([p[inside] for p in pixels])
    first = np.maximum(wanted.min(axis=1).astype(int) - _MARGIN_PIXELS, 0)
    last = wanted.max(axis=1).astype(int) + _MARGIN_PIXELS + 2
    patch = file.read(*map(slice, first, last))
    missing = ~(abs(patch) <= largest)
    if missing.all():
        return values
    coefficients = _spline(patch, missing)
    batches = np.split(wanted, range(_BATCH, wanted.shape[1], _BATCH), axis=1)
    values[inside] = np.concatenate([_at(coefficients, b - first[:, None]) for b in batches])
    return values


def _spline(patch: Array, missing: Array) -> Array:
    """The cubic spline's coefficients, mirrored by one pixel before and two after each axis."""
    if missing.any():  # the filter would carry a NaN along whole rows
        nearest = ndimage.distance_transform_cdt(
            missing, "taxicab", return_distances=False, return_indices=True
        )
        patch[missing] = patch[nearest[0][missing], nearest[1][missing]]
    ndimage.spline_filter(patch, output=patch, mode="mirror")
    patch[missing] = np.nan
    return np.pad(patch, (1, 2), mode="reflect")


def _at(coefficients: Array, pixels: Array) -> Array:
    """The sum over the 4 x 4 nearest B-splines. It is scipy's `map_coordinates`, but faster."""
    whole = pixels.astype(np.intp)
    after = (pixels - whole).astype(np.float32)
    before = 1 - after
    outer = [t * t * t / 6 for t in (before, after)]
    inner = [2 / 3 + t * t * (t / 2 - 1) for t in (after, before)]
    down, across = np.stack([outer[0], *inner, outer[1]], axis=1)
    flat, width = coefficients.ravel(), coefficients.shape[1]
    corner, total = whole[0] * width + whole[1], np.zeros_like(after[0])
    for row in range(4):
        total += down[row] * sum(across[n] * flat[row * width + n :].take(corner) for n in range(4))
    return total
