"""The problem that every section times, and how it is timed."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from sparc2d.model.background import Background
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid, make_grid
from sparc2d.model.supergranule import PAPER_MODELS
from sparc2d.userdata.backgrounds import load_background
from sparc2d.waves.source import Source

SOURCE = Source(x_Mm=-12.5)
MODEL = PAPER_MODELS["SG2"]
ROUNDS = 5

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


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def median_seconds(actions: Sequence[Callable[[], object]]) -> list[float]:
    """The actions take turns, so that all meet the same load from other users of the machine."""
    rounds = [list(map(seconds, actions)) for _ in range(ROUNDS)]
    return list(map(median, zip(*rounds, strict=True)))
