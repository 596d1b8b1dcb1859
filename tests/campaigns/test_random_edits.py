"""After any edits, what is called current is what a run from scratch would give, and no less.

Long sequences use the real rules, ledger and jobs, with a hash in the place of each step's physics.
A short one uses Snakemake and the physics too. SPARC2D_EDITS=N makes all of them N edits long.
"""

import hashlib
import json
import os
import random
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from campaigns import (
    INVERSION,
    SMALLEST,
    Snakemake,
    assert_same_numbers,
    jobs,
    make_folder,
    snakemake,
    tiny,
    wait_until,
)
from edits import Editor
from test_reruns import write_background
from volumes import TINY_CUBES, tiny_3d

import sparc2d
from sparc2d import storage
from sparc2d.steps.job import JobContext
from sparc2d.storage import Report
from sparc2d.storage.provenance import USERS_FILES
from sparc2d.workflow.campaign import Campaign, read_campaign_config
from sparc2d.workflow.session import read_ledger

LENGTH = int(os.environ.get("SPARC2D_EDITS", "0"))
SHARED = {"optimizer.max_step_m_s": [None, 300], "solver.wave_damping_power": [None, 1]}
OF_CUBES = SHARED | {"background.name": [None, "hmi"], "stack.threshold_sigma": [None, 1.5]}
CUBES = ["out/cells/cubes/20140501.fits", "b.fits", "data/c.fits"]
KINDS = {
    "sources": (
        tiny(background={"file": "sun.txt"}, measurement={"ridges": ["f"]}),
        SHARED | {"sources.x_Mm": [[7], [-12.5, 7]], "noise.supergranules": [None, 100]},
        ["sun.txt"],
    ),
    "records": (
        tiny_3d(sources={"x_Mm": [3], "y_Mm": [0]}, measurement={"ridges": ["f"]})
        | {"models": {"cell": {"records": "a.nc", "quiet_records": "b.nc", "surface_vx_m_s": 9}}},
        SHARED | {"background.name": [None, "hmi"], "grid.top_Mm": [None, 1.4]},
        ["a.nc", "b.nc"],
    ),
    "simulated cubes": (
        TINY_CUBES,
        OF_CUBES | {"models.cells.simulated_cubes": [1, 2, 3]},
        ["out/cells/cubes/20140501.fits"],
    ),
    "cubes": (
        TINY_CUBES | {"models": {"cells": {"cubes": CUBES[:2]}}},
        OF_CUBES,
        CUBES,
    ),
}


def mixed(*parts):
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def held(path):
    return storage.read(path, ()).attrs["value"] if path.suffix == ".nc" else path.read_text()


class Hashing(JobContext):
    def step(self, rule):
        def step(job):
            read = {
                name: [Path.read_text(p) if name == USERS_FILES else held(p) for p in paths]
                for name, paths in job.inputs.items()
            }
            value = mixed(rule, job.settings, read)
            if job.output.suffix == ".nc":
                return Report({}, {"value": value}, rule)
            job.output.write_text(value)

        return step


def from_scratch(ledger, path, values):
    """The value of every file that leads to this one, with no look at any result."""
    if path not in values:
        recipe = ledger.recipe(path)
        for earlier in recipe.results:
            from_scratch(ledger, earlier, values)
        read = {
            name: [Path(p).read_text() if name == USERS_FILES else values[p] for p in paths]
            for name, paths in recipe.inputs.items()
        }
        values[path] = mixed(recipe.rule, recipe.settings, read)
    return values


def due(ledger, path, found):
    """The jobs of a run, in their order."""
    if path not in found and ledger.why_made(path):
        for earlier in ledger.recipe(path).results:
            due(ledger, earlier, found)
        found.append(path)
    return found


