"""This module recognises a result from before a step was corrected, and saves such a stack.

A stack may be all that is left of many cubes. If they cannot be had again, the run that should
replace it fails only after Snakemake has deleted it.
"""

import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

from sparc2d import storage
from sparc2d.storage import keys
from sparc2d.workflow.freshness.file_records import Records
from sparc2d.workflow.freshness.recipes import USERS_FILES, FileRecipe

SAVED_STACK = "stack-before-correction.nc"


class Corrections:
    """Corrections says which of the steps behind a file have been corrected since it was made."""

    def __init__(self, recipe_of: Callable[[str], FileRecipe], records: Records) -> None:
        self._recipe_of = recipe_of
        self._records = records
        self._corrected_rules = cache(self._find_corrected_rules)
        self._first_key = cache(self._work_out_first_key)

    def since(self, path: str) -> list[str]:
        """Return the corrected rules that lead to a file, if it was made before any correction."""
        origin = self._records.origin(path)
        is_older = "key" not in origin or origin["key"] == self._first_key(path)
        return sorted(self._corrected_rules(path)) if is_older else []

    def save_stack(self, stack: Path) -> Path | None:
        """Copy a stack from before a correction, and return the copy. Nothing is overwritten."""
        copy = stack.with_name(SAVED_STACK)
        if copy.exists() or copy.is_symlink() or not self.since(str(stack)):
            return None
        with storage.atomically(copy) as partial:
            shutil.copyfile(stack, partial)
        return copy

    def _find_corrected_rules(self, path: str) -> frozenset[str]:
        """Return those of the rules that lead to a file whose numerics are not their first."""
        recipe = self._recipe_of(path)
        rules: set[str] = set()
        if keys.numerics(recipe.rule, recipe.settings) != keys.FIRST_NUMERICS:
            rules.add(recipe.rule)
        for earlier in recipe.results:
            rules |= self._corrected_rules(earlier)
        return frozenset(rules)

    def _work_out_first_key(self, path: str) -> str:
        """Return the key that the config would ask of a file if no step had been corrected."""
        recipe = self._recipe_of(path)
        input_keys = {}
        for name, files in recipe.inputs.items():
            if name != USERS_FILES:
                input_keys[name] = [self._first_key(file) for file in files]
        checksums = {file: self._records.checksum(file) for file in recipe.users_files}
        return keys.key(recipe.rule, recipe.settings, input_keys, checksums, keys.FIRST_NUMERICS)
