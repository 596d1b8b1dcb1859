"""This module serves the rules that the workflow makes for an experiment's own set-up steps."""

import re
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.config.cases import Case
from sparc2d.pipeline.planned_steps import Files, PlannedStep
from sparc2d.workflow.campaign import Campaign


class ExtraRule:
    """An ExtraRule is one of a design's `extra_rules`.

    The workflow knows only the rule's name and the pattern of its output. A job's settings and
    inputs are those of the design's planned step that has the job's output.
    """

    def __init__(self, campaign: Campaign, name: str) -> None:
        self.campaign = campaign
        self.name = name
        pattern = campaign.design.extra_rules[name]
        self.output = campaign.path(pattern)
        self.log = campaign.log(PurePosixPath(pattern).with_suffix(""))
        self._wildcards = re.findall(r"\{(\w+)\}", pattern)
        self._steps: dict[str, PlannedStep] = {}  # by their outputs

    def inputs(self, wildcards: Any) -> Files:
        """Return the files that a job reads."""
        return self._step(wildcards).inputs

    def settings(self, wildcards: Any) -> Mapping[str, Any]:
        """Return the settings of a job."""
        return self._step(wildcards).settings

    def _step(self, wildcards: Any) -> PlannedStep:
        """Return the planned step that makes the output with these wildcards."""
        campaign = self.campaign
        output = self.output.format(**{name: getattr(wildcards, name) for name in self._wildcards})
        if output not in self._steps:
            model = getattr(wildcards, "model", None)
            for case in [campaign.cases[model]] if model else campaign.active_cases:
                for step in _planned_steps(campaign, case):
                    if step.rule == self.name:
                        self._steps[step.output] = step
        if output not in self._steps:
            raise InputError(f"{type(campaign.design).__name__} plans no step that makes {output}")
        return self._steps[output]


def _planned_steps(campaign: Campaign, case: Case) -> list[PlannedStep]:
    return [*campaign.design.own_steps(case), *campaign.design.side_steps(case)]


def check_rules(campaign: Campaign, has_rule: Callable[[str], bool]) -> None:
    """Refuse a user's design that plans a step for which the workflow has no rule."""
    design = campaign.design
    for case in campaign.active_cases:
        if not case.experiment:
            continue
        for step in _planned_steps(campaign, case):
            if not has_rule(step.rule):
                raise InputError(
                    f"{type(design).__name__} plans a step `{step.rule}`, so its extra_rules must "
                    "give the pattern of that step's output"
                )
