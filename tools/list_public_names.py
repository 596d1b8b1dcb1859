"""Lists the public names of the installed sparc2d, with their parameters.

At each release, save its output as tests/released/COMMIT-names.txt. The tests then hold every
later version to those names.
"""

import ast
import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from typing import Any

import sparc2d
from sparc2d.config.loading import all_keys

NO_PROMISE = ("sparc2d.steps", "sparc2d.workflow")


def parameters(value: Any) -> str:
    """As in a call: name= has a default, and *name takes any number."""
    if hasattr(value, "model_fields"):  # pydantic takes keywords, which are the config's keys
        return ""
    try:
        found = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return ""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return " ".join(
        stars.get(p.kind, "") + p.name + "=" * (p.default is not p.empty) for p in found
    )


def defined_in(module: Any) -> Iterator[str]:
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name))
    yield from getattr(module, "__all__", [])


def lines() -> Iterator[str]:
    yield from (f"config:{key}" for key in all_keys())
    for found in pkgutil.walk_packages(sparc2d.__path__, "sparc2d."):
        if found.name.startswith(NO_PROMISE) or "._" in found.name:
            continue
        module = importlib.import_module(found.name)
        for name in dict.fromkeys(n for n in defined_in(module) if not n.startswith("_")):
            value = getattr(module, name)
            has_call = inspect.isroutine(value) or inspect.isclass(value)
            yield f"{found.name}:{name} {parameters(value) if has_call else ''}"
            if inspect.isclass(value) and value.__module__ == found.name:
                for member in (m for m in vars(value) if not m.startswith(("_", "model_config"))):
                    method = getattr(value, member)
                    listed = parameters(method) if inspect.isroutine(method) else ""
                    yield f"{found.name}:{name}.{member} {listed}"


if __name__ == "__main__":
    print("\n".join(line.strip() for line in lines()))
