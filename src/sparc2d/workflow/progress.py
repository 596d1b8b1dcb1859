"""The line that a run prints after each iteration."""

import time
from collections import defaultdict

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.status import read_progress, stop_reason

PACE_ITERATIONS = 5  # the time left goes by the mean of this many


class Progress:
    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self._times: dict[str, list[float]] = defaultdict(list)  # at which each iteration began

    def waiting_for(self, name: str) -> None:
        if not self._times[name]:
            self._times[name].append(time.monotonic())

    def line(self, name: str, iteration: int) -> str:
        path = self.campaign.in_iteration(name, iteration, "state.nc")
        state, case = read_progress(path), self.campaign.cases[name]
        parts = [f"chi = {state['chi'][-1]:.4g}" + ("" if state["accepted"][-1] else " (rejected)")]
        if case.synthetic:
            trial = storage.read(path, only=("coefficients",))["coefficients"][-1]
            parts.append(f"kappa = {self._kappa(name, trial):.2e}")

        times, budget = self._times[name], case.optimizer.max_iterations
        times.append(time.monotonic())
        if not stop_reason(state, case.optimizer.tolerance, budget):
            # The first iteration of a run also waits for the set-up.
            recent = (times[1:] if len(times) > 2 else times)[-PACE_ITERATIONS - 1 :]
            each_s = (recent[-1] - recent[0]) / (len(recent) - 1)
            parts.append(f"at most about {_duration(each_s * (budget - iteration - 1))} left")
        return f"{name} iteration {iteration}: {', '.join(parts)}"

    def _kappa(self, name: str, coefficients: Array) -> float:
        """kappa_L2 of the stream function. It is only shown: no step of an iteration sees it."""
        from sparc2d.inversion.conclusion import kappa_of
        from sparc2d.steps import stored

        campaign = self.campaign
        files = map(storage.read, (campaign.grid(), campaign.path(name, "model.nc")))
        true_Mm = storage.read(campaign.truth(name)[0], only=("psi_true",))["psi_true"]
        return float(kappa_of(stored.read_start(*files).mapping, coefficients, true_Mm)[0])


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
