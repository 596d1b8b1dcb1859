"""The coordinates that a FITS header gives to the axes of its image."""

import math
import re
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.stored_array import Coordinate
from sparc2d.userdata.text_cells import parse_number

LINEAR = re.compile(r"(?:CRPIX|CRVAL|CDELT)\d+|(?:PC|CD)(?:\d+_\d+|0\d\d0\d\d)")
_DATE = re.compile(r"\s*\d{4}[-./]\d\d?[-./]\d\d?(?:[T_ ].*)?")
_TIME_SCALES = ("UTC", "TAI", "TT", "TDB", "MJD", "JD")
_EPOCHS = ("MJDREF", "MJDREFI", "JDREF", "DATEREF")
_NEGLIGIBLE_PIXELS = 0.01


def world_axes(
    path: str | Path, cards: list[tuple[str, Any, str]], shape: tuple[int, ...], notes: list[str]
) -> tuple[list[Coordinate], set[str]]:
    """The image's coordinates, each along its nearest axis, and the rotation keywords used up.

    A projection, as in a tracked cube, is left in place: its plane is the box's surface.
    """
    keywords = {k: v for k, v, _ in cards if str(v).strip().lower() not in ("", "nan", "missing")}
    comments = {k: unit for k, _, unit in cards}
    # JSOC exports a time as a date.
    dates = {k for k, v in keywords.items() if k[:5] == "CRVAL" and _DATE.fullmatch(str(v))}
    keywords = {k: v for k, v in keywords.items() if k[:5] != "CDELT" or v != 0}  # 0 means unknown
    linear = {
        key: 0.0 if key in dates else parse_number(str(value), f"{path}, {key}")
        for key, value in keywords.items()
        if LINEAR.fullmatch(key)
    }
    count = max([len(shape), *(int(key[-1]) for key in linear)])
    sizes = np.array([*shape[::-1], *[1] * (count - len(shape))])  # FITS counts from the fastest
    steps, used = _steps(path, keywords, linear, count)
    reference = np.array([linear.get(f"CRPIX{n + 1}", 0.0) for n in range(count)])
    matrix = {key[:2] for key in linear if re.fullmatch(r"(?:PC|CD)\d.*", key)}
    nearest = max(permutations(range(count)), key=lambda o: abs(steps[range(count), o].prod()))

    coordinates = []
    for world, (row, along) in enumerate(zip(steps, nearest, strict=True)):
        n, kind = world + 1, str(keywords.get(f"CTYPE{world + 1}", "")).strip()
        if not row[along] or sizes[along] == 1:
            continue
        if kind.endswith(("-LOG", "-TAB")):
            raise InputError(f"{path}: CTYPE{n} = {kind!r} is not linear; use netCDF for it")
        across = abs(row) * (sizes - 1) > _NEGLIGIBLE_PIXELS * abs(row[along])
        others = [int(pixel) for pixel in np.flatnonzero(across) if pixel != along]
        if others and max(along, *others) > 1:
            raise InputError(
                f"{path}: its PC or CD matrix rotates or shears the image beyond its first two "
                "axes; resample it so that each coordinate runs along one axis"
            )
        origin = {f"CRVAL{n}", f"CRPIX{along + 1}"}
        has_step = any(re.fullmatch(rf"CDELT{n}|(?:PC|CD)0*{n}[_0]\d+", key) for key in linear)
        stated = has_step or bool(origin & {*linear})
        if matrix == {"CD"} and stated and not any(re.match(rf"CD0*{n}[_0]", k) for k in linear):
            raise InputError(f"{path} has a CD matrix, which overrides CDELT{n}, but no CD{n}_{n}")
        if stated and f"CRPIX{along + 1}" not in linear:
            notes.append(f"CRPIX{along + 1} is absent, which by the FITS standard means 0")
        pixels = np.tile((sizes + 1) / 2, (sizes[along], 1))  # a line through the middle
        pixels[:, along] = 1 + np.arange(sizes[along])
        value = linear.get(f"CRVAL{n}", 0.0)
        unit = keywords.get(f"CUNIT{n}") or comments.get(f"CDELT{n}") or comments.get(f"CRVAL{n}")
        attrs = {"long_name": keywords.get(f"CNAME{n}", ""), "has_step": has_step}
        attrs |= {"reference": value, "reference_key": f"CRVAL{n}"}
        if projected := re.fullmatch(r"(..)L[NT]-([A-Z]{3})", kind):
            attrs["projection"] = projected[2]
            # The standard's unit is the degree, but no solar image has pixels of arcminutes.
            unit = unit or ("arcsec" if projected[1] == "HP" and abs(row[along]) > 0.02 else "deg")
        elif str(keywords.get("MAPPROJ")).lower().startswith("postel"):
            attrs["projection"] = "ARC"
        is_dated = kind.upper() in _TIME_SCALES or any(keywords.get(key) for key in _EPOCHS)
        coordinates.append(
            Coordinate(
                kind,
                len(shape) - 1 - along,
                value + (pixels - reference) @ row if stated else None,
                str(unit or ""),
                attrs,
                dated=is_dated or f"CRVAL{n}" in dates,
                anchored=bool(origin & {*linear}),
                shear=sum(row[p] / steps[nearest.index(p), p] for p in others),
            )
        )
    return coordinates, used


def _steps(
    path: str | Path, keywords: dict[str, Any], linear: dict[str, float], count: int
) -> tuple[Array, set[str]]:
    """The steps as a matrix (world axis, pixel axis), and the rotation keywords it includes."""
    angles = {
        key: parse_number(str(value), f"{path}, {key}") % 360
        for key, value in keywords.items()
        if re.fullmatch(r"CROTA\d", key)
    }
    if beyond := [key for key, angle in angles.items() if angle and key[-1] not in "12"]:
        raise InputError(f"{path}: {beyond[0]} rotates the image; resample it unrotated")
    if count > 7:
        raise InputError(f"{path} has {count} axes; leave out those of one point")
    steps = np.diag([linear.get(f"CDELT{n + 1}", 1.0) for n in range(count)])
    if any(re.fullmatch(r"(?:PC|CD)\d.*", key) for key in linear):  # it overrides CROTA
        from astropy.wcs import WCS

        wcs = WCS(fits.Header({"WCSAXES": count, **linear})).wcs
        steps = wcs.get_cdelt()[:, None] * wcs.get_pc()
        turns = count > 1 and (steps[0, 1] or steps[1, 0] or max(steps[0, 0], steps[1, 1]) < 0)
        return steps, {*angles, *["MAP_PA"] * bool(turns)}
    angle = math.radians(angles.get("CROTA2") or angles.get("CROTA1") or 0)
    if not (angle and {"CDELT1", "CDELT2"} <= linear.keys()):
        return steps, set()
    cosine, sine = round(math.cos(angle), 15), round(math.sin(angle), 15)
    steps[:2] = np.array([[cosine, -sine], [sine, cosine]]) @ steps[:2]
    return steps, {*angles, "MAP_PA"}
