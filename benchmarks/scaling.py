"""Time and peak memory with ten times the points, and with ten times the duration."""

import math
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean

from common import MODEL, SOURCE, Case, Table, cpu_seconds

from sparc2d.model.grid import make_grid
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver

# nx, samples, repeats. The box widens with nx, so the step stays the same. The repeats make
# each size last as long, since a short run is the likelier to find the machine quiet.
SIZES = {"paper": (512, 520, 10), "10 x points": (5120, 520, 1), "10 x duration": (512, 5200, 1)}
TURNS = 3


def peak_MiB() -> float:
    if sys.platform == "linux":  # where getrusage would include the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def simulate(background_file: str | None, nx: int, samples: int, repeats: int) -> dict[str, float]:
    grid = make_grid(Case(background_file).background, nx=nx, width_Mm=800 * nx / 512)
    solver = Solver(grid, Sampling(samples=samples, pixels=nx))
    flow = MODEL.flow(grid)
    time_s = fmean(cpu_seconds(lambda: solver.simulate(SOURCE, flow)) for _ in range(repeats))
    return {"nx": nx, "steps": solver.steps, "seconds": time_s, "peak RSS, MiB": peak_MiB()}


def measure(case: Case) -> Table:
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        turns = [
            [pool.submit(simulate, case.background_file, *s).result() for s in SIZES.values()]
            for _ in range(TURNS)
        ]
    runs = [
        size[0] | {"seconds": min(run["seconds"] for run in size)}
        for size in zip(*turns, strict=True)
    ]
    work = [run["steps"] * run["nx"] * math.log(run["nx"]) for run in runs]
    return [
        {"size": name, **run}
        | {"time / paper": run["seconds"] / runs[0]["seconds"], "steps nx log nx": n / work[0]}
        for name, run, n in zip(SIZES, runs, work, strict=True)
    ]
