"""What the header of a frame of HMI or MDI says: its time, quality, unit and geometry."""

import math
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.headers.frame_times import offline, tai_date, tai_seconds
from sparc2d.cubes.headers.loose_frames import REJECTED_HMI
from sparc2d.cubes.headers.tiles import View, local_axes
from sparc2d.storage.jsoc import FORMAT_KEY, is_ours
from sparc2d.userdata.units import factor

OBSERVER_KEYS = ("OBS_VR", "OBS_VW", "OBS_VN")  # away from the Sun, west and north
TIME_KEYS = ("T_REC", "T_OBS", "DATE-OBS", "DATE_OBS", "DATE-AVG")
# Beside HMI's bits of QUALITY, MDI has those for a missing record, an error on board, and unlikely
# statistics.
_REJECTED_MDI = 0x80004882
_AU_M, _RADIUS_M = 149_597_870_700.0, 696e6
_MATRIX = re.compile(r"(?:PC|CD)[12]_[12]")
# What the geometry needs, each with the keywords that can stand in for it.
_NEEDED = (
    ("CRPIX1",),
    ("CRPIX2",),
    ("CDELT1", "CD1_1", "CD1_2"),
    ("CDELT2", "CD2_2", "CD2_1"),
    # A header with LONPOLE follows the FITS standard, which allows it to omit a unit matrix.
    ("CROTA2", "PC1_1", "PC1_2", "CD1_1", "CD1_2", "CROTA", "SOLAR_P", "P_ANGLE", "LONPOLE"),
    ("CRLN_OBS", "OBS_L0", "HGLN_OBS"),
    ("CRLT_OBS", "OBS_B0", "HGLT_OBS"),
    ("DSUN_OBS", "OBS_DIST"),
)


@dataclass(frozen=True, eq=False)
class Frame:
    path: Path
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

    @property
    def time_s(self) -> float:
        return next(iter(self.times_s.values()))


@dataclass(frozen=True)
class _Header:
    path: Path
    values: dict[str, Any]

    def first(self, *keys: str) -> str | None:
        return next((key for key in keys if key in self.values), None)

    def text(self, *keys: str) -> str:
        return str(self.values.get(self.first(*keys) or "", "")).strip()

    def number(self, *keys: str, default: float = math.nan) -> float:
        if (key := self.first(*keys)) is None:
            return default
        try:
            if math.isfinite(value := float(self.values[key])):
                return value
        except (TypeError, ValueError):
            pass
        raise self.wrong(key, "is not a number")

    def wrong(self, key: str, why: str) -> InputError:
        return InputError(f"{self.path}: {key} = {self.values[key]!r} {why}")


def read_frame(path: Path, rejected_bits: int | None = None, unit: str = "m/s") -> Frame | None:
    """A frame's header, or None for a file that sparc2d wrote and that lies among the frames.

    `unit` is used if the header names none.
    """
    with FrameFile(path) as file:
        header, shape, count = _Header(path, file.keywords()), file.shape, file.image_count
    if FORMAT_KEY in header.values and is_ours(path):
        return None
    instrument = header.text("INSTRUME", "CAMERA")
    if rejected_bits is None:
        rejected_bits = _REJECTED_MDI if "MDI" in instrument.upper() else REJECTED_HMI
    quality, cadence_s = _quality(header), _cadence_s(header)
    if quality & rejected_bits or (quality and not shape):  # such a record may have no geometry
        return Frame(path, _times_s(header), cadence_s, quality)
    if not shape:
        raise InputError(f"{path} holds no image")
    if math.prod(shape[:-2]) != 1:
        raise InputError(
            f"{path} is a cube (NAXIS = {len(shape)}), and not one frame; if it is tracked "
            "already, give it to `sparc2d traveltimes`"
        )
    times_s = _times_s(header)
    _check_geometry(header, times_s)
    unit, scale = _unit(header, unit)
    rotation = header.number("CAR_ROT", "OBS_CR", default=0)
    return Frame(
        path,
        times_s,
        cadence_s,
        quality,
        _view(header, times_s),
        shape[-2:],
        unit,
        scale,
        unit == "m/s" and _is_towards(header),
        {key: header.number(key) for key in OBSERVER_KEYS if key in header.values},
        int(rotation) if rotation > 0 else None,
        instrument,
        count,
    )


