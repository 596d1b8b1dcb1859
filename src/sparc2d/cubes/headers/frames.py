"""This module reads the time, quality and unit of a frame of HMI or MDI from its header."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_arrays import FrameArray
from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.headers.frame_geometry import check_geometry, read_view
from sparc2d.cubes.headers.frame_header import TIME_KEYS, FrameHeader
from sparc2d.cubes.headers.frame_times import tai_seconds
from sparc2d.cubes.headers.quality_bits import REJECTED_HMI, REJECTED_MDI
from sparc2d.cubes.headers.tiles import View
from sparc2d.storage.jsoc import FORMAT_KEY, is_ours
from sparc2d.userdata.units import factor

OBSERVER_KEYS = ("OBS_VR", "OBS_VW", "OBS_VN")  # its velocity away from the Sun, west and north
_LAST_ROTATION = 10_000  # of Carrington's, in the year 2600; a larger number is a fill value
_GAUSS = re.compile(r"gauss|g|mx ?/ ?cm\W*2|mx cm\W*-2")


@dataclass(frozen=True, eq=False)
class Frame:
    """A Frame holds what the header of one image of the Sun says. Its pixels are read later."""

    path: Path | str  # the file, or a name for a frame that is in memory
    times_s: dict[str, float]  # by keyword, the best first; since 1977 in TAI
    cadence_s: float | None
    quality: int
    view: View | None = None  # None if the frame is rejected
    shape: tuple[int, ...] = ()
    unit: str = ""  # m/s for any Dopplergram, and G for any magnetogram
    scale: float = 1.0  # the factor from the file's unit to `unit`
    towards: bool = False  # whether a positive velocity is towards the observer
    observer_m_s: dict[str, float] = field(default_factory=dict)  # by keyword
    carrington_rotation: int | None = None
    instrument: str = ""
    image_count: int = 1
    in_memory: FrameArray | None = None
    derotated_to_s: float | None = None  # the time of the view, if all frames were turned to one

    @property
    def time_s(self) -> float:
        """Return the frame's time by its best keyword, in seconds since 1977 in TAI."""
        return next(iter(self.times_s.values()))

    @property
    def view_time_s(self) -> float:
        """Return the time at which the Sun's surface stood as the frame shows it."""
        return self.derotated_to_s or self.time_s

    @property
    def is_from_mdi(self) -> bool:
        """Return whether SOHO's MDI took the frame."""
        return "MDI" in self.instrument.upper()

    def open(self) -> FrameFile | FrameArray:
        """Return the reader of the frame's pixels, for use in a `with` block."""
        return self.in_memory or FrameFile(Path(self.path))


def read_frame(
    path: Path | FrameArray, rejected_bits: int | None = None, unit: str = "m/s"
) -> Frame | None:
    """Return what a frame's header says, or None for a file that sparc2d wrote among the frames.

    A frame is rejected if its QUALITY has any of `rejected_bits`, which by default are those of
    its instrument. `unit` is used if the header names none.
    """
    in_memory = path if isinstance(path, FrameArray) else None
    image = path if isinstance(path, FrameArray) else FrameFile(path)
    with image:
        header = FrameHeader(image.path, image.keywords())
    if isinstance(path, Path) and FORMAT_KEY in header.values and is_ours(path):
        return None

    instrument = header.text("INSTRUME", "CAMERA")
    if rejected_bits is None:
        rejected_bits = REJECTED_MDI if "MDI" in instrument.upper() else REJECTED_HMI
    quality = header.bits("QUALITY") & 0xFFFFFFFF  # JSOC writes it with a sign
    cadence_s = _cadence_s(header)
    is_flagged_and_empty = quality and not image.shape
    if quality & rejected_bits or is_flagged_and_empty:  # such a record may have no geometry
        return Frame(image.path, _times_s(header), cadence_s, quality)

    if not image.shape:
        raise InputError(f"{image.path} holds no image")
    if math.prod(image.shape[:-2]) != 1:
        raise InputError(
            f"{image.path} is a cube (NAXIS = {len(image.shape)}), and not one frame; if it is "
            "tracked already, give it to `sparc2d traveltimes`"
        )
    times_s = _times_s(header)
    check_geometry(header, times_s)
    unit, scale = _unit_and_scale(header, unit)
    rotation_number = header.number("CAR_ROT", "OBS_CR", default=0)
    is_rotation_known = 0 < rotation_number < _LAST_ROTATION
    return Frame(
        path=image.path,
        times_s=times_s,
        cadence_s=cadence_s,
        quality=quality,
        view=read_view(header, times_s),
        shape=image.shape[-2:],
        unit=unit,
        scale=scale,
        towards=unit == "m/s" and _is_positive_towards(header),
        observer_m_s={key: header.number(key) for key in OBSERVER_KEYS if key in header.values},
        carrington_rotation=int(rotation_number) if is_rotation_known else None,
        instrument=instrument,
        image_count=image.image_count,
        in_memory=in_memory,
    )


def _cadence_s(header: FrameHeader) -> float | None:
    """Return the cadence that the header states, or None if it states none, or zero."""
    text = header.text("CADENCE", "TRECSTEP", "T_STEP")
    match = re.fullmatch(r"(\d+\.?\d*)\s*s?", text)
    if not match:
        return None
    return float(match[1]) or None


def _times_s(header: FrameHeader) -> dict[str, float]:
    """Return the time that each readable keyword gives, in seconds since 1977 in TAI."""
    times_s = {}
    for key in TIME_KEYS:
        text = header.text(key)
        if key.startswith("DATE") and ":" not in text:  # old headers keep the time of day apart
            text += f" {header.text('TIME-OBS', 'TIME_OBS')}"
        usual_scale = "TAI" if key.startswith("T_") else "UTC"
        scale = header.text("TIMESYS") or usual_scale
        try:
            times_s[key] = tai_seconds(text, scale)
        except ValueError:
            continue  # another keyword may do
    return times_s


def _unit_and_scale(header: FrameHeader, default_unit: str) -> tuple[str, float]:
    """Return the unit in which a frame is tracked, and the factor from its own unit to that one."""
    content = header.text("CONTENT", "DPC_OBSR").lower()
    if "magnetogram" in content:
        implied_unit = "G"
    elif "doppler" in content:
        implied_unit = "m/s"
    else:
        implied_unit = default_unit
    stated_unit = header.text("BUNIT") or implied_unit

    if _GAUSS.fullmatch(stated_unit.lower()):
        return "G", 1.0
    for unit in ("m/s", "G"):
        scale = factor(stated_unit, unit)
        if scale:
            return unit, scale
    if "doppler" in content:
        raise header.error("BUNIT", "is not a unit of speed, such as m/s")
    return stated_unit, 1.0


def _is_positive_towards(header: FrameHeader) -> bool:
    """Return whether a positive velocity is towards the observer.

    MDI's frames have DATASIGN = -1. Like HMI's, they are positive in the west, which recedes.
    """
    sign = header.number("DATASIGN", default=-1)
    if abs(sign) != 1:
        raise header.error("DATASIGN", "is neither 1 nor -1")
    return sign == 1
