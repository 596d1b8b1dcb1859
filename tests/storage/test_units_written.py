"""The units in result files are those of the CF conventions, so other programs can use them."""

import pytest

from sparc2d.storage import VARIABLES

cf_units = pytest.importorskip("cf_units")


def test_every_unit_parses_with_udunits():
    for name, (unit, _) in VARIABLES.items():
        assert cf_units.Unit(unit).is_udunits(), name


@pytest.mark.parametrize(
    ("derivative", "by"), [("gradient", "coefficients"), ("adjoint_source", "vz")]
)
def test_a_derivative_of_the_misfit_has_its_unit(derivative, by):
    chi, slope, step = (cf_units.Unit(VARIABLES[name][0]) for name in ("chi", derivative, by))
    assert slope * step == chi
