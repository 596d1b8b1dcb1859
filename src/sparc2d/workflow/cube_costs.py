"""What each step costs when the data are cubes. See `costs` for the machine."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.cube_stages import cube_names, filter_names
from sparc2d.config.stages import Settings
from sparc2d.waves.solver import Solver
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.costs import HEADER_BYTES, PYTHON_BYTES, Cost, Costs, rows_down_to

_SAMPLES = 220  # typical of a filter's ringing and its window, a minute apart
_IMPORTS_S = 1.5
_BYTES_A_VALUE = 1.0  # of a user's cube, if it is compressed as JSOC does it


class CubeCosts(Costs):
    def _solver_on(self, data: Settings) -> Solver:
        grid = build.grid({**self.settings, "data": data})
        receivers = {"cadence_s": 60, "samples": _SAMPLES, "pixels": grid.nx}
        solver = build.solver(self.settings | {"receivers": receivers}, grid)
        return replace(solver, even_in_y=solver.instruction_set != "numpy")

    @property
    def _record(self) -> int:
        return _SAMPLES * self.config.grid.nx**2

    @cached_property
    def _times(self) -> int:
        """Of one source."""
        return 2 * len(self.config.traveltimes.distances_Mm)

    def _measurements(self, case: Case) -> float:
        rings = self.config.stack.radius_Mm // self.config.stack.ring_Mm
        return len(filter_names(self.config)) * self._times * rings

    def _all_measurements(self, case: Case) -> float:
        return self._measurements(case)

    def _values(self, case: Case) -> float:
        """Of the largest cube."""
        if case.has_truth:
            return self.config.cube_simulation.frames * self.config.cube_simulation.pixels**2
        paths = map(Path, case.origin["cubes"])
        return max(path.stat().st_size if path.exists() else 0 for path in paths) / _BYTES_A_VALUE

    def _runs(self, solver: Solver, case: Case, count: float, result_bytes: float) -> Cost:
        """So many simulations, one after the other."""
        each = self._simulation(solver, rows_down_to(solver, case.depth_Mm), result_bytes)
        cpu_s = _IMPORTS_S + count * each.cpu_s
        return replace(each, cpu_s=cpu_s, threaded_s=count * each.threaded_s)

    def _with_wavefield(self, cost: Cost, case: Case) -> Cost:
        return replace(cost, memory_bytes=cost.memory_bytes + self._wavefield_bytes(case))

    def _cube(self, case: Case) -> Cost:
        run = self._runs(build.cube_solver(self.settings, 0), case, 1, 1.5 * self._values(case))
        return replace(run, memory_bytes=run.memory_bytes + 60 * self._values(case))

    def _traveltimes(self, case: Case) -> Cost:
        values, maps = self._values(case), len(filter_names(self.config)) * self._times
        cpu_s = values * (2e-7 + 1.6e-8 * maps)
        return Cost(2 + cpu_s, 0.04 * maps * values, 3 * PYTHON_BYTES + 10 * values, 0, cpu_s)

    def _stack(self, case: Case) -> Cost:
        maps_bytes = self.of("traveltimes", case).result_bytes
        return Cost(1 + len(cube_names(case)) * 2e-8 * maps_bytes, 2e6, 150e6 + 3 * maps_bytes)

    def _observable(self, case: Case) -> Cost:
        return self._runs(self.solver, case, 2, 2e6)

    def _truth(self, case: Case) -> Cost:
        return Cost(_IMPORTS_S, HEADER_BYTES + 16 * self._plane)

    def _data(self, case: Case) -> Cost:
        return Cost(_IMPORTS_S, HEADER_BYTES + self._whitener_bytes(case))

    def _born(self, case: Case) -> Cost:
        runs = len(filter_names(self.config)) * (1 + 1.5 * self._times)
        result_bytes = 2 * self._measurements(case) * self._plane
        return self._with_wavefield(self._runs(self.solver, case, runs, result_bytes), case)

    def _forward(self, case: Case) -> Cost:
        return self._runs(self.solver, case, 2, 0)

    def _measure(self, case: Case) -> Cost:
        return Cost(_IMPORTS_S, HEADER_BYTES + 150 * self._measurements(case))

    def _adjoint(self, case: Case) -> Cost:
        return self._with_wavefield(self._runs(self.solver, case, 5, 4 * self._plane), case)

    def _check(self, case: Case) -> Cost:
        finer, runs = (
            self._solver_on(self.campaign.settings.check()["check"]),
            2 * len(self.campaign.sources),
        )
        theirs, ours = (self._runs(solver, case, runs, 0) for solver in (finer, self.solver))
        return replace(
            theirs, cpu_s=theirs.cpu_s + ours.cpu_s, threaded_s=theirs.threaded_s + ours.threaded_s
        )


def costs_of(campaign: Campaign) -> Costs:
    return CubeCosts(campaign) if campaign.of_cubes else Costs(campaign)
