"""The tiny campaign from end to end, among names that a shell would take apart."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from campaigns import TINY, jobs, make_folder, planned, run, snakemake
from logged_costs import LoggedCosts

from sparc2d import __version__, storage
from sparc2d.config import load_config
from sparc2d.storage import provenance
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.iterations import PREVIEW_JOBS

OUT, NAME = """it's "out" $HOME""", """a "cell" `id` $PATH's; é"""
INVERSION = f"{OUT}/{NAME}/inversion.nc"
BUDGET = 8
CHANGES = {
    "outdir": OUT,
    "invert": [NAME],
    "models": {NAME: TINY["models"]["cell"]},
    "optimizer": {"max_iterations": BUDGET, "tolerance": 0.9999},  # any step that is accepted
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = make_folder(
        tmp_path_factory.mktemp("campaign") / """my 'own' "$USER" folder""", **CHANGES
    )
    (folder / "printed.txt").write_text(snakemake(folder, INVERSION))
    return folder


def test_the_plan_agrees_with_the_logs(folder):
    costs = LoggedCosts(folder)
    costs.assert_memory_is_planned()
    costs.assert_costly_steps_are_ranked()


def test_inversion_opens_in_xarray_and_chi_falls(folder):
    with xr.open_dataset(folder / INVERSION) as result:
        assert result.chi.dims == ("iteration",)
        assert result.g.dims == ("iteration", "z")
        assert result.g_true.dims == result.g_best.dims == ("z",)
        assert result.chi[-1] < result.chi[0] / 10
        error = abs(result.g - result.g_true).sum("z")
        assert error[-1] < error[0] / 2
        np.testing.assert_array_equal(result.g_best, result.g[result.best_iteration])
        assert result.model == NAME


def test_every_result_describes_itself(folder):
    paths = list((folder / OUT).rglob("*.nc"))
    assert len(paths) > 25
    for path in paths:
        with xr.open_dataset(path, decode_timedelta=False) as result:
            for name, variable in result.variables.items():
                assert variable.attrs["units"] and variable.attrs["long_name"], (path, name)
            for axis in {"x", "z", "time", "k", "iteration", "x_data", "z_data"} & set(result.dims):
                assert axis in result.coords, (path, axis)
            assert result.sparc2d_version == __version__
            assert result.format_version == storage.FORMAT_VERSION
            assert re.fullmatch("[0-9a-f]{64}", result.code_sha256)
            assert json.loads(result.config)["grid"]["nx"] == TINY["grid"]["nx"]
            assert json.loads(result.packages)["numpy"] == np.__version__
            inputs = json.loads(result.input_sha256)
            assert inputs or result.kind == "grid"
            assert inputs == {name: provenance.checksum(folder / name) for name in inputs}


def test_a_real_run_stops_at_convergence(folder):
    printed = (folder / "printed.txt").read_text()
    assert storage.read(folder / INVERSION).attrs["stop_reason"] == "converged"
    assert sorted(p.name for p in (folder / OUT / NAME / "iterations").iterdir()) == ["000", "001"]
    assert (jobs(printed)["forward"], jobs(printed)["update"]) == (4, 2)
    assert f"{NAME}: converged after 2 iterations" in printed


def test_after_convergence_a_second_run_does_nothing(folder):
    assert "Nothing to be done" in snakemake(folder, INVERSION)


def test_status_shows_iteration_chi_and_stop_reason(folder):
    row = run(folder, "sparc2d", "status").stdout.splitlines()[1]
    result = storage.read(folder / INVERSION)
    chi, kappa = f"{result['chi'][-1]:.4g}", f"{result['kappa_L2'][-1, 0]:.2e}"
    assert row.replace(NAME, "NAME").split() == ["NAME", "2", chi, kappa, "converged"]


def test_dry_run_and_dag_show_every_budgeted_iteration(tmp_path):
    make_folder(tmp_path, **CHANGES)
    counts = planned(tmp_path)
    assert [counts[rule] for rule in ("forward", "measure", "adjoint")] == [2 * BUDGET] * 3
    assert counts["kernel"] == counts["update"] == BUDGET
    assert snakemake(tmp_path, "--dag", "dot").count('label = "update') == BUDGET
    assert not (tmp_path / OUT).exists()


def test_a_huge_budget_shows_only_the_next_iteration(tmp_path):
    models = {f"m{i}": {"like": "cell"} for i in range(100)}
    sources, budget = {"x_Mm": list(range(64))}, {"max_iterations": 25}
    make_folder(tmp_path, sources=sources, models=models, invert=list(models), optimizer=budget)
    printed = snakemake(tmp_path, "--dry-run")
    assert "485,000 jobs, so only each model's next iteration is shown, for the first 4" in printed
    assert (jobs(printed)["forward"], jobs(printed)["update"]) == (4 * 64, 4)


def test_the_papers_campaign_is_previewed_whole_at_200_iterations():
    paper = Path(__file__).parents[2] / "config" / "paper.yaml"
    config = load_config(paper, overrides={"optimizer": {"max_iterations": 200}})
    assert 20_000 < Campaign(config).budgeted_jobs <= PREVIEW_JOBS
