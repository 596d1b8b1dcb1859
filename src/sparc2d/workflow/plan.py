"""What a campaign will cost if every model spends its whole budget: `sparc2d plan`."""

import math
from collections.abc import Iterator
from pathlib import Path

from sparc2d.config.cases import Case
from sparc2d.pipeline.job_costs import Cost
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.cluster.costs import Costs
from sparc2d.workflow.cluster.resources import batch, cluster_threads

# The rules that run on the login node. `measure` does too, or else in the job of `forward`.
NEVER_QUEUED = {"background", "ridge", "truth", "model", "data", "jacobian", "measure", "kernel"}
NEVER_QUEUED |= {"update", "linear", "inversion", "errors", "fetch", "discard"}
CLUSTER_START_S = 5  # a cluster job starts Snakemake, and Python for its steps

Jobs = tuple[int, float, Cost]  # steps, the cluster jobs that hold them, and one step's cost


def estimate(campaign: Campaign) -> list[dict[str, str]]:
    """A row for each rule, and their total. Figures are left out."""
    costs = Costs(campaign)
    by_rule: dict[str, list[Jobs]] = {}
    unqueued = NEVER_QUEUED | {"adjoint"} if campaign.grouped else NEVER_QUEUED
    for rule, count, case, finer in _jobs(campaign):
        queued = 0.0 if rule in unqueued else count * _jobs_per_step(costs, rule, case)
        by_rule.setdefault(rule, []).append((count, queued, costs.of(rule, case, finer)))

    rows, total = [], [0.0] * 5
    for rule, jobs in by_rule.items():
        sums = [
            sum(n for n, _, _ in jobs),
            sum(queued for _, queued, _ in jobs),
            sum(n * cost.cpu_s for n, _, cost in jobs),
            sum(_held_s(campaign, n, queued, cost) for n, queued, cost in jobs),
            sum(n * cost.result_bytes for n, _, cost in jobs),
        ]
        total = [a + b for a, b in zip(total, sums, strict=True)]
        scratch = max(cost.scratch_bytes for _, _, cost in jobs)
        rows.append(_row(rule, sums, f"{_size(scratch)} a job" if scratch else ""))
    # Each source of each model has one wavefield at most, however many iterations there are.
    one_each = sum(costs.of("forward", campaign.cases[n]).scratch_bytes for n in campaign.names)
    return [*rows, _row("total", total, f"{_size(one_each * len(campaign.design.shots))} at most")]


def _jobs(campaign: Campaign) -> Iterator[tuple[str, int, Case | None, bool]]:
    """Each rule, how often it runs, for which model, and whether on the finer grid."""
    cases, sources = [campaign.cases[name] for name in campaign.names], len(campaign.design.shots)
    steps = {step.output: (step.rule, c) for c in cases for step in campaign.design.set_up(c)}
    for output, (rule, case) in steps.items():
        shared = Path(output).is_relative_to(campaign.path("setup"))
        yield rule, 1, None if shared else case, shared and Path(output).name.startswith("data_")
    surveyed = [campaign.cases[name] for name in campaign.surveyed[:1]]
    with_born = [case for case in cases if case.uses_born]
    for case in {campaign.born(case.name): case for case in with_born + surveyed}.values():
        yield "born", 1, case, False
    parts = len(campaign.design.check_parts)
    for case in cases:
        budget, measured = case.optimizer.max_iterations, len(campaign.data(case.name))
        counts = {
            "model": 1,
            "jacobian": case.uses_born,
            "forward": budget * sources,
            "measure": budget * measured,
            "adjoint": budget * sources,
            **dict.fromkeys(("kernel", "update"), budget),
            "linear": case.uses_born,
            "check_part": case.has_errors * parts * (parts > 1),
            "check": case.has_errors,
            "inversion": 1,
            "errors": case.has_errors,
            "coverage": case.has_coverage,
            "comparison": bool(case.compare),
        }
        yield from ((rule, int(n), case, False) for rule, n in counts.items() if n)
    for case in surveyed:
        yield "survey", 1, case, False


def _jobs_per_step(costs: Costs, rule: str, case: Case | None) -> float:
    sources = len(costs.campaign.design.shots)
    return math.ceil(sources / batch(costs, rule, case)) / sources if case else 1


def _held_s(campaign: Campaign, steps: int, queued: float, cost: Cost) -> float:
    """Core-seconds that a cluster charges for: a job's other cores idle in its serial parts."""
    serial_s = queued * CLUSTER_START_S + steps * (cost.cpu_s - cost.threaded_s)
    return steps * cost.threaded_s + cluster_threads(campaign.config, cost) * serial_s


def _row(step: str, sums: list[float], scratch: str) -> dict[str, str]:
    jobs, queued, cpu_s, cluster_s, result_bytes = sums
    return {
        "step": step,
        "jobs": f"{jobs:.0f}",
        "cluster jobs": f"{queued:.0f}",
        "core-hours": _hours(cpu_s),
        "on a cluster": _hours(cluster_s),
        "results": _size(result_bytes),
        "peak scratch": scratch,
    }


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:.{3 if seconds < 3600 else 1}f}"


def _size(count: float) -> str:
    unit, scale = ("TB", 1e12) if count >= 1e12 else ("GB", 1e9) if count >= 1e9 else ("MB", 1e6)
    return f"{count / scale:.1f} {unit}"
