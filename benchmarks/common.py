"""The problem that every section times, and how it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sparc2d.model.background import Background
from sparc2d.model.background_files import load_background
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid, make_grid
from sparc2d.model.supergranule import PAPER_MODELS
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

SOURCE = Source(x_Mm=-12.5)
MODEL = PAPER_MODELS["SG2"]
REPEATS = 3

Table = list[dict[str, str | float]]


@dataclass(frozen=True)
class Case:
    """The paper's run: 512 x 300 points, 520 samples, the flow SG2."""

    background_file: str | None = None
    sparc_seconds: float | None = None

    @cached_property
    def background(self) -> Background:
        return load_background(self.background_file)

    @cached_property
    def grid(self) -> Grid:
        return make_grid(self.background)

    @cached_property
    def flow(self) -> Flow:
        return MODEL.flow(self.grid)


def best_seconds(action: Callable[[], object], repeats: int = REPEATS) -> float:
    """The shortest wall time: other work on the machine can only lengthen a run."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def simulation_seconds(solver: Solver, flow: Flow | None, repeats: int = REPEATS) -> float:
    return best_seconds(lambda: solver.simulate(SOURCE, flow), repeats)
