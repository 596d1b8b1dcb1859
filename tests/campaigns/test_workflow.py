"""What Snakemake's other options do to a campaign, and what a run tells its user."""

import json
import os
import re
import shutil
import signal
import subprocess

import netCDF4
import pytest
from campaigns import (
    INVERSION,
    ROOT,
    SMALLEST,
    TINY,
    Snakemake,
    configure,
    copy_folder,
    jobs,
    make_folder,
    planned,
    snakemake,
    wait_until,
)

from sparc2d import storage
from sparc2d.cli.campaigns import plan, status
from sparc2d.storage.keys import differences
from sparc2d.workflow.iterations import FEWEST_AT_ONCE

QUIET = ("--quiet", "rules", "progress", "host")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = make_folder(tmp_path_factory.mktemp("finished"), **SMALLEST)
    (folder / "printed.txt").write_text(snakemake(folder, "all", "kernels", *QUIET))
    return folder


@pytest.fixture
def changed(finished, tmp_path, monkeypatch):
    def changed(**changes):
        monkeypatch.chdir(copy_folder(finished, tmp_path / "copy", **changes))
        return tmp_path / "copy"

    return changed


def test_a_quiet_run_prints_a_line_an_iteration_then_the_verdict_and_the_figure(finished):
    printed = (finished / "printed.txt").read_text()
    lines = printed[printed.index("cell iteration 0") :].split("Elapsed time")[0].splitlines()
    iterations, (verdict, *warnings, figure) = lines[:3], lines[3:]
    result = storage.read(finished / INVERSION)
    assert len(printed.splitlines()) - len(lines) <= 5  # Snakemake's own
    assert warnings == [f"  warning: {text}" for text in result.attrs["warnings"].splitlines()]
    for i, line in enumerate(iterations):
        numbers = f"chi = {result['chi'][i]:.4g}, kappa = {result['kappa_L2'][i, 0]:.2e}"
        assert line.startswith(f"cell iteration {i}: {numbers}")
        assert line.endswith(" left") == (i < 2)
    assert verdict.startswith("cell: iteration budget spent after 3 iterations")
    assert figure == "  figure: out/cell/summary.png"


def test_equal_numbers_rerun_nothing_and_nor_do_touched_files_or_a_moved_folder(changed):
    folder = changed(grid={"width_Mm": 160.0}, cell={"radius_Mm": 15.0}, outdir="moved")
    configure(folder, optimizer={"max_step_m_s": 400.0}, solver={"longest_step_s": 15.0})
    (folder / "out").rename(folder / "moved")
    (folder / "moved/setup/grid.nc").touch()
    assert planned(folder) == {}


def test_a_key_that_a_later_release_adds_is_no_change_at_its_default():
    defaults = {"grid": {"nx": 480, "ny": None}, "basis": {"horizontal": "known"}}
    then = {"grid": {"nx": 64}}
    assert not list(differences(then, {"grid": {"nx": 64.0, "ny": None}}, defaults))
    assert not list(differences(then, then | {"basis": {"horizontal": "known"}}, defaults))
    now = {"grid": {"nx": 64, "ny": 32}, "basis": {"horizontal": "free"}}
    assert list(differences(then, now, defaults)) == ["grid.ny", "basis.horizontal"]
    assert list(differences(now, then, defaults)) == ["grid.ny", "basis.horizontal"]


def test_deleted_records_of_sources_rerun_nothing_but_hide_no_change(changed):
    folder = changed()
    for step in ("forward", "measure", "adjoint"):
        for path in folder.glob(f"out/cell/iterations/*/{step}0.nc"):
            path.unlink()
    assert planned(folder) == {}
    counts = planned(configure(folder, solver={"snapshot_interval_s": 30}), INVERSION)
    assert counts["adjoint"] == counts["update"] == 3


@pytest.mark.parametrize(
    ("options", "updates", "backgrounds"), [(["--forceall"], 3, 1), (["-R", "kernel"], 3, 0)]
)
def test_forcing_reaches_finished_iterations(changed, options, updates, backgrounds):
    counts = planned(changed(), INVERSION, *options)
    assert (counts["update"], counts["background"]) == (updates, backgrounds)


def test_status_says_what_is_out_of_date_and_why(changed, capsys):
    folder = changed(plots={"dpi": 50})
    with netCDF4.Dataset(folder / INVERSION, "a") as file:
        file.warnings = "the first\nthe second"
    status(outdir=folder / "out")
    printed = capsys.readouterr().out
    assert "out of date" not in printed and "cell: warning: the second" in printed

    configure(folder, cell={"radius_Mm": 14})
    for _ in ("with its result", "and without"):
        status()
        _, row, reason, *_ = capsys.readouterr().out.splitlines()
        assert row.strip().endswith("out of date") and "cell.radius_Mm has changed" in reason
        (folder / INVERSION).unlink(missing_ok=True)


def test_deleting_and_listing_reach_every_file_however_large_the_budget(changed):
    others = {f"m{i}": {"like": "cell", "optimizer": {"max_iterations": 1000}} for i in range(7)}
    folder = changed(invert=[*others, "cell"], models=others, optimizer={"max_iterations": 2})
    made = [p.relative_to(folder) for p in folder.glob("out/[cs]*/**/[!.]*") if p.is_file()]
    (folder / "out/cell/notes.txt").write_text("mine")
    listed = snakemake(folder, "--summary")
    assert len(made) > 25 and all(f"\n{path}\t" in listed for path in made)
    snakemake(folder, "--delete-all-output")
    assert not [path for path in made if (folder / path).exists()]
    assert (folder / "out/cell/notes.txt").exists()


