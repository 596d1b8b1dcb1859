"""This module reads users' tables of travel-time shifts."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.measure.ridges import FILTER_NAMES, Axes, in_order, is_filter
from sparc2d.userdata.column_labels import Label
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.tables.named_columns import Table, load_table

Shifts = dict[tuple[int, str, int], float]  # in seconds, by (source index, ridge, pixel)

_RIDGE_DECORATION = re.compile(r"[\s_-]|mode$")  # all but the p1 of "p_1 mode"
# Each is matched by a heading's words, joined and without the unit: "Source x (Mm)" is sourcex.
_HEADINGS = {
    "source": r"(?:source|src)(?:x|position)?|x(?:source|src)",
    "ridge": r"ridge(?:name)?|mode",
    "receiver": r"(?:receiver|rec)(?:x|position)?|x(?:receiver|rec)",
    "shift": r"(?:(?:travel)?time)?shifts?|(?:d|delta)tau",
}
_NEEDED = "needs a header line with the columns source_x_Mm, ridge, receiver_x_Mm, shift_s"


def read_shifts(path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]) -> Shifts:
    """Return shifts in seconds by (source index, ridge, pixel). A missing one is left out."""
    return _read(path, axes, sources_x_Mm)[0]


def describe_shifts(path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]) -> list[str]:
    """Return lines that say what the file holds, then each conversion and assumption."""
    shifts, table = _read(path, axes, sources_x_Mm)
    summary = f"{len(shifts)} travel-time shifts"
    if shifts:
        x_Mm = axes.x_Mm[[pixel for _, _, pixel in shifts]]
        ridges = {ridge for _, ridge, _ in shifts}
        summary += (
            f" from {min(shifts.values()):g} to {max(shifts.values()):g} s, on the ridges "
            f"{', '.join(in_order(ridges))}, at receivers from x = {x_Mm.min():g} "
            f"to {x_Mm.max():g} Mm"
        )
    missing = len(table.rows) - len(shifts)
    noun = "measurement" if missing == 1 else "measurements"
    gaps = f"{missing} missing {noun} (an empty cell or NaN)"
    return [summary, gaps, *table.notes]


def _role(label: Label) -> str | None:
    """Return which of the four columns a heading names, or None."""
    name = "".join(label.words)
    for role, pattern in _HEADINGS.items():
        if re.fullmatch(pattern, name):
            return role
    return None


def _read(path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]) -> tuple[Shifts, Table]:
    """Return the checked shifts, and the table that they came from."""
    table = load_table(path, _role, len(_HEADINGS), needs=_NEEDED)
    column = table.columns()
    if len(column) < len(_HEADINGS):
        raise InputError(f"{path} {_NEEDED}")
    sources_Mm = table.in_unit(column["source"], "source", "Mm")
    receivers_Mm = table.in_unit(column["receiver"], "receiver", "Mm")
    shifts_s = table.in_unit(column["shift"], "shift", "s", gaps=True)
    is_placeholder = placeholders(table.numbers(column["shift"], gaps=True))
    table.note_unused(list(column.values()))

    known_sources_Mm = np.array(sources_x_Mm)
    x_Mm = axes.x_Mm
    pixel_Mm = axes.width_Mm / axes.pixels
    # Each row is matched to the nearest source and the nearest pixel.
    nearest_sources = abs(sources_Mm[:, None] - known_sources_Mm).argmin(axis=1)
    fractional_pixels = (receivers_Mm - x_Mm[0]) / pixel_Mm
    nearest_pixels = np.rint(fractional_pixels).clip(0, axes.pixels - 1).astype(int)
    duration_s = axes.samples * axes.cadence_s
    shifts: Shifts = {}
    for row, (_, cells) in enumerate(table.rows):
        where = table.where(row)
        index = int(nearest_sources[row])
        pixel = int(nearest_pixels[row])
        ridge = _RIDGE_DECORATION.sub("", cells[column["ridge"]].lower())
        if not is_filter(ridge):
            raise InputError(f"{where}: the ridge {ridge!r} is none of {FILTER_NAMES}")
        if abs(known_sources_Mm[index] - sources_Mm[row]) > 0.01:  # more than a table's rounding
            raise InputError(
                f"{where}: the source at {sources_Mm[row]:g} Mm is not in sources.x_Mm"
            )
        if abs(x_Mm[pixel] - receivers_Mm[row]) > 0.05 * pixel_Mm:
            raise InputError(
                f"{where}: the receiver at {receivers_Mm[row]:g} Mm is on no pixel; the nearest is "
                f"at {x_Mm[pixel]:g} Mm (see receivers.pixels and grid.width_Mm)"
            )
        is_too_long = abs(shifts_s[row]) > duration_s
        if is_too_long or is_placeholder[row]:
            if is_too_long:
                cause = f"is longer than the record of {duration_s:g} s"
            else:
                cause = "looks like the mark of a gap"
            raise InputError(
                f"{where}: the shift of {shifts_s[row]:g} s {cause}; for a missing measurement, "
                "leave the cell empty or write NaN"
            )
        if (index, ridge, pixel) in shifts:
            raise InputError(f"{where}: this source, ridge and receiver are listed twice")
        shifts[index, ridge, pixel] = float(shifts_s[row])
    return {key: shift for key, shift in shifts.items() if not np.isnan(shift)}, table
