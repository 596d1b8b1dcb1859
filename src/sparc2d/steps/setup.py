"""Steps that every model shares: the grid, the flow-free Sun, the filters, the Born kernels."""

from sparc2d.config import build
from sparc2d.inversion import sun
from sparc2d.inversion.data import joined_labels, labels_of
from sparc2d.steps import stored
from sparc2d.steps.job import Job


def background(job: Job) -> None:
    grid = build.grid(job.settings)
    shape = {key: getattr(grid, key) for key in ("width_Mm", "layer_rows", "dtau_s")}
    job.write("grid", stored.grid_variables(grid), **shape)


def quiet(job: Job) -> None:
    record = sun.quiet_record(job.settings, job.solver)
    axes = build.axes(job.settings, job.solver.grid)
    centre = stored.source_attributes(axes, (0.0, 0.0))
    job.write("quiet", stored.record_variables(axes, "vz", record), **centre)


def ridge(job: Job) -> None:
    grid = stored.read_grid(job.one("grid"))
    timed = sun.timed_ridge(job.settings, grid, job.one("quiet")["vz"])
    job.write("ridge", stored.ridge_variables(timed), **stored.ridge_attributes(timed))


def born(job: Job) -> None:
    ridges, record = list(map(stored.read_ridge, job.all("ridges"))), job.one("quiet")["vz"]
    places, model = sun.source_places(job.settings).values(), job.optional("model")
    times = [sun.against_quiet(ridges, place, record) for place in places]
    found = sun.sensitivity(job.settings, job.solver, times, model["f"] if model else None)
    labels = stored.label_variables(joined_labels(list(map(labels_of, times))))
    job.write("born", labels | stored.sensitivity_variables(job.solver.grid, found))
