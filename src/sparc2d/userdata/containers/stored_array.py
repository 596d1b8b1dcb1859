"""This module describes an array as a file holds it, before its axes and units are converted."""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.column_labels import parse_label
from sparc2d.userdata.containers.formats import MAX_VALUES, UserInput

# What xarray, numpy.savez and MATLAB call an array that was given no name.
_NAMELESS = ("__xarray_dataarray_variable__", "arr_0", "data", "ans", "")
_VELOCITIES = {"v", "vz", "vlos", "velocity", "doppler", "dopplergram", "dopplergrams"}
# JSOC writes 2010.07.01_12:00:00_TAI, and others 2010/07/01 12:00:00.
_JSOC_DATE = re.compile(r"^(\d{4})[./](\d\d)[./](\d\d)[_ T]([\d:.]+)(?:[_ ]?(?:TAI|TT|UTC?|Z))?$")
# The sizes of the numbers with which programs mark a gap.
_GAP_MARKS = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 99999, 999999)


@dataclass(frozen=True)
class Wanted:
    """A Wanted is a reader's request, which says what array to take from a file."""

    name: str | None
    rank: int = 0  # with no name, an array with this many dimensions is preferred
    max_values: int = MAX_VALUES
    values: bool = True  # if false, only the header is read


@dataclass(frozen=True)
class Coordinate:
    """A Coordinate is what a file says of one axis: at least a name, at best values and a unit."""

    name: str
    dimension: int | None  # of the array; None where the container does not tie the two
    values: Array | None = None
    unit: str = ""
    attrs: dict[str, Any] = field(default_factory=dict)  # CF's axis, positive, standard_name
    dated: bool = False  # times count from a date, which need not be the start of anything
    anchored: bool = True  # false if the file gives a step but no origin
    shear: float = 0.0  # in a rotated image, its change for each unit of the other coordinate

    @property
    def size(self) -> int:
        return 0 if self.values is None else self.values.size


