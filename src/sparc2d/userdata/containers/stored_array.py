"""An array as a file holds it, before its axes and units are converted to sparc2d's."""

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


@dataclass(frozen=True)
class Wanted:
    """Which array to read from a file."""

    name: str | None
    rank: int = 0  # with no name, an array with this many dimensions is preferred
    max_values: int = MAX_VALUES
    values: bool = True  # if false, only the header is read


@dataclass(frozen=True)
class Coordinate:
    """What the file says about one axis: at least a name, at best values with a unit."""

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
    name: str
    values: Array
    unit: str = ""
    coordinates: list[Coordinate] = field(default_factory=list)
    # (key, value, unit), from the file's outermost header to the array's own.
    attributes: list[tuple[str, Any, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    downwards: bool = False  # the values themselves count downwards: CF's positive = "down"


def named(names: Iterable[str], name: str) -> list[str]:
    """The `names` that mean `name`, whatever their case, unit or group: VZ, vz_km_s, run/v_z."""
    names = list(names)
    if name in names:
        return [name]
    return [n for n in names if "".join(parse_label(n.rpartition("/")[2]).words) == name.lower()]


def choose(
    path: UserInput,
    shapes: Mapping[str, Sequence[int]],
    wanted: Wanted,
    aids: Collection[str] = (),
) -> str:
    """The name of the variable to read: the wanted one, or else the only likely one.

    `aids` are variables that only describe others, and so are unlikely.
    """
    name, names = wanted.name, list(shapes)
    arrays = [key for key in names if is_image(shapes[key])]
    found = named(names, name) if name else arrays
    if not name:
        found = [key for key in found if rank(shapes[key]) == wanted.rank] or found
        found = [key for key in found if key not in aids and not is_mesh(key)] or found
        found = [key for key in found if wanted.rank == 3 and is_velocity(key)] or found
    if not found and len(arrays) == 1 and arrays[0] in _NAMELESS:
        return arrays[0]
    if len(found) > 1:
        raise InputError(f"{path} holds {', '.join(found)}; it is not clear which one to read")
    if not found:
        what = f"variable {name}" if name else "array of two dimensions or more"
        raise InputError(f"{path} has no {what}, only {', '.join(names) or 'an empty header'}")
    return found[0]


def keyword(attributes: Sequence[tuple[str, Any, str]], *keys: str) -> str | None:
    """The value of the first of `keys` that has one, ignoring case, underscores and hyphens."""
    for key in map(_plain, keys):
        for own, value, _ in reversed(attributes):
            if _plain(own) == key and np.size(value) == 1:
                text = (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip()
                if text.lower() not in ("", "nan", "missing", "none"):  # JSOC writes such words
                    return text
    return None


@lru_cache(4096)
def _plain(key: str) -> str:
    return key.upper().replace("_", "").replace("-", "")


def is_velocity(name: str) -> bool:
    words = parse_label(name.rpartition("/")[2]).words
    return bool(words) and {*words} <= _VELOCITIES | {"los", "cube"}


def rank(shape: Iterable[int]) -> int:
    return sum(size > 1 for size in shape)


def is_image(shape: Iterable[int]) -> bool:
    return rank(shape) > 1


def unread(shape: Sequence[int]) -> Array:
    """A stand-in for the values when only a header is read. It takes no memory."""
    return np.broadcast_to(np.float32(0), shape)


def is_mesh(name: str) -> bool:
    """Whether an array of this name could be what meshgrid made of a coordinate."""
    label = parse_label(name.rpartition("/")[2])
    return len(label.words) == 1 and label.axis not in (None, "radius")


def from_mesh(name: str, mesh: Array, along: Sequence[int], unit: str = "") -> list[Coordinate]:
    """The coordinate that a mesh holds, if the mesh varies along exactly one axis.

    `along` gives the array's dimension for each axis of the mesh.
    """
    varying = [d for d in range(mesh.ndim) if np.diff(mesh, axis=d).any()]
    if len(varying) != 1:
        return []
    points = np.moveaxis(mesh, varying[0], -1)[(0,) * (mesh.ndim - 1)]
    return [Coordinate(name, along[varying[0]], points, unit)]


def written_dates(name: str, dimension: int | None, texts: Array) -> list[Coordinate]:
    """A time coordinate from an array of text, if the text is ISO or JSOC dates."""
    if texts.dtype.kind not in "US" or not texts.size:
        return []
    written = [str(t.decode("latin-1") if isinstance(t, bytes) else t).strip() for t in texts]
    iso = [re.sub(r"^(\d{4})\.(\d\d)\.(\d\d)_([\d:.]+).*", r"\1-\2-\3T\4", w) for w in written]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy warns that it applies a time zone and drops it
            dates = np.array(iso, "M8[us]")
    except ValueError:
        return []
    seconds = (dates - dates[0]) / np.timedelta64(1, "s")
    first = {"first_date": written[dates.argmin()]}
    return [Coordinate(name, dimension, seconds, "s", first, dated=True)]


def real(values: Array, where: str) -> Array:
    """Floating-point numbers in this machine's byte order. Single precision stays single."""
    if values.dtype.kind not in "fiub":
        raise InputError(f"{where} holds values of type {values.dtype}, not real numbers")
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    return np.asarray(values, np.float32 if single else np.float64)


def placeholders(values: Array) -> Array:
    """Where a value such as -999 or 1e20 stands far out from the rest, and so marks a gap."""
    size = abs(values)
    marks = np.array(
        [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 99999, 999999]
    )
    suspect = np.isin(size, marks.astype(values.dtype)) | (size >= 1e20)
    rest = size[~suspect & np.isfinite(size)]
    return suspect & (size > 5 * rest.max()) if rest.any() else suspect & False
