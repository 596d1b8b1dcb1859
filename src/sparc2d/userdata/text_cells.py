"""This module splits lines of text into cells, and reads cells as numbers."""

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
_WORD = re.compile(r'"[^"]*"|\S+')  # quoted text counts as one word
_COMMA_BESIDE_TAB = re.compile(r",\s*\t|\t\s*,")  # the tab then only lines the columns up
_STARTS_AS_NUMBER = re.compile(r"[-+]?[.,]?\d")  # -1.5x
# The start of a comment, in the styles of Python, MATLAB, Fortran and C.
_COMMENT = re.compile(r"^\s*(?:[#%!]|//)|#|\s(?:!|//)|\s%\s")
# A spreadsheet's failed cell starts like a comment, but its row must not vanish.
_FAILED_CELL = re.compile(r"#(?:N/A|NV\b|NAME\?|[A-Z/0]+!|#{2,}(?=[,;\t][-+.\d]))")

# 1.5, -.5, 1,5e3 and Fortran's 1.5D3.
_NUMBER = re.compile(r"[-+]?(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:[ed][-+]?\d+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[ed][-+]?\d+)?", re.IGNORECASE)  # 1,5
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_GROUPED = re.compile(
    r"""
    ([-+]?[1-9]\d{0,2} ([,. ']) \d{3} (?:\2\d{3})*)  # groups with one separator: 1,234,567
    (?:(?!\2)[.,] (\d+))?                            # decimals after another mark: .5
    """,
    re.VERBOSE,
)
# What programs write in place of a number: NaN, n/a, Fortran's ****, Excel's #DIV/0!.
_NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)|n/?a|null|\*+|#\S+", re.IGNORECASE)
# Fortran drops the E to make room for a three-digit exponent: 1.5-100.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+][1-3]\d\d)")


def parse_number(field: str, where: str) -> float:
    """Return a finite number from one field; `where` ("file, line 3") starts any error message."""
    text = field.translate(_TYPOGRAPHY).strip().strip("\"'").strip()
    if not text:
        raise InputError(f"{where}: a value is missing")
    text = _in_usual_notation(text)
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


def _in_usual_notation(text: str) -> str:
    """Return 1.5-100 as 1.5e-100, 1,234,567.5 as 1234567.5, and 1.5- as -1.5."""
    bare_exponent = _BARE_EXPONENT.fullmatch(text)
    if bare_exponent:
        mantissa, exponent = bare_exponent.groups()
        text = f"{mantissa}e{exponent}"
    grouped = _GROUPED.fullmatch(text)
    if grouped and not _MAYBE_THOUSANDS.fullmatch(text):
        whole_part, separator, decimals = grouped.groups()
        text = f"{whole_part.replace(separator, '')}.{decimals or 0}"
    if text.endswith("-") and _NUMBER.fullmatch(text[:-1]) and text[0] not in "+-":
        text = "-" + text[:-1]
    return text


