"""The stages that lead from cubes to a stack's data and forward model, and their files."""

from dataclasses import replace
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.config.settings import CubeStage, FieldStage, MapStage, StackDataStage, StackStage
from sparc2d.cubes.measuring import excuse, measure_or_excuse
from sparc2d.cubes.simulated import stacked_truth, write_simulated_cube
from sparc2d.cubes.stack import stack_maps
from sparc2d.experiments import stored
from sparc2d.experiments.annuli.stack_data import stack_data
from sparc2d.experiments.annuli.stack_file import imported_stack
from sparc2d.experiments.annuli.supply_stages import cube_at
from sparc2d.experiments.stage import Stage
from sparc2d.storage import Report


def cube(stage: Stage[CubeStage]) -> None:
    (index,) = stage.settings["simulated"]
    write_simulated_cube(stage.settings, int(index), stage.output, stage.threads, stage.stopwatch)


def traveltimes(stage: Stage[MapStage]) -> Report:
    (path,) = stage.inputs.get("cube") or map(Path, stage.settings["cubes"].values())
    if stage.inputs.get("cube"):
        try:
            path = cube_at(path)
        except InputError as error:  # the archive has no cube for those dates
            return excuse(path, error)
    return measure_or_excuse(stage.settings, path, stage.threads)


def stack(stage: Stage[StackStage]) -> Report:
    if imported := stage.settings.get("imported"):
        return imported_stack(imported, stage.settings["files"][0])
    paths = sorted(stage.inputs["maps"], key=lambda path: path.stem)
    return stack_maps(stage.settings["stack"], paths, stage.read)


def truth(stage: Stage[FieldStage]) -> Report:
    true = stacked_truth(stage.settings, stage.grid, stage.one("stack"))
    return stored.truth_report(stage.grid, stage.grid, true)


def data(stage: Stage[StackDataStage]) -> Report:
    found = stack_data(stage.one("stack"), stage.settings.get("subset"))
    own = (f.attrs for f in stage.all("observables") if f.attrs["name"] in found.labels["filter"])
    failed = [line for attrs in own for line in attrs.get("warnings", "").splitlines()]
    return stored.data_report(replace(found, warnings=[*sorted(failed), *found.warnings]))
