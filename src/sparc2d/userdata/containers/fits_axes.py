"""This module finds the coordinates that a FITS header gives to the axes of its image.

The standard's linear part is world = CRVAL + steps @ (pixel - CRPIX), with pixels counted from 1.
"""

import re
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.stored_array import Coordinate
from sparc2d.userdata.text_cells import parse_number

# The keywords of that equation: CRPIX1, CRVAL1, CDELT1, PC1_2, CD1_2, and the old PC001002.
LINEAR = re.compile(r"(?:CRPIX|CRVAL|CDELT)\d+|(?:PC|CD)(?:\d+_\d+|0\d\d0\d\d)")
_MATRIX_KEY = re.compile(r"(?:PC|CD)\d.*")  # PC1_2, CD1_2
_ROTATION_KEY = re.compile(r"(?:PC|CD|CROTA)\d.*")
_PROJECTED = re.compile(r"(..)L[NT]-([A-Z]{3})")  # CRLN-ARC: a frame, then a projection
_LATITUDE = re.compile(r"..LT-")  # CRLT-ARC
_DATE = re.compile(r"\s*\d{4}[-./]\d\d?[-./]\d\d?(?:[T_ ].*)?")  # 2010.07.01_12:00:00_TAI
_TIME_SCALES = ("UTC", "TAI", "TT", "TDB", "MJD", "JD")
_EPOCHS = ("MJDREF", "MJDREFI", "JDREF", "DATEREF")
_NEGLIGIBLE_PIXELS = 0.01


@dataclass(frozen=True)
class _ImageHeader:
    """An _ImageHeader holds what a FITS header says about the axes of its image.

    Axes are in FITS's order, the fastest first. Here they count from 0, and in keywords from 1.
    """

    path: str | Path
    keywords: dict[str, Any]
    units: dict[str, str]  # from the cards' comments, by keyword
    linear: dict[str, float]  # the keywords that match LINEAR, with 0 for a date
    sizes: Array  # (pixel axis,)
    steps: Array  # (world axis, pixel axis)
    nearest_pixel_axes: tuple[int, ...]  # the one along which each world axis most nearly runs


def world_axes(
    path: str | Path, cards: list[tuple[str, Any, str]], shape: tuple[int, ...], notes: list[str]
) -> tuple[list[Coordinate], set[str]]:
    """Return the image's coordinates, each along its nearest axis, and the rotation keywords used.

    A projection, as in a tracked cube, is left in place: its plane is the box's surface.
    """
    keywords = _known_values(cards)
    units = {key: unit for key, _, unit in cards}
    linear = _linear_values(path, keywords)
    # A header may describe more axes than its image has. FITS counts them from the fastest.
    axis_numbers = [int(key[-1]) for key in linear]
    axis_count = max([len(shape), *axis_numbers])
    sizes = np.ones(axis_count, int)
    sizes[: len(shape)] = shape[::-1]
    steps, rotation_keys = _steps(path, keywords, linear, axis_count)
    header = _ImageHeader(path, keywords, units, linear, sizes, steps, _nearest_pixel_axes(steps))

    coordinates = []
    for world_axis, pixel_axis in enumerate(header.nearest_pixel_axes):
        if steps[world_axis, pixel_axis] and sizes[pixel_axis] != 1:
            array_axis = len(shape) - 1 - pixel_axis
            coordinates.append(_coordinate(header, world_axis, array_axis, notes))
    return coordinates, rotation_keys


def _linear_values(path: str | Path, keywords: dict[str, Any]) -> dict[str, float]:
    """Return the numbers of the linear equation by keyword. JSOC's CRVAL may be a date: it is 0."""
    linear = {}
    for key, value in keywords.items():
        if not LINEAR.fullmatch(key):
            continue
        if key.startswith("CRVAL") and _DATE.fullmatch(str(value)):
            linear[key] = 0.0
        else:
            linear[key] = parse_number(str(value), f"{path}, {key}")
    return linear


def _nearest_pixel_axes(steps: Array) -> tuple[int, ...]:
    """Return a different pixel axis for each world axis, so that the pairs are best aligned."""
    axes = range(len(steps))

    def alignment(pixel_axes: tuple[int, ...]) -> float:
        return float(abs(steps[axes, pixel_axes].prod()))

    return max(permutations(axes), key=alignment)


