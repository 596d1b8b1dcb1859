"""A named array from any container, with its axes in our order, direction and units."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.axes import coordinate_values, counts_longitude, degrees, identified
from sparc2d.userdata.column_labels import parse_label
from sparc2d.userdata.containers.formats import MAX_VALUES, UserInput, as_input, container
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, Wanted, keyword
from sparc2d.userdata.text_cells import parse_number
from sparc2d.userdata.units import converted, factor, unit_note


@dataclass(frozen=True)
class UserArray:
    path: UserInput
    values: Array  # NaN where the file marks a value as missing; single precision stays single
    unit: str  # as the file states it, or empty
    coordinates: dict[str, Array | None]  # rising; None where the file has none
    stated_axes: dict[str, Coordinate]  # as the file has them
    attributes: list[tuple[str, Any, str]]  # (key, value, unit); the array's own come last
    notes: list[str] = field(default_factory=list)  # what was converted or assumed
    counts_downwards: bool = False  # the values have CF's attribute positive = "down"

    @property
    def attrs(self) -> dict[str, Any]:
        return {key: value for key, value, _ in self.attributes}

    @property
    def turn_deg(self) -> float:
        """The rotation that a keyword states, or 0 if two falling axes already express it."""
        across = [c.values for axis, c in self.stated_axes.items() if axis in ("y", "x")]
        falling = [along is not None and along[0] > along[-1] for along in across]
        keys = ("CROTA2", "CROTA1", "MAP_PA")
        turn_deg = next(filter(None, (self.number(key) for key in keys)), 0.0) % 360
        return 0.0 if turn_deg == 180 and falling == [True, True] else turn_deg

    def number(self, *keys: str) -> float | None:
        """The value of the first of these keywords that the file has."""
        for key in keys:
            if (value := keyword(self.attributes, key)) is not None:
                return parse_number(value, f"{self.path}, {key}")
        return None

    def stated(self, name: str, unit: str) -> list[float]:
        """Each value that the file gives for `name`: source_x_Mm = 7, SOURCE_X = "7000 km"."""
        found = []
        for key, value, given in self.attributes:
            if (label := parse_label(key)).name == name:
                where = f"{self.path}: {key}"
                if np.size(value) != 1:
                    raise InputError(f"{where} is {value}, not one number")
                value = np.ravel(value)[0]
                text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
                parts = re.fullmatch(r"\s*(\S*?\d\.?)\s*([^\d\s.,+-][^\d]*)?", text)
                number, suffix = (parts[1], parts[2]) if parts else (text, "")
                size = np.array(parse_number(number, where))
                given = suffix or given or label.unit or str(self.attrs.get(f"{key}_units", ""))
                found.append(float(converted(size, given, unit, where)))
        return found


def read_array(
    path: UserInput,
    name: str | None,
    axes: Mapping[str, str | None],
    unit: str | None = None,
    sizes: Mapping[str, int] | None = None,
    max_values: int = MAX_VALUES,
) -> UserArray:
    """The array `name`, or with None the file's only one, from netCDF, FITS, NumPy, MATLAB or IDL.

    `axes` gives the wanted order of time, z, y and x, each with its unit: {"time": "s", "x": "Mm"}.
    A unit of None leaves the numbers as they are. z is a height, whichever way the file counts it.
    Degrees are heliographic. Where the file does not label its axes, `sizes` helps to tell them
    apart, and otherwise they are taken to be in the wanted order.
    """
    path = as_input(path)
    stored = container(path).load(path, Wanted(name, len(axes), max_values))
    array = arranged(path, stored, axes, unit, sizes or {})
    if any(c.shear for c in array.stated_axes.values()) or array.turn_deg:
        raise InputError(
            f"{path}: its header rotates or shears the image; resample it so that each "
            "coordinate runs along one axis"
        )
    return array


def arranged(
    path: UserInput,
    stored: Stored,
    axes: Mapping[str, str | None],
    unit: str | None,
    sizes: Mapping[str, int],
) -> UserArray:
    """A stored array arranged as by `read_array`, but with any rotation left to the caller."""
    path = as_input(path)
    notes = list(stored.notes)
    order, stated = identified(path, stored, list(axes), sizes, notes)
    rest = [d for d in range(stored.values.ndim) if d not in order]
    values = stored.values.transpose(order + rest).squeeze(tuple(range(-len(rest), 0)))
    coordinates: dict[str, Array | None] = {}
    for i, (axis, axis_unit) in enumerate(axes.items()):
        along = coordinates[axis] = coordinate_values(path, stated[axis], axis, axis_unit, notes)
        if along is not None and (np.diff(along) <= 0).any():
            rising = np.argsort(along)
            coordinates[axis] = along = along[rising]
            if (twice := along[1:][np.diff(along) == 0]).size:
                raise InputError(f"{path}: {axis} = {twice[0]:g} appears twice")
            falls = (np.diff(rising) == -1).all()
            values = np.flip(values, i) if falls else values.take(rising, i)
            notes.append(f"{axis} is put in rising order")
    x, latitudes = coordinates.get("x"), degrees(stated["y"]) if "y" in stated else None
    if x is not None and latitudes is not None and axes["x"] and counts_longitude(stated["x"]):
        middle_deg = (latitudes.min() + latitudes.max()) / 2
        coordinates["x"] = x * math.cos(math.radians(middle_deg))
        notes.append(f"x is a longitude, and is multiplied by the cosine of {middle_deg:.4g} deg")
    given = stored.unit.strip() or _unit_elsewhere(stored, unit or "m/s")
    if unit:
        values = converted(values, given, unit, f"{path}: {stored.name}")
        notes += unit_note(stored.name, given, unit)
    return UserArray(
        path, values, given, coordinates, stated, stored.attributes, notes, stored.downwards
    )


def _unit_elsewhere(stored: Stored, like: str) -> str:
    """The unit in the array's name or description, or in an attribute of the whole file."""
    if own := parse_label(stored.name).unit:
        return own
    for key, value, _ in stored.attributes[::-1]:
        if isinstance(value, str):
            if re.fullmatch(rf"(?:(?:{re.escape(stored.name)}|velocity)_)?units?", key, re.I):
                value = f"[{value}]"
            elif key != "long_name":
                continue
            if (found := parse_label(value).unit) and factor(found, like):
                return found
    return ""
