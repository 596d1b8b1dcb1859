"""This module describes a step before it runs, and what the step is given when it does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from sparc2d import storage
from sparc2d.storage import Result
from sparc2d.waves.solver import Stopwatch

Files = dict[str, list[str]]  # paths, by the name under which a step reads them
S = TypeVar("S", covariant=True)  # the type of a step's settings


class PlannedStep(NamedTuple):
    """A PlannedStep says how one file is made: by which rule, with what settings, and from what."""

    rule: str
    output: str
    settings: Mapping[str, Any]
    inputs: Files


def files(*paths: str | None) -> list[str]:
    """Return those of the paths that are set, as a step's settings list the user's files."""
    return [path for path in paths if path]


@dataclass(frozen=True)
class StepInputs(Generic[S]):
    """StepInputs hold what a step is given, whether a job runs the step or `sparc2d.run` does."""

    settings: S  # just the part of the config that the step depends on
    inputs: Mapping[str, Sequence[Path]]  # by the names that its rule gives them
    output: Path = Path()
    threads: int = 1
    read: Callable[..., Result] = storage.read
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    results: dict[str, list[Result]] = field(default_factory=dict)  # the inputs read so far

    def all(self, name: str) -> list[Result]:
        """Return the input files with this name, each of which is read only once.

        Sources come in the order of their numbers, and ridges in that of their radial orders.
        """
        if name not in self.results:
            paths = self.inputs.get(name, [])
            self.results[name] = [self.read(path) for path in paths]
        return self.results[name]

    def one(self, name: str) -> Result:
        """Return the only input file with this name."""
        (result,) = self.all(name)
        return result

    def optional(self, name: str) -> Result | None:
        """Return the only input file with this name, or None if there is none."""
        if not self.inputs.get(name):
            return None
        return self.one(name)
