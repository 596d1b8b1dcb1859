"""After a fault, a rerun ends with the numbers of an undisturbed run and keeps finished work."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import netCDF4
import numpy as np
import psutil
import pytest
from campaigns import (
    INVERSION,
    SMALLEST,
    Snakemake,
    assert_same_numbers,
    configure,
    copy_folder,
    jobs,
    make_folder,
    snakemake,
    wait_until,
)

from sparc2d import storage
from sparc2d.config import load_config
from sparc2d.fitting.history import MAX_REJECTIONS, Stop
from sparc2d.steps.job import main
from sparc2d.storage import provenance
from sparc2d.workflow.workers import client


def at(iteration, name):
    return f"out/cell/iterations/{iteration:03d}/{name}.nc"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = make_folder(tmp_path_factory.mktemp("undisturbed"), **SMALLEST)
    snakemake(folder, INVERSION)
    return folder


@pytest.fixture
def scratch(tmp_path_factory, monkeypatch):
    """With a short name, as a socket's path has a limit."""
    folder = tmp_path_factory.mktemp("t")
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


@pytest.fixture
def folder(undisturbed, tmp_path, scratch, monkeypatch):
    """A copy of the undisturbed run, as the working directory."""
    folder = copy_folder(undisturbed, tmp_path / "copy")
    monkeypatch.chdir(folder)
    return folder


def step(rule, like, output, inputs=None, **changes):
    """The arguments of the step that made `like`, for another output."""
    attrs = storage.read(like, only=()).attrs
    settings = provenance.merged(json.loads(attrs["step_settings"]), changes)
    named = json.loads(attrs["input_names"]) | (inputs or {})
    inputs = [f"{name}={path}" for name, paths in named.items() for path in paths]
    return [rule, json.dumps(settings), "1", "step.log", str(output), *inputs]


def files_in(folder):
    return [path for path in folder.rglob("*") if not path.is_dir()]


