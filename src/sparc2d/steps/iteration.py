"""One iteration: forward, measure and adjoint for each shot, then the kernel and the update."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from sparc2d.base.arrays import Array
from sparc2d.base.memo import while_unchanged
from sparc2d.config.settings import UpdateStepSettings, WaveStepSettings
from sparc2d.experiments.interface import Batch, Experiment
from sparc2d.experiments.labels import joined_labels
from sparc2d.experiments.setup_files import (
    label_variables,
    plane,
    read_data,
    read_labels,
    read_sensitivity,
)
from sparc2d.experiments.step_context import StepContext
from sparc2d.inversion import update as optimiser
from sparc2d.inversion.born_gradient import born_kernel
from sparc2d.inversion.evaluation import Evaluation, Misfit, Run, SourceKernel
from sparc2d.steps import iteration_files
from sparc2d.steps.job import JobContext
from sparc2d.steps.scratch import InScratch
from sparc2d.storage import LABELS, Report

_OF_THE_TRIAL = ("record", "grid", "model", "state", "born")  # inputs that a batch is not made from


def forward(job: JobContext[WaveStepSettings]) -> Report:
    run = _run(job)
    return run.shot.report(InScratch(run, job).predict() if run.keeps_wavefield else run.predict())


def measure(job: JobContext[object]) -> Report:
    """Given Born kernels, it also writes the kernel of chi if they can stand in for the adjoint."""
    fixed = [(n, p) for n, paths in job.inputs.items() if n not in _OF_THE_TRIAL for p in paths]
    names, paths = zip(*fixed, strict=True)
    batch, (data,) = _batches(job.experiment, names)(*paths), read_data(job.all("data")).sources
    found = Misfit.of(batch, data, [file[job.experiment.prediction] for file in job.all("record")])
    variables = label_variables(data.labels)
    variables |= iteration_files.misfit_variables(found.residual_s, found.weighted)
    if (file := job.optional("born")) and (born := read_sensitivity(job.grid, file).kernels):
        section, psi_Mm = job.start.mapping.grid, job.start.mapping.stream_Mm(_trial(job))
        if (K_psi := born_kernel(born, section, psi_Mm, data, found.residual_s)) is not None:
            variables |= plane(section) | {"K_psi": ("z x", K_psi)}
    return Report(variables, {}, "measure") | batch.report(found.by_prediction)


def adjoint(job: JobContext[WaveStepSettings]) -> Report:
    if "K_psi" in (measured := job.one("measured")):  # no simulation is needed
        return Report({}, {}, "adjoint")
    run, sent = _run(job), job.experiment.sent_back(job, measured)
    found = InScratch(run, job).kernel(sent) if run.keeps_wavefield else run.kernel(sent)
    z_Mm = run.mapping.grid.z_Mm[found.first_row :][: len(found.K_psi)]
    variables = plane(run.mapping.grid) | {"z": ("z", z_Mm), "K_psi": ("z x", found.K_psi)}
    return Report(variables, {"first_row": found.first_row}, "adjoint")


def kernel(job: JobContext[object]) -> Report:
    mapping, measured = job.start.mapping, job.all("measured")
    shares = [file for file in (*measured, *job.all("kernels")) if "K_psi" in file]
    trial = Evaluation.summed(
        mapping,
        [file["residual"] for file in measured],
        [file["weighted_residual"] for file in measured],
        [SourceKernel(file.attrs.get("first_row", 0), file["K_psi"]) for file in shares],
    )
    labels = label_variables(joined_labels(list(map(read_labels, measured))))
    return Report(
        plane(mapping.grid) | iteration_files.evaluation_variables(trial) | labels, {}, "kernel"
    )


def update(job: JobContext[UpdateStepSettings]) -> Report:
    # Of the two Jacobians in the file, only the weighted one is needed, and each can be large.
    files = [
        job.read(path, ("weighted_jacobian", *LABELS)) for path in job.inputs.get("jacobian", [])
    ]
    state = optimiser.update(
        optimiser.Optimiser.of(job.settings),
        job.start,
        iteration_files.read_jacobian(files[0], job.settings) if files else None,
        iteration_files.read_state(file) if (file := job.optional("state")) else None,
        iteration_files.read_evaluation(job.one("kernel")),
    )
    return Report(iteration_files.state_variables(state), {"verdict": state.verdict}, "state")


def _run(job: JobContext[WaveStepSettings]) -> Run:
    return Run(job.experiment.shot(job), job.start.mapping, _trial(job))


def _trial(job: JobContext[object]) -> Array:
    state = iteration_files.read_state(file) if (file := job.optional("state")) else None
    return optimiser.trial_coefficients(job.start.mapping, state)


@cache
def _batches(experiment: type[Experiment], names: tuple[str, ...]) -> Callable[..., Batch]:
    """A batch is the same in every iteration, and takes longer to set up than to use."""

    @while_unchanged(calls=32, largest_bytes=4e6)
    def batch(*paths: Path) -> Batch:
        inputs = {n: [p for each, p in zip(names, paths, strict=True) if each == n] for n in names}
        return experiment.batch(StepContext({}, inputs))

    return batch
