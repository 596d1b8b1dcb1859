"""This module says what each job asks of a cluster. Snakemake reruns nothing when that changes."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.config.cases import Case
from sparc2d.pipeline.job_costs import Cost
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.cluster.costs import Costs
from sparc2d.workflow.freshness.ledger import Ledger
from sparc2d.workflow.invocation import Invocation

CPU_S_PER_THREAD = 30  # a shorter simulation gains less from threads than its job takes to start
FIRST_THREADS = 8  # the most that a first attempt asks for
MOST_THREADS = 16
ROWS_PER_THREAD = 16  # each thread gets at least this many of the grid's rows
SNAKEMAKE_MB = 500  # a cluster job holds Snakemake, and Python for the steps
BATCHED = (("observe",), ("forward", "measure", "adjoint"))  # one source's steps in a job
JOB_S = 30  # the least work worth a cluster job, which takes some seconds to start
MOST_SOURCES = 16  # Snakemake's checks of a group of steps grow as the cube of their number
MEMORY_MARGIN = 1.5  # a factor on the estimate
TIME_MARGIN = 5  # a factor on the estimate, too
START_MINUTES = 3  # allowed for a cluster job to start


def cluster_threads(config: Config, cost: Cost, attempt: int = 1) -> int:
    """Return the number of cores to ask for, which grows with each attempt."""
    if not cost.threaded_s:
        return 1
    if config.threads:
        return config.threads
    if cost.threaded_s < cost.cpu_s / 2:  # more cores would mostly idle
        at_first = 1
    else:
        at_first = min(math.ceil(cost.threaded_s / CPU_S_PER_THREAD), FIRST_THREADS)
    most = min(MOST_THREADS, config.grid.nz // ROWS_PER_THREAD)
    return max(1, min(at_first * attempt, most))


def memory_MB(cost: Cost, attempt: int = 1) -> int:
    """Return the memory to ask for, which doubles with each attempt."""
    needed_MB = SNAKEMAKE_MB + MEMORY_MARGIN * cost.memory_bytes / 1e6
    rounded_MB = 100 * math.ceil(needed_MB / 100)
    return rounded_MB * 2 ** (attempt - 1)


def runtime_min(cost: Cost, attempt: int = 1, sources: int = 1) -> int:
    """Return the time to ask for, which doubles with each attempt.

    The `sources` in one cluster job share its start. No gain is assumed from threads, as they may
    share a core.
    """
    minutes = math.ceil(START_MINUTES / sources + TIME_MARGIN * cost.cpu_s / 60)
    return minutes * 2 ** (attempt - 1)


def sources_per_job(config: Config, source_s: float, sources: int) -> int:
    """Return how many of the `sources` to put in one cluster job, if each takes `source_s`.

    A job gets enough of them that starting it is a small part of its time.
    """
    if config.sources_per_job:
        return min(config.sources_per_job, sources)
    worthwhile_jobs = int(sources * source_s / JOB_S)
    fewest_jobs = math.ceil(sources / MOST_SOURCES)
    return math.ceil(sources / max(worthwhile_jobs, fewest_jobs))


def batch(costs: Costs, rule: str, case: Case) -> int:
    """Return how many sources share the cluster job in which this rule runs."""
    campaign = costs.campaign
    if not campaign.grouped:  # all of its forward steps come before any adjoint
        return 1
    for steps in BATCHED:
        if rule in steps:
            source_s = sum(costs.of(step, case).cpu_s for step in steps)
            return sources_per_job(costs.config, source_s, len(campaign.design.shots))
    return 1


class Requests:
    """Requests gives the `threads`, `resources` and `group` of the rules that queue."""

    def __init__(self, campaign: Campaign, invocation: Invocation, ledger: Ledger) -> None:
        self.campaign = campaign
        self.invocation = invocation
        self.ledger = ledger
        self.costs = Costs(campaign)
        self._rules_with_resources: set[str] = set()

    def threads(self, rule: str) -> Callable[..., int]:
        """Return the function that gives each job of a rule its threads."""

        def threads(wildcards: Any, attempt: int) -> int:
            if not self.invocation.on_cluster:
                return self.campaign.config.threads or 1
            return self._cpus(rule, wildcards, attempt)

        return threads

    def resources(self, rule: str) -> dict[str, Callable[..., int]]:
        """Return the functions that give each job of a rule its cores, memory and time."""

        def cpus_per_task(wildcards: Any, attempt: int) -> int:
            return self._cpus(rule, wildcards, attempt)

        def mem_mb(wildcards: Any, attempt: int) -> int:
            return memory_MB(self._cost(rule, wildcards), attempt)

        def runtime(wildcards: Any, attempt: int) -> int:
            case = self._model_of(wildcards)
            sources = batch(self.costs, rule, case) if case else 1
            return runtime_min(self._cost(rule, wildcards), attempt, sources)

        self._rules_with_resources.add(rule)
        return {"cpus_per_task": cpus_per_task, "mem_mb": mem_mb, "runtime": runtime}

    def threads_argument(self, rule: str) -> str:
        """Return the text in a rule's command that gives the step its number of threads.

        On a cluster that is not {threads}, which Snakemake caps at the login node's cores.
        """
        if not self.invocation.is_main and rule in self._rules_with_resources:
            return "{resources.cpus_per_task}"
        return "{threads}"

    def group(self, name: str) -> str | None:
        """Return a rule's group, by which Snakemake joins steps into one cluster job.

        Within such a job there is nothing left to group.
        """
        return name if self.invocation.is_main and self.campaign.grouped else None

    def tile_group(self) -> str | None:
        """Return the group that joins a tile's flow map and its figure into one cluster job."""
        return "tile" if self.invocation.is_main else None

    # Snakemake makes one cluster job of those steps of a group that depend on each other. So the
    # sources of one job are chained: each waits for a file of the one before it.

    def source_before(self, wildcards: Any) -> list[str]:
        """Return the last file of the source that a forward step follows in its cluster job."""
        model = wildcards.model
        iteration = wildcards.iteration
        state = self.campaign.in_iteration(model, iteration, "state.nc")
        if self.invocation.is_main and not self.ledger.is_due(state):
            return []  # only some of the iteration's files are wanted
        return [
            self.campaign.in_iteration(model, iteration, f"adjoint{source}.nc")
            for source in self.before("forward", wildcards)
        ]

    def before(self, rule: str, wildcards: Any) -> list[int]:
        """Return the number of the source that this one follows in its cluster job, if any."""
        if not self.invocation.on_cluster:
            return []
        source = int(wildcards.source)
        sources_in_job = batch(self.costs, rule, self.campaign.cases[wildcards.model])
        is_first = source % sources_in_job == 0
        return [] if is_first else [source - 1]

    def _cpus(self, rule: str, wildcards: Any, attempt: int) -> int:
        """Return the cores that a cluster job asks for, within Snakemake's --max-threads."""
        threads = cluster_threads(self.campaign.config, self._cost(rule, wildcards), attempt)
        return min(threads, self.invocation.max_threads or threads)

    def _model_of(self, wildcards: Any) -> Case | None:
        """Return a job's model, or None if all models share the job."""
        return self.campaign.cases.get(getattr(wildcards, "model", ""))

    def _cost(self, rule: str, wildcards: Any) -> Cost:
        """Return the estimated cost of the job of a rule that has these wildcards."""
        campaign = self.campaign
        if rule == "quiet":
            return self.costs.of(rule, finer=bool(wildcards.prefix))
        if rule == "born":
            return self.costs.of(rule, campaign.born_cases[wildcards.key])
        if rule == "survey":
            return self.costs.of(rule, campaign.cases[campaign.surveyed[0]])
        return self.costs.of(rule, self._model_of(wildcards))


