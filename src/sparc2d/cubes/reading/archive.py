"""This module finds the cubes that a model lists: by name, pattern or folder, or in a list file."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.cubes.reading import list_files, loose_frames
from sparc2d.cubes.reading.loose_frames import (
    LEAST_FRAMES,
    files_of,
    is_array_file,
    is_pattern,
    matches,
)
from sparc2d.storage.ownership import SET_ASIDE
from sparc2d.storage.provenance import checksum
from sparc2d.userdata.containers.formats import file_format
from sparc2d.userdata.containers.stored_array import Wanted, rank

_FIELD_MAP = ".field.fits"  # `sparc2d track` writes these beside its cubes
_SAMPLE_BYTES = 2**14  # in each stretch of a file that is read to tell it from the others
_NOT_CUBES = (SET_ASIDE, "lost+found")  # folders
_HEADER_ONLY = Wanted(None, 3, max_values=2**62, values=False)


def listed_cubes(entries: Iterable[str], images: Sequence[str] = ()) -> list[str]:
    """Return the cubes that these entries name, without repeats, as patterns may overlap.

    Each cube is a file, or a folder or a pattern of frames. `images` are the names of the masks
    and magnetograms, as a config gives them. Those that lie among the cubes are passed over.
    """
    cubes = []
    try:
        for entry in entries:
            cubes += _cubes_of(entry, images, may_be_list=True)
    except InputError as error:
        raise InputError(f"cubes: {error}", code=error.code, key="cubes") from None
    for cube in cubes:
        if set(cube) & set("{}<>\n"):
            raise InputError(
                f"cubes: {cube} holds a brace, < or >, which Snakemake would expand",
                code="bad_cube_name",
                key="cubes",
            )
    # A shell's pattern may have written the masks into a list too.
    without_images = [cube for cube in cubes if not _is_image(Path(cube), images)]
    return list(dict.fromkeys(without_images or cubes))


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


def _cubes_of(entry: str, images: Sequence[str], may_be_list: bool = False) -> list[str]:
    """Return the cubes that one file, folder or pattern stands for."""
    path = Path(entry).expanduser()
    if not (is_pattern(path) or loose_frames.exists(path)):
        raise InputError(f"{entry}: no such file", code="no_such_file")
    if not is_pattern(path) and not path.is_dir():
        if may_be_list and _is_list(path):
            return _cubes_in_list(path, images)
        return [entry]

    paths = matches(path)
    folders = [match for match in paths if match.is_dir() and match.name not in _NOT_CUBES]
    files = [match for match in paths if not match.is_dir() and not _is_image(match, images)]
    if not (files or folders):
        raise InputError(f"{entry} holds no cube, but only masks or magnetograms", code="no_cube")
    if _are_frames(files):
        return [entry]
    cubes = [str(file) for file in files]
    for folder in folders:
        try:
            cubes += _cubes_of(str(folder), images)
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


def _cubes_in_list(path: Path, images: Sequence[str]) -> list[str]:
    """Return the cubes in a list file, which may have a title, a heading and other columns."""
    lines = list_files.numbered_lines(path)
    cubes: list[str] = []
    has_folder = False
    unexplained: dict[int, InputError] = {}  # the lines before the first cube, by their numbers
    for number, line in lines.items():
        try:
            for entry in list_files.entries_on(line, path.parent):
                cubes += _cubes_of(entry, images)
                has_folder = has_folder or Path(entry).is_dir()
        except InputError as error:
            located = InputError(f"{path}, line {number}: {error}", code=error.code)
            if cubes or error.code != "no_such_file" or list_files.names_file(line):
                raise located from None
            unexplained[number] = located

    # Such a line is either a title or a folder that is missing, which must not pass unnoticed.
    headings = [number for number in unexplained if list_files.is_heading(lines[number])]
    lists_only_files = bool(cubes) and not has_folder
    for number, missing in unexplained.items():
        is_in_head = number <= max(headings, default=0)
        if not (is_in_head or (lists_only_files and list_files.is_phrase(lines[number]))):
            raise InputError(f"{missing}; if it is a title, begin it with #", code=missing.code)
    if not cubes:
        raise InputError(f"{path} lists no cube", code="empty_list")
    return cubes


def _is_list(path: Path) -> bool:
    return path.is_file() and not is_array_file(path) and file_format(path) == "text"


def _is_image(path: Path, images: Sequence[str]) -> bool:
    """Return whether a file is a mask or a magnetogram, by the names that a config gives those.

    A * stands for a cube's name. A name with a * and no folder is that of a file beside the cube.
    """
    if path.name.endswith(_FIELD_MAP):
        return True
    for image in images:
        pattern = Path(image).expanduser()
        if "*" in image and pattern.parent == Path():
            pattern = path.parent / pattern
        expression = re.escape(str(pattern.absolute())).replace(r"\*", "[^/]+")
        if re.fullmatch(expression, str(path.absolute())):
            return True
    return False


def files_behind(entry: str) -> list[Path]:
    """Return every file that an entry may lead to, passing over whatever is missing."""
    path = Path(entry).expanduser()
    pending = [path]
    if not is_pattern(path) and _is_list(path):
        for line in list_files.numbered_lines(path).values():
            pending += map(Path, list_files.entries_on(line, path.parent))
    files = []
    seen = set()
    while pending:
        place = pending.pop()
        if place.resolve() in seen:
            continue
        seen.add(place.resolve())
        if is_pattern(place) or place.is_dir():
            with suppress(Sparc2dError):
                pending += matches(place)
        else:
            files.append(place)
    return files


def _sample_of(path: Path) -> tuple[int, bytes]:
    """Return a file's size and a checksum of four short stretches, which is quick to make."""
    size = path.stat().st_size
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for quarter in range(4):
            file.seek(quarter * size // 4)
            digest.update(file.read(_SAMPLE_BYTES))
    return size, digest.digest()
