"""This module converts units as files spell them. astropy defines them; we tidy the spelling."""

import re
import unicodedata
import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.model.background import SOLAR_RADIUS_MM

# UDUNITS' plurals and people's abbreviations, which astropy does not know.
_SPELLINGS = {
    r"mega-?met(?:er|re)s?": "Mm",
    r"kilo-?met(?:er|re)s?": "km",
    r"centi-?met(?:er|re)s?": "cm",
    r"milli-?met(?:er|re)s?": "mm",
    r"met(?:er|re)s?": "m",
    r"arc[-_ ]?sec(?:ond)?s?": "arcsec",
    r"nanoseconds?|nsec": "ns",
    r"microseconds?|usec": "us",
    r"milliseconds?|msec": "ms",
    r"seconds?|secs?": "s",
    r"minutes?|mins": "min",
    r"hours?|hrs?": "h",
    r"days?": "d",
    r"degrees?(?:[_ ]?(?:east|north|e|n))?|degs": "deg",
    r"radians?": "rad",
    r"dynes?": "dyn",
    r"r_?sun|r_?odot|solar[ _]radi(?:i|us)": "solRad",
    r"cc": "cm3",
    r"kph|kmh": "km/h",
    r"per": "/",
}
_JOINED_SPEED = re.compile(r"([kc]?m)p?s(?:\^?-1)?", re.IGNORECASE)  # kms, mps, ms-1
_SUPERSCRIPTS = re.compile("[\u207b\u00b9\u00b2\u00b3]+")  # a raised minus, 1, 2 or 3
_LATEX_MARKUP = re.compile(r"\\(?:mathrm|rm|text)|[${}\[\]]")  # all but km of $\mathrm{km}$
_PRODUCT_SIGN = re.compile(r"\\[,; ]|[~\u00b7\u22c5]")  # LaTeX's spaces, and raised dots
_LEAST_MILLIMETRES = 1e5  # a smaller length in "mm" is in megametres


def converted(values: Array, given: str, wanted: str, where: str) -> Array:
    """Return `values` in the unit `wanted`. With no unit given, they are taken to be in it."""
    given = given.strip()
    if given in ("", wanted):
        return values
    # Mm loses its capital in many headers. The two readings differ by 1e9, so the size decides.
    if given.lower() == "mm" and wanted == "Mm":
        are_millimetres = np.any(abs(values) > _LEAST_MILLIMETRES)
        return values * 1e-9 if are_millimetres else values
    scale = factor(given, wanted)
    if scale is None:
        raise InputError(f"{where} is in {given!r}, which cannot be converted to {wanted}")
    return values * scale


def unit_note(name: str, given: str, unit: str) -> list[str]:
    """Return a note that a unit was assumed or converted, or none if it was already `unit`."""
    if not given:
        return [CodedWarning("unit_assumed", f"{name} states no unit and is taken to be in {unit}")]
    if factor(given, unit) == 1:
        return []
    code = "degrees_to_Mm" if given == "deg" and unit == "Mm" else "unit_converted"
    return [CodedWarning(code, f"{name} is converted from {given} to {unit}")]


@lru_cache
def factor(given: str, wanted: str) -> float | None:
    """Return how many of `wanted` make one of `given`, or None for an unknown or unlike unit."""
    text = _tidied(given)
    if text.replace("^", "") == wanted:  # the usual case needs no slow import
        return 1.0
    from astropy import units

    speed = _JOINED_SPEED.fullmatch(text)
    if speed and wanted.endswith("m/s"):
        text = f"{speed[1]}/s"
    spellings = [text]
    if "MM" not in text:  # FITS and IDL users write capitals, but MM/S could be either of two units
        spellings.append(text.lower().replace("pa", "Pa"))
    for spelling in spellings:
        with suppress(ValueError, TypeError), warnings.catch_warnings():
            warnings.simplefilter("ignore", units.UnitsWarning)
            unit = units.Unit(spelling)
            if wanted == "Mm" and unit in (units.deg, units.rad):  # heliographic
                return float(unit.to(units.rad)) * SOLAR_RADIUS_MM
            return float(unit.to(wanted))
    return None


def _tidied(text: str) -> str:
    """Return a unit in plain ASCII and in astropy's symbols."""
    text = _SUPERSCRIPTS.sub(r"^\g<0>", text)
    text = unicodedata.normalize("NFKC", text)
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{GREEK SMALL LETTER MU}", "u")
    text = _LATEX_MARKUP.sub("", text)
    text = _PRODUCT_SIGN.sub(" ", text).replace("\\", "")
    for spelling, symbol in _SPELLINGS.items():
        whole_word = rf"(?<![a-z])(?:{spelling})(?![a-z])"
        text = re.sub(whole_word, symbol, text, flags=re.IGNORECASE)
    return text.strip()
