"""From cubes to all that is fixed before the first iteration, in one process."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.build import Truth
from sparc2d.config.cases import Case
from sparc2d.config.cube_stages import CubeSettings, cube_names, filter_names
from sparc2d.inversion import covariances
from sparc2d.inversion.covariances import BothWays
from sparc2d.inversion.cube_times import measure_cube
from sparc2d.inversion.data import Data
from sparc2d.inversion.evaluation import Evaluation
from sparc2d.inversion.grid_check import stack_modelling_error_s
from sparc2d.inversion.simulated_cubes import stacked_truth, write_simulated_cube
from sparc2d.inversion.stack_data import StackMisfit, stack_data
from sparc2d.inversion.stacking import stack_of
from sparc2d.inversion.start import Start, starting_model
from sparc2d.inversion.sun import Sensitivity
from sparc2d.measure.observable import Observable
from sparc2d.storage import Result
from sparc2d.waves.solver import Solver


@dataclass(frozen=True)
class StackProblem:
    stages: CubeSettings
    solver: Solver
    stack: Result
    observables: list[Observable]
    start: Start
    data: Data
    sensitivity: Sensitivity | None
    truth: Truth | None

    @classmethod
    def of(
        cls, stages: CubeSettings, case: Case, threads: int, say: Callable[[str], None]
    ) -> "StackProblem":
        grid = build.grid(stages.background(finer=False))
        maps = list(_maps(stages, case, threads, say))
        halves, periodic = (each["tau_half"] for each in maps), stages.is_periodic(case)
        stack = stack_of(stages.stack()["stack"], maps, halves, periodic).as_result(Path("stack"))
        data = Data([stack_data(stack)])
        truth = stacked_truth(stages.truth(case), grid, stack) if case.has_truth else None

        say("matching the model's waves to the data's")
        solver, settings = build.solver(stages.waves(), grid, threads), stages.observable()
        observables = [
            covariances.observable(settings, solver, stack, name)
            for name in filter_names(stages.config)
        ]
        start, born = starting_model(stages.model(case), grid, None), None
        if case.uses_born:
            say("computing Born kernels")
            born = covariances.born(solver, observables, stages.born(case)["born"]["depth_Mm"])
        return cls(stages, solver, stack, observables, start, data, born, truth)

    def evaluate(self, coefficients: Array) -> Evaluation:
        """Simulate every source, compare their rings' means with the stack, and send that back."""
        mapping = self.start.mapping
        sources = [
            BothWays(self.solver, each, x_Mm, mapping, coefficients)
            for each in self.observables
            for x_Mm in each.radii_Mm
        ]
        times_s = np.array([source.times_s() for source in sources])
        found = StackMisfit.of(self.observables, self.data.sources[0], times_s)
        kernels = [s.kernel(by_time) for s, by_time in zip(sources, found.by_time, strict=True)]
        return Evaluation.summed(mapping, [found.residual_s], [found.weighted], kernels)

    def modelling_error_s(self, psi_Mm: Array) -> Array:
        settings = self.stages.check()
        return stack_modelling_error_s(settings, self.solver, self.stack, self.observables, psi_Mm)


def _maps(
    stages: CubeSettings, case: Case, threads: int, say: Callable[[str], None]
) -> Iterator[Result]:
    for index, (name, given) in enumerate(cube_names(case).items()):
        with TemporaryDirectory() as scratch:
            path = Path(given) if given else Path(scratch, f"{name}.fits")
            if not given:
                say(f"simulating the cube {name}")
                write_simulated_cube(stages.cube(case, index), index, path, threads)
            say(f"measuring {path.name}")
            maps = measure_cube(stages.traveltimes(case, name), path, threads)
        yield maps.as_result(Path(given or name))
