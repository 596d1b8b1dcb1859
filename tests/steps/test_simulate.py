"""`sparc2d simulate`, and its records against SPARC's."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import small
import xarray as xr
from campaigns import ROOT, make_folder, run

from sparc2d.base.errors import InputError
from sparc2d.cli.simulation import simulate
from sparc2d.config import build, load_config
from sparc2d.model.supergranule import PAPER_MODELS

SG2 = ("--z0", -4, "--sigma", 1.6, "--v0", 270)
SMALL_3D = """
grid: {nx: 32, ny: 32, nz: 50, width_Mm: 56, depth_Mm: 14, layer_rows: 4}
sources: {x_Mm: [3, 3], y_Mm: [-4, 9], width_Mm: 10}
receivers: {samples: 16, pixels: 32}
"""


@pytest.mark.parametrize("config", ["paper", "fast"])
@pytest.mark.slow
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


@pytest.mark.slow
def test_3d_records_agree_with_sparcs(tmp_path, shared):
    common = ("sparc2d", "simulate", "--configfile", "sparc_3d.yaml")
    run(shared / "reference", *common, "--out", tmp_path / "quiet.nc")
    run(shared / "reference", *common, *SG2, "--out", tmp_path / "flow.nc")
    compare = (sys.executable, shared / "tools/compare-with-sparc-3d", "quiet.nc", "flow.nc")
    assert run(tmp_path, *compare, check=False).returncode == 0


@pytest.fixture
def small_3d(tmp_path):
    """Runs the command in this process. Also gives the solver and source of its config."""
    (tmp_path / "3d.yaml").write_text(SMALL_3D)
    settings = load_config(tmp_path / "3d.yaml").model_dump()

    def record(**options):
        simulate(tmp_path / "r.nc", [tmp_path / "3d.yaml"], **options)
        return xr.load_dataset(tmp_path / "r.nc", decode_timedelta=False)

    return record, build.solver(settings, build.grid(settings)), build.source(settings, 3, -4)


def test_a_3d_flow_file_and_a_source_off_both_axes(tmp_path, small_3d):
    record, solver, source = small_3d
    grid, flow, axes = solver.grid, small.eddies(solver.grid), ("z", "y", "x")
    speeds = dict(zip(("vx", "vz", "vy"), ((axes, v) for v in flow.components), strict=True))
    coordinates = {axis: getattr(grid, f"{axis}_Mm") for axis in axes}
    xr.Dataset(speeds, coordinates).to_netcdf(tmp_path / "flow.nc")
    found = record(source_y=8.75, flow_file=tmp_path / "flow.nc")
    assert found.vz.dims == ("time", "y", "x")
    assert (found.attrs["source_x_Mm"], found.attrs["source_y_Mm"]) == (3, 8.75)
    assert abs(found.vz[6]).max("x").idxmax() == 8.75
    assert small.error(found.vz, solver.simulate(replace(source, y_Mm=8.75), flow)) < 1e-5
    assert record(source_x=-7).attrs["source_y_Mm"] == -4


@pytest.mark.parametrize("kind", ["options", "profile", "stream function"])
def test_a_profile_or_a_section_gives_a_round_cell_in_3d(tmp_path, small_3d, kind):
    (record, solver, source), model = small_3d, PAPER_MODELS["SG2"]
    z_Mm, r_Mm, path = solver.grid.z_Mm, np.linspace(0, 41, 200), tmp_path / "flow"
    if kind == "profile":
        np.savetxt(path, np.c_[z_Mm, 270 * np.exp(-0.5 * ((z_Mm + 4) / 1.6) ** 2)])
    elif kind == "stream function":
        psi = np.outer(model.profile_Mm(solver.grid), model.cell.profile(r_Mm))
        xr.Dataset({"psi": (("z", "x"), psi)}, {"z": z_Mm, "x": r_Mm}).to_netcdf(path)
    found = record(z0=-4, sigma=1.6, v0=270) if kind == "options" else record(flow_file=path)
    quiet, moving = solver.simulate(source), solver.simulate(source, model.flow(solver.grid))
    assert small.error(found.vz - quiet, moving - quiet) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z0": 4, "sigma": 1, "v0": 100}, "^--z0 4 lies above the surface"),
        ({"z0": -90, "sigma": 1, "v0": 100}, "^--z0 is -90, below the box"),
        ({"z0": -4, "sigma": 0.01, "v0": 100}, "^--sigma is 0.01, thinner than a row"),
        ({"z0": -4, "sigma": -1, "v0": 100}, "--sigma: should be greater than 0, not -1$"),
        ({"source_y": 90}, "^--source-y: 90 is outside the box"),
        ({"receiver_z": 5}, "^--receiver-z at z = 5 Mm is outside"),
        ({"threads": 0}, "--threads: should be"),
        ({"z0": -4, "flow_file": Path("flow.nc")}, "either --flow-file, or --z0"),
    ],
)
def test_errors_name_the_option_as_it_was_typed(small_3d, options, message):
    with pytest.raises(InputError, match=message):
        small_3d[0](**options)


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
        (["--source-x", 900], "--source-x: 900 is outside the box"),
        (["--source-y", 5], "--source-y needs three dimensions"),
        (["--out", "config/config.yaml"], "one of the inputs"),
    ],
)
@pytest.mark.slow
def test_bad_options_give_one_message_and_no_file(tmp_path, options, message):
    command = ("sparc2d", "simulate", "--configfile", "config/config.yaml", "--out", "r.nc")
    done = run(make_folder(tmp_path), *command, *options, check=False)
    assert done.returncode == 1
    assert message in done.stdout
    assert "Traceback" not in done.stdout
    assert not (tmp_path / "r.nc").exists()
