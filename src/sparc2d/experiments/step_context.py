"""What one stage of an inversion is given, whether a job runs it or `sparc2d.run` does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from sparc2d import storage
from sparc2d.config import build
from sparc2d.config.settings import GridStepSettings
from sparc2d.experiments import setup_files
from sparc2d.model.grid import Grid
from sparc2d.storage import Report, Result
from sparc2d.waves.solver import Solver, Stopwatch

S = TypeVar("S", covariant=True)


@dataclass(frozen=True)
class StepContext(Generic[S]):
    settings: S  # just the config that it depends on
    inputs: Mapping[str, Sequence[Path]]  # by the names that its rule gives them
    output: Path = Path()
    threads: int = 1
    read: Callable[..., Result] = storage.read
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    results: dict[str, list[Result]] = field(default_factory=dict)  # those read so far

    def all(self, name: str) -> list[Result]:
        """Sources come in the order of their numbers, and ridges in that of their orders."""
        if name not in self.results:
            self.results[name] = list(map(self.read, self.inputs.get(name, [])))
        return self.results[name]

    def one(self, name: str) -> Result:
        (result,) = self.all(name)
        return result

    def optional(self, name: str) -> Result | None:
        return self.one(name) if self.inputs.get(name) else None

    @cached_property
    def grid(self) -> Grid:
        return setup_files.read_grid(self.one("grid"))

    @cached_property
    def solver(self: "StepContext[Any]") -> Solver:
        return build.solver(self.settings, self.grid, self.threads, self.stopwatch)


def background(stage: StepContext[GridStepSettings]) -> Report:
    """The first stage of every set-up."""
    return setup_files.grid_report(build.grid(stage.settings))
