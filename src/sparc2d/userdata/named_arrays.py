"""This module reads an array from any container, with its axes in our order and units."""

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

_ROTATION_KEYS = ("CROTA2", "CROTA1", "MAP_PA")
_NUMBER_WITH_UNIT = re.compile(r"\s*(\S*?\d\.?)\s*([^\d\s.,+-][^\d]*)?")  # 7000 km, 7.5Mm, 7


@dataclass(frozen=True)
class UserArray:
    """A UserArray holds a user's values on the wanted axes, and what the file says of them."""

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
        """Return the attributes by key. The array's own override those of the file."""
        return {key: value for key, value, _ in self.attributes}

    @property
    def turn_deg(self) -> float:
        """Return the rotation that a keyword states, or 0 if two falling axes express it."""
        turn_deg = 0.0
        for key in _ROTATION_KEYS:
            angle_deg = self.number(key)
            if angle_deg:
                turn_deg = angle_deg % 360
                break
        if turn_deg == 180 and self._falls("y") and self._falls("x"):
            return 0.0
        return turn_deg

    def number(self, *keys: str) -> float | None:
        """Return the value of the first of these keywords that the file has."""
        for key in keys:
            text = keyword(self.attributes, key)
            if text is not None:
                return parse_number(text, f"{self.path}, {key}")
        return None

    def stated(self, name: str, unit: str) -> list[float]:
        """Return in `unit` each value given for `name`: source_x_Mm = 7, SOURCE_X = "7000 km"."""
        quantities = []
        for key, value, attribute_unit in self.attributes:
            label = parse_label(key)
            if label.name != name:
                continue
            where = f"{self.path}: {key}"
            number, unit_in_value = _number_and_unit(value, where)
            unit_beside = str(self.attrs.get(f"{key}_units", ""))
            stated_unit = unit_in_value or attribute_unit or label.unit or unit_beside
            quantities.append(float(converted(np.array(number), stated_unit, unit, where)))
        return quantities

    def _falls(self, axis: str) -> bool:
        """Return whether the file has this coordinate in falling order."""
        points = self.stated_axes[axis].values if axis in self.stated_axes else None
        return points is not None and bool(points[0] > points[-1])


def read_array(
    path: UserInput,
    name: str | None,
    axes: Mapping[str, str | None],
    unit: str | None = None,
    sizes: Mapping[str, int] | None = None,
    max_values: int = MAX_VALUES,
) -> UserArray:
    """Read an array, and put its axes in the wanted order, rising and in the wanted units.

    Parameters
    ----------
    path : str, Path, xarray.Dataset or xarray.DataArray
        A netCDF, HDF5, FITS, NumPy, MATLAB or IDL file, or an object, which is not changed.
    name : str or None
        The variable to read. None reads the only likely one.
    axes : mapping
        The wanted order of time, z, y and x, each with its unit, or with None to leave its numbers
        as they are. z is a height, whichever way the file counts it. Degrees are heliographic.
    unit : str, optional
        The unit to convert the values to.
    sizes : mapping, optional
        The expected length of some axes, which helps to tell unlabelled axes apart. Otherwise they
        are taken to be in the wanted order.
    max_values : int, optional
        A larger array is refused before it is read.

    Returns
    -------
    UserArray
        The values and their coordinates, with notes on what was converted or assumed.

    Examples
    --------
    >>> import xarray as xr
    >>> vz = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], dims=("x", "time"), attrs={"units": "km/s"})
    >>> read_array(vz, None, {"time": "s", "x": "Mm"}, "m/s").values.tolist()
    [[1000.0, 3000.0], [2000.0, 4000.0]]
    """
    path = as_input(path)
    stored = container(path).load(path, Wanted(name, len(axes), max_values))
    array = arranged(path, stored, axes, unit, sizes or {})
    is_sheared = any(coordinate.shear for coordinate in array.stated_axes.values())
    if is_sheared or array.turn_deg:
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
    """Return a stored array with its dimensions in the order of `axes`, and its units converted.

    This is the work of `read_array` on an array that is read already, but any rotation of the image
    is left to the caller.
    """
    path = as_input(path)
    notes = list(stored.notes)
    order, stated = identified(path, stored, list(axes), sizes, notes)
    # Any other dimension has one point, and is dropped.
    spare = [dimension for dimension in range(stored.values.ndim) if dimension not in order]
    values = stored.values.transpose(order + spare).squeeze(tuple(range(-len(spare), 0)))

    coordinates: dict[str, Array | None] = {}
    for dimension, (axis, axis_unit) in enumerate(axes.items()):
        points = coordinate_values(path, stated[axis], axis, axis_unit, notes)
        if points is not None and (np.diff(points) <= 0).any():
            points, values = _in_rising_order(path, axis, points, values, dimension)
            notes.append(f"{axis} is put in rising order")
        coordinates[axis] = points

    x = coordinates.get("x")
    latitudes_deg = degrees(stated["y"]) if "y" in stated else None
    if x is not None and latitudes_deg is not None and axes["x"] and counts_longitude(stated["x"]):
        middle_deg = (latitudes_deg.min() + latitudes_deg.max()) / 2
        coordinates["x"] = x * math.cos(math.radians(middle_deg))
        notes.append(f"x is a longitude, and is multiplied by the cosine of {middle_deg:.4g} deg")

    stated_unit = stored.unit.strip() or _unit_elsewhere(stored, unit or "m/s")
    if unit:
        values = converted(values, stated_unit, unit, f"{path}: {stored.name}")
        notes += unit_note(stored.name, stated_unit, unit)
    return UserArray(
        path, values, stated_unit, coordinates, stated, stored.attributes, notes, stored.downwards
    )


def _in_rising_order(
    path: UserInput, axis: str, points: Array, values: Array, dimension: int
) -> tuple[Array, Array]:
    """Return the points of one axis sorted, and the values in the same order."""
    order = np.argsort(points)
    points = points[order]
    repeated = points[1:][np.diff(points) == 0]
    if repeated.size:
        raise InputError(f"{path}: {axis} = {repeated[0]:g} appears twice")
    if (np.diff(order) == -1).all():
        return points, np.flip(values, dimension)  # this needs no copy
    return points, values.take(order, dimension)


def _number_and_unit(value: Any, where: str) -> tuple[float, str]:
    """Return the number in an attribute's value, and the unit, if any, that follows it."""
    if np.size(value) != 1:
        raise InputError(f"{where} is {value}, not one number")
    value = np.ravel(value)[0]
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    parts = _NUMBER_WITH_UNIT.fullmatch(text)
    if not parts:
        return parse_number(text, where), ""
    return parse_number(parts[1], where), parts[2] or ""


def _unit_elsewhere(stored: Stored, like: str) -> str:
    """Return the unit in the array's name, or one in an attribute that converts to `like`."""
    unit_in_name = parse_label(stored.name).unit
    if unit_in_name:
        return unit_in_name
    unit_key = rf"(?:(?:{re.escape(stored.name)}|velocity)_)?units?"  # units, vz_unit
    for key, value, _ in reversed(stored.attributes):
        if not isinstance(value, str):
            continue
        if re.fullmatch(unit_key, key, re.IGNORECASE):
            unit = parse_label(f"[{value}]").unit
        elif key == "long_name":
            unit = parse_label(value).unit
        else:
            continue
        if unit and factor(unit, like):
            return unit
    return ""
