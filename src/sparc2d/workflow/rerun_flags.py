"""Makes Snakemake run what the ledger says has to run, by flags on each job's inputs.

An input that is up to date gets the flag `before_update`. Snakemake then does not look for the job
that makes it, so the DAG holds only the work that is left.

Every job also has the input STAMP, a file that is newer than any result. Snakemake therefore
replaces a result that is out of date. If the result is up to date, all its inputs get the flag
`ancient`, and Snakemake ignores their times.
"""

import os
import time
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.workflow.freshness.file_records import NOTES
from sparc2d.workflow.freshness.ledger import FORCED, MISSING
from sparc2d.workflow.freshness.recipes import USERS_FILES, FileRecipe, Files
from sparc2d.workflow.session import Session, one_message, say

STAMP = NOTES / "out-of-date"
FOR_SNAKEMAKE = ("stamp", "after", "later")  # inputs that no step reads
MOST_REASONS = 5
Flag = Callable[[str], str]


class RerunFlags:
    def __init__(self, session: Session, ancient: Flag, before_update: Flag) -> None:
        self.session, self.ancient, self.before_update = session, ancient, before_update
        self.invocation, self.ledger = session.invocation, session.ledger
        # If True, the next job belongs to a model that is waiting its turn, and gets no inputs yet.
        self.postponing = False
        self._reasons_said: set[str] = set()
        self._stamped = False
        self._ancestors: dict[str, int] = {}  # as bits, one for each file
        self._bits: dict[str, int] = {}

    def inputs(self, rule: str, *unnamed: Any, **named: Any) -> Callable[[Any], Files]:
        """A rule's input function. It takes what `input:` takes, and functions that give dicts.

        `after` names files that are not read, but that the job follows if they are being made.
        """
        after = named.pop("after", lambda wildcards: [])
        self.ledger.recipes.declared[rule] = unnamed, named

        @one_message
        def inputs(wildcards: Any) -> Files:
            self.session.begin()
            recipe = self.ledger.recipes.of_job(rule, dict(wildcards.items()))
            files, self.postponing = {} if self.postponing else recipe.inputs, False
            if self.invocation.draws:
                files = self._without_implied(recipe)
            is_current = self.invocation.is_main and not self.ledger.why_made(recipe.output)
            files = {n: self.cut(f, n == USERS_FILES, is_current) for n, f in files.items()}
            files["after"] = [path for path in after(wildcards) if self._is_to_be_made(path)]
            return self._stamp(recipe, files) if self.invocation.is_main else files

        return inputs

    def cut(self, paths: Iterable[str], users: bool = False, as_found: bool = False) -> list[str]:
        """The paths, flagged wherever Snakemake should not look for a job that makes them.

        It should not for current results, nor for `users` files in the output folder. With
        `as_found`, it should not for any file that exists.
        """

        def has_job(path: str) -> bool:
            if users:  # elsewhere, a rule of the user's own may make it
                return not Path(path).is_relative_to(self.ledger.outdir)
            if self.invocation.inspects:
                return not (self.invocation.deletes and self.session.guard.objection(path))
            if path in self.invocation.targets:
                return True
            return self._is_to_be_made(path) and not (as_found and Path(path).exists())

        return [path if has_job(path) else self.before_update(path) for path in paths]

    def _is_to_be_made(self, path: str) -> bool:
        if self.invocation.is_main:
            return bool(self.ledger.why_made(path))
        return path in self._outputs_of_job

    @cached_property
    def _outputs_of_job(self) -> set[str]:
        return {self.ledger.recipes.of_job(*job).output for job in self.invocation.jobs}

    def _stamp(self, recipe: FileRecipe, files: Files) -> Files:
        reason, output = self.ledger.why_made(recipe.output), Path(recipe.output)
        may_run = reason or any(map(self.ledger.why_made, recipe.results))
        if self.invocation.deletes or (may_run and not self.invocation.inspects):
            self.session.guard.check(recipe, with_log=not self.invocation.deletes)
        replaces = reason not in ("", MISSING, FORCED) and output.exists()
        if not self._stamped and (replaces or not STAMP.exists()):
            with storage.atomically(STAMP, durable=False) as partial:
                partial.write_text(f"{time.time_ns()}\n")  # Snakemake compares contents too
            self._stamped = True
        if replaces:
            self._explain(output, reason)
            stamped = STAMP.stat().st_mtime
            # Its time came from a clock that runs ahead.
            if self.invocation.runs and output.stat().st_mtime >= stamped:
                os.utime(output, (stamped - 2, stamped - 2))
        files = files | {"stamp": [str(STAMP)]}
        return files if reason else {n: list(map(self.ancient, f)) for n, f in files.items()}

    def _explain(self, output: Path, reason: str) -> None:
        said = self._reasons_said
        if reason not in said and len(said) < MOST_REASONS and not self.invocation.inspects:
            said.add(reason)
            say(f"{output} is out of date: {reason}")

    # Drawing. With an edge from the set-up to every job, `dot` would never finish.

    def _without_implied(self, recipe: FileRecipe) -> Files:
        """Draws no edge from an input that another input is itself made from."""
        implied = 0
        for path in recipe.results:
            implied |= self._ancestors_of(path)

        def kept(path: str) -> list[str]:
            if not implied & self._bits.get(path, 0):
                return [path]
            return [self.before_update(path)] if Path(path).exists() else []

        return {n: [p for path in paths for p in kept(path)] for n, paths in recipe.inputs.items()}

    def _ancestors_of(self, path: str) -> int:
        if path not in self._ancestors:
            found = 0
            for earlier in self.ledger.recipes.of_file(path).results:
                found |= self._ancestors_of(earlier)
                found |= self._bits.setdefault(earlier, 1 << len(self._bits))
            self._ancestors[path] = found
        return self._ancestors[path]


def named(wildcards: Any, input: Any) -> list[str]:
    """NAME=PATH for each of a job's inputs, which is how its step tells them apart."""
    read = ((name, files) for name, files in input.items() if name not in FOR_SNAKEMAKE)
    return [f"{name}={file}" for name, files in read for file in files]
