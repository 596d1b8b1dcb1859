"""A download that has changed is never lost, and a damaged one is never used."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from astropy.io import fits
from test_fetching import FIRST, RECORDS, failure, fetch, site
from volumes import tiny_cubes

from sparc2d.base.errors import InputError
from sparc2d.config import load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.cubes.jsoc import downloads
from sparc2d.pipeline.cube_pipeline import CubePipeline
from sparc2d.pipeline.cube_steps import CUBE_STEPS
from sparc2d.pipeline.planned_steps import StepInputs

__all__ = ["site"]

DATE = "2014-03-01T04:00"
PATH = Path("downloads", FIRST)
FETCHED = RECORDS[0].content


def damage():
    content = bytearray(PATH.read_bytes())
    content[5000] ^= 1
    PATH.write_bytes(content)


def clean():
    with fits.open(PATH, "update") as hdus:
        hdus[0].data[0] = 0


def run_step(rule, **other_models):
    """Run one step of a model that has one download, and return its output."""
    models = {"sun": {"dates": DATE}, **other_models}
    options = {"delete_downloads": True, "series": RECORDS[0].series}
    config = load_config(overrides=tiny_cubes(invert=["sun"], fetch=options) | {"models": models})
    (step,) = [
        s for s in CubePipeline(config).steps(resolve_cases(config)["sun"]) if s.rule == rule
    ]
    Path(step.output).parent.mkdir(parents=True, exist_ok=True)
    inputs = {name: list(map(Path, paths)) for name, paths in step.inputs.items()}
    settings = json.loads(json.dumps(step.settings))
    CUBE_STEPS[rule](StepInputs(settings, inputs, Path(step.output)))
    return Path(step.output)


@pytest.mark.parametrize("has_datasum", [True, False])
def test_a_download_damaged_at_the_same_size_is_fetched_again(site, monkeypatch, has_datasum):
    if not has_datasum:
        monkeypatch.setattr(fits.PrimaryHDU, "verify_datasum", lambda hdu: 2)
    fetch(DATE)
    damage()
    damaged = PATH.read_bytes()
    assert f"the changed file is now downloads/set-aside/{FIRST}" in fetch(DATE)
    assert PATH.read_bytes() == FETCHED
    assert Path("downloads/set-aside", FIRST).read_bytes() == damaged


def test_a_damaged_download_that_does_not_come_again_is_not_counted(site):
    fetch(DATE)
    damage()
    site.records[0] = replace(RECORDS[0], content=b"")
    assert "had no file" in failure(DATE)


def test_a_download_cleaned_in_place_is_not_overwritten(site):
    fetch(DATE)
    clean()  # astropy brings its DATASUM up to date
    cleaned = PATH.read_bytes()
    assert "has been edited since it was fetched" in fetch(DATE)
    assert PATH.read_bytes() == cleaned

    values, header = fits.getdata(PATH, header=True)
    fits.writeto(PATH, values[:4] + 1, header, overwrite=True)  # and this leaves a wrong one
    cleaned = PATH.read_bytes()
    fetch(DATE)
    assert {path.read_bytes() for path in Path().rglob(FIRST)} >= {cleaned}


@pytest.mark.parametrize("was_fetched", [True, False])
def test_a_dangling_link_at_a_downloads_name_is_refused(site, was_fetched):
    if was_fetched:
        fetch(DATE)
        PATH.unlink()
    PATH.parent.mkdir(exist_ok=True)
    PATH.symlink_to("/unmounted/cube.fits")
    assert "will not replace it" in failure(DATE, kind=InputError)
    assert PATH.readlink() == Path("/unmounted/cube.fits")


def test_fetching_again_reads_no_download(site, monkeypatch):
    fetch(DATE)
    monkeypatch.setattr(downloads, "checksum", pytest.fail)
    assert "Nothing to download" in fetch(DATE)


def test_a_download_with_a_corrected_header_is_used_and_not_deleted(site):
    fetch(DATE)
    fits.setval(PATH, "CDELT1", value=0.07)
    assert PATH.stat().st_size == len(FETCHED)
    assert run_step("fetch").resolve() == PATH.resolve()
    assert "is kept" in run_step("discard").read_text()
    assert fits.getval(PATH, "CDELT1") == 0.07


def test_a_download_of_a_release_that_noted_only_its_size_is_used_and_not_deleted(site):
    fetch(DATE)
    Path("downloads/.sparc2d-fetch/journal").write_text(json.dumps([FIRST, len(FETCHED)]))
    assert "Nothing to download" in fetch(DATE)
    run_step("discard")
    assert PATH.read_bytes() == FETCHED


@pytest.mark.parametrize(
    "entry", [str(PATH), "downloads", "down*/*.fits", "list.txt", "soft.fits", "hard.fits", "else"]
)
def test_a_download_that_another_model_lists_is_not_deleted(site, entry):
    fetch(DATE)
    Path("list.txt").write_text(f"missing.fits\n{PATH}\n")
    Path("soft.fits").symlink_to(PATH)
    Path("hard.fits").hardlink_to(PATH)
    run_step("discard", other={"cubes": [entry]})
    assert PATH.exists() == (entry != "else")


def test_a_campaign_does_not_measure_a_download_that_was_damaged_later(site):
    link = run_step("fetch")
    damage()
    with pytest.raises(InputError, match="has changed since it was fetched; run again"):
        run_step("traveltimes")
    assert not link.is_symlink()
    assert run_step("fetch").read_bytes() == FETCHED
