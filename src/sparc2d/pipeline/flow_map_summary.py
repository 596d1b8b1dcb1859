"""This module puts a flow map's depths and checks into words, and into a row of a table.

In a campaign, a cube that cannot be used is *left out*: its flow map holds only the reason.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning, read_warnings, warning_attributes
from sparc2d.base.errors import InputError
from sparc2d.cubes.maps import quality
from sparc2d.storage import Result

# The three checks that need no truth, by the code of the warning that says that one has failed
CHECKS = {
    "halves_disagree": "halves",
    "doppler_disagrees": "doppler",
    "times_not_fitted": "fit",
}
# A row of the table needs these variables alone.
VARIABLES = ("z", "component", "claimed", "filter", "chi_squared", "halves_chi_squared")
_OF_CUBE = ("start_tai", "stop_tai", "lon_deg", "lat_deg", "disc_angle_deg")
COLUMNS = (
    "flow_map",
    "cube",
    *_OF_CUBE,
    "left_out",
    "failed_checks",
    "vx_deepest_Mm",
    "vz_deepest_Mm",
    "halves_chi_squared",
    "doppler_correlation",
    "doppler_slope",
    "fit_chi_squared",
    "warnings",
)
_MOST_NAMED = 20  # An error names this many cubes.


def failed_checks(attrs: Mapping[str, Any]) -> list[CodedWarning]:
    """Return those of a flow map's warnings that say that a check has failed."""
    return [warning for warning in read_warnings(attrs) if warning.code in CHECKS]


def summary_lines(flow: Result) -> list[str]:
    """Return lines that say which depths a flow map claims, and how its checks came out."""
    return [
        *_lines_of_depths(flow, "vx", "vx and vy are"),
        *_lines_of_depths(flow, "vz", "vz, which rests on mass conservation, is"),
        *_lines_of_checks(flow),
    ]


def _lines_of_depths(flow: Result, component: str, subject: str) -> list[str]:
    """Return a component's claimed depths, and why the next layer below them is not claimed."""
    claimed_Mm = _claimed_depths_Mm(flow, component)
    listed = ", ".join(f"{depth_Mm:g}" for depth_Mm in claimed_Mm)
    lines = [f"Depths in Mm at which {subject} claimed: {listed or 'none'}"]

    depths_Mm = abs(flow["z"])
    deeper_layers = np.flatnonzero(depths_Mm > claimed_Mm.max(initial=-math.inf))
    if len(deeper_layers):
        layer = deeper_layers[depths_Mm[deeper_layers].argmin()]
        reason = flow["reason"][_row_of(flow, component), layer]
        lines.append(f"  not at {depths_Mm[layer]:g} Mm or below: {reason}")
    return lines


def _lines_of_checks(flow: Result) -> list[str]:
    """Return a line for each of the three checks, with its verdict and its figures."""
    attrs = flow.attrs
    verdicts = dict.fromkeys(CHECKS.values(), "passed")
    for warning in failed_checks(attrs):
        verdicts[CHECKS[warning.code]] = "FAILED"

    halves_chi_squared = _worst_halves(flow)
    if math.isnan(halves_chi_squared):
        halves = "not possible"
    else:
        halves = f"{verdicts['halves']} (chi squared per datum is at most {halves_chi_squared:.2f})"

    if math.isnan(attrs["doppler_correlation"]):
        doppler = f"not possible ({attrs['doppler_reason']})"
    else:
        correlation = attrs["doppler_correlation"]
        slope = attrs["doppler_slope"]
        doppler = f"{verdicts['doppler']} (correlation {correlation:.2f}, slope {slope:.2f})"

    by_filter = []
    for name, chi_squared in zip(flow["filter"], flow["chi_squared"], strict=True):
        if np.isfinite(chi_squared):
            by_filter.append(f"{chi_squared:.2f} for {name}")
    return [
        "Checks:",
        f"  the two halves in time: {halves}",
        f"  the mean Dopplergram: {doppler}",
        f"  the fit to the times: {verdicts['fit']} (chi squared is {', '.join(by_filter)})",
    ]


