"""This module reads the label of a column, an axis or an attribute: a name, and perhaps a unit."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

# Without brackets, only these mark where a name ends and its unit starts: v_km_s, depth km.
UNIT_WORD = (
    r"(?:[gmkcd]?m|[mun]?s|[mun]?secs?|(?:milli|micro|nano)?seconds?|min(?:ute)?s?|h|hrs?|hours?"
    r"|days?|(?:mega|kilo|centi|milli)?met(?:er|re)s?|[kc]?mp?s|kph|kmh|mph|ft|feet|mi|miles|au"
    r"|r_?sun|solrad|deg|degrees?|rad|arcsec|k?g|cc|dynes?|dyn|erg|[hk]?pa|bar|k)"
)
_POWER = rf"{UNIT_WORD}(?:(?:\^|\*\*)?-?\d)?"  # cm, cm3, s^-1
_SUFFIX = re.compile(
    rf"""
    (.+?)                                               # the name
    (?:[\s_.,:/]+in)? [-\s_.,:/]+                       # a separator, perhaps with "in"
    (                                                   # the unit:
        (?:(?:10\^|10\*\*|1e)-?\d+[\s_]* | 10+[\s_]*)?  # perhaps a power of ten,
        {_POWER}                                        # a first factor,
        (?:[\s_./]+ (?:per[\s_.]+)? {_POWER})*          # and any others
    )\.?
    """,
    re.IGNORECASE | re.VERBOSE,
)
# Units that are safe to see inside a name, as in v_km_s_mean, or joined to it, as in vkms.
_INFIX = re.compile(
    r"(.+?[\s_]|[vuz]|depth|height|speed)"
    r"([kcM]?m[\s_/](?:per[\s_])?s(?:ec)?|[kc]mp?s|[kcM]m|ms)(?:[\s_].*)?"
)
# A number with its unit: 7.0 Mm, 3km/s.
_QUANTITY = re.compile(
    rf"([-+]?[\d.,]++(?:[ed][-+]?\d++)?) ?({UNIT_WORD}(?:[ /]+{UNIT_WORD}(?:\^?-1)?)?)", re.I
)
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")  # [km], (km), (g/(cm s))
# The way in which a coordinate counts: "positive down", "below the solar surface".
_DIRECTION = re.compile(
    r"\b(?:(?:positive|negative)[\s:=]*)?(?:down(?:wards?)?|up(?:wards?)?|below|beneath|above)\b"
    r"(?:\s+the)?(?:\s+(?:solar\s+)?(?:surface|photosphere))?",
    re.IGNORECASE,
)
_ARGUMENTS = re.compile(r"[xyzrt](?:\s*,\s*[xyzrt])*|depth|height|-|")  # v(z), Gamma1 [-]
_FINAL_BRACES = re.compile(r"(?<=\s)\{(.*)\}$")  # depth {km}
_CAMEL_CASE_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])")  # between the words of depthKm
_WORD = re.compile(r"[^\W_]+")  # letters and digits
_LEADING_IN = re.compile(r"^in\s+")  # (in km)
_WHOLE_UNIT_WORD = re.compile(rf"(?<![a-z]){UNIT_WORD}(?![a-z])", re.IGNORECASE)
_STATED_DIVISION = re.compile(r"/|[a-zA-Z^*]-\d|per")  # km/s, km_s-1, km_per_s
_UNIT_SEPARATOR = re.compile(r"(?<=[a-zA-Z])[\s_.]+")  # the underscore of km_s

LONGITUDES = {"lon", "lons", "longitude", "longitudes", "crln", "hgln"}
LATITUDES = {"lat", "lats", "latitude", "latitudes", "crlt", "hglt"}
COLATITUDES = {"colat", "colatitude", "colatitudes"}
_AXES = {
    "time": {"time", "times", "t", "nt", "utc", "tai", "tt", "mjd", "jd", "frame", "frames"},
    "z": {"z", "nz", "height", "heights", "altitude", "alt", "elevation", "depth", "depths"},
    "y": {"y", "ny", "hplt", "solary", *LATITUDES, *COLATITUDES},
    "x": {"x", "nx", "hpln", "solarx", *LONGITUDES},
    "radius": {"r", "radius"},
}


@dataclass(frozen=True)
class Label:
    """A Label holds the parts of a heading such as "depth below the surface (km)"."""

    text: str
    words: tuple[str, ...]  # of the name, in lower case
    unit: str  # empty if the label has none
    upward: bool | None  # the direction in which it counts, if it says so

    @property
    def name(self) -> str:
        return "_".join(self.words)

    @property
    def axis(self) -> str | None:
        """Return which of time, z, y, x and radius the label names, if any."""
        for axis, names in _AXES.items():
            if not names.isdisjoint(self.words):
                return axis
        return None

    @property
    def is_depth(self) -> bool:
        return "depth" in self.words or "depths" in self.words


@lru_cache(4096)
def parse_label(text: str) -> Label:
    """Return the parts of a label.

    It reads z_km, "depth (km)", "v [km s-1]", "z / Mm", "shift in min" and depthKm alike.
    """
    name, upward = _without_direction(text.strip())
    name = _FINAL_BRACES.sub(r"[\1]", name)
    unit = _bracketed_unit(name)
    name = _BRACKETS.sub(" ", name)
    name = _CAMEL_CASE_JOINT.sub("_", name).strip(" _,:")
    with_unit = _SUFFIX.fullmatch(name) or _INFIX.fullmatch(name)
    if with_unit:
        after_unit = name[with_unit.end(2) :]
        name = f"{with_unit[1]} {after_unit}"
        unit = unit or _spelled_out(with_unit[2])
    words = tuple(_WORD.findall(name.lower()))
    return Label(text.strip(), words, unit, upward)


def counts_upwards(attrs: Mapping[str, Any], labels: Iterable[Label]) -> bool | None:
    """Return the direction in CF's attribute `positive`, or else in a label, or else None."""
    positive = str(attrs.get("positive")).strip().lower()
    if positive in ("up", "down"):
        return positive == "up"
    for label in labels:
        if label.upward is not None:
            return label.upward
    return None


