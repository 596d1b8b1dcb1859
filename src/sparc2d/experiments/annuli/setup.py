"""The stages that lead from cubes to a stack's data and forward model, and their files."""

from itertools import product
from pathlib import Path

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config.settings import CubeStage, FieldStage, MapStage, ObservableStage, StackStage
from sparc2d.cubes.measuring import excuse, measure_or_excuse
from sparc2d.cubes.simulated import stacked_truth, write_simulated_cube
from sparc2d.cubes.stack import stack_maps
from sparc2d.experiments import stored
from sparc2d.experiments.annuli import forward_model
from sparc2d.experiments.annuli.observable import DIFFERENCES, Observable
from sparc2d.experiments.annuli.supply_stages import cube_at
from sparc2d.experiments.data import Noise, SourceData
from sparc2d.experiments.labels import Labels
from sparc2d.experiments.stage import Stage
from sparc2d.measure.ridges import Axes
from sparc2d.measure.scatter import invertible_covariance
from sparc2d.storage import Report, Result


def cube(stage: Stage[CubeStage]) -> None:
    (index,) = stage.settings["simulated"]
    write_simulated_cube(stage.settings, int(index), stage.output, stage.threads)


def traveltimes(stage: Stage[MapStage]) -> Report:
    (path,) = stage.inputs.get("cube") or map(Path, stage.settings["cubes"].values())
    if stage.inputs.get("cube"):
        try:
            path = cube_at(path)
        except InputError as error:  # the archive has no cube for those dates
            return excuse(path, error)
    return measure_or_excuse(stage.settings, path, stage.threads)


def stack(stage: Stage[StackStage]) -> Report:
    paths = sorted(stage.inputs["maps"], key=lambda path: path.stem)
    return stack_maps(stage.settings["stack"], paths, stage.read)


def truth(stage: Stage[FieldStage]) -> Report:
    true = stacked_truth(stage.settings, stage.grid, stage.one("stack"))
    return stored.truth_report(stage.grid, stage.grid, true)


def data(stage: Stage[object]) -> Report:
    return stored.data_report(stack_data(stage.one("stack")))


def observable(stage: Stage[ObservableStage]) -> Report:
    (name,) = stage.settings["filters"]
    found = forward_model.observable(stage.settings, stage.solver, stage.one("stack"), name)
    variables = {
        "k": ("k", found.k_per_Mm),
        "time": ("time", found.axes.time_s),
        "distance": ("distance", found.distances_Mm),
        "component": ("component", DIFFERENCES),
        "source_radius": ("source_radius", found.radii_Mm),
        "force": ("force_time k", found.force),
        "response_weight": ("distance time k", found.weights),
        "ring_weight": ("component r source_radius", found.to_rings),
    }
    shape = {key: getattr(found.axes, key) for key in ("cadence_s", "pixels", "width_Mm")}
    return Report(variables, {"name": name, **shape}, "observable")


def read_observable(file: Result) -> Observable:
    attrs, samples = file.attrs, len(file["time"])
    axes = Axes(samples, attrs["cadence_s"], int(attrs["pixels"]), attrs["width_Mm"], True)
    names = ("k", "distance", "force", "response_weight", "source_radius", "ring_weight")
    return Observable(attrs["name"], axes, *(file[name] for name in names))


def stack_labels(stack: Result) -> Labels:
    axes = {name: stack[name].tolist() for name in ("filter", "distance")}
    axes |= {"component": DIFFERENCES, "r": stack["r"]}
    return dict(zip(axes, map(np.array, zip(*product(*axes.values()), strict=True)), strict=True))


def stack_data(stack: Result) -> SourceData:
    profiles_s = stack["tau_profile"]
    inverted = np.isin(stack["component"], DIFFERENCES)[:, None]
    inverted = np.broadcast_to(inverted, profiles_s.shape).ravel()
    target_s = profiles_s.ravel()[inverted]
    noise = Noise.of(0 * target_s, invertible_covariance(stack["tau_departure"][:, inverted]))
    warnings = stack.attrs["warnings"].splitlines()
    return SourceData(np.ones(len(target_s), bool), stack_labels(stack), target_s, noise, warnings)
