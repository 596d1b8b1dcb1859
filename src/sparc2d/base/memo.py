"""This module remembers values worked out from files, for the later steps of one process."""

import math
import time
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
SETTLED_S = 2  # file systems' clocks tick this coarsely, so a newer file could change unseen


def while_unchanged(
    calls: int, largest_bytes: float = math.inf
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return a decorator that remembers the last `calls` values of a function of paths.

    A value is worked out again once a file has changed, and always if one is too large or too new.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @lru_cache(calls)
        def remembered(paths: tuple[str | Path, ...], _versions: object) -> T:
            return function(*paths)

        @wraps(function)
        def wrapper(*paths: str | Path) -> T:
            versions = tuple(_version(Path(path), largest_bytes) for path in paths)
            if None in versions:
                return function(*paths)
            return remembered(paths, versions)

        return wrapper

    return decorate


def _version(path: Path, largest_bytes: float) -> tuple[int, ...] | None:
    """Return numbers that change whenever a file does, or None if it is not to be remembered."""
    try:
        file = path.stat()
    except OSError:
        return None  # whatever reads it names the cause
    if file.st_size > largest_bytes or time.time() - file.st_ctime < SETTLED_S:
        return None
    # Unlike the time of modification, that of the last change cannot be set back.
    return file.st_dev, file.st_ino, file.st_size, file.st_ctime_ns
