"""This module holds two tables that say which results of earlier releases are still current."""

from typing import Any

# Raise a rule's number when its step would give other numbers for the same settings and inputs.
# Its results, and all that are made from them, are then out of date. A change of the optimiser's
# path alone needs none, as the models that it has tried stay valid. A rule that is not listed has
# version 1, as all had up to format 2. "StackedAnnuli.born" would stand for one experiment's alone.
NUMERICS: dict[str, int] = {}

# What was done before a setting existed. At this value, or at null, it is as if it were absent, so
# results from before then stay current. This is history and not the default: never change a value.
ABSENT_MEANT: dict[str, Any] = {
    "background": {"name": "paper"},
    "solver": {"stepping": "lddrk"},
    # These two only mend faulty cubes, so maps from before them are not measured again.
    "traveltimes": {"screen": True, "retrack": True},
    "stack": {"min_coverage": 0, "max_field_G": 100, "bad_cubes": "skip"},
}
