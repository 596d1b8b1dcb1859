"""An experiment's set-up without a workflow: the stages that jobs run, with no result files."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sparc2d.config.cases import Case
from sparc2d.experiments.design import Design, Files
from sparc2d.experiments.interface import Batch, Experiment, Shot, experiment_named
from sparc2d.experiments.step_context import StepContext
from sparc2d.storage import Result, provenance


class InMemory:
    def __init__(self, design: Design, case: Case, threads: int = 1) -> None:
        self.design, self.case, self.threads = design, case, threads
        self.kind = experiment_named(design.experiment)
        self.results: dict[Path, Result] = {}  # by the path that a campaign would give each

    def set_up(self, say: Callable[[str], None] = lambda doing: None) -> None:
        """A stage that writes a file of its own, such as a cube, does so for the next one."""
        with TemporaryDirectory() as scratch:
            written: dict[str, str] = {}
            for rule, output, settings, inputs in self.design.set_up(self.case):
                say(f"{rule}: {Path(output).stem}")
                used = [
                    written[path] for paths in inputs.values() for path in paths if path in written
                ]
                inputs = {
                    name: [written.get(p, p) for p in paths] for name, paths in inputs.items()
                }
                own = Path(scratch, Path(output).name)
                if report := self.kind.set_up[rule](self.stage(settings, inputs, own)):
                    sources = map(Path, [*used, *settings.get("files", [])])
                    report.attrs.update(provenance.describe(settings, sources))
                    self.results[Path(output)] = report.as_result(Path(output))
                else:
                    written[output] = str(own)
                for path in used:
                    Path(path).unlink()

    def stage(
        self, settings: Mapping[str, Any], inputs: Files, output: Path = Path()
    ) -> StepContext[Any]:
        """The settings pass through JSON, as a job's do."""
        inputs = {"grid": [self.design.grid_file()], **inputs}
        paths = {name: list(map(Path, each)) for name, each in inputs.items()}
        return StepContext(
            json.loads(json.dumps(settings)), paths, output, self.threads, self._read
        )

    def experiment(self, settings: Mapping[str, Any]) -> Experiment:
        return self.kind.of(self.stage(settings, self.design.measured_with(self.case)))

    def shots(self) -> list[Shot]:
        design = self.design
        given = ((design.simulation(i), design.shot_inputs(self.case, i)) for i in design.shots)
        return [self.kind.shot(self.stage(*each)) for each in given]

    def batches(self) -> list[Batch]:
        inputs, data = self.design.batch_inputs(self.case), self.design.data_files(self.case)
        return [self.kind.batch(self.stage({}, inputs | {"data": [path]})) for path in data]

    def _read(self, path: Path, only: object = None) -> Result:
        return self.results[path]