def _coordinate(
    header: _ImageHeader, world_axis: int, array_axis: int, notes: list[str]
) -> Coordinate:
    """Return one world axis as a coordinate, which has no values if the header states none."""
    n = world_axis + 1
    pixel_axis = header.nearest_pixel_axes[world_axis]
    reference_pixel_key = f"CRPIX{pixel_axis + 1}"
    ctype = str(header.keywords.get(f"CTYPE{n}", "")).strip()
    if ctype.endswith(("-LOG", "-TAB")):
        raise InputError(f"{header.path}: CTYPE{n} = {ctype!r} is not linear; use netCDF for it")
    shear = _shear(header, world_axis)

    step_key = re.compile(rf"CDELT{n}|(?:PC|CD)0*{n}[_0]\d+")  # CDELT2, PC2_1, CD002001
    has_step = any(step_key.fullmatch(key) for key in header.linear)
    has_origin = f"CRVAL{n}" in header.linear or reference_pixel_key in header.linear
    values = None
    if has_step or has_origin:
        _check_cd_matrix(header, n)
        if reference_pixel_key not in header.linear:
            note = f"{reference_pixel_key} is absent, which by the FITS standard means 0"
            notes.append(CodedWarning("no_reference_pixel", note))
        values = _values_through_middle(header, world_axis)

    attrs = {
        "long_name": header.keywords.get(f"CNAME{n}", ""),
        "has_step": has_step,
        "reference": header.linear.get(f"CRVAL{n}", 0.0),
        "reference_key": f"CRVAL{n}",
        "has_rotation": any(_ROTATION_KEY.fullmatch(key) for key in header.keywords),
    }
    projected = _PROJECTED.fullmatch(ctype)
    if projected:
        attrs["projection"] = projected[2]
        attrs["is_oblique"] = _is_oblique(header)
    elif str(header.keywords.get("MAPPROJ")).lower().startswith("postel"):
        attrs["projection"] = "ARC"

    is_time_scale = ctype.upper() in _TIME_SCALES
    has_epoch = any(header.keywords.get(key) for key in _EPOCHS)
    starts_at_date = bool(_DATE.fullmatch(str(header.keywords.get(f"CRVAL{n}"))))
    return Coordinate(
        ctype,
        array_axis,
        values,
        _unit(header, world_axis, ctype),
        attrs,
        dated=is_time_scale or has_epoch or starts_at_date,
        anchored=has_origin,
        shear=shear,
    )


def _is_oblique(header: _ImageHeader) -> bool:
    """Return whether a projection is centred off the equator, so that x is no plain longitude.

    The standard centres it on CRVAL. JSOC's tracker, which writes MAPPROJ, does not do so for CAR.
    """
    if "MAPPROJ" in header.keywords:
        return False
    for n in range(1, len(header.sizes) + 1):
        if _LATITUDE.match(str(header.keywords.get(f"CTYPE{n}"))):
            return bool(header.linear.get(f"CRVAL{n}"))
    return False


def _shear(header: _ImageHeader, world_axis: int) -> float:
    """Return how much a coordinate changes for a unit change of the one that crosses it.

    Only the image's first two axes, or those of a projection, may be rotated or sheared.
    """
    pixel_axis = header.nearest_pixel_axes[world_axis]
    steps = header.steps[world_axis]  # (pixel axis,)
    change_across_image = abs(steps) * (header.sizes - 1)
    varies = change_across_image > _NEGLIGIBLE_PIXELS * abs(steps[pixel_axis])
    crossing_axes = [int(axis) for axis in np.flatnonzero(varies) if axis != pixel_axis]
    mixed_axes = [pixel_axis, *crossing_axes]
    is_projection = all(_is_projected(header, axis) for axis in mixed_axes)
    if crossing_axes and max(mixed_axes) > 1 and not is_projection:
        raise InputError(
            f"{header.path}: its PC or CD matrix rotates or shears the image beyond its first two "
            "axes; resample it so that each coordinate runs along one axis"
        )
    shear = 0
    for axis in crossing_axes:
        crossing_world_axis = header.nearest_pixel_axes.index(axis)
        shear += steps[axis] / header.steps[crossing_world_axis, axis]
    return shear


def _is_projected(header: _ImageHeader, pixel_axis: int) -> bool:
    """Return whether a pixel axis runs along the longitude or the latitude of a projection."""
    n = header.nearest_pixel_axes.index(pixel_axis) + 1
    return bool(_PROJECTED.fullmatch(str(header.keywords.get(f"CTYPE{n}", "")).strip()))


def _check_cd_matrix(header: _ImageHeader, n: int) -> None:
    """Refuse a CD matrix that has no row for the axis whose keywords end in `n`."""
    matrices = {key[:2] for key in header.linear if _MATRIX_KEY.fullmatch(key)}
    has_row = any(re.match(rf"CD0*{n}[_0]", key) for key in header.linear)
    if matrices == {"CD"} and not has_row:
        raise InputError(
            f"{header.path} has a CD matrix, which overrides CDELT{n}, but no CD{n}_{n}"
        )


