"""What is known of each cube's quality: in its maps, in a stack, and as a table."""

import csv
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.config.settings import StackKeys
from sparc2d.cubes.maps.screening import FAULTS
from sparc2d.cubes.reading.cube import Cube
from sparc2d.storage import Result, Variables, atomically, provenance

# The attributes of a file of maps, each with the default for older maps that lack it. A stack
# stores each as the variable cube_NAME.
_UNKNOWN: dict[str, Any] = {
    **dict.fromkeys(("start_tai", "stop_tai"), ""),
    **dict.fromkeys(("lon_deg", "lat_deg", "disc_angle_deg", "frames", "coverage"), math.nan),
    **{f"{fault}_frames": math.nan for fault in FAULTS},
    **dict.fromkeys(("wild_pixels", "rms_m_s", "drift_west_m_s", "drift_north_m_s"), math.nan),
    "warnings": "",
}
COLUMNS = ("file", "left_out", "cells", "masked_cells", *_UNKNOWN)


def of_header(path: str | Path, cube: Cube) -> dict[str, Any]:
    return {"cube_file": str(path), **asdict(cube.origin), "frames": len(cube.values)}


def of_maps(maps: Result) -> dict[str, Any]:
    attrs = maps.attrs
    found = {key: attrs.get(key, unknown) for key, unknown in _UNKNOWN.items()}
    if "coverage" not in attrs and "missing_frames" in attrs:
        found["coverage"] = 1 - attrs["missing_frames"] / attrs["frames"]
    inputs = provenance.recorded_inputs(attrs) if "input_sha256" in attrs else {}
    return found | {"file": attrs.get("cube_file") or next(iter(inputs), str(maps.path))}


def why_unwanted(options: StackKeys, coverage: float, disc_angle_deg: float) -> str:
    """Why the limits on coverage and position leave a cube out, or "" if they keep it."""
    if coverage < (least := options.get("min_coverage", 0)) - 1e-9:
        return f"its coverage is {coverage:.3f}, below stack.min_coverage ({least:g})"
    if not (most_deg := options.get("max_disc_angle_deg")) or disc_angle_deg <= most_deg:
        return ""
    if math.isnan(disc_angle_deg):
        return "its header does not say where it is on the disc, as stack.max_disc_angle_deg needs"
    return (
        f"it is {disc_angle_deg:.1f} degrees from the disc's centre, beyond "
        f"stack.max_disc_angle_deg ({most_deg:g})"
    )


def left_out_lines(reasons: dict[str, str], count: int, most: int = 20) -> list[str]:
    """Lines that report the cubes left out, faulty ones first. `reasons` is by cube name."""
    if not reasons:
        return []
    kinds = {"stack.min_coverage": "for their coverage", "stack.max_disc": "for their position"}
    kind = {
        name: next((kinds[key] for key in kinds if key in reason), "as faulty")
        for name, reason in reasons.items()
    }
    counts = (f"{[*kind.values()].count(k)} {k}" for k in dict.fromkeys(kind.values()))
    names = sorted(reasons, key=lambda name: kind[name] != "as faulty")
    return [
        f"{len(reasons)} of {count} cubes are left out: {', '.join(counts)}",
        *(f"{name} is left out: {reasons[name]}" for name in names[:most]),
        *[f"{len(names) - most} more are left out; quality.csv lists them"] * (len(names) > most),
    ]


def as_variables(rows: Sequence[dict[str, Any]]) -> Variables:
    return {f"cube_{key}": ("map_file", [row[key] for row in rows]) for key in COLUMNS}


def write_table(stack: Result, path: Path) -> None:
    with atomically(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(table(stack))


def table(stack: Result) -> list[dict[str, str]]:
    """A row for each cube, in the order of their dates. What is not known is empty."""

    def text(value: Any) -> str:
        if isinstance(value, str):
            # A spreadsheet would take a name such as =a.fits for a formula.
            return "./" * value.startswith(tuple("=+-@")) + value.replace("\n", "; ")
        return f"{value:.6g}" if np.isfinite(value) else ""

    columns = {key: stack[f"cube_{key}"] for key in COLUMNS if f"cube_{key}" in stack}
    columns.setdefault("file", stack["map_file"])  # all that a stack of format 2 has
    order = np.argsort(columns.get("start_tai", 0 * np.arange(len(columns["file"]))), kind="stable")
    return [{key: text(values[index]) for key, values in columns.items()} for index in order]