def test_the_report_opens_on_the_result_and_has_every_figure_made(changed):
    folder = changed()
    snakemake(folder, "--report", "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    opening, results = (
        json.JSONDecoder().raw_decode(page.rsplit(f"var {name} = ", 1)[1])[0]
        for name in ("workflow_desc", "results")
    )
    assert set(results) == {"out/cell/summary.png", "out/cell/kernel.png"}
    assert re.match(r"<div[^>]*>\s*<p><b>cell: iteration budget spent after 3", opening)
    assert results["out/cell/summary.png"]["data_uri"].split(",")[1] in opening.replace("\n", "")


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_the_default_campaigns_dag_has_only_the_edges_that_no_others_imply(tmp_path):
    shutil.copy(ROOT / "config/config.yaml", make_folder(tmp_path) / "config")
    printed = snakemake(tmp_path, "--dag", "dot")
    graph = printed[printed.index("digraph") :]
    reduced = subprocess.check_output(["tred"], input=graph, text=True)
    assert graph.count('label = "update') == 25
    assert graph.count("->") < reduced.count("->") + 5
    assert "</svg>" in subprocess.check_output(["dot", "-Tsvg"], input=graph, text=True)


def test_a_second_run_into_the_same_outdir_is_refused_while_the_first_lives(tmp_path):
    outdir = tmp_path / "out"
    first, second = (make_folder(tmp_path / n, **SMALLEST, outdir=str(outdir)) for n in "ab")
    running = Snakemake(first)
    wait_until(lambda: jobs(running.log.read_text()))
    running.signal(signal.SIGSTOP)
    try:
        printed = snakemake(second, check=False)
        assert f"another run is writing to {outdir} (process {running.process.pid} " in printed
        assert not jobs(printed) and planned(second)
    finally:
        running.signal(signal.SIGKILL)
        running.wait(check=False)
    assert jobs(snakemake(second, outdir / "setup/grid.nc", "--force")) == {"background": 1}


def test_another_directory_or_snakefile_never_silently_runs_the_defaults(tmp_path):
    folder = make_folder(tmp_path / "campaign", **SMALLEST)
    printed = snakemake(folder, "--dry-run", "--directory", tmp_path / "elsewhere")
    assert f"so using {folder}/config/config.yaml" in printed and jobs(printed)["update"] == 3
    shutil.rmtree(folder / "config")
    printed = snakemake(tmp_path, "--dry-run", "--snakefile", folder / "Snakefile", check=False)
    assert "has no config/config.yaml; name a config with --configfile" in printed


def test_a_model_that_is_configured_but_not_inverted_is_named(tmp_path, monkeypatch, capsys):
    models = {"twin": {"like": "cell"}, "forgotten": TINY["models"]["cell"]}
    monkeypatch.chdir(make_folder(tmp_path, **SMALLEST, invert=["twin"], models=models))
    remark = "forgotten is under `models` but not in `invert`"
    plan()
    assert capsys.readouterr().out.startswith(remark)
    assert f"sparc2d: {remark}" in snakemake(tmp_path, "--dry-run")


QSUB = """#!/bin/sh
echo "$@" >>qsub.txt
for script; do :; done
sh "$script" >>jobs.txt 2>&1
echo 1.server
"""


def test_a_pbs_job_has_its_threads_whatever_cores_the_login_node_has(tmp_path):
    pytest.importorskip("snakemake_executor_plugin_cluster_generic")
    folder, programs = make_folder(tmp_path, **SMALLEST, threads=3), tmp_path / "bin"
    programs.mkdir()
    qstat = "#!/bin/sh\necho 'job_state = F'; echo 'Exit_status = 0'"
    for name, script in {"qsub": QSUB, "qstat": qstat}.items():
        (programs / name).write_text(script)
        (programs / name).chmod(0o755)
    options = ["--profile", "profiles/pbs", "--cores", 1, "--seconds-between-status-checks", 1]
    path = f"{programs}:{os.environ['PATH']}"
    snakemake(folder, "out/setup/quiet.nc", *options, "--printshellcmds", PATH=path)
    assert "select=1:ncpus=3:mem=" in (folder / "qsub.txt").read_text()
    assert re.search(r" quiet '{.*}' 3 out/logs", (folder / "jobs.txt").read_text())
    assert (folder / "out/setup/quiet.nc").exists()


def test_many_models_take_turns_so_that_the_dag_stays_small(changed):
    models = {
        f"m{i}": {"like": "cell", "optimizer": {"max_iterations": 1 + i % 2}} for i in range(6)
    }
    folder = changed(invert=list(models), models=models)
    printed = snakemake(folder, *(f"out/{name}/inversion.nc" for name in models), "--cores", 2)
    planned_first = dict(re.findall(r"(?m)^(\w+) +(\d+)$", printed))
    assert (planned_first["update"], planned_first["inversion"]) == (str(FEWEST_AT_ONCE), "6")
    assert (jobs(printed)["update"], jobs(printed)["inversion"]) == (9, 6)
    chi = storage.read(folder / INVERSION)["chi"]
    for i, name in enumerate(models):
        assert list(storage.read(folder / f"out/{name}/inversion.nc")["chi"]) == [*chi[: 1 + i % 2]]
