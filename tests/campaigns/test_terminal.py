"""A plain run prints its stages, its iterations and its errors, and keeps the rest in a file."""

import logging
import re
from pathlib import Path

import pytest
from campaigns import SMALLEST, copy_folder, jobs, make_folder, snakemake, tiny, wait_until

from sparc2d.config import parse_config
from sparc2d.workflow import terminal
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.cluster.costs import Costs
from sparc2d.workflow.time_left import TimeLeft

PLAIN = {"SPARC2D_FULL_LOG": ""}
CUBES = {
    "invert": ["sun"],
    "models": {"sun": {"simulated_cubes": 3, "z0_Mm": -3, "sigma_Mm": 1.2, "v0_m_s": 200}},
    "grid": {"nx": 32, "ny": 32, "nz": 40, "width_Mm": 128, "depth_Mm": 30},
    "basis": {"horizontal": "free"},
    "solver": {"wave_damping_per_s": 2e-4},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = make_folder(
        tmp_path_factory.mktemp("plain"), optimizer={"max_iterations": 2}, **SMALLEST
    )
    return folder, snakemake(folder, **PLAIN)


def test_a_plain_run_prints_a_line_for_each_stage_and_iteration(finished):
    _, printed = finished
    beginnings = [
        "setting up, at most about",
        "cell: preparing the data, at most about",
        "cell iteration 0: ",
        "cell iteration 1: ",
        "cell: writing the result, about",
        "drawing figures, about",
        "cell: iteration budget spent",
        "  figure: out/cell/summary.png",
    ]
    places = [printed.index(f"\n{beginning}") for beginning in beginnings]
    assert places == sorted(places)
    assert len(printed.splitlines()) < 25
    assert "Traceback" not in printed


def test_the_full_log_stays_in_the_file_that_the_run_names(finished):
    _, printed = finished
    log = Path(re.search(r"Complete log.*: (\S+)", printed)[1])
    assert not jobs(printed)
    assert jobs(log.read_text())["forward"] == 2


def test_a_dry_run_and_a_flag_still_list_the_jobs(finished, tmp_path):
    folder = copy_folder(finished[0], tmp_path / "copy")
    again = ("--force", "out/cell/truth.nc")
    assert jobs(snakemake(folder, *again, "--dry-run", **PLAIN)) == {"truth": 1}
    assert jobs(snakemake(folder, *again, "--printshellcmds", **PLAIN)) == {"truth": 1}


def test_an_error_is_shown_in_full(finished, tmp_path):
    folder = copy_folder(finished[0], tmp_path / "copy")
    # The rule has a name that means something else to the estimates of costs.
    with (folder / "Snakefile").open("a") as snakefile:
        snakefile.write('\nrule samples:\n    input: "out/cell/truth.nc"\n    output: "mine.txt"\n')
        snakefile.write('    shell: "echo my own complaint >&2; exit 3"\n')
    printed = snakemake(folder, "samples", "--forcerun", "truth", check=False, **PLAIN)
    assert "running samples, about" in printed
    assert "\nmy own complaint\n" in printed
    assert "Error in rule samples:" in printed and "output: mine.txt" in printed


def test_the_time_left_counts_the_jobs_after_the_iterations():
    campaign = Campaign(parse_config(tiny(noise={"supergranules": 1000})))
    time_left = TimeLeft(Costs(campaign))
    time_left.jobs_at_once = 2
    time_left.expect_iterations(3, campaign.active_cases)
    time_left.expect_jobs({"forward": 2, "inversion": 1, "figure": 5, "total": 8})
    durations_s = {"check": 100, "inversion": 20, "figure": 7}
    for rule, duration_s in durations_s.items():
        time_left.jobs[rule] += 1
        time_left.job_ended(rule, duration_s)
    assert time_left.seconds() > 100 + 20 + 3 * 7
    time_left.iteration_ended(iterations_left=0)
    assert time_left.seconds() == 100 + 20 + 3 * 7
    assert str(time_left) == "about 2 min left"


def test_a_long_stage_says_how_far_it_has_got(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "SILENCE_S", 0.1)
    time_left = TimeLeft(Costs(Campaign(parse_config(CUBES))))
    reporter = terminal.StageReporter(time_left, time_left.expect_jobs)
    cube = {"event": "job_info", "rule_name": "cube", "wildcards": {"model": "sun"}}
    for fields in (
        {"event": "run_info", "stats": {"cube": 3}},
        {**cube, "jobid": 1},
        {"event": "job_finished", "job_id": 1},
        {**cube, "jobid": 2},
    ):
        reporter.handle(logging.makeLogRecord(fields))
    wait_until(lambda: "sun: simulating cubes, 1 of 3 done" in capsys.readouterr().out, 20)
    reporter.close()


def test_the_status_knows_the_stages_before_the_iterations(tmp_path):
    campaign = Campaign(parse_config(CUBES | {"outdir": str(tmp_path)}))
    assert campaign.status("sun")["stop reason"] == "not started"
    for file, stage in (
        ("cubes/0001.fits", "simulating cubes, 1 of 3 done"),
        ("stack.nc", "stacking is done"),
    ):
        (tmp_path / "sun" / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sun" / file).touch()
        assert campaign.status("sun")["stop reason"] == stage


def test_a_rerun_gives_its_reason_once_and_a_dry_run_has_no_routine_notes(finished, tmp_path):
    folder = copy_folder(finished[0], tmp_path / "copy")
    changed = ("--config", "optimizer={max_step_m_s: 100}")
    assert "DAG of jobs will be updated" not in snakemake(folder, "--dry-run", *changed, **PLAIN)
    printed = snakemake(folder, *changed, **PLAIN)
    reasons = re.findall("is out of date: (.*)", printed)
    assert reasons == ["optimizer.max_step_m_s has changed"]


def test_the_time_left_does_not_expect_a_stack_to_simulate_its_adjoints():
    costs = Costs(Campaign(parse_config(CUBES)))
    time_left = TimeLeft(costs)
    time_left.jobs_at_once = 1
    time_left.expect_iterations(1, [])
    shots = len(costs.campaign.design.shots)
    assert time_left.seconds() < shots * costs.of("adjoint").cpu_s
