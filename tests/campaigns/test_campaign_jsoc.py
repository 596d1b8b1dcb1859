"""Tiny campaigns from a stand-in for JSOC on loopback, and from frames on disk."""

import contextlib
import json
import re
import socket
from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.io import fits
from campaigns import ENVIRONMENT, ROOT, configure, jobs, make_folder, planned, snakemake
from stand_in_jsoc import ADDRESS, CUBES, FRAMES, Record, fits_bytes, serving
from turning_sun import Scene, on_tile, plane_waves, save
from typer.testing import CliRunner
from volumes import tiny_cubes
from wave_cubes import random_waves, save_like_jsoc

import sparc2d
from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.cli import app
from sparc2d.config import load_config
from sparc2d.pipeline.cube_steps import cube_at
from sparc2d.steps import job
from sparc2d.storage.versions import NUMERICS
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.plan import estimate
from sparc2d.workflow.session import read_ledger

pytest.importorskip("drms", reason="needs the extra jsoc")
STACK = "out/sun/stack.nc"
TRACKING = {"pixels": 16, "rate": "carrington"}


def config_of(model, **changes):
    config = tiny_cubes(invert=["sun"], traveltimes={"periodic": True}, **changes)
    return config | {"models": {"sun": model}}


def campaign_in(folder, model, **changes):
    text = yaml.safe_dump(config_of(model, **changes))
    (make_folder(folder) / "config/config.yaml").write_text(text.replace("'", ""))  # bare dates
    return folder


def outflows_m_s(pixels, pixel_Mm):
    """Nine round cells of 400 m/s, as (vy, vx)."""
    period_Mm = pixels * pixel_Mm / 3
    offset = (np.indices((pixels, pixels)) * pixel_Mm % period_Mm - period_Mm / 2) / 8
    return 400 * offset * np.exp((1 - (offset**2).sum(axis=0)) / 2)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """It has cubes for two of the three blocks of 1 March, and for one of 2 March."""
    records, folder = [], tmp_path_factory.mktemp("site")
    for seed, time in enumerate(["01_04", "01_20", "02_04", "01_12"]):
        waves = random_waves(seed, (240, 72, 72), 2.0, 60, outflows_m_s(72, 2.0))
        time = f"2014.03.{time}:00:00_TAI"
        path = save_like_jsoc(folder / f"{seed}.fits", waves, 2.0, 60, MIDTIME=time)
        records.append(Record(CUBES, time, path.read_bytes(), (0, 0)))
    for n in range(4):
        image, keywords = Scene().frame(45 * n)
        records.append(Record(FRAMES, keywords["T_REC"], fits_bytes(image, **keywords)))
    with serving(records) as site:
        site.late = site.records.pop(3)
        yield site


@pytest.fixture(autouse=True)
def online(site, monkeypatch):
    """Every run of this file is given the stand-in's address."""
    environment = {"JSOC_URL": site.url, "JSOC_EMAIL": ADDRESS, "no_proxy": "*"}
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
        monkeypatch.setitem(ENVIRONMENT, name, value)
    site.sent.clear()


def downloads(folder):
    return sorted(path.name for path in (folder / "downloads").rglob("*.fits"))


def test_from_dates_to_an_inversion_and_then_one_more_day(site, tmp_path):
    campaign_in(tmp_path, {"dates": ["2014-03-01"]})
    said = snakemake(tmp_path, "out/sun/inversion.nc")
    result = sparc2d.open_result(tmp_path / "out/sun")
    assert result.chi[result.best_iteration] < result.chi[0] / 3
    # Eight travel times give the outflow's sign and rough size, but not its shape.
    outflow_m_s = result.vx_best.sel(z=-1, method="nearest").sel(x=slice(2, 20))
    assert outflow_m_s.min() > 0 and 400 / 3 < outflow_m_s.max() < 600
    assert len(site.sent) == 2 and not site.overlaps
    assert "JSOC has no record of hmi.tdVtrack_synopHC from 2014.03.01_08:00" in result.warnings
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(b"some.one" in content for content in [*written, said.encode()])

    model = {"dates": ["2014-03-01", "2014-03-02T04:00"]}
    configure(tmp_path, models={"sun": model}, fetch={"wait_minutes": 5})
    assert jobs(snakemake(tmp_path, STACK)) == {"fetch": 1, "traveltimes": 1, "stack": 1}

    site.records.append(site.late)  # the block that it lacked
    again = re.search(r"snakemake (--forcerun) (\S+)`", result.warnings).groups()
    assert jobs(snakemake(tmp_path, STACK, *again)) == {"fetch": 1, "traveltimes": 1, "stack": 1}
    assert "JSOC" not in storage.read(tmp_path / STACK).attrs["warnings"]
    snakemake(tmp_path, "--delete-all-output", STACK)
    assert len(downloads(tmp_path)) == len(site.sent) == 4
    assert not list((tmp_path / "out/sun/fetched").glob("*.link"))