def _quality(header: _Header) -> int:
    """QUALITY as bits. JSOC writes a signed integer, and MDI's own files text like 0x00000200."""
    text = header.text("QUALITY").lower() or "0"
    try:
        return (int(text, 16) if text.startswith("0x") else int(float(text))) & 0xFFFFFFFF
    except (ValueError, OverflowError):
        raise header.wrong("QUALITY", "is not a whole number") from None


def _cadence_s(header: _Header) -> float | None:
    found = re.fullmatch(r"(\d+\.?\d*)\s*s?", header.text("CADENCE", "TRECSTEP", "T_STEP"))
    return (float(found[1]) or None) if found else None


def _times_s(header: _Header) -> dict[str, float]:
    times_s = {}
    for key in TIME_KEYS:
        text = header.text(key)
        if key.startswith("DATE") and ":" not in text:
            text += f" {header.text('TIME-OBS', 'TIME_OBS')}"
        scale = header.text("TIMESYS") or ("TAI" if key.startswith("T_") else "UTC")
        try:
            times_s[key] = tai_seconds(text, scale)
        except ValueError:
            continue  # another keyword may do
    return times_s


def _check_geometry(header: _Header, times_s: dict[str, float]) -> None:
    for key, pattern in (("CTYPE1", "HPLN.*|SOLAR.?X"), ("CTYPE2", "HPLT.*|SOLAR.?Y")):
        if not re.fullmatch(f"{pattern}|ARCSEC|", header.text(key).upper()):
            raise header.wrong(key, "is not an axis on the sky, as HPLN-TAN and HPLT-TAN are")
    if not times_s and (dated := header.first(*TIME_KEYS)):
        raise header.wrong(dated, "is not a date with a time, such as 2014.03.01_12:00:00_TAI")
    if lacking := [keys[0] for keys in (*_NEEDED, TIME_KEYS) if not header.first(*keys)]:
        raise InputError(
            f"{header.path} lacks {', '.join(lacking)}, so its pixels cannot be placed on the "
            "Sun. JSOC writes the keywords only if the export's protocol is fits"
        )
    if header.text("ORIENT") not in ("", "SESW") and not header.first("CROTA2", "PC1_1"):
        raise header.wrong("ORIENT", "is not SESW; give the orientation as CROTA2 or a PC matrix")


def _unit(header: _Header, default: str) -> tuple[str, float]:
    content = header.text("CONTENT", "DPC_OBSR").lower()
    implied = "G" if "magnetogram" in content else "m/s" if "doppler" in content else default
    given = header.text("BUNIT") or implied
    if re.fullmatch(r"gauss|g|mx ?/ ?cm\W*2|mx cm\W*-2", given.lower()):
        return "G", 1.0
    for unit in ("m/s", "G"):
        if scale := factor(given, unit):
            return unit, scale
    if "doppler" in content:
        raise header.wrong("BUNIT", "is not a unit of speed, such as m/s")
    return given, 1.0


def _is_towards(header: _Header) -> bool:
    """Whether a positive velocity is towards the observer.

    MDI's frames have DATASIGN = -1. Like HMI's, they are positive in the west, which recedes.
    """
    sign = header.number("DATASIGN", default=-1)
    if abs(sign) != 1:
        raise header.wrong("DATASIGN", "is neither 1 nor -1")
    return sign == 1


