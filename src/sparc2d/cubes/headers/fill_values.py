"""This module finds the pixels of a Dopplergram that hold a fill value which no header declares.

Programs write 0, -9999 and the like where they have no data. In real data, a value is about as
common as those next to it. A fill value is far commoner, whatever it is.
"""

import math

import numpy as np

from sparc2d.base.arrays import Array

_SAMPLED_PIXELS = 16_384  # at least, and up to twice as many
_RIVALS = 3  # a value's count is compared with those of this many distinct values on either side
_EXCESS = 5  # a fill value is this many times commoner. Truncation alone doubles the zeros
_LEAST_COUNT = 8  # and it has this many pixels more, which chance would not give
_LEAST_LEVELS = 16  # an image with fewer distinct values is too coarse to be judged
_USUAL_FILLS = (0, 99, 999, 9999)  # these are not taken for a limit at which data are clipped
_CLIPPED_GAP = 0.05  # of the data's range: a limit at which they are clipped is nearer than this


def filled_pixels(image: Array) -> Array:
    """Return which pixels of an image (y, x) hold a fill value, such as 0 or -9999.

    The image must be as it was stored, for interpolation smears a fill value. It must not be a
    magnetogram, whose noise is often set to zero.
    """
    is_filled = np.zeros(image.shape, bool)
    for value, usual_share in _fill_values(_sample_of(image)):
        holds_value = image == np.asarray(value, image.dtype)
        is_filled |= _beyond_chance(holds_value, usual_share)
    return is_filled


def blank_fill_values(images: Array) -> list[str]:
    """Set the fill values in images (time, y, x) to NaN, and return a note if there were any."""
    count = 0
    example = math.nan
    for image in images:
        is_filled = filled_pixels(image)
        if is_filled.any():
            count += int(np.count_nonzero(is_filled))
            example = image[is_filled][0]
            image[is_filled] = np.nan
    if not count:
        return []
    return [f"{count} pixels hold a fill value, such as {example:g}, and count as missing"]


def _sample_of(image: Array) -> Array:
    """Return the finite values among some pixels, which lie in all columns of the image."""
    stride = max(1, image.size // _SAMPLED_PIXELS)
    while math.gcd(stride, image.shape[-1]) > 1:
        stride += 1
    sample = image.flat[::stride]
    return sample[np.isfinite(sample)]


def _fill_values(sample: Array) -> list[tuple[float, float]]:
    """Return each fill value, with the share of the pixels in which real data would have it."""
    levels, counts = np.unique(sample, return_counts=True)
    if len(levels) < _LEAST_LEVELS:
        return []
    # This first test is quick, and leaves few values or none.
    padded = np.pad(counts, 1, constant_values=1)
    of_rarer_neighbour = np.minimum(padded[:-2], padded[2:])
    suspects = np.flatnonzero(counts >= _EXCESS * of_rarer_neighbour + _LEAST_COUNT)

    fills = []
    for index in suspects.tolist():
        below = counts[max(index - _RIVALS, 0) : index]
        above = counts[index + 1 : index + 1 + _RIVALS]
        rivals = np.sort(np.concatenate([below, above]))[:-1]  # the commonest may be a fill too
        is_too_common = counts[index] >= _EXCESS * rivals.max() + _LEAST_COUNT
        if is_too_common and not _is_clipping_limit(levels, index):
            repeats = float(np.median(rivals)) - 1  # none, unless the data are rounded
            fills.append((float(levels[index]), repeats / len(sample)))
    return fills


def _is_clipping_limit(levels: Array, index: int) -> bool:
    """Return whether one of these rising values is the end of a range that the data fill."""
    if abs(levels[index]) in _USUAL_FILLS or 0 < index < len(levels) - 1:
        return False
    next_level = levels[1] if index == 0 else levels[-2]
    gap = abs(float(levels[index]) - float(next_level))
    return gap < _CLIPPED_GAP * (float(levels[-2]) - float(levels[1]))


def _beyond_chance(holds_value: Array, usual_share: float) -> Array:
    """Return the pixels that hold a fill value, less the lone ones if chance explains those."""
    if not usual_share:
        return holds_value
    padded = np.pad(holds_value, 1)
    has_equal_neighbour = (
        padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    )
    lone_count = np.count_nonzero(holds_value & ~has_equal_neighbour)
    if lone_count >= _EXCESS * usual_share * holds_value.size + _LEAST_COUNT:
        return holds_value
    return holds_value & has_equal_neighbour