def test_downloads_are_deleted_if_asked_and_fetched_again_only_if_needed(site, tmp_path):
    campaign_in(tmp_path, {"dates": "2014-03-02T04:00"}, fetch={"delete_downloads": True})
    (tmp_path / "downloads").mkdir()
    (tmp_path / "downloads/mine.fits").write_text("mine")
    campaign = Campaign(load_config(tmp_path / "config/config.yaml"))
    targets = STACK, *(path for path in campaign.targets() if path.endswith(".deleted"))
    snakemake(tmp_path, *targets)
    assert downloads(tmp_path) == ["mine.fits"] and not planned(tmp_path, *targets)
    configure(tmp_path, traveltimes={"distances_Mm": [20]})
    done = jobs(snakemake(tmp_path, *targets))
    assert done == {"fetch": 1, "traveltimes": 1, "discard": 1, "stack": 1}
    assert downloads(tmp_path) == ["mine.fits"] and len(site.sent) == 2


def test_a_refusal_ends_the_run_with_jsocs_message(site, tmp_path):
    campaign_in(tmp_path, {"dates": "2014-03-02T04:00"})
    site.answers = [{"status": 4, "error": f"{ADDRESS} is over the quota"}] * 3
    said = snakemake(tmp_path, STACK, check=False)
    assert "<your address> is over the quota" in said and "some.one" not in said


def only_job(rule):
    """The campaign in this folder, its one output of a rule, and a function that runs that job."""
    campaign = Campaign(load_config("config/config.yaml"))
    (step,) = (step for step in campaign.design.set_up(campaign.cases["sun"]) if step.rule == rule)
    settings = json.dumps({**step.settings, "experiment": campaign.design.experiment})
    inputs = [f"{name}={path}" for name, paths in step.inputs.items() for path in paths]
    output = Path(step.output)
    output.parent.mkdir(parents=True)
    return campaign, output, lambda: job.main([rule, settings, "1", "log", step.output, *inputs])


def test_a_cube_on_tape_is_left_out_and_can_be_asked_for_again(site, tmp_path, monkeypatch):
    """The first test of this file follows such a note to the stack, and forces its job."""
    monkeypatch.chdir(campaign_in(tmp_path, {"dates": "2014-03-02T04:00"}))
    _, link, run = only_job("fetch")
    monkeypatch.setattr(site.records[2], "online", False)
    assert run() == 0
    with pytest.raises(InputError, match=r"on tape.*\[2014.03.02_04:00:00_TAI\]") as reason:
        cube_at(link)
    assert f"`snakemake --forcerun {link}` asks again" in str(reason.value)
    site.records[2].online = True
    assert run() == 0
    assert cube_at(link).read_bytes() == site.records[2].content


def test_the_plan_says_that_fetching_needs_an_address(tmp_path, monkeypatch):
    monkeypatch.chdir(campaign_in(tmp_path, {"dates": "2014-03-01"}))
    monkeypatch.delenv("JSOC_EMAIL")
    said = CliRunner().invoke(app, ["plan"], catch_exceptions=False).output
    assert re.search("needs an e-mail address.*JSOC_EMAIL, which is not set", said)
    assert "to tape" in said


