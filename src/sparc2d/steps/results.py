"""A model's answers: the linear inversion, the check on a finer grid, and the iterated result."""

import numpy as np

from sparc2d.config.settings import (
    ComparisonStepSettings,
    InversionStepSettings,
    LinearStepSettings,
)
from sparc2d.experiments.setup_files import read_data, read_sensitivity, read_truth
from sparc2d.inversion.conclusion import Residuals, conclude
from sparc2d.inversion.error_bars import Fit
from sparc2d.inversion.update import linear_inversion
from sparc2d.steps import iteration_files
from sparc2d.steps.job import JobContext
from sparc2d.storage import Report, Variables


def linear(job: JobContext[LinearStepSettings]) -> Report:
    coefficients, chosen = linear_inversion(
        job.settings["regularization"]["weight"],
        job.start,
        iteration_files.read_jacobian(job.one("jacobian"), job.settings),
        np.concatenate([file["weighted_residual"] for file in job.all("measured")]),
    )
    variables: Variables = {
        "z": ("z", job.grid.z_Mm),
        "coefficients": ("coefficient", coefficients),
        "g_linear": ("z", job.start.mapping.profile_Mm(coefficients)),
        "weight": ("", chosen.weight),
    }
    return Report(variables, {"model": job.settings["name"]}, "linear")


def inversion(job: JobContext[InversionStepSettings]) -> Report:
    one_step, checked = job.optional("linear"), job.optional("check")
    residuals = Residuals(
        job.one("first_kernel")["residual"],
        job.one("best_kernel")["residual"],
        checked["modelling_error"] if checked else None,
    )
    data, state, fit = (
        read_data(job.all("data")),
        iteration_files.read_state(job.one("state")),
        None,
    )
    if (born := job.optional("born")) and checked:
        sensitivity, chosen = read_sensitivity(job.grid, born), state.regularisations
        found = state.best, residuals.best_s, chosen[state.history.best]
        fit = Fit(job.start, data, sensitivity, *found, checked["modelling_error"][data.used])
    return conclude(
        job.settings,
        job.start,
        data,
        state,
        residuals,
        one_step["coefficients"] if one_step else None,
        read_truth(job.optional("truth")),
        job.experiment.advice,
        fit,
    )


def comparison(job: JobContext[ComparisonStepSettings]) -> Report:
    from sparc2d.inversion.comparison import compare, described_flows_Mm

    return compare(job.settings["name"], job.experiment, job, described_flows_Mm(job))
