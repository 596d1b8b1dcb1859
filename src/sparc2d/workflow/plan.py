"""What a campaign will cost if every model spends its whole budget: `sparc2d plan`."""

from collections.abc import Iterator

from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.costs import Cost, Costs
from sparc2d.workflow.resources import cluster_threads

# One cluster job each. `measure` and `adjoint` run in that of `forward`; the rest never queue.
QUEUED = ("quiet", "born", "observe", "forward", "coverage", "survey")
CLUSTER_START_S = 10  # a cluster job starts Snakemake twice, and Python once for each step

Jobs = tuple[int, Cost]


def estimate(campaign: Campaign) -> list[dict[str, str]]:
    """A row for each rule, and their total. Figures are left out."""
    costs = Costs(campaign)
    by_rule: dict[str, list[Jobs]] = {}
    for rule, count, cost in _jobs(campaign, costs):
        by_rule.setdefault(rule, []).append((count, cost))

    rows, total = [], [0.0] * 5
    for rule, jobs in by_rule.items():
        count = sum(n for n, _ in jobs)
        start_s = CLUSTER_START_S if rule in QUEUED else 0
        sums = [
            count,
            count if rule in QUEUED else 0,
            sum(n * cost.cpu_s for n, cost in jobs),
            sum(
                n * _held_s(cost, cluster_threads(campaign.config, cost), start_s)
                for n, cost in jobs
            ),
            sum(n * cost.result_bytes for n, cost in jobs),
        ]
        total = [a + b for a, b in zip(total, sums, strict=True)]
        scratch = max(cost.scratch_bytes for _, cost in jobs)
        rows.append(_row(rule, sums, f"{_size(scratch)} a job" if scratch else ""))
    # Each source of each model has one wavefield at most, however many iterations there are.
    one_each = sum(costs.of("forward", campaign.cases[n]).scratch_bytes for n in campaign.names)
    return [*rows, _row("total", total, f"{_size(one_each * len(campaign.sources))} at most")]


def _jobs(campaign: Campaign, costs: Costs) -> Iterator[tuple[str, int, Cost]]:
    cases, sources = [campaign.cases[name] for name in campaign.names], len(campaign.sources)
    owners = dict.fromkeys(case.owner for case in cases if case.synthetic)
    surveyed = [campaign.cases[name] for name in campaign.surveyed[:1]]
    for rule in ("background", "quiet"):
        for finer in (False, True) if owners and campaign.finer_data else (False,):
            yield rule, 1, costs.of(rule, finer=finer)
    yield "ridge", len({ridge for case in cases for ridge in case.ridges}), costs.of("ridge")
    with_born = [case for case in cases if case.uses_born]
    for case in {campaign.born(case.name): case for case in with_born + surveyed}.values():
        yield "born", 1, costs.of("born", case)
    for owner in owners:
        yield "truth", 1, costs.of("truth", campaign.cases[owner])
        yield "observe", sources, costs.of("observe", campaign.cases[owner])
    for case in cases:
        budget, errors = case.optimizer.max_iterations, case.noisy and case.uses_born
        counts = {
            "model": 1,
            "data": sources,
            "jacobian": case.uses_born,
            **dict.fromkeys(("forward", "measure", "adjoint"), budget * sources),
            **dict.fromkeys(("kernel", "update"), budget),
            "linear": case.uses_born,
            "inversion": 1,
            "errors": errors,
            "coverage": errors and case.noise.coverage_draws > 0,
        }
        yield from ((rule, int(n), costs.of(rule, case)) for rule, n in counts.items() if n)
    for case in surveyed:
        yield "survey", 1, costs.of("survey", case)


def _held_s(cost: Cost, threads: int, start_s: float) -> float:
    """Core-seconds that a cluster charges for: a job's other cores idle in its serial parts."""
    return cost.threaded_s + threads * (start_s + cost.cpu_s - cost.threaded_s)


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
