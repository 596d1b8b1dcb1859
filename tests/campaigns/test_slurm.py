"""`snakemake --profile slurm` on a real Slurm, with a job cancelled midway."""

import os
import re
import shutil
import subprocess
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest
import yaml
from campaigns import ENVIRONMENT, INVERSION, TINY, assert_same_numbers, make_folder, run
from slurm_cluster import NODES, private_slurm, wait_for
from volumes import tiny_3d, tiny_cubes

import sparc2d
from sparc2d import storage

pytestmark = pytest.mark.slurm

MODEL = "Ann's cell"
STEPS = ("forward", "measure", "adjoint")


@dataclass
class Seen:
    """What the campaign did on the cluster."""

    addresses: set = field(default_factory=set)
    commands: set = field(default_factory=set)
    wavefields: set = field(default_factory=set)
    jobs: list = field(default_factory=list)
    targets: dict = field(default_factory=dict)
    nodes: dict = field(default_factory=dict)


def campaign_folder(folder, model=MODEL, sources_per_job=1, iterations=2):
    make_folder(
        folder,
        invert=[model],
        models={model: TINY["models"]["cell"]},
        optimizer={"max_iterations": iterations},
        sources_per_job=sources_per_job,
        scratch=f"{folder.parent}/scratch/$SLURMD_NODENAME",
    )
    return with_profile(folder)


def with_profile(folder):
    (folder / "slurm").symlink_to("profiles/slurm")
    profile = folder / "slurm" / "config.yaml"
    text = re.sub(r"(?m)^#? +slurm_account: .*\n", "", profile.read_text())
    profile.write_text(re.sub(r"(?m)^#? +slurm_partition: .*", "  slurm_partition: main", text))
    return folder


def start_snakemake(cluster, folder, *targets):
    """On a login node of one core, which must limit neither the jobs nor their threads."""
    one_core = ("taskset", "--cpu-list", str(max(os.sched_getaffinity(0))))
    with (folder / "snakemake.out").open("w") as out:
        command = (*one_core, "snakemake", *targets, "--profile", "slurm")
        return cluster.spawn(*command, cwd=folder, stdout=out, stderr=subprocess.STDOUT)


def steps_of(cluster, job):
    """(rule, iteration, source) of each step of an iteration in the job."""
    steps = rf"(\w+):model={MODEL},iteration=(\d+),source=(\d+)"
    return sorted(re.findall(steps, cluster.script(job)))


@pytest.fixture(scope="module")
def cluster():
    with private_slurm(ENVIRONMENT) as cluster:
        yield cluster
    assert all(process.returncode is not None for process in cluster.started)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return campaign_folder(tmp_path_factory.mktemp("slurm") / "Bo's campaign")


@pytest.fixture(scope="module", autouse=True)  # it must be the first to use the cluster
def seen(cluster, folder):
    seen, snakemake = Seen(), start_snakemake(cluster, folder)
    scratch = folder.parent / "scratch"

    def watch_until(condition, what):
        def look():
            seen.commands.update(cluster.processes().values())
            seen.wavefields.update(path.parts[-3] for path in scratch.glob("*/*/*.h5"))
            assert snakemake.poll() in (None, 0), (folder / "snakemake.out").read_text()[-6000:]
            return condition()

        return wait_for(look, what, seconds=600)

    def first_source_jobs():
        log = (folder / "snakemake.out").read_text()
        submitted = len(re.findall(r"SLURM jobid.*group_source", log)) >= 2
        return submitted and [job for job in cluster.jobs() if job.rule == "source"]

    victim = watch_until(first_source_jobs, "the first iteration")[0]
    _, iteration, source = steps_of(cluster, victim)[0]
    record = folder / "out" / MODEL / "iterations" / iteration / f"forward{source}.nc"
    watch_until(record.exists, "a forward step")
    seen.addresses.update(cluster.listening())
    cluster.run("scancel", victim.id)
    watch_until(lambda: snakemake.poll() == 0, "the campaign")

    seen.jobs, seen.nodes = cluster.jobs(), cluster.allocations()
    seen.targets = {job.id: steps_of(cluster, job) for job in seen.jobs}
    return seen


