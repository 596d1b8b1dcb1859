"""Which of JSOC's records are wanted, how it is asked for them, and what their files are called."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.dates import DAY_S, Span
from sparc2d.cubes.headers.frame_times import jsoc_date, tai_date, tai_seconds

TRACKED_SERIES = "hmi.tdVtrack_synopHC"
TRACKED_SHAPE = (640, 512, 512)
_GRID_DEG, _RIM_DEG = (-48, -24, 0, 24, 48), 68
_ARCSEC_PER_DEG = 17.1  # at the disc's centre, when the Sun is nearest
_TURN_DEG_PER_DAY = 13.2
_STAMP = r"(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)"

Place = tuple[float, float]  # degrees west of the central meridian at mid-time, and north


@dataclass(frozen=True)
class Selection:
    """A series' records in a span: a tile's cubes, cut-outs at a place, or else whole frames."""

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
        tile = f"the tile at {west_deg:g} degrees west of the central meridian, {north_deg:g} north"
        if not (abs(west_deg) < 90 and abs(north_deg) < 90):
            raise InputError(f"{tile} is not on the disc; its longitude is not Carrington's")
        if self.series.lower() == TRACKED_SERIES.lower():
            on_grid = west_deg in _GRID_DEG and north_deg in _GRID_DEG
            if not (on_grid or max(abs(west_deg), abs(north_deg)) == _RIM_DEG):
                raise InputError(
                    f"{tile} is not one of JSOC's, which lie at 0, ±24 and ±48 degrees each way, "
                    f"and four at ±{_RIM_DEG}. For another place, take frames of hmi.V_45s"
                )
        days = self.span.length_s / DAY_S
        if self.is_cut_out and abs(west_deg) + _TURN_DEG_PER_DAY * days / 2 >= 90:
            raise InputError(f"{tile} leaves the disc within {days:g} days; give shorter dates")

    @property
    def is_tracked(self) -> bool:
        return is_tracked(self.series)

    @property
    def is_cut_out(self) -> bool:
        return bool(self.place) and not self.is_tracked

    @property
    def time_key(self) -> str:
        return "MidTime" if self.is_tracked else "T_REC"

    @property
    def leeway_s(self) -> float:
        """Two times closer than this belong to the same record."""
        return 3600 if self.is_tracked else 15

    @property
    def box_arcsec(self) -> int:
        """A cut-out's side: the tile's diagonal, to fit at any angle, and room for its drift."""
        return math.ceil(_ARCSEC_PER_DEG * (math.sqrt(2) * self.width_deg + 1))

    def __str__(self) -> str:
        place = " at {:g} degrees west, {:g} north".format(*self.place) if self.place else ""
        return f"{self.series} from {self.span}{place}"

    def record_set(self, first_s: float, last_s: float) -> str:
        """The records between two times, both included, in JSOC's notation."""
        times = "-".join(dict.fromkeys(map(jsoc_date, (first_s, last_s))))
        if not (self.is_tracked and self.place):
            return f"{self.series}[{times}]"
        west_deg, north_deg = self.place
        return f"{self.series}[{times}][][{north_deg:g}][{west_deg:g}]"

    def processing(self) -> dict[str, Any] | None:
        """JSOC's options for a cut-out, or None for other records.

        The box follows the Carrington rate in whole pixels, so nothing is interpolated twice.
        """
        if not (self.is_cut_out and self.place):
            return None
        centre = {"t_ref": jsoc_date(self.span.mid_s), "locunits": "stony"}
        box = {"boxunits": "arcsec", "width": self.box_arcsec, "height": self.box_arcsec}
        place = {"x": f"{self.place[0]:g}", "y": f"{self.place[1]:g}"}
        return {"im_patch": {"t": 0, "r": 0, "c": 0, **centre, **place, **box}}

    def file(self, time_s: float) -> Path:
        """A record's path in the downloads. Each series of cut-outs has a folder of its own."""
        name = f"{self.series}.{stamp(time_s)}"
        if not self.place:
            return Path(f"{name}.fits")
        if self.is_tracked:
            return Path(f"{name}.{place_name(self.place)}.fits")
        about = f"{stamp(self.span.mid_s)}.{place_name(self.place)}.{self.box_arcsec}arcsec"
        return Path(f"{self.series}.{about}", f"{name}.fits")

    def time_of(self, name: Path) -> float | None:
        """The time of the record with this file name, or None if it is not in the selection."""
        with suppress(IndexError, ValueError):
            time_s = tai_seconds(re.sub(_STAMP, r"\1.\2.\3_\4:\5:", name.name.split(".")[2]), "TAI")
            if self.span.start_s <= time_s < self.span.stop_s and self.file(time_s) == name:
                return time_s
        return None

    def bytes_each(self) -> int:
        """A record's size at two bytes a pixel. JSOC's compression makes its file smaller."""
        if self.is_tracked:
            return 2 * math.prod(TRACKED_SHAPE)
        side, arcsec = (1024, 1.98) if self.series.lower().startswith("mdi.") else (4096, 0.504)
        return 2 * (min(side, math.ceil(self.box_arcsec / arcsec)) if self.place else side) ** 2


def is_tracked(series: str) -> bool:
    return "track" in series.lower()


def stamp(time_s: float) -> str:
    return f"{tai_date(time_s):%Y%m%d_%H%M%S}"


def place_name(place: Place) -> str:
    """A place's name, such as W24N00, or E07p5S10 for 7.5 degrees east and 10 south."""
    parts = []
    for angle_deg, sides in zip(place, ("WE", "NS"), strict=True):
        digits = f"{abs(angle_deg):09.6f}".rstrip("0").rstrip(".").replace(".", "p")
        parts.append(sides[angle_deg < 0] + digits)
    return "".join(parts)
