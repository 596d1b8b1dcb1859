"""Results go to Datasets and back, and may hold variables that the package does not know."""

import numpy as np
import pytest

from sparc2d import InputError, open_result, storage
from sparc2d.storage import Report, provenance
from sparc2d.storage.datasets import as_dataset, as_result


def test_a_transposed_dataset_gives_the_result_that_its_file_gives(tmp_path):
    rng = np.random.default_rng(0)
    variables = {
        "filter": ("filter", ["f", "p1"]),
        "tau_half": ("half filter distance geometry y x", rng.random((2, 2, 3, 4, 5, 5))),
        "gain": ("filter nu k", rng.random((2, 6, 6))),
        "window": ("filter distance lag", rng.random((2, 3, 3))),
        "tau_departure": ("cell datum", rng.random((3, 3))),
    }
    storage.write(tmp_path / "maps.nc", "maps", variables, {"cadence_s": 45})
    stored = storage.read(tmp_path / "maps.nc")
    result = as_result(as_dataset("maps", variables, {"cadence_s": 45}).transpose())
    assert result.attrs == stored.attrs
    for name in variables:
        np.testing.assert_array_equal(result[name], stored[name])
        assert result[name].flags.c_contiguous


def test_a_dataset_that_is_no_result_is_refused():
    with pytest.raises(InputError, match="mine is not a sparc2d result"):
        as_result(as_dataset("maps", {}, {}).drop_attrs(), "mine")


def test_an_experiments_own_label_passes_to_later_results_and_selects(tmp_path):
    variables = {"angle": ("measurement", [0.0, 30.0, 60.0]), "target": ("measurement", [1, 2, 3])}
    variables["frequency_mHz"] = ("measurement", [3.0, 3.0, 4.0])
    variables["label_names"] = ("label", ["angle", "frequency_mHz"])
    data = Report(variables, provenance.describe({}, []), "data")
    data = data.describing("angle", "degree", "direction of the path")
    inherited = provenance.describe({}, [], [data.attrs])
    storage.write(tmp_path / "later.nc", "inversion", variables, inherited)
    later = open_result(tmp_path / "later.nc")
    assert later.angle.units == "degree"
    assert later.target.sel(angle=30, frequency_mHz=3).item() == 2
