"""Which axis of a stored array is which, and where its points lie."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.column_labels import COLATITUDES, LATITUDES, LONGITUDES, parse_label
from sparc2d.userdata.containers.formats import UserInput, as_input
from sparc2d.userdata.containers.stored_array import Coordinate, Stored
from sparc2d.userdata.units import converted, factor, unit_note

ATMOSPHERE_MM = 3.0  # a coordinate that runs much further than this runs into the Sun
_ON_SKY = {"solarx", "solary", "hpln", "hplt"}
_ANONYMOUS = re.compile(r"(?:(?:dim|axis|n)_?\d+|linear|pixels?)?", re.IGNORECASE)


class UnclearAxes(InputError):
    """The axes could be in several orders, and the file does not say which."""


def coordinate_values(
    path: UserInput, coordinate: Coordinate, axis: str, unit: str | None, notes: list[str]
) -> Array | None:
    """A coordinate's values in `unit` and in the file's order, with depths turned into heights."""
    if coordinate.values is None:
        return None
    labels = [parse_label(text) for text in _descriptions(coordinate)]
    given = unit_of(coordinate, unit or "Mm")
    values, name = np.asarray(coordinate.values, float), coordinate.name or axis
    if not np.isfinite(values).all():
        raise InputError(f"{path}: {name} has no value at index {np.isfinite(values).argmin()}")
    if (angle := degrees(coordinate)) is not None and axis in ("y", "x") and unit:
        values, given = angle, "deg"
    if unit:
        values = converted(values, given, unit, f"{path}: {name}")
        notes += unit_note(name, given, unit)
    if axis != "z":
        return values
    upward = {"up": True, "down": False}.get(str(coordinate.attrs.get("positive")).strip().lower())
    if upward is None:
        upward = next((label.upward for label in labels if label.upward is not None), None)
    return heights(values, name, upward, any(label.is_depth for label in labels), notes)


def unit_of(coordinate: Coordinate, like: str = "Mm") -> str:
    """A coordinate's unit, as the file states it or as the coordinate's name implies."""
    labels, words = [parse_label(text) for text in _descriptions(coordinate)], _words(coordinate)
    described = (c.unit for c in labels[1:] if c.unit and factor(c.unit, like))
    if stated := coordinate.unit.strip() or labels[0].unit or next(described, ""):
        return stated
    if words & _ON_SKY or labels[0].name in ("solar_x", "solar_y"):
        return "arcsec"
    return "deg" if words & (LONGITUDES | LATITUDES | COLATITUDES) else ""


def is_on_sky(coordinate: Coordinate) -> bool:
    """Whether a coordinate is an angle on the sky, and not a heliographic one."""
    scale = factor(unit_of(coordinate) or "Mm", "arcsec")
    return bool(scale and (scale < 100 or _words(coordinate) & _ON_SKY))


def degrees(coordinate: Coordinate) -> Array | None:
    """A heliographic coordinate as a latitude, or as a longitude that does not jump by 360."""
    scale = factor(unit_of(coordinate) or "Mm", "deg")
    if coordinate.values is None or not scale or is_on_sky(coordinate):
        return None
    values, words = scale * np.asarray(coordinate.values, float), _words(coordinate)
    if words & {*COLATITUDES, "theta", "polar"} or {"co", "latitude"} <= words:
        return 90 - values
    return np.unwrap(values, period=360)


def counts_longitude(coordinate: Coordinate) -> bool:
    """Whether a coordinate's steps shrink with latitude. In most projections they do not."""
    words = {*_words(coordinate), *parse_label(coordinate.unit).words}
    usual = "CAR" if words & {*LONGITUDES, "phi", "east"} else ""
    return coordinate.attrs.get("projection", usual) == "CAR" and degrees(coordinate) is not None


def _words(coordinate: Coordinate) -> set[str]:
    return {word for text in _descriptions(coordinate) for word in parse_label(text).words}


def heights(values: Array, name: str, upward: bool | None, depth: bool, notes: list[str]) -> Array:
    """z from a vertical coordinate in Mm, which may state its direction or be called a depth."""
    if upward is None and depth:
        upward = bool(values.max() <= 0 or -values.min() > max(values.max(), ATMOSPHERE_MM))
        if upward:
            notes.append(f"{name} is negative below the surface, so it is read as a height")
    if upward is False:
        notes.append(f"{name} counts downwards, so z is its negative")
        return 0.0 - values
    return values