def check_submittable(campaign: Campaign, folder: Path, python: str) -> None:
    """Refuse names that Snakemake does not quote well enough to pass to a cluster job."""
    for problem in _quoting_problems(campaign, folder, python):
        raise InputError(f"Snakemake cannot submit jobs when {problem}; rename it, or run locally")


def _quoting_problems(campaign: Campaign, folder: Path, python: str) -> Iterator[str]:
    """Yield a description of each name or path that a cluster job would misread."""
    if not all(letter.isalnum() or letter in "/._-+@" for letter in python):
        yield f"the path of Python holds a space or a special character, as {python} does"
    owners = {case.owner for case in campaign.used_cases}
    names = sorted(owners | set(campaign.names))
    for name in names:
        if "," in name or name != name.strip("'\""):
            yield f"a model's name holds a comma, or starts or ends with a quote, as {name} does"
    for text in [str(folder), *names]:
        if "%" in text:  # sbatch would expand it in the path of the job's log
            yield f"the folder or a model's name holds a %, as {text} does"
    model_folders = [campaign.path(name) for name in names]
    for path in [str(folder), *model_folders]:
        if _shell_misreads(path):
            yield (
                "a path starts with a quote, holds a backslash, or holds ' along with "
                f'", $ or `, as {path} does'
            )


def _shell_misreads(path: str) -> bool:
    """Return whether a shell would misread Python's repr of a path, as Snakemake quotes it."""
    has_escapes = "\\" in repr(path)
    is_expanded = "'" in path and ("$" in path or "`" in path)  # repr then uses double quotes
    return has_escapes or is_expanded or path.startswith(("'", '"'))
