"""Units as files spell them. astropy.units defines them; this module only tidies the spelling."""

import re
import unicodedata
import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

from sparc2d.base.arrays import Array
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
_LEAST_MILLIMETRES = 1e5


def converted(values: Array, given: str, wanted: str, where: str) -> Array:
    """`values` in the unit `wanted`. With no unit given, they are taken to be in it already."""
    given = given.strip()
    if given in ("", wanted):
        return values
    # Mm loses its capital in many headers. The two readings differ by 1e9, so the size decides.
    if given.lower() == "mm" and wanted == "Mm":
        return values * 1e-9 if np.any(abs(values) > _LEAST_MILLIMETRES) else values
    if (scale := factor(given, wanted)) is None:
        raise InputError(f"{where} is in {given!r}, which cannot be converted to {wanted}")
    return values * scale


def unit_note(name: str, given: str, unit: str) -> list[str]:
    if not given:
        return [f"{name} states no unit and is taken to be in {unit}"]
    return [] if factor(given, unit) == 1 else [f"{name} is converted from {given} to {unit}"]


@lru_cache
def factor(given: str, wanted: str) -> float | None:
    """How many of `wanted` make one of `given`; None for an unknown or incompatible unit."""
    text = _tidied(given)
    if text.replace("^", "") == wanted:  # the usual case needs no slow import
        return 1.0
    from astropy import units

    if wanted.endswith("m/s") and (speed := _JOINED_SPEED.fullmatch(text)):
        text = f"{speed[1]}/s"
    # FITS and IDL users write capitals, but MM/S could be either of two units.
    spellings = [text] if re.search("MM", text) else [text, text.lower().replace("pa", "Pa")]
    for spelling in spellings:
        with suppress(ValueError, TypeError), warnings.catch_warnings():
            warnings.simplefilter("ignore", units.UnitsWarning)
            unit = units.Unit(spelling)
            if wanted == "Mm" and unit in (units.deg, units.rad):  # heliographic
                return float(unit.to(units.rad)) * SOLAR_RADIUS_MM
            return float(unit.to(wanted))
    return None


def _tidied(text: str) -> str:
    text = re.sub("[\u207b\u00b9\u00b2\u00b3]+", r"^\g<0>", text)  # superscripts
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u03bc", "u")
    text = re.sub(r"\\(?:mathrm|rm|text)|[${}\[\]]", "", text)  # LaTeX
    text = re.sub(r"\\[,; ]|[~\u00b7\u22c5]", " ", text).replace("\\", "")
    for spelling, symbol in _SPELLINGS.items():
        text = re.sub(rf"(?<![a-z])(?:{spelling})(?![a-z])", symbol, text, flags=re.IGNORECASE)
    return text.strip()
