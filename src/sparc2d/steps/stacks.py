"""The steps of a model whose data are cubes. They replace those of the same name elsewhere."""

from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.inversion import covariances
from sparc2d.inversion.covariances import BothWays
from sparc2d.inversion.cube_times import MAPS, measure_cube
from sparc2d.inversion.grid_check import stack_modelling_error_s
from sparc2d.inversion.simulated_cubes import stacked_truth, write_simulated_cube
from sparc2d.inversion.stack_data import StackMisfit, stack_data, stack_labels
from sparc2d.inversion.stacking import STACK
from sparc2d.inversion.sun import source_places
from sparc2d.measure.observable import DIFFERENCES, Observable
from sparc2d.measure.ridges import Axes
from sparc2d.steps import stored
from sparc2d.steps.job import Job
from sparc2d.steps.stack import stack_maps
from sparc2d.storage import Result


def cube(job: Job) -> None:
    (index,) = job.settings["simulated"]
    write_simulated_cube(job.settings, int(index), job.output, job.threads)


def traveltimes(job: Job) -> None:
    (path,) = job.inputs.get("cube") or map(Path, job.settings["cubes"].values())
    maps = measure_cube(job.settings, path, job.threads)
    job.write(MAPS, maps.variables, **maps.attrs)


def stack(job: Job) -> None:
    cell = stack_maps(job.settings, sorted(job.inputs["maps"], key=lambda path: path.stem))
    job.write(STACK, cell.variables, **cell.attrs)


def observable(job: Job) -> None:
    (name,) = job.settings["filters"]
    found = covariances.observable(job.settings, job.solver, job.one("stack"), name)
    axes = found.axes
    variables = {
        "k": ("k", found.k_per_Mm),
        "time": ("time", axes.time_s),
        "distance": ("distance", found.distances_Mm),
        "component": ("component", DIFFERENCES),
        "source_radius": ("source_radius", found.radii_Mm),
        "force": ("force_time k", found.force),
        "response_weight": ("distance time k", found.weights),
        "ring_weight": ("component r source_radius", found.to_rings),
    }
    shape = {key: getattr(axes, key) for key in ("cadence_s", "pixels", "width_Mm")}
    job.write("observable", variables, name=name, **shape)


def truth(job: Job) -> None:
    grid = stored.read_grid(job.one("grid"))
    true = stacked_truth(job.settings, grid, job.one("stack"))
    job.write("truth", stored.truth_variables(grid, grid, true))


def data(job: Job) -> None:
    found = stack_data(job.one("stack"))
    job.write("data", stored.data_variables(found), warnings="\n".join(found.warnings))


def born(job: Job) -> None:
    labels = stack_labels(job.one("stack"))
    observables = _observables(job, labels["filter"])
    found = covariances.born(job.solver, observables, job.settings["born"]["depth_Mm"])
    kernels = stored.sensitivity_variables(job.solver.grid, found)
    job.write("born", stored.label_variables(labels) | kernels)


def forward(job: Job) -> None:
    source = _source(job)
    variables = {
        "distance": ("distance", source.observable.distances_Mm),
        "component": ("component", DIFFERENCES),
        "tau_source": ("distance component", source.times_s()),
    }
    job.write("forward", variables, filter=source.observable.name, source_x_Mm=source.x_Mm)


def measure(job: Job) -> None:
    (stacked,) = stored.read_data(job.all("data")).sources
    times_s = np.array([file["tau_source"] for file in job.all("record")])
    found = StackMisfit.of(_observables(job, stacked.labels["filter"]), stacked, times_s)
    variables = stored.misfit_variables(stacked.labels, found.residual_s, found.weighted)
    job.write("measure", variables | {"by_time": ("source circle difference", found.by_time)})


def adjoint(job: Job) -> None:
    (index,) = source_places(job.settings)
    source = _source(job)
    found = source.kernel(job.one("measured")["by_time"][index])
    variables = stored.source_kernel_variables(source.mapping.grid, found)
    job.write("adjoint", variables, first_row=found.first_row)


def check(job: Job) -> None:
    mapping = stored.read_start(job.one("grid"), job.one("model")).mapping
    psi_Mm, cell = mapping.stream_Mm(stored.read_state(job.one("state")).best), job.one("stack")
    observables = _observables(job, cell["filter"])
    error_s = stack_modelling_error_s(job.settings, job.solver, cell, observables, psi_Mm)
    labels = stored.label_variables(stack_labels(cell))
    job.write("check", labels | {"modelling_error": ("measurement", error_s)})


def read_observable(file: Result) -> Observable:
    attrs = file.attrs
    axes = Axes(
        len(file["time"]), attrs["cadence_s"], int(attrs["pixels"]), attrs["width_Mm"], True
    )
    names = ("k", "distance", "force", "response_weight", "source_radius", "ring_weight")
    return Observable(attrs["name"], axes, *(file[name] for name in names))


def _observables(job: Job, filters: Array) -> list[Observable]:
    """In the order in which the stack has their filters."""
    by_name = {file.attrs["name"]: read_observable(file) for file in job.all("observables")}
    return [by_name[name] for name in dict.fromkeys(filters)]


def _source(job: Job) -> BothWays:
    trial = stored.read_trial(job.one("grid"), job.one("model"), job.optional("state"))
    ((x_Mm, _),) = source_places(job.settings).values()
    return BothWays(job.solver, read_observable(job.one("observables")), x_Mm, *trial)
