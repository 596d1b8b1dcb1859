"""What each job asks of a cluster. Snakemake reruns nothing when a request changes."""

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
FIRST_THREADS, MOST_THREADS, ROWS_PER_THREAD = 8, 16, 16
SNAKEMAKE_MB = 500  # a cluster job holds Snakemake, and Python for the steps
BATCHED = (("observe",), ("forward", "measure", "adjoint"))  # one source's steps in a job
JOB_S = 30  # the least work worth a cluster job, which takes some seconds to start
MOST_SOURCES = 16  # Snakemake's checks of a group of steps grow as the cube of their number
MEMORY_MARGIN, TIME_MARGIN, START_MINUTES = 1.5, 5, 3


def cluster_threads(config: Config, cost: Cost, attempt: int = 1) -> int:
    if not cost.threaded_s:
        return 1
    if config.threads:
        return config.threads
    first = min(math.ceil(cost.threaded_s / CPU_S_PER_THREAD), FIRST_THREADS)
    if cost.threaded_s < cost.cpu_s / 2:  # more cores would mostly idle
        first = 1
    return max(1, min(first * attempt, MOST_THREADS, config.grid.nz // ROWS_PER_THREAD))


def memory_MB(cost: Cost, attempt: int = 1) -> int:
    first = SNAKEMAKE_MB + MEMORY_MARGIN * cost.memory_bytes / 1e6
    return 100 * math.ceil(first / 100) << (attempt - 1)


def runtime_min(cost: Cost, attempt: int = 1, sources: int = 1) -> int:
    """The time to ask for. It assumes no gain from threads, which may share a core."""
    return math.ceil(START_MINUTES / sources + TIME_MARGIN * cost.cpu_s / 60) << (attempt - 1)


def sources_per_job(config: Config, source_s: float) -> int:
    """Enough sources that starting the job is a small part of it, spread evenly over jobs."""
    sources = len(config.sources.x_Mm)
    if config.sources_per_job:
        return min(config.sources_per_job, sources)
    jobs = max(1, int(sources * source_s / JOB_S), math.ceil(sources / MOST_SOURCES))
    return math.ceil(sources / jobs)


def batch(costs: Costs, rule: str, case: Case) -> int:
    """How many sources share the cluster job in which this rule runs."""
    steps = next((steps for steps in BATCHED if rule in steps), ())
    if not costs.campaign.grouped:  # all of its forward steps come before any adjoint
        return 1
    source_s = sum(costs.of(step, case).cpu_s for step in steps)
    return sources_per_job(costs.config, source_s) if steps else 1


class Requests:
    """The `threads`, `resources` and `group` of the rules that queue on a cluster."""

    def __init__(self, campaign: Campaign, invocation: Invocation, ledger: Ledger) -> None:
        self.campaign, self.invocation, self.ledger = campaign, invocation, ledger
        self.costs = Costs(campaign)
        self._sized: set[str] = set()

    def threads(self, rule: str) -> Callable[..., int]:
        def threads(wildcards: Any, attempt: int) -> int:
            if not self.invocation.on_cluster:
                return self.campaign.config.threads or 1
            return self._cpus(rule, wildcards, attempt)

        return threads

    def resources(self, rule: str) -> dict[str, Callable[..., int]]:
        def runtime(wildcards: Any, attempt: int) -> int:
            case = self.campaign.cases.get(getattr(wildcards, "model", ""))
            sharing = batch(self.costs, rule, case) if case else 1
            return runtime_min(self._cost(rule, wildcards), attempt, sharing)

        self._sized.add(rule)
        return {
            "cpus_per_task": lambda w, attempt: self._cpus(rule, w, attempt),
            "mem_mb": lambda w, attempt: memory_MB(self._cost(rule, w), attempt),
            "runtime": runtime,
        }

    def threads_argument(self, rule: str) -> str:
        """The text that gives a step its number of threads.

        On a cluster it is not {threads}, which Snakemake caps at the login node's cores.
        """
        in_job = not self.invocation.is_main and rule in self._sized
        return "{resources.cpus_per_task}" if in_job else "{threads}"

    def group(self, name: str) -> str | None:
        """The rule's group, by which Snakemake joins steps into one cluster job.

        Within such a job there is nothing left to group.
        """
        return name if self.invocation.is_main and self.campaign.grouped else None

    # Snakemake makes one cluster job of a group's steps that depend on each other.

    def source_before(self, wildcards: Any) -> list[str]:
        model, iteration = wildcards.model, wildcards.iteration
        state = self.campaign.in_iteration(model, iteration, "state.nc")
        if self.invocation.is_main and not self.ledger.is_due(state):
            return []  # only some of the iteration's files are wanted
        return [
            self.campaign.in_iteration(model, iteration, f"adjoint{source}.nc")
            for source in self.before("forward", wildcards)
        ]

    def before(self, rule: str, wildcards: Any) -> list[int]:
        """The source that this one follows in its cluster job, if any."""
        if not self.invocation.on_cluster:
            return []
        source, case = int(wildcards.source), self.campaign.cases[wildcards.model]
        return [source - 1] if source % batch(self.costs, rule, case) else []

    def _cpus(self, rule: str, wildcards: Any, attempt: int) -> int:
        threads = cluster_threads(self.campaign.config, self._cost(rule, wildcards), attempt)
        return min(threads, self.invocation.max_threads or threads)

    def _cost(self, rule: str, wildcards: Any) -> Cost:
        campaign = self.campaign
        if rule == "quiet":
            return self.costs.of(rule, finer=bool(wildcards.prefix))
        if rule == "born":
            return self.costs.of(rule, campaign.born_cases[wildcards.key])
        name = campaign.surveyed[0] if rule == "survey" else wildcards.model
        return self.costs.of(rule, campaign.cases[name])


def check_submittable(campaign: Campaign, folder: Path, python: str) -> None:
    """Refuses names that Snakemake does not quote well enough to pass to a cluster job."""
    for problem in _unsubmittable(campaign, folder, python):
        raise InputError(f"Snakemake cannot submit jobs when {problem}; rename it, or run locally")


def _unsubmittable(campaign: Campaign, folder: Path, python: str) -> Iterator[str]:
    if not all(c.isalnum() or c in "/._-+@" for c in python):
        yield f"the path of Python holds a space or a special character, as {python} does"
    names = sorted({n for name in campaign.names for n in (name, campaign.cases[name].owner)})
    for name in names:
        if "," in name or name != name.strip("'\""):
            yield f"a model's name holds a comma, or starts or ends with a quote, as {name} does"
    for text in (str(folder), *names):
        if "%" in text:  # sbatch would expand it in the path of the job's log
            yield f"the folder or a model's name holds a %, as {text} does"
    for text in (str(folder), *map(campaign.path, names)):
        # It quotes with Python's repr, which the shell reads differently in these cases.
        if "\\" in repr(text) or ("'" in text and set(text) & set("$`")) or text[0] in "'\"":
            yield (
                "a path starts with a quote, holds a backslash, or holds ' along with "
                f'", $ or `, as {text} does'
            )
