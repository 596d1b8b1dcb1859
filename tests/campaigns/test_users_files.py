"""A user's files are never lost, and no stale result is called current."""

import shutil
import signal
import tarfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import yaml
from campaigns import (
    INVERSION,
    ROOT,
    SMALLEST,
    Snakemake,
    configure,
    copy_folder,
    jobs,
    make_folder,
    planned,
    run,
    snakemake,
    wait_until,
)
from volumes import tiny_cubes
from wave_cubes import random_waves, save_like_jsoc

import sparc2d
from sparc2d import storage
from sparc2d.cli.campaigns import status
from sparc2d.config import parse_config
from sparc2d.storage import keys, provenance, versions
from sparc2d.workflow.campaign import Campaign, read_campaign_config
from sparc2d.workflow.session import read_ledger

CUBES = [f"out/cells/cubes/2014050{day}.fits" for day in (1, 2, 3)]
UNLISTED, DATA = "out/cells/cubes/0000.fits", "out/cells/data/source0.nc"
CONFIG = tiny_cubes(traveltimes={"periodic": True}) | {"models": {"cells": {"cubes": CUBES}}}


def write_cube(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    save_like_jsoc(path, random_waves(seed, (300, 64, 64), 2.0, 60.0), 2.0, 60.0)


def cubes_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("out/cells/cubes/*")}


def judged(path):
    return read_ledger(Campaign(read_campaign_config([], {}))).why_made(path)


@pytest.fixture(scope="module")
def stacked(tmp_path_factory):
    """The user's cubes lie where simulated ones would go."""
    folder = make_folder(tmp_path_factory.mktemp("stacked"))
    (folder / "config/config.yaml").write_text(yaml.safe_dump(CONFIG))
    for seed, name in enumerate([*CUBES, UNLISTED]):
        write_cube(folder / name, seed)
    before = cubes_in(folder)
    printed = snakemake(folder, DATA)
    assert cubes_in(folder) == before and jobs(printed)["traveltimes"] == 3
    assert "not started" not in printed
    return folder


@pytest.fixture
def cubes(stacked, tmp_path, monkeypatch):
    """A copy, as by `cp -a`, without its maps."""
    monkeypatch.chdir(folder := copy_folder(stacked, tmp_path / "copy"))
    shutil.rmtree("out/cells/maps")
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    snakemake(make_folder(folder, **SMALLEST, optimizer={"max_iterations": 1}))
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := copy_folder(finished, tmp_path / "copy"))
    return folder


def test_deleting_all_output_keeps_the_users_cubes_listed_or_not(cubes, stacked):
    assert "cube" not in planned(cubes, DATA, "--forceall")
    snakemake(cubes, "--delete-all-output")
    assert cubes_in(cubes) == cubes_in(stacked) and not list(cubes.glob("out/**/*.nc"))


def test_a_cube_is_not_simulated_over_one_of_the_users(cubes, stacked):
    (cubes / "config/config.yaml").write_text(yaml.safe_dump(tiny_cubes()))
    assert f"will not delete or overwrite {UNLISTED}" in snakemake(cubes, "cubes", check=False)
    assert cubes_in(cubes) == cubes_in(stacked)


@pytest.mark.parametrize("name", ["cell/summary.png", "cell/truth.nc", "logs/grid.log"])
def test_a_users_file_in_the_place_of_ours_is_kept_even_by_force(folder, name):
    path = folder / "out" / name
    if name.endswith(".nc"):
        netCDF4.Dataset(path, "w").close()
    else:
        path.write_text("mine")
    mine = path.read_bytes()
    printed = snakemake(folder, "--forceall", check=False)
    assert f"out/{name}" in printed.splitlines()[-1] and not jobs(printed)
    snakemake(folder, "--delete-all-output")
    assert path.read_bytes() == mine and not (folder / INVERSION).exists()


def test_a_result_that_was_edited_in_place_is_kept_even_by_force(folder):
    truth = folder / "out/cell/truth.nc"
    with netCDF4.Dataset(truth, "a") as file:
        file.comment = "as in the paper"
    mine = truth.read_bytes()
    assert "truth.nc for the rule truth: it has been changed" in snakemake(
        folder, "-F", check=False
    )
    snakemake(folder, "--delete-all-output")
    assert list(folder.glob("out/**/*.nc")) == [truth] and truth.read_bytes() == mine


def test_a_result_that_the_config_names_as_an_input_is_kept(folder):
    record = "out/cell/observed/source0.nc"
    configure(folder, models={"other": {"records": record, "surface_vx_m_s": 200}})
    assert "the config names it as a file of yours" in snakemake(folder, "-F", check=False)
    snakemake(folder, "--delete-all-output")
    assert [str(path.relative_to(folder)) for path in folder.glob("out/**/*.nc")] == [record]


