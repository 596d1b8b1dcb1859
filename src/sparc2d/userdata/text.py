"""Text files and tables as people save them. What is ambiguous is refused, with its line."""

import codecs
import csv
import gzip
import math
import re
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError

Row = tuple[int, list[str]]

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")

# Word processors swap these in for the minus sign, the space and the quotation mark.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|\S+')
_COMMENT = re.compile(r"^\s*(?:[#%!]|//)|#|\s(?:!|//)|\s%\s")
# A spreadsheet's failed cell starts like a comment, but its row must not vanish.
_FAILED_CELL = re.compile(r"#(?:N/A|NV\b|NAME\?|[A-Z/0]+!|#{2,}(?=[,;\t][-+.\d]))")

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][-+]?\d+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[ed][-+]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|null|\*+|#\S+", re.IGNORECASE)
# Fortran drops the E to make room for a three-digit exponent: 1.5-100.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+][1-3]\d\d)")


def read_text(path: str | Path) -> str:
    """A file's text with Unix line ends, whatever its encoding, and gzipped or not."""
    try:
        data = Path(path).expanduser().read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error):
            raise InputError(f"{path}: the gzip file is truncated or damaged") from None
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


def parse_number(field: str, where: str) -> float:
    """A finite number from one field; `where` ("file, line 3") starts any error message."""
    text = field.translate(_TYPOGRAPHY).strip().strip("\"'").strip()
    if not text:
        raise InputError(f"{where}: a value is missing")
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = f"{bare[1]}e{bare[2]}"
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{where}: {field!r} is not a finite number")
    if "," in text and _MAYBE_THOUSANDS.fullmatch(text):
        raise InputError(
            f"{where}: the comma in {field!r} may mark decimals or thousands; "
            f"write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    value = float(text.lower().replace(",", ".").replace("d", "e"))
    if not math.isfinite(value):
        raise InputError(f"{where}: {field!r} is not a finite number")
    return value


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
    if (plain := _plain_table(text, columns)) is not None:
        return plain
    rows = [(line, [f for f in fields if f]) for line, fields in _rows(text, path)]
    start = next((i for i, row in enumerate(rows) if _is_data(row[1], columns)), None)
    if start is None:
        raise InputError(f"{path}: found no rows of {columns} numbers")
    rows = rows[start:]
    if columns > 1 and len(rows) > 1 and rows[0][1] == [str(len(rows) - 1)]:
        rows = rows[1:]  # Fortran programs often write the row count first

    table: list[list[float]] = []
    for line, fields in rows:
        where = f"{path}, line {line}"
        if not table and not all(map(_is_value, fields)):
            where += " (if it is a title, start it with #)"
        table.append([parse_number(field, where) for field in fields])
        if len(fields) != columns:
            hint = ""
            if len(fields) > columns and not any("." in field for field in fields):
                hint = "; use decimal points and no thousands separators"
            raise InputError(f"{where}: expected {columns} numbers, found {len(fields)}{hint}")
    if not text[-1].isspace():
        _check_last_number(rows, path)
    return np.array(table)


def _plain_table(text: str, columns: int) -> Array | None:
    """A short cut for whole lines of bare numbers, as programs write them."""
    if text.endswith("\n") and re.fullmatch(r"[-+.0-9eE \n]+", text):
        with suppress(ValueError):
            rows = filter(None, map(str.split, text.split("\n")))
            table = np.array([list(map(float, row)) for row in rows])
            if table.shape[1:] == (columns,) and np.isfinite(table).all():
                return table
    return None


def _rows(text: str, path: str | Path) -> list[Row]:
    rows = []
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), start=1):
        if re.fullmatch(r'"?sep=."? *', line):  # Excel's hint
            continue
        try:
            fields = _split(_without_comment(line))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: not a table row ({error})") from None
        while fields and not fields[-1]:
            fields.pop()
        if fields and not fields[0].startswith("# "):  # spreadsheets quote some comments
            rows.append((number, fields))
    used = {i for _, fields in rows for i, field in enumerate(fields) if field}
    rows = [(number, [f for i, f in enumerate(fields) if i in used]) for number, fields in rows]
    return _with_decimal_points(rows, path)


