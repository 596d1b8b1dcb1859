"""What every step is given, and how it is run and logged."""

import importlib
import json
import re
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d._released.keyless import granted_key
from sparc2d.base.errors import Sparc2dError
from sparc2d.base.memo import while_unchanged
from sparc2d.experiments.interface import USUAL, Experiment, experiment_named
from sparc2d.experiments.step_context import S, StepContext
from sparc2d.inversion.start import Start
from sparc2d.steps import MODULES, iteration_files
from sparc2d.storage import Result, keys, provenance
from sparc2d.storage.provenance import USERS_FILES

# Opening a small file takes longer than reading it, and every job has the same few.
_remembered = while_unchanged(calls=64, largest_bytes=250e3)(storage.read)


def _read(path: Path, only: tuple[str, ...] | None = None) -> Result:
    return _remembered(path).copy() if only is None else storage.read(path, only)


class JobContext(StepContext[S]):
    """A stage whose inputs and output are files."""

    @property
    def experiment(self: "JobContext[Any]") -> type[Experiment]:
        return experiment_named(self.settings.get("experiment", USUAL))

    @cached_property
    def start(self) -> Start:
        return iteration_files.read_start(self.grid, self.one("model"))

    def step(self, rule: str) -> Any:
        home = next((name for name, rules in MODULES.items() if rule in rules), None)
        module = importlib.import_module(f"sparc2d.steps.{home}") if home else None
        return getattr(module, rule) if module else self.experiment.set_up[rule]

    def run(self, rule: str) -> None:
        """A step returns the contents of a netCDF file, and writes any other file itself."""
        step = self.step(rule)
        if self.output.suffix != ".nc":
            with _claimed(self.output):
                step(self)
                checksum = {"values_sha256": provenance.checksum(self.output)}
                with storage.atomically(provenance.sidecar(self.output)) as partial:
                    partial.write_text(json.dumps(self.origin(rule) | checksum))
            return
        report = step(self)
        if report.kind == "inversion":
            mixed = provenance.mixed_code(self._attributes("state"))
            report.attrs["warnings"] = "\n".join([*report.attrs["warnings"].splitlines(), *mixed])
        checksum = {"values_sha256": keys.values_checksum(report.as_result(self.output))}
        attrs = report.attrs | self.origin(rule) | checksum
        storage.write(self.output, report.kind, report.variables, attrs)

    def origin(self: "JobContext[Any]", rule: str) -> dict[str, str]:
        """The attributes that say what the output is made from, and so whether it is current."""
        paths = [path for paths in self.inputs.values() for path in paths]
        made = {name: self._attributes(name) for name in self.inputs if name != USERS_FILES}
        upstream = [attrs for each in made.values() for attrs in each if "config" in attrs]
        origin = provenance.describe(self.settings, paths, upstream)
        checksums = provenance.recorded_inputs(origin)
        contents = {str(path): checksums[str(path)] for path in self.inputs.get(USERS_FILES, [])}
        input_keys = {name: map(_key_of, self.inputs[name], each) for name, each in made.items()}
        return origin | {
            "input_names": json.dumps(self.inputs, default=str),
            "key": keys.key(rule, self.settings, input_keys, contents),
            "input_values_sha256": " ".join(attrs.get("values_sha256", "-") for attrs in upstream),
        }

    def _attributes(self, name: str) -> list[dict[str, Any]]:
        """An input's attributes alone, as the data of many maps may not fit in memory."""
        if name in self.results:
            return [result.attrs for result in self.results[name]]
        return [provenance.attributes(path) for path in self.inputs.get(name, [])]


def _key_of(path: Path, attrs: Mapping[str, Any]) -> str:
    return attrs.get("key") or granted_key(path)


@contextmanager
def _claimed(output: Path) -> Iterator[None]:
    """Marks the file as ours before it exists, in case the job is killed before it can say more."""
    with storage.atomically(sidecar := provenance.sidecar(output), durable=False) as partial:
        partial.write_text(json.dumps({"input_names": "{}"}))
    try:
        yield
    finally:
        if not output.exists():
            sidecar.unlink(missing_ok=True)


def by_name(arguments: list[str]) -> dict[str, list[Path]]:
    """The inputs, from NAME=PATH arguments. They are sorted, so their order has no effect."""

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
    """Runs and logs one step. In a `reused` process, the log leaves out earlier steps' time."""
    earlier_cpu_s = time.process_time() if reused else 0.0
    if reused:
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # Linux then forgets the peak memory
    rule, settings, threads, log, output, *inputs = arguments
    job = JobContext(json.loads(settings), by_name(inputs), Path(output), int(threads), _read)
    started, failure = time.perf_counter(), ""
    try:
        job.run(rule)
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
    with suppress(OSError):  # on a full disk, this error must not hide the step's own
        Path(log).write_text(failure + json.dumps(cost) + "\n")
    return 1 if failure else 0
