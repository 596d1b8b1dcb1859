"""The iterations as Snakemake walks them: where a model stops, and what is out of date."""

import json
import os
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.errors import InputError, Sparc2dError
from sparc2d.storage import provenance
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.status import read_progress, stop_reason

PREVIEW_JOBS = 30_000  # -n and --dag show the whole budget if its iterations have no more jobs
GLIMPSE_JOBS = 1_500  # and otherwise about this many


class Loop:
    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.cases = campaign, campaign.cases
        self.previewing = False  # whether the DAG is to show every budgeted iteration
        self.first_pass = True  # Snakemake has yet to find out which checkpoints are up to date
        self._outdated: set[str] = set()  # models whose files stop, but are not to be trusted
        self._hidden: list[str] = []  # models left out of a preview

    def final_files(self, name: str, finished: Callable[[int], object]) -> dict[str, str]:
        """The state at which the model stops, and the kernels of its start and its best.

        `finished` raises for an iteration that is still to run, or that is out of date.
        """
        limits = self.cases[name].optimizer
        for iteration in range(limits.max_iterations):
            finished(iteration)
            path = self.campaign.in_iteration(name, iteration, "state.nc")
            stops, best = self._outcome(name, path)
            if stops:
                break
        first, best_kernel = (self.campaign.in_iteration(name, i, "kernel.nc") for i in (0, best))
        return {"state": path, "first_kernel": first, "best_kernel": best_kernel}

    def _outcome(self, name: str, state: str) -> tuple[bool, int]:
        limits, modified_ns = self.cases[name].optimizer, Path(state).stat().st_mtime_ns
        return _outcome(state, modified_ns, limits.tolerance, limits.max_iterations)

    def frontier(self, name: str) -> tuple[str, bool]:
        """Where the states on disk end, up to date or not, and whether the model stops there."""
        for iteration in range(self.cases[name].optimizer.max_iterations):
            path = self.campaign.in_iteration(name, iteration, "state.nc")
            try:
                if self._outcome(name, path)[0]:
                    return path, True
            except (FileNotFoundError, InputError):
                break
        return path, False

    def look_ahead(self, name: str) -> list[str]:
        """For a model that is waiting at a checkpoint, a later state to have in the DAG.

        In the first pass that is the frontier, so that Snakemake judges all iterations on disk
        at once. From then on a real run needs none, and each would slow every update of the DAG.
        """
        if self.first_pass:
            path, stops = self.frontier(name)
            if not self.previewing or (stops and name not in self._outdated):
                return [path]
        return [self.last_budgeted(name)] if self.previewing else []

    def shown(self, targets: list[str]) -> list[str]:
        """All of them, except in the preview of a campaign too large to show."""
        if not self._hidden:
            return targets
        folders = {self.campaign.out / n for n in self.campaign.names if n not in self._hidden}
        return [target for target in targets if Path(target).parent in folders]

    @property
    def budgeted_jobs(self) -> int:
        iterations = sum(self.cases[name].optimizer.max_iterations for name in self.campaign.names)
        return iterations * (3 * len(self.campaign.sources) + 2)

    # What Snakemake cannot tell by itself

    def supervise(self, workflow: Any) -> None:
        """Have `_review` look over the DAG before Snakemake trusts any checkpoint in it.

        Snakemake has no hook at that point, so this extends the method that builds the DAG.
        """
        from snakemake.dag import DAG
        from snakemake.logging import logger

        build = getattr(DAG.init, "unsupervised", DAG.init)

        async def init(dag: Any, *arguments: Any, **options: Any) -> None:
            if dag.workflow is not workflow or not workflow.is_main_process:
                return await build(dag, *arguments, **options)
            # Without an executor, the DAG is only to be drawn or listed.
            self.previewing = workflow.dryrun or workflow.executor_plugin is None
            if self.previewing and self.budgeted_jobs > PREVIEW_JOBS:
                self.previewing = False
                models = max(1, GLIMPSE_JOBS // (5 * len(self.campaign.sources)))
                self._hidden = self.campaign.names[models:]
                logger.warning(
                    f"sparc2d: the whole budget has {self.budgeted_jobs:,} jobs, "
                    "so only each model's next iteration is shown"
                    + (f", for the first {models} models." if self._hidden else ".")
                )
            elif self.budgeted_jobs > PREVIEW_JOBS and len(self.campaign.names) > 1:
                logger.warning(
                    "sparc2d: Snakemake goes over every model's jobs after each iteration, so a "
                    "campaign this large runs faster model by model: --config 'invert=[NAME]'"
                )
            await build(dag, *arguments, **options)
            try:
                await self._review(dag, logger.warning)
            except Sparc2dError as error:
                sys.exit(f"sparc2d: error: {error}")
            self.first_pass = False

        init.unsupervised = build  # type: ignore[attr-defined]
        DAG.init = init

    async def _review(self, dag: Any, warn: Callable[[str], None]) -> None:
        records = dag.workflow.persistence
        stale = [job for job in dag.jobs if not dag.needrun(job) and _is_stale(job, records)]
        if stale:
            others = f" and {len(stale) - 1} more" if stale[1:] else ""
            warn(
                "sparc2d: not known to come from these settings and inputs, so made again: "
                f"{min(job.output[0] for job in stale)}{others}"
            )
            dag.forcefiles.update(job.output[0] for job in stale)
            await dag.update_needrun()

        # A job that waits at a checkpoint is not checked for changed settings, so an existing
        # inversion.nc would never ask for the iterations that a larger budget adds.
        changed = False
        for job in [job for job in dag.jobs if job.rule.name == "inversion"]:
            name = job.wildcards.model
            path, stops = self.frontier(name)
            outdated = any(d.is_checkpoint and dag.needrun(d) for d in dag.dependencies[job])
            if not stops and not outdated and Path(path).exists():
                read_progress(path)  # names the damage
            if (outdated or not stops) and Path(job.output[0]).exists():
                dag.forcefiles.update(job.output)
                changed = True
            if outdated and stops and self.previewing:
                self._outdated.add(name)
                await dag.replace_job(job, await job.updated(), recursive=False)
                changed = True
        if changed:
            await dag.postprocess_after_update()

    def last_budgeted(self, name: str) -> str:
        return self.campaign.in_iteration(
            name, self.cases[name].optimizer.max_iterations - 1, "state.nc"
        )


@lru_cache(maxsize=100_000)
def _outcome(path: str, modified_ns: int, tolerance: float, budget: int) -> tuple[bool, int]:
    """Whether the model stops at this state, and its best iteration.

    Snakemake walks the iterations anew after each one; read every state just once.
    """
    state = read_progress(path)
    return bool(stop_reason(state, tolerance, budget)), int(state["accepted"].nonzero()[0][-1])


def _is_stale(job: Any, records: Any) -> bool:
    """Whether a job that Snakemake takes to be up to date is not, by its result's own account.

    Snakemake compares settings only with its records in .snakemake, and a user's file only if
    it has become newer.
    """
    if "settings" not in job.params.keys():  # noqa: SIM118
        return False
    output, record = Path(job.output[0]), records.metadata(job.output[0])
    if not output.exists():
        # Deleted, and nothing says how it was made: what came from it cannot be vouched for.
        users = (user for user in job.dag.depending[job] if user.rule.name != "inversion")
        return record is None and any(Path(f).exists() for user in users for f in user.output)
    modified = output.stat().st_mtime
    vouched_for = record is not None and abs((record.endtime or 0) - modified) < 1e-3
    if output.suffix != ".nc":
        return not vouched_for
    settings = json.loads(job.params.settings)
    # Unlike the time of modification, that of the last change cannot be set back by cp or mv.
    touched = [
        Path(path)
        for path in settings.get("files", [])
        if max(os.stat(path).st_ctime, os.lstat(path).st_ctime) > modified  # noqa: PTH116
    ]
    if vouched_for and not touched:
        return False
    attrs = storage.read(output, only=()).attrs
    recorded = provenance.recorded_inputs(attrs)
    # Until its checkpoints are resolved, the inversion's inputs are not known.
    inputs = recorded if job.rule.name == "inversion" else job.input
    return not provenance.made_with(attrs, settings, inputs) or any(
        provenance.checksum(path) != recorded.get(str(path)) for path in touched
    )
