"""This module estimates how long a run will still take, if every model spends its budget."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import mean

from sparc2d.config.cases import Case
from sparc2d.workflow.cluster.costs import Costs
from sparc2d.workflow.stages import ITERATION_RULES, TARGET_RULES

PACE_ITERATIONS = 5  # the pace is the mean of this many iterations of each model
_UNPLANNED_JOB_S = 2.0  # for a job that `sparc2d plan` has no cost for, such as a figure
_START_S = 0.05  # what Snakemake takes to start a job


class TimeLeft:
    """A TimeLeft counts the jobs that a run has left, and knows how long each kind takes.

    A rule's jobs are taken to last as `sparc2d plan` says, until one of them has ended.
    """

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self.campaign = costs.campaign
        self.jobs_at_once = math.inf  # as on a cluster
        self.jobs: Counter[str] = Counter()  # by rule, but for those of the iterations
        self.iterations = 0  # that the unfinished models' budgets still allow, in all
        self._durations_s: dict[str, list[float]] = defaultdict(list)  # of ended jobs, by rule
        self._iteration_ends_s: list[float] = []

    def expect_jobs(self, listed: Mapping[str, int]) -> None:
        """Count the jobs that Snakemake lists, by rule."""
        for rule, number in listed.items():
            if rule not in (*ITERATION_RULES, *TARGET_RULES, "total"):
                self.jobs[rule] = max(self.jobs[rule], number)

    def expect_iterations(self, iterations: int, unfinished: Sequence[Case]) -> None:
        """Count the iterations and the checks after them, which Snakemake cannot list yet."""
        self.iterations = iterations
        checks = sum(case.has_errors for case in unfinished)
        self.jobs["check"] = checks
        parts = len(self.campaign.design.check_parts)
        if parts > 1:
            self.jobs["check_part"] = parts * checks

    def job_ended(self, rule: str, duration_s: float) -> None:
        """Note that a job has ended, and how long it took."""
        self._durations_s[rule].append(duration_s)
        if self.jobs[rule]:
            self.jobs[rule] -= 1

    def iteration_ended(self, iterations_left: int) -> None:
        """Note that an iteration has ended, and how many may follow."""
        self._iteration_ends_s.append(time.monotonic())
        self.iterations = iterations_left

    def seconds(self) -> float:
        """Return the time of all the jobs and iterations that are left."""
        total_s = self._time_of_s(self.jobs)
        if self.iterations:
            total_s += self.iterations * self._iteration_s()
        return total_s

    def __str__(self) -> str:
        left = f"about {duration(self.seconds())} left"
        return f"at most {left}" if self.iterations else left

    def _iteration_s(self) -> float:
        """Return the time from one iteration's end to the next one's, of any model."""
        models = len(self.campaign.names)
        recent_s = self._iteration_ends_s[-PACE_ITERATIONS * models - 1 :]
        if len(recent_s) > models:
            return (recent_s[-1] - recent_s[0]) / (len(recent_s) - 1)
        shots = len(self.campaign.design.shots)
        batches = len(self.campaign.design.batches)
        jobs = {"forward": shots, "measure": batches, "adjoint": shots, "kernel": 1, "update": 1}
        return self._time_of_s(jobs)

    def _time_of_s(self, jobs: Mapping[str, int]) -> float:
        """Return the time of so many jobs of each rule, if the rules take turns."""
        total_s = 0.0
        for rule, number in jobs.items():
            if number:
                rounds = max(1, math.ceil(number / self.jobs_at_once))
                total_s += rounds * self._job_s(rule)
        return total_s

    def _job_s(self, rule: str) -> float:
        """Return how long one job of a rule takes."""
        if self._durations_s[rule]:
            return mean(self._durations_s[rule])
        try:
            cost = self.costs.of(rule)
        except Exception:  # as for a user's own rule; a lack of an estimate must not stop a run
            return _UNPLANNED_JOB_S
        return _START_S + cost.usual_share * cost.cpu_s


def duration(seconds: float) -> str:
    """Return a time as text, in seconds, minutes or hours."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
