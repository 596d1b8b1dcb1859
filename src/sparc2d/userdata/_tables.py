"""Tables with named columns, from text or from any container."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata import _headings as headings
from sparc2d.userdata._cells import (
    TYPOGRAPHY,
    Row,
    check_last_number,
    is_data,
    is_value,
    parse_number,
    split_lines,
    trimmed,
)
from sparc2d.userdata._containers import MAX_VALUES, container, damaged, file_format
from sparc2d.userdata._labels import Label, parse_label
from sparc2d.userdata._stored import Coordinate, is_image
from sparc2d.userdata._units import converted, factor, unit_note
from sparc2d.userdata.text import read_text

Role = Callable[[Label], str | None]  # what a reader makes of a heading; None if nothing

_MAX_CELLS = 5_000_000
_HEADER_LINES = 500  # headings are looked for this far down
_BLANK = parse_label("")
_MISSING = re.compile(r"|[-+]?nan|#?n/?a|<na>|#nv|null|none|missing|--?|\?", re.IGNORECASE)
_INDEX = re.compile(r"|unnamed_\d+|index|idx|i|n|k|no|nr|row|id")


@dataclass
class Table:
    path: str | Path
    role: Role
    labels: list[Label]  # one for each column; blank where it has no heading
    rows: list[Row]
    remarks: list[tuple[int, str]] = field(default_factory=list)  # other lines above the numbers
    counted_in: str = "line"
    notes: list[str] = field(default_factory=list)

    def where(self, row: int) -> str:
        return f"{self.path}, {self.counted_in} {self.rows[row][0]}"

    def columns(self) -> dict[str, int]:
        """The column of each role that a heading names."""
        found: dict[str, int] = {}
        for column, label in enumerate(self.labels):
            if (role := self.role(label)) and found.setdefault(role, column) != column:
                raise InputError(
                    f"{self.path}: both {self.labels[found[role]].text!r} and {label.text!r} "
                    f"could be the {role}; keep one of them"
                )
        return found

    def numbers(self, column: int, gaps: bool = False) -> Array:
        """With `gaps`, an empty cell or a NaN is NaN; without, it is refused."""
        cells = (row[column] for _, row in self.rows)
        return np.array(
            [
                np.nan if gaps and _MISSING.fullmatch(cell) else parse_number(cell, self.where(i))
                for i, cell in enumerate(cells)
            ]
        )

    def in_unit(self, column: int, role: str, unit: str, gaps: bool = False) -> Array:
        label = self.described(column, role, unit)
        name = label.text or f"column {column + 1}"
        values = converted(self.numbers(column, gaps), label.unit, unit, f"{self.path}: {name}")
        self.notes += unit_note(name, label.unit, unit)
        return values

    def described(self, column: int, role: str, unit: str) -> Label:
        """The column's label, completed from remarks such as "z in km" above the table."""
        label = self.labels[column]
        if label.unit:
            return label
        for _, remark in self.remarks:
            for said in headings.clauses(remark):
                if self.role(said) == role and said.unit and factor(said.unit, unit):
                    return said
        for line, remark in self.remarks:
            for other in headings.units_mentioned(remark):
                if other.lower() != unit.lower() and factor(other, unit) not in (None, 1):
                    raise InputError(
                        f"{self.path}, line {line} mentions {other}, which may or may not be the "
                        f"unit of the {role}; give it in a heading, as '{role} [{other}]' or "
                        f"'{role} [{unit}]'"
                    )
        return label

    def note_unused(self, used: Sequence[int]) -> None:
        if rest := [c.text for i, c in enumerate(self.labels) if i not in used and c.text]:
            self.notes.append(f"these columns are not used: {', '.join(rest)}")


def holds_table(path: str | Path, widest: int) -> bool:
    """Whether it holds columns, or one array so narrow that it must be a table."""
    if file_format(path) == "text":
        return True
    images = [s for s in container(path).shapes(path, MAX_VALUES).values() if is_image(s)]
    return not images or (len(images) == 1 and len(images[0]) == 2 and min(images[0]) <= widest)


def load_table(
    path: str | Path, role: Role, width: int, least_named: int | None = None, needs: str = ""
) -> Table:
    """A table of `width` columns, or of any number if `least_named` of them have a role.

    `needs` is the refusal of a text without such headings, for a reader that depends on them.
    """
    least_named = least_named or width
    if file_format(path) != "text":
        table = _from_container(path, role, width)
    elif (text := read_text(path)).startswith("# %ECSV"):
        table = _from_columns(path, role, _ecsv_columns(path, text))
    else:
        table = _from_text(path, text, role, width, least_named, needs)
    if len(table.labels) == width + 1 and len(table.columns()) < least_named and _has_index(table):
        table.labels, table.rows = table.labels[1:], [(n, row[1:]) for n, row in table.rows]
        table.notes.append("the first column counts the rows")
    return table


