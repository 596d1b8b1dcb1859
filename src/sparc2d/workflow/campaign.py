"""A campaign as the rules see it: its models, and the files that each rule needs."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.config.cases import Case, resolve_cases, survey_model
from sparc2d.experiments.choice import design_for
from sparc2d.experiments.compared import check_comparison
from sparc2d.experiments.design import Files
from sparc2d.experiments.interface import experiment_named
from sparc2d.workflow.freshness.stepping import load_as_begun
from sparc2d.workflow.status import model_status

DEFAULT_CONFIG = Path("config/config.yaml")


def read_campaign_config(files: Sequence[str | Path], overrides: Mapping[str, Any]) -> Config:
    """The config from these files, or from config/config.yaml if none is given.

    Keys that they leave out take the schema's defaults, and not the values of config/config.yaml.
    """
    default = [DEFAULT_CONFIG] if not files and DEFAULT_CONFIG.exists() else []
    return load_as_begun(*default, *files, overrides=overrides)


def _freed(case: Case) -> Case:
    return replace(case, basis=case.basis.model_copy(update={"horizontal": "free"}))


class Campaign:
    def __init__(self, config: Config) -> None:
        self.config, self.out = config, Path(config.outdir)
        self.cases = resolve_cases(config)
        self.surveyed = [survey_model(depth) for depth in sorted(config.survey.depths_Mm)]
        self.names = list(dict.fromkeys(config.invert + self.surveyed))
        # A Session replaces this with a real test.
        self.is_out_of_date: Callable[[str], bool] = lambda path: False
        if not self.names:
            raise InputError("invert lists no model, and survey.depths_Mm no depth")
        kinds = {self.cases[name].from_cubes: name for name in self.names}
        if len(kinds) > 1:  # their sources differ, and so does the way that their jobs are grouped
            raise InputError(
                f"invert: {kinds[True]} has cubes and {kinds[False]} has not; give each kind a "
                "config of its own"
            )
        self.design = design_for(config, self.cases[self.names[0]])
        self.config = self.design.config  # a stack_file brings settings of its own
        self.path, self.grid = self.design.path, self.design.grid_file
        # A shot that is measured by itself can have all its steps in one cluster job.
        self.grouped = all(len(batch) == 1 for batch in self.design.batches)

    def check(self) -> None:
        self.design.verify([self.cases[name] for name in self.names])
        for case in (self.cases[name] for name in self.names if self.cases[name].compare):
            check_comparison(self.design, case, case.compare, f"models.{case.name}.compare")

    def remarks(self) -> list[str]:
        """Lines for the user: what the data are, and settings that are allowed but look unmeant."""
        of_data = self.design.remarks([self.cases[name] for name in self.names])
        used = {*self.names, *(self.cases[name].owner for name in self.names)}
        idle = [name for name in self.config.models if name not in used]
        if not idle:
            return of_data
        listed = ", ".join(idle[:5]) + (f" and {len(idle) - 5} more" if idle[5:] else "")
        verb = "are" if idle[1:] else "is"
        return [
            *of_data,
            f"{listed} {verb} under `models` but not in `invert`, and will not be run",
        ]

    @property
    def budgeted_jobs(self) -> int:
        iterations = sum(self.cases[name].optimizer.max_iterations for name in self.names)
        return iterations * (3 * len(self.design.shots) + 2)

    # Parameters

    def param(self, settings: Callable[[Any], Mapping[str, Any]]) -> Callable[[Any, Any], str]:
        """Wraps a rule's settings so that Snakemake reruns nothing when they change.

        The ledger decides that instead. Snakemake does not watch a parameter that takes `input`,
        and the ledger passes None for it.
        """

        def as_json(wildcards: Any, input: Any) -> str:
            given = {**settings(wildcards), "experiment": self.design.experiment}
            # A job gets the user's files as inputs, as thousands would not fit in one argument.
            if input is not None:
                given["files"] = given.get("files", [])[:1]
            return json.dumps(given)

        return as_json

    def pattern(self, names: Iterable[str]) -> str:
        """A wildcard constraint that takes the names as plain text."""
        return "|".join("".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in n) for n in names)

    # Files

    def log(self, *parts: object) -> str:
        return self.path("logs", *parts) + ".log"

    @cached_property
    def born_cases(self) -> dict[str, Case]:
        cases = [self.cases[name] for name in self.names]
        return {self.design.born_name(case): case for case in (*map(_freed, cases), *cases)}

    def born(self, name: str, on_plane: bool = False) -> str:
        """`on_plane` asks for kernels on (z, x), which otherwise only a free shape gets."""
        case = _freed(self.cases[name]) if on_plane else self.cases[name]
        self.born_cases.setdefault(key := self.design.born_name(case), case)
        return self.path("setup", "born", f"{key}.nc")

    def born_inputs(self, wildcards: Any) -> Files:
        case = self.born_cases[wildcards.key]
        own_cell = [self.path(case.name, "model.nc")] if self.design.has_own_cell(case) else []
        return self.design.measured_with(case) | {"model": own_cell}

    def truth(self, name: str) -> list[str]:
        return self.design.truth_file(self.cases[name])

    def data(self, name: str) -> list[str]:
        return self.design.data_files(self.cases[name])

    def records(self, wildcards: Any) -> list[str]:
        """The forward records of all shots in the batch that this job measures."""
        name, iteration = wildcards.model, wildcards.iteration
        shots = self.design.batches[int(wildcards.source)]
        return [self.in_iteration(name, iteration, f"forward{shot}.nc") for shot in shots]

    def measured(self, wildcards: Any) -> str:
        """The file of the shot's batch, which holds its adjoint source."""
        shot, batches = int(wildcards.source), self.design.batches
        (batch,) = (index for index, shots in enumerate(batches) if shot in shots)
        return self.in_iteration(wildcards.model, wildcards.iteration, f"measure{batch}.nc")

    def for_born_gradient(self, wildcards: Any) -> Files:
        """What a measuring job needs to tell if Born's kernels can stand in for the adjoint."""
        name, kind = wildcards.model, experiment_named(self.design.experiment)
        if not (kind.is_nearly_linear and self.cases[name].uses_born):
            return {}
        fixed = {"grid": [self.grid()], "model": [self.path(name, "model.nc")]}
        return fixed | {"born": [self.born(name)], "state": self.state_before(wildcards)}

    def if_born(self, name: str, file: str) -> list[str]:
        return [self.path(name, file)] if self.cases[name].uses_born else []

    def if_errors(self, name: str, file: str) -> list[str]:
        return [self.path(name, file)] if self.cases[name].has_errors else []

    def in_iteration(self, name: str, iteration: int | str, file: str) -> str:
        return self.path(name, "iterations", f"{int(iteration):03d}", file)

    def per_source(self, name: str, iteration: int | str, step: str) -> list[str]:
        sources = range(len(self.design.batches)) if step == "measure" else self.design.shots
        return [self.in_iteration(name, iteration, f"{step}{s}.nc") for s in sources]

    def state_before(self, wildcards: Any) -> list[str]:
        before = int(wildcards.iteration) - 1
        return [self.in_iteration(wildcards.model, before, "state.nc")] if before >= 0 else []

    def targets(self) -> list[str]:
        files = [self.path("survey.nc")] if self.surveyed else []
        for case in (self.cases[name] for name in self.names):
            files.append(self.path(case.name, "inversion.nc"))
            files += self.design.clean_up_files(case)
            files += self.if_errors(case.name, "errors.nc")
            files += [self.path(case.name, "comparison.nc")] if case.compare else []
            files += [self.path(case.name, "coverage.nc")] if case.has_coverage else []
        return files

    def status(self, name: str) -> dict[str, str]:
        limits = self.cases[name].optimizer
        return model_status(self.out / name, limits.tolerance, limits.max_iterations)

    def warnings(self, name: str) -> list[str]:
        """What the model's result says about how far it can be trusted."""
        path = self.out / name / "inversion.nc"
        text = storage.read(path, only=()).attrs.get("warnings", "") if path.exists() else ""
        return str(text).splitlines()

    def verdict(self, name: str) -> str:
        if self.is_out_of_date(self.path(name, "inversion.nc")):
            return f"{name}: out of date"
        row = self.status(name)
        unit = "iteration" if row["iterations"] == "1" else "iterations"
        return (
            f"{name}: {row['stop reason']} after {row['iterations']} {unit}, "
            f"chi = {row['chi']}, kappa_L2[psi] = {row['kappa_L2[psi]']}"
        )

    def closing_lines(self) -> str:
        lines = []
        for name in self.names:
            if not any((self.out / name).glob("iterations/*/state.nc")):
                continue  # as after `snakemake cubes`
            figure = self.out / name / "summary.png"
            lines.append(self.verdict(name))
            lines += [f"  warning: {warning}" for warning in self.warnings(name)]
            lines += [f"  figure: {figure}"] if figure.exists() else []
        return "\n".join(lines)