def plain_lines(text: str) -> list[str]:
    """Return the lines of a text, with a word processor's typography undone."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    return text.split("\n")


def split_lines(text: str, path: str | Path) -> list[Row]:
    """Return every line that is not blank or a comment, with its empty cells."""
    rows = []
    for number, line in enumerate(plain_lines(text), start=1):
        if _NO_ROW.fullmatch(line):
            continue
        try:
            is_plain = _PLAIN.fullmatch(line)  # a short cut for large tables
            fields = line.split() if is_plain else split_line(_without_comment(line))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: not a table row ({error})") from None
        if any(fields) and not fields[0].startswith("# "):  # spreadsheets quote some comments
            rows.append((number, fields))
    return _with_decimal_points(rows, path)


def _with_quotes_masked(line: str) -> str:
    """Return the line with quoted text masked, so that marks inside quotes are not seen."""
    return _QUOTED.sub(lambda match: "_" * len(match[0]), line)


def _without_comment(line: str) -> str:
    """Return the part of a line before any comment."""
    comment = _COMMENT.search(_with_quotes_masked(line))
    if comment is None or _FAILED_CELL.match(line, comment.end() - 1):
        return line
    return line[: comment.start()]


def split_line(line: str) -> list[str]:
    """Return the cells of a line, whichever of ";", "|", tabs, commas and spaces separate them."""
    if line.strip().startswith("|") and line.strip().endswith("|"):  # a ruled table's frame
        line = line.strip()[1:-1]
    bare = _with_quotes_masked(line)
    words = bare.split()
    # "1,5 2,5" is two numbers; "1,5,2,5" and "1, 5" are separated by their commas.
    words_with_commas = [word for word in words if "," in word]
    all_are_numbers = all(_DECIMAL_COMMA.fullmatch(word) for word in words_with_commas)
    decimal_commas = len(words) > 1 and all_are_numbers
    if ";" in bare or "|" in bare:
        separator = ";" if ";" in bare else "|"
    elif "\t" in bare.strip() and not _COMMA_BESIDE_TAB.search(bare):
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
    """Resolve "1,234" from the rest of the file: a "0,5" shows that commas mark decimals."""
    if not any("," in field for _, fields in rows for field in fields):
        return rows
    with_commas = []  # (line, field), of numbers whose comma can only mark decimals
    with_points = []
    for line, fields in rows:
        if 2 * count_values(fields) < len(fields):  # such as a title's "version 1.2"
            continue
        for field in fields:
            if not _NUMBER.fullmatch(field):
                continue
            if "." in field:
                with_points.append((line, field))
            elif "," in field and not _MAYBE_THOUSANDS.fullmatch(field):
                with_commas.append((line, field))
    if not with_commas:
        return rows
    comma_line, comma_field = with_commas[0]
    for line, field in with_points:
        if _MAYBE_THOUSANDS.fullmatch(field):
            raise InputError(
                f"{path}, line {comma_line}: {comma_field!r} has a decimal comma but {field!r} on "
                f"line {line} has a point; use decimal points and no thousands separators"
            )
    if with_points:  # both marks are in use, so the file settles nothing
        return rows
    mended = []
    for line, fields in rows:
        cells = [cell.replace(",", ".") if _NUMBER.fullmatch(cell) else cell for cell in fields]
        mended.append((line, cells))
    return mended


def is_value(field: str) -> bool:
    """Return whether a field is meant as a number, although `parse_number` may refuse it."""
    bare = field.strip("()").removesuffix("-")
    return any(form.fullmatch(bare) for form in (_NUMBER, _BARE_EXPONENT, _GROUPED, _NO_VALUE))


def count_values(fields: list[str]) -> int:
    """Return how many of the fields are meant as numbers."""
    return len([field for field in fields if is_value(field)])


def is_data(fields: list[str], columns: int) -> bool:
    """Return whether a row is mostly numbers. A damaged first row must not pass for a title."""
    values = count_values(fields)
    if len(fields) == columns and all(_STARTS_AS_NUMBER.match(field) for field in fields):
        return True
    return values == len(fields) or 2 * values >= max(len(fields), columns)


def check_last_number(rows: list[Row], path: str | Path) -> None:
    """Refuse a file cut inside its last number, where 1.5E-08 would be read as 1.5."""
    last_fields = [fields[-1].lstrip("+-").lower() for _, fields in rows]
    *earlier, last = last_fields
    widths = {len(field) for field in earlier}
    have_exponents = all("e" in field or "d" in field for field in earlier)
    fixed_format = len(earlier) > 2 and len(widths) == 1 and have_exponents
    if fixed_format and len(last) < min(widths):
        raise InputError(
            f"{path}, line {rows[-1][0]}: the file looks truncated inside {rows[-1][1][-1]!r}; "
            "if it is complete, end it with a line break"
        )


def trimmed(fields: list[str]) -> list[str]:
    """Return the fields without the empty ones at the end."""
    end = len(fields)
    while end and not fields[end - 1]:
        end -= 1
    return fields[:end]
