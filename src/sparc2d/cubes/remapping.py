"""The values of a frame between its pixels."""

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.cubes.frame_files import FrameFile

# A spline feels a pixel n away as 0.27^n, so a cut this far out changes nothing that matters.
_MARGIN_PIXELS = 8


def on_image(pixels: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = pixels
    return (rows >= 0) & (rows <= shape[0] - 1) & (columns >= 0) & (columns <= shape[1] - 1)


def interpolated(file: FrameFile, pixels: Array, largest: float) -> Array:
    """A cubic spline at these rows and columns; NaN off the image and beside a missing pixel.

    A value beyond `largest` marks a missing pixel too.
    """
    values, inside = np.full(pixels.shape[1:], np.nan), on_image(pixels, file.shape[-2:])
    if not inside.any():
        return values
    wanted = np.array([along[inside] for along in pixels])
    first = np.maximum(wanted.min(axis=1).astype(int) - _MARGIN_PIXELS, 0)
    last = wanted.max(axis=1).astype(int) + _MARGIN_PIXELS + 2
    patch = file.read(*map(slice, first, last))
    wanted -= first[:, None]
    missing = ~(abs(patch) <= largest)
    if missing.all():
        return values
    if has_gaps := missing.any():  # the spline would carry a NaN along whole rows
        nearest = ndimage.distance_transform_edt(
            missing, return_distances=False, return_indices=True
        )
        patch = patch[tuple(nearest)]
    found = ndimage.map_coordinates(patch, wanted, order=3, mode="mirror")
    if has_gaps:
        spoilt = ndimage.maximum_filter(missing, size=4, origin=-1)  # the spline's 4 x 4 pixels
        found[spoilt[tuple(wanted.astype(int))]] = np.nan
    values[inside] = found
    return values
