"""Resamples a user's flow onto the grid, and checks that the box holds all of the flow."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.axes import ATMOSPHERE_MM
from sparc2d.userdata.containers.formats import UserInput
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.named_arrays import UserArray

NEGLIGIBLE = 0.01  # of a flow's peak: this much may lie outside the box
ROUNDING_MM = 1e-3  # coordinates in single precision, or printed with few digits


def positions(array: UserArray, name: str) -> list[Array]:
    """The coordinates of a flow. A missing coordinate or a missing value is refused."""
    found = {axis: values for axis, values in array.coordinates.items() if values is not None}
    if lacking := [axis for axis in array.coordinates if axis not in found]:
        raise InputError(
            f"{array.path} has no {' and '.join(lacking)} coordinates; save them beside {name} "
            "(in FITS: CRVAL, CRPIX and CDELT; with NumPy: numpy.savez)"
        )
    if (gaps := ~np.isfinite(array.values) | placeholders(array.values)).any():
        first = np.unravel_index(gaps.argmax(), gaps.shape)
        place = ", ".join(f"{a} = {found[a][i]:g}" for a, i in zip(found, first, strict=True))
        raise InputError(
            f"{array.path}: {name} is missing or not finite at {place} Mm ({gaps.sum()} in all, "
            f"the first is {array.values[first]:g}); write 0 where there is no flow"
        )
    return list(found.values())


def check_heights(path: UserInput, z_Mm: Array, top_Mm: float) -> None:
    """Catches kilometres and depths that the file does not label as such."""
    lowest, highest = z_Mm[0], z_Mm[-1]
    if lowest < -1000 or highest > 1000 or highest - lowest < 0.1:
        cause = "it must be in Mm, or state its unit"
    elif highest > max(ATMOSPHERE_MM, top_Mm + 1, -lowest):
        cause = "z is negative below the surface; if these are depths, call them depth"
    else:
        return
    raise InputError(f"{path}: z runs from {lowest:g} to {highest:g} Mm; {cause}")


def strength(values: Array, axis: int) -> Array:
    """The largest value at each point of one axis, as a fraction of the largest of all."""
    largest = abs(np.moveaxis(values, axis, 0)).reshape(values.shape[axis], -1).max(axis=1)
    return largest / (largest.max() or 1)


def check_width(
    path: UserInput, name: str, values: Array, axis: int, given: Array, box: tuple[float, float]
) -> None:
    """Checks that beyond the periodic box a flow vanishes, or repeats what is inside."""
    left, right = box
    outside = (given < left - ROUNDING_MM) | (given > right + ROUNDING_MM)
    if not outside.any():
        return
    lost = np.where(outside, strength(values, axis), 0)
    if lost.max() <= NEGLIGIBLE:
        return
    images = resampled(values, axis, given, left + (given[outside] - left) % (right - left))
    if abs(images - values.compress(outside, axis)).max() > NEGLIGIBLE * abs(values).max():
        raise InputError(
            f"{path}: the flow reaches outside the box. It has {lost.max():.0%} of its peak at "
            f"{name} = {given[lost.argmax()]:g} Mm, but the box spans {name} = {left:g} to "
            f"{right:g} Mm; centre the flow on 0, state its unit, or raise grid.width_Mm"
        )


def is_periodic(values: Array, axis: int, given: Array, period: float) -> bool:
    """Whether the points go once round the box, with or without the first one repeated."""
    gap = period - (given[-1] - given[0])
    if abs(gap) <= ROUNDING_MM:
        return bool(
            abs(values.take(0, axis) - values.take(-1, axis)).max() <= 1e-6 * abs(values).max()
        )
    return bool(0 < gap <= np.diff(given).max() + ROUNDING_MM)


def resampled(
    values: Array, axis: int, given: Array, wanted: Array, period: float | None = None
) -> Array:
    """Values at `wanted`, by cubic spline; zero beyond `given` unless that fills the period."""
    if given.shape == wanted.shape and np.allclose(given, wanted, rtol=1e-6, atol=1e-6):
        return values
    from scipy.interpolate import CubicSpline

    if period and is_periodic(values, axis, given, period):
        once = np.flatnonzero(given < given[0] + period - ROUNDING_MM)
        closed = np.append(given[once], given[0] + period), values.take(np.append(once, 0), axis)
        return CubicSpline(*closed, axis, bc_type="periodic")(wanted)
    inside = (wanted >= given[0] - ROUNDING_MM) & (wanted <= given[-1] + ROUNDING_MM)
    inside = inside.reshape([-1 if d == axis else 1 for d in range(values.ndim)])
    return CubicSpline(given, values, axis)(wanted.clip(given[0], given[-1])) * inside
