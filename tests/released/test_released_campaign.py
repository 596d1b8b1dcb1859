"""A folder that a release made and ran, with that release's Snakefile, profiles and records.

To add a release, run a small campaign with it in a folder from `sparc2d init`, and pack the folder
as tests/released/COMMIT-campaign.tar.xz. From 23641c0 on, config/cubes.yaml is a second campaign
in it, whose cubes and maps have been deleted.
"""

import tarfile

import numpy as np
import pytest
from campaigns import ROOT, configure, jobs, run, snakemake

from sparc2d import storage

FOLDERS = sorted((ROOT / "tests" / "released").glob("*-campaign.tar.xz"))
WITH_CUBES = [path for path in FOLDERS if not path.name.startswith("660456c")]


def test_there_is_a_released_folder():
    assert FOLDERS


@pytest.mark.parametrize("packed", FOLDERS, ids=lambda path: path.name[:7])
def test_it_is_up_to_date_and_goes_on_from_its_last_iteration(packed, tmp_path):
    with tarfile.open(packed) as archive:
        archive.extractall(tmp_path, filter="tar")
    status = run(tmp_path, "sparc2d", "status").stdout
    assert status.count("iteration budget spent") == 2 and "out of date" not in status

    finished = [*tmp_path.glob("out/setup/**/*.nc"), *tmp_path.glob("out/*/iterations/*/*.nc")]
    before = {path: path.read_bytes() for path in finished}
    results = [tmp_path / "out" / name / "inversion.nc" for name in ("cell", "noisy")]
    chi = [storage.read(path)["chi"] for path in results]
    counts = jobs(snakemake(configure(tmp_path, optimizer={"max_iterations": 3})))
    assert counts["forward"] == counts["update"] == counts["inversion"] == 2
    assert len(before) > 20 and before == {path: path.read_bytes() for path in finished}
    for path, old in zip(results, chi, strict=True):
        new = storage.read(path)["chi"]
        np.testing.assert_array_equal(new[:2], old)
        assert len(new) == 3 and new[2] < new[1]
    assert "Nothing to be done" in snakemake(tmp_path)


@pytest.mark.parametrize("packed", WITH_CUBES, ids=lambda path: path.name[:7])
def test_its_inversion_of_a_stack_goes_on_too(packed, tmp_path):
    with tarfile.open(packed) as archive:
        archive.extractall(tmp_path, filter="tar")
    (tmp_path / "config/cubes.yaml").replace(tmp_path / "config/config.yaml")
    result = tmp_path / "stacked/cells/inversion.nc"
    chi = storage.read(result)["chi"]
    counts = jobs(snakemake(configure(tmp_path, optimizer={"max_iterations": 3})))
    assert counts["update"] == 1 and not counts.keys() & {"cube", "traveltimes", "stack"}
    new = storage.read(result)["chi"]
    np.testing.assert_array_equal(new[:2], chi)
    assert len(new) == 3 and new[2] < new[1]
