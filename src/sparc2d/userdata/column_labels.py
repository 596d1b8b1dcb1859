"""What the label of a column, an axis or an attribute says: a name, and perhaps a unit."""

import re
from dataclasses import dataclass
from functools import lru_cache

# Without brackets, only these mark where a name ends and its unit starts: v_km_s, depth km.
UNIT_WORD = (
    r"(?:[gmkcd]?m|[mun]?s|[mun]?secs?|(?:milli|micro|nano)?seconds?|min(?:ute)?s?|h|hrs?|hours?"
    r"|days?|(?:mega|kilo|centi|milli)?met(?:er|re)s?|[kc]?mp?s|kph|kmh|mph|ft|feet|mi|miles|au"
    r"|r_?sun|solrad|deg|degrees?|rad|arcsec|k?g|cc|dynes?|dyn|erg|[hk]?pa|bar|k)"
)
_POWER = rf"{UNIT_WORD}(?:(?:\^|\*\*)?-?\d)?"
_SUFFIX = re.compile(
    rf"(.+?)(?:[\s_.,:/]+in)?[-\s_.,:/]+"
    rf"((?:(?:10\^|10\*\*|1e)-?\d+[\s_]*|10+[\s_]*)?{_POWER}(?:[\s_./]+(?:per[\s_.]+)?{_POWER})*)\.?",
    re.IGNORECASE,
)
# Units that are safe to see inside a name, as in v_km_s_mean, or joined to it, as in vkms.
_INFIX = re.compile(
    r"(.+?[\s_]|[vuz]|depth|height|speed)"
    r"([kcM]?m[\s_/](?:per[\s_])?s(?:ec)?|[kc]mp?s|[kcM]m|ms)(?:[\s_].*)?"
)
_QUANTITY = re.compile(
    rf"([-+]?[\d.,]++(?:[ed][-+]?\d++)?) ?({UNIT_WORD}(?:[ /]+{UNIT_WORD}(?:\^?-1)?)?)", re.I
)
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_DIRECTION = re.compile(
    r"\b(?:(?:positive|negative)[\s:=]*)?(?:down(?:wards?)?|up(?:wards?)?|below|beneath|above)\b"
    r"(?:\s+the)?(?:\s+(?:solar\s+)?(?:surface|photosphere))?",
    re.IGNORECASE,
)
_ARGUMENTS = re.compile(r"[xyzrt](?:\s*,\s*[xyzrt])*|depth|height|-|")  # v(z), Gamma1 [-]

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
    text: str
    words: tuple[str, ...]  # of the name, in lower case
    unit: str  # empty if the label has none
    upward: bool | None  # the direction in which it counts, if it says so

    @property
    def name(self) -> str:
        return "_".join(self.words)

    @property
    def axis(self) -> str | None:
        """Which of time, z, y, x and radius it names."""
        return next((axis for axis, names in _AXES.items() if names & set(self.words)), None)

    @property
    def is_depth(self) -> bool:
        return bool({"depth", "depths"} & set(self.words))


@lru_cache(4096)
def parse_label(text: str) -> Label:
    """Reads z_km, "depth (km)", "v [km s-1]", "z / Mm", "shift in min" and depthKm alike."""
    name, ways = text.strip(), set()
    for direction in reversed(list(_DIRECTION.finditer(name.replace("_", " ")))):
        said = direction[0].lower()
        ways.add(bool(re.search("up|above", said)) != said.startswith("negative"))
        name = name[: direction.start()] + name[direction.end() :]
    name = re.sub(r"(?<=\s)\{(.*)\}$", r"[\1]", name)
    unit = _bracketed_unit(name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", _BRACKETS.sub(" ", name)).strip(" _,:")
    if found := _SUFFIX.fullmatch(name) or _INFIX.fullmatch(name):
        name, unit = f"{found[1]} {name[found.end(2) :]}", unit or _spelled_out(found[2])
    words = tuple(re.findall(r"[^\W_]+", name.lower()))
    return Label(text.strip(), words, unit, ways.pop() if len(ways) == 1 else None)


def number_and_unit(field: str) -> tuple[str, str]:
    """The two parts of "7.0 Mm"; any other text comes back whole, with no unit."""
    parts = _QUANTITY.fullmatch(field)
    return (parts[1], parts[2]) if parts else (field, "")


def _bracketed_unit(name: str) -> str:
    """The unit in a name's brackets, which may also hold arguments and asides.

    A single unknown word is returned too, so that it is refused later.
    """
    groups = (square or round_ for square, round_ in _BRACKETS.findall(name))
    parts = [re.sub(r"^in\s+", "", p.strip()) for group in groups for p in re.split("[,;] ", group)]
    parts = [part.strip(",;") for part in parts if not _ARGUMENTS.fullmatch(part.strip(",;"))]
    known = [part for part in parts if re.search(rf"(?i)(?<![a-z]){UNIT_WORD}(?![a-z])", part)]
    return next(iter(known or [part for part in parts if " " not in part]), "")


def _spelled_out(suffix: str) -> str:
    """A suffix as a unit: km_s is km/s and g_cm3 is g/cm3, but km_s-1 is a product."""
    suffix = re.sub(r"(?i)r_sun", "Rsun", suffix)
    if re.search(r"/|[a-zA-Z^*]-\d|per", suffix):
        return re.sub(r"[_.]", " ", suffix)
    return re.sub(r"(?<=[a-zA-Z])[\s_.]+", "/", suffix).replace("_", " ")
