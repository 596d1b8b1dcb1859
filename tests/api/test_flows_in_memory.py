"""A flow in memory gives a model the true flow that its file gives."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from volumes import tiny_3d, tiny_cubes

from sparc2d.api.arguments import chosen_model
from sparc2d.config import held
from sparc2d.experiments.in_memory import InMemory
from sparc2d.model.supergranule import Cell


class Reached(Exception):
    pass


def results_before(rule, config):
    """The results of the model's set-up before the first step of this rule."""

    def stop(doing):
        if doing.startswith(rule):
            raise Reached

    with held.holding():
        design, case = chosen_model(config, None)
        design.verify([case])
        steps = InMemory(design, case)
        try:
            steps.set_up(stop)
        except Reached:
            return steps.results
    raise AssertionError(f"there is no step {rule}")


def stream_function():
    z = xr.DataArray(np.linspace(-9, 2, 45), dims="z")
    x = xr.DataArray(np.linspace(0, 30, 61), dims="x")
    psi = 0.05 * np.exp(-(((z + 3) / 1.5) ** 2)) * x.copy(data=Cell(26, 6).profile(x.values))
    return xr.Dataset({"psi": psi}, {"z": z, "x": x})


def with_file_and_object(tmp_path, monkeypatch, results_of):
    flow = stream_function()
    flow.to_netcdf(tmp_path / "flow.nc")
    of_file = results_of(tmp_path / "flow.nc")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    monkeypatch.chdir(tmp_path)
    of_object = results_of(flow.psi.transpose())
    assert [path.name for path in tmp_path.iterdir()] == ["flow.nc"]
    return of_file, of_object


def test_synthetic_data(tmp_path, monkeypatch):
    def truth(flow):
        config = tiny_3d(grid={"ny": None}, sources={"y_Mm": None})
        config["models"] = {"cell": {"flow_file": flow}}
        return results_before("observe", config)[Path("out/cell/truth.nc")]["psi_true"]

    np.testing.assert_array_equal(*with_file_and_object(tmp_path, monkeypatch, truth))


def test_simulated_cubes(tmp_path, monkeypatch):
    def times_s(flow):
        config = tiny_cubes(cube_simulation={"pixels": 32, "width_Mm": 64, "frames": 200})
        config["models"] = {"cells": {"simulated_cubes": 1, "flow_file": flow}}
        return results_before("stack", config)[Path("out/cells/maps/0000.nc")]["tau"]

    np.testing.assert_array_equal(*with_file_and_object(tmp_path, monkeypatch, times_s))
