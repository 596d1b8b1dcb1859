"""This module finds the cubes that a model lists: by name, pattern or folder, or in a list file."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.cubes.reading import loose_frames
from sparc2d.cubes.reading.loose_frames import (
    LEAST_FRAMES,
    files_of,
    is_array_file,
    is_pattern,
    matches,
)
from sparc2d.storage.provenance import checksum
from sparc2d.userdata.containers.formats import file_format
from sparc2d.userdata.containers.stored_array import Wanted, rank
from sparc2d.userdata.text import read_text

_FIELD_MAP = ".field.fits"  # `sparc2d track` writes these beside its cubes
_SAMPLE_BYTES = 2**14  # in each stretch of a file that is read to tell it from the others
_HEADER_ONLY = Wanted(None, 3, max_values=2**62, values=False)


def listed_cubes(entries: Iterable[str]) -> list[str]:
    """Return the cubes that these entries name, without repeats, as patterns may overlap.

    Each cube is a file, or a folder or a pattern of frames.
    """
    cubes = []
    try:
        for entry in entries:
            cubes += _cubes_of(entry, may_be_list=True)
    except InputError as error:
        raise InputError(f"cubes: {error}", code=error.code, key="cubes") from None
    for cube in cubes:
        if set(cube) & set("{}<>\n"):
            raise InputError(
                f"cubes: {cube} holds a brace, < or >, which Snakemake would expand",
                code="bad_cube_name",
                key="cubes",
            )
    return list(dict.fromkeys(cubes))


def check_distinct(cubes: Iterable[str]) -> None:
    """Refuse a cube that is listed twice. Only files whose samples agree are read whole."""
    by_sample = defaultdict(list)
    for cube in cubes:
        files = files_of(cube)
        middle_file = files[len(files) // 2]
        by_sample[len(files), _sample_of(middle_file)].append(cube)
    for suspects in by_sample.values():
        if len(suspects) == 1:
            continue
        by_content: dict[frozenset[str], str] = {}
        for cube in suspects:
            content = frozenset(checksum(file) for file in files_of(cube))
            first = by_content.setdefault(content, cube)
            if first != cube:
                is_linked = files_of(cube)[0].samefile(files_of(first)[0])
                relation = "the same file" if is_linked else "copies"
                raise InputError(
                    f"cubes: {cube} and {first} are {relation}, and one cube can count only once",
                    code="repeated_cube",
                    key="cubes",
                )


def _cubes_of(entry: str, may_be_list: bool = False) -> list[str]:
    """Return the cubes that one file, folder or pattern stands for."""
    path = Path(entry).expanduser()
    if not (is_pattern(path) or loose_frames.exists(path)):
        raise InputError(f"{entry}: no such file", code="no_such_file")
    if not is_pattern(path) and not path.is_dir():
        if may_be_list and not is_array_file(path) and file_format(path) == "text":
            return _cubes_in_list(path)
        return [entry]

    paths = matches(path)
    folders = [match for match in paths if match.is_dir()]
    files = [match for match in paths if not match.is_dir() and not match.name.endswith(_FIELD_MAP)]
    if _are_frames(files):
        return [entry]
    cubes = [str(file) for file in files]
    for folder in folders:
        try:
            cubes += _cubes_of(str(folder))
        except InputError:  # beside cubes, a folder may hold anything
            if len(paths) == 1:
                raise
    return cubes


def _are_frames(files: list[Path]) -> bool:
    """Return whether the files are frames. Several decide, as masks may lie among cubes."""
    if len(files) < LEAST_FRAMES:
        return False
    middle = len(files) // 2
    ranks = set()
    for file in files[middle : middle + 6]:
        with suppress(InputError):
            header = loose_frames.load(file, _HEADER_ONLY)
            ranks.add(rank(header.values.shape))
    return ranks == {2}


def _cubes_in_list(path: Path) -> list[str]:
    """Return the cubes in a list file, which has one entry a line."""
    lines = {}
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        line = _unquoted(text)
        if line and not line.startswith("#"):
            lines[number] = line
    if not lines:
        raise InputError(f"{path} lists no cube", code="empty_list")
    cubes = []
    for number, line in lines.items():
        try:
            cubes += _cubes_on_line(line, path.parent)
        except InputError as error:
            is_column_heading = number == min(lines) and len(lines) > 1 and line.isidentifier()
            if not is_column_heading:  # a spreadsheet writes one
                raise InputError(f"{path}, line {number}: {error}", code=error.code) from None
    return cubes


def _cubes_on_line(line: str, folder: Path) -> list[str]:
    """Return the cubes on a list's line, which may end in a comment or have Windows' slashes.

    A relative path is looked up in the list's folder, and then in the working directory.
    """
    uncommented = _unquoted(line.partition(" #")[0])
    spellings = dict.fromkeys([line, uncommented, uncommented.replace("\\", "/")])
    errors = []
    for spelling in spellings:
        for base in (folder, Path()):
            try:
                return _cubes_of(str(base / Path(spelling).expanduser()))
            except InputError as error:
                errors.append(error)
    raise errors[0]


def _unquoted(line: str) -> str:
    """Return a line without the quotes and the final separator that a spreadsheet adds."""
    text = line.strip().rstrip(",;").strip()
    for quote in ('"', "'"):
        if len(text) > 1 and text.startswith(quote) and text.endswith(quote):
            return text[1:-1]
    return text


def _sample_of(path: Path) -> tuple[int, bytes]:
    """Return a file's size and a checksum of four short stretches, which is quick to make."""
    size = path.stat().st_size
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for quarter in range(4):
            file.seek(quarter * size // 4)
            digest.update(file.read(_SAMPLE_BYTES))
    return size, digest.digest()
