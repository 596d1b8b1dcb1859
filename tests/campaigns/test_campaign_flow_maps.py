"""A tiny campaign of flow maps, the command that makes one, and dry runs of larger campaigns."""

import contextlib
import csv
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from astropy.io import fits
from campaigns import ROOT, TINY, copy_folder, make_folder, planned, snakemake
from turning_sun import Scene, save
from typer.testing import CliRunner
from volumes import TINY_CUBES, tiny_cubes

import sparc2d
from sparc2d import storage
from sparc2d.base.coded_warnings import CodedWarning, warning_attributes
from sparc2d.base.errors import InputError
from sparc2d.cli import app
from sparc2d.config import load_config
from sparc2d.pipeline.cube_simulation import write_simulated_cube
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.flow_map_status import FlowMapStatus
from sparc2d.workflow.plan import estimate

CONFIG = {
    "outdir": "out",
    "map_flows": ["sun"],
    "models": {"sun": {"cubes": ["cubes/*.fits"]}},
    "traveltimes": TINY_CUBES["traveltimes"] | {"periodic": True},
    "stack": {"mask": "spot.nc"},
    "plots": {"dpi": 40},
}
OF_ALL_TILES = {"flow_table": 1, "mean_flow": 1, "mean_flow_figure": 1, "all": 1}


def campaign_in(folder, config):
    (make_folder(folder) / "config/config.yaml").write_text(yaml.safe_dump(config))
    return folder


