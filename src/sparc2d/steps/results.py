"""A model's answers: the linear inversion, the check on a finer grid, and the iterated result."""

import numpy as np

from sparc2d.inversion.conclusion import Residuals, conclude
from sparc2d.inversion.data import joined_labels, labels_of
from sparc2d.inversion.sun import against_quiet, source_places
from sparc2d.inversion.update import linear_inversion
from sparc2d.steps import stored
from sparc2d.steps.job import Job


def linear(job: Job) -> None:
    start = stored.read_start(job.one("grid"), job.one("model"))
    coefficients, chosen = linear_inversion(
        job.settings["regularization"]["weight"],
        start,
        stored.read_jacobian(job.one("jacobian"), job.settings),
        np.concatenate([file["weighted_residual"] for file in job.all("measured")]),
    )
    variables = {
        "z": ("z", start.mapping.grid.z_Mm),
        "coefficients": ("coefficient", coefficients),
        "g_linear": ("z", start.mapping.profile_Mm(coefficients)),
        "weight": ("", chosen.weight),
    }
    job.write("linear", variables, model=job.settings["name"])


def check(job: Job) -> None:
    from sparc2d.inversion.grid_check import modelling_error_s

    mapping = stored.read_start(job.one("grid"), job.one("model")).mapping
    ridges, quiet = list(map(stored.read_ridge, job.all("ridges"))), job.one("quiet")["vz"]
    psi_Mm = mapping.stream_Mm(stored.read_state(job.one("state")).best)
    error_s = modelling_error_s(job.settings, job.solver, ridges, quiet, psi_Mm)
    places = source_places(job.settings).values()
    labels = joined_labels([labels_of(against_quiet(ridges, at, quiet)) for at in places])
    job.write(
        "check", stored.label_variables(labels) | {"modelling_error": ("measurement", error_s)}
    )


def inversion(job: Job) -> None:
    one_step, checked = job.optional("linear"), job.optional("check")
    residuals = Residuals(
        job.one("first_kernel")["residual"],
        job.one("best_kernel")["residual"],
        checked["modelling_error"] if checked else None,
    )
    report = conclude(
        job.settings,
        stored.read_start(job.one("grid"), job.one("model")),
        stored.read_data(job.all("data")),
        stored.read_state(job.one("state")),
        residuals,
        one_step["coefficients"] if one_step else None,
        stored.read_truth(job.optional("truth")),
    )
    job.write("inversion", report.variables, **report.attrs)
