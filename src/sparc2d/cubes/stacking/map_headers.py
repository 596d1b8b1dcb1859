"""This module reads and compares the small variables of maps, which define their measurement.

A header here is a file of maps that has been read without its travel times. The reference is the
header that the others are compared with.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.stacking.map_selection import SHORT, are_alike, unlike
from sparc2d.storage import Result

# The variables, with their dimensions. SHARED ones are the same in all maps of a stack, except for
# the steps in nu and k. AVERAGED ones are averaged with the cells' weights.
SHARED = {
    "filter": "filter",
    "distance": "distance",
    "geometry": "geometry",
    "nu": "nu",
    "k": "k",
    "order": "order",
    "lag": "lag",
    "ridge_frequency": "order k",
    "gain": "filter nu k",
    "window": "filter distance lag",
}
AVERAGED = {
    "power": "nu k",
    "overlap": "lag",
    "cross_covariance": "filter distance lag",
    "cross_covariance_rate": "filter distance lag",
}
_SMOOTH_RIDGES_PER_MM = 0.3  # at lower k the ridges bend too sharply to be interpolated


def read_headers(paths: Sequence[Path], read: Callable[..., Result]) -> list[Result]:
    """Return each file's small variables. Equal gains, which are most of them, share one array."""
    headers = []
    gain = np.empty(0)
    for path in paths:
        header = read(path, (*SHARED, *AVERAGED, "half", "y", "x"))
        if "gain" in header:
            if not np.array_equal(gain, header["gain"]):
                gain = header["gain"]
            header.variables["gain"] = gain
        headers.append(header)
    return headers


def on_grid_of(reference: Result, header: Result, name: str) -> Array:
    """Return a header's variable at the reference's nu and k, which vary with a cube's size."""
    values = header[name]
    differing = _differing_axes(header, reference)
    dimensions = (SHARED | AVERAGED)[name].split()
    for axis, dimension in enumerate(dimensions):
        if dimension in differing:
            points = header[dimension]
            # (old point, new point): the matrix of a linear interpolation
            weights = [np.interp(reference[dimension], points, row) for row in np.eye(len(points))]
            interpolated = np.tensordot(values, weights, (axis, 0))
            values = np.moveaxis(interpolated, -1, axis)
    return values


def check_alike(headers: Sequence[Result], reference: Result) -> None:
    """Check that all maps have halves, and were measured as the reference was."""
    for header in headers:
        if "half" not in header:
            raise InputError(f"{header.path} {SHORT}", code="no_halves")
        for key in ("pixel_Mm", "cadence_s"):
            if not are_alike(reference.attrs[key], header.attrs[key]):
                raise unlike(reference, header, key)
        differing = _differing_axes(header, reference)
        for name, dimensions in SHARED.items():
            is_comparable = differing.isdisjoint(dimensions.split())
            if is_comparable and not _are_same(reference[name], header[name]):
                raise unlike(reference, header, name)
        k_per_Mm = reference["k"]
        compared = (k_per_Mm > _SMOOTH_RIDGES_PER_MM) & (k_per_Mm < header["k"][-1])
        ridges_mHz = on_grid_of(reference, header, "ridge_frequency")
        if not _are_same(ridges_mHz[:, compared], reference["ridge_frequency"][:, compared]):
            raise unlike(reference, header, "ridge_frequency")


def _differing_axes(header: Result, reference: Result) -> set[str]:
    """Return which of nu and k differ. One frame more moves nu enough to change a filter's edge."""
    differing = set()
    for name in ("nu", "k"):
        has_same_size = header[name].shape == reference[name].shape
        if not (has_same_size and np.allclose(header[name], reference[name], rtol=1e-6)):
            differing.add(name)
    return differing


def _are_same(values: Array, others: Array) -> bool:
    """Return whether two variables are equal, or nearly so if they hold real numbers."""
    if values.shape != others.shape or values.dtype.kind != "f":
        return np.array_equal(values, others)
    return np.allclose(values, others, rtol=1e-3, atol=0.01)