def _view(header: _Header, times_s: dict[str, float]) -> View:
    key = "DSUN_OBS" if header.first("DSUN_OBS") else "OBS_DIST"
    distance_m = header.number(key) * (1 if key == "DSUN_OBS" else _AU_M)
    if not 0.02 < distance_m / _AU_M < 50:
        unit = "m" if key == "DSUN_OBS" else "AU"
        raise header.wrong(key, f"is not an observer's distance from the Sun in {unit}")
    radius_m = _RADIUS_M
    if key_of_radius := header.first("RSUN_REF", "RSUN_OBS", "OBS_R0"):
        radius_m = header.number(key_of_radius)
        if key_of_radius != "RSUN_REF":
            radius_m = distance_m * math.sin(math.radians(radius_m / 3600))
        if abs(radius_m / _RADIUS_M - 1) > 0.05:
            raise header.wrong(key_of_radius, f"gives the Sun a radius of {radius_m / 1e6:.4g} Mm")
    key = header.first("CRLT_OBS", "OBS_B0", "HGLT_OBS") or ""
    if abs(lat_deg := header.number(key)) > 90:
        raise header.wrong(key, "is not a latitude")
    if math.isnan(lon_deg := header.number("CRLN_OBS", "OBS_L0")):
        seen_s = next(times_s[key] for key in (*TIME_KEYS[1:], "T_REC") if key in times_s)
        lon_deg = _carrington_deg(header, lat_deg, distance_m, seen_s)
    return View(lon_deg, lat_deg, distance_m, radius_m, _camera(header))


def _carrington_deg(header: _Header, lat_deg: float, distance_m: float, time_s: float) -> float:
    """The observer's Carrington longitude, from the Stonyhurst one that sunpy writes."""
    with offline():
        from astropy import units
        from astropy.time import Time

        try:
            from sunpy.coordinates import HeliographicCarrington, HeliographicStonyhurst
        except ImportError:
            raise Sparc2dError(
                f"{header.path} lacks CRLN_OBS, and finding it from HGLN_OBS needs sunpy: "
                "pip install 'sparc2d[jsoc]'"
            ) from None
        time = Time(tai_date(time_s), scale="tai")
        place = header.number("HGLN_OBS") * units.deg, lat_deg * units.deg, distance_m * units.m
        observer = HeliographicStonyhurst(*place, obstime=time)
        turning = HeliographicCarrington(observer=observer, obstime=time)
        return float(observer.transform_to(turning).lon.deg)


def _camera(header: _Header) -> Array:
    """The matrix of a `View`'s pinhole camera.

    In a TAN image the line of sight is linear in (column, row, 1), so three pixels fix it.
    """
    cards: dict[str, Any] = {k: header.number(k) for k in header.values if _MATRIX.fullmatch(k)}
    if not cards:  # the position angle has the opposite sign to CROTA2
        angle_deg = -header.number("SOLAR_P", "P_ANGLE", default=0)
        cards["CROTA2"] = header.number("CROTA2", "CROTA", default=angle_deg)
    for n, kind in ((1, "HPLN-TAN"), (2, "HPLT-TAN")):
        unit = re.sub(r"arc.?sec\w*", "arcsec", header.text(f"CUNIT{n}").lower() or "arcsec")
        if not factor(unit, "arcsec"):
            raise header.wrong(f"CUNIT{n}", "is not a unit of angle")
        if (step := header.number(f"CDELT{n}", default=1)) == 0:
            raise header.wrong(f"CDELT{n}", "is not the size of a pixel")
        cards |= {f"CTYPE{n}": kind, f"CUNIT{n}": unit, f"CDELT{n}": step}
        cards |= {key: header.number(key, default=0) for key in (f"CRPIX{n}", f"CRVAL{n}")}
    cards["LONPOLE"] = header.number("LONPOLE", default=180)
    reference = np.array([cards["CRPIX1"], cards["CRPIX2"]]) - 1
    pixels = reference + 100 * np.array([[0, 0], [1, 0], [0, 1]])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sky_deg = WCS(fits.Header(cards)).wcs_pix2world(pixels, 0)
        sights = np.array([local_axes(*angles)[0] for angles in sky_deg]) * [-1, 1, 1]
        on_plane = sights / (sights @ sights[0])[:, None]
        return np.c_[pixels, np.ones(3)].T @ np.linalg.inv(on_plane.T)
    except ValueError:
        raise InputError(
            f"{header.path}: CRVAL, CDELT and the PC or CD matrix describe no image of the sky"
        ) from None
