"""Users' three-dimensional flows, given as vx, vy and vz."""

import warnings

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.formats import (
    MAX_VALUES,
    UserInput,
    as_input,
    container,
    file_format,
)
from sparc2d.userdata.containers.stored_array import is_image, named
from sparc2d.userdata.named_arrays import read_array
from sparc2d.userdata.resampling import (
    NEGLIGIBLE,
    ROUNDING_MM,
    check_heights,
    check_width,
    positions,
    resampled,
    strength,
)

_COMPONENTS = ("vx", "vy", "vz")


def holds_velocity(path: UserInput) -> bool:
    """Whether the file is meant for `read_velocity`, and not for `read_flow`."""
    found = _arrays_in(path)
    return {*_COMPONENTS} <= found or bool(found and "psi" not in found)


def read_velocity(
    path: UserInput, z_Mm: Array, y_Mm: Array, x_Mm: Array
) -> tuple[Array, Array, Array]:
    """vx, vy and vz in m/s, each (z, y, x) on these points, and zero outside the file.

    `y_Mm` and `x_Mm` go once round the periodic box in equal steps. Each component may lie on
    points of its own, as on a staggered mesh.
    """
    path = as_input(path)
    if lacking := [name for name in _COMPONENTS if name not in _arrays_in(path)]:
        raise InputError(f"{path} has no {' or '.join(lacking)}; a velocity needs vx, vy and vz")
    wanted = [np.asarray(points, float) for points in (z_Mm, y_Mm, x_Mm)]
    arrays = [read_array(path, name, dict.fromkeys("zyx", "Mm"), "m/s") for name in _COMPONENTS]
    points = [positions(array, name) for array, name in zip(arrays, _COMPONENTS, strict=True)]
    peak_m_s = max(abs(array.values).max() for array in arrays)
    components = []
    for name, array, given in zip(_COMPONENTS, arrays, points, strict=True):
        values = array.values.astype(float)
        if min(values.shape) < 2:
            raise InputError(f"{path}: {name} needs two points or more along each of z, y and x")
        if name == "vz" and array.counts_downwards:
            values = -values
        check_heights(path, given[0], wanted[0][-1])
        matters = abs(values).max() > NEGLIGIBLE * peak_m_s  # rounding errors may lie anywhere
        if matters:
            _check_depth(path, name, given[0], strength(values, 0), wanted[0])
        periods = [None, *(len(w) * (w[1] - w[0]) for w in wanted[1:])]
        for axis in (1, 2) if matters else ():
            box = wanted[axis][0], wanted[axis][0] + periods[axis]
            check_width(path, "zyx"[axis], values, axis, given[axis], box)
        for axis in range(3):
            values = resampled(values, axis, given[axis], wanted[axis], periods[axis])
        components.append(values)
    return components[0], components[1], components[2]


def _arrays_in(path: UserInput) -> set[str]:
    if file_format(path) == "text":
        return set()
    shapes = container(path).shapes(path, MAX_VALUES)
    images = [key for key, shape in shapes.items() if is_image(shape)]
    return {name for name in (*_COMPONENTS, "psi") if named(images, name)}


def _check_depth(path: UserInput, name: str, z: Array, along_z: Array, z_Mm: Array) -> None:
    """Refuses a flow that mostly misses the box's depths, and warns of one that goes deeper.

    A flow that fills the star, such as rotation, has to be cut off, so that is no error.
    """
    box = f"the box spans z = {z_Mm[0]:.2f} to {z_Mm[-1]:.2f} Mm"
    if np.interp(z_Mm, z, along_z, 0, 0).max() < 0.5:
        raise InputError(
            f"{path}: the flow reaches outside the box. {name} peaks at z = "
            f"{z[along_z.argmax()]:g} Mm, but {box}"
        )
    if (lost := along_z[z < z_Mm[0] - ROUNDING_MM].max(initial=0)) > NEGLIGIBLE:
        message = f"{path}: {box}; below it {name} has {lost:.0%} of its peak, which is left out"
        warnings.warn(message, stacklevel=3)
