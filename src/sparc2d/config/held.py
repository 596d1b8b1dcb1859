"""This module lets xarray objects take the place of the files that a config names.

Settings must stay plain text and numbers, as they are validated, hashed and recorded. So a public
function puts a name in the config in place of each object, and holds the objects for as long as it
runs. Code that would open a user's file asks `file_or_object` first. A job holds nothing.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_objects_by_name: ContextVar[dict[str, Any]] = ContextVar("objects_by_name")


@contextmanager
def holding() -> Iterator[None]:
    """Open a block in which objects can be held. They are let go at its end."""
    token = _objects_by_name.set({})
    try:
        yield
    finally:
        _objects_by_name.reset(token)


def hold(name: str, value: Any) -> str:
    """Let a name stand for an object, and return the name."""
    _objects_by_name.get()[name] = value
    return name


def let_go(name: str) -> None:
    """Forget the object that a name stands for, so that its memory is freed."""
    del _objects_by_name.get()[name]


def is_held(name: str | Path) -> bool:
    """Return whether a name stands for an object, and not for a file."""
    return str(name) in _objects_by_name.get({})


def file_or_object(name: str | Path) -> Any:
    """Return the object that a name stands for, or else the name, which is then a path."""
    return _objects_by_name.get({}).get(str(name), name)


def files_on_disk(settings: Mapping[str, Any]) -> Iterable[Path]:
    """Return the user's files that a step reads, without the names that stand for objects."""
    return [Path(name) for name in settings.get("files", []) if not is_held(name)]
