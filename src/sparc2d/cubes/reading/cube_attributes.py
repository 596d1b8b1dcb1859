"""This module keeps a cube's time and place on the Sun in attributes, and reads them back.

xarray keeps attributes through a selection. So they also record the range of the coordinates
that they describe, and a part cut from a cube gets its own time and place.
"""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sparc2d.cubes.headers.frame_times import tai_date
from sparc2d.cubes.headers.origin import Origin, dated_s
from sparc2d.cubes.reading.cube import Cube
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.containers.stored_array import keyword
from sparc2d.userdata.named_arrays import UserArray

_SAME_PLACE_MM = 1e-3
_SAME_ANGLE_MM = 12.0  # a degree: a tile that is moved further is elsewhere on the disc


def attributes_of(cube: Cube) -> dict[str, Any]:
    """Return the attributes that describe a cube, in types that netCDF can hold."""
    span_s = cube.cadence_s * (len(cube.values) - 1)
    return {
        **asdict(cube.origin),
        "periodic": int(cube.periodic),
        "span_s": span_s,
        "y_range_Mm": cube.y_Mm[[0, -1]],
        "x_range_Mm": cube.x_Mm[[0, -1]],
    }


def is_periodic(array: UserArray) -> bool:
    """Return whether an array's attributes call it periodic, and it has not been cropped since."""
    stated = keyword(array.attributes, "periodic") or ""
    if stated.lower() not in ("1", "true"):
        return False
    for axis in ("y", "x"):
        recorded_Mm = array.attrs.get(f"{axis}_range_Mm")
        if recorded_Mm is not None:
            width_Mm = np.ptp(np.asarray(array.coordinates[axis]))
            if abs(width_Mm - np.ptp(recorded_Mm)) > _SAME_PLACE_MM:
                return False
    return True


def completed(origin: Origin, array: UserArray, span_s: float) -> Origin:
    """Return the origin that a header gave, with its unknowns filled from the attributes."""
    recorded_span_s = _number(array, "span_s")
    is_cut_in_time = abs(recorded_span_s - span_s) > 1  # false if no span is recorded
    if is_cut_in_time:  # the recorded coverage is that of the whole series
        origin = replace(origin, coverage=math.nan)

    start_tai = keyword(array.attributes, "start_tai")
    zero_s = dated_s(start_tai, "TAI") if start_tai else math.nan
    if not origin.start_tai and math.isfinite(zero_s):
        first_s = float(np.asarray(array.coordinates["time"])[0])
        start_s = zero_s + first_s
        stop_tai = _iso_date(start_s + span_s)
        if first_s == 0 and not is_cut_in_time:  # the dates are rounded, so keep the recorded one
            stop_tai = keyword(array.attributes, "stop_tai") or stop_tai
        origin = replace(origin, start_tai=_iso_date(start_s), stop_tai=stop_tai)

    if math.isnan(origin.lon_deg) and math.isnan(origin.lat_deg):
        lon_deg, lat_deg = recorded_centre_deg(array)
        origin = replace(origin, lon_deg=lon_deg, lat_deg=lat_deg)
    moved_Mm = math.hypot(_crop_shift_Mm(array, "y"), _crop_shift_Mm(array, "x"))
    if math.isnan(origin.disc_angle_deg) and moved_Mm < _SAME_ANGLE_MM:
        origin = replace(origin, disc_angle_deg=_number(array, "disc_angle_deg"))
    return origin


def recorded_centre_deg(array: UserArray) -> tuple[float, float]:
    """Return the longitude and latitude of an array's middle by its attributes, or NaN."""
    lon_deg = _number(array, "lon_deg")
    lat_deg = _number(array, "lat_deg")
    north_Mm = _crop_shift_Mm(array, "y")
    west_Mm = _crop_shift_Mm(array, "x")
    if math.hypot(north_Mm, west_Mm) < _SAME_PLACE_MM:
        return lon_deg, lat_deg

    # In Postel's projection, a straight line from the centre is a great circle, true to scale.
    arc = math.hypot(north_Mm, west_Mm) / SOLAR_RADIUS_MM
    bearing = math.atan2(west_Mm, north_Mm)
    latitude = math.radians(lat_deg)
    northward = math.sin(arc) * math.cos(bearing)
    to_pole = math.cos(arc) * math.sin(latitude) + northward * math.cos(latitude)
    to_meridian = math.cos(arc) * math.cos(latitude) - northward * math.sin(latitude)
    westward = math.sin(arc) * math.sin(bearing)
    new_lon_deg = lon_deg + math.degrees(math.atan2(westward, to_meridian))
    return new_lon_deg % 360, math.degrees(math.asin(to_pole))


def _crop_shift_Mm(array: UserArray, axis: str) -> float:
    """Return how far cropping has moved the middle along an axis."""
    recorded_Mm = array.attrs.get(f"{axis}_range_Mm")
    if recorded_Mm is None:
        return 0.0
    low_Mm, high_Mm = recorded_Mm
    points_Mm = np.asarray(array.coordinates[axis])
    if points_Mm[0] < low_Mm - _SAME_PLACE_MM or points_Mm[-1] > high_Mm + _SAME_PLACE_MM:
        return 0.0  # this is no crop: the coordinates have been given another zero
    return float(points_Mm[0] + points_Mm[-1] - low_Mm - high_Mm) / 2


def _number(array: UserArray, key: str) -> float:
    """Return a numerical attribute, or NaN. A malformed one is no reason to refuse the data."""
    try:
        return float(array.attrs.get(key, math.nan))
    except (TypeError, ValueError):
        return math.nan


def _iso_date(time_s: float) -> str:
    return tai_date(time_s).isoformat(timespec="seconds")