def _values_through_middle(header: _ImageHeader, world_axis: int) -> Array:
    """Return a coordinate along its nearest pixel axis, on a line through the image's middle."""
    pixel_axis = header.nearest_pixel_axes[world_axis]
    size = header.sizes[pixel_axis]
    middle_pixel = (header.sizes + 1) / 2
    pixels = np.tile(middle_pixel, (size, 1))  # (point, pixel axis)
    pixels[:, pixel_axis] = 1 + np.arange(size)
    reference_keys = [f"CRPIX{axis + 1}" for axis in range(len(header.sizes))]
    reference_pixel = np.array([header.linear.get(key, 0.0) for key in reference_keys])
    reference_value = header.linear.get(f"CRVAL{world_axis + 1}", 0.0)
    return reference_value + (pixels - reference_pixel) @ header.steps[world_axis]


def _unit(header: _ImageHeader, world_axis: int, ctype: str) -> str:
    """Return an axis's unit: from CUNIT, from a comment, or else the usual one of a projection."""
    n = world_axis + 1
    unit_in_comment = header.units.get(f"CDELT{n}") or header.units.get(f"CRVAL{n}")
    stated_unit = header.keywords.get(f"CUNIT{n}") or unit_in_comment
    if stated_unit:
        return str(stated_unit)
    projected = _PROJECTED.fullmatch(ctype)
    if not projected:
        return ""
    # The standard's unit is the degree, but no solar image has pixels of arcminutes.
    step = header.steps[world_axis, header.nearest_pixel_axes[world_axis]]
    is_helioprojective = projected[1] == "HP"
    return "arcsec" if is_helioprojective and abs(step) > 0.02 else "deg"


def _known_values(cards: list[tuple[str, Any, str]]) -> dict[str, Any]:
    """Return the cards' values by keyword, without those that only say "unknown"."""
    keywords = {}
    for key, value, _ in cards:
        if str(value).strip().lower() not in ("", "nan", "missing"):
            keywords[key] = value
    for key in list(keywords):
        if key.startswith("CDELT") and keywords[key] == 0:
            del keywords[key]
    return keywords


def _steps(
    path: str | Path, keywords: dict[str, Any], linear: dict[str, float], axis_count: int
) -> tuple[Array, set[str]]:
    """Return the steps as a matrix (world axis, pixel axis), and the rotation keywords in it."""
    angles = {}  # in degrees
    for key, value in keywords.items():
        if re.fullmatch(r"CROTA\d", key):
            angles[key] = parse_number(str(value), f"{path}, {key}") % 360
    beyond = [key for key, angle in angles.items() if angle and key[-1] not in "12"]
    if beyond:
        raise InputError(f"{path}: {beyond[0]} rotates the image; resample it unrotated")
    if axis_count > 7:
        raise InputError(f"{path} has {axis_count} axes; leave out those of one point")
    steps = np.diag([linear.get(f"CDELT{n + 1}", 1.0) for n in range(axis_count)])
    if any(_MATRIX_KEY.fullmatch(key) for key in linear):  # a matrix overrides CROTA
        from astropy.wcs import WCS

        wcs = WCS(fits.Header({"WCSAXES": axis_count, **linear})).wcs
        steps = wcs.get_cdelt()[:, None] * wcs.get_pc()
        used_keys = set(angles)
        if axis_count > 1:
            mixes_axes = steps[0, 1] or steps[1, 0]
            is_upside_down = max(steps[0, 0], steps[1, 1]) < 0
            if mixes_axes or is_upside_down:
                used_keys.add("MAP_PA")
        return steps, used_keys
    angle_deg = angles.get("CROTA2") or angles.get("CROTA1")
    if not (angle_deg and {"CDELT1", "CDELT2"} <= linear.keys()):
        return steps, set()
    from astropy.wcs import WCS

    # CROTA turns the longitude's axis towards the latitude's, whichever of them comes first.
    is_latitude_first = bool(_LATITUDE.match(str(keywords.get("CTYPE1"))))
    wcs = WCS(naxis=2).wcs
    wcs.ctype = ["CRLT-ARC", "CRLN-ARC"] if is_latitude_first else ["CRLN-ARC", "CRLT-ARC"]
    wcs.cdelt = steps.diagonal()[:2]
    wcs.crota = [angle_deg, angle_deg]
    steps[:2, :2] = wcs.get_cdelt()[:, None] * wcs.get_pc()
    return steps, {*angles, "MAP_PA"}
