"""This module puts slurm_commands.py in the place of Slurm's commands, for this Snakemake."""

import atexit
import os
import shlex
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.workflow.cluster import slurm_commands
from sparc2d.workflow.freshness.file_records import NOTES


class Slurm:
    """Slurm puts wrappers of Slurm's commands first on the PATH, and reports refused jobs."""

    def __init__(self, say: Callable[[str], None], arrays: bool) -> None:
        if arrays or os.environ.get("SBATCH_ARRAY_INX"):
            raise InputError(
                "job arrays cannot be used, as every task would run the first task's job; remove "
                "--slurm-array-jobs, and use sources_per_job to submit fewer jobs"
            )
        if not shutil.which("sbatch"):
            raise InputError("there is no sbatch here; start on a login node, or run without Slurm")
        NOTES.mkdir(parents=True, exist_ok=True)
        # In the working directory, which the nodes share.
        self.folder = Path(tempfile.mkdtemp(prefix="slurm-", dir=NOTES)).absolute()
        atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        for name in filter(shutil.which, ("sbatch", "squeue", "sacct")):
            words = [sys.executable, "-IS", slurm_commands.__file__, str(self.folder), name]
            wrapper = self.folder / name
            wrapper.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
            wrapper.chmod(0o755)
        os.environ["PATH"] = f"{self.folder}{os.pathsep}{os.environ['PATH']}"
        threading.Thread(target=self._tell_of_refusals, args=(say,), daemon=True).start()

    def _said(self, file: str) -> str:
        """Return what Slurm said, from one of the wrappers' files, on one line."""
        with suppress(OSError):
            said = (self.folder / file).read_text()
            return " ".join(said.replace("sbatch: error:", "").split())
        return ""

    def failure(self) -> str:
        """Return the message for a job that Slurm has refused for good, or ""."""
        said = self._said(slurm_commands.REFUSED)
        if not said:
            return ""
        advice = "Check the account and partition in profiles/slurm/config.yaml, and their limits."
        if slurm_commands.SUBMIT_LIMIT.search(said):
            advice = "None of your jobs is in the queue, so ask the site about your limits."
        return f"sparc2d: error: Slurm refuses the jobs: {said}\n{advice}"

    def _tell_of_refusals(self, say: Callable[[str], None]) -> None:
        """Print Slurm's refusals as they happen. The plugin waits until `sbatch` has ended."""
        told = {""}
        while True:
            time.sleep(1)
            told.add(self._said(slurm_commands.REFUSED))
            said = self._said(slurm_commands.REFUSAL)
            if said not in told:
                told.add(said)
                say(f"Slurm refused a job, which will be submitted again: {said}")
