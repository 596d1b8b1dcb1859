"""An experiment that the package has never heard of runs through Snakemake, plan and summary."""

import json
import re

import numpy as np
import pytest
from campaigns import INVERSION, ROOT, configure, copy_folder, jobs, make_folder, snakemake, tiny
from gauges import LABELS, PANEL_COLOUR, GaugesDesign
from PIL import Image

import sparc2d
from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.cli.campaigns import plan
from sparc2d.config import load_config
from sparc2d.experiments.setup_files import read_labels
from sparc2d.experiments.step_costs import StepCosts
from sparc2d.plots.summary import summary
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.extra_rules import check_rules
from sparc2d.workflow.plan import estimate

PYTHONPATH = f"{ROOT / 'src'}:{ROOT / 'tests/support'}"


def naming(design):
    return {"models": {"cell": {"experiment": design}}}


def campaign_of(design, **changes):
    return Campaign(load_config(overrides=tiny(**naming(design) | changes)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = make_folder(tmp_path_factory.mktemp("gauges"), **naming("gauges:GaugesDesign"))
    snakemake(folder, PYTHONPATH=PYTHONPATH)
    return folder


def test_it_recovers_the_flow_and_keeps_its_labels(folder):
    result = storage.read(folder / INVERSION)
    error = result["psi_best"] - result["psi_true"]
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(result["psi_true"])
    labels = read_labels(result)
    assert list(labels) == list(LABELS)
    np.testing.assert_equal(labels, LABELS)
    one_tone = sparc2d.open_result(folder / INVERSION).sel(tone="3 mHz")
    np.testing.assert_array_equal(one_tone.gauge, np.unique(LABELS["gauge"]))


def test_plan_counts_the_jobs_that_ran(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    plan()
    planned = dict(re.findall(r"(?m)^ *(\w+) +(\d+) ", capsys.readouterr().out))
    ran = [json.loads(log.read_text())["rule"] for log in (folder / "out/logs").rglob("*.log")]
    ran.remove("summary")
    assert planned.pop("total") == str(len(ran))
    assert planned == {rule: str(ran.count(rule)) for rule in ran}
    assert planned["read_gauges"] == "1"


def test_the_summary_has_its_own_panels_and_can_do_without(folder):
    pixels = np.asarray(Image.open(folder / "out/cell/summary.png").convert("RGB")) / 255
    assert (pixels == PANEL_COLOUR).all(axis=-1).sum() > 20
    alone = summary(storage.read(folder / INVERSION))
    (shifts,) = (ax for ax in alone.axes if "Observed" in ax.get_title("left"))
    assert shifts.get_xlabel() == "gauge"
    assert len(shifts.get_legend().get_texts()) == len(set(LABELS["tone"]))


def test_its_own_step_runs_again_only_if_its_settings_change(folder, tmp_path):
    copy = copy_folder(folder, tmp_path / "copy", plots={"dpi": 50})
    assert set(jobs(snakemake(copy, "--dry-run", PYTHONPATH=PYTHONPATH))) == {"summary", "all"}
    configure(copy, receivers={"samples": 150})
    again = jobs(snakemake(copy, "--dry-run", "out/cell/data/source0.nc", PYTHONPATH=PYTHONPATH))
    assert again == {"read_gauges": 1, "data": 1}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("no_such_module:Design", "models.cell.experiment: cannot import"),
        ("gauges:Missing", "models.cell.experiment: cannot import"),
        ("gauges:Gauges", "is no subclass of"),
        ("sparc2d.experiments.design:Design", "lacks the methods batch_inputs, "),
    ],
)
def test_what_is_no_design_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        campaign_of(design)


def test_two_experiments_cannot_share_a_campaign():
    with pytest.raises(InputError, match="cell and SG2 differ in `experiment`"):
        campaign_of("gauges:GaugesDesign", invert=["cell", "SG2"])


def test_a_step_without_a_rule_or_a_cost_is_named(monkeypatch):
    monkeypatch.setattr(GaugesDesign, "costs", StepCosts)
    campaign = campaign_of("gauges:GaugesDesign")
    with pytest.raises(InputError, match="plans a step `read_gauges`"):
        check_rules(campaign, has_rule=lambda name: name == "truth")
    with pytest.raises(InputError, match="needs a method `read_gauges`"):
        estimate(campaign)
