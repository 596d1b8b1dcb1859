"""The inputs and settings of any one file, worked out from the rules."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

from sparc2d.experiments.design import Files
from sparc2d.storage.provenance import USERS_FILES

WILDCARD = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class FileRecipe:
    """How the config would make one file."""

    rule: str
    wildcards: Any
    output: str
    recipes: "Recipes"

    @cached_property
    def inputs(self) -> Files:
        unnamed, named = self.recipes.declared[self.rule]
        found = {USERS_FILES: self.settings.get("files", []), **named}
        for function in unnamed:
            found |= function(self.wildcards)
        listed = {name: self._paths(files) for name, files in found.items()}
        return {name: paths for name, paths in listed.items() if paths}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The settings that the file's step is given."""
        return json.loads(self._declaration.params.settings(self.wildcards, None))

    @property
    def results(self) -> list[str]:
        return [path for name, each in self.inputs.items() if name != USERS_FILES for path in each]

    @property
    def users_files(self) -> list[str]:
        return self.inputs.get(USERS_FILES, [])

    @property
    def log(self) -> str:
        return _filled(self._declaration.log[0], vars(self.wildcards))

    @property
    def _declaration(self) -> Any:
        return getattr(self.recipes.rules, self.rule)

    def _paths(self, files: Any) -> list[str]:
        if callable(files):
            files = files(self.wildcards)
        paths = [files] if isinstance(files, str) else files
        return [_filled(path, vars(self.wildcards)) for path in paths]


class Recipes:
    def __init__(self, rules: Any) -> None:
        self.rules = rules  # the Snakefile's `rules`, which has their outputs and settings
        self.declared: dict[str, tuple[tuple[Callable[[Any], Any], ...], dict[str, Any]]] = {}

    def of_job(self, rule: str, wildcards: Mapping[str, str]) -> FileRecipe:
        output = _filled(getattr(self.rules, rule).output[0], wildcards)
        return FileRecipe(rule, SimpleNamespace(**wildcards), output, self)

    def of_file(self, path: str) -> FileRecipe:
        for rule, pattern in self._patterns:
            if match := pattern.fullmatch(path):
                return FileRecipe(rule, SimpleNamespace(**match.groupdict()), path, self)
        raise LookupError(f"no rule makes {path}")

    @cached_property
    def _patterns(self) -> list[tuple[str, re.Pattern[str]]]:
        """The most literal come first, so that {model}/model.nc goes before {folder}/{figure}."""
        patterns = []
        for rule in self.declared:
            parts = WILDCARD.split(str(getattr(self.rules, rule).output[0]))
            texts = [f"(?P<{p}>[^/]*)" if i % 2 else re.escape(p) for i, p in enumerate(parts)]
            patterns.append((-sum(map(len, parts[::2])), rule, "".join(texts)))
        return [(rule, re.compile(text)) for _, rule, text in sorted(patterns)]


def _filled(pattern: str, wildcards: Mapping[str, str]) -> str:
    return WILDCARD.sub(lambda match: wildcards[match[1]], str(pattern))
