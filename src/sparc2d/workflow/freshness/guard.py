"""This module stops a run that would delete a user's file.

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
    """A Guard objects to the deletion of any file that no job made, or that the config names."""

    def __init__(self, config: Config, ledger: Ledger) -> None:
        self.config = config
        self.ledger = ledger
        self.objection = cache(self._objection)

    def check(self, recipe: FileRecipe, with_log: bool) -> None:
        """Raise an InputError if a user's file lies where this job's output, or log, would go."""
        paths = [recipe.output, recipe.log] if with_log else [recipe.output]
        for path in paths:
            objection = self.objection(path)
            if objection:
                raise InputError(
                    f"will not delete or overwrite {path} for the rule {recipe.rule}: "
                    f"{objection}. Move it away, or choose another outdir."
                )

    def _objection(self, path: str) -> str:
        """Return why a file must not be deleted, or "" if it may be."""
        file = Path(path)
        if not file.exists():
            return ""
        if file.resolve() in self._named_in_config:
            return "the config names it as a file of yours"
        try:
            is_ours = file.is_file() and self._is_ours(path)
        except InputError as error:
            return str(error).rstrip(".")
        return "" if is_ours else "no job of sparc2d made it"

    def _is_ours(self, path: str) -> bool:
        """Return whether a job made this log, result or figure."""
        if path.endswith(".log"):
            # A log of ours is empty, has a job's costs, or begins with an error of ours.
            text = Path(path).read_bytes()
            return not text or b'{"rule": ' in text or text.startswith(b"sparc2d: ")
        return self.ledger.records.is_ours(path) or self.ledger.keyless.made_figure(path)

    @cached_property
    def _named_in_config(self) -> set[Path]:
        """Return every existing file whose path is a value anywhere in the config."""
        texts = _texts_in(self.config.model_dump())
        return {Path(text).resolve() for text in filter(os.path.isfile, texts)}


def _texts_in(value: Any) -> Iterator[str]:
    """Yield every string among nested dicts and lists."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts_in(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)
