"""This module finds all the files that a config names as inputs, which must never be deleted."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d.base.errors import Sparc2dError
from sparc2d.config import held
from sparc2d.config.schema import Config


class NamedFiles:
    """NamedFiles are those that any model names, even one that is not being inverted.

    A file may be named by itself, or by a folder, a pattern, a list file or a link.
    """

    def __init__(self, config: Config) -> None:
        self.config = config

    def include(self, path: Path) -> bool:
        """Return whether the config names this file, under any name."""
        return Path(os.path.realpath(path)) in self.paths or _identity(path) in self._identities

    @cached_property
    def paths(self) -> set[Path]:
        """Return the resolved path of whatever may be a file's name, even if it is missing."""
        settings = self.config.model_dump()
        names: list[str | Path] = list(_texts_in(settings))
        for model in settings["models"].values():
            for entry in _texts_in([model.get("cubes"), model.get("frames")]):
                names += _files_behind(entry)
        paths = set()
        for name in names:
            with suppress(ValueError):  # a text that no path could be
                paths.add(Path(os.path.realpath(name)))
        return paths

    @cached_property
    def _identities(self) -> set[tuple[int, int] | None]:
        return {_identity(path) for path in self.paths} - {None}


def _identity(path: Path) -> tuple[int, int] | None:
    """Return the device and the inode that all of a file's hard links share, if it exists."""
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None


def _files_behind(entry: str) -> list[Path]:
    """Return the files that an entry of `cubes` or of `frames` leads to, as far as they exist."""
    from sparc2d.cubes.reading.archive import files_behind

    if held.is_held(entry):
        return []
    with suppress(Sparc2dError):  # the checks before a run report it, if the model is inverted
        return files_behind(entry)
    return []


def _texts_in(value: Any) -> Iterator[str]:
    """Yield every string among nested dicts and lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts_in(item)
