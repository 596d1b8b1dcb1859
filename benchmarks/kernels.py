"""One simulation at the paper's size, with each form of the time loop."""

from dataclasses import replace

from common import SOURCE, Case, Table, best_seconds, simulation_seconds

from sparc2d.arrays import Array
from sparc2d.waves._kernel import instruction_sets
from sparc2d.waves.adjoint import stream_kernel
from sparc2d.waves.solver import Solver

TWIN_STEPS = 6  # whole kicks


def twin_seconds(case: Case) -> float:
    """Every kick costs the same, so a few stand for the run."""
    solver = Solver(case.grid, instruction_set="numpy")
    heights = SOURCE.z_Mm, solver.sampling.z_Mm
    stepper = solver.stepper(solver.problem(solver.impulses(SOURCE), *heights, case.flow, None))
    return best_seconds(lambda: stepper.advance(TWIN_STEPS)) * solver.steps / TWIN_STEPS


def adjoint_seconds(solver: Solver, case: Case) -> tuple[float, float]:
    """The forward run that keeps its snapshots in memory, and the adjoint run that uses them."""
    rows = solver.problem(solver.impulses(SOURCE), SOURCE.z_Mm, SOURCE.z_Mm, case.flow, None).rows
    snapshots: list[Array] = []

    def forward() -> Array:
        snapshots.clear()
        return solver.simulate(SOURCE, case.flow, snapshots.append, rows)

    forcing = forward() - solver.simulate(SOURCE)
    return best_seconds(forward), best_seconds(
        lambda: stream_kernel(solver, SOURCE, case.flow, rows, snapshots, forcing)
    )


def measure(case: Case) -> Table:
    names = instruction_sets()
    best, solver = names[0], Solver(case.grid)
    solvers = {f"{name}, float32": replace(solver, instruction_set=name) for name in names}
    solvers[f"{best}, float64"] = replace(solver, precision="float64")
    solvers[f"{best}, float32, two threads"] = replace(solver, threads=2)
    seconds = {name: simulation_seconds(each, case.flow) for name, each in solvers.items()}
    seconds[f"NumPy twin, float64 (scaled from {TWIN_STEPS} of {solver.steps} steps)"] = (
        twin_seconds(case)
    )
    if case.sparc_seconds:
        seconds["SPARC (as given, not run here)"] = case.sparc_seconds
    seconds[f"{best}, float32, no flow"] = simulation_seconds(solver, None)
    keeping, adjoint = adjoint_seconds(solver, case)
    seconds[f"{best}, float32, keeping snapshots"] = keeping
    seconds[f"{best}, float32, adjoint and kernel"] = adjoint
    first = seconds[f"{best}, float32"]
    return [{"run": name, "seconds": s, "/ first row": s / first} for name, s in seconds.items()]
