"""This module converts between dates and JSOC's time: seconds since the start of 1977, in TAI."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

_EPOCH = datetime(1977, 1, 1)
_TAI_LESS_GPS_S = 19
_DATE = re.compile(
    r"(\d{4})[-./](\d\d?)[-./](\d\d?)[T_ ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?"
    r"[_ ]?(TAI|TT|UTC?|Z|\+00:00)?"
)


@contextmanager
def offline() -> Iterator[None]:
    """Keep astropy to the leap seconds and the Earth's orientation that it was installed with."""
    from astropy.utils import data, iers

    with (
        iers.conf.set_temp("auto_download", False),
        data.conf.set_temp("allow_internet", False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # astropy warns that those tables are old
        yield


def tai_seconds(text: str, scale: str = "UTC") -> float:
    """Return a date in seconds since 1977 in TAI. `scale` is used if the text names no time scale.

    Raise ValueError unless the text is a date with a time, in a known scale.
    """
    match = _DATE.fullmatch(text.strip().upper())
    if not match:
        raise ValueError(text)
    year, month, day, hour, minute, second, stated_scale = match.groups()
    # The seconds are added last, as a datetime cannot hold a leap second.
    whole_minute = datetime(int(year), int(month), int(day), int(hour), int(minute))
    seconds = float(second or 0)
    scale = (stated_scale or scale).strip().lower()
    if scale == "tai":
        return (whole_minute - _EPOCH).total_seconds() + seconds
    if scale == "gps":
        return (whole_minute - _EPOCH).total_seconds() + seconds + _TAI_LESS_GPS_S
    if scale in ("ut", "gmt", "z", "+00:00"):
        scale = "utc"
    from astropy.time import Time

    if scale not in Time.SCALES or scale == "local":
        raise ValueError(text)
    with offline():
        minute_in_tai = Time(whole_minute, scale=scale).tai.datetime
    return (minute_in_tai - _EPOCH).total_seconds() + seconds


def tai_date(time_s: float) -> datetime:
    """Return the date in TAI, to a millisecond, of a time in seconds since 1977."""
    return _EPOCH + timedelta(seconds=round(time_s, 3))


def jsoc_date(time_s: float) -> str:
    """Return a time in JSOC's format, such as 2014.03.01_12:00:22.500_TAI."""
    to_microseconds = f"{tai_date(time_s):%Y.%m.%d_%H:%M:%S.%f}"
    to_milliseconds = to_microseconds[:-3]
    return to_milliseconds.removesuffix(".000") + "_TAI"
