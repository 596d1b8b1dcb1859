"""`sparc2d simulate`, and its records against SPARC's."""

import sys

import pytest
import xarray as xr
from campaigns import ROOT, make_folder, run

SG2 = ("--z0", -4, "--sigma", 1.6, "--v0", 270)


@pytest.mark.parametrize("config", ["paper", "fast"])
def test_records_agree_with_sparcs(tmp_path, shared, config):
    common = [
        *("sparc2d", "simulate", "--configfile", ROOT / f"config/{config}.yaml"),
        *("--background", shared / "data/sparc_background.txt"),
        *("--source-x", -12.5, "--source-z", -0.163, "--receiver-z", 0.192),
    ]
    run(tmp_path, *common, "--out", "quiet.nc")
    run(tmp_path, *common, *SG2, "--out", "flow.nc")
    compare = (sys.executable, shared / "tools/compare-with-sparc", "quiet.nc", "flow.nc")
    assert run(tmp_path, *compare, check=False).returncode == 0


def test_only_the_output_is_required(tmp_path):
    run(tmp_path, "sparc2d", "simulate", "--out", "a folder/it's.nc")
    record = xr.load_dataset(tmp_path / "a folder/it's.nc", decode_timedelta=False)
    assert record.vz.sizes == {"time": 520, "x": 512}
    assert (record.x[0], record.time[1], record.attrs["dt_s"]) == (-400, 30, 10)
    assert abs(record.vz[10]).idxmax() == record.attrs["source_x_Mm"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--z0", -4], "needs all of --z0, --sigma and --v0"),
        ([*SG2[:4], "--v0", 27000], "of the sound speed"),
        (["--source-x", 900], "outside the box"),
        (["--out", "config/config.yaml"], "one of the inputs"),
    ],
)
def test_bad_options_give_one_message_and_no_file(tmp_path, options, message):
    command = ("sparc2d", "simulate", "--configfile", "config/config.yaml", "--out", "r.nc")
    done = run(make_folder(tmp_path), *command, *options, check=False)
    assert done.returncode == 1
    assert message in done.stdout
    assert "Traceback" not in done.stdout
    assert not (tmp_path / "r.nc").exists()
