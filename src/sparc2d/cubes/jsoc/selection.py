"""This module says which of JSOC's records are wanted, how to ask for them, and their files."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.dates import DAY_S, Span
from sparc2d.cubes.headers.frame_times import jsoc_date, tai_date, tai_seconds

TRACKED_SERIES = "hmi.tdVtrack_synopHC"
TRACKED_SHAPE = (640, 512, 512)
# JSOC's tiles lie on a grid of these longitudes and latitudes, with four more near the limb.
_GRID_DEG = (-48, -24, 0, 24, 48)
_RIM_PLACES_DEG = ((68, 0), (-68, 0), (0, 68), (0, -68))
_TRACKED_PRIME_KEYS = ("MidTime", "", "LatHG", "LonCM")  # the second is left open
_PLACE_LEEWAY_DEG = 0.01  # as JSOC keeps places in single precision
_ARCSEC_PER_DEG = 17.1  # at the disc's centre, when the Sun is nearest
_TURN_DEG_PER_DAY = 13.2
_BYTES_PER_PIXEL = 2
_STAMP = r"(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)"

Place = tuple[float, float]  # degrees west of the central meridian at mid-time, and north


@dataclass(frozen=True)
class Selection:
    """A Selection names the records of one series in a span of time.

    They are a tile's tracked cubes, or cut-outs at a place, or with no place whole frames.
    """

    series: str
    span: Span
    place: Place | None = None
    width_deg: float = 30.72  # of the tile that a cut-out must hold

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w+\.\w+", self.series, re.ASCII):
            raise InputError(f"series is {self.series!r}; it must be a name such as hmi.V_45s")
        if not 0 < self.width_deg <= 180:
            raise InputError(f"the tile's width is {self.width_deg:g} degrees; it must be 0 to 180")
        if self.place:
            self._check_place(*self.place)

    def _check_place(self, west_deg: float, north_deg: float) -> None:
        """Refuse a place that is off the disc, leaves it in time, or has no tile of JSOC's."""
        tile = f"the tile at {west_deg:g} degrees west of the central meridian, {north_deg:g} north"
        if not (abs(west_deg) < 90 and abs(north_deg) < 90):
            raise InputError(f"{tile} is not on the disc; its longitude is not Carrington's")
        if self.is_synoptic:
            on_grid = west_deg in _GRID_DEG and north_deg in _GRID_DEG
            if not (on_grid or (west_deg, north_deg) in _RIM_PLACES_DEG):
                raise InputError(
                    f"{tile} is not one of JSOC's, which lie at 0, ±24 and ±48 degrees each way, "
                    "and at (±68, 0) and (0, ±68). For another place, take frames of hmi.V_45s"
                )
        days = self.span.length_s / DAY_S
        farthest_deg = abs(west_deg) + _TURN_DEG_PER_DAY * days / 2
        if self.is_cut_out and farthest_deg >= 90:
            raise InputError(f"{tile} leaves the disc within {days:g} days; give shorter dates")

    @property
    def is_tracked(self) -> bool:
        """Return whether the records are tracked cubes, and not frames."""
        return is_tracked(self.series)

    @property
    def is_synoptic(self) -> bool:
        """Return whether the records are JSOC's time-distance cubes, one for every 8 hours."""
        return self.series.lower() == TRACKED_SERIES.lower()

    @property
    def is_cut_out(self) -> bool:
        """Return whether the records are frames that JSOC cuts down to a place."""
        return bool(self.place) and not self.is_tracked

    @property
    def time_key(self) -> str:
        """Return the keyword that gives a record's time."""
        return "MidTime" if self.is_tracked else "T_REC"

    @property
    def needed_keys(self) -> list[str]:
        """Return the keywords by which the records are selected."""
        return [self.time_key, "LatHG", "LonCM"] if self.is_tracked else [self.time_key]

    @property
    def leeway_s(self) -> float:
        """Return the interval within which two times belong to the same record."""
        return 3600 if self.is_tracked else 15

    @property
    def box_arcsec(self) -> int:
        """Return a cut-out's side, which holds the tile at any angle, with room for its drift."""
        diagonal_deg = math.sqrt(2) * self.width_deg
        return math.ceil(_ARCSEC_PER_DEG * (diagonal_deg + 1))

    def __str__(self) -> str:
        text = f"{self.series} from {self.span}"
        if self.place:
            west_deg, north_deg = self.place
            text += f" at {west_deg:g} degrees west, {north_deg:g} north"
        return text

    def record_set(self, first_s: float, last_s: float, prime_keys: Sequence[str] = ()) -> str:
        """Return the records between two times, both included, in JSOC's notation.

        It has a bracket for each of the series' `prime_keys`, in their order, and then a condition
        on the other keywords. By default, the keys are those of HMI's frames or synoptic cubes.
        """
        first = jsoc_date(first_s)
        last = jsoc_date(last_s)
        time_key = self.time_key
        # Both are by the keyword in lower case, as JSOC ignores the case.
        filters = {time_key.lower(): first if first == last else f"{first}-{last}"}
        conditions = {time_key.lower(): f"{time_key} BETWEEN $({first}) AND $({last})"}
        if self.is_tracked and self.place:
            west_deg, north_deg = self.place
            for key, angle_deg in (("LatHG", north_deg), ("LonCM", west_deg)):
                filters[key.lower()] = f"{angle_deg:g}"
                low_deg = angle_deg - _PLACE_LEEWAY_DEG
                high_deg = angle_deg + _PLACE_LEEWAY_DEG
                conditions[key.lower()] = f"{key} BETWEEN {low_deg:g} AND {high_deg:g}"

        usual_keys = _TRACKED_PRIME_KEYS if self.is_tracked else (time_key,)
        primes = [key.lower() for key in prime_keys or usual_keys]
        brackets = [filters.get(key, "") for key in primes]
        while brackets and not brackets[-1]:
            brackets.pop()
        others = [condition for key, condition in conditions.items() if key not in primes]
        if others:
            brackets.append(f"? {' AND '.join(others)} ?")
        return self.series + "".join(f"[{text}]" for text in brackets)

    def processing(self) -> dict[str, Any] | None:
        """Return JSOC's options for a cut-out, or None for other records.

        The box follows the Carrington rate in whole pixels, so nothing is interpolated twice.
        """
        if not (self.is_cut_out and self.place):
            return None
        centre = {"t_ref": jsoc_date(self.span.mid_s), "locunits": "stony"}
        box = {"boxunits": "arcsec", "width": self.box_arcsec, "height": self.box_arcsec}
        west_deg, north_deg = self.place
        place = {"x": f"{west_deg:g}", "y": f"{north_deg:g}"}
        switches = {"t": 0, "r": 0, "c": 0}  # do track; do not register, and do not crop
        return {"im_patch": switches | centre | place | box}

    def file(self, time_s: float) -> Path:
        """Return a record's path in the downloads. Each series of cut-outs has its own folder."""
        name = f"{self.series}.{stamp(time_s)}"
        if not self.place:
            return Path(f"{name}.fits")
        if self.is_tracked:
            return Path(f"{name}.{place_name(self.place)}.fits")
        cut_out = f"{stamp(self.span.mid_s)}.{place_name(self.place)}.{self.box_arcsec}arcsec"
        return Path(f"{self.series}.{cut_out}", f"{name}.fits")

    def time_of(self, name: Path) -> float | None:
        """Return the time of the record with this file name, or None if it is not selected."""
        with suppress(IndexError, ValueError):
            time_stamp = name.name.split(".")[2]  # a series' own name has two parts
            date = re.sub(_STAMP, r"\1.\2.\3_\4:\5:", time_stamp)
            time_s = tai_seconds(date, "TAI")
            if self.span.start_s <= time_s < self.span.stop_s and self.file(time_s) == name:
                return time_s
        return None

    def bytes_each(self) -> int:
        """Return a record's size. JSOC's compression makes its file smaller than this."""
        if self.is_tracked:
            return _BYTES_PER_PIXEL * math.prod(TRACKED_SHAPE)
        is_mdi = self.series.lower().startswith("mdi.")
        side_pixels = 1024 if is_mdi else 4096
        pixel_arcsec = 1.98 if is_mdi else 0.504
        if self.place:
            side_pixels = min(side_pixels, math.ceil(self.box_arcsec / pixel_arcsec))
        return _BYTES_PER_PIXEL * side_pixels**2


def is_tracked(series: str) -> bool:
    """Return whether a series holds tracked cubes, to judge by its name."""
    return "track" in series.lower()


def stamp(time_s: float) -> str:
    """Return a time as it appears in the names of files, such as 20140301_120000."""
    return f"{tai_date(time_s):%Y%m%d_%H%M%S}"


def place_name(place: Place) -> str:
    """Return a place's name, such as W24N00, or E07p5S10 for 7.5 degrees east and 10 south."""
    west_deg, north_deg = place
    west_or_east = "E" if west_deg < 0 else "W"
    north_or_south = "S" if north_deg < 0 else "N"
    return f"{west_or_east}{_digits(west_deg)}{north_or_south}{_digits(north_deg)}"


def _digits(angle_deg: float) -> str:
    """Return an angle's size with at least two digits, and with p for any decimal point."""
    padded = f"{abs(angle_deg):09.6f}"
    shortest = padded.rstrip("0").rstrip(".")
    return shortest.replace(".", "p")
