"""This module keeps moved and renamed names importable from their old places.

The tables in `moved/` have one row for each move, with the old place and then the new one:

    cubes.plane cubes.headers.postel                         a whole module
    experiments.design:Step experiments.design:PlannedStep   one name
    config.stages:* config.settings                          any name that the new module has

A new place may itself have moved since, in which case its own row is followed.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any


def _read_tables() -> tuple[dict[str, str], dict[str, list[tuple[str, str]]]]:
    """Return the new name of each moved module, and the rows of each module that lost names."""
    moved_modules = {}
    lost_names: dict[str, list[tuple[str, str]]] = {}
    for table in sorted(Path(__file__).with_name("moved").glob("*.txt")):
        for row in table.read_text().splitlines():
            old_place, new_place = (f"sparc2d.{place}" for place in row.split())
            module, _, name = old_place.partition(":")
            if name:
                lost_names.setdefault(module, []).append((name, new_place))
            else:
                moved_modules[module] = new_place
    return moved_modules, lost_names


MOVED, _LOST_NAMES = _read_tables()
_GONE_PACKAGES = {"sparc2d.invert"}


class OldNames:
    """This import hook finds the modules of the tables, and loads those that have no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return how to import a module of the tables, or None for any other module."""
        loader: Any = self
        if name in MOVED or name in _GONE_PACKAGES:
            return ModuleSpec(name, loader, is_package=name in _GONE_PACKAGES)
        if name not in _LOST_NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if not (spec and spec.loader):
            return ModuleSpec(name, loader)
        extended: Any = _LoaderOfLostNames(spec.loader)
        spec.loader = extended
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the old one's place, so that both share classes and caches."""
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
        else:
            _offer_lost_names(module)


class _LoaderOfLostNames:
    """This loader runs a module's file as usual, and then lets the module find its lost names."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _offer_lost_names(module)


def _offer_lost_names(module: ModuleType) -> None:
    """Give a module a `__getattr__` that fetches each of its lost names from the new place."""
    rows = _LOST_NAMES.get(module.__name__, [])
    own_getattr: Callable[[str], Any] | None = vars(module).get("__getattr__")

    def find(name: str) -> Any:
        for old_name, new_place in rows:
            if old_name == name:
                new_module, _, new_name = new_place.partition(":")
                return getattr(importlib.import_module(new_module), new_name)
        for old_name, new_place in rows:
            if old_name == "*" and not name.startswith("_"):
                home = importlib.import_module(new_place)
                if hasattr(home, name):
                    return getattr(home, name)
        if own_getattr:
            return own_getattr(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find
