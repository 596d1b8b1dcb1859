"""Dates as headers spell them, and seconds since the start of 1977 in TAI, as JSOC counts time."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

_EPOCH = datetime(1977, 1, 1)
_DATE = re.compile(
    r"(\d{4})[-./](\d\d?)[-./](\d\d?)[T_ ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?"
    r"[_ ]?(TAI|TT|UTC?|Z|\+00:00)?"
)


@contextmanager
def offline() -> Iterator[None]:
    """Keeps astropy to the leap seconds and the Earth's orientation that it was installed with."""
    from astropy.utils import data, iers

    with (
        iers.conf.set_temp("auto_download", False),
        data.conf.set_temp("allow_internet", False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # astropy warns that those tables are old
        yield


def tai_seconds(text: str, scale: str = "UTC") -> float:
    """Seconds since 1977 in TAI. `scale` is used if the text names no time scale.

    Raises ValueError unless the text is a date with a time.
    """
    if not (found := _DATE.fullmatch(text.strip().upper())):
        raise ValueError(text)
    year, month, day, hour, minute = map(int, found.groups()[:5])
    start, second = datetime(year, month, day, hour, minute), float(found[6] or 0)
    scale = (found[7] or scale).strip().lower()
    if scale == "tai":
        return (start - _EPOCH).total_seconds() + second
    from astropy.time import Time

    with offline():
        time = Time(start, scale="utc" if scale in ("ut", "z", "+00:00") else scale)
        return (time.tai.datetime - _EPOCH).total_seconds() + second


def tai_date(time_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=round(time_s, 3))


def jsoc_date(time_s: float) -> str:
    """A time in JSOC's format, such as 2014.03.01_12:00:22.500_TAI."""
    return f"{tai_date(time_s):%Y.%m.%d_%H:%M:%S.%f}"[:-3].removesuffix(".000") + "_TAI"