def test_fetched_cut_outs_are_tracked_in_a_job(site, tmp_path):
    model = {"dates": "2014-03-01T12:00/2014-03-01T12:03", "tiles": [[45, 30]]}
    campaign_in(tmp_path, model, fetch={"series": FRAMES}, tracking=TRACKING)
    cube = tmp_path / "out/sun/tracked/20140301_120000_W45N30.fits"
    assert jobs(snakemake(tmp_path, cube.relative_to(tmp_path))) == {"fetch": 1, "track": 1}
    assert fits.getval(cube, "LONCM") == pytest.approx(45) and len(downloads(tmp_path)) == 4
    assert np.isfinite(fits.getdata(cube)).all() and len(fits.getdata(cube)) == 4


def test_frames_on_disk_are_tracked_again_only_if_they_change(tmp_path):
    for day, n in np.ndindex(2, 3):
        save(tmp_path / f"day's {day}" / f"{n}.fits", *Scene().frame(600 * day + 45 * n))
    model = {"frames": ["day's 0", "*1/*.fits"], "tiles": [[25, 30]]}
    config = config_of(model, tracking=TRACKING | {"from_meridian": False})
    (make_folder(tmp_path) / "config/config.yaml").write_text(yaml.safe_dump(config))
    with contextlib.chdir(tmp_path):
        campaign = Campaign(load_config(overrides=config))
        steps = list(campaign.design.set_up(campaign.cases["sun"]))
    later, first = cubes = [step.output for step in steps if step.rule == "track"]
    snakemake(tmp_path, *cubes)
    true_m_s = on_tile(plane_waves, 16, 0.06, [600, 645, 690])
    assert abs(fits.getdata(tmp_path / later) - true_m_s).max() < 5
    save(tmp_path / "day's 0/3.fits", *Scene().frame(135))
    assert jobs(snakemake(tmp_path, *cubes)) == {"track": 1}
    assert len(fits.getdata(tmp_path / first)) == 4


def test_a_cube_that_older_numerics_tracked_is_out_of_date(tmp_path, monkeypatch):
    save(tmp_path / "frames/0.fits", *Scene().frame(0))
    model = {"frames": "frames", "tiles": [[45, 30]]}
    monkeypatch.chdir(campaign_in(tmp_path, model, tracking=TRACKING))
    campaign, cube, run = only_job("track")
    with monkeypatch.context() as older:
        older.setitem(NUMERICS, "track", 1)
        assert run() == 0
        assert not read_ledger(campaign).why_stale(str(cube))
    assert "corrected the step track" in read_ledger(campaign).why_stale(str(cube))


def test_the_shipped_days_are_planned_without_the_network(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("it used the network"))
    campaign = Campaign(load_config(ROOT / "config/hmi.yaml"))
    campaign.check()
    (row,) = (row for row in estimate(campaign) if row["step"] == "fetch")
    assert (row["jobs"], row["cluster jobs"], row["results"]) == ("9", "0", "26.3 GB")
    assert campaign.config.fetch.series == FRAMES
    assert campaign.config.traveltimes.max_wavenumber_per_Mm * 696 >= 1500


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"dates": "yesterday"}, "models.sun: dates: 'yesterday' is not a date"),
        ({"dates": "2014-03-01", "tiles": [[10, 0]]}, "not one of JSOC's"),
        ({"dates": "2014-03-01", "tiles": [[0, 0], [0, 0]]}, "listed twice"),
        ({"dates": "1996-01-01/2099-01-01"}, "the limit is"),
        ({"dates": "2014-03-01", "frames": "a"}, "needs exactly one of"),
        ({"cubes": "a/0.fits", "tiles": [[0, 0]]}, "neither dates nor frames"),
        ({"frames": "nowhere"}, "nowhere: no such file"),
        ({"frames": ["a", "a/*.fits"]}, "both hold a/0.fits"),
        ({"frames": "a", "tiles": [[240, 0]]}, "from_meridian: false"),
        ({"frames": "bare"}, "0.fits lacks CRLN_OBS"),
    ],
)
def test_what_cannot_be_supplied_is_refused_at_once(tmp_path, monkeypatch, model, message):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "a/0.fits", *Scene().frame(0))
    save(tmp_path / "bare/0.fits", *Scene().frame(0), CRLN_OBS=None)
    with pytest.raises(InputError, match=message):
        Campaign(load_config(overrides=config_of(model))).check()
