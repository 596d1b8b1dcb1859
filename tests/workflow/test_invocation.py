"""Users' files stay guarded whatever Snakemake calls the method that deletes outputs."""

import subprocess
import sys

from campaigns import SMALLEST, make_folder
from snakemake.api import Workflow

from sparc2d.workflow import invocation

SNAKEMAKE_WITH_A_RENAMED_METHOD = """
import gc, types
import snakemake.api, snakemake.cli, snakemake.workflow

for function in gc.get_objects():
    if type(function) is types.FunctionType and function.__code__.co_name == "delete_output":
        function.__code__ = function.__code__.replace(co_name="tidy_up")
assert snakemake.workflow.Workflow.delete_output.__code__.co_name == "tidy_up"
snakemake.cli.main(["--delete-all-output"])
"""


def test_a_users_file_is_kept_if_snakemake_renames_its_deleting_method(tmp_path):
    make_folder(tmp_path, **SMALLEST, optimizer={"max_iterations": 1})
    mine = tmp_path / "out/cell/summary.png"
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    command = [sys.executable, "-c", SNAKEMAKE_WITH_A_RENAMED_METHOD]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert mine.read_text() == "mine"
    assert (tmp_path / "out/.lock").exists()  # so no run could have been writing there


def test_the_methods_taken_for_harmless_are_snakemakes():
    assert set(dir(Workflow)) >= invocation._HARMLESS_METHODS
