"""This module tells which axis of a stored array is which, and where its points lie."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.column_labels import (
    COLATITUDES,
    LATITUDES,
    LONGITUDES,
    Label,
    counts_upwards,
    parse_label,
)
from sparc2d.userdata.containers.formats import UserInput, as_input
from sparc2d.userdata.containers.stored_array import Coordinate, Stored
from sparc2d.userdata.units import converted, factor, unit_note

ATMOSPHERE_MM = 3.0  # a coordinate that runs much further than this runs into the Sun
_ON_SKY = {"solarx", "solary", "hpln", "hplt"}  # the names of helioprojective axes
_LARGEST_SKY_UNIT_ARCSEC = 100  # arcseconds and arcminutes are on the sky; degrees need not be
_ANONYMOUS = re.compile(r"(?:(?:dim|axis|n)_?\d+|linear|pixels?)?", re.IGNORECASE)  # dim_0, axis1
_CF_AXES = {"T": "time", "Z": "z", "Y": "y", "X": "x"}
_FILLER_WORDS = {"coord", "coords", "coordinate", "axis", "grid", "values", "arr"}


class UnclearAxes(InputError):
    """The axes could be in several orders, and the file does not say which."""

    code = "unclear_axes"


def coordinate_values(
    path: UserInput, coordinate: Coordinate, axis: str, unit: str | None, notes: list[str]
) -> Array | None:
    """Return a coordinate's values in `unit` and in the file's order. Depths become heights."""
    if coordinate.values is None:
        return None
    name = coordinate.name or axis
    stated_unit = unit_of(coordinate, unit or "Mm")
    values = np.asarray(coordinate.values, float)
    if not np.isfinite(values).all():
        raise InputError(f"{path}: {name} has no value at index {np.isfinite(values).argmin()}")
    angles_deg = degrees(coordinate)
    if angles_deg is not None and axis in ("y", "x") and unit:
        values = angles_deg
        stated_unit = "deg"
    if unit:
        values = converted(values, stated_unit, unit, f"{path}: {name}")
        notes += unit_note(name, stated_unit, unit)
    if axis != "z":
        return values
    labels = _labels(coordinate)
    is_depth = any(label.is_depth for label in labels)
    return heights(values, name, counts_upwards(coordinate.attrs, labels), is_depth, notes)


def unit_of(coordinate: Coordinate, like: str = "Mm") -> str:
    """Return a coordinate's unit, as the file states it or as the coordinate's name implies.

    A unit in a longer description counts only if it can be converted to `like`.
    """
    name_label, *descriptions = _labels(coordinate)
    stated_unit = coordinate.unit.strip() or name_label.unit
    if stated_unit:
        return stated_unit
    for description in descriptions:
        if description.unit and factor(description.unit, like):
            return description.unit
    words = _words(coordinate)
    if words & _ON_SKY or name_label.name in ("solar_x", "solar_y"):
        return "arcsec"
    return "deg" if words & (LONGITUDES | LATITUDES | COLATITUDES) else ""


def is_on_sky(coordinate: Coordinate) -> bool:
    """Return whether a coordinate is an angle on the sky, and not a heliographic one."""
    unit_arcsec = factor(unit_of(coordinate) or "Mm", "arcsec")
    if not unit_arcsec:
        return False
    return unit_arcsec < _LARGEST_SKY_UNIT_ARCSEC or bool(_words(coordinate) & _ON_SKY)


def degrees(coordinate: Coordinate) -> Array | None:
    """Return a latitude, a longitude that does not jump by 360, or None for other coordinates."""
    unit_deg = factor(unit_of(coordinate) or "Mm", "deg")
    if coordinate.values is None or not unit_deg or is_on_sky(coordinate):
        return None
    angles_deg = unit_deg * np.asarray(coordinate.values, float)
    words = _words(coordinate)
    if words & {*COLATITUDES, "theta", "polar"} or {"co", "latitude"} <= words:
        return 90 - angles_deg
    return np.unwrap(angles_deg, period=360)


def counts_longitude(coordinate: Coordinate) -> bool:
    """Return whether a coordinate's steps shrink with latitude. In most projections they do not."""
    words = _words(coordinate) | set(parse_label(coordinate.unit).words)
    implied_projection = "CAR" if words & {*LONGITUDES, "phi", "east"} else ""  # plate carree
    projection = coordinate.attrs.get("projection", implied_projection)
    if coordinate.attrs.get("is_oblique"):
        return False
    return projection == "CAR" and degrees(coordinate) is not None


def heights(values: Array, name: str, upward: bool | None, depth: bool, notes: list[str]) -> Array:
    """Return z from a vertical coordinate in Mm, which may state its direction or be a depth.

    Some files call a height "depth". Its values then lie mostly below zero.
    """
    if upward is None and depth:
        reaches_into_sun = -values.min() > max(values.max(), ATMOSPHERE_MM)
        upward = bool(values.max() <= 0 or reaches_into_sun)
        if upward:
            notes.append(f"{name} is negative below the surface, so it is read as a height")
    if upward is False:
        notes.append(f"{name} counts downwards, so z is its negative")
        return 0.0 - values  # unlike -values, this leaves no negative zero
    return values


def axis_of(coordinate: Coordinate) -> str | None:
    """Return which of time, z, y, x and radius a coordinate is, by CF attributes, name or unit."""
    cf_axis = _CF_AXES.get(str(coordinate.attrs.get("axis")))
    if cf_axis:
        return cf_axis
    for label in _labels(coordinate):
        if label.axis:
            return label.axis
    if "positive" in coordinate.attrs:
        return "z"
    if coordinate.unit and factor(coordinate.unit, "s"):
        return "time"
    if coordinate.unit and factor(coordinate.unit, "deg"):
        words = _words(coordinate) | set(parse_label(coordinate.unit).words)
        if words & {"theta", "polar", "north"}:
            return "y"
        if words & {"phi", "east"}:
            return "x"
    return None