def test_nothing_is_deleted_under_a_live_run(folder):
    other = shutil.copytree(folder, folder / "other", ignore=shutil.ignore_patterns("out"))
    configure(other, outdir=str(folder / "out"))
    running = Snakemake(configure(folder, optimizer={"max_iterations": 9}))
    wait_until(lambda: jobs(running.log.read_text()))
    running.signal(signal.SIGSTOP)
    try:
        for where in (other, folder):
            assert "another run is writing" in snakemake(where, "--delete-all-output", check=False)
    finally:
        running.signal(signal.SIGKILL)
        running.wait(check=False)
    assert (folder / "out/setup/grid.nc").exists()


def test_without_maps_touching_and_copying_rerun_nothing(cubes):
    (cubes / CUBES[0]).touch()
    assert not planned(cubes, DATA)


def test_a_dropped_cube_is_noticed_after_the_stack_was_interrupted(stacked, tmp_path):
    folder = copy_folder(stacked, tmp_path / "copy", models={"cells": {"cubes": CUBES[:2]}})
    running, stack = Snakemake(folder, DATA), folder / "out/cells/stack.nc"
    wait_until(lambda: not stack.exists() or not running.process.is_alive())  # its job has begun
    running.signal(signal.SIGINT)
    running.wait(check=None)
    stack.unlink(missing_ok=True)  # in case the job was quicker than the signal
    counts = jobs(snakemake(folder, DATA))
    assert (counts["traveltimes"], counts["stack"], counts["data"]) == (0, 1, 1)
    cells = [storage.read(f / "out/cells/stack.nc").attrs["cells"] for f in (folder, stacked)]
    assert cells[0] < cells[1]


def test_without_maps_a_return_to_the_default_sun_is_noticed(cubes):
    (cubes / "config/config.yaml").write_text(yaml.safe_dump(CONFIG | {"background": {}}))
    assert judged(DATA)


def test_without_maps_swapped_cubes_are_noticed(cubes):
    for old, new in ((CUBES[0], "aside"), (UNLISTED, CUBES[0])):
        (cubes / old).rename(cubes / new)
    assert judged(DATA)


def test_an_overwritten_cube_is_noticed_though_all_is_touched(cubes):
    write_cube(cubes / CUBES[1], seed=9)
    snakemake(cubes, DATA, "--touch", check=None)
    assert planned(cubes, DATA)["traveltimes"] == 3


def test_a_large_file_is_hashed_once(cubes, monkeypatch):
    monkeypatch.setattr("sparc2d.workflow.freshness.file_records.SETTLED_S", 0)
    hashed, checksum = [], provenance.checksum
    monkeypatch.setattr(provenance, "checksum", lambda path: hashed.append(path) or checksum(path))
    for _ in range(2):
        ledger = read_ledger(Campaign(read_campaign_config([], {})))
        assert not ledger.why_made(DATA)
        ledger.records.save()
    assert sorted(path for path in hashed if path.endswith(".fits")) == CUBES


def test_a_cube_under_two_names_is_refused_before_any_is_measured(cubes):
    (cubes / "again.fits").symlink_to(CUBES[0])
    config = CONFIG | {"models": {"cells": {"cubes": [CUBES[0], "again.fits"]}}}
    with pytest.raises(sparc2d.InputError, match=r"again\.fits.* same|same.*again\.fits"):
        sparc2d.run(config, progress=False)


def test_a_corrected_step_makes_stale_only_what_is_made_from_it(folder, monkeypatch):
    monkeypatch.setitem(versions.NUMERICS, "StackedAnnuli.born", 99)
    assert not judged(INVERSION)
    monkeypatch.setitem(versions.NUMERICS, "born", 99)
    assert judged(INVERSION) and not judged("out/cell/iterations/000/kernel.nc")


def test_a_result_of_two_codes_says_so_and_one_made_again_alike_upsets_none(folder, capsys):
    assert "different states" not in storage.read(INVERSION).attrs["warnings"]
    edited = shutil.copytree(ROOT / "src/sparc2d", folder / "edited/sparc2d")
    with (edited / "measure/travel_times.py").open("a") as file:
        file.write("# edited\n")
    (folder / "out/setup/quiet.nc").unlink()
    configure(folder, optimizer={"max_iterations": 2})
    printed = snakemake(folder, INVERSION, "out/setup/quiet.nc", PYTHONPATH=str(edited.parent))
    assert (jobs(printed)["quiet"], jobs(printed)["update"]) == (1, 1) and not judged(INVERSION)
    said = "warning: Its steps were run by 2 different states of sparc2d's code"
    assert said in printed and said[9:] in storage.read(INVERSION).attrs["warnings"]
    for _ in ("with its result", "and without"):
        status()
        assert said in capsys.readouterr().out
        (folder / INVERSION).unlink(missing_ok=True)


def test_a_change_that_was_begun_and_taken_back_repeats_only_what_it_had_replaced(folder):
    snakemake(configure(folder, grid={"top_Mm": 1.4}), "out/setup/quiet.nc")
    configure(folder, grid={"top_Mm": 1.5})
    assert jobs(snakemake(folder)) == {"background": 1, "quiet": 1, "all": 1}
    assert not judged("out/cell/summary.png")


