"""This module works out the inputs and settings of any one file from the rules."""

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
    """A FileRecipe says how the config would make one file: by which rule, and from what."""

    rule: str
    wildcards: Any
    output: str
    recipes: "Recipes"

    @cached_property
    def inputs(self) -> Files:
        """Return the paths of the inputs by name, leaving out names that have none."""
        unnamed, named = self.recipes.declared[self.rule]
        declared = {USERS_FILES: self.settings.get("files", []), **named}
        for function in unnamed:
            declared |= function(self.wildcards)
        listed = {name: self._paths(files) for name, files in declared.items()}
        return {name: paths for name, paths in listed.items() if paths}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Return the settings that the file's step is given."""
        return json.loads(self._declaration.params.settings(self.wildcards, None))

    @property
    def results(self) -> list[str]:
        """Return the inputs that other jobs make."""
        results = []
        for name, paths in self.inputs.items():
            if name != USERS_FILES:
                results.extend(paths)
        return results

    @property
    def users_files(self) -> list[str]:
        """Return the inputs that the user provides."""
        return self.inputs.get(USERS_FILES, [])

    @property
    def log(self) -> str:
        return _filled(self._declaration.log[0], vars(self.wildcards))

    @property
    def _declaration(self) -> Any:
        return getattr(self.recipes.rules, self.rule)

    def _paths(self, files: Any) -> list[str]:
        """Return the paths of an input, given as a pattern, a list or a function of wildcards."""
        if callable(files):
            files = files(self.wildcards)
        patterns = [files] if isinstance(files, str) else files
        return [_filled(pattern, vars(self.wildcards)) for pattern in patterns]


class Recipes:
    """Recipes find the FileRecipe of a job or of a file, without building a DAG."""

    def __init__(self, rules: Any) -> None:
        self.rules = rules  # the Snakefile's `rules`, which has their outputs and settings
        # Each rule's inputs: the functions that give dicts of them, and those that have a name.
        self.declared: dict[str, tuple[tuple[Callable[[Any], Any], ...], dict[str, Any]]] = {}

    def of_job(self, rule: str, wildcards: Mapping[str, str]) -> FileRecipe:
        """Return the recipe of the file that a rule makes with these wildcards."""
        output = _filled(self._output_pattern(rule), wildcards)
        return FileRecipe(rule, SimpleNamespace(**wildcards), output, self)

    def of_file(self, path: str) -> FileRecipe:
        """Return the recipe of a file, or raise a LookupError if no rule makes it."""
        for rule, expression in self._expressions:
            match = expression.fullmatch(path)
            if match:
                return FileRecipe(rule, SimpleNamespace(**match.groupdict()), path, self)
        raise LookupError(f"no rule makes {path}")

    def _output_pattern(self, rule: str) -> str:
        return str(getattr(self.rules, rule).output[0])

    @cached_property
    def _expressions(self) -> list[tuple[str, re.Pattern[str]]]:
        """Return each rule with a regular expression that matches its outputs.

        The most literal come first, so that {model}/model.nc goes before {folder}/{figure}.
        """
        ranked = []
        for rule in self.declared:
            pattern = self._output_pattern(rule)
            literal_length = len(WILDCARD.sub("", pattern))
            ranked.append((-literal_length, rule, _as_expression(pattern)))
        return [(rule, re.compile(expression)) for _, rule, expression in sorted(ranked)]


def _as_expression(pattern: str) -> str:
    """Return a regular expression with a named group for each wildcard of a pattern."""
    expression = ""
    # The pieces are literal text and wildcards' names by turns.
    for index, piece in enumerate(WILDCARD.split(pattern)):
        if index % 2 == 0:
            expression += re.escape(piece)
        else:
            expression += f"(?P<{piece}>[^/]*)"
    return expression


def _filled(pattern: str, wildcards: Mapping[str, str]) -> str:
    """Return a pattern with each wildcard replaced by its value."""
    return WILDCARD.sub(lambda match: wildcards[match[1]], str(pattern))
