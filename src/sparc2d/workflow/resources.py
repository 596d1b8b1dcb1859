"""What each job asks of a cluster. Snakemake reruns nothing when a request changes."""

import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.costs import Cost, Costs

CPU_S_PER_THREAD = 30  # a shorter simulation gains less from threads than its job takes to start
FIRST_THREADS, MOST_THREADS, ROWS_PER_THREAD = 8, 16, 16
SNAKEMAKE_MB = 500  # a cluster job holds two Snakemake processes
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


def runtime_min(cost: Cost, attempt: int = 1) -> int:
    """It counts on no gain from threads, which may be hyperthreads or short of bandwidth."""
    return math.ceil(START_MINUTES + TIME_MARGIN * cost.cpu_s / 60) << (attempt - 1)


class Requests:
    """The `threads` and `resources` of the rules that queue on a cluster."""

    def __init__(self, campaign: Campaign, workflow: Any) -> None:
        self.campaign, self.workflow, self.costs = campaign, workflow, Costs(campaign)
        self._checked = False

    def threads(self, rule: str) -> Callable[..., int]:
        def threads(wildcards: Any, attempt: int) -> int:
            # Within a cluster job, the Snakemake that runs the steps has a local executor.
            if self.workflow.local_exec and not self.workflow.remote_exec:
                return self.campaign.config.threads or 1
            return self._cpus(rule, wildcards, attempt)

        return threads

    def resources(self, rule: str) -> dict[str, Callable[..., int]]:
        # Snakemake caps `threads` at --cores, the login node's, but Slurm is asked for
        # `cpus_per_task`. The job then works its threads out again, on its own node.
        return {
            "cpus_per_task": lambda w, attempt: self._cpus(rule, w, attempt),
            "mem_mb": lambda w, attempt: memory_MB(self._cost(rule, w), attempt),
            "runtime": lambda w, attempt: runtime_min(self._cost(rule, w), attempt),
        }

    def _cpus(self, rule: str, wildcards: Any, attempt: int) -> int:
        if not self._checked and self.workflow.non_local_exec and self.workflow.is_main_process:
            check_submittable(self.campaign, Path.cwd(), sys.executable)
            self._checked = True
        threads = cluster_threads(self.campaign.config, self._cost(rule, wildcards), attempt)
        return min(threads, self.workflow.resource_settings.max_threads or threads)

    def _cost(self, rule: str, wildcards: Any) -> Cost:
        campaign = self.campaign
        if rule == "quiet":
            return self.costs.of(rule, finer=bool(wildcards.prefix))
        if rule == "born":
            return self.costs.of(rule, campaign.born_cases[wildcards.key])
        name = campaign.surveyed[0] if rule == "survey" else wildcards.model
        return self.costs.of(rule, campaign.cases[name])


def check_submittable(campaign: Campaign, folder: Path, python: str) -> None:
    """Snakemake writes a job's command line without quoting it fully for the shell."""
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