def test_it_listens_on_loopback_alone(cluster, seen):
    assert re.findall(r"(?m)^\d+: (\w+).*[<,]UP", cluster.run("ip", "-o", "link")) == ["lo"]
    assert {f"127.0.0.1:{port}" for port in (16820, 16821, 16822)} <= seen.addresses


def test_both_nodes_run_jobs_in_the_profiles_partition(seen):
    assert seen.nodes.keys() == {job.id for job in seen.jobs}
    assert set(seen.nodes.values()) == set(NODES)
    assert {job.partition for job in seen.jobs} == {"main"}


def test_tiny_steps_never_queue(seen):
    assert Counter((job.rule, job.state) for job in seen.jobs) == {
        ("quiet", "COMPLETED"): 1,
        ("born", "COMPLETED"): 1,
        ("observe", "COMPLETED"): 2,
        ("source", "COMPLETED"): 4,
        ("source", "CANCELLED"): 1,
    }


def test_a_source_is_one_job_an_iteration_and_sources_overlap(seen):
    jobs = [job for job in seen.jobs if job.rule == "source" and job.state == "COMPLETED"]
    assert sorted(seen.targets[job.id] for job in jobs) == [
        [(step, iteration, source) for step in sorted(STEPS)]
        for iteration in ("000", "001")
        for source in "01"
    ]
    one, other = jobs[-2:]
    assert max(one.start, other.start) < min(one.end, other.end)


def test_a_retry_gets_more_of_everything(seen):
    (first,) = (job for job in seen.jobs if job.state == "CANCELLED")
    _, retry = (job for job in seen.jobs if seen.targets[job.id] == seen.targets[first.id])
    assert (first.cpus, retry.cpus) == (1, 2)
    assert (retry.memory_MB, retry.minutes) == (2 * first.memory_MB, 2 * first.minutes)
    if len(os.sched_getaffinity(0)) > 1:
        assert any(re.search(r"sparc2d.steps adjoint {.*} 2 out/", line) for line in seen.commands)


def test_wavefields_go_to_each_nodes_scratch(seen):
    assert seen.wavefields == set(NODES)


def test_jobs_use_no_fork_server(seen):
    assert any("-m sparc2d.steps forward" in line for line in seen.commands)
    assert not any("--serve" in line for line in seen.commands)


def test_a_local_run_gives_the_same_bits(folder, seen, tmp_path):
    local = campaign_folder(tmp_path / "local")
    run(local, "snakemake", SLURMD_NODENAME="local")
    names = {path.relative_to(local) for path in local.glob("out/**/*.nc")}
    assert names == {path.relative_to(folder) for path in folder.glob("out/**/*.nc")}
    assert any(name.name == "inversion.nc" for name in names)
    for name in names:
        ours, theirs = (storage.read(top / name).variables for top in (folder, local))
        assert ours.keys() == theirs.keys()
        for key, value in ours.items():
            np.testing.assert_array_equal(value, theirs[key], f"{name}: {key}", strict=True)
            assert value.dtype == object or value.tobytes() == theirs[key].tobytes()


def test_other_resources_rerun_nothing(folder, seen):
    assert "Nothing to be done" in run(folder, "snakemake", "-n", "--config", "threads=2").stdout


def test_a_name_that_cannot_be_submitted_is_refused(cluster, tmp_path):
    jobs_before = {job.id for job in cluster.jobs()}
    folder = campaign_folder(tmp_path / "comma", model="a,b")
    assert start_snakemake(cluster, folder).wait(120) != 0
    assert "a model's name holds a comma" in (folder / "snakemake.out").read_text()
    assert {job.id for job in cluster.jobs()} <= jobs_before


