"""One iteration: forward, measure and adjoint for each shot, then the kernel and the update."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from sparc2d.base.memo import while_unchanged
from sparc2d.config.settings import UpdateStage, WaveStage
from sparc2d.experiments.interface import Batch, Experiment
from sparc2d.experiments.labels import joined_labels
from sparc2d.experiments.stage import Stage
from sparc2d.experiments.stored import label_variables, plane, read_data, read_labels
from sparc2d.inversion import update as optimiser
from sparc2d.inversion.evaluation import Evaluation, Misfit, Run, SourceKernel
from sparc2d.steps import stored
from sparc2d.steps.job import Job
from sparc2d.steps.scratch import InScratch
from sparc2d.storage import Report


def forward(job: Job[WaveStage]) -> Report:
    run = _run(job)
    return run.shot.report(InScratch(run, job).predict() if run.keeps_wavefield else run.predict())


def measure(job: Job[object]) -> Report:
    fixed = [(name, p) for name, paths in job.inputs.items() if name != "record" for p in paths]
    names, paths = zip(*fixed, strict=True)
    batch, (data,) = _batches(job.experiment, names)(*paths), read_data(job.all("data")).sources
    found = Misfit.of(batch, data, [file[job.experiment.prediction] for file in job.all("record")])
    misfit = label_variables(data.labels) | stored.misfit_variables(
        found.residual_s, found.weighted
    )
    return Report(misfit, {}, "measure") | batch.report(found.by_prediction)


def adjoint(job: Job[WaveStage]) -> Report:
    run, sent = _run(job), job.experiment.sent_back(job, job.one("measured"))
    found = InScratch(run, job).kernel(sent) if run.keeps_wavefield else run.kernel(sent)
    z_Mm = run.mapping.grid.z_Mm[found.first_row :][: len(found.K_psi)]
    variables = plane(run.mapping.grid) | {"z": ("z", z_Mm), "K_psi": ("z x", found.K_psi)}
    return Report(variables, {"first_row": found.first_row}, "adjoint")


def kernel(job: Job[object]) -> Report:
    mapping, measured = job.start.mapping, job.all("measured")
    trial = Evaluation.summed(
        mapping,
        [file["residual"] for file in measured],
        [file["weighted_residual"] for file in measured],
        [SourceKernel(file.attrs["first_row"], file["K_psi"]) for file in job.all("kernels")],
    )
    labels = label_variables(joined_labels(list(map(read_labels, measured))))
    return Report(plane(mapping.grid) | stored.evaluation_variables(trial) | labels, {}, "kernel")


def update(job: Job[UpdateStage]) -> Report:
    state = optimiser.update(
        optimiser.Optimiser.of(job.settings),
        job.start,
        stored.read_jacobian(file, job.settings) if (file := job.optional("jacobian")) else None,
        stored.read_state(file) if (file := job.optional("state")) else None,
        stored.read_evaluation(job.one("kernel")),
    )
    return Report(stored.state_variables(state), {"verdict": state.verdict}, "state")


def _run(job: Job[WaveStage]) -> Run:
    state = stored.read_state(file) if (file := job.optional("state")) else None
    mapping = job.start.mapping
    return Run(job.experiment.shot(job), mapping, optimiser.trial_coefficients(mapping, state))


@cache
def _batches(experiment: type[Experiment], names: tuple[str, ...]) -> Callable[..., Batch]:
    """A batch is the same in every iteration, and takes longer to set up than to use."""

    @while_unchanged(calls=32, largest_bytes=4e6)
    def batch(*paths: Path) -> Batch:
        inputs = {n: [p for each, p in zip(names, paths, strict=True) if each == n] for n in names}
        return experiment.batch(Stage({}, inputs))

    return batch
