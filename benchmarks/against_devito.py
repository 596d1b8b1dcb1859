"""Devito on the same grid, background and flow; its records are checked against ours."""

from importlib.util import find_spec

import numpy as np
from common import SOURCE, Case, Table, best_seconds

from sparc2d.arrays import Array
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.measure.ridges import PACKETS, Axes, Ridge, edges_between_modes
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.flow import Flow
from sparc2d.waves.solver import Solver

RIDGES = ("f", "p1", "p2", "p3", "p4")
HIGHEST_MHZ = 4.5
LOWEST_CORRELATION, WORST_SHIFT_ERROR = 0.995, 0.03
ROUNDS = 3

Records = tuple[Array, Array]  # without and with the flow


def agreement(case: Case, ours: Records, theirs: Records) -> tuple[float, float]:
    """The worst ridge's waveform correlation, and the worst's relative error in the shifts."""
    axes = Axes(
        len(ours[0]), Solver(case.grid).sampling.cadence_s, case.grid.nx, case.grid.width_Mm
    )
    k = np.linspace(0, abs(axes.k_per_Mm).max(), 40)
    modes = mode_frequencies_mHz(case.background, k, len(RIDGES) + 1)
    centred = axes.shifted(ours[0], -SOURCE.x_Mm)
    correlations, errors = [], []
    for name in RIDGES:
        edges = edges_between_modes(name, axes, k, modes)
        ridge = Ridge(name, axes, *edges, HIGHEST_MHZ, PACKETS[name]).timed(centred)
        pixels, windows = ridge.receivers(SOURCE.x_Mm), ridge.windows(SOURCE.x_Mm)
        packets = [ridge.filtered(flow)[:, pixels][windows] for _, flow in (ours, theirs)]
        correlations.append(np.corrcoef(packets)[0, 1])
        expected, found = (
            TravelTimes([ridge], SOURCE.x_Mm, quiet).shifts(flow) for quiet, flow in (ours, theirs)
        )
        errors.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    return float(min(correlations)), float(max(errors))


def measure(case: Case) -> Table:
    if not find_spec("devito"):
        return [{"skipped": "Devito is not installed; it comes with the extra `benchmark`"}]
    from devito_solver import DevitoSolver, Tuning

    solver, narrow = Solver(case.grid), Solver(case.grid, faithful_mHz=HIGHEST_MHZ)
    still = Flow(0 * case.flow.vx_m_s, 0 * case.flow.vz_m_s)
    quiet, moving = (DevitoSolver(case, flow, Tuning()) for flow in (still, case.flow))
    runs = {
        "sparc2d": (lambda: solver.simulate(SOURCE), lambda: solver.simulate(SOURCE, case.flow)),
        f"sparc2d, cut-offs for {HIGHEST_MHZ} mHz": (
            lambda: narrow.simulate(SOURCE),
            lambda: narrow.simulate(SOURCE, case.flow),
        ),
        "Devito": (quiet.simulate, moving.simulate),
    }
    # The first calls compile. The timed ones take turns, so both codes meet the same noise.
    ours, _, theirs = ((without(), with_flow()) for without, with_flow in runs.values())
    rounds = [
        [[best_seconds(run, 1) for run in pair] for pair in runs.values()] for _ in range(ROUNDS)
    ]
    seconds = np.min(rounds, axis=0)
    table: Table = [
        {"code": name, "step, s": dt_s, "no flow, s": s[0], "SG2, s": s[1]}
        | {"/ sparc2d": s[1] / seconds[0, 1]}
        for name, dt_s, s in zip(
            runs, (solver.dt_s, narrow.dt_s, moving.dt_s), seconds, strict=True
        )
    ]
    correlation, error = agreement(case, ours, theirs)
    agrees = correlation >= LOWEST_CORRELATION and error <= WORST_SHIFT_ERROR
    table[-1][f"correlation (>= {LOWEST_CORRELATION})"] = f"{correlation:.4f}"
    table[-1][f"shifts differ (<= {WORST_SHIFT_ERROR:.0%})"] = f"{error:.1%}"
    table[-1]["within limits"] = "yes" if agrees else "NO"
    return table
