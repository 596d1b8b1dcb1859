"""Users' tables of travel-time shifts."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.measure.ridges import FILTER_NAMES, Axes, in_order, is_filter
from sparc2d.userdata.column_labels import Label
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.tables.named_columns import Table, load_table

Shifts = dict[tuple[int, str, int], float]

_HEADINGS = {
    "source": r"(?:source|src)(?:x|position)?|x(?:source|src)",
    "ridge": r"ridge(?:name)?|mode",
    "receiver": r"(?:receiver|rec)(?:x|position)?|x(?:receiver|rec)",
    "shift": r"(?:(?:travel)?time)?shifts?|(?:d|delta)tau",
}
_NEEDED = "needs a header line with the columns source_x_Mm, ridge, receiver_x_Mm, shift_s"


def read_shifts(path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]) -> Shifts:
    """Shifts in seconds by (source index, ridge, pixel). A missing measurement is left out."""
    return _read(path, axes, sources_x_Mm)[0]


def describe_shifts(path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]) -> list[str]:
    """Lines that say what the file holds, then each conversion and assumption."""
    shifts, table = _read(path, axes, sources_x_Mm)
    held = f"{len(shifts)} travel-time shifts"
    if shifts:
        x_Mm, ridges = axes.x_Mm[[key[2] for key in shifts]], {key[1] for key in shifts}
        held += (
            f" from {min(shifts.values()):g} to {max(shifts.values()):g} s, on the ridges "
            f"{', '.join(in_order(ridges))}, at receivers from x = {x_Mm.min():g} "
            f"to {x_Mm.max():g} Mm"
        )
    missing = len(table.rows) - len(shifts)
    gaps = f"{missing} missing measurement{'s' * (missing != 1)} (an empty cell or NaN)"
    return [held, gaps, *table.notes]


def _role(label: Label) -> str | None:
    name = "".join(label.words)
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, name)), None)


def _read(path: str | Path, axes: Axes, sources_x_Mm: Sequence[float]) -> tuple[Shifts, Table]:
    table = load_table(path, _role, len(_HEADINGS), needs=_NEEDED)
    column = table.columns()
    if len(column) < len(_HEADINGS):
        raise InputError(f"{path} {_NEEDED}")
    sources, receivers = (table.in_unit(column[r], r, "Mm") for r in ("source", "receiver"))
    values = table.in_unit(column["shift"], "shift", "s", gaps=True)
    marks = placeholders(table.numbers(column["shift"], gaps=True))
    table.note_unused(list(column.values()))

    known, x_Mm, pixel_Mm = np.array(sources_x_Mm), axes.x_Mm, axes.width_Mm / axes.pixels
    indices = abs(sources[:, None] - known).argmin(axis=1)
    pixels = np.rint((receivers - x_Mm[0]) / pixel_Mm).clip(0, axes.pixels - 1).astype(int)
    duration_s = axes.samples * axes.cadence_s
    shifts: Shifts = {}
    for row, (_, cells) in enumerate(table.rows):
        where, index, pixel = table.where(row), int(indices[row]), int(pixels[row])
        ridge = re.sub(r"[\s_-]|mode$", "", cells[column["ridge"]].lower())
        if not is_filter(ridge):
            raise InputError(f"{where}: the ridge {ridge!r} is none of {FILTER_NAMES}")
        if abs(known[index] - sources[row]) > 0.01:
            raise InputError(f"{where}: the source at {sources[row]:g} Mm is not in sources.x_Mm")
        if abs(x_Mm[pixel] - receivers[row]) > 0.05 * pixel_Mm:
            raise InputError(
                f"{where}: the receiver at {receivers[row]:g} Mm is on no pixel; the nearest is at "
                f"{x_Mm[pixel]:g} Mm (see receivers.pixels and grid.width_Mm)"
            )
        if abs(values[row]) > duration_s or marks[row]:
            cause = f"is longer than the record of {duration_s:g} s"
            cause = cause if abs(values[row]) > duration_s else "looks like the mark of a gap"
            raise InputError(
                f"{where}: the shift of {values[row]:g} s {cause}; for a missing measurement, "
                "leave the cell empty or write NaN"
            )
        if (index, ridge, pixel) in shifts:
            raise InputError(f"{where}: this source, ridge and receiver are listed twice")
        shifts[index, ridge, pixel] = float(values[row])
    return {key: shift for key, shift in shifts.items() if not np.isnan(shift)}, table
