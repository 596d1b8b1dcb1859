"""This module reads the lines of a file that lists cubes, as a person or a spreadsheet saves it."""

import csv
import re
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.loose_frames import exists, is_array_file, is_pattern, matches
from sparc2d.userdata.text import read_text

_SEPARATORS = "\t;|,"
_HEADING_WORD = r"(?:cube|file|folder|directory|path|name|input|fits|list|location)s?"
_HEADING = re.compile(rf"(?:{_HEADING_WORD}[ _-]?)+:?|sep=.", re.IGNORECASE)
_RULED_LINE = re.compile(r"[-=_+|:,; \t]*")


def numbered_lines(path: Path) -> dict[int, str]:
    """Return the lines of a list by their numbers, without those that are empty or comments."""
    lines = {}
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        line = _unquoted(text)
        if not (_RULED_LINE.fullmatch(line) or line.startswith("#")):
            lines[number] = text.strip()
    return lines


def entries_on(line: str, folder: Path) -> list[str]:
    """Return the files, folders or patterns that a line names. A missing one is returned too.

    The line may end in a comment or have other columns. If it names no file of arrays, its entry
    is the first cell that exists.
    """
    uncommented = line.partition(" #")[0]
    for whole_line in (_unquoted(line), _unquoted(uncommented)):
        found = _found(whole_line, folder)
        if found:
            return [found]
    cells = _cells(uncommented)
    files = [cell for cell in cells if _is_file_name(cell)]
    if files:
        return [_found(file, folder) or str(folder / Path(file).expanduser()) for file in files]
    for cell in cells:
        found = _found(cell, folder)
        if found:
            return [found]
    return [str(folder / Path(cells[0] if cells else line).expanduser())]


def names_file(line: str) -> bool:
    """Return whether a line has the name of a file of arrays, a path or a pattern in any cell."""
    for cell in _cells(line):
        first_word = cell.split()[0]
        is_path = re.search(r"[/\\]", first_word) and re.search("[A-Za-z]", first_word)
        if _is_file_name(cell) or is_path:
            return True
    return False


def is_heading(line: str) -> bool:
    """Return whether a line, or one of its cells, is made of a heading's usual words."""
    return any(_HEADING.fullmatch(text) for text in (line, *_cells(line)))


def is_phrase(line: str) -> bool:
    """Return whether a line reads as a title or as the names of columns, and not as "day 1"."""
    words = " ".join(_cells(line)).split()
    if len(words) > 2 or any(_HEADING.fullmatch(word) for word in words):
        return True
    has_parts = len(words) > 1 or any(separator in line for separator in _SEPARATORS)
    return has_parts and not re.search(r"\d", line)


def _found(name: str, folder: Path) -> str:
    """Return the path of a name that exists or has matches, or "". It may have Windows' slashes.

    A relative path is looked up in the list's folder, and then in the working directory.
    """
    for spelling in dict.fromkeys([name, name.replace("\\", "/")]):
        for base in (folder, Path()):
            path = base / Path(spelling).expanduser()
            if spelling and (exists(path) or _has_matches(path)):
                return str(path)
    return ""


def _has_matches(path: Path) -> bool:
    try:
        return is_pattern(path) and bool(matches(path))
    except InputError:
        return False


def _is_file_name(cell: str) -> bool:
    """Return whether a cell is the name of a file of arrays, or a pattern."""
    return is_array_file(Path(cell.replace("\\", "/"))) or "*" in cell.strip("* ")


def _cells(line: str) -> list[str]:
    """Return the cells of a line that are not empty, whatever divides them."""
    unquoted_parts = re.sub(r'"[^"]*"', "", line)
    divisions: list[list[str]] = []
    for separator in _SEPARATORS:
        if separator in unquoted_parts:
            divisions += csv.reader([line], delimiter=separator, skipinitialspace=True)
    divisions.append(_cells_between_spaces(line))

    readings = [[_unquoted(cell) for cell in cells if _unquoted(cell)] for cells in divisions]
    for cells in readings:
        if any(map(_is_file_name, cells)):
            return cells
    return readings[0]


def _cells_between_spaces(line: str) -> list[str]:
    """Return a line's cells. A name may hold one space, which divides cells only after a file."""
    if '"' in line:
        (cells,) = csv.reader([line], delimiter=" ", skipinitialspace=True)
        return cells
    cells = []
    for column in re.split(r"\s{2,}", line):
        words: list[str] = []
        for word in column.split(" "):
            words.append(word)
            if is_array_file(Path(word)):
                cells.append(" ".join(words))
                words = []
        cells.append(" ".join(words))
    return cells


def _unquoted(line: str) -> str:
    """Return a line without the quotes and the final separator that a spreadsheet adds."""
    text = line.strip().rstrip(",;").strip()
    for quote in ('"', "'"):
        if len(text) > 1 and text.startswith(quote) and text.endswith(quote):
            return text[1:-1]
    return text
