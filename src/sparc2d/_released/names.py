"""Keeps released modules, and the names in them, importable from where they were released."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_FITTING = "bfgs born_bfgs evidence history misfits priors regularization uncertainty verdicts"
# Whole modules. Both names give the same one, so classes and caches are shared.
_RENAMED = {
    "arrays": "base.arrays",
    "base.moved": "_released.names",
    "build": "config.build",
    "errors": "base.errors",
    "inversion.cube_times": "cubes.measuring",
    "inversion.simulated_cubes": "cubes.simulated",
    "inversion.stacking": "cubes.stack",
    **{f"invert.{name}": f"fitting.{name}" for name in _FITTING.split()},
    "invert.kernels": "experiments.sources.born_plane",
    "invert.responses": "experiments.sources.responses",
    "invert.round_born": "experiments.sources.born_round",
    "measure.cubes": "cubes.cube",
    "measure.excitation": "experiments.annuli.excitation",
    "measure.expected": "experiments.annuli.expected",
    "measure.maps": "cubes.maps",
    "measure.observable": "experiments.annuli.observable",
    "measure.scatter": "_released.scatter",
    "measure.stack": "cubes.cells",
    "memo": "base.memo",
    "model.background_files": "userdata.backgrounds",
    "provenance": "storage.provenance",
    "startup": "base.startup",
    "status": "workflow.status",
    "text": "userdata.text",
    "userdata.cubes": "cubes.reading",
    "variables": "storage.variables",
}
# Modules that are gone or have lost names, and the modules in which to look for those.
_ADAPTERS = "_released.adapters"
_SCATTERED = {
    "config.build": ["config.settings"],
    "config.checks": [_ADAPTERS],
    "config.cube_checks": [_ADAPTERS, "experiments.annuli.checks"],
    "config.cube_stages": [_ADAPTERS, "experiments.annuli.design"],
    "config.stages": [_ADAPTERS, "experiments.sources.design", "config.settings"],
    "inversion.covariances": [_ADAPTERS, "experiments.annuli.forward_model"],
    "inversion.data": [_ADAPTERS, "experiments.sources.records", "experiments.labels"],
    "inversion.driver": [_ADAPTERS, "inversion.loop"],
    "inversion.grid_check": [_ADAPTERS],
    "inversion.stack_data": [_ADAPTERS, "experiments.annuli.stack_data"],
    "inversion.stack_problem": [_ADAPTERS],
    "inversion.sun": ["experiments.sources.quiet_sun"],
    "invert": [],
    "invert.born": ["experiments.sources.born_rows", "experiments.sources.responses"],
    "measure.ridges": ["measure.filters"],
    "storage.provenance": [_ADAPTERS],
    "userdata.text": ["_released.tables"],
}
MOVED = {f"sparc2d.{old}": f"sparc2d.{new}" for old, new in _RENAMED.items()}


class OldNames:
    """An import hook. It is its own loader, of modules that have no file."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        if name in MOVED:
            return ModuleSpec(name, loader)
        if not name.startswith("sparc2d.") or name.removeprefix("sparc2d.") not in _SCATTERED:
            return None
        found = PathFinder.find_spec(name, path)
        if not (found and found.loader):
            return ModuleSpec(name, loader, is_package=name == "sparc2d.invert")
        extended: Any = _Extended(found.loader)
        found.loader = extended
        return found

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
        else:
            vars(module)["__getattr__"] = _finder(module.__name__)


class _Extended:
    """The loader of a module that still has a file."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        vars(module)["__getattr__"] = _finder(module.__name__)


def _finder(module: str) -> Callable[[str], Any]:
    def find(name: str) -> Any:
        for other in [] if name[0] == "_" else _SCATTERED[module.removeprefix("sparc2d.")]:
            if hasattr(home := importlib.import_module(f"sparc2d.{other}"), name):
                return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find