def _has_index(table: Table) -> bool:
    cells = [row[0] for _, row in table.rows]
    if not _INDEX.fullmatch(table.labels[0].name) or not all(map(is_value, cells)):
        return False
    counts = table.numbers(0)
    if any(label.text for label in table.labels):  # pandas keeps the labels of rows it sorts
        return bool((counts == counts.round()).all())
    return counts[0] in (0, 1) and bool((np.diff(counts) == 1).all())


def _from_text(
    path: str | Path, text: str, role: Role, width: int, least_named: int, needs: str
) -> Table:
    lines, rows = text.translate(TYPOGRAPHY).split("\n"), split_lines(text, path)
    found = _named_header(lines, rows, role, least_named)
    if found:
        header, labels = found
        rows = [row for row in rows if row[0] > header]
        labels, rows = _aligned(path, lines, header, labels, _from_first(rows, _has_number))
    elif needs:
        raise InputError(f"{path} {needs}")
    else:
        rows = _bare_rows(path, rows, width)
        header, labels = _other_header(lines[: rows[0][0] - 1], len(rows[0][1]), role)
    if not rows:
        raise InputError(f"{path}: found no rows of numbers under its headings")
    if not text[-1].isspace():
        check_last_number(rows, path)
    remarks = []
    for number, line in enumerate(lines[: min(rows[0][0] - 1, _HEADER_LINES)], start=1):
        if number != header and line.strip():
            if completed := headings.with_units(labels, line):
                labels = completed
            else:
                remarks.append((number, line))
    return Table(path, role, labels, rows, remarks)


def _has_number(cells: list[str]) -> bool:
    return any(is_value(cell) and cell != "null" for cell in cells)  # null: an IPAC header


def _from_first(rows: list[Row], test: Callable[[list[str]], bool]) -> list[Row]:
    return rows[next((i for i, (_, cells) in enumerate(rows) if test(cells)), len(rows)) :]


def _named_header(
    lines: list[str], rows: list[Row], role: Role, least_named: int
) -> tuple[int, list[Label]] | None:
    """The last line above the numbers that names enough columns, and as many as there are."""
    found, below = None, iter(rows)
    first: Row | None = (0, [])
    for number, line in enumerate(lines[:_HEADER_LINES], start=1):
        while first and (first[0] < number or not _has_number(first[1])):
            first = next(below, None)
        if found and first and first[0] == number:
            break
        if not re.search("[a-df-zA-DF-Z]", line) or len(line) > 10_000:
            continue
        for cells in headings.readings(line):
            labels = headings.labelled(cells)
            if len({*map(role, labels)} - {None}) < least_named:
                continue
            # A sentence can name the columns too, so spaces must cut it into the right number.
            delimited = re.search("[,;|\t]", line) and headings.uncommented(line) == line
            counts = {len(first[1]), len(trimmed(first[1]))} if first else {len(cells)}
            indexed = first and first[1][0].isdigit() and len(cells) + 1 in counts
            if (
                delimited
                or indexed
                or len(cells) in counts
                or len(cells) == least_named > max(counts)
            ):
                found = number, labels
                break
    return found


def _aligned(
    path: str | Path, lines: list[str], header: int, labels: list[Label], rows: list[Row]
) -> tuple[list[Label], list[Row]]:
    """One cell under each heading, in every row."""
    named = [label for label in labels if label.text]
    rows = [row for row in rows if lines[row[0] - 1].strip() != lines[header - 1].strip()]
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    # Where nothing is missing, empty cells only line the columns up, as runs of tabs do.
    tabbed = all("\t" in lines[n - 1] for n, _ in rows)
    if tabbed and all(len(cells) == len(named) for cells in filled):
        return named, [(n, cells) for (n, _), cells in zip(rows, filled, strict=True)]
    # R, and pandas' to_string, give their index no heading.
    index = {cells[0] for _, cells in rows if cells[0].isdigit()}
    if len(index) == len(rows) > 1 and max(len(trimmed(c)) for _, c in rows) == len(labels) + 1:
        labels = [_BLANK, *labels]
    aligned = []
    for n, cells in rows:
        line, count = lines[n - 1], len(trimmed(cells))
        spaced = not re.search("[,;|\t]", line)
        if spaced and len(cells) == len(labels) - 1 and line.endswith(" ") and "  " not in line:
            cells = [*cells, ""]  # pandas' empty last cell, with spaces between the columns
        if count > len(labels) or len(cells) < len(labels):
            hint = "" if "." in line or count < len(labels) else "; use decimal points"
            raise InputError(f"{path}, line {n}: {count} values under {len(labels)} headings{hint}")
        aligned.append((n, cells[: len(labels)]))
    return labels, aligned


