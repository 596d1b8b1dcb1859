"""Keeps released modules importable under the names that they were released with."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "sparc2d.arrays": "sparc2d.base.arrays",
    "sparc2d.build": "sparc2d.config.build",
    "sparc2d.errors": "sparc2d.base.errors",
    "sparc2d.memo": "sparc2d.base.memo",
    "sparc2d.model.background_files": "sparc2d.userdata.backgrounds",
    "sparc2d.provenance": "sparc2d.storage.provenance",
    "sparc2d.startup": "sparc2d.base.startup",
    "sparc2d.status": "sparc2d.workflow.status",
    "sparc2d.text": "sparc2d.userdata.text",
    "sparc2d.variables": "sparc2d.storage.variables",
}


class OldNames:
    """An import hook. Both names give the same module, so classes and caches are shared."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
