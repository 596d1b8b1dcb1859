"""This module reads evolution codes' models with tomso: FGONG, GYRE, ADIPLS and MESA."""

import re
import struct
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, raise_if_machine_fault
from sparc2d.userdata.containers.formats import (
    MAX_TEXT_BYTES,
    MAX_VALUES,
    container,
    file_format,
    read_bytes,
    stream,
)
from sparc2d.userdata.text import read_text

# Fortran's fixed widths let numbers touch, and drop the E before an exponent of three digits.
_FORTRAN_NUMBER = re.compile(
    r"""
    ([-+]?\d*\.\d+)                       # the digits
    (?:
        (?:[ED] | (?=[-+]\d{3}(?!\.)))    # the exponent's letter, if it has one
        ([-+]?\d{1,3}?)                   # the exponent,
        (?=\d\. | [^\d.] | $)             # which ends where the next number begins
    )?
    | ([-+]?(?:NAN|INFINITY|INF))         # or else a word
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class StellarModel:
    """A StellarModel holds a star's structure, and the name of the format that it came in."""

    kind: str
    radius_cm: float
    columns: dict[str, Array]  # r/R, c, rho, p, g and Gamma1, in cgs


def load_stellar_model(path: str | Path) -> StellarModel | None:
    """Return a model in FGONG, GYRE, ADIPLS or MESA format, or None for any other file."""
    recognised = _recognised(path)
    if recognised is None:
        return None
    import tempfile

    kind, load, content = recognised
    # tomso reads only named, plain files, so it gets a copy. g is 0/0 at the centre.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        copy = Path(folder) / "model"
        try:
            radius_cm, columns = load(content, copy)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (ValueError, LookupError, TypeError, OSError, ZeroDivisionError) as error:
            raise_if_machine_fault(error, path)
            cause = " ".join(str(error).split("\n")[:2])  # NumPy lists every line that is wrong
            raise InputError(f"{path}: the {kind} file is truncated or damaged ({cause})") from None
    return StellarModel(kind, radius_cm, columns)


Loaded = tuple[float, dict[str, Array]]  # the radius in cm, and the columns


def _recognised(path: str | Path) -> tuple[str, Callable[[Any, Path], Loaded], Any] | None:
    """Return a model's format, the function that loads it and that function's input, or None."""
    kind = file_format(path)
    names = container(path).shapes(path, MAX_VALUES) if kind == "netcdf" else {}
    if {"r", "rho", "Gamma_1", "N2"} <= names.keys():
        return "GYRE", _gsm, read_bytes(path, MAX_TEXT_BYTES)
    if kind != "text":
        return None
    with stream(path) as file:
        start = file.read(12).ljust(12)
    for order in "<>":  # a Fortran record: its length, the model's number, its points
        length, _, points = struct.unpack(order + "3i", start)
        # The record has those two integers, 8 constants and 6 values a point, in words of 8 bytes.
        if points > 0 and length == 8 * (9 + 6 * points):
            return "ADIPLS", _amdl, (order, points, read_bytes(path, MAX_TEXT_BYTES))
    text = re.sub(r"(?m)^```\w*\s*\n?", "", read_text(path))  # pasted with Markdown's fence
    return _recognised_text(text)


def _recognised_text(text: str) -> tuple[str, Callable[[Any, Path], Loaded], Any] | None:
    """Return what `_recognised` does for a text, judging by its first eight lines."""
    words = [line.split() for line in text.split("\n", 8)[:8]]  # of each line
    while len(words) < 8:
        words.append([])
    for i in (4, 5, 6, 3, 2, 1, 0):  # an editor may have added or dropped blank lines
        # FGONG has a line of four counts: points, constants, variables at each point, version.
        are_integers = all(word.isascii() and word.isdigit() for word in words[i])
        if len(words[i]) != 4 or not are_integers:
            continue
        counts = [int(word) for word in words[i]]
        if min(counts[1:3]) >= 10:
            return "FGONG", _fgong, (counts, text.split("\n", i + 1)[-1])
    lines = text.strip().split("\n", 2)
    first, second = (line.split() for line in [*lines, ""][:2])
    # GYRE's header starts with the number of points, and each long row with its own number.
    has_gyre_header = len(first) in (4, 5) and first[0].isdigit()
    has_gyre_row = len(second) >= 18 and second[0].isdigit()
    if has_gyre_header and has_gyre_row:
        return "GYRE", _gyre, text
    has_mesa_header = any("model_number" in line or "num_zones" in line for line in words[:4])
    has_numbered_columns = "zone" in words[5] and words[4][:2] == ["1", "2"]
    if has_mesa_header or has_numbered_columns:
        return "MESA", _mesa, text
    return None


def _columns(model: Any, points: int) -> Loaded:
    """Return the radius in cm and the columns of one of tomso's models, if it is complete."""
    if len(model.x) != points:
        raise ValueError(f"its header announces {points} points, found {len(model.x)}")
    names = {"r/R": "x", "c": "cs", "rho": "rho", "p": "P", "g": "g", "Gamma1": "Gamma_1"}
    return float(model.R), {ours: np.array(getattr(model, its)) for ours, its in names.items()}


def _fgong(content: tuple[list[int], str], copy: Path) -> Loaded:
    """Load an FGONG model from the four counts in its header and the text after them."""
    from tomso.fgong import FGONG

    (points, constants, per_point, version), body = content
    numbers = _fortran_numbers(body.upper())
    if len(numbers) != constants + points * per_point:
        raise ValueError(
            f"its header announces {points} points, found {(len(numbers) - constants) // per_point}"
        )
    missing_constants = max(15 - constants, 0)  # tomso expects 15
    global_values = np.pad(numbers[:constants], (0, missing_constants))
    point_values = numbers[constants:].reshape(points, -1)
    return _columns(FGONG(global_values, point_values, ivers=version), points)


def _fortran_numbers(text: str) -> Array:
    """Return all the numbers in an upper-case text, which must hold nothing else."""
    other_words = _FORTRAN_NUMBER.sub(" ", text).split()
    if other_words:
        raise ValueError(f"{other_words[0]!r} is not a number")
    numbers = []
    for digits, exponent, nan_or_infinity in _FORTRAN_NUMBER.findall(text):
        numbers.append(nan_or_infinity or f"{digits}e{exponent or 0}")
    return np.array(numbers, float)


def _gyre(text: str, copy: Path) -> Loaded:
    """Load a model in GYRE's text format."""
    from tomso.gyre import load_gyre

    lines = text.upper().split("\n")
    header, *rows = (line.split() for line in lines if line.strip())
    if header[4:] == ["120"]:  # adds a column after those that we need, and tomso lacks it
        header = [*header[:4], "101"]
        rows = [row[:-1] for row in rows]
    if header[4:] not in (["19"], ["100"], ["101"]):
        raise InputError("only GYRE's formats 0.19, 1.00, 1.01 and 1.20 are read; save it as FGONG")
    with copy.open("w") as file:
        for words in (header, *rows):
            file.write(" " + " ".join(words) + "\n")
    return _columns(load_gyre(str(copy)), int(header[0]))


def _gsm(data: bytes, copy: Path) -> Loaded:
    """Load a model in GYRE's HDF5 format."""
    from tomso.gyre import load_gsm

    copy.write_bytes(data)
    model = load_gsm(str(copy))
    return _columns(model, len(model))


def _amdl(content: tuple[str, int, bytes], copy: Path) -> Loaded:
    """Load an ADIPLS model, after rewriting it in this machine's byte order."""
    from tomso.adipls import load_amdl

    order, points, data = content
    counts = np.frombuffer(data, order + "i4", 3).astype("i4")
    numbers = np.frombuffer(data, order + "f8", 8 + 6 * points, 12).astype(float)
    copy.write_bytes(counts.tobytes() + numbers.tobytes() + counts[:1].tobytes())
    return _columns(load_amdl(str(copy)), points)


def _mesa(text: str, copy: Path) -> Loaded:
    """Load a MESA profile, whose author chose which columns it has."""
    from tomso.constants import G_DEFAULT, Msun, Rsun
    from tomso.mesa import load_profile

    lines = [line for line in text.split("\n") if line.strip()]
    copy.write_text("\n".join([*lines[:3], "", *lines[3:]]) + "\n", encoding="utf-8")
    profile = load_profile(str(copy))
    known = {*profile.data.dtype.names, *profile.header.dtype.names}

    def column(*names: str) -> Any:
        """Return the first of these that the profile has, itself or as its logarithm."""
        for name in names:
            if known & {name, f"log{name}", f"log_{name}"}:
                return np.asarray(profile[name], float)
        return None

    if "num_zones" in known and profile["num_zones"] != len(profile):
        raise ValueError(f"its header announces {profile['num_zones']} zones, found {len(profile)}")
    sun_cm = column("rsun") or Rsun
    sun_g = column("msun") or Msun
    # rho and p belong to the middle of a zone, and the other radii to its outer face.
    r = column("rmid", "radius", "R")  # in solar radii
    r_cm = column("radius_cm") if r is None else r * sun_cm
    rho = column("Rho", "rho", "density")
    p = column("P", "pressure")
    gamma1 = column("gamma1", "Gamma1", "gamma_1")
    c = column("csound")
    needed = {"logR": r_cm, "logRho": rho, "logP": p, "gamma1": c if gamma1 is None else gamma1}
    lacking = [name for name, values in needed.items() if values is None]
    if lacking:
        raise InputError(f"this MESA profile lacks {', '.join(lacking)}; see profile_columns.list")
    photosphere_r = column("photosphere_r")  # in solar radii
    radius_cm = float(photosphere_r * sun_cm if photosphere_r else r_cm.max())
    columns = {"r/R": r_cm / radius_cm, "rho": rho, "p": p}
    if gamma1 is None:
        columns["c"] = c
    else:
        columns["Gamma1"] = gamma1
    mass = column("mass")  # in solar masses
    g = column("grav")
    if mass is not None:
        columns["g"] = G_DEFAULT * mass * sun_g / r_cm**2
    elif g is not None:
        columns["g"] = g
    return radius_cm, columns
