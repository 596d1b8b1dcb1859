"""Released readers of plain tables. The product reads tables by their headings instead."""

from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata.text import read_text
from sparc2d.userdata.text_cells import (
    Row,
    check_last_number,
    is_data,
    is_value,
    parse_number,
    split_lines,
    trimmed,
)


def read_rows(path: str | Path) -> list[Row]:
    """(line number, fields) of every line that is not blank or a comment.

    Titles and headers are rows too. Empty fields are kept, except at the end of a row and in
    columns that are empty throughout. Where the file proves that its commas are decimal
    marks, they are returned as points.
    """
    return _rows(read_text(path), path)


def read_table(path: str | Path, columns: int) -> Array:
    """A (rows, columns) array of finite numbers. Titles and headers above it are skipped."""
    return parse_table(read_text(path), columns, path)


def parse_table(text: str, columns: int, path: str | Path) -> Array:
    """`read_table` for text already read from `path`."""
    rows = [(line, [f for f in fields if f]) for line, fields in _rows(text, path)]
    start = next((i for i, row in enumerate(rows) if is_data(row[1], columns)), None)
    if start is None:
        raise InputError(f"{path}: found no rows of {columns} numbers")
    rows = rows[start:]
    if columns > 1 and len(rows) > 1 and rows[0][1] == [str(len(rows) - 1)]:
        rows = rows[1:]  # Fortran programs often write the row count first

    table: list[list[float]] = []
    for line, fields in rows:
        where = f"{path}, line {line}"
        if not table and not all(map(is_value, fields)):
            where += " (if it is a title, start it with #)"
        table.append([parse_number(field, where) for field in fields])
        if len(fields) != columns:
            hint = ""
            if len(fields) > columns and not any("." in field for field in fields):
                hint = "; use decimal points and no thousands separators"
            raise InputError(f"{where}: expected {columns} numbers, found {len(fields)}{hint}")
    if not text[-1].isspace():
        check_last_number(rows, path)
    return np.array(table)


def _rows(text: str, path: str | Path) -> list[Row]:
    rows = split_lines(text, path)
    used = {i for _, fields in rows for i, field in enumerate(fields) if field}
    return [
        (line, trimmed([f for i, f in enumerate(fields) if i in used])) for line, fields in rows
    ]
