"""Steps that prepare one model's inversion: its truth, basis, data and Jacobian."""

from sparc2d.config import build
from sparc2d.inversion.data import source_data
from sparc2d.inversion.start import starting_model
from sparc2d.inversion.sun import source_places
from sparc2d.model.mappings import Pointwise
from sparc2d.model.section import section_of, solver_flow
from sparc2d.steps import stored
from sparc2d.steps.job import Job


def truth(job: Job) -> None:
    grid, data_grid = (stored.read_grid(job.one(name)) for name in ("grid", "data_grid"))
    true = build.truth(job.settings, grid, data_grid)
    job.write("truth", stored.truth_variables(grid, data_grid, true))


def model(job: Job) -> None:
    grid, true = stored.read_grid(job.one("grid")), stored.read_truth(job.optional("truth"))
    start = starting_model(job.settings, grid, true)
    pointwise = isinstance(start.mapping, Pointwise)
    job.write("model", stored.start_variables(start), pointwise=int(pointwise))


def observe(job: Job) -> None:
    grid, (place,) = job.solver.grid, source_places(job.settings).values()
    flow = solver_flow(section_of(grid), job.one("truth")["psi_data"])
    record = job.solver.simulate(build.source(job.settings, *place), flow)
    axes = build.axes(job.settings, grid)
    variables = stored.record_variables(axes, "vz", record)
    job.write("observed", variables, **stored.source_attributes(axes, place))


def data(job: Job) -> None:
    ridges = list(map(stored.read_ridge, job.all("ridges")))
    observed, their_quiet = (
        file["vz"] if (file := job.optional(name)) else None for name in ("observed", "data_quiet")
    )
    times, found = source_data(job.settings, ridges, job.one("quiet")["vz"], observed, their_quiet)
    reference = stored.record_variables(times.axes, "reference", times.reference)
    place = stored.source_attributes(times.axes, (times.source_x_Mm, times.source_y_Mm))
    warnings = "\n".join(found.warnings)
    job.write("data", stored.data_variables(found) | reference, warnings=warnings, **place)


def jacobian(job: Job) -> None:
    start, data = (
        stored.read_start(job.one("grid"), job.one("model")),
        stored.read_data(job.all("data")),
    )
    born = stored.read_sensitivity(start.mapping.grid, job.one("born"))
    by_coefficient = born.to_coefficients(start.mapping, data.used)
    variables = {
        "jacobian": ("measurement coefficient", by_coefficient),
        "weighted_jacobian": ("measurement coefficient", data.whitened(by_coefficient)),
    }
    job.write("jacobian", stored.label_variables(data.labels) | variables)
