"""This module looks up what each job of a campaign costs. The experiment makes the estimates."""

from sparc2d.config.cases import Case
from sparc2d.pipeline.cube_costs import CubeCosts
from sparc2d.pipeline.job_costs import Cost
from sparc2d.waves.solver import Solver
from sparc2d.workflow.campaign import Campaign


class Costs:
    """Costs remembers the estimates of a campaign's design, as Snakemake asks for every job's."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.config = campaign.config
        self._estimates = campaign.design.costs(campaign.design)
        self._cube_costs = CubeCosts(campaign.pipeline)
        self._known: dict[tuple[str, str, bool], Cost] = {}

    def of(self, rule: str, case: Case | None = None, finer: bool = False) -> Cost:
        """Return the cost of one job of a rule.

        A job that all models share needs no `case`. With `finer`, it runs on the data's grid.
        """
        case = case or self.campaign.used_cases[0]
        key = (rule, case.name, finer)
        if key not in self._known:
            self._known[key] = self._estimate(rule, case, finer)
        return self._known[key]

    def _estimate(self, rule: str, case: Case, finer: bool) -> Cost:
        """Ask the design, unless the job leads to a flow map, of which no design knows."""
        if case.name in self.config.map_flows and hasattr(self._cube_costs, rule):
            return getattr(self._cube_costs, rule)(case)
        return self._estimates.of(rule, case, finer)

    @property
    def solver(self) -> Solver:
        """Return the solver for which the costs are estimated."""
        return self._estimates.solver
