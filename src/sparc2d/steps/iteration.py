"""One iteration: forward, measure and adjoint for each source, then the kernel and the update."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.memo import while_unchanged
from sparc2d.config import build
from sparc2d.inversion import update as optimiser
from sparc2d.inversion.conclusion import plane
from sparc2d.inversion.data import joined_labels, misfit
from sparc2d.inversion.evaluation import Evaluation, SourceKernel, Trial
from sparc2d.inversion.sun import source_places
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.steps import stored
from sparc2d.steps.job import Job
from sparc2d.storage import provenance


def forward(job: Job) -> None:
    run, axes = _InScratch(job), build.axes(job.settings, job.solver.grid)
    variables = stored.record_variables(axes, "vz", run.forward())
    job.write("forward", variables, **stored.source_attributes(axes, run.place))


def measure(job: Job) -> None:
    times = _travel_times(*job.inputs["data"], *job.inputs["ridges"])
    (data,) = stored.read_data(job.all("data")).sources
    found = misfit(times, data, job.one("record")["vz"])
    variables = stored.misfit_variables(data.labels, found.residual_s, found.weighted)
    variables |= stored.record_variables(times.axes, "adjoint_source", found.adjoint_source)
    job.write("measure", variables)


def adjoint(job: Job) -> None:
    run = _InScratch(job)
    found = run.adjoint(job.one("measured")["adjoint_source"])
    variables = stored.source_kernel_variables(run.trial.mapping.grid, found)
    job.write("adjoint", variables, first_row=found.first_row)


def kernel(job: Job) -> None:
    mapping, measured = (
        stored.read_start(job.one("grid"), job.one("model")).mapping,
        job.all("measured"),
    )
    trial = Evaluation.summed(
        mapping,
        [file["residual"] for file in measured],
        [file["weighted_residual"] for file in measured],
        [SourceKernel(file.attrs["first_row"], file["K_psi"]) for file in job.all("kernels")],
    )
    labels = stored.label_variables(joined_labels(list(map(stored.read_labels, measured))))
    job.write("kernel", plane(mapping.grid) | stored.evaluation_variables(trial) | labels)


def update(job: Job) -> None:
    state = optimiser.update(
        optimiser.Optimiser.of(job.settings),
        stored.read_start(job.one("grid"), job.one("model")),
        stored.read_jacobian(file, job.settings) if (file := job.optional("jacobian")) else None,
        stored.read_state(file) if (file := job.optional("state")) else None,
        stored.read_evaluation(job.one("kernel")),
    )
    job.write("state", stored.state_variables(state), verdict=state.verdict)


@while_unchanged(calls=32, largest_bytes=4e6)
def _travel_times(data_path: Path, *ridge_paths: Path) -> TravelTimes:
    """They are the same in every iteration, and take longer to set up than to use."""
    data = storage.read(data_path, only=("reference",))
    x_Mm, y_Mm = data.attrs["source_x_Mm"], data.attrs.get("source_y_Mm", 0.0)
    return TravelTimes(list(map(_ridge, ridge_paths)), x_Mm, data["reference"], y_Mm)


@while_unchanged(calls=8)
def _ridge(path: Path) -> Ridge:
    """So that all sources share its gain."""
    return stored.read_ridge(storage.read(path))


class _InScratch:
    """One source's trial, with its wavefield kept in a file from the forward to the adjoint."""

    def __init__(self, job: Job) -> None:
        model, state = job.one("model"), job.optional("state")
        ((index, self.place),) = source_places(job.settings).items()
        mapping, coefficients = stored.read_trial(job.one("grid"), model, state)
        source = build.source(job.settings, *self.place)
        self.trial = Trial(job.solver, source, mapping, coefficients)
        # One name for all iterations, so that even killed jobs cannot pile wavefields up.
        owner = hashlib.sha256(os.fsencode(model.path.resolve())).hexdigest()[:16]
        scratch = Path(os.environ.get("TMPDIR") or tempfile.gettempdir())
        self.path = scratch / f"sparc2d-{os.getuid()}" / f"{owner}-source{index}.h5"
        made_from = json.dumps(job.settings) + provenance.checksum(model.path)
        self.label = hashlib.sha256(made_from.encode() + coefficients.tobytes()).hexdigest()

    def forward(self) -> Array:
        from sparc2d.waves import wavefield

        with suppress(OSError):  # `atomically` names the cause
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.unlink(missing_ok=True)
        count = len(self.trial.solver.snapshot_steps)
        with (
            storage.atomically(self.path, durable=False) as partial,
            wavefield.recording(partial, count, self.label) as keep,
        ):
            return self.trial.forward(keep)

    def adjoint(self, adjoint_source: Array) -> SourceKernel:
        from sparc2d.waves import wavefield

        try:
            # Scratch does not outlive a node or a reboot, and is no output that Snakemake tracks.
            if not wavefield.holds(self.path, self.label):
                self.forward()
            with wavefield.replaying(self.path) as snapshots:
                return self.trial.adjoint(snapshots, adjoint_source)
        finally:
            self.path.unlink(missing_ok=True)