def test_a_3d_campaign_gives_the_bits_of_one_process(cluster, tmp_path):
    earlier = {job.id for job in cluster.jobs()}
    config = tiny_3d(
        sources={"x_Mm": [-9], "y_Mm": [0]},
        optimizer={"max_iterations": 2},
        scratch=str(tmp_path / "scratch"),
    )
    folder = with_profile(make_folder(tmp_path / "volume"))
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump(config))
    snakemake = start_snakemake(cluster, folder, INVERSION)
    alone = sparc2d.run(config, progress=False)
    assert snakemake.wait(600) == 0, (folder / "snakemake.out").read_text()[-6000:]

    jobs = [job for job in cluster.jobs() if job.id not in earlier]
    assert {job.state for job in jobs} == {"COMPLETED"}
    assert Counter(job.rule for job in jobs) == Counter(
        quiet=1, born=1, observe=1, source=2, check=1
    )
    result = sparc2d.open_result(folder / INVERSION)
    assert result.dimensions == 3
    assert result.chi[1] < result.chi[0] / 3
    for name, values in result.variables.items():
        np.testing.assert_array_equal(values, alone[name], err_msg=name)


def test_a_campaign_of_cubes_gives_the_bits_of_one_process(cluster, tmp_path):
    earlier = {job.id for job in cluster.jobs()}
    config = tiny_cubes(optimizer={"max_iterations": 1}, scratch=str(tmp_path / "scratch"))
    config["map_flows"] = ["cells"]
    folder = with_profile(make_folder(tmp_path / "cubes"))
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump(config))
    target = "out/cells/inversion.nc"
    figure = "out/cells/flow_maps/0000.png"
    snakemake = start_snakemake(cluster, folder, target, figure)
    alone = sparc2d.run(config, progress=False)
    assert snakemake.wait(900) == 0, (folder / "snakemake.out").read_text()[-6000:]

    jobs = [job for job in cluster.jobs() if job.id not in earlier]
    assert {job.state for job in jobs} == {"COMPLETED"}
    assert {"cube", "traveltimes", "stack", "forward", "adjoint"} <= {job.rule for job in jobs}
    for name, values in sparc2d.open_result(folder / target).variables.items():
        np.testing.assert_array_equal(values, alone[name], err_msg=name)
    assert [job.rule for job in jobs].count("tile") == 1  # the flow map and its figure together
    assert not {"flow_map", "flow_figure"} & {job.rule for job in jobs}
    assert "Nothing to be done" in run(folder, "snakemake", "--dry-run", target, figure).stdout


def test_job_arrays_are_refused_before_any_submission(cluster, tmp_path):
    earlier, folder = len(cluster.jobs()), campaign_folder(tmp_path / "arrays")
    assert start_snakemake(cluster, folder, "--slurm-array-jobs=all").wait(120) != 0
    assert "job arrays cannot be used" in (folder / "snakemake.out").read_text()
    assert len(cluster.jobs()) == earlier


# Stands in for a limit of one job a user, which takes an accounting database to set.
LIMITED_SBATCH = """#!/bin/sh
if [ -n "$({squeue} --all --noheader)" ]; then
    echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2
    exit 1
fi
exec {sbatch} "$@"
"""


def test_short_sources_share_a_job_on_a_site_that_hides_forgets_and_refuses_jobs(
    cluster, folder, seen, tmp_path
):
    config = cluster.folder / "slurm.conf"
    text = config.read_text().replace("MinJobAge=3600", "MinJobAge=2")
    config.write_text(text.replace("LLN=YES", "LLN=YES Hidden=YES"))
    cluster.run("scontrol", "reconfigure")
    real = {name: shutil.which(name, path=cluster.path) for name in ("sbatch", "squeue")}
    (cluster.folder / "bin" / "sbatch").write_text(LIMITED_SBATCH.format(**real))
    (cluster.folder / "bin" / "sbatch").chmod(0o755)

    batched = campaign_folder(tmp_path / "batched", sources_per_job=None, iterations=1)
    ended = start_snakemake(cluster, batched).wait(600)
    printed = (batched / "snakemake.out").read_text()
    assert ended == 0, printed[-6000:]
    assert "will be submitted again: QOSMaxSubmitJobPerUserLimit" in printed
    assert "Trying to restart" not in printed
    submitted = re.findall(r"SLURM jobid.*slurm_logs/(?:rule|group)_([a-z]+)", printed)
    assert sorted(submitted) == ["born", "observe", "quiet", "source"]
    state = f"out/{MODEL}/iterations/000/state.nc"
    assert_same_numbers(batched / state, folder / state)
