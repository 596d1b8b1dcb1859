"""An array as a container holds it, before its axes and units are made ours."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata._labels import parse_label

# What xarray, numpy.savez and MATLAB call an array that was given no name.
_NAMELESS = ("__xarray_dataarray_variable__", "arr_0", "data", "ans", "")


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
    """Those that mean `name`, whatever their case, unit or group: VZ, vz_km_s, run/v_z."""
    names = list(names)
    if name in names:
        return [name]
    return [n for n in names if "".join(parse_label(n.rpartition("/")[2]).words) == name.lower()]


def choose(path: str | Path, names: Collection[str], arrays: list[str], name: str | None) -> str:
    """The variable called `name`, or the only one of `arrays` if no name is asked or given."""
    found = named(names, name) if name else arrays
    if not found and len(arrays) == 1 and arrays[0] in _NAMELESS:
        return arrays[0]
    if len(found) > 1:
        raise InputError(f"{path} holds {', '.join(found)}; it is not clear which one to read")
    if not found:
        what = f"variable {name}" if name else "array of two dimensions or more"
        raise InputError(f"{path} has no {what}, only {', '.join(names) or 'an empty header'}")
    return found[0]


def is_image(shape: Iterable[int]) -> bool:
    return sum(size > 1 for size in shape) > 1


def real(values: Array, where: str) -> Array:
    """Floating-point numbers in this machine's byte order. Single precision stays single."""
    if values.dtype.kind not in "fiu":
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
