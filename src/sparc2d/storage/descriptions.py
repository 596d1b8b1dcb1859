"""This module finds the units and the meaning of a result's variables.

Most variables are listed in `variables.py`. An experiment may add others, with
`Report.describing`. Each such description is an attribute of the result, and the results that are
made from that one inherit it, so a later step can copy the variable without knowing what it is.

An experiment that labels its measurements in its own way lists those variables in `label_names`.
They need no description, if their names carry their units.
"""

import json
from collections.abc import Mapping
from typing import Any

from sparc2d.storage.variables import VARIABLES

_PREFIX = "description_of_"


def description(name: str, units: str, meaning: str) -> dict[str, str]:
    """Return the attribute that describes a variable."""
    return {_PREFIX + name: json.dumps([units, meaning])}


def descriptions_in(attrs: Mapping[str, Any]) -> dict[str, str]:
    """Return those of a result's attributes that describe variables."""
    return {name: value for name, value in attrs.items() if name.startswith(_PREFIX)}


def units_and_meaning(
    name: str, variables: Mapping[str, tuple[str, Any]], attrs: Mapping[str, Any]
) -> tuple[str, str]:
    """Return the units and the meaning of one of the variables of a report."""
    if _PREFIX + name in attrs:
        units, meaning = json.loads(attrs[_PREFIX + name])
        return units, meaning
    if name in VARIABLES:
        return VARIABLES[name]
    _, own_labels = variables.get("label_names", ("label", []))
    if name in list(own_labels):
        return "", f"{name} of each measurement"
    raise KeyError(f"the variable {name} has no units; give them with Report.describing")
