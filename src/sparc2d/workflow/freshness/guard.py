"""Stops a run that would delete a user's file.

Snakemake deletes a job's output and log before it runs the job, whoever made them.
"""

import os
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.workflow.freshness.ledger import Ledger
from sparc2d.workflow.freshness.recipes import FileRecipe


class Guard:
    def __init__(self, config: Config, ledger: Ledger) -> None:
        self.config, self.ledger, self.objection = config, ledger, cache(self._objection)

    def check(self, recipe: FileRecipe, with_log: bool) -> None:
        for path in [recipe.output] + [recipe.log] * with_log:
            if objection := self.objection(path):
                raise InputError(
                    f"will not delete or overwrite {path} for the rule {recipe.rule}: "
                    f"{objection}. Move it away, or choose another outdir."
                )

    def _objection(self, path: str) -> str:
        if not (file := Path(path)).exists():
            return ""
        if file.resolve() in self._named:
            return "the config names it as a file of yours"
        try:
            ours = file.is_file() and self._is_ours(path)
        except InputError as error:
            return str(error).rstrip(".")
        return "" if ours else "no job of sparc2d made it"

    def _is_ours(self, path: str) -> bool:
        if path.endswith(".log"):
            text = Path(path).read_bytes()
            return not text or b'{"rule": ' in text or text.startswith(b"sparc2d: ")
        return self.ledger.records.is_ours(path) or self.ledger.keyless.made_figure(path)

    @cached_property
    def _named(self) -> set[Path]:
        texts = _texts(self.config.model_dump())
        return {Path(text).resolve() for text in filter(os.path.isfile, texts)}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