def _unquoted(line: str) -> str:
    """The line with quoted text masked, so that marks inside quotes are not seen."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), line)


def _without_comment(line: str) -> str:
    comment = _COMMENT.search(_unquoted(line))
    if comment is None or _FAILED_CELL.match(line, comment.end() - 1):
        return line
    return line[: comment.start()]


def _split(line: str) -> list[str]:
    bare = _unquoted(line)
    words = bare.split()
    # "1,5 2,5" is two numbers; "1,5,2,5" and "1, 5" are separated by their commas.
    decimal_commas = len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(w) for w in words if "," in w)
    if ";" in bare or "|" in bare:
        separator = ";" if ";" in bare else "|"
    elif "\t" in bare.strip() and not re.search(r",\s*\t|\t\s*,", bare):
        separator = "\t"
    elif "," in bare and not decimal_commas:
        separator = ","
    else:
        cells = _WORD.findall(line)
        if len(cells) == 1 and cells[0] != bare.strip() and cells[0].count('"') == 2:
            return _split(cells[0].replace('"', ""))  # a whole row saved as one quoted cell
        return [cell.strip("\"'").strip() for cell in cells]

    fields = []
    for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True)):
        cell = cell.strip().strip("\"'").strip()
        parts = cell.split()
        # Typed tables mix tabs with spaces.
        mixed = separator == "\t" and len(parts) > 1 and all(map(_is_value, parts))
        fields += parts if mixed else [cell]
    return fields


def _with_decimal_points(rows: list[Row], path: str | Path) -> list[Row]:
    """Settle "1,234" by the rest of the file: "0,5" anywhere shows that commas mark decimals."""
    numbers = [
        (line, field)
        for line, fields in rows
        if 2 * sum(map(_is_value, fields)) >= len(fields)  # not a title's "version 1.2"
        for field in fields
        if _NUMBER.fullmatch(field)
    ]
    comma = next((n for n in numbers if "," in n[1] and not _MAYBE_THOUSANDS.fullmatch(n[1])), None)
    if comma is None:
        return rows
    if point := next((n for n in numbers if "." in n[1]), None):
        raise InputError(
            f"{path}, line {comma[0]}: {comma[1]!r} has a decimal comma but {point[1]!r} on line "
            f"{point[0]} has a point; use decimal points and no thousands separators"
        )
    return [
        (line, [f.replace(",", ".") if _NUMBER.fullmatch(f) else f for f in fields])
        for line, fields in rows
    ]


def _is_value(field: str) -> bool:
    return any(form.fullmatch(field) for form in (_NUMBER, _BARE_EXPONENT, _NO_VALUE))


def _is_data(fields: list[str], columns: int) -> bool:
    """Mostly numbers, so that a damaged first row is reported and not skipped as a title."""
    values = sum(map(_is_value, fields))
    if len(fields) == columns and all(re.match(r"[-+]?[.,]?\d", field) for field in fields):
        return True
    return values == len(fields) or 2 * values >= max(len(fields), columns)


def _check_last_number(rows: list[Row], path: str | Path) -> None:
    """A file cut inside its last number still parses, but 1.5E-08 would become 1.5."""
    *earlier, last = (fields[-1].lstrip("+-").lower() for _, fields in rows)
    widths = {len(field) for field in earlier}
    fixed_format = (
        len(earlier) > 2 and len(widths) == 1 and all(re.search("[ed]", f) for f in earlier)
    )
    if fixed_format and len(last) < min(widths):
        raise InputError(
            f"{path}, line {rows[-1][0]}: the file looks truncated inside {rows[-1][1][-1]!r}; "
            "if it is complete, end it with a line break"
        )
