"""Devito on the same grid, background and flow, at the accuracy that our kernel reaches."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from accuracy import Errors, Yardstick, converged_records
from common import SOURCE, Case, Table, cpu_timers, least_times
from devito_tunings import LADDER

from sparc2d.waves.solver import Solver

# Fitted to this run, as Devito's set-ups are: cut-offs for the compared waves, and no faint flow.
FITTED_MHZ, FITTED_BOTTOM_MM = 4.5, -9.0
ALLOWANCE = 1.1  # errors of Devito up to this much larger than ours count as equal
MINUTE = "sparc2d, a kick a minute"


def measure(case: Case) -> Table:
    if not find_spec("devito"):
        return [{"skipped": "Devito is not installed; it comes with the extra `benchmark`"}]
    from devito_solver import DevitoSolver

    ours = {"sparc2d": Solver(case.grid), "sparc2d, lddrk": Solver(case.grid, stepping="lddrk")}
    ours[MINUTE] = Solver(case.grid, longest_kick_s=60)
    ours["sparc2d, fitted"] = fitted = Solver(case.grid, faithful_mHz=FITTED_MHZ)
    rungs = {f"Devito, {name}": DevitoSolver(case, tuning) for name, tuning in LADDER.items()}
    quiet = {name: partial(solver.simulate, SOURCE) for name, solver in ours.items()}
    moving = {name: partial(run, case.flow) for name, run in quiet.items()}
    rows = fitted.rows_above(FITTED_BOTTOM_MM)
    moving["sparc2d, fitted"] = partial(fitted.simulate, SOURCE, case.flow, rows=rows)
    for name, rung in rungs.items():
        quiet[name], moving[name] = partial(rung.simulate, False), partial(rung.simulate, True)
    yardstick = Yardstick(case, converged_records(case))
    errors = {name: yardstick.errors((quiet[name](), moving[name]())) for name in quiet}  # compiles
    quiet_s = least_times(cpu_timers(quiet))
    moving_s = least_times(cpu_timers(moving) | case.release_timers())

    table = {
        name: {
            "code": name,
            "step, s": solver.dt_s,
            "waveform error": f"{errors[name].waveform:.2%}",
            "shift error": f"{errors[name].shifts:.2%}",
            "no flow, s": quiet_s[name],
        }
        for name, solver in (ours | rungs).items()
    }
    for name, time_s in moving_s.items():
        row = table.setdefault(name, {"code": name})
        row |= {"SG2, s": time_s, "SG2 / sparc2d": time_s / moving_s["sparc2d"]}
    theirs, seconds = [errors[name] for name in rungs], [moving_s[name] for name in rungs]
    for name in ("sparc2d", MINUTE):
        rival, verdict = equal_accuracy(errors[name], theirs, seconds)
        ratio = seconds[rival] / moving_s[name]
        table[name]["verdict"] = f"{ratio:.1f} times faster than {list(rungs)[rival]}, {verdict}"
    return list(table.values())


def equal_accuracy(ours: Errors, theirs: list[Errors], seconds: list[float]) -> tuple[int, str]:
    """Which of Devito's rungs to compare with, and why."""
    rungs = range(len(theirs))
    accurate = [i for i in rungs if theirs[i].within(Errors(*np.multiply(ALLOWANCE, ours)))]
    if accurate:
        return min(accurate, key=seconds.__getitem__), "the fastest that is as accurate"
    excess = [np.nan_to_num(np.divide(errors, ours).max(), nan=np.inf) for errors in theirs]
    return int(np.argmin(excess)), "which comes closest, as none is as accurate"
