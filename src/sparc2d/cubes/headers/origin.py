"""This module finds when and where on the Sun a cube was observed, as far as its header says."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.dates import DAY_S
from sparc2d.cubes.headers.frame_times import tai_date, tai_seconds
from sparc2d.cubes.headers.postel import is_heliographic
from sparc2d.cubes.headers.tiles import local_axes
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import degrees
from sparc2d.userdata.containers.stored_array import keyword

if TYPE_CHECKING:
    from sparc2d.userdata.named_arrays import UserArray

_MJD_OF_1977 = 43144  # JSOC counts seconds from the start of 1977
_J2000_S = 8400.5 * DAY_S
# A time between these, from 1986 to 2072, is taken to be in JSOC's seconds.
_EARLIEST_S = 3e8
_LATEST_S = 3e9


@dataclass(frozen=True)
class Origin:
    """An Origin holds a cube's time and place on the Sun. An unknown value is empty, or NaN."""

    start_tai: str = ""  # of the first frame, as an ISO date
    stop_tai: str = ""  # of the last
    lon_deg: float = math.nan  # Carrington's, of the centre
    lat_deg: float = math.nan
    disc_angle_deg: float = math.nan  # heliocentric, from the disc's centre at mid-time
    coverage: float = math.nan  # the share of its frames that are real data

    @classmethod
    def of(cls, array: "UserArray", span_s: float) -> "Origin":
        """Return the origin of a cube whose last frame is `span_s` later than its first."""
        start_s = _start_s(array, span_s)
        start_tai = ""
        stop_tai = ""
        if math.isfinite(start_s):
            start_tai = tai_date(start_s).isoformat(timespec="seconds")
            stop_tai = tai_date(start_s + span_s).isoformat(timespec="seconds")

        lon_deg, lat_deg = centre_deg(array)
        lon_deg = _first_finite(lon_deg, _number(array, "LONHG"))
        lat_deg = _first_finite(lat_deg, _number(array, "LATHG"))
        meridian_deg, tilt_deg = disc_centre_deg(start_s + span_s / 2)
        meridian_deg = _first_finite(_number(array, "CMLON", "CRLN_OBS"), meridian_deg)
        tilt_deg = _first_finite(_number(array, "CRLT_OBS", "HGLT_OBS"), tilt_deg, 0.0)
        is_stonyhurst = array.stated_axes["x"].name.upper().startswith("HGLN")
        if is_stonyhurst:
            west_deg = lon_deg
            lon_deg = west_deg + meridian_deg
        else:
            west_deg = _first_finite(_number(array, "LONCM"), lon_deg - meridian_deg)

        return cls(
            start_tai=start_tai,
            stop_tai=stop_tai,
            lon_deg=lon_deg % 360,
            lat_deg=lat_deg,
            disc_angle_deg=_disc_angle_deg(array, west_deg, lat_deg, tilt_deg),
            coverage=_coverage(array),
        )


def _number(array: "UserArray", *keys: str) -> float:
    """Return a keyword's number, or NaN: a malformed keyword is no reason to refuse the data."""
    try:
        value = array.number(*keys)
    except InputError:
        return math.nan
    return math.nan if value is None else value


def _disc_angle_deg(array: "UserArray", west_deg: float, lat_deg: float, tilt_deg: float) -> float:
    """Return the heliocentric angle from the disc's centre to the tile's, or NaN if unknown."""
    if all(array.stated_axes[axis].attrs.get("on_sky") for axis in "yx"):
        y_Mm = np.asarray(array.coordinates["y"]).mean()
        x_Mm = np.asarray(array.coordinates["x"]).mean()
        sine = math.hypot(y_Mm, x_Mm) / SOLAR_RADIUS_MM
        mu = math.sqrt(1 - sine**2)
    else:
        to_tile = local_axes(west_deg, lat_deg)[0]
        to_observer = local_axes(0, tilt_deg)[0]
        mu = float(to_tile @ to_observer)
    if not mu > 0:  # the place is unknown, or wrong, as no tile lies behind the limb
        mu = _first_finite(_number(array, "MEANMU"))
    return float(np.degrees(np.arccos(np.clip(mu, -1, 1))))


def _coverage(array: "UserArray") -> float:
    """Return COVERAGE as a share, whether it is stated so or in percent, or NaN if unknown."""
    coverage = _number(array, "COVERAGE")
    if coverage > 1.001:
        coverage = coverage / 100
    return coverage if 0 < coverage <= 1 else math.nan