def _bare_rows(path: str | Path, rows: list[Row], width: int) -> list[Row]:
    """The numbers of a table whose headings, if it has any, do not tell its columns apart."""
    rows = [(n, [cell for cell in cells if cell]) for n, cells in rows]
    if not (rows := _from_first(rows, lambda cells: is_data(cells, width))):
        raise InputError(f"{path}: found no rows of {width} numbers")
    if len(rows) > 1 and rows[0][1] in ([str(len(rows) - 1)], [str(len(rows) - 1), str(width)]):
        rows = rows[1:]  # Fortran programs often write the size first
    elif len(rows) > 2 and _is_pandas_header(rows, width):
        rows = rows[1:]
    counts = [len(cells) for _, cells in rows]
    if len(rows) == width and len({*counts}) == 1 and counts[0] > width + 1:
        # numpy.savetxt(file, (z, v)) writes each column as a line.
        return [(rows[0][0], list(cells)) for cells in zip(*(c for _, c in rows), strict=True)]
    usual = max({*counts}, key=lambda count: (counts.count(count), count == width))
    for i, (n, cells) in enumerate(rows):
        title = " (if it is a title, start it with #)" * (not i and not all(map(is_value, cells)))
        if len(cells) != usual or title:
            expected = f"expected {usual} numbers, found {sum(map(is_value, cells))}"
            raise InputError(f"{path}, line {n}{title}: {expected}")
    return rows


def _is_pandas_header(rows: list[Row], width: int) -> bool:
    """pandas calls columns 0, 1, ... As data, that row would be out of order with the next."""
    first, second, third = (cells for _, cells in rows[:3])
    if first != [str(i) for i in range(width)] or not all(map(is_value, (second[0], third[0]))):
        return False
    a, b = (parse_number(cells[0], "") for cells in (second, third))
    return len(second) > width or a * (b - a) <= 0


def _other_header(lines: list[str], width: int, role: Role) -> tuple[int, list[Label]]:
    """The line that best serves as headings, although it does not name every column."""
    lines = lines[-_HEADER_LINES:] if len(lines) <= _HEADER_LINES else []
    best, merit = (0, headings.numbered(lines, width) or [_BLANK] * width), 0
    if best[1][0].text:
        return best
    for number, line in enumerate(lines, start=1):
        if headings.with_units([_BLANK] * width, line):
            continue
        for cells in headings.readings(line):
            labels = headings.labelled(cells)
            score = sum(bool(role(c) or c.axis) + bool(c.unit) for c in labels)
            if len(labels) == width and score >= max(merit, 1):
                best, merit = (number, labels), score
                break
    return best


def _ecsv_columns(path: str | Path, text: str) -> list[Coordinate]:
    """astropy's own text format, which keeps the units in its comments."""
    from astropy.io import ascii

    try:
        table = ascii.read(text.split("\n"), format="ecsv")
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    return [
        Coordinate(name, 0, np.array(column.tolist(), object), str(column.unit or ""))
        for name, column in table.columns.items()
    ]


def _from_container(path: str | Path, role: Role, width: int) -> Table:
    module = container(path)
    if not any(map(is_image, module.shapes(path, MAX_VALUES).values())):
        columns = module.columns(path, _MAX_CELLS)
        return _from_columns(
            path, role, [column for column in columns if column.size > 1] or columns
        )
    values = module.load(path, None, _MAX_CELLS).values.squeeze()
    if values.ndim != 2 or min(values.shape) > width + 1:
        raise InputError(f"{path} holds an array of shape {values.shape}, not {width} columns")
    by_column = values if len(values) < values.shape[1] else values.T
    return _from_columns(path, role, [Coordinate("", 0, column) for column in by_column])


def _from_columns(path: str | Path, role: Role, columns: list[Coordinate]) -> Table:
    if len({column.size for column in columns}) != 1 or not columns[0].size:
        sizes = ", ".join(f"{column.name} has {column.size}" for column in columns)
        raise InputError(f"{path} holds no table with columns of one length ({sizes or 'empty'})")
    labels = []
    for column in columns:
        label, longer = (
            parse_label(column.name),
            parse_label(str(column.attrs.get("long_name", ""))),
        )
        positive = {"up": True, "down": False}.get(str(column.attrs.get("positive")).lower())
        upward = next((u for u in (positive, label.upward, longer.upward) if u is not None), None)
        labels.append(replace(label, unit=column.unit or label.unit or longer.unit, upward=upward))
    cells = [list(map(_as_text, np.asarray(column.values).tolist())) for column in columns]
    rows = [(n, list(row)) for n, row in enumerate(zip(*cells, strict=True), start=1)]
    return Table(path, role, labels, rows, counted_in="row")


def _as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
