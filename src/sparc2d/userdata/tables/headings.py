"""This module reads a table's headings: plain or in a comment, with units beside or under them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sparc2d.userdata.column_labels import UNIT_WORD, Label, parse_label
from sparc2d.userdata.text_cells import split_line, trimmed

# What may precede headings: "# ", "% ", "// ", "; ", "# columns:".
_COMMENT_MARK = re.compile(r"""^\s*(?:"?(?:[#%!]+|//)|;+(?=\s))\s?(?:columns?\s*[:=])?""", re.I)
_BRACKETED = re.compile(r"\[[^\]]*\]|\([^)]*\)")  # [km s-1], (m/s)
_ALL_IN_BRACKETS = re.compile(r"^[\[(](.*)[\])]$")  # [km]
# km, g/cm3, 10^3 m s-1.
_UNIT = re.compile(rf"(?:10\S*\s*)?{UNIT_WORD}(?:[-^*\d]*[\s/._]+{UNIT_WORD})*[-^*\d]*", re.I)
# A unit that is a word of its own, and any digit before it.
_LONE_UNIT = re.compile(rf"(?<![^\W_])(?<![/'])(\d\s*)?({_UNIT.pattern})(?![^\W_])", re.I)
_BEFORE_A_UNIT = re.compile(r"(?:\bin |[\[(])$")  # "in ", or an opening bracket
_UNITS_PREFIX = re.compile(r"^\s*units?\s*[:=]?", re.I)  # units: Mm m/s
_LENGTH_OR_SPEED = re.compile(r"[kcM]m|[kcM]?m/s")
_TRAILING_COMMENT = re.compile(r"\s(?:#|!|//)\s.*")  # a comment at the end of a line
_SPACE_AFTER_BRACKETS = re.compile(r"(?<=[\])])\s+(?![\[(])")  # it splits "z (Mm) v (m/s)"
_END_OF_CLAUSE = re.compile(r"[,;]|\band\b|\.\s|(?<=[\])])\s+")  # punctuation, "and", a bracket
_TITLE_WORDS = ("profile", "profiles", "table", "file", "test")
_LINKING_WORDS = {"vs", "versus", "against", "as", "of"}
# "1: depth", "(2) speed", "column 3 = rho".
_NUMBERED = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d+)(?:[):.=]\s*|\s+)([A-Za-z].*)", re.I)


def uncommented(line: str) -> str:
    """Return a line without the mark that makes it a comment."""
    bare = _COMMENT_MARK.sub("", line)
    return bare.replace('"', "", 1) if bare.count('"') % 2 else bare


def possible_splits(line: str) -> Iterator[list[str]]:
    """Yield the ways to cut a line into headings, which may hold spaces, the likeliest first."""
    line = _TRAILING_COMMENT.sub("", uncommented(line))
    # Spaces and commas inside brackets separate nothing, so control characters stand in for them.
    hidden = _BRACKETED.sub(lambda match: match[0].replace(" ", "\0").replace(",", "\1"), line)
    splits = []
    with suppress(csv.Error):
        splits.append(trimmed(split_line(hidden)))
    if not re.search(r"[,;|\t\"]", hidden):
        splits = [
            _with_units_attached(hidden.split()),
            re.split(r"\s{2,}", hidden.strip()),
            _SPACE_AFTER_BRACKETS.split(hidden.strip()),
            *splits,
        ]
    for cells in splits:
        yield [cell.replace("\0", " ").replace("\1", ",") for cell in cells]


def trailing_comment(line: str) -> str:
    """Return the comment, if any, at the end of a line of headings."""
    return "".join(_TRAILING_COMMENT.findall(uncommented(line)))


def is_title(labels: list[Label]) -> bool:
    """Return whether labels are words of a title, like "velocity profile" or "depth: km"."""
    for label in labels:
        if label.name in _TITLE_WORDS or (label.words and label.words[0] in _LINKING_WORDS):
            return True
        if label.text.endswith(":") or _LENGTH_OR_SPEED.fullmatch(label.text):
            return True
    return False


def labelled(cells: list[str]) -> list[Label]:
    """Return the label of each heading, without any number that precedes it."""
    labels = []
    for cell in cells:
        with_number = _NUMBERED.fullmatch(cell)
        labels.append(parse_label(with_number[2] if with_number else cell))
    return labels


def numbered(lines: list[str], width: int) -> list[Label] | None:
    """Return headings given one to a line, as in "# column 1: depth (km)", or else None."""
    numbers = []
    labels = []
    for line in lines:
        with_number = _NUMBERED.fullmatch(uncommented(line).strip())
        if with_number:
            numbers.append(int(with_number[1]))
            labels.append(parse_label(with_number[2]))
    if numbers in (list(range(width)), list(range(1, width + 1))):
        return labels
    return None


def with_units(labels: list[Label], line: str) -> list[Label] | None:
    """Return the labels completed by a line with a unit for each column, or else None."""
    line = _UNITS_PREFIX.sub("", uncommented(line))
    named_columns = [column for column, label in enumerate(labels) if label.text]
    has_separators = re.search("[,;|\t]", line)
    for cells in (*possible_splits(line), _BRACKETED.findall(line)):
        units = [_unit_in_cell(cell) for cell in cells]
        stated_units = [unit for unit in units if unit]
        if not stated_units or not all(_UNIT.fullmatch(unit) for unit in stated_units):
            continue
        # With separators, a short line has only lost its empty cells at the end.
        is_cut_short = has_separators and len(units) < len(labels)
        if len(units) == len(named_columns):
            columns = named_columns
        elif len(units) == len(labels) or is_cut_short:
            columns = list(range(len(units)))
        else:
            continue
        completed = list(labels)
        for column, unit in zip(columns, units, strict=True):
            if unit:
                completed[column] = replace(labels[column], unit=unit)
        return completed
    return None


def _unit_in_cell(cell: str) -> str:
    """Return a cell of a row of units without its brackets, or "" if it stands for no unit."""
    unit = _ALL_IN_BRACKETS.sub(r"\1", cell).strip()
    return "" if unit in ("-", "--", "1", "none") else unit


def clauses(line: str) -> list[Label]:
    """Return a label for each part of a remark such as "depth in km, speed in km/s"."""
    line = _BRACKETED.sub(lambda match: match[0].replace(",", " "), uncommented(line))
    parts = _END_OF_CLAUSE.split(line.replace("=", ":"))
    return [parse_label(part.rstrip(". ")) for part in parts if part.strip()]


def units_mentioned(line: str) -> list[str]:
    """Return the units that stand alone in a line. The km of "at 300 km" is no column's unit."""
    units = []
    for match in _LONE_UNIT.finditer(line):
        digit, unit = match.groups()
        # A lone letter is more often an initial or a symbol than a unit.
        is_initial = len(unit) == 1 and not _BEFORE_A_UNIT.search(line[: match.start()])
        if not digit and not is_initial:
            units.append(unit.replace("_", "/"))
    return units


def _with_units_attached(words: list[str]) -> list[str]:
    """Return the words as headings, with each "(km)", "in km" or "/ km" joined to its name."""
    cells: list[str] = []
    for word in words:
        starts_unit = word[0] in "[(/" or word == "in"
        awaits_unit = bool(cells) and cells[-1].endswith((" in", "/"))
        follows = starts_unit or awaits_unit
        if cells and follows and not re.fullmatch(r"\(\d+\)", word):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells
