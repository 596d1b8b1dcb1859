"""Simulated cubes with HMI's ridges, and the check of a filter on them."""

import numpy as np
import pytest
from volumes import tiny_cubes

from sparc2d.config import load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.cubes.simulated.realism import HMI_RIDGES
from sparc2d.experiments.annuli import observable_file
from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.in_memory import InMemory
from sparc2d.measure.filters import Dispersion
from sparc2d.storage import Result


@pytest.fixture(scope="module")
def made():
    solar = {"ridges_of": "hmi", "response_per_Mm": 1.5, "weaker_in_lanes": 0.1}
    one = {"cells": {"simulated_cubes": 1, "v0_m_s": 100}}
    changes = {"cube_simulation": solar, "models": one, "stack": {"threshold_sigma": 0.5}}
    config = load_config(overrides=tiny_cubes(**changes))
    made = InMemory(AnnuliDesign(config), resolve_cases(config)["cells"])
    made.set_up()
    return made


def result(made, name):
    return next(found for path, found in made.results.items() if path.name == name)


@pytest.mark.slow
def test_the_ridges_have_hmis_power_once_the_response_has_acted(made):
    stack = result(made, "stack.nc")
    ridges, k = Dispersion(stack["k"], stack["ridge_frequency"]), stack["k"]
    order = np.rint(ridges.order(stack["nu"][:, None], k))
    f, p1 = (
        (stack["power"] * (order == n)).sum(axis=0)[abs(ridges.at(k)[n] - 3.15) < 0.15].mean()
        for n in (0, 1)
    )
    assert p1 / f == pytest.approx(HMI_RIDGES[1][2] / HMI_RIDGES[0][2], rel=0.25)
    assert 1e-4 < result(made, "f.nc").attrs["wave_damping_per_s"] < 3e-4


def test_a_filter_whose_cubes_do_not_move_as_the_model_does_is_named(made):
    """Here the ridges lie at wavenumbers 30% too high, as a wrong pixel size would put them."""
    assert not result(made, "f.nc").attrs["warnings"]
    stack = result(made, "stack.nc")
    shifted = np.array([np.interp(stack["k"] / 1.3, stack["k"], row) for row in stack["power"]])
    stage = made.stage(made.design.observable("f"), made.design.truth_inputs(made.case))
    stage.results["stack"] = [Result(stack.path, stack.variables | {"power": shifted}, stack.attrs)]
    assert "The filter f fails its check" in observable_file.observable(stage).attrs["warnings"]