def test_a_folder_goes_on_with_its_stepping(folder):
    snakemake(configure(folder, solver={"stepping": "lddrk"}), "out/setup/quiet.nc")
    make_folder(folder, **SMALLEST)
    assert not judged("out/setup/quiet.nc") and judged(INVERSION)
    snakemake(folder, "--delete-all-output")
    assert read_campaign_config([], {}).solver.stepping == "split"


def test_a_report_of_an_unfinished_campaign_and_an_empty_config_say_so(folder):
    for name in ("summary.png", "inversion.nc"):
        (folder / "out/cell" / name).unlink()
    assert snakemake(folder, "--report", "r.html").count("the campaign is unfinished") == 1
    assert "cell: iteration budget spent" in (folder / "r.html").read_text(encoding="utf-8")
    shutil.rmtree("out")
    assert "nothing to report yet" in snakemake(folder, "--report", "r.html", check=False)
    (folder / "config/config.yaml").write_text("# nothing\n")
    assert "config/config.yaml is empty" in run(folder, "sparc2d", "status").stdout


# Results of released formats


@pytest.fixture
def released(shared, tmp_path, monkeypatch):
    with tarfile.open(shared / "released/23641c0.tar.gz") as archive:
        archive.extractall(tmp_path, filter="tar")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def judged_with(config, path, **changes):
    return read_ledger(Campaign(read_campaign_config([config], changes))).why_made(path)


def test_released_cubes_are_judged_without_their_intermediate_files(released):
    def reason(**changes):
        return judged_with("config/cubes.yaml", "out_cubes/cells/errors.nc", **changes)

    for gone in ("cubes/*.fits", "maps/*", "stack.nc", "iterations/*/[fma]*"):
        for path in released.glob(f"out_cubes/cells/{gone}"):
            path.unlink()
        assert not reason(), gone
    assert reason(models={"cells": {"simulated_cubes": 1}})
    assert reason(cube_simulation={"seed": 1}) and reason(solver={"stepping": "split"})
    assert reason(background={"name": "paper"}) and reason(solver={"wave_damping_power": None})


def test_released_maps_of_a_users_cubes_are_out_of_date(stacked, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := copy_folder(stacked, tmp_path / "copy"))
    for path in folder.glob("out/cells/maps/*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            file.format_version = 2
            file.delncattr("key")
        assert "traveltimes has been corrected" in judged(str(path.relative_to(folder)))


def test_a_stack_from_before_a_correction_is_saved_before_it_is_made_again(cubes, monkeypatch):
    stack, saved = Path("out/cells/stack.nc"), Path("out/cells/stack-before-correction.nc")
    with monkeypatch.context() as before_correction:
        before_correction.setitem(versions.NUMERICS, "traveltimes", 1)
        before_correction.setitem(versions.NUMERICS, "stack", 1)
        old_key = read_ledger(Campaign(read_campaign_config([], {}))).key(str(stack))
    with netCDF4.Dataset(stack, "a") as file:
        file.key = old_key
    old_stack = stack.read_bytes()
    assert judged(str(stack)) == "sparc2d has corrected the step traveltimes"

    Path(CUBES[0]).rename("away")
    with pytest.raises(sparc2d.InputError, match=r"no such file.*copy out/cells/stack\.nc"):
        Campaign(read_campaign_config([], {})).check()
    Path("away").rename(CUBES[0])
    of_frames = parse_config(CONFIG | {"models": {"cells": {"frames": ["gone"]}}})
    with pytest.raises(sparc2d.InputError, match=r"no such file.*copy out/cells/stack\.nc"):
        Campaign(of_frames).check()

    printed = snakemake(cubes, stack)
    assert jobs(printed) == {"traveltimes": 3, "stack": 1} and f"stack_file: {saved}" in printed
    assert saved.read_bytes() == old_stack and not judged(str(stack))


def test_only_released_simulated_cubes_that_were_small_stay_current():
    def version(**settings):
        return keys.numerics("traveltimes", settings)[0]

    assert version(simulated_pixels=128) == 1
    assert version(simulated_pixels=144) == version(cubes={"a": "a.fits"}) == version() > 1


def test_released_results_are_stale_once_a_step_is_corrected(released, monkeypatch):
    assert not judged_with("config/volume.yaml", "out_volume/cell/errors.nc")
    monkeypatch.setitem(versions.NUMERICS, "check", 2)
    assert "corrected" in judged_with("config/volume.yaml", "out_volume/cell/errors.nc")
    assert not judged_with("config/volume.yaml", "out_volume/cell/iterations/001/state.nc")


def test_a_released_folder_goes_on_with_lddrk(released):
    changes = {"invert": ["cell"], "optimizer": {"max_iterations": 3}}
    counts = jobs(snakemake(configure(released, **changes), INVERSION))
    assert (counts["update"], counts["quiet"]) == (1, 0) and not planned(released, INVERSION)
    new, old = (storage.read(f"out/cell/iterations/00{i}/state.nc") for i in (2, 1))
    assert '"stepping": "lddrk"' in new.attrs["config"]
    np.testing.assert_array_equal(new["chi"][:2], old["chi"])
