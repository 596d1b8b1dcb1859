"""This module resamples a user's flow onto the grid, and checks that the box holds all of it."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.axes import ATMOSPHERE_MM
from sparc2d.userdata.containers.formats import UserInput
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.named_arrays import UserArray

NEGLIGIBLE = 0.01  # of a flow's peak: this much may lie outside the box
ROUNDING_MM = 1e-3  # coordinates in single precision, or printed with few digits
_FARTHEST_Z_MM = 1000  # more than the Sun's radius
_THINNEST_FLOW_MM = 0.1


def positions(array: UserArray, name: str) -> list[Array]:
    """Return the coordinates of a flow. A missing coordinate or a missing value is refused."""
    points = {axis: values for axis, values in array.coordinates.items() if values is not None}
    lacking = [axis for axis in array.coordinates if axis not in points]
    if lacking:
        raise InputError(
            f"{array.path} has no {' and '.join(lacking)} coordinates; save them beside {name} "
            "(in FITS: CRVAL, CRPIX and CDELT; with NumPy: numpy.savez)"
        )
    gaps = ~np.isfinite(array.values) | placeholders(array.values)
    if gaps.any():
        first = np.unravel_index(gaps.argmax(), gaps.shape)
        indices = zip(points, first, strict=True)
        place = ", ".join(f"{axis} = {points[axis][i]:g}" for axis, i in indices)
        raise InputError(
            f"{array.path}: {name} is missing or not finite at {place} Mm ({gaps.sum()} in all, "
            f"the first is {array.values[first]:g}); write 0 where there is no flow"
        )
    return list(points.values())


def check_heights(path: UserInput, z_Mm: Array, top_Mm: float) -> None:
    """Refuse a file's z if it seems not to be in Mm, or to be a depth and not a height.

    `z_Mm` is in rising order, and `top_Mm` is the top of the box.
    """
    lowest = z_Mm[0]
    highest = z_Mm[-1]
    is_too_far = lowest < -_FARTHEST_Z_MM or highest > _FARTHEST_Z_MM
    # Heights end in the atmosphere or near the box's top, or else reach further down than up.
    highest_plausible = max(ATMOSPHERE_MM, top_Mm + 1, -lowest)
    if is_too_far or highest - lowest < _THINNEST_FLOW_MM:
        cause = "it must be in Mm, or state its unit"
    elif highest > highest_plausible:
        cause = "z is negative below the surface; if these are depths, call them depth"
    else:
        return
    raise InputError(f"{path}: z runs from {lowest:g} to {highest:g} Mm; {cause}")


def relative_peaks(values: Array, axis: int) -> Array:
    """Return the largest size at each point of one axis, as a fraction of the largest of all."""
    sizes = abs(np.moveaxis(values, axis, 0))
    peaks = sizes.reshape(values.shape[axis], -1).max(axis=1)
    return peaks / (peaks.max() or 1)


def check_width(
    path: UserInput, name: str, values: Array, axis: int, given: Array, box: tuple[float, float]
) -> None:
    """Check that beyond the periodic box a flow vanishes, or repeats what is inside.

    `given` has the file's points along `axis`, and `box` the two edges, both in Mm.
    """
    left, right = box
    outside = (given < left - ROUNDING_MM) | (given > right + ROUNDING_MM)
    if not outside.any():
        return
    lost = np.where(outside, relative_peaks(values, axis), 0)
    if lost.max() <= NEGLIGIBLE:
        return
    wrapped_points = left + (given[outside] - left) % (right - left)
    periodic_images = resampled(values, axis, given, wrapped_points)
    mismatch = abs(periodic_images - values.compress(outside, axis)).max()
    if mismatch > NEGLIGIBLE * abs(values).max():
        raise InputError(
            f"{path}: the flow reaches outside the box. It has {lost.max():.0%} of its peak at "
            f"{name} = {given[lost.argmax()]:g} Mm, but the box spans {name} = {left:g} to "
            f"{right:g} Mm; centre the flow on 0, state its unit, or raise grid.width_Mm"
        )


def is_periodic(values: Array, axis: int, given: Array, period: float) -> bool:
    """Return whether the points go once round the box, with or without the first one repeated."""
    gap = period - (given[-1] - given[0])
    if abs(gap) <= ROUNDING_MM:
        jump = abs(values.take(0, axis) - values.take(-1, axis)).max()
        return bool(jump <= 1e-6 * abs(values).max())
    return bool(0 < gap <= np.diff(given).max() + ROUNDING_MM)


def resampled(
    values: Array, axis: int, given: Array, wanted: Array, period: float | None = None
) -> Array:
    """Return the values at the points `wanted`, by a cubic spline along one axis.

    They are zero beyond the points `given`, unless those fill the period.
    """
    if given.shape == wanted.shape and np.allclose(given, wanted, rtol=1e-6, atol=1e-6):
        return values
    from scipy.interpolate import CubicSpline

    if period and is_periodic(values, axis, given, period):
        # The spline needs one period, closed by the first point's image.
        one_period = np.flatnonzero(given < given[0] + period - ROUNDING_MM)
        closed_points = np.append(given[one_period], given[0] + period)
        closed_values = values.take(np.append(one_period, 0), axis)
        return CubicSpline(closed_points, closed_values, axis, bc_type="periodic")(wanted)
    inside = (wanted >= given[0] - ROUNDING_MM) & (wanted <= given[-1] + ROUNDING_MM)
    along_axis = [1] * values.ndim
    along_axis[axis] = -1
    nearest_inside = wanted.clip(given[0], given[-1])
    return CubicSpline(given, values, axis)(nearest_inside) * inside.reshape(along_axis)
