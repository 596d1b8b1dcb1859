"""These are released readers of plain tables. The product reads tables by their headings."""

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
    """Return the (line number, fields) of every line that is not blank or a comment.

    Titles and headers are rows too. Empty fields are kept, except at the end of a row and in
    columns that are empty throughout. Where the file proves that its commas are decimal
    marks, they are returned as points.
    """
    return _rows(read_text(path), path)


def read_table(path: str | Path, columns: int) -> Array:
    """Return a (rows, columns) array of finite numbers, skipping titles and headers above it."""
    return parse_table(read_text(path), columns, path)


def parse_table(text: str, columns: int, path: str | Path) -> Array:
    """Do as `read_table` does, for text already read from `path`."""
    rows: list[Row] = []
    for line, fields in _rows(text, path):
        filled = [field for field in fields if field]
        if rows or is_data(filled, columns):
            rows.append((line, filled))
    if not rows:
        raise InputError(f"{path}: found no rows of {columns} numbers")
    _, first_fields = rows[0]
    rows_below = len(rows) - 1
    if columns > 1 and rows_below and first_fields == [str(rows_below)]:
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
    """Return the rows of a text, without the columns that are empty throughout."""
    rows = split_lines(text, path)
    used_columns = set()
    for _, fields in rows:
        used_columns |= {column for column, field in enumerate(fields) if field}
    narrowed = []
    for line, fields in rows:
        kept = [field for column, field in enumerate(fields) if column in used_columns]
        narrowed.append((line, trimmed(kept)))
    return narrowed
