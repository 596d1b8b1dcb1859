"""Steps that follow an inversion: its error bars, a check of their coverage, and surveys."""

from sparc2d.inversion import studies
from sparc2d.inversion.error_bars import Fit, error_bars
from sparc2d.steps import stored
from sparc2d.steps.job import Job


def errors(job: Job) -> None:
    report = error_bars(job.one("inversion").attrs["model"], _fit(job))
    job.write("errors", report.variables, **report.attrs)


def coverage(job: Job) -> None:
    result = job.one("inversion")
    g_true_Mm = result.variables.get("g_true")
    report = studies.coverage(result.attrs["model"], _fit(job), _random_sun(job), g_true_Mm)
    job.write("coverage", report.variables, **report.attrs)


def survey(job: Job) -> None:
    models = {file.path.parent.name: file for file in job.all("models")}
    results = {file.attrs["model"]: file for file in job.all("inversions")}
    depths = [
        studies.Surveyed(
            stored.read_start(job.one("grid"), models[name]),
            results[name]["coefficients"],
            results[name]["residual"],
            results[name]["g_true"],
            results[name]["kappa_L2"][results[name].attrs["best_iteration"], 0],
        )
        for name in job.settings["names"]
    ]
    born = stored.read_sensitivity(stored.read_grid(job.one("grid")), job.one("born"))
    report = studies.survey(job.settings["survey"], depths, born, _random_sun(job))
    job.write("survey", report.variables, **report.attrs)


def _fit(job: Job) -> Fit:
    start, result = stored.read_start(job.one("grid"), job.one("model")), job.one("inversion")
    data = stored.read_data(job.all("data"))
    return Fit(
        start,
        data,
        stored.read_sensitivity(start.mapping.grid, job.one("born")),
        result["coefficients"],
        result["residual"],
        stored.read_regularisations(result)[result.attrs["best_iteration"]],
        job.one("check")["modelling_error"][data.used],
    )


def _random_sun(job: Job) -> studies.RandomSun:
    ridges = list(map(stored.read_ridge, job.all("ridges")))
    return studies.RandomSun(job.settings, ridges, job.one("quiet")["vz"])
