"""Days and stretches of time as users write them. They are in TAI, as JSOC's records are."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_times import jsoc_date, tai_seconds

DAY_S = 86400
BLOCK_S = 8 * 3600  # JSOC tracks from 0 to 8, 8 to 16 and 16 to 24 h
_DAY = re.compile(r"\s*(\d{4})(?:[-./](\d\d?)[-./](\d\d?)|(\d\d)(\d\d))(?:_TAI)?\s*")
_BETWEEN = re.compile(r"(?:/|\.\.|\s+to\s+|\s+-\s+)(?=\s*\d{4})")
_YEARS = range(1995, 2100)  # SOHO was launched in 1995


class Span(NamedTuple):
    """A stretch of time that includes its start but not its stop, in seconds since 1977."""

    start_s: float
    stop_s: float

    @property
    def mid_s(self) -> float:
        return (self.start_s + self.stop_s) / 2

    @property
    def length_s(self) -> float:
        return self.stop_s - self.start_s

    def __str__(self) -> str:
        return f"{jsoc_date(self.start_s)} to {jsoc_date(self.stop_s)}"

    def widened(self) -> "Span":
        """The span, widened to whole blocks of 8 hours."""
        first, last = math.floor(self.start_s / BLOCK_S), math.ceil(self.stop_s / BLOCK_S)
        return Span(first * BLOCK_S, last * BLOCK_S)

    def cut(self, step_s: float) -> list["Span"]:
        """The span cut at multiples of the step, so that a longer span has the same pieces."""
        steps = range(math.floor(self.start_s / step_s), math.ceil(self.stop_s / step_s))
        return [
            Span(max(self.start_s, n * step_s), min(self.stop_s, (n + 1) * step_s)) for n in steps
        ]


def read_span(text: str) -> Span:
    """Parses a day, a time, or two of them with a slash between. The last day is included."""
    ends = _BETWEEN.split(text, maxsplit=1)
    try:
        (start_s, _), (stop_s, length_s) = _moment(ends[0]), _moment(ends[-1])
    except ValueError:
        raise InputError(
            f"{text!r} is not a date since {_YEARS[0]}; write 2014-03-01, 2014-03-01/2014-03-07 "
            "or 2014-03-01T08:00/2014-03-01T16:00"
        ) from None
    if (stop_s := stop_s + (length_s or len(ends) == 1)) <= start_s:
        raise InputError(f"{text!r} ends before it starts")
    return Span(start_s, stop_s)


def _moment(text: str) -> tuple[float, float]:
    """The start and the length of a day or of an instant, in seconds."""
    if day := _DAY.fullmatch(text):
        text = "-".join(filter(None, day.groups())) + "T00:00"
    if int(text.strip()[:4]) not in _YEARS:
        raise ValueError(text)
    return tai_seconds(text, "TAI"), DAY_S if day else 0


def joined(spans: Iterable[Span]) -> list[Span]:
    """The spans in order, with their overlaps merged."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and span.start_s <= found[-1].stop_s:
            found[-1] = Span(found[-1].start_s, max(found[-1].stop_s, span.stop_s))
        else:
            found.append(span)
    return found
