"""This module words the line that a run prints after each iteration.

chi is the misfit of the travel times. kappa is the squared error of the stream function, as a
fraction of the starting model's, and is known only for synthetic data.
"""

import json
import os
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.status import PROGRESS, stop_reason

PACE_ITERATIONS = 5  # the time left goes by the mean of this many


class Progress:
    """Progress reports each iteration's misfit, and estimates the time that is left."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        # The times at which each model's iterations have ended in this run.
        self._ends: dict[str, list[float]] = defaultdict(list)
        # This is cached because the next iteration waits while the truth is being read.
        self._kappa = lru_cache(maxsize=8)(self._read_kappa)

    def line(self, name: str, iteration: int) -> str:
        """Return the line for an iteration of a model that has just ended."""
        case = self.campaign.cases[name]
        budget = case.optimizer.max_iterations
        path = self.campaign.in_iteration(name, iteration, "state.nc")
        state = storage.read(path, (*PROGRESS, "coefficients"))
        misfit = f"chi = {state['chi'][-1]:.4g}"
        if not state["accepted"][-1]:
            misfit += " (rejected)"
        parts = [misfit]
        if case.has_truth:
            kappa_of = self._kappa(name)
            parts.append(f"kappa = {kappa_of(state['coefficients'][-1]):.2e}")
        self._ends[name].append(time.monotonic())
        if not stop_reason(state, case.optimizer.tolerance, budget):
            left_s = (budget - iteration - 1) * self._iteration_s(name, iteration)
            parts.append(f"at most about {_duration(left_s)} left")
        return f"{name} iteration {iteration}: {', '.join(parts)}"

    def _iteration_s(self, name: str, iteration: int) -> float:
        """Return how long an iteration of this model takes."""
        recent = self._ends[name][-PACE_ITERATIONS - 1 :]
        if len(recent) > 1:
            return (recent[-1] - recent[0]) / (len(recent) - 1)
        # A run's first iteration has also waited for the set-up, so go by its steps alone.
        steps_s = 0.0
        logs = Path(self.campaign.path("logs", name, f"{iteration:03d}"))
        for log in logs.glob("*.log"):
            with suppress(OSError, ValueError):
                steps_s += json.loads(log.read_text())["wall_s"]
        steps_at_once = min(len(self.campaign.design.shots), os.cpu_count() or 1)
        return steps_s / steps_at_once

    def _read_kappa(self, name: str) -> Callable[[Array], float]:
        """Return the function that gives kappa_L2 of the stream function, from coefficients.

        That is only shown: no step of an iteration sees the truth.
        """
        from sparc2d.experiments.setup_files import read_grid
        from sparc2d.fitting.misfits import kappa_of
        from sparc2d.steps import iteration_files

        campaign = self.campaign
        grid = read_grid(storage.read(campaign.grid()))
        model = storage.read(campaign.path(name, "model.nc"))
        mapping = iteration_files.read_start(grid, model).mapping
        true_Mm = storage.read(campaign.truth(name)[0], only=("psi_true",))["psi_true"]
        return lambda coefficients: float(kappa_of(mapping, coefficients, true_Mm)[0])


def _duration(seconds: float) -> str:
    """Return a time as text, in seconds, minutes or hours."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
