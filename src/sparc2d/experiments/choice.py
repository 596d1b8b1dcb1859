"""The one place that asks which experiment a model has."""

from sparc2d.config.cases import Case
from sparc2d.config.schema import Config
from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.annuli.stack_file import with_stack_settings
from sparc2d.experiments.design import Design
from sparc2d.experiments.sources.source_design import SourcesDesign


def design_for(config: Config, case: Case) -> Design:
    if case.from_cubes:
        return AnnuliDesign(with_stack_settings(config, case))
    return SourcesDesign(config)
