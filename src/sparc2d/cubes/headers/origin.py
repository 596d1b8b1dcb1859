"""When and where on the Sun a cube was observed, as far as its header says."""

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

_MJD_OF_1977, _J2000_S = 43144, 8400.5 * DAY_S  # JSOC counts seconds from the start of 1977
_OBSERVED_S = (3e8, 3e9)  # 1986 to 2072: a time in this range is taken to be JSOC's


@dataclass(frozen=True)
class Origin:
    """A cube's time and place on the Sun. An unknown value is empty, or NaN."""

    start_tai: str = ""  # of the first frame, as an ISO date
    stop_tai: str = ""  # of the last
    lon_deg: float = math.nan  # Carrington's, of the centre
    lat_deg: float = math.nan
    disc_angle_deg: float = math.nan  # heliocentric, from the disc's centre at mid-time
    coverage: float = math.nan  # the share of its frames that are real data

    @classmethod
    def of(cls, array: "UserArray", span_s: float) -> "Origin":
        def number(*keys: str) -> float:
            """A keyword's number, or NaN: a malformed keyword is no reason to refuse the data."""
            with suppress(InputError):
                return math.nan if (value := array.number(*keys)) is None else value
            return math.nan

        start_s = _start_s(array, span_s, number("MJDREF"))
        dates = ["", ""]
        if math.isfinite(start_s):
            dates = [tai_date(s).isoformat(timespec="seconds") for s in (start_s, start_s + span_s)]
        lon_deg, lat_deg = map(_first, centre_deg(array), (number("LONHG"), number("LATHG")))
        meridian_deg, tilt_deg = disc_centre_deg(start_s + span_s / 2)
        meridian_deg = _first(number("CMLON", "CRLN_OBS"), meridian_deg)
        if array.stated_axes["x"].name.upper().startswith("HGLN"):  # Stonyhurst's
            west_deg, lon_deg = lon_deg, lon_deg + meridian_deg
        else:
            west_deg = _first(number("LONCM"), lon_deg - meridian_deg)
        tilt_deg = _first(number("CRLT_OBS", "HGLT_OBS"), tilt_deg, 0.0)
        mu = local_axes(west_deg, lat_deg)[0] @ local_axes(0, tilt_deg)[0]
        if all(array.stated_axes[axis].attrs.get("on_sky") for axis in "yx"):
            middle_Mm = (np.asarray(array.coordinates[axis]).mean() for axis in "yx")
            mu = math.sqrt(1 - (math.hypot(*middle_Mm) / SOLAR_RADIUS_MM) ** 2)
        mu = _first(mu if mu > 0 else math.nan, number("MEANMU"))  # no tile lies behind the limb
        angle_deg = float(np.degrees(np.arccos(np.clip(mu, -1, 1))))
        coverage = number("COVERAGE")
        coverage = coverage / 100 if coverage > 1.001 else coverage
        coverage = coverage if 0 < coverage <= 1 else math.nan
        return cls(dates[0], dates[1], lon_deg % 360, lat_deg, angle_deg, coverage)


def dated_s(text: str | None, scale: str | None) -> float:
    """A date in JSOC's seconds, or NaN."""
    with suppress(ValueError, OverflowError):
        text = text or ""
        return tai_seconds(text if ":" in text else f"{text}T00:00", scale or "UTC")
    return math.nan


def _start_s(array: "UserArray", span_s: float, reference_mjd: float) -> float:
    time, scale = array.stated_axes["time"], keyword(array.attributes, "TIMESYS")

    def date_s(*keys: str) -> float:
        return dated_s(keyword(array.attributes, *keys), scale)

    first_s = math.nan
    if (along := array.coordinates["time"]) is not None and "reference_key" in time.attrs:
        first_s = float(along[0])
    counted_s = first_s if _OBSERVED_S[0] < first_s < _OBSERVED_S[1] else math.nan
    if time.name.upper() == "MJD":
        counted_s = first_s - _MJD_OF_1977 * DAY_S
    start_s = _first(
        dated_s(time.attrs.get("first_date"), scale),
        date_s(time.attrs.get("reference_key", ""), "DATEREF") + first_s,
        date_s("MIDTIME") - span_s / 2,
        date_s("T_START", "DATE-BEG", "time_coverage_start"),
        (reference_mjd - _MJD_OF_1977) * DAY_S + first_s,
        counted_s,
        date_s("DATE-OBS", "T_OBS", "T_REC"),
    )
    return start_s if abs(start_s) < _OBSERVED_S[1] else math.nan


def centre_deg(array: "UserArray") -> tuple[float, float]:
    """The heliographic longitude and latitude of the tile's middle, or NaN if unknown."""
    x, y = (array.stated_axes[axis] for axis in "xy")
    longitudes, latitudes = degrees(x), degrees(y)
    if longitudes is None or latitudes is None or not (x.anchored and y.anchored):
        return math.nan, math.nan
    is_simulated = keyword(array.attributes, "ORIGIN") == "simulated by sparc2d, not observed"
    if is_simulated or not is_heliographic(x):
        return math.nan, math.nan
    lon_deg, lat_deg = float(longitudes.mean()), float(latitudes.mean())
    if x.attrs.get("projection", "CAR") != "CAR":  # its degrees are those of a great circle
        reference_deg = x.attrs["reference"]
        lon_deg = reference_deg + (lon_deg - reference_deg) / math.cos(math.radians(lat_deg))
    return lon_deg, lat_deg


def disc_centre_deg(time_s: float) -> tuple[float, float]:
    """The Carrington longitude and latitude of the disc's centre from Earth, to 0.1 degrees."""
    days = (time_s - _J2000_S) / DAY_S
    anomaly = np.radians(357.529 + 0.98560028 * days)
    sun_deg = 280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    # The Earth's longitude from the ascending node of the Sun's equator, and that equator's tilt.
    from_node, tilt = np.radians(sun_deg + 180 - 75.76 - 3.82e-5 * days), math.radians(7.25)
    along = np.arctan2(np.sin(from_node) * math.cos(tilt), np.cos(from_node))
    prime = 2 * np.pi * (days + 53325) / 25.38  # longitude 0 was at that node on 1 January 1854
    latitude = -np.arcsin(np.sin(from_node) * math.sin(tilt))
    return float(np.degrees(along - prime) % 360), float(np.degrees(latitude))


def _first(*values: float) -> float:
    return next((float(value) for value in values if math.isfinite(value)), math.nan)