def axis_of(coordinate: Coordinate) -> str | None:
    """Which of time, z, y, x and radius a coordinate is, by name, CF attributes or unit."""
    by_cf = {"T": "time", "Z": "z", "Y": "y", "X": "x"}.get(str(coordinate.attrs.get("axis")))
    found = [by_cf, *(parse_label(text).axis for text in _descriptions(coordinate))]
    found.append("z" if "positive" in coordinate.attrs else None)
    if not any(found) and coordinate.unit and factor(coordinate.unit, "s"):
        return "time"
    if not any(found) and coordinate.unit and factor(coordinate.unit, "deg"):
        words = {*_words(coordinate), *parse_label(coordinate.unit).words}
        return (
            "y" if words & {"theta", "polar", "north"} else "x" if words & {"phi", "east"} else None
        )
    return next(filter(None, found), None)


def _descriptions(coordinate: Coordinate) -> list[str]:
    longer = (str(coordinate.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    return [coordinate.name, *longer]


def identified(
    path: UserInput, stored: Stored, axes: list[str], sizes: Mapping[str, int], notes: list[str]
) -> tuple[list[int], dict[str, Coordinate]]:
    """The array's dimension for each wanted axis, and what the file says about it."""
    path = as_input(path)
    shape = stored.values.shape
    tied = [_best(stored.coordinates, d) for d in range(len(shape))]
    roles = [axis_of(coordinate) for coordinate in tied]
    loose: dict[str | None, Coordinate] = {}
    for c in stored.coordinates:
        if c.dimension is None and c.size > 1 and _is_axis_name(c.name):
            loose.setdefault(axis_of(c), c)
    dimensions = [d for d, size in enumerate(shape) if size != 1 or roles[d] in axes]

    def fits(axis: str, d: int) -> bool:
        return roles[d] in (axis, None) and (axis not in loose or loose[axis].size == shape[d])

    orders = []
    if len(dimensions) == len(axes) and 0 not in shape:
        orders = [list(o) for o in permutations(dimensions) if all(map(fits, axes, o))]
    sized = [o for o in orders if all(shape[o[axes.index(a)]] == n for a, n in sizes.items())]
    orders = sized or orders
    unknown = [d for d in dimensions if not roles[d] and not _ANONYMOUS.fullmatch(tied[d].name)]
    if not orders or (len(orders) > 1 and (orders[0] != dimensions or len(unknown) > 1)):
        found = [f"{c.name or 'unnamed'}: {size}" for c, size in zip(tied, shape, strict=True)]
        beside = "".join(f", {c.name} has {c.size} values" for c in loose.values())
        raise (UnclearAxes if orders else InputError)(
            f"{path}: {stored.name} has the axes ({', '.join(found)}){beside}; it needs axes "
            f"called {', '.join(axes)}"
        )
    order = orders[0]
    if order != dimensions or not all(roles[d] for d in order):
        how = "are" if all(roles[d] for d in order) else "are not all named, and are taken to be"
        notes.append(f"the axes {how} ({', '.join(axes[order.index(d)] for d in dimensions)})")
    return order, {
        axis: replace(loose[axis], dimension=d) if axis in loose else tied[d]
        for axis, d in zip(axes, order, strict=True)
    }


def _best(coordinates: list[Coordinate], dimension: int) -> Coordinate:
    """The coordinate that best gives positions along a dimension, of all that lie along it."""
    along = [c for c in coordinates if c.dimension == dimension] or [Coordinate("", dimension)]
    own = along[0]  # the dimension itself

    def merit(c: Coordinate) -> tuple[bool, ...]:
        # A variable such as c(z) lies along an axis, but is not its coordinate.
        is_axis = _is_axis_name(c.name) or bool({"axis", "positive"} & c.attrs.keys())
        usable = c.name == own.name or (is_axis and axis_of(own) in (None, axis_of(c)))
        is_index = c.values is not None and np.array_equal(c.values, np.arange(len(c.values)))
        has_unit = bool(c.unit or parse_label(c.name).unit)
        return usable, c.values is not None, has_unit or not is_index, c.name == own.name

    return max(along, key=merit)


def _is_axis_name(name: str) -> bool:
    label = parse_label(name)
    fillers = {"coord", "coords", "coordinate", "axis", "grid", "values", "arr"}
    return label.axis is not None and len({*label.words} - fillers) == 1
