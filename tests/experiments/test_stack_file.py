"""A stack that a user has saved again with xarray is read by its labels, or refused."""

import gzip
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from sparc2d.base.errors import InputError
from sparc2d.config import build, load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.experiments.annuli.stack_axes import as_stacked
from sparc2d.experiments.annuli.stack_file import imported_stack, with_stack_settings
from sparc2d.storage.datasets import as_report

RELEASED = Path(__file__).parents[1] / "released/44d26b4-campaign.tar.xz"
BACKWARDS = slice(None, None, -1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(RELEASED) as archive:
        archive.extractall(folder, filter="tar")
    return folder


@pytest.fixture(scope="module")
def original(folder):
    return folder / "stacked/cells/stack.nc"


@pytest.fixture(scope="module")
def imported(folder):
    then = yaml.safe_load((folder / "config/cubes.yaml").read_text())

    def imported(path):
        models = {"sun": {"stack_file": str(path)}}
        config = load_config(
            overrides={"grid": then["grid"], "basis": then["basis"], "models": models}
        )
        config = with_stack_settings(config, resolve_cases(config)["sun"])
        return imported_stack(build.sections(config), str(path)).variables

    return imported


def test_a_reordered_stack_is_read_by_its_labels(original, imported, tmp_path):
    stack = xr.load_dataset(original)
    stack = stack.isel(distance=[1, 0], r=BACKWARDS, component=[2, 0, 1], k=BACKWARDS).transpose()
    stack.to_netcdf(tmp_path / "stack.nc")
    read = imported(tmp_path / "stack.nc")
    for name, (axes, values) in imported(original).items():
        if name != "tau_covariance":  # it is symmetric
            assert read[name][0] == axes
        np.testing.assert_array_equal(read[name][1], values)


def test_a_gzipped_stack_is_read(original, imported, tmp_path):
    packed = tmp_path / "stack.nc.gz"
    packed.write_bytes(gzip.compress(original.read_bytes()))
    assert imported(packed)["tau_profile"] == imported(original)["tau_profile"]
    packed.write_bytes(gzip.compress(original.read_bytes()[:9000]))
    with pytest.raises(InputError, match=r"stack\.nc\.gz is truncated"):
        imported(packed)


@pytest.mark.parametrize(
    "part",
    [
        {"r": [0]},
        {"distance": [1]},
        {"distance": 0},
        {"filter": 0},
        {"component": [1, 2]},
        {"ring_edge": [0, 1]},
        {"cell": slice(20)},
        {"sample": slice(20)},
        {"x": slice(2, -2)},
        {"lag": slice(3, None)},
        {"datum": BACKWARDS},
    ],
    ids=str,
)
def test_a_part_of_a_stack_is_refused(original, imported, tmp_path, part):
    xr.load_dataset(original).isel(part).to_netcdf(tmp_path / "stack.nc")
    with pytest.raises(InputError, match=r"stack\.nc has been cut.*distances_Mm"):
        imported(tmp_path / "stack.nc")


def test_a_dataset_is_read_by_its_labels_too(original):
    stack = xr.load_dataset(original)
    read = as_stacked(as_report(stack.isel(distance=[1, 0])), "it")
    np.testing.assert_array_equal(read.variables["tau_profile"][1], stack.tau_profile)
