"""This module makes Snakemake run what the ledger says has to run, by flags on each job's inputs.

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
from sparc2d.base.memo import SETTLED_S
from sparc2d.workflow.freshness.file_records import NOTES
from sparc2d.workflow.freshness.ledger import FORCED, MISSING
from sparc2d.workflow.freshness.recipes import USERS_FILES, FileRecipe, Files
from sparc2d.workflow.session import Session, one_message, say
from sparc2d.workflow.stages import ITERATION_RULES

STAMP = NOTES / "out-of-date"
FOR_SNAKEMAKE = ("stamp", "after", "later")  # inputs that no step reads
MOST_REASONS = 5  # that a run gives for replacing results
Flag = Callable[[str], str]


class RerunFlags:
    """RerunFlags give each rule its inputs, with Snakemake's `ancient` and `before_update`."""

    def __init__(self, session: Session, ancient: Flag, before_update: Flag) -> None:
        self.session = session
        self.ancient = ancient
        self.before_update = before_update
        self.invocation = session.invocation
        self.ledger = session.ledger
        # If True, the next job belongs to a model that is waiting its turn, and gets no inputs yet.
        self.postponing = False
        self._reasons_said: set[str] = set()
        self._stamped = False
        # Sets of files are integers with one bit for each file, as there are many large ones.
        self._bit_of: dict[str, int] = {}
        self._ancestors: dict[str, int] = {}

    def inputs(self, rule: str, *unnamed: Any, **named: Any) -> Callable[[Any], Files]:
        """Return a rule's input function, from what `input:` takes and functions that give dicts.

        `after` names files that are not read, but that the job follows if they are being made.
        """
        after = named.pop("after", lambda wildcards: [])
        self.ledger.recipes.declared[rule] = (unnamed, named)

        @one_message
        def inputs(wildcards: Any) -> Files:
            self.session.begin()
            recipe = self.ledger.recipes.of_job(rule, dict(wildcards.items()))
            files = self._inputs_in_dag(recipe)
            files["after"] = [path for path in after(wildcards) if self._is_to_be_made(path)]
            if not self.invocation.is_main:
                return files
            self._guard_users_files(recipe)
            return self._with_stamp(recipe, files)

        return inputs

    def cut(self, paths: Iterable[str], users: bool = False, as_found: bool = False) -> list[str]:
        """Return the paths, flagged wherever Snakemake should not look for a job that makes them.

        It should not for current results, nor for `users` files in the output folder. With
        `as_found`, it should not for any file that exists. The flag cuts Snakemake's graph of jobs
        off at that file.
        """

        def has_job(path: str) -> bool:
            if users:  # elsewhere, a rule of the user's own may make it
                return not Path(path).is_relative_to(self.ledger.outdir)
            if self.invocation.inspects:
                # Snakemake deletes only the outputs of jobs, so a file without one is safe.
                return not (self.invocation.deletes and self.session.guard.objection(path))
            if path in self.invocation.targets:
                return True
            if not self._is_to_be_made(path):
                return False
            return not (as_found and Path(path).exists())

        return [path if has_job(path) else self.before_update(path) for path in paths]

    def _inputs_in_dag(self, recipe: FileRecipe) -> Files:
        """Return a job's inputs, with the DAG cut off behind those that need no work."""
        inputs = {} if self.postponing else recipe.inputs
        self.postponing = False
        if self.invocation.draws:
            inputs = self._without_implied(recipe)
        is_current = self.invocation.is_main and not self.ledger.why_made(recipe.output)
        return {
            name: self.cut(paths, users=name == USERS_FILES, as_found=is_current)
            for name, paths in inputs.items()
        }

    def _is_to_be_made(self, path: str) -> bool:
        """Return whether this Snakemake is to make a file. In a cluster job, it has been told."""
        if self.invocation.is_main:
            return bool(self.ledger.why_made(path))
        return path in self._outputs_of_job

    @cached_property
    def _outputs_of_job(self) -> set[str]:
        """Return the files that the steps of this cluster job are to make."""
        recipes = self.ledger.recipes
        return {recipes.of_job(rule, wildcards).output for rule, wildcards in self.invocation.jobs}

    def _guard_users_files(self, recipe: FileRecipe) -> None:
        """Raise an InputError if Snakemake may delete a user's file for this job."""
        guard = self.session.guard
        files = [recipe.output, *recipe.results]
        may_run = any(self.ledger.why_made(file) for file in files)
        if self.invocation.deletes:
            guard.check(recipe, with_log=False)
        elif may_run and not self.invocation.inspects:
            guard.check(recipe, with_log=True)

        is_replaced = self.invocation.runs and self.ledger.why_made(recipe.output)
        if is_replaced or self.invocation.deletes:
            guard.set_aside_if_unproven(recipe.output, say)

    def _with_stamp(self, recipe: FileRecipe, files: Files) -> Files:
        """Return the inputs with the stamp among them, all `ancient` if the output is current."""
        reason = self.ledger.why_made(recipe.output)
        output = Path(recipe.output)
        replaces = reason not in ("", MISSING, FORCED) and output.exists()
        if not self._stamped and (replaces or not STAMP.exists()):
            with storage.atomically(STAMP, durable=False) as partial:
                partial.write_text(f"{time.time_ns()}\n")  # Snakemake compares contents too
            self._stamped = True
        if replaces:
            # An iteration is only ever made again for a reason that its result has too.
            if recipe.rule not in ITERATION_RULES or not self._reasons_said:
                self._explain(output, reason)
            if self.invocation.runs:
                _make_older_than_stamp(output)
                if recipe.rule == "stack":
                    self._save_stack(output)

        files = files | {"stamp": [str(STAMP)]}
        if reason:
            return files
        return {name: list(map(self.ancient, paths)) for name, paths in files.items()}

    def _save_stack(self, stack: Path) -> None:
        """Keep a copy of a stack that is to be replaced because a step has been corrected."""
        copy = self.ledger.corrections.save_stack(stack)
        if copy:
            say(
                f"{stack} is made again from its cubes, as a step has been corrected. If they "
                f"cannot be had, give the model `stack_file: {copy}`, the old one saved"
            )

    def _explain(self, output: Path, reason: str) -> None:
        """Tell the user why a result is replaced, for the first few reasons."""
        if self.invocation.inspects or reason in self._reasons_said:
            return
        if len(self._reasons_said) < MOST_REASONS:
            self._reasons_said.add(reason)
            say(f"{output} is out of date: {reason}")

    def _without_implied(self, recipe: FileRecipe) -> Files:
        """Return the inputs so that no edge is drawn from one that another is itself made from.

        With an edge from the set-up to every job, `dot` would never finish.
        """
        implied = 0
        for path in recipe.results:
            implied |= self._ancestors_of(path)

        drawn: Files = {}
        for name, paths in recipe.inputs.items():
            drawn[name] = []
            for path in paths:
                is_implied = implied & self._bit_of.get(path, 0)
                if not is_implied:
                    drawn[name].append(path)
                elif Path(path).exists():
                    drawn[name].append(self.before_update(path))
        return drawn

    def _ancestors_of(self, path: str) -> int:
        """Return the bits of all the results that a file is made from, at any remove."""
        if path not in self._ancestors:
            ancestors = 0
            for earlier in self.ledger.recipes.of_file(path).results:
                ancestors |= self._ancestors_of(earlier)
                unused_bit = 1 << len(self._bit_of)
                ancestors |= self._bit_of.setdefault(earlier, unused_bit)
            self._ancestors[path] = ancestors
        return self._ancestors[path]


def _make_older_than_stamp(output: Path) -> None:
    """Set a result's time back if it came from a clock that runs ahead."""
    stamped_s = STAMP.stat().st_mtime
    if output.stat().st_mtime >= stamped_s:
        earlier_s = stamped_s - SETTLED_S
        os.utime(output, (earlier_s, earlier_s))


def named(wildcards: Any, input: Any) -> list[str]:
    """Return NAME=PATH for each of a job's inputs, which is how its step tells them apart."""
    arguments = []
    for name, files in input.items():
        if name not in FOR_SNAKEMAKE:
            arguments += [f"{name}={file}" for file in files]
    return arguments
