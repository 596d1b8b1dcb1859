"""The types of the stages' settings keep up with the config's schema."""

import subprocess
import sys

import pytest

from sparc2d.config import schema, settings

TYPES = {
    "BackgroundSettings": settings.BackgroundKeys,
    "GridSettings": settings.GridKeys,
    "SolverSettings": settings.SolverKeys,
    "SourceSettings": settings.SourcesKeys,
    "ReceiverSettings": settings.ReceiversKeys,
    "RidgeSettings": settings.RidgeKeys,
    "MeasurementSettings": settings.MeasurementKeys,
    "CellSettings": settings.CellKeys,
    "DataSettings": settings.DataKeys,
    "BasisSettings": settings.BasisKeys,
    "OptimizerSettings": settings.OptimizerKeys,
    "RegularizationSettings": settings.RegularizationKeys,
    "NoiseSettings": settings.NoiseKeys,
    "SurveySettings": settings.SurveyKeys,
    "FetchSettings": settings.FetchKeys,
    "TrackingSettings": settings.TrackingKeys,
    "TravelTimeSettings": settings.TravelTimesKeys,
    "StackSettings": settings.StackKeys,
    "CubeSimulationSettings": settings.CubeSimulationKeys,
}


@pytest.mark.parametrize("section", TYPES)
def test_every_key_of_a_section_has_a_type(section):
    assert getattr(schema, section).model_fields.keys() <= TYPES[section].__annotations__.keys()


def test_the_errors_are_there_after_a_plain_import_that_loads_no_library():
    program = """
import sys, sparc2d
assert sparc2d.InputError is sparc2d.errors.InputError
assert not {"numpy", "pydantic", "xarray"} & sys.modules.keys()
try:
    sparc2d.run({"grid": {"nx": -1}})
except sparc2d.errors.InputError as error:
    print(error)
"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "grid.nx" in said.stdout, said.stderr
