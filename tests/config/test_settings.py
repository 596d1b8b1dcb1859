"""The types of the stages' settings keep up with the config's schema."""

import subprocess
import sys

import pytest

from sparc2d.config import schema, settings

TYPES = {
    "BackgroundSettings": settings.Background,
    "GridSettings": settings.Grid,
    "SolverSettings": settings.Solver,
    "SourceSettings": settings.Sources,
    "ReceiverSettings": settings.Receivers,
    "RidgeSettings": settings.Ridge,
    "MeasurementSettings": settings.Measurement,
    "CellSettings": settings.Cell,
    "DataSettings": settings.Data,
    "BasisSettings": settings.Basis,
    "OptimizerSettings": settings.Optimizer,
    "RegularizationSettings": settings.Regularization,
    "NoiseSettings": settings.Noise,
    "SurveySettings": settings.Survey,
    "FetchSettings": settings.Fetch,
    "TrackingSettings": settings.Tracking,
    "TravelTimeSettings": settings.TravelTimes,
    "StackSettings": settings.Stack,
    "CubeSimulationSettings": settings.CubeSimulation,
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
