"""This module applies the rule of `storage.ownership` to a campaign's outputs.

Snakemake deletes a job's output and log before it runs the job, whoever made them.
"""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.pipeline.named_files import NamedFiles
from sparc2d.storage import ownership
from sparc2d.workflow.freshness.ledger import Ledger
from sparc2d.workflow.freshness.recipes import FileRecipe

_LINK = ".link"  # the ending of the only outputs that are links: those to downloads
_QUICKLY_READ_BYTES = 2**20


class Guard:
    """A Guard objects to the deletion of a file that no job made, or that is changed or named."""

    def __init__(self, config: Config, ledger: Ledger) -> None:
        self.config = config
        self.ledger = ledger
        self.named_files = NamedFiles(config)
        self.skims = False  # if True, as in a dry run, large files are taken to be unchanged
        self.objection = cache(self._objection)
        self._has_set_aside = False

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

    def set_aside_if_unproven(self, path: str, say: Callable[[str], None]) -> None:
        """Keep a job's file that is about to go, if it has no checksum to show that it may."""
        if self.skims or not Path(path).is_file() or Path(path).is_symlink():
            return
        if self.ledger.records.has_checksum(path):
            return
        outdir = self.ledger.outdir
        ownership.set_aside(outdir, Path(path).relative_to(outdir))
        if not self._has_set_aside:
            say(
                "old results that have no checksum are kept in "
                f"{outdir / ownership.SET_ASIDE}; delete that folder if you had edited none"
            )
        self._has_set_aside = True

    def _objection(self, path: str) -> str:
        """Return why a file must not be deleted, or "" if it may be."""
        file = Path(path)
        if not os.path.lexists(file):
            return ""
        if file.is_symlink():  # deleting ours leaves its download alone, whatever became of that
            is_ours = path.endswith(_LINK) and self.ledger.records.is_ours(path)
            return "" if is_ours else "it is a link that no job of sparc2d made"
        if self.named_files.include(file):
            return "the config names it as a file of yours"
        try:
            if not (file.is_file() and self._is_ours(path)):
                return "no job of sparc2d made it"
            if self._is_changed(path):
                return "it has been changed or replaced since its job made it"
        except InputError as error:
            return str(error).rstrip(".")
        return ""

    def _is_ours(self, path: str) -> bool:
        if path.endswith(".log"):
            # A log of ours is empty, has a job's costs, or begins with an error of ours.
            text = Path(path).read_bytes()
            return not text or b'{"rule": ' in text or text.startswith(b"sparc2d: ")
        return self.ledger.records.is_ours(path) or self.ledger.keyless.made_figure(path)

    def _is_changed(self, path: str) -> bool:
        if self.skims and Path(path).stat().st_size > _QUICKLY_READ_BYTES:
            return False
        records = self.ledger.records
        return records.has_checksum(path) and not records.is_as_written(path)