def make(ledger, paths):
    for recipe in map(ledger.recipe, paths):
        inputs = {name: list(map(Path, each)) for name, each in recipe.inputs.items()}
        Hashing(recipe.settings, inputs, Path(recipe.output)).run(recipe.rule)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_is_current_if_and_only_if_it_holds_what_a_run_from_scratch_would(
    kind, tmp_path, monkeypatch
):
    rng, (config, choices, files) = random.Random(kind), KINDS[kind]
    listed = "models.cells.cubes" if kind == "cubes" else None

    def write(path, version):
        path.write_text(f"version {version}")  # so two files may swap their contents

    editor = Editor(rng, make_folder(tmp_path / "c"), config, choices, files, write, listed)
    monkeypatch.setattr(
        "sparc2d.workflow.freshness.file_records.SETTLED_S", 0.05
    )  # or nothing is remembered

    def judge_and_run(interrupted):
        monkeypatch.chdir(editor.folder)
        campaign = Campaign(read_campaign_config([], {}))
        ledger, last = read_ledger(campaign), campaign.in_iteration(*campaign.names, 1, "state.nc")
        values = from_scratch(ledger, last, {})
        read = {file for path in values for file in ledger.recipe(path).users_files}
        assert read == {file for file in files if json.dumps(file) in json.dumps(editor.config)}
        for path, value in values.items():
            is_right = Path(path).exists() and held(Path(path)) == value
            assert (ledger.why_made(path) == "") == is_right, (path, editor.history)
        ledger.records.save()
        paths = due(ledger, last, [])
        if interrupted and paths:  # Snakemake has deleted the output of the job that was running
            *paths, lost = paths[: rng.randint(1, len(paths))]
            Path(lost).unlink(missing_ok=True)
        make(ledger, paths)
        editor.assert_users_files_are_unchanged()

    judge_and_run(interrupted=False)
    for _ in editor.edits(LENGTH or 14):
        judge_and_run(interrupted=rng.random() < 0.4)


def test_a_return_to_the_default_damping_is_noticed_without_the_cubes(tmp_path, monkeypatch):
    editor = Editor(None, make_folder(tmp_path), TINY_CUBES, {}, [], None)
    monkeypatch.chdir(tmp_path)

    def ledger():
        return read_ledger(Campaign(read_campaign_config([], {})))

    first, stack = ledger(), "out/cells/stack.nc"
    make(first, due(first, stack, []))
    shutil.rmtree("out/cells/cubes")
    assert not ledger().why_made(stack)
    editor.set("solver.wave_damping_power", None)
    assert len(due(ledger(), stack, [])) == 5  # both cubes, their maps and the stack


def test_snakemake_ends_with_the_numbers_of_a_run_from_scratch(tmp_path, monkeypatch):
    rng, config = random.Random(3), tiny(**SMALLEST, background={"file": "sun.txt"})
    config["optimizer"]["max_iterations"] = 2
    choices = {"optimizer.max_step_m_s": [None, 20], "solver.faithful_mHz": [None, 7]}

    def write(path, version):
        write_background(path, gravity=1 + version / 1000)

    editor = Editor(rng, make_folder(tmp_path / "c"), config, choices, ["sun.txt"], write)
    snakemake(editor.folder, INVERSION)
    for _ in editor.edits(LENGTH or 3):
        folder, old = editor.folder, shutil.copytree(editor.folder, tmp_path / "old")
        if rng.random() < 0.3:
            run = Snakemake(folder, INVERSION)
            wait_until(
                lambda r=run: jobs(r.log.read_text()).total() > 1 or not r.process.is_alive()
            )
            run.signal(signal.SIGINT)
            run.wait(check=None)
        printed = snakemake(folder, INVERSION)
        monkeypatch.chdir(folder)
        fresh = sparc2d.run(editor.config, progress=False)
        for name, values in storage.read(INVERSION).variables.items():
            np.testing.assert_array_equal(values, fresh[name], err_msg=str(editor.history))
        if editor.history[-1][0] in ("touch", "copy"):
            assert not jobs(printed), editor.history
        for path in old.glob("out/**/[!.]*.nc"):
            new = folder / path.relative_to(old)
            if new.exists() and new.stat().st_mtime_ns != path.stat().st_mtime_ns:
                # A deleted state takes the result with it, as that is made from the last state.
                was_stale = (
                    storage.read(new, ()).attrs["key"] != storage.read(path, ()).attrs["key"]
                )
                assert was_stale or path.name == "inversion.nc", (path, editor.history)
                if not was_stale:
                    assert_same_numbers(new, path)
        editor.assert_users_files_are_unchanged()
        shutil.rmtree(old)