def number_and_unit(field: str) -> tuple[str, str]:
    """Return the two parts of "7.0 Mm". Any other text comes back whole, with no unit."""
    parts = _QUANTITY.fullmatch(field)
    return (parts[1], parts[2]) if parts else (field, "")


def _without_direction(name: str) -> tuple[str, bool | None]:
    """Return a name without its words of direction, and whether they say that it counts upwards.

    The direction is None if there are no such words, or if they disagree.
    """
    directions = set()
    matches = list(_DIRECTION.finditer(name.replace("_", " ")))
    for match in reversed(matches):  # from the end, so that the earlier ones keep their places
        phrase = match[0].lower()
        upward = "up" in phrase or "above" in phrase
        if phrase.startswith("negative"):
            upward = not upward
        directions.add(upward)
        name = name[: match.start()] + name[match.end() :]
    if len(directions) == 1:
        return name, directions.pop()
    return name, None


def _bracketed_unit(name: str) -> str:
    """Return the unit in a name's brackets, which may also hold arguments and asides.

    A single unknown word is returned too, so that it is refused later.
    """
    candidates = []
    for in_square, in_round in _BRACKETS.findall(name):
        for clause in re.split("[,;] ", in_square or in_round):
            candidate = _LEADING_IN.sub("", clause.strip()).strip(",;")
            if not _ARGUMENTS.fullmatch(candidate):
                candidates.append(candidate)
    for candidate in candidates:
        if _WHOLE_UNIT_WORD.search(candidate):
            return candidate
    for candidate in candidates:
        if " " not in candidate:
            return candidate
    return ""


def _spelled_out(suffix: str) -> str:
    """Return a suffix as a unit: km_s is km/s and g_cm3 is g/cm3, but km_s-1 is a product."""
    suffix = re.sub("r_sun", "Rsun", suffix, flags=re.IGNORECASE)
    if _STATED_DIVISION.search(suffix):
        return suffix.replace("_", " ").replace(".", " ")
    return _UNIT_SEPARATOR.sub("/", suffix).replace("_", " ")
