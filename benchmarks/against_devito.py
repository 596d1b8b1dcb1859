"""Devito on the same grid, background and flow, at the accuracy that our kernel reaches."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from accuracy import Errors, Yardstick, converged_records
from common import SOURCE, Case, Table, median_seconds
from devito_tunings import LADDER

from sparc2d.waves.solver import Solver


def measure(case: Case) -> Table:
    if not find_spec("devito"):
        return [{"skipped": "Devito is not installed; it comes with the extra `benchmark`"}]
    from devito_solver import DevitoSolver

    ours = Solver(case.grid)
    rungs = [DevitoSolver(case, tuning) for tuning in LADDER.values()]
    runs = [[partial(ours.simulate, SOURCE, flow) for flow in (None, case.flow)]]
    runs += [[partial(rung.simulate, with_flow) for with_flow in (False, True)] for rung in rungs]
    # The first calls compile.
    yardstick = Yardstick(case, converged_records(case))
    errors = [yardstick.errors((quiet(), moving())) for quiet, moving in runs]
    seconds = np.reshape(median_seconds([run for pair in runs for run in pair]), (-1, 2))

    names = ["sparc2d", *(f"Devito, {name}" for name in LADDER)]
    table: Table = [
        {
            "code": name,
            "step, s": solver.dt_s,
            "waveform error": f"{error.waveform:.2%}",
            "shift error": f"{error.shifts:.2%}",
            "no flow, s": quiet_s,
            "SG2, s": moving_s,
            "no flow / sparc2d": quiet_s / seconds[0, 0],
            "SG2 / sparc2d": moving_s / seconds[0, 1],
        }
        for name, solver, error, (quiet_s, moving_s) in zip(
            names, [ours, *rungs], errors, seconds, strict=True
        )
    ]
    rival, verdict = equal_accuracy(errors[0], errors[1:], list(seconds[1:, 1]))
    table[1 + rival]["verdict"] = verdict
    return table


def equal_accuracy(ours: Errors, theirs: list[Errors], seconds: list[float]) -> tuple[int, str]:
    """Which of Devito's rungs to compare with, and why."""
    rungs = range(len(theirs))
    accurate = [i for i in rungs if theirs[i].within(ours)]
    if accurate:
        return min(accurate, key=seconds.__getitem__), "the fastest that is as accurate as sparc2d"
    excess = [np.nan_to_num(np.divide(errors, ours).max(), nan=np.inf) for errors in theirs]
    return int(np.argmin(excess)), "none is as accurate in both; this comes closest"