def command(folder, *arguments):
    """Run `sparc2d` in this process, and return all that it printed."""
    with contextlib.chdir(folder):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def spot(radius_Mm):
    positions_Mm = np.arange(-63.0, 64, 2)
    y = xr.DataArray(positions_Mm, {"y": ("y", positions_Mm, {"units": "Mm"})}, "y")
    x = xr.DataArray(positions_Mm, {"x": ("x", positions_Mm, {"units": "Mm"})}, "x")
    return (np.hypot(y, x - 20) < radius_Mm).astype("i1").rename("mask")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has one sound cube, and one that was cut short."""
    folder = campaign_in(tmp_path_factory.mktemp("flow_maps"), CONFIG)
    config = tiny_cubes(cube_simulation={"tile": [30, 0]})
    config["models"] = {"cells": {"simulated_cubes": 1, "sun_like": True}}
    simulated = Campaign(load_config(overrides=config))
    settings = simulated.pipeline.simulation_settings(simulated.cases["cells"], 0)
    sound = folder / "cubes/Ann's day.fits"
    sound.parent.mkdir()
    write_simulated_cube(settings, 0, sound)
    (folder / "cubes/cut.fits").write_bytes(sound.read_bytes()[:9000])
    spot(6).to_netcdf(folder / "spot.nc")
    (folder / "first_run.txt").write_text(snakemake(folder))
    return folder


@pytest.fixture(scope="module")
def maps_file(folder):
    (path,) = folder.glob("out/sun/maps/Ann*.nc")
    return path


@pytest.fixture(scope="module")
def flow(folder, maps_file):
    return sparc2d.open_result(folder / "out/sun/flow_maps" / maps_file.name)


def assert_same_flow(ours, theirs):
    assert ours.variables.keys() == theirs.variables.keys()
    assert ours.coords.keys() == theirs.coords.keys()
    for name, values in ours.variables.items():
        np.testing.assert_array_equal(theirs[name], values, err_msg=name)


def test_a_tile_has_the_numbers_of_the_function(folder, maps_file, flow):
    with contextlib.chdir(folder):
        assert_same_flow(flow, sparc2d.flow_map(maps_file, mask="spot.nc"))
    is_masked = flow.masked == 1
    assert is_masked.sel(y=0, x=20, method="nearest") and is_masked.mean() < 0.02
    assert flow.vx.where(is_masked).isnull().all() and flow.vx.std() > 30


def test_a_bad_cube_is_left_out_and_named_and_no_inversion_is_run(folder):
    for said in ((folder / "first_run.txt").read_text(), command(folder, "status")):
        assert "sun: 1 of 2 tiles mapped, 1 left out" in said
        assert "warning: cubes/cut.fits is left out: it is truncated" in said
    with (folder / "out/sun/flow_maps.csv").open() as file:
        sound, cut = csv.DictReader(file)
    assert sound["cube"] == "cubes/Ann's day.fits" and not sound["left_out"]
    assert float(sound["vx_deepest_Mm"]) > 0 and float(sound["disc_angle_deg"]) > 25
    assert cut["left_out"].startswith("it is truncated") and not cut["vx_deepest_Mm"]
    assert len(list(folder.glob("out/sun/flow_maps/*.png"))) == 2
    made = {path.name for path in (folder / "out/sun").glob("[!.]*")}
    of_all_tiles = {"flow_maps.csv", "mean_flows.nc", "mean_flows.png", "time_distance.png"}
    assert made == {"maps", "flow_maps", *of_all_tiles}
    assert not list(folder.glob("out/setup/*.nc"))


def test_the_mean_flows_are_those_of_the_function_and_say_what_they_lack(folder):
    means = sparc2d.open_result(folder / "out/sun/mean_flows.nc")
    with contextlib.chdir(folder):
        assert_same_flow(means, sparc2d.mean_flows(sorted(Path().glob("out/sun/flow_maps/*.nc"))))
    codes = {"centre_to_limb_not_removed", "few_tiles", "cubes_left_out"}
    assert set(means.warning_codes.split()) >= codes and means.latitude.values.tolist() == [0]
    for said in ((folder / "first_run.txt").read_text(), command(folder, "status")):
        assert "sun: mean flows, with the centre-to-limb effect not removed" in said


def test_the_maps_are_stacked_about_a_table_and_again_when_it_is_edited(folder, tmp_path):
    keys = {"centres": "spots.csv", "radius_Mm": 16, "ring_Mm": 4}
    copy = copy_folder(folder, tmp_path / "copy", stack=CONFIG["stack"] | keys)
    (copy / "spots.csv").write_text("name,x_Mm,y_Mm\nspot,20,0\nelsewhere,300,0\n")
    assert "spots.csv, line 3 (elsewhere) is left out: its place" in snakemake(copy)
    moat = sparc2d.open_result(copy / "out/sun/flow_stack.nc")
    with contextlib.chdir(copy):
        flows = sorted(Path().glob("out/sun/flow_maps/*.nc"))
        assert_same_flow(moat, sparc2d.stack(flows, bad_cubes="skip", **keys))
    assert moat.cells == 1 and moat.vx.sel(y=0, x=0).isnull().all()
    assert "scatter" in moat.vx_sigma_total.long_name
    assert (copy / "out/sun/flow_stack.png").exists()
    (copy / "spots.csv").write_text("name,x_Mm,y_Mm\nspot,21,0\n")
    assert planned(copy) == {"flow_stack": 1, "flow_stack_figure": 1, "all": 1}


def test_the_target_of_mean_flows_draws_no_tile_and_follows_its_keys(folder, tmp_path):
    copy = copy_folder(folder, tmp_path / "copy", mean_flows={"latitude_step_deg": 5})
    for figure in copy.glob("out/sun/flow_maps/*.png"):
        figure.unlink()
    assert planned(copy, "mean_flows") == {"mean_flow": 1, "mean_flow_figure": 1, "mean_flows": 1}


def test_simulated_cubes_lie_on_each_tile_in_turn():
    config = load_config(ROOT / "config/mean_flows.yaml")
    config.models["sun"].simulated_cubes = 2
    campaign = Campaign(config)
    steps = campaign.flow_maps.steps(campaign.cases["sun"])
    tiles = [step.settings["cube_simulation"]["tile"] for step in steps if step.rule == "cube"]
    assert tiles == 2 * config.models["sun"].tiles and len(set(tiles)) == 5


def test_only_what_a_change_touches_is_run_again(folder, maps_file, tmp_path):
    unrelated = {"radius_Mm": 12, "max_field_G": 50}
    copy = copy_folder(folder, tmp_path / "copy", stack=unrelated, grid={"nx": 64})
    assert not planned(copy)
    spot(8).to_netcdf(copy / "spot.nc")
    assert planned(copy) == {"flow_map": 2, "flow_figure": 2} | OF_ALL_TILES
    assert "0 of 2 tiles mapped, 2 out of date" in command(copy, "status")

    figure = copy / "out/sun/flow_maps" / maps_file.with_suffix(".png").name
    (figure.parent / f".{figure.name}.json").unlink()
    figure.write_text("mine")
    assert "will not delete or overwrite" in snakemake(copy, check=False)
    assert figure.read_text() == "mine"


def test_the_command_measures_and_maps_a_cube_with_the_same_numbers(folder, flow, tmp_path):
    out = tmp_path / "flow.nc"
    options = ("--configfile", "config/config.yaml", "--fits-depth-Mm", 1, "--fits-depth-Mm", 14)
    said = command(folder, "flows", "cubes/Ann's day.fits", "--out", out, *options)
    assert_same_flow(flow, sparc2d.open_result(out))
    assert "at which vx and vy are claimed" in said and "the mean Dopplergram: passed" in said
    assert out.with_suffix(".png").exists() and not list(tmp_path.glob("*14Mm.fits"))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "flow.vx.1Mm.fits"), flow.vx.sel(z=-1))


def test_the_command_refuses_before_any_work(folder, maps_file, tmp_path):
    def refusal(*arguments, out=tmp_path / "flow.nc"):
        with pytest.raises(InputError) as raised:
            command(folder, "flows", *arguments, "--out", out)
        return str(raised.value)

    elsewhere = sparc2d.open_result(maps_file).assign_attrs(lat_deg=24.0)
    elsewhere.to_netcdf(tmp_path / "north.nc")
    said = refusal("cubes/Ann's day.fits", tmp_path / "north.nc")
    assert "Ann's day.fits" in said and "north.nc" in said and "lat_deg" in said
    assert "named twice" in refusal(maps_file, maps_file)
    assert "neither a cube nor its maps" in refusal(f"out/sun/flow_maps/{maps_file.name}")
    assert "the layers are at" in refusal(maps_file, "--fits-depth-Mm", 2.2)
    assert "no.fits does not exist" in refusal(maps_file, "--mask", "no.fits")
    assert "one of the inputs" in refusal(maps_file, out=maps_file)
    assert "one of the inputs" in refusal(maps_file, "--mask", "spot.nc", out="spot.nc")
    assert "will not overwrite" in refusal(maps_file, out=tmp_path / "north.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["north.nc"]


def test_failed_checks_are_counted_and_come_before_other_warnings(tmp_path):
    paths = [str(tmp_path / f"{index:02d}.nc") for index in range(23)]
    for path in paths[:21]:
        storage.write(path, "flow_map", {}, warning_attributes([CodedWarning("gaps", "a gap")]))
    failed = CodedWarning("doppler_disagrees", "the signs are opposite")
    storage.write(paths[21], "flow_map", {}, warning_attributes([failed]))
    status = FlowMapStatus.of(paths, is_out_of_date=lambda path: False)
    assert status.verdict() == "22 of 23 tiles mapped, 1 with a failed check"
    assert status.warnings()[0] == "21: the signs are opposite"
    assert status.warnings()[-1] == "2 more warnings are in flow_maps.csv"


def assert_plan_counts(folder, jobs):
    with contextlib.chdir(folder):
        rows = estimate(Campaign(load_config("config/config.yaml")))
    not_planned = ("all", "figure", "summary", "flow_figure", "mean_flow_figure")
    expected = {rule: count for rule, count in jobs.items() if rule not in not_planned}
    assert {row["step"]: int(row["jobs"]) for row in rows[:-1]} == expected


def test_dates_give_a_job_for_each_tile_with_a_released_snakefile(tmp_path):
    pytest.importorskip("drms", reason="needs the extra jsoc")
    model = {"dates": ["2014-03-01"], "tiles": [[0, 0], [24, 0]]}
    campaign_in(tmp_path, {"map_flows": "sun", "models": {"sun": model}})
    with tarfile.open(ROOT / "tests/released/660456c-campaign.tar.xz") as archive:
        archive.extract("Snakefile", tmp_path, filter="tar")
    jobs = planned(tmp_path)
    of_tiles = dict.fromkeys(["fetch", "traveltimes", "flow_map", "flow_figure"], 6)
    assert jobs == of_tiles | OF_ALL_TILES | {"figure": 1}
    assert_plan_counts(tmp_path, jobs)


def test_the_mask_beside_a_download_is_among_its_flow_maps_inputs(tmp_path):
    mask = tmp_path / "hmi.tdVtrack_synopHC.20140301_040000.W24N00.spot.fits"
    mask.touch()
    model = {"dates": "2014-03-01T04:00", "tiles": [[24, 0]]}
    changes = {"stack": {"mask": "*.spot.fits"}, "fetch": {"folder": str(tmp_path)}}
    campaign = Campaign(load_config(overrides=CONFIG | changes | {"models": {"sun": model}}))
    case = campaign.cases["sun"]
    (name,) = campaign.pipeline.cubes(case)
    assert campaign.flow_maps.flow_map(case, name)["files"] == [str(mask)]


def test_frames_are_mapped_beside_an_inversion_of_point_sources(tmp_path):
    (tmp_path / "frames").mkdir()
    for index in range(2):
        save(tmp_path / f"frames/{index}.fits", *Scene().frame(45 * index))
    models = TINY["models"] | {"sun": {"frames": "frames", "tiles": [[0, 0], [10, 10]]}}
    campaign_in(tmp_path, TINY | {"map_flows": "sun", "models": models})
    jobs = planned(tmp_path)
    assert jobs["track"] == jobs["flow_map"] == jobs["flow_figure"] == 2
    assert jobs["inversion"] == 1 and "stack" not in jobs
    assert_plan_counts(tmp_path, jobs)


def test_a_model_that_is_stacked_and_mapped_is_measured_once():
    rows = estimate(Campaign(load_config(overrides=tiny_cubes(map_flows="cells"))))
    jobs = {row["step"]: int(row["jobs"]) for row in rows}
    assert (jobs["cube"], jobs["traveltimes"], jobs["flow_map"], jobs["stack"]) == (2, 2, 2, 1)


def test_only_a_config_without_an_inversion_takes_the_observed_sun():
    assert load_config(overrides=CONFIG).background.name == "hmi"
    assert load_config(overrides=CONFIG | {"invert": "SG2"}).background.name == "paper"
    named = CONFIG | {"background": {"name": "paper"}}
    assert load_config(overrides=named).background.name == "paper"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"map_flows": "son"}, "there is no model son; did you mean sun"),
        ({"map_flows": "SG2"}, "SG2 needs cubes"),
        ({"models": {"sun": {"stack_file": "stack.nc"}}}, "sun needs cubes"),
        ({"models": {"sun": {"like": "own"}, "own": {"cubes": "a.fits"}}}, "name that model"),
        ({"models": {"sun": {"simulated_cubes": 1, "sun_like": True}}}, "needs solver.wave_damp"),
        ({"models": {"sun": {"cubes": "cubes/cut.fits"}}}, "no cube is left to map"),
        ({"stack": {"bad_cubes": "stop"}}, "1 of 2 cubes cannot be mapped.*\ncubes/cut.fits"),
    ],
)
def test_what_cannot_be_mapped_is_refused_at_once(folder, changes, message):
    with contextlib.chdir(folder), pytest.raises(InputError, match=message):
        Campaign(load_config(overrides=CONFIG | changes)).check()


def test_the_guides_config_is_valid():
    page = (ROOT / "docs/how-to/flow_maps.md").read_text()
    example = page.split("```yaml\n")[1].split("```")[0]
    campaign = Campaign(load_config(overrides=yaml.safe_load(example)))
    assert len(campaign.flow_maps.files(campaign.cases["sun"])) == 7 * 3 * 3
