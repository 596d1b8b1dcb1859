"""The cubes that a model lists: by name, by pattern, by folder, or in a list file."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers import loose_frames
from sparc2d.cubes.headers.loose_frames import (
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
_GLIMPSE_BYTES = 2**14


def listed_cubes(entries: Iterable[str]) -> list[str]:
    """The cubes that these entries name, without repeats, as patterns may overlap.

    Each cube is a file, or a folder or a pattern of frames.
    """
    try:
        found = [cube for entry in entries for cube in _cubes(entry, may_list=True)]
    except InputError as error:
        raise InputError(f"cubes: {error}") from None
    for cube in found:
        if set(cube) & set("{}<>\n"):
            raise InputError(f"cubes: {cube} holds a brace, < or >, which Snakemake would expand")
    return list(dict.fromkeys(found))


def check_distinct(cubes: Iterable[str]) -> None:
    """Refuses a cube that is listed twice. Only files whose samples agree are read whole."""
    alike = defaultdict(list)
    for cube in cubes:
        files = files_of(cube)
        alike[len(files), _glimpse(files[len(files) // 2])].append(cube)
    for group in (group for group in alike.values() if len(group) > 1):
        seen: dict[frozenset[str], str] = {}
        for cube in group:
            if (first := seen.setdefault(frozenset(map(checksum, files_of(cube))), cube)) != cube:
                how = (
                    "the same file" if files_of(cube)[0].samefile(files_of(first)[0]) else "copies"
                )
                raise InputError(
                    f"cubes: {cube} and {first} are {how}, and one cube can count only once"
                )


def _cubes(entry: str, may_list: bool = False) -> Iterator[str]:
    path = Path(entry).expanduser()
    if not (is_pattern(path) or loose_frames.exists(path)):
        raise InputError(f"{entry}: no such file")
    if not is_pattern(path) and not path.is_dir():
        is_list = may_list and not is_array_file(path) and file_format(path) == "text"
        yield from _from_list(path) if is_list else [entry]
        return
    found = matches(path)
    files = [each for each in found if not each.is_dir() and not each.name.endswith(_FIELD_MAP)]
    if _are_frames(files):
        yield entry
        return
    yield from map(str, files)
    for folder in (each for each in found if each.is_dir()):
        try:
            yield from _cubes(str(folder))
        except InputError:  # beside cubes, a folder may hold anything
            if not files and len(found) == 1:
                raise


def _are_frames(files: list[Path]) -> bool:
    """Whether the files are frames. Several in the middle decide, as masks may lie among cubes."""
    ranks = set()
    for file in files[len(files) // 2 :][:6] if len(files) >= LEAST_FRAMES else []:
        with suppress(InputError):
            ranks.add(rank(loose_frames.load(file, Wanted(None, 3, 2**62, False)).values.shape))
    return ranks == {2}


def _from_list(path: Path) -> Iterator[str]:
    """The cubes in a list file, which has one entry a line.

    A relative path is looked up in the list's folder, and then in the working directory.
    """
    lines = {n: _unquoted(line) for n, line in enumerate(read_text(path).split("\n"), start=1)}
    lines = {n: line for n, line in lines.items() if line and not line.startswith("#")}
    if not lines:
        raise InputError(f"{path} lists no cube")
    for number, line in lines.items():
        plain = _unquoted(line.partition(" #")[0])
        spellings = dict.fromkeys([line, plain, plain.replace("\\", "/")])
        errors = []
        for entry in (
            base / Path(s).expanduser() for s in spellings for base in (path.parent, Path())
        ):
            try:
                yield from list(_cubes(str(entry)))
                break
            except InputError as error:
                errors.append(error)
        else:
            if number == min(lines) and len(lines) > 1 and line.isidentifier():
                continue  # the heading of a spreadsheet's column
            raise InputError(f"{path}, line {number}: {errors[0]}")


def _unquoted(line: str) -> str:
    text = line.strip().rstrip(",;").strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def _glimpse(path: Path) -> tuple[int, bytes]:
    size, digest = path.stat().st_size, hashlib.sha256()
    with path.open("rb") as file:
        for quarter in range(4):
            file.seek(quarter * size // 4)
            digest.update(file.read(_GLIMPSE_BYTES))
    return size, digest.digest()
