"""Steps that prepare one model's inversion: its basis, Born derivatives and Jacobian."""

from sparc2d.config.settings import BornStage, ModelStage
from sparc2d.experiments import stored
from sparc2d.inversion.start import starting_model
from sparc2d.steps.job import Job
from sparc2d.steps.stored import start_report
from sparc2d.storage import Report


def model(job: Job[ModelStage]) -> Report:
    truth = stored.read_truth(job.optional("truth"))
    return start_report(starting_model(job.settings, job.grid, truth))


def born(job: Job[BornStage]) -> Report:
    experiment, own = job.experiment.of(job), job.optional("model")
    found = experiment.born(job.settings, own["f"] if own else None)
    labels = stored.label_variables(experiment.labels)
    return Report(labels | stored.sensitivity_variables(job.grid, found), {}, "born")


def jacobian(job: Job[object]) -> Report:
    data, born = (
        stored.read_data(job.all("data")),
        stored.read_sensitivity(job.grid, job.one("born")),
    )
    by_coefficient = born.to_coefficients(job.start.mapping, data.used)
    variables = stored.label_variables(data.labels) | {
        "jacobian": ("measurement coefficient", by_coefficient),
        "weighted_jacobian": ("measurement coefficient", data.whitened(by_coefficient)),
    }
    attrs = {"noisy": int(data.noisy), "nearly_linear": int(job.experiment.is_nearly_linear)}
    return Report(variables, attrs, "jacobian")
