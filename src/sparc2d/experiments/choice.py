"""This module is the one place that asks which experiment a model has."""

import inspect
import pkgutil

from sparc2d.base.errors import InputError
from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.annuli.stack_file import with_stack_settings
from sparc2d.experiments.design import Design
from sparc2d.experiments.sources.source_design import SourcesDesign


def design_for(config: Config, case: Case) -> Design:
    """Return the design that a model names, or else the one that suits its data."""
    if case.from_cubes:
        config = with_stack_settings(config, case)
    if case.experiment:
        return _design_named(case.experiment, key=f"models.{case.name}.experiment")(config)
    if case.from_cubes:
        return AnnuliDesign(config)
    return SourcesDesign(config)


def _design_named(name: str, key: str) -> type[Design]:
    """Return the subclass of Design that this key of the config names as "module:Class"."""
    try:
        design = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{key}: cannot import {name} ({error}); install its module, or add that module's "
            "folder to PYTHONPATH",
            key=key,
        ) from None
    if not (inspect.isclass(design) and issubclass(design, Design)):
        raise InputError(f"{key}: {name} is no subclass of {Design.__module__}.Design", key=key)
    if inspect.isabstract(design):
        missing = ", ".join(sorted(design.__abstractmethods__))
        raise InputError(f"{key}: {name} lacks the methods {missing}", key=key)
    return design