@dataclass(frozen=True)
class Stored:
    """A Stored is an array as a file stores it, with all that the file says about it.

    Its axes are in the order of the file, and its unit is not yet converted.
    """

    name: str
    values: Array
    unit: str = ""
    coordinates: list[Coordinate] = field(default_factory=list)
    # (key, value, unit), from the file's outermost header to the array's own.
    attributes: list[tuple[str, Any, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    downwards: bool = False  # the values themselves count downwards: CF's positive = "down"


def named(names: Iterable[str], name: str) -> list[str]:
    """Return the `names` that mean `name`, in any case, unit or group: VZ, vz_km_s, run/v_z."""
    names = list(names)
    if name in names:
        return [name]
    return [other for other in names if "".join(_words(other)) == name.lower()]


def choose(
    path: UserInput,
    shapes: Mapping[str, Sequence[int]],
    wanted: Wanted,
    aids: Collection[str] = (),
) -> str:
    """Return the name of the variable to read: the wanted one, or else the only likely one.

    `aids` are variables that only describe others, and so are unlikely.
    """
    name = wanted.name
    names = list(shapes)
    images = [key for key in names if is_image(shapes[key])]
    likely = named(names, name) if name else images
    if not name:  # each test narrows the choice, unless it would leave nothing
        likely = [key for key in likely if rank(shapes[key]) == wanted.rank] or likely
        likely = [key for key in likely if key not in aids and not is_mesh(key)] or likely
        likely = [key for key in likely if wanted.rank == 3 and is_velocity(key)] or likely
    if not likely and len(images) == 1 and images[0] in _NAMELESS:
        return images[0]
    if len(likely) > 1:
        raise InputError(f"{path} holds {', '.join(likely)}; it is not clear which one to read")
    if not likely:
        what = f"variable {name}" if name else "array of two dimensions or more"
        raise InputError(f"{path} has no {what}, only {', '.join(names) or 'an empty header'}")
    return likely[0]


def keyword(attributes: Sequence[tuple[str, Any, str]], *keys: str) -> str | None:
    """Return the value of the first of `keys` that has one, ignoring case, "_" and "-"."""
    for key in keys:
        for stored_key, value, _ in reversed(attributes):
            if _plain(stored_key) == _plain(key) and np.size(value) == 1:
                text = _as_text(value)
                if text.lower() not in ("", "nan", "missing", "none"):  # JSOC writes such words
                    return text
    return None


@lru_cache(4096)
def _plain(key: str) -> str:
    """Return a keyword in the spelling by which keywords are compared."""
    return key.upper().replace("_", "").replace("-", "")


def _as_text(value: Any) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    return text.strip()


def _words(name: str) -> tuple[str, ...]:
    """Return the words of a variable's name, without its unit or the groups that it lies in."""
    return parse_label(name.rpartition("/")[2]).words


def is_velocity(name: str) -> bool:
    """Return whether a variable's name is one that a Doppler velocity usually has."""
    words = _words(name)
    return bool(words) and {*words} <= _VELOCITIES | {"los", "cube"}


def rank(shape: Iterable[int]) -> int:
    """Return the number of dimensions that have more than one point."""
    return len([size for size in shape if size > 1])


def is_image(shape: Iterable[int]) -> bool:
    """Return whether an array extends along two dimensions or more."""
    return rank(shape) > 1


def unread(shape: Sequence[int]) -> Array:
    """Return a stand-in for the values when only a header is read. It takes no memory."""
    return np.broadcast_to(np.float32(0), shape)


def is_mesh(name: str) -> bool:
    """Return whether an array of this name could be what meshgrid made of a coordinate."""
    label = parse_label(name.rpartition("/")[2])
    return len(label.words) == 1 and label.axis not in (None, "radius")


def from_mesh(name: str, mesh: Array, along: Sequence[int], unit: str = "") -> list[Coordinate]:
    """Return the coordinate that a mesh holds, if the mesh varies along exactly one axis.

    `along` gives the array's dimension for each axis of the mesh.
    """
    varying = [d for d in range(mesh.ndim) if np.diff(mesh, axis=d).any()]
    if len(varying) != 1:
        return []
    points = np.moveaxis(mesh, varying[0], -1)[(0,) * (mesh.ndim - 1)]
    return [Coordinate(name, along[varying[0]], points, unit)]


def written_dates(name: str, dimension: int | None, texts: Array) -> list[Coordinate]:
    """Return a time coordinate from an array of text, if the text is ISO or JSOC dates.

    Other text gives a coordinate without values, whose attribute `unread` is the first text.
    """
    if texts.dtype.kind not in "US" or not texts.size:
        return []
    written = [_as_text(text) for text in texts]
    iso = [_JSOC_DATE.sub(r"\1-\2-\3T\4", date) for date in written]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy warns that it applies a time zone and drops it
            dates = np.array(iso, "M8[us]")
    except ValueError:
        return [Coordinate(name, dimension, attrs={"unread": written[0]})]
    seconds = (dates - dates[0]) / np.timedelta64(1, "s")
    first = {"first_date": written[dates.argmin()]}
    return [Coordinate(name, dimension, seconds, "s", first, dated=True)]


def real(values: Array, where: str) -> Array:
    """Return floating-point numbers in this machine's byte order. Single precision stays single."""
    if values.dtype.kind not in "fiub":
        raise InputError(f"{where} holds values of type {values.dtype}, not real numbers")
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    return np.asarray(values, np.float32 if single else np.float64)


def placeholders(values: Array) -> Array:
    """Return where a value such as -999 or 1e20 stands far out from the rest, and marks a gap."""
    sizes = abs(values)
    marks = np.array(_GAP_MARKS).astype(values.dtype)
    is_suspect = np.isin(sizes, marks) | (sizes >= 1e20)
    ordinary_sizes = sizes[~is_suspect & np.isfinite(sizes)]
    if not ordinary_sizes.any():
        return np.zeros_like(is_suspect)
    # A 999 among values of its own size is a measurement.
    return is_suspect & (sizes > 5 * ordinary_sizes.max())
