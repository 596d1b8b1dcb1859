"""A change reruns what depends on it and nothing else, and nothing stale reaches a result."""

import os
import shutil

import numpy as np
import pytest
from campaigns import (
    INVERSION,
    SMALLEST,
    TINY,
    assert_same_numbers,
    configure,
    copy_folder,
    jobs,
    make_folder,
    planned,
    snakemake,
)

from sparc2d import storage
from sparc2d.model.background import CM_PER_MM, SOLAR_RADIUS_MM
from sparc2d.storage import provenance
from sparc2d.userdata.backgrounds import load_background
from sparc2d.workflow.status import model_status

STEPS = ("forward", "measure", "adjoint", "kernel", "update")
SHORT_STEPS = {"max_step_m_s": 20}


def iterations(count):
    return dict.fromkeys(STEPS, count) | {"inversion": 1}


def write_background(path, gravity=1.0):
    sun = load_background(None)
    c, g = sun.c_Mm_s * CM_PER_MM, gravity * sun.g_Mm_s2 * CM_PER_MM
    radius, gamma1 = 1 + sun.z_Mm / SOLAR_RADIUS_MM, c**2 * sun.rho_g_cm3 / sun.p_dyn_cm2
    np.savetxt(path, np.column_stack([radius, c, sun.rho_g_cm3, sun.p_dyn_cm2, g, gamma1]))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Three iterations and the figure, on two cores."""
    folder = make_folder(tmp_path_factory.mktemp("finished"), **SMALLEST)
    write_background(folder / "sun.txt")
    configure(folder, background={"file": "sun.txt"}, threads=2)
    snakemake(folder, "--cores", 2)
    return folder


@pytest.fixture
def changed(finished, tmp_path):
    return lambda **changes: copy_folder(finished, tmp_path / "copy", **changes)


@pytest.fixture(scope="module")
def shortened(finished, tmp_path_factory):
    """Rerun with other steps to converge sooner, so that the first run's last state is stale."""
    folder = tmp_path_factory.mktemp("shortened") / "copy"
    copy_folder(finished, folder, optimizer=SHORT_STEPS | {"tolerance": 0.9999})
    (folder / "printed.txt").write_text(snakemake(folder, INVERSION))
    return folder


def test_clean_runs_are_bit_identical_on_one_core_or_two(finished, tmp_path):
    ignored = shutil.ignore_patterns("out", ".snakemake")
    folder = shutil.copytree(finished, tmp_path / "clean", ignore=ignored)
    snakemake(folder, INVERSION, "--cores", 1)
    paths = [path.relative_to(finished) for path in finished.glob("out/**/*.nc")]
    assert len(paths) > 20
    for path in paths:
        assert_same_numbers(finished / path, folder / path)


def test_a_second_run_does_nothing(changed):
    assert "Nothing to be done" in snakemake(changed())


def test_a_plot_option_reruns_no_simulation(changed):
    assert planned(changed(plots={"dpi": 50})) == {"summary": 1, "all": 1}


def test_a_filter_reruns_every_iteration_but_not_the_observed_data(changed):
    counts = planned(changed(measurement={"max_frequency_mHz": 5.5}), INVERSION)
    again = dict.fromkeys(("ridge", "data", "born", "jacobian", "linear"), 1)
    assert counts == iterations(3) | again | {"forward": 2}  # the start's record is as it was


def test_a_moved_source_reruns_neither_the_quiet_sun_nor_the_model(changed):
    counts = planned(changed(sources={"x_Mm": [5.0]}), INVERSION)
    again = dict.fromkeys(("observe", "data", "born", "jacobian", "linear"), 1)
    assert counts == iterations(3) | again


def test_another_flow_reruns_nothing_that_models_share(changed):
    counts = planned(changed(models={"cell": {"v0_m_s": 150}}), INVERSION)
    again = dict.fromkeys(("truth", "model", "observe", "data", "jacobian", "linear"), 1)
    assert counts == iterations(3) | again


@pytest.mark.parametrize("older", [False, True], ids=["edited", "replaced by an older file"])
def test_a_backgrounds_content_reruns_everything(changed, older):
    folder = changed()
    write_background(folder / "sun.txt", gravity=1.001)
    if older:
        os.utime(folder / "sun.txt", (0, 0))
    counts = planned(folder, INVERSION)
    assert (counts["background"], counts["observe"], counts["update"]) == (1, 1, 3)


