"""This module gives a step of an inversion its grid and its solver, besides its input files."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sparc2d.config import build
from sparc2d.config.settings import GridStepSettings
from sparc2d.experiments import setup_files
from sparc2d.model.grid import Grid
from sparc2d.pipeline.planned_steps import S as S
from sparc2d.pipeline.planned_steps import StepInputs
from sparc2d.storage import Report
from sparc2d.waves.solver import Solver


@dataclass(frozen=True)
class StepContext(StepInputs[S]):
    """A StepContext holds all that one step of an inversion is given."""

    @cached_property
    def grid(self) -> Grid:
        """Return the grid, which is the input named "grid"."""
        return setup_files.read_grid(self.one("grid"))

    @cached_property
    def solver(self: "StepContext[Any]") -> Solver:
        """Return the solver that the step's settings describe, on that grid."""
        return build.solver(self.settings, self.grid, self.threads, self.stopwatch)


def background(context: StepContext[GridStepSettings]) -> Report:
    """Return the background on the grid. This is the first step of every set-up."""
    return setup_files.grid_report(build.grid(context.settings))
