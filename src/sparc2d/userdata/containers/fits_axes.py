"""This module finds the coordinates that a FITS header gives to the axes of its image.

The standard's linear part is world = CRVAL + steps @ (pixel - CRPIX), with pixels counted from 1.
"""

import math
import re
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
_PROJECTED = re.compile(r"(..)L[NT]-([A-Z]{3})")  # CRLN-ARC: a frame, then a projection
_DATE = re.compile(r"\s*\d{4}[-./]\d\d?[-./]\d\d?(?:[T_ ].*)?")  # 2010.07.01_12:00:00_TAI
_TIME_SCALES = ("UTC", "TAI", "TT", "TDB", "MJD", "JD")
_EPOCHS = ("MJDREF", "MJDREFI", "JDREF", "DATEREF")
_NEGLIGIBLE_PIXELS = 0.01


def world_axes(
    path: str | Path, cards: list[tuple[str, Any, str]], shape: tuple[int, ...], notes: list[str]
) -> tuple[list[Coordinate], set[str]]:
    """Return the image's coordinates, each along its nearest axis, and the rotation keywords used.

    A projection, as in a tracked cube, is left in place: its plane is the box's surface.
    """
    keywords = _known_values(cards)
    comments = {key: unit for key, _, unit in cards}
    dates = set()
    linear = {}
    for key, value in keywords.items():
        if key.startswith("CRVAL") and _DATE.fullmatch(str(value)):  # JSOC exports times so
            dates.add(key)
        if LINEAR.fullmatch(key):
            linear[key] = 0.0 if key in dates else parse_number(str(value), f"{path}, {key}")
    # A header may describe more axes than its image has. FITS counts them from the fastest.
    axis_numbers = [int(key[-1]) for key in linear]
    axis_count = max([len(shape), *axis_numbers])
    sizes = np.ones(axis_count, int)
    sizes[: len(shape)] = shape[::-1]
    steps, used = _steps(path, keywords, linear, axis_count)
    reference = np.array([linear.get(f"CRPIX{n + 1}", 0.0) for n in range(axis_count)])
    matrix = {key[:2] for key in linear if _MATRIX_KEY.fullmatch(key)}

    def alignment(pixel_axes: tuple[int, ...]) -> float:
        return float(abs(steps[range(axis_count), pixel_axes].prod()))

    nearest = max(
        permutations(range(axis_count)), key=alignment
    )  # a pixel axis for each world axis

    coordinates = []
    for world, (row, pixel_axis) in enumerate(zip(steps, nearest, strict=True)):
        n = world + 1  # as keywords number it
        ctype = str(keywords.get(f"CTYPE{n}", "")).strip()
        if not row[pixel_axis] or sizes[pixel_axis] == 1:
            continue
        if ctype.endswith(("-LOG", "-TAB")):
            raise InputError(f"{path}: CTYPE{n} = {ctype!r} is not linear; use netCDF for it")
        across = abs(row) * (sizes - 1) > _NEGLIGIBLE_PIXELS * abs(row[pixel_axis])
        others = [int(pixel) for pixel in np.flatnonzero(across) if pixel != pixel_axis]
        if others and max(pixel_axis, *others) > 1:
            raise InputError(
                f"{path}: its PC or CD matrix rotates or shears the image beyond its first two "
                "axes; resample it so that each coordinate runs along one axis"
            )
        origin = {f"CRVAL{n}", f"CRPIX{pixel_axis + 1}"}
        step_key = re.compile(rf"CDELT{n}|(?:PC|CD)0*{n}[_0]\d+")  # CDELT2, PC2_1, CD002001
        has_step = any(step_key.fullmatch(key) for key in linear)
        stated = has_step or not origin.isdisjoint(linear)
        has_cd_row = any(re.match(rf"CD0*{n}[_0]", key) for key in linear)
        if matrix == {"CD"} and stated and not has_cd_row:
            raise InputError(f"{path} has a CD matrix, which overrides CDELT{n}, but no CD{n}_{n}")
        if stated and f"CRPIX{pixel_axis + 1}" not in linear:
            note = f"CRPIX{pixel_axis + 1} is absent, which by the FITS standard means 0"
            notes.append(CodedWarning("no_reference_pixel", note))
        pixels = np.tile((sizes + 1) / 2, (sizes[pixel_axis], 1))  # a line through the middle
        pixels[:, pixel_axis] = 1 + np.arange(sizes[pixel_axis])
        value = linear.get(f"CRVAL{n}", 0.0)
        unit = keywords.get(f"CUNIT{n}") or comments.get(f"CDELT{n}") or comments.get(f"CRVAL{n}")
        attrs = {"long_name": keywords.get(f"CNAME{n}", ""), "has_step": has_step}
        attrs |= {"reference": value, "reference_key": f"CRVAL{n}"}
        projected = _PROJECTED.fullmatch(ctype)
        if projected:
            attrs["projection"] = projected[2]
            # The standard's unit is the degree, but no solar image has pixels of arcminutes.
            is_in_arcsec = projected[1] == "HP" and abs(row[pixel_axis]) > 0.02
            if not unit:
                unit = "arcsec" if is_in_arcsec else "deg"
        elif str(keywords.get("MAPPROJ")).lower().startswith("postel"):
            attrs["projection"] = "ARC"
        is_dated = ctype.upper() in _TIME_SCALES or any(keywords.get(key) for key in _EPOCHS)
        coordinates.append(
            Coordinate(
                ctype,
                len(shape) - 1 - pixel_axis,
                value + (pixels - reference) @ row if stated else None,
                str(unit or ""),
                attrs,
                dated=is_dated or f"CRVAL{n}" in dates,
                anchored=bool(origin & {*linear}),
                shear=sum(row[p] / steps[nearest.index(p), p] for p in others),
            )
        )
    return coordinates, used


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
    angles = {
        key: parse_number(str(value), f"{path}, {key}") % 360
        for key, value in keywords.items()
        if re.fullmatch(r"CROTA\d", key)
    }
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
    angle = math.radians(angles.get("CROTA2") or angles.get("CROTA1") or 0)
    if not (angle and {"CDELT1", "CDELT2"} <= linear.keys()):
        return steps, set()
    cosine = round(math.cos(angle), 15)  # rounded, so that a right angle is exact
    sine = round(math.sin(angle), 15)
    steps[:2] = np.array([[cosine, -sine], [sine, cosine]]) @ steps[:2]
    return steps, {*angles, "MAP_PA"}