def _row_of(flow: Result, component: str) -> int:
    """Return a component's index along the axis `component`."""
    return flow["component"].tolist().index(component)


def _claimed_depths_Mm(flow: Result, component: str) -> Array:
    """Return the depths at which a component is claimed, from the top down."""
    is_claimed = flow["claimed"][_row_of(flow, component)] != 0
    return np.sort(abs(flow["z"][is_claimed]))


def _worst_halves(flow: Result) -> float:
    """Return the halves' largest chi squared at the claimed depths, or NaN if there is none."""
    is_claimed = flow["claimed"][_row_of(flow, "vx")] != 0
    return float(max(flow["halves_chi_squared"][is_claimed], default=math.nan))


def table_row(flow: Result) -> dict[str, str]:
    """Return a tile's row in a campaign's table, as texts by their `COLUMNS`."""
    attrs = flow.attrs
    row = {"flow_map": flow.path.name, "cube": attrs["cube_files"]}
    for name in _OF_CUBE:
        row[name] = attrs.get(name, "")
    row["left_out"] = why_left_out(attrs)
    if not row["left_out"]:
        row |= _columns_of_flow(flow)
    return {name: quality.cell_text(value) for name, value in row.items()}


def _columns_of_flow(flow: Result) -> dict[str, Any]:
    """Return the columns that only a tile with a flow has."""
    attrs = flow.attrs
    fit_chi_squared = flow["chi_squared"]  # (filter,), with NaN for a filter that is not used
    return {
        "failed_checks": " ".join(CHECKS[warning.code] for warning in failed_checks(attrs)),
        "vx_deepest_Mm": max(_claimed_depths_Mm(flow, "vx"), default=math.nan),
        "vz_deepest_Mm": max(_claimed_depths_Mm(flow, "vz"), default=math.nan),
        "halves_chi_squared": _worst_halves(flow),
        "doppler_correlation": attrs["doppler_correlation"],
        "doppler_slope": attrs["doppler_slope"],
        "fit_chi_squared": fit_chi_squared[np.nanargmax(abs(fit_chi_squared - 1))],
        "warnings": attrs["warnings"],
    }


# Cubes that are left out


def left_out_attributes(cube: Mapping[str, Any], reason: CodedWarning) -> dict[str, Any]:
    """Return the attributes of a flow map that holds no flow. `cube` is from `quality.of_maps`."""
    attrs = {name: cube[name] for name in _OF_CUBE}
    attrs["cube_files"] = cube["file"]
    attrs["left_out"] = str(reason)
    attrs["left_out_code"] = reason.code
    return attrs | warning_attributes([])


def why_left_out(attrs: Mapping[str, Any]) -> str:
    """Return why a flow map holds no flow, as a CodedWarning, or "" if it holds one."""
    if "left_out" not in attrs:
        return ""
    return CodedWarning(attrs["left_out_code"], attrs["left_out"])


def check_left_out(left_out: Sequence[tuple[str, str]], count: int, bad_cubes: str) -> None:
    """Raise an InputError if no cube of `count` is left, or if a faulty one should stop the run.

    `left_out` holds the name of each cube that is left out, and the reason.
    """
    faulty = [(name, reason) for name, reason in left_out if quality.is_fault(reason)]
    if faulty and bad_cubes == "stop":
        heading = f"{len(faulty)} of {count} cubes cannot be mapped, and stack.bad_cubes is stop"
        named = [f"{name}: {reason}" for name, reason in faulty[:_MOST_NAMED]]
        raise InputError("\n".join([heading, *named]), code="faulty_cube")
    if len(left_out) == count:
        named = [f"{name}: {reason}" for name, reason in left_out[:_MOST_NAMED]]
        raise InputError("\n".join(["no cube is left to map", *named]), code="no_cube_left")
