"""The stages that lead from cubes to a stack's data and forward model, and their files."""

from dataclasses import replace
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.config.settings import (
    CubeStepSettings,
    FieldStepSettings,
    MapStepSettings,
    StackDataStepSettings,
    StackStepSettings,
)
from sparc2d.cubes.maps.measuring import excuse, measure_or_excuse
from sparc2d.cubes.simulated.wave_cubes import stacked_truth, write_simulated_cube
from sparc2d.cubes.stacking.average_cell import stack_maps
from sparc2d.experiments import setup_files
from sparc2d.experiments.annuli.stack_data import stack_data
from sparc2d.experiments.annuli.stack_file import imported_stack
from sparc2d.experiments.annuli.supply_stages import cube_at
from sparc2d.experiments.step_context import StepContext
from sparc2d.storage import Report


def cube(stage: StepContext[CubeStepSettings]) -> None:
    (index,) = stage.settings["simulated"]
    write_simulated_cube(stage.settings, int(index), stage.output, stage.threads, stage.stopwatch)


def traveltimes(stage: StepContext[MapStepSettings]) -> Report:
    (path,) = stage.inputs.get("cube") or map(Path, stage.settings["cubes"].values())
    if stage.inputs.get("cube"):
        try:
            path = cube_at(path)
        except InputError as error:  # the archive has no cube for those dates
            return excuse(path, error)
    return measure_or_excuse(stage.settings, path, stage.threads)


def stack(stage: StepContext[StackStepSettings]) -> Report:
    if imported := stage.settings.get("imported"):
        return imported_stack(imported, stage.settings["files"][0])
    paths = sorted(stage.inputs["maps"], key=lambda path: path.stem)
    return stack_maps(stage.settings["stack"], paths, stage.read)


def truth(stage: StepContext[FieldStepSettings]) -> Report:
    true = stacked_truth(stage.settings, stage.grid, stage.one("stack"))
    return setup_files.truth_report(stage.grid, stage.grid, true)


def data(stage: StepContext[StackDataStepSettings]) -> Report:
    found = stack_data(stage.one("stack"), stage.settings.get("subset"))
    own = (f.attrs for f in stage.all("observables") if f.attrs["name"] in found.labels["filter"])
    failed = [line for attrs in own for line in attrs.get("warnings", "").splitlines()]
    return setup_files.data_report(replace(found, warnings=[*sorted(failed), *found.warnings]))
