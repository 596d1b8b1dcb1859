"""This module reads users' three-dimensional flows, given as vx, vy and vz."""

import warnings

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.formats import (
    MAX_VALUES,
    UserInput,
    as_input,
    container,
    file_format,
)
from sparc2d.userdata.containers.stored_array import is_image, named
from sparc2d.userdata.named_arrays import UserArray, read_array
from sparc2d.userdata.resampling import (
    NEGLIGIBLE,
    ROUNDING_MM,
    check_heights,
    check_width,
    positions,
    relative_peaks,
    resampled,
)

_COMPONENTS = ("vx", "vy", "vz")
_AXES = {"z": "Mm", "y": "Mm", "x": "Mm"}
_LEAST_INSIDE = 0.5  # a flow must reach this fraction of its peak within the box's depths


def holds_velocity(path: UserInput) -> bool:
    """Return whether a file or an xarray object is for `read_velocity`, and not `read_flow`."""
    names = _flow_arrays_in(path)
    if set(_COMPONENTS) <= names:
        return True
    return bool(names) and "psi" not in names  # `read_velocity` then says what is lacking


def velocity_axes_Mm(path: UserInput) -> tuple[Array, Array, Array]:
    """Return the rising coordinates z, y and x of a velocity's component vx, in Mm."""
    z_Mm, y_Mm, x_Mm = positions(read_array(path, "vx", _AXES, "m/s"), "vx")
    return z_Mm, y_Mm, x_Mm


def read_velocity(
    path: UserInput, z_Mm: Array, y_Mm: Array, x_Mm: Array
) -> tuple[Array, Array, Array]:
    """Read a three-dimensional flow, and resample it onto the points of a box.

    Parameters
    ----------
    path : str, Path or xarray.Dataset
        It holds vx, vy and vz. Each may lie on points of its own, as on a staggered mesh.
    z_Mm : array
        The rising heights, which are negative below the surface.
    y_Mm, x_Mm : array
        Points that go once round the periodic box in equal steps.

    Returns
    -------
    vx, vy, vz : array
        The components in m/s, each on (z, y, x). They are zero outside the file's points.
    """
    path = as_input(path)
    names = _flow_arrays_in(path)
    lacking = [name for name in _COMPONENTS if name not in names]
    if lacking:
        raise InputError(f"{path} has no {' or '.join(lacking)}; a velocity needs vx, vy and vz")
    box_points = [np.asarray(points, float) for points in (z_Mm, y_Mm, x_Mm)]
    arrays = {name: read_array(path, name, _AXES, "m/s") for name in _COMPONENTS}
    file_points = {name: positions(array, name) for name, array in arrays.items()}
    peak_m_s = max(abs(array.values).max() for array in arrays.values())
    on_box = {}
    for name, array in arrays.items():
        on_box[name] = _on_box(array, name, file_points[name], box_points, peak_m_s)
    return on_box["vx"], on_box["vy"], on_box["vz"]


def _on_box(
    array: UserArray, name: str, file_points: list[Array], box_points: list[Array], peak_m_s: float
) -> Array:
    """Return one component on the box. Both lists of points are in the order z, y, x."""
    path = array.path
    values = array.values.astype(float)
    if min(values.shape) < 2:
        raise InputError(f"{path}: {name} needs two points or more along each of z, y and x")
    if name == "vz" and array.counts_downwards:
        values = -values
    check_heights(path, file_points[0], box_points[0][-1])

    widths_Mm = {}  # of the periodic axes, y and x
    for axis in (1, 2):
        step_Mm = box_points[axis][1] - box_points[axis][0]
        widths_Mm[axis] = len(box_points[axis]) * step_Mm
    if abs(values).max() > NEGLIGIBLE * peak_m_s:  # mere rounding errors may lie anywhere
        _check_depth(path, name, file_points[0], relative_peaks(values, 0), box_points[0])
        for axis, width_Mm in widths_Mm.items():
            left_Mm = box_points[axis][0]
            edges_Mm = (left_Mm, left_Mm + width_Mm)
            check_width(path, "zyx"[axis], values, axis, file_points[axis], edges_Mm)
    for axis in range(3):
        values = resampled(values, axis, file_points[axis], box_points[axis], widths_Mm.get(axis))
    return values


def _flow_arrays_in(path: UserInput) -> set[str]:
    """Return which of vx, vy, vz and psi the file holds, as arrays of two dimensions or more."""
    if file_format(path) == "text":
        return set()
    shapes = container(path).shapes(path, MAX_VALUES)
    array_names = [key for key, shape in shapes.items() if is_image(shape)]
    return {name for name in (*_COMPONENTS, "psi") if named(array_names, name)}


def _check_depth(
    path: UserInput, name: str, file_z_Mm: Array, peaks: Array, box_z_Mm: Array
) -> None:
    """Refuse a flow that mostly misses the box's depths, and warn of one that goes deeper.

    A flow that fills the star, such as rotation, has to be cut off, so that is no error.

    `peaks` is the component's largest size at each of the file's heights, over its largest of all.
    """
    box = f"the box spans z = {box_z_Mm[0]:.2f} to {box_z_Mm[-1]:.2f} Mm"
    if np.interp(box_z_Mm, file_z_Mm, peaks, left=0, right=0).max() < _LEAST_INSIDE:
        raise InputError(
            f"{path}: the flow reaches outside the box. {name} peaks at z = "
            f"{file_z_Mm[peaks.argmax()]:g} Mm, but {box}"
        )
    lost = peaks[file_z_Mm < box_z_Mm[0] - ROUNDING_MM].max(initial=0)
    if lost > NEGLIGIBLE:
        message = f"{path}: {box}; below it {name} has {lost:.0%} of its peak, which is left out"
        warnings.warn(CodedWarning("flow_below_box", message), stacklevel=4)
