"""The headings of a text table: plain or in a comment, with units beside or under them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sparc2d.userdata.column_labels import UNIT_WORD, Label, parse_label
from sparc2d.userdata.text_cells import split_line, trimmed

_COMMENT_MARK = re.compile(r"""^\s*(?:"?(?:[#%!]+|//)|;+(?=\s))\s?(?:columns?\s*[:=])?""", re.I)
_BRACKETED = re.compile(r"\[[^\]]*\]|\([^)]*\)")
_UNIT = re.compile(rf"(?:10\S*\s*)?{UNIT_WORD}(?:[-^*\d]*[\s/._]+{UNIT_WORD})*[-^*\d]*", re.I)
_AFTERWORD = re.compile(r"\s(?:#|!|//)\s.*")
_TITLE_WORDS = ("profile", "profiles", "table", "file", "test")
_LINKING_WORDS = {"vs", "versus", "against", "as", "of"}
_NUMBERED = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d+)(?:[):.=]\s*|\s+)([A-Za-z].*)", re.I)


def uncommented(line: str) -> str:
    bare = _COMMENT_MARK.sub("", line)
    return bare.replace('"', "", 1) if bare.count('"') % 2 else bare


def readings(line: str) -> Iterator[list[str]]:
    """The ways to cut a line into headings, which may hold spaces, the likeliest first."""
    line = _AFTERWORD.sub("", uncommented(line))
    # Hide the spaces and commas inside brackets.
    hidden = _BRACKETED.sub(lambda m: m[0].replace(" ", "\0").replace(",", "\1"), line)
    cuts = []
    with suppress(csv.Error):
        cuts.append(trimmed(split_line(hidden)))
    if not re.search(r"[,;|\t\"]", hidden):
        cuts = [
            _with_units_attached(hidden.split()),
            re.split(r"\s{2,}", hidden.strip()),
            re.split(r"(?<=[\])])\s+(?![\[(])", hidden.strip()),
            *cuts,
        ]
    for cells in cuts:
        yield [cell.replace("\0", " ").replace("\1", ",") for cell in cells]


def afterword(line: str) -> str:
    """The comment, if any, at the end of a line of headings."""
    return "".join(_AFTERWORD.findall(uncommented(line)))


def is_title(labels: list[Label]) -> bool:
    """Whether labels are words of a title, like "velocity profile" or "depth: km", not headings."""
    return any(
        label.name in _TITLE_WORDS
        or {*label.words[:1]} & _LINKING_WORDS
        or label.text.endswith(":")
        or re.fullmatch(r"[kcM]m|[kcM]?m/s", label.text)
        for label in labels
    )


def labelled(cells: list[str]) -> list[Label]:
    return [parse_label(m[2] if (m := _NUMBERED.fullmatch(cell)) else cell) for cell in cells]


def numbered(lines: list[str], width: int) -> list[Label] | None:
    """Headings given one to a line, as in "# column 1: depth (km)"."""
    found = [m for line in lines if (m := _NUMBERED.fullmatch(uncommented(line).strip()))]
    if [int(m[1]) for m in found] not in ([*range(width)], [*range(1, width + 1)]):
        return None
    return [parse_label(m[2]) for m in found]


def with_units(labels: list[Label], line: str) -> list[Label] | None:
    """The labels completed by a line with a unit for each column; None for any other line."""
    line = re.sub(r"(?i)^\s*units?\s*[:=]?", "", uncommented(line))
    named = [i for i, label in enumerate(labels) if label.text]
    for cells in (*readings(line), _BRACKETED.findall(line)):
        units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell).strip() for cell in cells]
        units = ["" if unit in ("-", "--", "1", "none") else unit for unit in units]
        if not any(units) or not all(_UNIT.fullmatch(unit) for unit in units if unit):
            continue
        places = named if len(units) == len(named) else range(len(labels))
        if len(units) == len(places) or (len(units) < len(places) and re.search("[,;|\t]", line)):
            given = dict(zip(places, units, strict=False))
            return [replace(c, unit=given.get(i) or c.unit) for i, c in enumerate(labels)]
    return None


def clauses(line: str) -> list[Label]:
    """A remark such as "depth in km, speed in km/s", as one label for each of its parts."""
    line = _BRACKETED.sub(lambda m: m[0].replace(",", " "), uncommented(line))
    parts = re.split(r"[,;]|\band\b|\.\s|(?<=[\])])\s+", line.replace("=", ":"))
    return [parse_label(part.rstrip(". ")) for part in parts if part.strip()]


def units_mentioned(line: str) -> list[str]:
    """The units that stand alone in a line. The km of "at 300 km" says nothing about a column."""
    found = re.finditer(rf"(?<![^\W_])(?<![/'])(\d\s*)?({_UNIT.pattern})(?![^\W_])", line, re.I)
    # A lone letter is more often an initial or a symbol than a unit.
    return [
        m[2].replace("_", "/")
        for m in found
        if not m[1] and (len(m[2]) > 1 or re.search(r"(?:\bin |[\[(])$", line[: m.start()]))
    ]


def _with_units_attached(words: list[str]) -> list[str]:
    cells: list[str] = []
    for word in words:
        follows = word[0] in "[(/" or word == "in" or (cells and cells[-1].endswith((" in", "/")))
        if cells and follows and not re.fullmatch(r"\(\d+\)", word):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells
