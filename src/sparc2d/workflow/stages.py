"""This module groups the rules into the stages of a campaign, in words for the user."""

from collections.abc import Sequence
from pathlib import Path

from sparc2d.pipeline.planned_steps import PlannedStep

ITERATION_RULES = ("forward", "measure", "adjoint", "kernel", "update")
# These only name files that other rules make.
TARGET_RULES = ("all", "cubes", "mean_flows", "figures", "kernels", "born_kernels", "animations")
ITERATING = "iterating"
DRAWING = "drawing figures"
_RULES_OF_STAGE = {
    "setting up": ("background", "quiet", "ridge"),
    "fetching": ("fetch",),
    "tracking": ("track",),
    "deleting downloads": ("discard",),
    "simulating cubes": ("cube", "true_flow"),
    "measuring travel-time maps": ("traveltimes",),
    "stacking": ("stack",),
    "mapping flows": ("flow_map", "flow_table"),
    "averaging the tiles' flows": ("mean_flow", "flow_stack"),
    "preparing the data": ("truth", "observe", "observable", "data", "model"),
    "computing Born kernels": ("born", "jacobian", "linear"),
    ITERATING: ITERATION_RULES,
    "checking the best flow": ("check_part", "check"),
    "writing the result": ("inversion",),
    "finding error bands": ("errors", "coverage"),
    "comparing flows with the data": ("comparison",),
    "summing up the survey": ("survey",),
    DRAWING: (
        "summary",
        "figure",
        "flow_figure",
        "mean_flow_figure",
        "flow_stack_figure",
        "animation",
    ),
}
_STAGE_OF_RULE = {rule: stage for stage, rules in _RULES_OF_STAGE.items() for rule in rules}


def stage_of(rule: str) -> str:
    """Return what a campaign is doing while a rule runs, which may be a rule of the user's own."""
    return _STAGE_OF_RULE.get(rule, f"running {rule}")


def stage_reached(steps: Sequence[PlannedStep]) -> str:
    """Return the last stage of these steps that has left a file, or "" if none has.

    An example is "stacking is done". Earlier files may have been deleted, so they do not count.
    """
    made = [step for step in steps if Path(step.output).exists()]
    if not made:
        return ""
    rule = made[-1].rule
    made_count = sum(step.rule == rule for step in made)
    planned_count = sum(step.rule == rule for step in steps)
    if made_count < planned_count:
        return f"{stage_of(rule)}, {made_count} of {planned_count} done"
    return f"{stage_of(rule)} is done"
