"""A worker runs one step after another, and none may be affected by those before it."""

import json
import os
import subprocess
import sys

import pytest

from sparc2d import storage
from sparc2d.base import memo
from sparc2d.config import load_config
from sparc2d.workflow.workers import client

# Runs each command, and lists the workers that are left after it.
DRIVER = """
import json, subprocess, sys, psutil
from sparc2d.experiments.interface import USUAL
from sparc2d.workflow.workers import forkserver

forkserver.start(USUAL)
(server,) = psutil.Process().children()
for command, folder in json.loads(sys.argv[1]):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    print(json.dumps([done.returncode, done.stderr, [w.pid for w in server.children()]]))
"""


def test_a_worker_is_reused_until_a_step_fails(tmp_path, tmp_path_factory):
    def background(folder, file=None):
        settings = {"background": {"file": file}, "grid": load_config().grid.model_dump()}
        (tmp_path / folder).mkdir()
        arguments = ["background", json.dumps(settings), "1", "step.log", "grid.nc"]
        return [sys.executable, "-IS", client.__file__, *arguments], folder

    steps = [background("a"), background("b"), background("c", "missing"), background("d")]
    printed = subprocess.check_output(
        [sys.executable, "-c", DRIVER, json.dumps(steps)],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path_factory.mktemp("t"))},
        timeout=300,
    )
    codes, errors, workers = zip(*map(json.loads, printed.splitlines()), strict=True)
    assert codes == (0, 0, 1, 0)
    assert ["missing: no such file" in error for error in errors] == [False, False, True, False]
    assert len(workers[0]) == 1 and workers[1] == workers[0]
    assert set(workers[3]) - set(workers[0])
    assert len({(tmp_path / folder / "grid.nc").read_bytes() for folder in "abd"}) == 1
    for folder in "abd":
        cost = json.loads((tmp_path / folder / "step.log").read_text())
        assert cost["cpu_s"] < cost["wall_s"] + 0.02  # none of an earlier step's


@pytest.fixture
def reader():
    """With the list of the files that it has really read."""
    reads = []

    @memo.while_unchanged(calls=4, largest_bytes=10)
    def read(path):
        reads.append(path)
        return path.read_text()

    return read, reads


def test_a_file_is_read_again_once_changed_even_with_its_time_set_back(
    reader, tmp_path, monkeypatch
):
    monkeypatch.setattr(memo, "SETTLED_S", -60)
    (read, reads), path = reader, tmp_path / "file"
    path.write_text("one")
    before = path.stat()
    assert [read(path), read(path), len(reads)] == ["one", "one", 1]
    while path.stat().st_ctime_ns == before.st_ctime_ns:
        path.write_text("two")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read(path) == "two"
    path.unlink()
    with pytest.raises(FileNotFoundError):
        read(path)


@pytest.mark.parametrize(("text", "settled_s"), [("just made", 60), ("far too large", -60)])
def test_new_and_large_files_are_not_remembered(reader, tmp_path, monkeypatch, text, settled_s):
    monkeypatch.setattr(memo, "SETTLED_S", settled_s)
    (read, reads), path = reader, tmp_path / "file"
    path.write_text(text)
    assert [read(path), read(path), len(reads)] == [text, text, 2]


def test_a_copy_of_a_result_shares_nothing_with_it(tmp_path):
    storage.write(tmp_path / "r.nc", "test", {"x": ("x", [1.0, 2.0])}, {})
    result = storage.read(tmp_path / "r.nc")
    copy = result.copy()
    copy["x"][0], copy.attrs["kind"] = 0, "other"
    assert (result["x"][0], result.attrs["kind"]) == (1, "test")
