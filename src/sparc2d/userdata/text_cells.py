"""Lines of text as cells, and cells as numbers."""

import csv
import math
import re
from pathlib import Path

from sparc2d.base.errors import InputError

Row = tuple[int, list[str]]  # (line number, cells)

# Word processors swap these in for the minus sign, the space and the quotation mark.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width letters and digits
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)
_PLAIN = re.compile(r"[-+.0-9eE ]*")  # as programs write it
_NO_ROW = re.compile(r'"?sep=."? *|\s*```\w*\s*')  # Excel's hint, Markdown's fence
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|\S+')
_COMMENT = re.compile(r"^\s*(?:[#%!]|//)|#|\s(?:!|//)|\s%\s")
# A spreadsheet's failed cell starts like a comment, but its row must not vanish.
_FAILED_CELL = re.compile(r"#(?:N/A|NV\b|NAME\?|[A-Z/0]+!|#{2,}(?=[,;\t][-+.\d]))")

_NUMBER = re.compile(r"[-+]?(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[ed][-+]?\d+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[ed][-+]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}([,. '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?"
)  # 1,234.5
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|null|\*+|#\S+", re.IGNORECASE)
# Fortran drops the E to make room for a three-digit exponent: 1.5-100.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+][1-3]\d\d)")


def parse_number(field: str, where: str) -> float:
    """A finite number from one field; `where` ("file, line 3") starts any error message."""
    text = field.translate(_TYPOGRAPHY).strip().strip("\"'").strip()
    if not text:
        raise InputError(f"{where}: a value is missing")
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = f"{bare[1]}e{bare[2]}"
    if (grouped := _GROUPED.fullmatch(text)) and not _MAYBE_THOUSANDS.fullmatch(text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    if text.endswith("-") and _NUMBER.fullmatch(text[:-1]) and text[0] not in "+-":
        text = "-" + text[:-1]
    if text.startswith("(") and _NUMBER.fullmatch(text.strip("()")):
        raise InputError(
            f"{where}: the brackets of {field!r} may mark a negative or an uncertain number; "
            "write it with its sign"
        )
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


def plain_lines(text: str) -> list[str]:
    return (text if text.isascii() else text.translate(_TYPOGRAPHY)).split("\n")


def split_lines(text: str, path: str | Path) -> list[Row]:
    """Every line that is not blank or a comment, with its empty cells."""
    rows = []
    for number, line in enumerate(plain_lines(text), start=1):
        if _NO_ROW.fullmatch(line):
            continue
        try:
            fields = line.split() if _PLAIN.fullmatch(line) else split_line(_without_comment(line))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: not a table row ({error})") from None
        if any(fields) and not fields[0].startswith("# "):  # spreadsheets quote some comments
            rows.append((number, fields))
    return _with_decimal_points(rows, path)


def _unquoted(line: str) -> str:
    """The line with quoted text masked, so that marks inside quotes are not seen."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), line)


def _without_comment(line: str) -> str:
    comment = _COMMENT.search(_unquoted(line))
    if comment is None or _FAILED_CELL.match(line, comment.end() - 1):
        return line
    return line[: comment.start()]


def split_line(line: str) -> list[str]:
    if line.strip().startswith("|") and line.strip().endswith("|"):  # a ruled table's frame
        line = line.strip()[1:-1]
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
            return split_line(cells[0].replace('"', ""))  # a whole row saved as one quoted cell
        return [cell.strip("\"'").strip() for cell in cells]

    fields = []
    for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True)):
        cell = cell.strip().strip("\"'").strip()
        parts = cell.split()
        # Typed tables mix tabs with spaces.
        mixed = separator == "\t" and len(parts) > 1 and all(map(is_value, parts))
        fields += parts if mixed else [cell]
    return fields


def _with_decimal_points(rows: list[Row], path: str | Path) -> list[Row]:
    """Resolves "1,234" from the rest of the file: a "0,5" shows that commas mark decimals."""
    if not any("," in field for _, fields in rows for field in fields):
        return rows
    numbers = [
        (line, field)
        for line, fields in rows
        if 2 * sum(map(is_value, fields)) >= len(fields)  # not a title's "version 1.2"
        for field in fields
        if _NUMBER.fullmatch(field)
    ]
    comma = next((n for n in numbers if "," in n[1] and not _MAYBE_THOUSANDS.fullmatch(n[1])), None)
    if comma is None:
        return rows
    points = [n for n in numbers if "." in n[1]]
    if point := next((n for n in points if _MAYBE_THOUSANDS.fullmatch(n[1])), None):
        raise InputError(
            f"{path}, line {comma[0]}: {comma[1]!r} has a decimal comma but {point[1]!r} on line "
            f"{point[0]} has a point; use decimal points and no thousands separators"
        )
    if points:  # both marks are in use, so the file settles nothing
        return rows
    return [
        (line, [f.replace(",", ".") if _NUMBER.fullmatch(f) else f for f in fields])
        for line, fields in rows
    ]


def is_value(field: str) -> bool:
    """Whether a field is meant as a number, although `parse_number` may refuse it."""
    bare = field.strip("()").removesuffix("-")
    return any(form.fullmatch(bare) for form in (_NUMBER, _BARE_EXPONENT, _GROUPED, _NO_VALUE))


def is_data(fields: list[str], columns: int) -> bool:
    """Whether a row is mostly numbers. A damaged first row must not be skipped as a title."""
    values = sum(map(is_value, fields))
    if len(fields) == columns and all(re.match(r"[-+]?[.,]?\d", field) for field in fields):
        return True
    return values == len(fields) or 2 * values >= max(len(fields), columns)


def check_last_number(rows: list[Row], path: str | Path) -> None:
    """Refuses a file cut inside its last number, where 1.5E-08 would be read as 1.5."""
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


def trimmed(fields: list[str]) -> list[str]:
    """The fields without the empty ones at the end."""
    return fields[: max((i + 1 for i, field in enumerate(fields) if field), default=0)]
