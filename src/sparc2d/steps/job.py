"""What every step is given, and how it is run and logged."""

import importlib
import json
import re
import sys
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.errors import Sparc2dError
from sparc2d.base.memo import while_unchanged
from sparc2d.config import build
from sparc2d.steps import MODULES
from sparc2d.steps.stored import read_grid
from sparc2d.storage import Result, Variables, provenance
from sparc2d.waves.solver import Solver, Stopwatch

USERS_FILES = "own"  # the name of the inputs that are no results

# Opening a small file takes longer than reading it, and every job has the same few.
_read = while_unchanged(calls=64, largest_bytes=250e3)(storage.read)


@dataclass
class Job:
    """`settings` holds just the config that the step depends on; see config/stages.py."""

    settings: dict[str, Any]
    output: Path
    inputs: dict[str, list[Path]]  # by the names that the rule gives them
    threads: int = 1
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    _results: dict[str, list[Result]] = field(default_factory=dict)

    @property
    def of_cubes(self) -> bool:
        """Whether its model's data are a stack of cubes; see steps/stacks.py."""
        return bool(self.inputs.keys() & {"stack", "observables"})

    def all(self, name: str) -> list[Result]:
        """Sources come in the order of their numbers, and ridges in that of their orders."""
        if name not in self._results:
            self._results[name] = [_read(path).copy() for path in self.inputs.get(name, [])]
        return self._results[name]

    def one(self, name: str) -> Result:
        (result,) = self.all(name)
        return result

    def optional(self, name: str) -> Result | None:
        return self.one(name) if name in self.inputs else None

    @cached_property
    def solver(self) -> Solver:
        solver = build.solver(self.settings, read_grid(self.one("grid")), self.threads)
        self.stopwatch = solver.stopwatch
        return solver

    def write(self, kind: str, variables: Variables, **attrs: Any) -> None:
        storage.write(self.output, kind, variables, {**attrs, **self.origin()})

    def origin(self) -> dict[str, str]:
        """What the output is made from, by which the workflow tells if it is up to date."""
        settings = {key: value for key, value in self.settings.items() if key != "files"}
        paths = [path for paths in self.inputs.values() for path in paths]
        made = (name for name in self.inputs if name != USERS_FILES)
        upstream = (attrs for name in made for attrs in self._attributes(name) if attrs)
        origin = provenance.describe(settings, paths, upstream)
        return origin | {"input_names": json.dumps(self.inputs, default=str)}

    def _attributes(self, name: str) -> list[dict[str, Any]]:
        """Inputs that the step has not read whole, such as many maps, may not fit in memory."""
        if name in self._results:
            return [result.attrs for result in self._results[name]]
        return [provenance.attributes(path) for path in self.inputs[name]]


def by_name(arguments: list[str]) -> dict[str, list[Path]]:
    """From NAME=PATH arguments, sorted so that the order in which they come means nothing."""

    def numbers_by_value(argument: str) -> list[str]:
        return [part.zfill(9) if part.isdigit() else part for part in re.split(r"(\d+)", argument)]

    inputs: dict[str, list[Path]] = {}
    for argument in sorted(arguments, key=numbers_by_value):
        name, _, path = argument.partition("=")
        inputs.setdefault(name, []).append(Path(path))
    return inputs


def _peak_memory_MB() -> int | None:
    """From /proc, as getrusage would count the memory of the Snakemake that started us."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) // 1024
    return None


def main(arguments: list[str], reused: bool = False) -> int:
    """If the process is `reused`, what it did before does not count in the step's log."""
    earlier_cpu_s = time.process_time() if reused else 0.0
    if reused:
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak memory
    rule, settings, threads, log, output, *inputs = arguments
    job = Job(json.loads(settings), Path(output), by_name(inputs), int(threads))
    modules = (module for module, rules in MODULES.items() if rule in rules)
    module = "stacks" if job.of_cubes else next(modules)
    started, failure = time.perf_counter(), ""
    try:
        getattr(importlib.import_module(f"sparc2d.steps.{module}"), rule)(job)
        if job.output.suffix != ".nc":
            with storage.atomically(provenance.sidecar(job.output)) as partial:
                partial.write_text(json.dumps(job.origin()))
    except Sparc2dError as error:
        failure = f"sparc2d: error in {rule}: {error}\n"
    except MemoryError as error:
        failure = f"sparc2d: error in {rule}: out of memory. {error}\n"
    except KeyboardInterrupt:
        return 130
    except Exception:
        failure = traceback.format_exc()
    print(failure, end="", file=sys.stderr)
    # Timings go here and not into the result, which must come out the same every time.
    cost = {
        "rule": rule,
        "wall_s": round(time.perf_counter() - started, 3),
        "cpu_s": round(time.process_time() - earlier_cpu_s, 3),
        "solver_cpu_s": round(job.stopwatch.cpu_s, 3),
        "peak_memory_MB": _peak_memory_MB(),
    }
    with suppress(OSError):  # on a full disk, the failure above is the news
        Path(log).write_text(failure + json.dumps(cost) + "\n")
    return 1 if failure else 0
