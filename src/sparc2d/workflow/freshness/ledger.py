"""Decides which files are current: those that carry the key that the config asks for.

See storage.keys. Times of modification, Snakemake's own records and the text of a rule play no
part. A file with the right key is still made again if an earlier result was edited or is forced.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path

from sparc2d._released.keyless import Keyless
from sparc2d.base.errors import InputError
from sparc2d.storage import keys, provenance
from sparc2d.storage.keys import differences
from sparc2d.workflow.freshness.file_records import Records
from sparc2d.workflow.freshness.recipes import USERS_FILES, FileRecipe, Recipes

MISSING, FORCED = "it is missing", "it is forced"


class Ledger:
    def __init__(self, recipes: Recipes, records: Records, outdir: Path) -> None:
        self.recipes, self.records, self.outdir = recipes, records, outdir
        self.recipe, self.key = cache(recipes.of_file), cache(self._key)
        self.keyless = Keyless(self)
        self.forced: Callable[[FileRecipe], bool] = lambda recipe: False
        self.tolerates_damage = False  # if False, a damaged result raises InputError
        self.left_over: list[str] = []  # stale files among the inputs of current ones
        self._stale: dict[str, str] = {}
        self._upset: dict[str, str] = {}

    def why_made(self, path: str) -> str:
        """Why the file has to be made, or "" if it is current. It is judged only once."""
        return self.why_stale(path) or self._why_upset(path)

    def why_stale(self, path: str) -> str:
        if path not in self._stale:
            try:
                self._stale[path] = self._judge(path)
            except InputError as error:
                if not self.tolerates_damage:
                    raise
                self._stale[path] = str(error)
        return self._stale[path]

    def is_due(self, path: str) -> bool:
        """Whether an earlier call has found that the file must be made."""
        return bool(self._stale.get(path) or self._upset.get(path))

    def note_made(self, path: str, check: bool) -> None:
        """Records that Snakemake has made the file, and therefore all that it is made from.

        With `check`, each is judged again: a queue can lose a job and yet report it done, which
        leaves the old file in place.
        """
        if not self.is_due(path):
            return
        for earlier in self.recipe(path).results:
            self.note_made(earlier, check)
        if check and (reason := self._judge(path)):
            raise InputError(f"{path} is out of date after its job has ended ({reason}); run again")
        self._stale[path] = self._upset[path] = ""

    def _key(self, path: str) -> str:
        recipe = self.recipe(path)
        made = {n: map(self.key, files) for n, files in recipe.inputs.items() if n != USERS_FILES}
        contents = {file: self.records.checksum(file) for file in recipe.users_files}
        return keys.key(recipe.rule, recipe.settings, made, contents)

    def _judge(self, path: str) -> str:
        if not Path(path).exists():
            return MISSING
        if "step_settings" not in (origin := self.records.origin(path)):
            return "nothing says how it was made"
        if "key" not in origin:
            return self.keyless.why_stale(path, origin)
        if origin["key"] == self.key(path):
            return ""
        # The file is out of date. What follows only finds the reason to tell the user.
        recipe, recorded = self.recipe(path), provenance.recorded_inputs(origin)
        now = provenance.recorded(recipe.settings)
        changed = differences(json.loads(origin["step_settings"]), now)
        changed += [f for f in recipe.users_files if recorded.get(f) != self.records.checksum(f)]
        if changed:
            return f"{changed[0]} has changed"
        earlier = (r for r in map(self.why_stale, recipe.results) if r not in ("", MISSING))
        return next(earlier, "a step that leads to it has new settings, files or numerics")

    def _why_upset(self, path: str) -> str:
        if path not in self._upset:
            self._upset[path] = FORCED if self.forced(self.recipe(path)) else self._follow(path)
        return self._upset[path]

    def _follow(self, path: str) -> str:
        for file in self.recipe(path).results:
            if reason := self._why_upset(file):
                return reason
            if reason := self.why_stale(file):
                self.left_over += [file] * (reason != MISSING)
            elif not self.why_stale(path) and self.records.was_edited(file, since=path):
                return f"{file} has changed"
        return ""
