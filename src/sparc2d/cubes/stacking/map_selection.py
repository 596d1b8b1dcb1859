"""Which files of maps go into a stack, and why the others do not."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import StackKeys, TravelTimesKeys
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.measuring import MAPS
from sparc2d.cubes.reading.cube_files import READING_KEYS
from sparc2d.storage import Result, provenance

SHORT = (
    "has no maps of each half of its cube, which finding cells without bias needs; use a longer "
    "cube, or shorter traveltimes.distances_Mm"
)


def reasons_to_leave_out(options: StackKeys, headers: Sequence[Result]) -> list[str]:
    """Why each file of maps is left out of the stack, or "" if it is kept.

    A faulty file raises an error instead if stack.bad_cubes is stop.
    """
    _check_origins(headers)
    rows = list(map(quality.of_maps, headers))
    reasons = [quality.why_unwanted(options, r["coverage"], r["disc_angle_deg"]) for r in rows]
    faults = {}
    for index, header in enumerate(headers):
        is_unread = "unmeasured" in header.attrs and "frames" not in header.attrs
        if is_unread or not reasons[index]:
            faults[index] = _fault(options, header)
    sound = {index: headers[index].attrs for index, fault in faults.items() if not fault}
    steps = {index: (*attrs["pixel_Mm"], attrs["cadence_s"]) for index, attrs in sound.items()}
    for index, fault in (faults | odd_ones(steps)).items():
        if fault and options.get("bad_cubes") == "stop":
            raise InputError(f"{rows[index]['file']} cannot be stacked: {fault}")
        reasons[index] = fault
    return reasons


def odd_ones(steps: Mapping[Any, Sequence[float]]) -> dict[Any, str]:
    """Why each cube whose pixel size or cadence differs from the majority's is left out.

    `steps` holds each cube's pixel along y and x, and its cadence. With no majority, all are kept.
    """
    kinds: list[Sequence[float]] = []
    kind_of = {}
    for name, own in steps.items():
        alike = (n for n, kind in enumerate(kinds) if are_alike(own, kind))
        kind_of[name] = next(alike, len(kinds))
        kinds += [own] * (kind_of[name] == len(kinds))
    usual, count = (Counter(kind_of.values()).most_common(1) or [(0, 0)])[0]
    if 2 * count <= len(steps):
        return {}
    return {
        name: f"its pixel and cadence, {described(steps[name])}, differ from the others' "
        f"{described(kinds[usual])}"
        for name, kind in kind_of.items()
        if kind != usual
    }


def are_alike(steps: Sequence[float] | Array, others: Sequence[float] | Array) -> bool:
    return bool(np.allclose(steps, others, rtol=1e-3))


def described(steps: Sequence[float]) -> str:
    y_Mm, x_Mm, cadence_s = steps
    return f"{x_Mm:.4g} by {y_Mm:.4g} Mm and {cadence_s:.4g} s"


def too_small(options: StackKeys, shape: Sequence[int], pixel_Mm: Sequence[float]) -> str:
    """Why maps of this shape are too small to hold a cell, or "" if they are large enough."""
    if (2 * (options["radius_Mm"] // np.asarray(pixel_Mm)) < shape).all():
        return ""
    width_Mm = min(np.multiply(shape, pixel_Mm))
    return f"its maps are only {width_Mm:.0f} Mm across; lower stack.radius_Mm"


def measured_with(maps: Result) -> TravelTimesKeys:
    return json.loads(maps.attrs["config"])["traveltimes"]


def unlike(first: Result, other: Result, key: str) -> InputError:
    return InputError(
        f"{other.path} and {first.path} differ in {key}; maps can be stacked only if "
        "their settings, and their cubes' pixels and cadence, are the same"
    )


def _fault(options: StackKeys, header: Result) -> str:
    if "unmeasured" in header.attrs:
        return header.attrs["unmeasured"]
    if "half" not in header:
        return f"{header.path} {SHORT}"
    return too_small(options, (len(header["y"]), len(header["x"])), header.attrs["pixel_Mm"])


def _check_origins(headers: Sequence[Result]) -> None:
    """Checks that the files hold maps of distinct cubes, measured with the same settings."""
    for header in headers:
        if header.attrs.get("kind") != MAPS:
            raise InputError(
                f"{header.path} holds no travel-time maps; make them with sparc2d traveltimes"
            )
    seen: dict[frozenset[str], Path] = {}
    measured = [header for header in headers if "unmeasured" not in header.attrs]
    for header in measured:
        if (cube := frozenset(provenance.recorded_inputs(header.attrs).values())) in seen:
            raise InputError(
                f"{header.path} and {seen[cube]} come from one cube, which can count only once"
            )
        seen[cube], theirs = header.path, dict(measured_with(header))
        for key, ours in measured_with(measured[0]).items():
            if key not in READING_KEYS and theirs.get(key, ours) != ours:
                raise unlike(measured[0], header, f"traveltimes.{key}")