def identified(
    path: UserInput, stored: Stored, axes: list[str], sizes: Mapping[str, int], notes: list[str]
) -> tuple[list[int], dict[str, Coordinate]]:
    """Identify the wanted axes, and return the dimension and the coordinate of each in the array.

    Every order of the dimensions is tried against what the file says of them. If several fit, the
    file's own order is taken, unless its dimensions have names that we do not know.
    """
    path = as_input(path)
    shape = stored.values.shape
    # A tied coordinate belongs to one dimension. A loose one is only a vector beside the array.
    tied = [_best_coordinate(stored.coordinates, dimension) for dimension in range(len(shape))]
    named_axes = [axis_of(coordinate) for coordinate in tied]  # None where the file does not say
    loose = _loose_coordinates(stored.coordinates)
    dimensions = []  # without those of one point that are no wanted axis
    for dimension, size in enumerate(shape):
        if size != 1 or named_axes[dimension] in axes:
            dimensions.append(dimension)

    def can_be(axis: str, dimension: int) -> bool:
        if axis in loose and loose[axis].size != shape[dimension]:
            return False
        return named_axes[dimension] in (axis, None)

    def has_expected_sizes(order: list[int]) -> bool:
        lengths = [shape[order[axes.index(axis)]] for axis in sizes]
        return lengths == list(sizes.values())

    orders = []
    if len(dimensions) == len(axes) and 0 not in shape:
        for candidate in permutations(dimensions):
            if all(can_be(axis, d) for axis, d in zip(axes, candidate, strict=True)):
                orders.append(list(candidate))
    orders = [order for order in orders if has_expected_sizes(order)] or orders

    unidentified = [dimension for dimension in dimensions if not named_axes[dimension]]
    oddly_named = [d for d in unidentified if not _ANONYMOUS.fullmatch(tied[d].name)]
    is_unclear = False
    if len(orders) > 1:
        is_unclear = orders[0] != dimensions or len(oddly_named) > 1
    if is_unclear or not orders:
        listed = [f"{c.name or 'unnamed'}: {size}" for c, size in zip(tied, shape, strict=True)]
        beside = "".join(f", {vector.name} has {vector.size} values" for vector in loose.values())
        error_class = UnclearAxes if is_unclear else InputError
        raise error_class(
            f"{path}: {stored.name} has the axes ({', '.join(listed)}){beside}; it needs axes "
            f"called {', '.join(axes)}"
        )

    order = orders[0]
    file_order = ", ".join(axes[order.index(dimension)] for dimension in dimensions)
    if unidentified:
        notes.append(f"the axes are not all named, and are taken to be ({file_order})")
    elif order != dimensions:
        notes.append(f"the axes are ({file_order})")
    stated = {}
    for axis, dimension in zip(axes, order, strict=True):
        if axis in loose:
            stated[axis] = replace(loose[axis], dimension=dimension)
        else:
            stated[axis] = tied[dimension]
    return order, stated


def _loose_coordinates(coordinates: list[Coordinate]) -> dict[str | None, Coordinate]:
    """Return, by axis, the vectors that are named as axes but are tied to no dimension."""
    loose: dict[str | None, Coordinate] = {}
    for coordinate in coordinates:
        if coordinate.dimension is None and coordinate.size > 1 and _is_axis_name(coordinate.name):
            loose.setdefault(axis_of(coordinate), coordinate)
    return loose


def _best_coordinate(coordinates: list[Coordinate], dimension: int) -> Coordinate:
    """Return the coordinate that best gives positions along a dimension, of all along it."""
    candidates = [coordinate for coordinate in coordinates if coordinate.dimension == dimension]
    if not candidates:
        return Coordinate("", dimension)
    itself = candidates[0]  # containers list the dimension itself first

    def merit(candidate: Coordinate) -> tuple[bool, ...]:
        """Return what speaks for a candidate, the weightiest first."""
        # A variable such as c(z) lies along an axis, but is not its coordinate.
        has_cf_axis = "axis" in candidate.attrs or "positive" in candidate.attrs
        is_axis = _is_axis_name(candidate.name) or has_cf_axis
        has_same_name = candidate.name == itself.name
        is_usable = has_same_name or (is_axis and axis_of(itself) in (None, axis_of(candidate)))
        points = candidate.values
        is_index = points is not None and np.array_equal(points, np.arange(len(points)))
        has_unit = bool(candidate.unit or parse_label(candidate.name).unit)
        return is_usable, points is not None, has_unit or not is_index, has_same_name

    return max(candidates, key=merit)


def _is_axis_name(name: str) -> bool:
    """Return whether a name is that of an axis and no more, as x_grid is and x_error is not."""
    label = parse_label(name)
    return label.axis is not None and len(set(label.words) - _FILLER_WORDS) == 1


def _labels(coordinate: Coordinate) -> list[Label]:
    """Return the labels of a coordinate's name, standard name and long name."""
    return [
        parse_label(coordinate.name),
        parse_label(str(coordinate.attrs.get("standard_name", ""))),
        parse_label(str(coordinate.attrs.get("long_name", ""))),
    ]


def _words(coordinate: Coordinate) -> set[str]:
    """Return all the words in a coordinate's name and descriptions."""
    words: set[str] = set()
    for label in _labels(coordinate):
        words.update(label.words)
    return words
