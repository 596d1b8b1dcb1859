"""This module shows a campaign as the rules see it: its models, and the files of each rule."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparc2d import storage
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.config.cases import Case, resolve_cases, survey_model
from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.choice import design_for
from sparc2d.experiments.compared import check_comparison
from sparc2d.experiments.design import Design
from sparc2d.experiments.interface import experiment_named
from sparc2d.pipeline.cube_pipeline import CubePipeline
from sparc2d.pipeline.flow_map_plan import FlowMapPlan
from sparc2d.pipeline.planned_steps import Files
from sparc2d.workflow.freshness.stepping import load_as_begun
from sparc2d.workflow.stages import stage_reached
from sparc2d.workflow.status import UNKNOWN, model_status

if TYPE_CHECKING:
    from sparc2d.workflow.flow_map_status import FlowMapStatus

DEFAULT_CONFIG = Path("config/config.yaml")
_MOST_NAMED = 5  # models in one remark


def read_campaign_config(files: Sequence[str | Path], overrides: Mapping[str, Any]) -> Config:
    """Return the config in these files, or that in config/config.yaml if no file is given.

    Keys that the files leave out take the schema's defaults, and not the values of
    config/config.yaml.
    """
    if not files and DEFAULT_CONFIG.exists():
        files = [DEFAULT_CONFIG]
    return load_as_begun(*files, overrides=overrides)


def _with_free_shape(case: Case) -> Case:
    """Return the model as it would be if its horizontal profile were not known."""
    return replace(case, basis=case.basis.model_copy(update={"horizontal": "free"}))


def _check_one_experiment(cases: Sequence[Case]) -> None:
    """Refuse models of different experiments, whose shots and groups of jobs differ."""
    first = cases[0]
    for case in cases[1:]:
        if case.experiment != first.experiment:
            raise InputError(
                f"invert: {first.name} and {case.name} differ in `experiment`; give each a config "
                "of its own"
            )
    with_cubes = [case.name for case in cases if case.from_cubes]
    without_cubes = [case.name for case in cases if not case.from_cubes]
    if with_cubes and without_cubes:
        raise InputError(
            f"invert: {with_cubes[-1]} has cubes and {without_cubes[-1]} has not; give each kind a "
            "config of its own"
        )


def _design_of(config: Config, inverted: Sequence[Case]) -> Design:
    """Return the design of the models that are inverted."""
    if not inverted:  # the rules of inversions are still defined, though none of them is run
        return AnnuliDesign(config)
    _check_one_experiment(inverted)
    first = inverted[0]
    if config.map_flows and all("stack_file" in case.origin for case in inverted):
        raise InputError(
            f"map_flows: the stack_file of {first.name} brings its own settings of traveltimes; "
            "give the flow maps a config of their own"
        )
    return design_for(config, first)


class Campaign:
    """A Campaign holds a config's models and their design, and names the files of their jobs.

    `cases` has every model that the config defines. `names` and `active_cases` have those that are
    inverted: the models in `invert`, and those of the survey. `mapped_cases` has those in
    `map_flows`, and `used_cases` has both.
    """

    def __init__(self, config: Config) -> None:
        self.out = Path(config.outdir)
        self.cases = resolve_cases(config)
        self.surveyed = [survey_model(depth_Mm) for depth_Mm in sorted(config.survey.depths_Mm)]
        self.names = list(dict.fromkeys(config.invert + self.surveyed))
        if not (self.names or config.map_flows):
            raise InputError("invert lists no model, nor does map_flows, and the survey no depth")
        self.active_cases = [self.cases[name] for name in self.names]
        self.mapped_cases = [self.cases[name] for name in config.map_flows]
        only_mapped = [case for case in self.mapped_cases if case.name not in self.names]
        self.used_cases = self.active_cases + only_mapped
        self.design = _design_of(config, self.active_cases)
        self.config = self.design.config  # a stack_file brings settings of its own
        if isinstance(self.design, AnnuliDesign):  # stacks and flow maps share their maps
            self.pipeline = self.design.pipeline
        else:
            self.pipeline = CubePipeline(self.config)
        self.flow_maps = FlowMapPlan(self.pipeline)
        self.path = self.design.path
        self.grid = self.design.grid_file
        # A shot that is measured by itself can have all its steps in one cluster job.
        self.grouped = self.design.measures_each_shot
        # A `session.Session` replaces this with a test that asks the ledger.
        self.is_out_of_date: Callable[[str], bool] = lambda path: False

    def check(self) -> None:
        """Refuse, before any job starts, a config that would fail later."""
        if self.active_cases:
            self.design.verify(self.active_cases)
        self.flow_maps.verify(self.mapped_cases, self.design.skims)
        for case in self.active_cases:
            if case.compare:
                check_comparison(self.design, case, case.compare, f"models.{case.name}.compare")

    def remarks(self) -> list[str]:
        """Return lines that say what the data are, and name models that look forgotten."""
        lines = self.design.remarks(self.active_cases)
        for case in self.mapped_cases:
            of_cubes = self.flow_maps.survey(case, self.design.skims)
            lines = lines + [line for line in of_cubes if line not in lines]
        used = set(self.names) | {case.owner for case in self.used_cases}
        unused = [name for name in self.config.models if name not in used]
        if not unused:
            return lines
        listed = ", ".join(unused[:_MOST_NAMED])
        if len(unused) > _MOST_NAMED:
            listed += f" and {len(unused) - _MOST_NAMED} more"
        verb = "are" if len(unused) > 1 else "is"
        lists = "`invert` or `map_flows`" if self.mapped_cases else "`invert`"
        return [*lines, f"{listed} {verb} under `models` but not in {lists}, and will not be run"]

    @property
    def budgeted_jobs(self) -> int:
        """Return about how many jobs the iterations have, if each model spends its budget."""
        iterations = sum(case.optimizer.max_iterations for case in self.active_cases)
        # Each shot has forward, measure and adjoint. The iteration has kernel and update.
        return iterations * (3 * len(self.design.shots) + 2)

    # Parameters

    def param(self, settings: Callable[[Any], Mapping[str, Any]]) -> Callable[[Any, Any], str]:
        """Return a rule's settings as a parameter for whose changes Snakemake reruns nothing.

        The ledger decides that instead. Snakemake does not watch a parameter that takes `input`,
        and the ledger passes None for it.
        """

        def as_json(wildcards: Any, input: Any) -> str:
            job_settings = {**settings(wildcards), "experiment": self.design.experiment}
            # A job gets the user's files as inputs, as thousands would not fit in one argument.
            if input is not None:
                job_settings["files"] = job_settings.get("files", [])[:1]
            return json.dumps(job_settings)

        return as_json

    def pattern(self, names: Iterable[str]) -> str:
        """Return a wildcard constraint that matches any of the names, taken as plain text.

        Every character but a letter or a digit is written by its code point, so none is special.
        """
        alternatives = []
        for name in names:
            escaped = [letter if letter.isalnum() else f"\\U{ord(letter):08x}" for letter in name]
            alternatives.append("".join(escaped))
        return "|".join(alternatives)

    # Files

    def log(self, *parts: object) -> str:
        """Return the path of a job's log."""
        return self.path("logs", *parts) + ".log"

    @cached_property
    def born_cases(self) -> dict[str, Case]:
        """Return, for the name of each file of Born derivatives, a model that needs that file."""
        with_free_shapes = [_with_free_shape(case) for case in self.active_cases]
        return {self.design.born_name(case): case for case in with_free_shapes + self.active_cases}

    def born(self, name: str, on_plane: bool = False) -> str:
        """Return the file of a model's Born derivatives.

        `on_plane` asks for kernels on (z, x), which otherwise only a free shape gets.
        """
        case = _with_free_shape(self.cases[name]) if on_plane else self.cases[name]
        born_name = self.design.born_name(case)
        self.born_cases.setdefault(born_name, case)
        return self.path("setup", "born", f"{born_name}.nc")

    def born_inputs(self, wildcards: Any) -> Files:
        """Return the files that a job of the rule `born` reads, besides the grid."""
        case = self.born_cases[wildcards.key]
        own_cell = [self.path(case.name, "model.nc")] if self.design.has_own_cell(case) else []
        return self.design.measured_with(case) | {"model": own_cell}

    def truth(self, name: str) -> list[str]:
        """Return the file of a model's true flow, or no file if that flow is unknown."""
        return self.design.truth_file(self.cases[name])

    def data(self, name: str) -> list[str]:
        """Return the files of a model's data."""
        return self.design.data_files(self.cases[name])

    def records(self, wildcards: Any) -> list[str]:
        """Return the forward records of all shots in the batch that a job measures."""
        shots = self.design.batches[int(wildcards.source)]
        files = [f"forward{shot}.nc" for shot in shots]
        return [self.in_iteration(wildcards.model, wildcards.iteration, file) for file in files]

    def measured(self, wildcards: Any) -> str:
        """Return the file of a shot's batch, which holds the shot's adjoint source."""
        shot = int(wildcards.source)
        (batch,) = [index for index, shots in enumerate(self.design.batches) if shot in shots]
        return self.in_iteration(wildcards.model, wildcards.iteration, f"measure{batch}.nc")

    def for_born_gradient(self, wildcards: Any) -> Files:
        """Return what a measuring job needs to tell if Born's kernels can replace the adjoint."""
        name = wildcards.model
        experiment = experiment_named(self.design.experiment)
        if not (experiment.is_nearly_linear and self.cases[name].uses_born):
            return {}
        return {
            "grid": [self.grid()],
            "model": [self.path(name, "model.nc")],
            "born": [self.born(name)],
            "state": self.state_before(wildcards),
        }

    def if_born(self, name: str, file: str) -> list[str]:
        """Return this file of a model if its optimiser uses Born derivatives, or else no file."""
        return [self.path(name, file)] if self.cases[name].uses_born else []

    def if_errors(self, name: str, file: str) -> list[str]:
        """Return this file of a model if it gets error bars, or else no file."""
        return [self.path(name, file)] if self.cases[name].has_errors else []

    def born_if_errors(self, name: str) -> list[str]:
        """Return the file of a model's Born derivatives if it gets error bars, or else no file."""
        return [self.born(name)] if self.cases[name].has_errors else []

    def in_iteration(self, name: str, iteration: int | str, file: str) -> str:
        """Return the path of a file in one of a model's iterations."""
        return self.path(name, "iterations", f"{int(iteration):03d}", file)

    def per_source(self, name: str, iteration: int | str, step: str) -> list[str]:
        """Return one step's files in an iteration: one for each shot, or each batch's `measure`."""
        numbers = range(len(self.design.batches)) if step == "measure" else self.design.shots
        return [self.in_iteration(name, iteration, f"{step}{number}.nc") for number in numbers]

    def state_before(self, wildcards: Any) -> list[str]:
        """Return the state that a job's iteration starts from. The first iteration has none."""
        iteration = int(wildcards.iteration)
        if iteration == 0:
            return []
        return [self.in_iteration(wildcards.model, iteration - 1, "state.nc")]

    def targets(self) -> list[str]:
        """Return the results that a run makes if it is asked for nothing else."""
        files = [self.path("survey.nc")] if self.surveyed else []
        for case in self.active_cases:
            files.append(self.path(case.name, "inversion.nc"))
            files += [step.output for step in self.design.side_steps(case)]
            files += self.design.clean_up_files(case)
            files += self.if_errors(case.name, "errors.nc")
            if case.compare:
                files.append(self.path(case.name, "comparison.nc"))
            if case.has_coverage:
                files.append(self.path(case.name, "coverage.nc"))
        for case in self.mapped_cases:
            files += self.flow_maps.results(case)
        return list(dict.fromkeys(files))

    # What is said of the results

    def status(self, name: str) -> dict[str, str]:
        """Return a model's row in the table of `sparc2d status`."""
        limits = self.cases[name].optimizer
        row = model_status(self.out / name, limits.tolerance, limits.max_iterations)
        if row["iterations"] == "0":
            row["stop reason"] = self._stage_reached(self.cases[name]) or row["stop reason"]
        return row

    def _stage_reached(self, case: Case) -> str:
        """Return how far the steps before a model's iterations have got, or "" if none has run."""
        folder = self.out / case.owner
        steps = self.design.set_up(case)
        return stage_reached([step for step in steps if Path(step.output).is_relative_to(folder)])

    def warnings(self, name: str) -> list[str]:
        """Return what a model's result says about how far it can be trusted."""
        path = self.out / name / "inversion.nc"
        if not path.exists():
            return []
        return list(read_warnings(storage.read(path, only=()).attrs))

    def verdict(self, name: str) -> str:
        """Return one line that says how a model's inversion has ended."""
        if self.is_out_of_date(self.path(name, "inversion.nc")):
            return f"{name}: out of date"
        row = self.status(name)
        unit = "iteration" if row["iterations"] == "1" else "iterations"
        line = f"{name}: {row['stop reason']} after {row['iterations']} {unit}, chi = {row['chi']}"
        if row["kappa_L2[psi]"] == UNKNOWN:  # the data have no truth
            return line
        return f"{line}, kappa_L2[psi] = {row['kappa_L2[psi]']}"

    def flow_map_status(self, case: Case) -> "FlowMapStatus":
        """Return how far a model's flow maps have got, and what they warn of."""
        from sparc2d.workflow.flow_map_status import FlowMapStatus  # it imports scipy

        return FlowMapStatus.of(self.flow_maps.files(case), self.is_out_of_date)

    def mean_flow_status(self, case: Case) -> tuple[str, list[str]]:
        """Return a line on a model's mean flows, or "" if it has none yet, and their warnings."""
        from sparc2d.workflow.flow_map_status import mean_flow_status

        return mean_flow_status(self.flow_maps.mean_file(case), self.is_out_of_date)

    def flow_stack_status(self, case: Case) -> tuple[str, list[str]]:
        """Return a line on a model's stack of flow maps, or "" if it has none, and its warnings."""
        from sparc2d.workflow.flow_map_status import flow_stack_status

        return flow_stack_status(self.flow_maps.stack_file(case), self.is_out_of_date)

    def closing_lines(self) -> str:
        """Return what is printed at the end of a run: each verdict, its warnings and its figure."""
        lines = []
        for name in self.names:
            if not any((self.out / name).glob("iterations/*/state.nc")):
                continue  # as after `snakemake cubes`
            lines.append(self.verdict(name))
            lines += [f"  warning: {warning}" for warning in self.warnings(name)]
            figure = self.out / name / "summary.png"
            if figure.exists():
                lines.append(f"  figure: {figure}")
        for case in self.mapped_cases:
            lines += self._closing_lines_of_flow_maps(case)
        return "\n".join(lines)

    def _closing_lines_of_flow_maps(self, case: Case) -> list[str]:
        """Return a model's count of tiles, their warnings and their files, if it has any yet."""
        status = self.flow_map_status(case)
        if not status.is_begun:
            return []
        lines = [f"{case.name}: {status.verdict()}"]
        lines += [f"  warning: {warning}" for warning in status.warnings()]
        lines.append(f"  flow maps: {self.path(case.name, 'flow_maps')}")
        table = self.flow_maps.table_file(case)
        if Path(table).exists():
            lines.append(f"  table: {table}")
        for verdict, warnings in (self.mean_flow_status(case), self.flow_stack_status(case)):
            if verdict:
                lines.append(f"{case.name}: {verdict}")
                lines += [f"  warning: {warning}" for warning in warnings]
        return lines
