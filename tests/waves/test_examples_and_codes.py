"""The docstrings' examples run, errors carry their codes, and a flow's components keep apart."""

import doctest
import importlib

import numpy as np
import pytest

from sparc2d.base.errors import InputError, SimulationError
from sparc2d.model.flow import Flow
from sparc2d.model.grid import make_grid
from sparc2d.model.sun import built_in_sun
from sparc2d.waves.problem import X, Y, Z
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

MODULES_WITH_EXAMPLES = [
    "fitting.born_bfgs",
    "fitting.history",
    "model.basis",
    "model.grid",
    "model.mappings",
    "model.splines",
    "waves.adjoint",
    "waves.sampling",
    "waves.solver",
    "waves.source",
]


def small_grid(ny=None):
    return make_grid(built_in_sun(), nx=32, nz=64, width_Mm=60, depth_Mm=12, ny=ny)


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_run(name):
    results = doctest.testmod(importlib.import_module(f"sparc2d.{name}"))
    assert results.attempted > 0
    assert results.failed == 0


@pytest.mark.parametrize(
    ("settings", "source", "code", "key"),
    [
        ({"stepping": "euler"}, Source(), "bad_solver_setting", "solver.stepping"),
        ({"instruction_set": "z80"}, Source(), "bad_solver_setting", "solver.instruction_set"),
        ({}, Source(z_Mm=5.0), "height_outside_box", "sources.z_Mm"),
        ({"sampling": Sampling(z_Mm=5.0)}, Source(), "height_outside_box", "receivers.z_Mm"),
    ],
)
def test_a_bad_setting_is_named(settings, source, code, key):
    with pytest.raises(InputError) as raised:
        Solver(small_grid(), **settings).simulate(source)
    assert raised.value.code == code
    assert raised.value.key == key


def test_a_flow_that_is_too_fast_is_reported_as_unstable():
    grid = small_grid()
    flow = Flow(vx_m_s=np.full(grid.shape, 1e5), vz_m_s=np.zeros(grid.shape))
    with pytest.raises(SimulationError) as raised:
        Solver(grid, Sampling(samples=40, pixels=32)).simulate(Source(), flow)
    assert raised.value.code == "unstable"
    assert raised.value.key == "solver.longest_kick_s"


def test_each_component_is_carried_along_its_own_axis():
    grid = small_grid(ny=32)
    solver = Solver(grid)
    ones = np.ones(grid.shape)
    flow = Flow(vx_m_s=ones, vy_m_s=2 * ones, vz_m_s=3 * ones)
    row = grid.nz // 2
    moved = solver.carry(flow.reversed())[:, row, 0, 0]
    step_Mm = -1e-6 * solver.dt_s
    assert moved[X] == pytest.approx(step_Mm)
    assert moved[Y] == pytest.approx(2 * step_Mm)
    assert moved[Z] == pytest.approx(3 * step_Mm / grid.dz_Mm[row])
