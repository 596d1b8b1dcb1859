"""This module estimates the cost of the steps that only a stack has."""

from dataclasses import replace
from typing import TYPE_CHECKING

from sparc2d.config.cases import Case
from sparc2d.experiments.step_costs import StepCosts
from sparc2d.pipeline.cube_costs import CubeCosts
from sparc2d.pipeline.job_costs import Cost

if TYPE_CHECKING:
    from sparc2d.experiments.annuli.stack_design import AnnuliDesign

VALUES_A_CELL = 2.5e5  # a cube has about this many values for each supergranule found in it
_FITTING_S = 0.7  # the CPU time to fit one filter's damping and excitation


class StackCosts(StepCosts):
    """StackCosts adds the stack and its forward model to the costs of making maps."""

    def __init__(self, design: "AnnuliDesign") -> None:
        super().__init__(design)
        self.pipeline = design.pipeline
        self.cube_costs = CubeCosts(design.pipeline)

    def of(self, rule: str, case: Case, finer: bool = False) -> Cost:
        if hasattr(self.cube_costs, rule):
            return getattr(self.cube_costs, rule)(case)
        return super().of(rule, case)

    def stack(self, case: Case) -> Cost:
        """Return the cost of stacking. The covariance comes from every cell's departure."""
        cubes = len(self.pipeline.cubes(case))
        cells = cubes * self.cube_costs.cube_values(case) / VALUES_A_CELL
        maps_bytes = self.cube_costs.traveltimes(case).result_bytes
        times = 1.5 * self.batch_times(case)  # a stack holds the mean times too
        return Cost(
            cpu_s=1 + cubes * 2e-8 * maps_bytes + 1e-10 * cells * times**2,
            result_bytes=1e6 + 8 * times * (times + cells),
            memory_bytes=150e6 + 3 * maps_bytes + 8 * times * (3 * times + 8 * cells),
        )

    def observable(self, case: Case) -> Cost:
        """Return the cost of one filter's simulations, and of the fits to the cubes' spectrum."""
        simulating = self.simulations(self.solver, case, count=2, result_bytes=2e6)
        return replace(simulating, cpu_s=simulating.cpu_s + _FITTING_S)