def test_a_new_model_leaves_the_old_one(changed):
    other = TINY["models"]["cell"] | {"v0_m_s": 100}
    printed = snakemake(changed(invert=["cell", "new"], models={"new": other}), "--dry-run")
    outputs = [line for line in printed.splitlines() if line.lstrip().startswith("output: ")]
    assert jobs(printed)["update"] == 3
    assert outputs and all("out/new/" in line for line in outputs)


def test_a_looser_tolerance_then_a_larger_budget_repeat_no_iteration(changed, finished):
    folder = changed(optimizer={"tolerance": 0.9999})
    assert jobs(snakemake(folder, INVERSION)) == {"inversion": 1}
    assert len(storage.read(folder / INVERSION)["chi"]) == 2

    configure(folder, optimizer={"tolerance": 1e-9, "max_iterations": 4})
    assert planned(folder, INVERSION) == iterations(1)
    assert jobs(snakemake(folder, INVERSION)) == iterations(1)
    chi = storage.read(folder / INVERSION)["chi"]
    assert len(chi) == 4
    np.testing.assert_array_equal(chi[:3], storage.read(finished / INVERSION)["chi"])


def test_a_rerun_that_stops_sooner_leaves_stale_iterations_out(shortened, finished):
    printed = (shortened / "printed.txt").read_text()
    assert (jobs(printed)["forward"], jobs(printed)["update"]) == (1, 2)
    new, old = (storage.read(folder / INVERSION)["chi"] for folder in (shortened, finished))
    assert len(new) == 2 and new[0] == old[0] and new[1] != old[1]
    assert (shortened / "out/cell/iterations/002/state.nc").exists()
    row = model_status(shortened / "out/cell", tolerance=1e-9, max_iterations=3)
    assert (row["iterations"], row["stop reason"]) == ("2", "unfinished")
    assert planned(shortened) == {"summary": 1, "all": 1}


def test_going_on_without_snakemakes_records_remakes_the_stale_iterations(shortened, tmp_path):
    folder = copy_folder(shortened, tmp_path / "copy", optimizer={"tolerance": 1e-9})
    shutil.rmtree(folder / ".snakemake")
    assert jobs(snakemake(folder, INVERSION)) == iterations(1)
    chi = storage.read(folder / INVERSION)["chi"]
    assert len(chi) == 3
    np.testing.assert_array_equal(chi[:2], storage.read(shortened / INVERSION)["chi"])
    for path in folder.glob("out/**/*.nc"):
        inputs = provenance.recorded_inputs(storage.read(path, only=()).attrs)
        assert inputs == {name: provenance.checksum(folder / name) for name in inputs}, path


def test_a_budget_lowered_and_raised_again_remakes_the_stale_iterations(changed, shortened):
    folder = changed(optimizer=SHORT_STEPS | {"max_iterations": 1})
    assert jobs(snakemake(folder, INVERSION)) == {"update": 1, "inversion": 1}
    configure(folder, optimizer={"max_iterations": 2})
    assert jobs(snakemake(folder, INVERSION)) == iterations(1)
    assert_same_numbers(folder / INVERSION, shortened / INVERSION)


def test_a_change_after_convergence_previews_the_whole_budget(shortened, tmp_path):
    changes = {"max_step_m_s": 30, "max_iterations": 6}
    folder = copy_folder(shortened, tmp_path / "copy", optimizer=changes)
    assert planned(folder, INVERSION) == iterations(5) | {"update": 6}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"optimizer": {"max_iterations": 2}}, {"inversion": 1}),
        ({"optimizer": SHORT_STEPS}, iterations(2) | {"update": 3}),
        (
            {"sources": {"x_Mm": [5.0]}},
            iterations(3) | dict.fromkeys(("observe", "data", "born", "jacobian", "linear"), 1),
        ),
    ],
    ids=["nothing", "budget", "step", "source"],
)
def test_without_snakemakes_records_the_results_own_are_compared(changed, changes, expected):
    folder = changed(**changes)
    shutil.rmtree(folder / ".snakemake")
    assert planned(folder, INVERSION) == expected


def test_a_source_taken_away_is_noticed_from_the_record():
    both, one = ({"sources": {"x_Mm": x}} for x in ({"0": 1.0, "1": 2.0}, {"0": 1.0}))
    attrs = provenance.describe(both, [])
    assert provenance.made_with(attrs, both, [])
    assert not provenance.made_with(attrs, one, [])
    assert not provenance.made_with(attrs, both, ["another.nc"])