def dated_s(text: str | None, scale: str | None) -> float:
    """Return a date in JSOC's seconds, or NaN if the text is no date. A day starts at midnight."""
    text = text or ""
    if ":" not in text:
        text += "T00:00"
    with suppress(ValueError, OverflowError):
        return tai_seconds(text, scale or "UTC")
    return math.nan


def _start_s(array: "UserArray", span_s: float) -> float:
    """Return the time of a cube's first frame in JSOC's seconds, or NaN if it is unknown."""
    time = array.stated_axes["time"]
    scale = keyword(array.attributes, "TIMESYS")

    def keyword_s(*keys: str) -> float:
        return dated_s(keyword(array.attributes, *keys), scale)

    # This is the first value on the time axis, which may count from one of several epochs.
    first_s = math.nan
    times_s = array.coordinates["time"]
    if times_s is not None and "reference_key" in time.attrs:
        first_s = float(times_s[0])
    by_axis_alone_s = math.nan
    if time.name.upper() == "MJD":
        by_axis_alone_s = first_s - _MJD_OF_1977 * DAY_S
    elif _EARLIEST_S < first_s < _LATEST_S:
        by_axis_alone_s = first_s
    reference_date_s = keyword_s(time.attrs.get("reference_key", ""), "DATEREF")
    reference_mjd_s = (_number(array, "MJDREF") - _MJD_OF_1977) * DAY_S

    start_s = _first_finite(  # the most reliable first
        dated_s(time.attrs.get("first_date"), scale),
        reference_date_s + first_s,
        keyword_s("MIDTIME") - span_s / 2,
        keyword_s("T_START", "DATE-BEG", "time_coverage_start"),
        reference_mjd_s + first_s,
        by_axis_alone_s,
        keyword_s("DATE-OBS", "T_OBS", "T_REC"),
    )
    return start_s if abs(start_s) < _LATEST_S else math.nan


def centre_deg(array: "UserArray") -> tuple[float, float]:
    """Return the heliographic longitude and latitude of the tile's middle, or NaN if unknown."""
    x = array.stated_axes["x"]
    y = array.stated_axes["y"]
    longitudes = degrees(x)
    latitudes = degrees(y)
    if longitudes is None or latitudes is None or not (x.anchored and y.anchored):
        return math.nan, math.nan
    is_simulated = keyword(array.attributes, "ORIGIN") == "simulated by sparc2d, not observed"
    if is_simulated or not is_heliographic(x):
        return math.nan, math.nan

    lon_deg = float(longitudes.mean())
    lat_deg = float(latitudes.mean())
    if x.attrs.get("projection", "CAR") != "CAR":  # its degrees are those of a great circle
        reference_deg = x.attrs["reference"]
        arc_deg = lon_deg - reference_deg
        lon_deg = reference_deg + arc_deg / math.cos(math.radians(lat_deg))
    return lon_deg, lat_deg


def disc_centre_deg(time_s: float) -> tuple[float, float]:
    """Return the Carrington longitude and latitude of the disc's centre, as seen from Earth.

    The Earth's orbit is a Keplerian ellipse to second order, which is good to 0.1 degrees.
    """
    days = (time_s - _J2000_S) / DAY_S
    mean_anomaly = np.radians(357.529 + 0.98560028 * days)
    mean_longitude_deg = 280.459 + 0.98564736 * days
    first_order_deg = 1.915 * np.sin(mean_anomaly)
    second_order_deg = 0.020 * np.sin(2 * mean_anomaly)
    sun_longitude_deg = mean_longitude_deg + first_order_deg + second_order_deg  # on the ecliptic

    # The Sun's equator is tilted to the ecliptic, and its ascending node is at 75.76 degrees.
    tilt = math.radians(7.25)
    precession_deg = 3.82e-5 * days
    earth_from_node = np.radians(sun_longitude_deg + 180 - 75.76 - precession_deg)
    along_equator = np.arctan2(np.sin(earth_from_node) * math.cos(tilt), np.cos(earth_from_node))
    latitude = -np.arcsin(np.sin(earth_from_node) * math.sin(tilt))

    # Longitude 0 was at that node on 1 January 1854, and turns once in 25.38 days.
    days_since_1854 = days + 53325
    prime_meridian = 2 * np.pi * days_since_1854 / 25.38
    longitude_deg = np.degrees(along_equator - prime_meridian) % 360
    return float(longitude_deg), float(np.degrees(latitude))


def _first_finite(*values: float) -> float:
    """Return the first of the values that is finite, or NaN if none is."""
    for value in values:
        if math.isfinite(value):
            return float(value)
    return math.nan
