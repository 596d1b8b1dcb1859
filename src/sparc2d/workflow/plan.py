"""What a campaign will cost if every model spends its whole budget: `sparc2d plan`."""

import math
from collections.abc import Iterator

from sparc2d.config.cases import Case
from sparc2d.config.cube_stages import cube_names, filter_names
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.costs import Cost, Costs
from sparc2d.workflow.cube_costs import costs_of
from sparc2d.workflow.resources import batch, cluster_threads

# `measure` and `adjoint` run in the cluster job of `forward`; the rest never queue.
QUEUED = ("quiet", "born", "observe", "forward", "check", "coverage", "survey")
QUEUED_FOR_CUBES = (*QUEUED, "cube", "traveltimes", "stack", "observable", "adjoint")
CLUSTER_START_S = 5  # a cluster job starts Snakemake, and Python for its steps

Jobs = tuple[int, float, Cost]  # steps, the cluster jobs that hold them, and one step's cost


def estimate(campaign: Campaign) -> list[dict[str, str]]:
    """A row for each rule, and their total. Figures are left out."""
    costs = costs_of(campaign)
    by_rule: dict[str, list[Jobs]] = {}
    queueing = QUEUED_FOR_CUBES if campaign.of_cubes else QUEUED
    for rule, count, case, finer in _jobs(campaign):
        queued = count * _jobs_per_step(costs, rule, case) if rule in queueing else 0.0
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
    return [*rows, _row("total", total, f"{_size(one_each * len(campaign.sources))} at most")]


def _jobs(campaign: Campaign) -> Iterator[tuple[str, int, Case | None, bool]]:
    """Each rule, how often it runs, for which model, and whether on the finer grid."""
    cases, sources = [campaign.cases[name] for name in campaign.names], len(campaign.sources)
    owners = dict.fromkeys(case.owner for case in cases if case.synthetic)
    surveyed = [campaign.cases[name] for name in campaign.surveyed[:1]]
    if campaign.of_cubes:
        yield from _jobs_of_cubes(campaign)
    else:
        for rule in ("background", "quiet"):
            for finer in (False, True) if owners and campaign.finer_data else (False,):
                yield rule, 1, None, finer
        yield "ridge", len({ridge for case in cases for ridge in case.ridges}), None, False
    with_born = [case for case in cases if case.uses_born]
    for case in {campaign.born(case.name): case for case in with_born + surveyed}.values():
        yield "born", 1, case, False
    for owner in owners:
        yield "truth", 1, campaign.cases[owner], False
        yield "observe", sources, campaign.cases[owner], False
    for case in cases:
        budget, measured = case.optimizer.max_iterations, len(campaign.data(case.name))
        counts = {
            "model": 1,
            "data": measured,
            "jacobian": case.uses_born,
            "forward": budget * sources,
            "measure": budget * measured,
            "adjoint": budget * sources,
            **dict.fromkeys(("kernel", "update"), budget),
            "linear": case.uses_born,
            "check": case.has_errors,
            "inversion": 1,
            "errors": case.has_errors,
            "coverage": case.has_coverage,
        }
        yield from ((rule, int(n), case, False) for rule, n in counts.items() if n)
    for case in surveyed:
        yield "survey", 1, case, False


def _jobs_of_cubes(campaign: Campaign) -> Iterator[tuple[str, int, Case | None, bool]]:
    yield "background", 1, None, False
    for owner in dict.fromkeys(campaign.cases[name].owner for name in campaign.names):
        case = campaign.cases[owner]
        counts = {
            "cube": len(campaign.simulated_cubes(owner)),
            "traveltimes": len(cube_names(case)),
            "stack": 1,
            "observable": len(filter_names(campaign.config)),
            "truth": case.has_truth,
        }
        yield from ((rule, int(n), case, False) for rule, n in counts.items() if n)


def _jobs_per_step(costs: Costs, rule: str, case: Case | None) -> float:
    sources = len(costs.campaign.sources)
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
