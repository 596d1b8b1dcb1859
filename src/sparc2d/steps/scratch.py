"""This module keeps a shot's wavefield in a file, from its forward job to its adjoint one."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.config.settings import WaveStepSettings
from sparc2d.inversion.evaluation import Run, SourceKernel
from sparc2d.steps.job import JobContext
from sparc2d.storage import provenance


class InScratch:
    """InScratch does what a `Run` does, with the snapshots in the node's scratch folder.

    The file has a label, which tells whether it holds the waves of this very trial model.
    """

    def __init__(self, run: Run, job: JobContext[WaveStepSettings]) -> None:
        self.run = run
        model = job.one("model")
        (source_index,) = job.settings["sources"]["x_Mm"]
        # One name for all iterations, so that even killed jobs cannot pile wavefields up.
        model_hash = hashlib.sha256(os.fsencode(model.path.resolve())).hexdigest()[:16]
        scratch = Path(os.environ.get("TMPDIR") or tempfile.gettempdir())
        self.path = scratch / f"sparc2d-{os.getuid()}" / f"{model_hash}-source{source_index}.h5"
        made_from = json.dumps(job.settings) + provenance.checksum(model.path)
        self.label = hashlib.sha256(made_from.encode() + run.coefficients.tobytes()).hexdigest()

    def predict(self) -> Array:
        """Return the shot's prediction, and write its wavefield."""
        from sparc2d.waves import wavefield

        with suppress(OSError):  # `atomically` names the cause
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.unlink(missing_ok=True)
        count = len(self.run.shot.solver.snapshot_steps)
        with (
            storage.atomically(self.path, durable=False) as partial,
            wavefield.recording(partial, count, self.label) as keep,
        ):
            return self.run.predict(keep)

    def kernel(self, by_prediction: Array) -> SourceKernel:
        """Return the shot's kernel, and delete its wavefield."""
        from sparc2d.waves import wavefield

        try:
            # Scratch does not outlive a node or a reboot, and is no output that Snakemake tracks.
            if not wavefield.holds(self.path, self.label):
                self.predict()
            with wavefield.replaying(self.path) as snapshots:
                return self.run.kernel(by_prediction, snapshots)
        finally:
            self.path.unlink(missing_ok=True)
