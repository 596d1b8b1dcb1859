"""The iterations as Snakemake walks them: a run plans one at a time, and a preview all of them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.experiments.design import Files
from sparc2d.workflow.figure_choice import SHARED
from sparc2d.workflow.progress import Progress
from sparc2d.workflow.rerun_flags import RerunFlags
from sparc2d.workflow.session import one_message, say
from sparc2d.workflow.status import read_progress, stop_reason

PREVIEW_JOBS = 30_000  # -n and --dag show the whole budget if its iterations have no more jobs
GLIMPSE_JOBS = 1_500  # and otherwise about this many
FEWEST_AT_ONCE = 4  # models that a local run works on


@dataclass
class Frontier:
    """A model's first iteration that is still to run, or else the one at which it stops."""

    iteration: int = 0
    best: int | None = None  # the best iteration, once it has stopped


class Iterations:
    def __init__(self, planner: RerunFlags) -> None:
        self.planner, self.ledger, self.invocation = planner, planner.ledger, planner.invocation
        self.campaign = planner.session.campaign
        self.progress = Progress(self.campaign)
        self._frontiers: dict[str, Frontier] = {}
        self._under_way: list[str] = []
        self._said_unfinished = False
        self._turn = itertools.count()
        self._makeable: dict[str, bool] = {}

    def frontier(self, name: str) -> Frontier:
        """Where the model has got to. It only moves forward, so each state file is read once."""
        at, limits = self._frontiers.setdefault(name, Frontier()), self._limits(name)
        while at.best is None and not self.ledger.why_made(path := self._state(name, at.iteration)):
            state = read_progress(path)
            if stop_reason(state, limits.tolerance, limits.max_iterations):
                at.best = int(state["accepted"].nonzero()[0][-1])
            else:
                at.iteration += 1
        return at

    # The inputs of the rules that need a model's last iteration. `checkpoint` must come first.

    def checkpoint(self, finished: Callable[..., object]) -> Callable[[Any], list[str]]:
        """An input function that holds a job back until its model's inversion has stopped.

        `finished` is Snakemake's `checkpoints.update.get`. It raises if that iteration has not run,
        and Snakemake then runs the iteration and calls the input function again.
        """

        def advance(name: str) -> None:
            while (at := self.frontier(name)).best is None:
                finished(model=name, iteration=f"{at.iteration:03d}")
                self.ledger.note_made(self._state(name, at.iteration), self.invocation.submits)
                if self.invocation.runs:
                    print(self.progress.line(name, at.iteration), flush=True)

        @one_message
        def wait(wildcards: Any) -> list[str]:
            self.planner.session.begin()
            name = wildcards.model
            if name not in self._under_way and self.frontier(name).best is None:
                self.planner.postponing = True
                while len(busy := self._still_under_way()) >= self._most_under_way:
                    # Wait for a busy model's next checkpoint, after which Snakemake asks about this
                    # model again.
                    advance(busy[next(self._turn) % len(busy)])
                self.planner.postponing = False
                self._under_way.append(name)
            advance(name)
            return []

        return wait

    def _still_under_way(self) -> list[str]:
        self._under_way = [name for name in self._under_way if self.frontier(name).best is None]
        return self._under_way

    @cached_property
    def _most_under_way(self) -> float:
        """How many models may iterate at once.

        Snakemake goes over the whole DAG at each checkpoint, so a local run keeps the DAG small.
        There is no limit with a queue or --keep-going, where a failed model would keep those that
        wait behind it from ever starting.
        """
        if not self.invocation.runs or self.invocation.submits or self.invocation.keeps_going:
            return math.inf
        return max(FEWEST_AT_ONCE, 2 * self.invocation.cores / len(self.campaign.design.shots))

    def final_files(self, wildcards: Any) -> dict[str, str]:
        """The state at which the model stops, and the kernels of its start and its best."""
        name, at = wildcards.model, self.frontier(wildcards.model)
        files = {"state": self._state(name, at.iteration)}
        if at.best is not None:
            files["first_kernel"] = self.campaign.in_iteration(name, 0, "kernel.nc")
            files["best_kernel"] = self.campaign.in_iteration(name, at.best, "kernel.nc")
        return files

    def to_check(self, wildcards: Any) -> Files:
        """The last state, and the best model's records: of all shots, or of one part of them."""
        name, at = wildcards.model, self.frontier(wildcards.model)
        parts, part = self.campaign.design.check_parts, getattr(wildcards, "part", None)
        files = {"state": [self._state(name, at.iteration)]}
        if part is None and len(parts) > 1:
            paths = [self.campaign.path(name, "checks", f"part{i}.nc") for i in range(len(parts))]
            return files | {"parts": paths}
        if at.best is not None:
            records = self.campaign.per_source(name, at.best, "forward")
            files["record"] = [records[shot] for shot in parts[int(part or 0)]]
        return files

    def later(self, wildcards: Any) -> list[str]:
        """In a preview, the last state of the budget, so that every iteration is shown."""
        name = wildcards.model
        if self.invocation.runs or self._is_large or self.frontier(name).best is not None:
            return []
        return [self._state(name, self._limits(name).max_iterations - 1)]

    # The inputs of the rule `all`

    @one_message
    def shown(self, targets: list[str]) -> list[str]:
        """The targets to give Snakemake.

        The preview of a large campaign gets fewer. Reports, summaries and deletions also get every
        file on disk that a rule can make.
        """
        self.planner.session.begin()
        if self.invocation.previews and not self.invocation.deletes:
            targets = self._glimpse(targets) if self._is_large else targets
        elif self.invocation.inspects:
            targets = list(dict.fromkeys([*targets, *self._on_disk()]))
        if self.invocation.reports:
            targets = self._made(targets)
        if self.invocation.inspects:
            return self.planner.cut(targets)
        # Figures stay in the DAG, where a user's own rules and reports can find them.
        figures = dict.fromkeys(filter(self._stays, targets))
        results = self.planner.cut(t for t in targets if t not in figures)
        return [*results, *figures, *self.ledger.left_over]

    def _stays(self, target: str) -> bool:
        """Whether a target is a figure whose inputs are all on disk, and so can stay in the DAG.

        Snakemake may draw a figure again of its own accord, which must not remake a deleted input.
        """
        if target.endswith(".nc"):
            return False
        return all(Path(file).exists() for file in self.ledger.recipe(target).results)

    def _made(self, targets: list[str]) -> list[str]:
        made = [target for target in targets if Path(target).exists()]
        if not made:
            raise InputError(
                f"{self.campaign.out} holds nothing to report yet; run snakemake first"
            )
        if made != targets and not self._said_unfinished:
            self._said_unfinished = True
            say("the campaign is unfinished, so the report has only what has been made")
        return made

    def _glimpse(self, targets: list[str]) -> list[str]:
        campaign = self.campaign
        models = max(1, GLIMPSE_JOBS // (5 * len(campaign.design.shots)))
        hides = models < len(campaign.names)
        say(
            f"the whole budget has {campaign.budgeted_jobs:,} jobs, "
            "so only each model's next iteration is shown"
            + (f", for the first {models} models." if hides else ".")
        )
        folders = {campaign.out / name for name in campaign.names[:models]}
        return [target for target in targets if not hides or Path(target).parent in folders]

    def _on_disk(self) -> Iterator[str]:
        """Every file on disk that a rule can make, even if the config does not ask for it now."""
        for folder in (*self.campaign.names, SHARED):
            for path in sorted((self.campaign.out / folder).rglob("[!.]*")):
                if path.is_file() and self._can_make(str(path)):
                    yield str(path)

    def _can_make(self, path: str) -> bool:
        if path not in self._makeable:
            try:
                recipe = self.ledger.recipes.of_file(path)
                self._makeable[path] = all(map(self._can_make, recipe.results))
            except (LookupError, ValueError):  # not ours, or from a source that was taken away
                self._makeable[path] = False
        return self._makeable[path]

    @cached_property
    def _is_large(self) -> bool:
        return self.campaign.budgeted_jobs > PREVIEW_JOBS

    def _limits(self, name: str) -> Any:
        return self.campaign.cases[name].optimizer

    def _state(self, name: str, iteration: int) -> str:
        return self.campaign.in_iteration(name, iteration, "state.nc")
