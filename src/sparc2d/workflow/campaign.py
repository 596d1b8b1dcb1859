"""A config as the rules see it: which files each needs, and when a model is finished."""

import json
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from sparc2d import provenance, storage
from sparc2d.config import Config, load_config
from sparc2d.config.cases import Case, resolve_cases, survey_model
from sparc2d.config.checks import check_campaign
from sparc2d.config.reading import read_yaml
from sparc2d.config.schema import MAX_ITERATIONS
from sparc2d.errors import InputError, Sparc2dError
from sparc2d.status import model_status, read_progress, stop_reason
from sparc2d.workflow import forkserver
from sparc2d.workflow.settings import RuleSettings, Settings, born_depth_Mm, has_own_cell

DEFAULT_CONFIG = Path("config/config.yaml")
PREVIEW_JOBS = 30_000  # -n and --dag show the whole budget if its iterations have no more jobs
# Every rule runs this. Steps tell their inputs apart by the `kind` that each file records.
STEP = (
    shlex.join([sys.executable, "-IS", forkserver.__file__]).replace("{", "{{").replace("}", "}}")
    + " {rule} {params.settings:q} {threads} {log:q} {output:q} {input:q}"
)


def read_campaign_config(files: Sequence[str | Path], overrides: Mapping[str, Any]) -> Config:
    """The files given, or else the folder's own config; they lie over the defaults alone."""
    default = [DEFAULT_CONFIG] if not files and DEFAULT_CONFIG.exists() else []
    return load_config(*default, *files, overrides=overrides)


