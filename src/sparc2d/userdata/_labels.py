"""What the label of a column, an axis or an attribute says: a name, and perhaps a unit."""

import re
from dataclasses import dataclass

# Without brackets, only these mark where a name ends and its unit starts: v_km_s, depth km.
UNIT_WORD = (
    r"(?:[gmkcd]?m|[mun]?s|[mun]?secs?|(?:milli|micro|nano)?seconds?|min(?:ute)?s?|h|hrs?|hours?"
    r"|days?|(?:mega|kilo|centi|milli)?met(?:er|re)s?|[kc]?mp?s|kph|kmh|mph|ft|feet|mi|miles|au"
    r"|r_?sun|solrad|deg|degrees?|rad|arcsec|k?g|cc|dynes?|dyn|erg|[hk]?pa|bar|k)"
)
_POWER = rf"{UNIT_WORD}(?:(?:\^|\*\*)?-?\d)?"
_SUFFIX = re.compile(
    rf"(.+?)(?:[\s_.,:/]+in)?[\s_.,:/]+"
    rf"((?:(?:10\^|10\*\*|1e)-?\d+[\s_]*|10+[\s_]*)?{_POWER}(?:[\s_./]+(?:per[\s_.]+)?{_POWER})*)\.?",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_DIRECTION = re.compile(
    r"\b(?:(?:positive|negative)[\s:=]*)?(?:down(?:wards?)?|up(?:wards?)?|below|beneath|above)\b"
    r"(?:\s+the)?(?:\s+(?:solar\s+)?(?:surface|photosphere))?",
    re.IGNORECASE,
)
_ARGUMENTS = re.compile(r"[xyzrt](?:\s*,\s*[xyzrt])*|depth|height|-|")  # v(z), Gamma1 [-]

_AXES = {
    "time": {"time", "times", "t", "nt", "utc", "tai", "tt", "mjd", "jd", "frame", "frames"},
    "z": {"z", "nz", "height", "heights", "altitude", "alt", "elevation", "depth", "depths"},
    "y": {"y", "ny", "lat", "latitude", "crlt", "hglt", "hplt", "solary"},
    "x": {"x", "nx", "lon", "longitude", "crln", "hgln", "hpln", "solarx"},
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


def parse_label(text: str) -> Label:
    """Reads z_km, "depth (km)", "v [km s-1]", "z / Mm", "shift in min" and depthKm alike."""
    name, unit, upward = text.strip(), "", None
    if direction := _DIRECTION.search(name.replace("_", " ")):
        said = direction[0].lower()
        upward = bool(re.search("up|above", said)) != said.startswith("negative")
        name = name[: direction.start()] + name[direction.end() :]
    for square, round_ in _BRACKETS.findall(name):
        inside = re.sub(r"^in\s+", "", (square or round_).strip(" ,;"))
        if not _ARGUMENTS.fullmatch(inside):
            unit = inside
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", _BRACKETS.sub(" ", name)).strip(" _,:")
    if suffix := _SUFFIX.fullmatch(name):
        name, unit = suffix[1], unit or _spelled_out(suffix[2])
    return Label(text.strip(), tuple(re.findall(r"[^\W_]+", name.lower())), unit, upward)


def _spelled_out(suffix: str) -> str:
    """km_s is km/s and g_cm3 is g/cm3, but km_s-1 is a product."""
    suffix = re.sub(r"(?i)r_sun", "Rsun", suffix)
    if re.search(r"/|[a-zA-Z^*]-\d|per", suffix):
        return re.sub(r"[_.]", " ", suffix)
    return re.sub(r"(?<=[a-zA-Z])[\s_.]+", "/", suffix).replace("_", " ")
