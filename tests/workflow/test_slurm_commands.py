"""Lost and refused jobs, with small scripts in the place of Slurm."""

import io
import os
import subprocess
import time

import pytest

from sparc2d.workflow.cluster import slurm_commands
from sparc2d.workflow.cluster.slurm import Slurm
from sparc2d.workflow.cluster.slurm_commands import main

SUBMIT = ["--parsable", "--job-name", "run", "/dev/stdin"]
LIMIT = "echo 'sbatch: error: AssocMaxSubmitJobLimit' >&2; exit 1"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Gives each of Slurm's commands a script, and leaves no real one to be found."""
    (tmp_path / "bin").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(slurm_commands, "FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(slurm_commands, "LONGEST_PAUSE_S", 0.02)
    monkeypatch.setattr(slurm_commands, "PATIENCE_S", 0.3)

    def install(**scripts):
        for name, script in scripts.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{script}\n")
            (tmp_path / "bin" / name).chmod(0o755)

    return install


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Bo's jobs").mkdir()
    return tmp_path / "Bo's jobs"


@pytest.fixture
def submit(folder, monkeypatch):
    def submit(command="true"):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"#!/bin/sh\n{command}"))
        return main(folder, "sbatch", SUBMIT)

    return submit


@pytest.mark.parametrize("query", ["squeue", "sacct"])
@pytest.mark.parametrize(("command", "state"), [("true", "COMPLETED"), ("false", "FAILED")])
def test_a_forgotten_job_has_the_state_that_it_ended_with(
    site, folder, submit, capsys, query, command, state
):
    site(sbatch="cat >job.sh; echo 17", squeue="echo '18|RUNNING'")
    assert submit(command) == 0 and capsys.readouterr().out == "17\n"
    job = subprocess.run(["/bin/sh", "job.sh"], env={"SLURM_JOB_ID": "17"})
    assert (job.returncode == 0) == (state == "COMPLETED")
    assert main(folder, query, ["--noheader", "--name", "run"]) == 0
    assert sorted(capsys.readouterr().out.split()) == [f"17|{state}", "18|RUNNING"]


def test_a_job_that_vanishes_has_failed_but_not_while_slurm_is_silent(site, folder, submit, capsys):
    def state():
        capsys.readouterr()
        main(folder, "squeue", ["--name", "run"])
        return capsys.readouterr().out.strip()

    site(sbatch="echo 17", squeue="")
    submit()
    assert state() == "17|COMPLETING"  # its exit code may be on its way
    long_ago = time.time() - 2 * slurm_commands.LATENCY_S
    os.utime(folder / "17.missed", (long_ago, long_ago))
    assert state() == "17|FAILED"
    site(squeue="exit 1")
    assert state() == ""


def test_jobs_in_a_hidden_partition_are_listed(site, folder, capsys, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    site(squeue='case "$SQUEUE_PARTITION $*" in " "*--all*) echo "17|RUNNING" ;; esac')
    main(folder, "squeue", ["--name", "run"])
    assert capsys.readouterr().out == "17|RUNNING\n"


def test_at_the_limit_it_waits_for_as_long_as_a_job_of_the_users_is_queued(site, folder, submit):
    refusing = f"echo >>tries; if [ $(wc -l <tries) -le 25 ]; then {LIMIT}; fi; echo 17"
    site(sbatch=refusing, squeue="echo 16")
    assert submit() == 0 and not (folder / slurm_commands.REFUSAL).exists()


@pytest.mark.parametrize("refusal", [LIMIT, "echo 'Unable to contact slurm' >&2; exit 1"])
def test_a_refusal_that_lasts_is_passed_on_after_a_wait(site, folder, submit, capsys, refusal):
    site(sbatch=refusal, squeue="")
    started = time.time()
    assert submit() == 1 and time.time() - started > 0.9 * slurm_commands.PATIENCE_S
    said = capsys.readouterr().err
    assert said.strip() in refusal and (folder / slurm_commands.REFUSAL).read_text() == said


def test_an_invalid_request_is_not_tried_again(site, submit, tmp_path):
    site(sbatch="echo >>tries; echo 'Invalid partition name specified' >&2; exit 1")
    assert submit() == 1 and (tmp_path / "tries").read_text() == "\n"


POLICY = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"


def refused_for(reason, times):
    said = f'echo "sbatch: error: {reason}" >&2; echo "sbatch: error: {POLICY}" >&2'
    return f"echo >>tries; if [ $(wc -l <tries) -le {times} ]; then {said}; exit 1; fi; echo 17"


@pytest.mark.parametrize("reason", ["QOSMaxWallDurationPerJobLimit", "AssocMaxCpuPerJobLimit", ""])
def test_a_policy_is_not_waited_out_and_its_message_outlasts_other_jobs(site, submit, reason):
    site(sbatch=refused_for(reason, 1), squeue="echo 16")
    slurm = Slurm(print, arrays=False)
    assert main(slurm.folder, "sbatch", SUBMIT[:-1]) == 1
    assert main(slurm.folder, "sbatch", SUBMIT[:-1]) == 0
    assert f"{reason} {POLICY}" in slurm.failure()


@pytest.mark.parametrize("reason", ["QOSMaxSubmitJobPerUserLimit", "AssocGrpSubmitJobsLimit"])
def test_a_full_queue_is_waited_out_though_slurm_calls_it_a_policy(site, submit, reason):
    site(sbatch=refused_for(reason, 3), squeue="echo 16")
    assert submit() == 0


@pytest.mark.parametrize(
    ("options", "variable", "printed"),
    [
        ([], "", "17;far"),
        (["-M", "far"], "", "17"),
        (["-Mfar"], "", "17"),
        (["--clusters=far"], "", "17"),
        ([], "far", "17"),
    ],
)
def test_a_job_on_another_cluster_is_followed_there(
    site, folder, capsys, monkeypatch, options, variable, printed
):
    def state_after_a_while():
        for _ in range(2):
            capsys.readouterr()
            main(folder, "squeue", ["--name", "run"])
            for missed in folder.glob("*.missed"):
                os.utime(missed, 2 * (time.time() - 2 * slurm_commands.LATENCY_S,))
        return capsys.readouterr().out.strip()

    monkeypatch.setenv("SBATCH_CLUSTERS", variable)
    site(sbatch=f"echo '{printed}'", squeue="")
    assert main(folder, "sbatch", [*options, *SUBMIT[:-1]]) == 0
    assert state_after_a_while() == "17|PENDING"  # though no queue lists it
    site(squeue="case $* in *--clusters=far*) echo 'CLUSTER: far'; echo '17|RUNNING' ;; esac")
    assert state_after_a_while() == "17|RUNNING"
    site(squeue="")
    assert state_after_a_while() == "17|FAILED"  # it has gone, and left no exit code