class Campaign:
    def __init__(self, config: Config) -> None:
        self.config, self.out = config, Path(config.outdir)
        self.cases, self.settings = resolve_cases(config), RuleSettings(config)
        self.sources = range(len(config.sources.x_Mm))
        self.surveyed = [survey_model(depth) for depth in sorted(config.survey.depths_Mm)]
        self.names = list(dict.fromkeys(config.invert + self.surveyed))
        if not self.names:
            raise InputError("invert lists no model, and survey.depths_Mm no depth")
        self.previewing = False  # whether the DAG is to show every budgeted iteration
        self.first_pass = True  # Snakemake has yet to find out which checkpoints are up to date
        self._outdated: set[str] = set()  # models whose files stop, but are not to be trusted

    @classmethod
    def for_snakemake(cls, workflow: Any, config: Mapping[str, Any]) -> "Campaign":
        """Checked before any job; a bad config ends Snakemake with one message."""
        sys.setrecursionlimit(100 * MAX_ITERATIONS)  # Snakemake recurses along the iterations
        try:
            files = workflow.overwrite_configfiles
            for path in files:
                read_yaml(path)  # Snakemake has merged them already, but misses repeated keys
            campaign = cls(
                load_config(overrides=config) if files else read_campaign_config([], config)
            )
            if workflow.is_main_process:
                campaign.check()
        except Sparc2dError as error:
            sys.exit(f"sparc2d: error: {error}")
        return campaign

    def check(self) -> None:
        check_campaign(self.config, [self.cases[name] for name in self.names])

    # Parameters

    def param(self, settings: Callable[[Any], Settings]) -> Callable[[Any], str]:
        return lambda wildcards: json.dumps(settings(wildcards))

    def own_files(self, settings: Callable[[Any], Settings]) -> Callable[[Any], list[str]]:
        return lambda wildcards: list(settings(wildcards)["files"])

    def pattern(self, names: Iterable[str]) -> str:
        """A wildcard constraint that takes the names as plain text."""
        return "|".join("".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in n) for n in names)

    # Files

    def path(self, *parts: object) -> str:
        return str(self.out.joinpath(*map(str, parts)))

    def log(self, *parts: object) -> str:
        return self.path("logs", *parts) + ".log"

    @property
    def finer_data(self) -> bool:
        return bool(self.config.data.nx or self.config.data.nz)

    def grid(self, for_data: bool = False) -> str:
        return self.path("setup", "data_grid.nc" if for_data and self.finer_data else "grid.nc")

    def quiet(self, for_data: bool = False) -> str:
        return self.path("setup", "data_quiet.nc" if for_data and self.finer_data else "quiet.nc")

    def ridges(self, name: str) -> list[str]:
        return [self.path("setup", "ridges", f"{ridge}.nc") for ridge in self.cases[name].ridges]

    @cached_property
    def born_cases(self) -> dict[str, Case]:
        return {self._born_key(case): case for case in map(self.cases.get, self.names) if case}

    def born(self, name: str) -> str:
        key = self._born_key(self.cases[name])
        self.born_cases.setdefault(key, self.cases[name])
        return self.path("setup", "born", f"{key}.nc")

    def _born_key(self, case: Case) -> str:
        own = f"_{case.name}" if has_own_cell(case) else ""
        return f"{'-'.join(case.ridges)}_{born_depth_Mm(case)}Mm{own}"

    def truth(self, name: str) -> list[str]:
        case = self.cases[name]
        return [self.path(case.owner, "truth.nc")] if case.synthetic else []

    def observed(self, name: str, source: int | str) -> list[str]:
        """With the finer grid's own flow-free record, if the data come from one."""
        case = self.cases[name]
        if not case.synthetic:
            return []
        calibration = [self.quiet(for_data=True)] if self.finer_data else []
        return [self.path(case.owner, "observed", f"source{source}.nc"), *calibration]

    def data(self, name: str) -> list[str]:
        return [self.path(name, "data", f"source{source}.nc") for source in self.sources]

    def if_born(self, name: str, file: str) -> list[str]:
        return [self.path(name, file)] if self.cases[name].uses_born else []

    def in_iteration(self, name: str, iteration: int | str, file: str) -> str:
        return self.path(name, "iterations", f"{int(iteration):03d}", file)

    def per_source(self, name: str, iteration: int | str, step: str) -> list[str]:
        return [self.in_iteration(name, iteration, f"{step}{s}.nc") for s in self.sources]

    def state_before(self, wildcards: Any) -> list[str]:
        before = int(wildcards.iteration) - 1
        return [self.in_iteration(wildcards.model, before, "state.nc")] if before >= 0 else []

    # The loop

    def final_files(self, name: str, finished: Callable[[int], object]) -> list[str]:
        """The state at which the model stops, and the kernels of its start and its best.

        `finished` raises for an iteration that is still to run, or that is out of date.
        """
        limits = self.cases[name].optimizer
        for iteration in range(limits.max_iterations):
            finished(iteration)
            path = self.in_iteration(name, iteration, "state.nc")
            stops, best = self._outcome(name, path)
            if stops:
                break
        return [path, *(self.in_iteration(name, i, "kernel.nc") for i in sorted({0, best}))]

    def _outcome(self, name: str, state: str) -> tuple[bool, int]:
        limits, modified_ns = self.cases[name].optimizer, Path(state).stat().st_mtime_ns
        return _outcome(state, modified_ns, limits.tolerance, limits.max_iterations)

    def frontier(self, name: str) -> tuple[str, bool]:
        """Where the states on disk end, up to date or not, and whether the model stops there."""
        for iteration in range(self.cases[name].optimizer.max_iterations):
            path = self.in_iteration(name, iteration, "state.nc")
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

    @property
    def budgeted_jobs(self) -> int:
        iterations = sum(self.cases[name].optimizer.max_iterations for name in self.names)
        return iterations * (3 * len(self.sources) + 2)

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
                logger.warning(
                    f"sparc2d: the whole budget has {self.budgeted_jobs:,} jobs, "
                    "so only each model's next iteration is shown."
                )
            elif self.budgeted_jobs > PREVIEW_JOBS and len(self.names) > 1:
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
        return self.in_iteration(name, self.cases[name].optimizer.max_iterations - 1, "state.nc")

    def targets(self) -> list[str]:
        files = [self.path("survey.nc")] if self.surveyed else []
        for case in (self.cases[name] for name in self.names):
            files.append(self.path(case.name, "inversion.nc"))
            if case.noisy and case.uses_born:
                files.append(self.path(case.name, "errors.nc"))
                if case.noise.coverage_draws:
                    files.append(self.path(case.name, "coverage.nc"))
        return files

    def status(self, name: str) -> dict[str, str]:
        limits = self.cases[name].optimizer
        return model_status(self.out / name, limits.tolerance, limits.max_iterations)

    def failures(self, logs: Iterable[str]) -> str:
        """What the failed steps said, each message once: Snakemake's own report buries it."""
        messages: dict[str, None] = {}
        for log in logs:
            with suppress(OSError):
                lines = Path(log).read_text().splitlines()
                said = [line for line in lines if not line.startswith('{"rule"')]
                messages["\n".join(said)] = None
        return "\n".join(filter(None, messages))

    def closing_lines(self) -> str:
        lines = []
        for name in self.names:
            row, figure = self.status(name), self.out / name / "summary.png"
            unit = "iteration" if row["iterations"] == "1" else "iterations"
            lines.append(
                f"{name}: {row['stop reason']} after {row['iterations']} {unit}, "
                f"chi = {row['chi']}, kappa_L2[psi] = {row['kappa_L2[psi]']}"
            )
            lines += [f"  figure: {figure}"] if figure.exists() else []
        return "\n".join(lines)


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
