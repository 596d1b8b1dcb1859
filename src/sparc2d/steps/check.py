"""The check of a recovered flow on a finer grid, whole or in parts that run side by side."""

import numpy as np

from sparc2d.config.settings import CheckStepSettings
from sparc2d.experiments.labels import joined_labels
from sparc2d.experiments.setup_files import label_variables, read_labels
from sparc2d.inversion.grid_check import grid_error_s
from sparc2d.steps import iteration_files
from sparc2d.steps.job import JobContext
from sparc2d.storage import Report


def check_part(job: JobContext[CheckStepSettings]) -> Report:
    experiment, best = job.experiment.of(job), iteration_files.read_state(job.one("state")).best
    if shots := job.settings.get("shots"):
        experiment = experiment.part(range(*shots))
    # They are read one at a time, as all the records together may not fit in memory.
    records, psi_Mm = job.inputs.get("record"), job.start.mapping.stream_Mm(best)
    known = (job.read(path)[experiment.prediction] for path in records) if records else None
    error_s = grid_error_s(job.settings, experiment, psi_Mm, known)
    variables = label_variables(experiment.labels) | {"modelling_error": ("measurement", error_s)}
    return Report(variables, {}, "check")


def check(job: JobContext[CheckStepSettings]) -> Report:
    if not (parts := job.all("parts")):
        return check_part(job)
    variables = label_variables(joined_labels(list(map(read_labels, parts))))
    error_s = np.concatenate([part["modelling_error"] for part in parts])
    return Report(variables | {"modelling_error": ("measurement", error_s)}, {}, "check")
