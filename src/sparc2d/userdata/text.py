"""Text files and tables as people save them. What is ambiguous is refused, with its line."""

import codecs
import re
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.userdata._cells import (
    Row,
    check_last_number,
    is_data,
    is_value,
    parse_number,
    split_lines,
    trimmed,
)
from sparc2d.userdata._containers import MAX_TEXT_BYTES, read_bytes

__all__ = ["Row", "parse_number", "parse_table", "read_rows", "read_table", "read_text"]

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: str | Path) -> str:
    """A file's text with Unix line ends, whatever its encoding, and compressed or not."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or a zip archive; save it as CSV or plain text")
    text = _decode(data, path).replace("\ufeff", "").rstrip("\x1a")  # DOS ends files with ^Z
    if _CONTROL.search(text):
        raise InputError(f"{path}: is a binary file, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: str | Path) -> str:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        # UTF-16 without a mark: every other byte of mostly Latin text is zero.
        even, odd = data[0::2].count(0), data[1::2].count(0)
        if max(even, odd) > len(data) / 4 and min(even, odd) < len(data) / 40:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: the {encoding} text is truncated or damaged") from None
        # Legacy code pages agree on ASCII, so a wrong guess cannot change a digit.
        return data.decode("cp1252", errors="replace")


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