def processes(scratch):
    """Those that this test started, known by their own TMPDIR."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("TMPDIR", "").startswith(str(scratch)):
                found.append(process)
    return found


def assert_nothing_left_running(scratch):
    wait_until(lambda: not processes(scratch))
    assert not list(scratch.glob("*/socket"))
    assert {path.name for path in scratch.glob("sparc2d-*")} <= {f"sparc2d-{os.getuid()}"}


def kill_steps(run):
    """As the kernel does when memory runs out: the step, and not its client."""
    with suppress(psutil.Error):
        for child in psutil.Process(run.process.pid).children():
            if "--serve" in child.cmdline():
                for forked in child.children():
                    forked.kill()
    return not run.process.is_alive()


def test_a_run_interrupted_in_every_way_ends_with_the_same_numbers(undisturbed, tmp_path, scratch):
    folder, kept = make_folder(tmp_path, **SMALLEST), {}

    def run_until(path):
        run = Snakemake(folder, INVERSION, "--cores", 1, TMPDIR=str(scratch))
        started = re.compile(f"output: {re.escape(path)}")
        wait_until(lambda: started.search(run.log.read_text()) or not run.process.is_alive())
        return run

    def ended(run, finished):
        printed = run.wait(check=False)
        assert_nothing_left_running(scratch)
        assert not (folder / INVERSION).exists()
        kept[finished] = (folder / finished).stat().st_mtime_ns
        return printed

    run = run_until("out/setup/ridges/f.nc")
    run.signal(signal.SIGKILL)
    ended(run, "out/setup/quiet.nc")
    assert "cannot be locked" in snakemake(folder, INVERSION, check=False)
    snakemake(folder, "--unlock")

    run = run_until(at(0, "adjoint0"))
    run.process.kill()  # Snakemake alone
    ended(run, at(0, "measure0"))
    snakemake(folder, "--unlock")

    run = run_until(at(1, "forward0"))
    run.signal(signal.SIGINT)
    ended(run, at(0, "state"))

    run = run_until(at(1, "adjoint0"))
    wait_until(lambda: kill_steps(run))
    assert "the step was killed" in ended(run, at(1, "measure0"))[-600:]

    snakemake(folder, INVERSION, TMPDIR=str(scratch))
    assert_same_numbers(folder / INVERSION, undisturbed / INVERSION)
    assert kept == {path: (folder / path).stat().st_mtime_ns for path in kept}
    assert_nothing_left_running(scratch)
    assert not list(scratch.rglob("*.h5")) and not list(folder.rglob(".partial.*"))


def test_a_running_step_dies_with_the_process_that_started_the_server(tmp_path, scratch):
    os.mkfifo(tmp_path / "sun")
    grid = load_config().grid.model_dump()
    settings = {"background": {"file": "sun"}, "grid": grid, "files": ["sun"]}
    command = [sys.executable, "-IS", client.__file__, "background", json.dumps(settings)]
    command += ["1", "step.log", "grid.nc", "own=sun"]
    code = "from sparc2d.workflow.workers.forkserver import *; import subprocess; start()"
    code += "; subprocess.run(sys.argv[1:])"
    parent = subprocess.Popen([sys.executable, "-c", code, *command], cwd=tmp_path)

    def step_is_reading():
        with suppress(OSError):
            return os.open(tmp_path / "sun", os.O_WRONLY | os.O_NONBLOCK)
        assert parent.poll() is None, (tmp_path / "step.log").read_text()

    pipe = wait_until(step_is_reading)
    try:
        parent.kill()
        parent.wait()
        assert_nothing_left_running(scratch)
    finally:
        os.close(pipe)
    assert "the step was killed" in (tmp_path / "step.log").read_text()


@pytest.mark.parametrize("fault", ["lost", "truncated", "from another iteration"])
def test_the_adjoint_makes_a_bad_wavefield_again(folder, scratch, fault):
    iteration = 2 if fault == "from another iteration" else 1
    assert main(step("forward", at(iteration, "forward0"), "forward.nc")) == 0
    (wavefield,) = files_in(scratch)
    if fault == "lost":
        shutil.rmtree(wavefield.parent)
    elif fault == "truncated":
        os.truncate(wavefield, wavefield.stat().st_size // 2)
    assert main(step("adjoint", at(1, "adjoint0"), "adjoint.nc")) == 0
    assert_same_numbers("adjoint.nc", at(1, "adjoint0"))
    assert not files_in(scratch)


@pytest.mark.parametrize("how", ["file size limit", "small file system"])
@pytest.mark.parametrize(
    ("rule", "like", "message"),
    [
        ("kernel", at(1, "kernel"), r"cannot write \S+/result.nc \(is the disk full"),
        ("forward", at(1, "forward0"), r"cannot write a wavefield to .* set `scratch`"),
    ],
    ids=["results", "scratch"],
)
def test_a_full_disk_is_named_and_leaves_no_file(folder, scratch, how, rule, like, message):
    arguments = step(rule, like, scratch / "result.nc")
    command, limit = [sys.executable, "-m", "sparc2d.steps", *arguments], None
    if how == "file size limit":

        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (16384, 16384))

    else:
        mount = 'mount -t tmpfs -o size=16k none "$TMPDIR"'
        private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
        if not shutil.which("unshare") or subprocess.run([*private, mount]).returncode:
            pytest.skip("cannot mount a private tmpfs")
        script = f'{mount}; "$@"; status=$?; find "$TMPDIR" -type f; exit $status'
        command = [*private, script, "sh", *command]
    done = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1, done.stderr
    assert re.search(message, done.stderr) and len(done.stderr.splitlines()) == 1, done.stderr
    assert not done.stdout and not files_in(scratch)
    assert main(arguments) == 0
    assert_same_numbers(scratch / "result.nc", like)


@pytest.mark.parametrize("path", [at(1, "state"), "out/cell/data/source0.nc", INVERSION])
def test_a_truncated_file_is_named_before_any_job(folder, path):
    os.truncate(path, Path(path).stat().st_size // 2)
    printed = snakemake(folder, INVERSION, check=False)
    assert f"{path} is truncated" in printed[-500:]
    assert "Traceback" not in printed and not jobs(printed)


def test_a_damaged_state_is_named_and_once_deleted_is_all_that_is_made_again(folder, undisturbed):
    state = Path(at(1, "state"))
    before = state.stat()
    os.truncate(state, before.st_size // 2)
    os.utime(state, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert f"{state} is truncated" in snakemake(folder, INVERSION, check=False)[-500:]
    state.unlink()
    assert jobs(snakemake(folder, INVERSION)) == {"update": 1, "inversion": 1}
    assert_same_numbers(INVERSION, undisturbed / INVERSION)


def test_a_step_names_a_truncated_input(folder, capsys):
    os.truncate("out/cell/data/source0.nc", 4000)
    assert main(step("measure", at(0, "measure0"), "measure.nc")) == 1
    assert "out/cell/data/source0.nc is truncated" in capsys.readouterr().err
    assert not Path("measure.nc").exists()


def test_scratch_stays_bounded_over_50_iterations(folder, scratch):
    rules = {"forward0": "forward", "measure0": "measure", "adjoint0": "adjoint"}
    rules |= {"kernel": "kernel", "state": "update"}
    short = {"optimizer": {"max_step_m_s": 1}}  # so that it does not converge
    models = {name: step(rule, at(1, name), at(1, name), **short) for name, rule in rules.items()}
    assert main(step("update", at(0, "state"), at(0, "state"), **short)) == 0
    held = set()
    for i in range(1, 50):
        numbers = {"/000/": f"/{i - 1:03d}/", "/001/": f"/{i:03d}/"}
        for name, model in models.items():
            assert main([re.sub("/00[01]/", lambda m, n=numbers: n[m[0]], a) for a in model]) == 0
            assert len(files_in(scratch)) == (name in ("forward0", "measure0"))
            held |= {(path, path.stat().st_size) for path in files_in(scratch)}
    assert len(held) == 1  # one name, so that a killed job's file is overwritten too
    assert len(set(storage.read(at(49, "state"))["chi"])) == 50


def test_a_non_finite_trace_stops_the_run_and_is_named_at_the_end_of_the_output(folder):
    with netCDF4.Dataset(at(2, "forward0"), "a") as file:
        pixel = int(abs(file["x"][:] - 20).argmin())
        file["vz"][50, pixel] = np.nan
    printed = snakemake(folder, INVERSION, check=False)
    last_lines = "\n".join(printed.splitlines()[-8:])
    assert "source at 7 Mm, ridge f, receiver at 20.00 Mm: the record is not finite" in last_lines
    assert jobs(printed) == {"measure": 1}


def test_a_failed_line_search_keeps_the_best_model(folder, undisturbed):
    shutil.copy(at(1, "kernel"), "worse.nc")
    with netCDF4.Dataset("worse.nc", "a") as file:
        file["weighted_residual"][:] *= 2
    for i in range(2, 2 + MAX_REJECTIONS):
        inputs = {"state": [at(i - 1, "state")], "kernel": ["worse.nc"]}
        assert main(step("update", at(1, "state"), at(i, "state"), inputs)) == 0
    inputs = {"state": [at(i, "state")], "best_kernel": [at(1, "kernel")]}
    assert main(step("inversion", INVERSION, INVERSION, inputs)) == 0
    result = storage.read(INVERSION)
    assert (result.attrs["stop_reason"], result.attrs["best_iteration"]) == (Stop.LINE_SEARCH, 1)
    np.testing.assert_array_equal(result["g_best"], storage.read(undisturbed / INVERSION)["g"][1])


def test_a_start_equal_to_the_truth_says_so(folder):
    printed = snakemake(configure(folder, models={"cell": {"v0_m_s": 0}}), INVERSION)
    assert f"cell: {Stop.START_FITS} after 1 iteration," in printed
    assert "Warning" not in printed
    result = storage.read(INVERSION)
    assert list(result["chi"]) == [0] and not result["kappa_L2"].any()
    assert np.isfinite(result["g_best"]).all()
