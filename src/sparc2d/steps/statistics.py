"""Steps that follow an inversion: its error bars, a check of their coverage, and surveys."""

from sparc2d.config.settings import NoiseStepSettings, SurveyStepSettings
from sparc2d.experiments.setup_files import read_data, read_sensitivity
from sparc2d.experiments.sources.source_steps import random_sun
from sparc2d.inversion import studies
from sparc2d.inversion.error_bars import Fit, error_bars
from sparc2d.steps import iteration_files
from sparc2d.steps.job import JobContext
from sparc2d.storage import Report


def errors(job: JobContext[object]) -> Report:
    return error_bars(job.one("inversion").attrs["model"], _fit(job))


def coverage(job: JobContext[NoiseStepSettings]) -> Report:
    result = job.one("inversion")
    g_true_Mm = result.variables.get("g_true")
    return studies.coverage(result.attrs["model"], _fit(job), random_sun(job), g_true_Mm)


def survey(job: JobContext[SurveyStepSettings]) -> Report:
    models = {file.path.parent.name: file for file in job.all("models")}
    results = {file.attrs["model"]: file for file in job.all("inversions")}
    depths = [
        studies.Surveyed(
            iteration_files.read_start(job.grid, models[name]),
            results[name]["coefficients"],
            results[name]["residual"],
            results[name]["g_true"],
            results[name]["kappa_L2"][results[name].attrs["best_iteration"], 0],
        )
        for name in job.settings["names"]
    ]
    born = read_sensitivity(job.grid, job.one("born"))
    return studies.survey(job.settings["survey"], depths, born, random_sun(job))


def _fit(job: JobContext[object]) -> Fit:
    result, data = job.one("inversion"), read_data(job.all("data"))
    return Fit(
        job.start,
        data,
        read_sensitivity(job.grid, job.one("born")),
        result["coefficients"],
        result["residual"],
        iteration_files.read_regularisations(result)[result.attrs["best_iteration"]],
        job.one("check")["modelling_error"][data.used],
    )
