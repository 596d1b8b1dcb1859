"""Configs read the same however they are saved, and bad ones fail before any job, by name."""

import gzip
import re

import pytest
import yaml
from campaigns import ROOT, tiny

from sparc2d.base.errors import InputError
from sparc2d.config import Config, load_config, parse_config
from sparc2d.config.cases import resolve_cases
from sparc2d.config.loading import all_keys, read_yaml
from sparc2d.workflow.campaign import Campaign

TEXT = "outdir: résultats\noptimizer:\n  tolerance: 1e-4\nsources:\n  x_Mm: [-3, 1e1]\n"


def test_the_default_file_is_the_schemas_defaults():
    shipped = load_config(ROOT / "config/config.yaml")
    assert shipped.model_dump(exclude={"models"}) == Config().model_dump(exclude={"models"})
    assert resolve_cases(shipped) == resolve_cases(Config())


def test_the_default_file_names_every_key():
    text = (ROOT / "config/config.yaml").read_text()
    assert not [key for key in all_keys() if not re.search(rf"\b{key.split('.')[-1]}\b", text)]


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.stem)
def test_shipped_configs_pass_every_check(path):
    campaign = Campaign(load_config(path))
    campaign.check()
    assert campaign.targets()


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        gzip.compress(TEXT.encode(), mtime=0),
        ("---\n# a comment\n\n" + TEXT + "background:\nmodels:\n").encode(),
        TEXT.replace("1e-4", '"0.0001"').encode(),
        TEXT.replace("1e-4", "1.0D-4").encode(),
        TEXT.replace("-3", "\N{MINUS SIGN}3").encode(),
    ],
)
def test_a_config_saved_another_way_reads_the_same(tmp_path, saved):
    (tmp_path / "c.yaml").write_bytes(saved)
    config = load_config(tmp_path / "c.yaml")
    assert (config.outdir, config.optimizer.tolerance) == ("résultats", 1e-4)
    assert config.sources.x_Mm == [-3, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grid:\n\tnx: 64\n", "line 2.*spaces, not tabs"),
        ("grid: {nx: 64}\ngrid: {nz: 64}\n", "line 2: the key grid appears twice"),
        ("- SG2\n", "key: value"),
    ],
)
def test_broken_yaml_is_named_by_line(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("optimiser: {}", "optimiser: unknown key; did you mean optimizer"),
        ("optimizer: {max_iteration: 3}", "did you mean max_iterations"),
        ("max_iterations: 3", r"did you mean optimizer\.max_iterations"),
        ("models: {SG2: {cell: {radius_Mm: 9}}}", "models.SG2.cell: all models share one `cell`"),
        ("models: {'a[1]': {sigma_Mm: -1}}", r"models\.a\[1\]\.sigma_Mm: should be greater"),
        ("models: {cell: {sigma_km: 900}}", "did you mean sigma_Mm"),
        ("models: {cell: {z0_Mm: -3000}}", "z0_Mm: .*check the unit"),
        ("models: {cell: {z0_Mm: 3}}", "z0_Mm: should be less than or equal to 0"),
        ("models: {cell: {z0_Mm: -100}}", "z0_Mm is -100, below the box"),
        ("models: {cell: {v0_m_s: .nan}}", "v0_m_s: should be a finite number"),
        ("models: {cell: {v0_m_s: 20000}}", "models.cell: the flow reaches .* of the sound speed"),
        ("models: {cell: {knots_Mm: [-8, -3, -5, 1]}}", "knots_Mm: .* rising order"),
        ("models: {cell: {knots_Mm: [-8, -5.02, -5.01, -5, -4.99, 1]}}", "closer than the grid"),
        ("models: {cell: {sigma_Mm: 0.01}}", "thinner than a row"),
        ("models: {cell: {flow_file: f.txt}}", "models.cell needs exactly one of"),
        ("models: {other: {z0_Mm: -3}}", "models.other lacks sigma_Mm and v0_m_s"),
        ("models: {other: {like: cel}}", "did you mean cell"),
        ("models: {other: {like: cell, v0_m_s: 1}}", "other.v0_m_s: .* shares its data"),
        ("models: {other: {records: [a.nc]}}", "lists 1 records, but sources.x_Mm lists 2"),
        ("models: {other: {shifts_file: a.csv}}", "needs its surface flow"),
        ("models: {a/b: {like: cell}}", "no slash"),
        ("models: {<a>: {like: cell}}", "no slash, braces, < >"),
        ("invert: [SG5]", "there is no model SG5"),
        ("invert: []", "invert lists no model"),
        ("outdir: a{b}", "braces"),
        ("sources: {x_Mm: [500]}", "sources.x_Mm: 500 is outside the box"),
        ("sources: {x_Mm: [1, 1]}", "listed twice"),
        ("sources: {z_Mm: -150}", "the source at z = -150 Mm is outside the box"),
        ("sources: {max_wavenumber_per_Mm: 1.35}", "source is unresolved.*grid.nx"),
        ("sources: {frequency_mHz: 12}", "source is unresolved.*grid.nz"),
        ("receivers: {z_Mm: 200}", "the receiver at z = 200 Mm"),
        ("receivers: {samples: 100}", "the f packet reaches 32 Mm after 73 min, but the record"),
        ("receivers: {cadence_s: 120}", "receivers.cadence_s allows 3.3"),
        ("measurement: {ridges: [p3]}", "p3.receivers_Mm reaches 200 Mm, more than half"),
        ("grid: {nx: 500}", "grid.nx: .* try 512"),
        ("grid: {nx: 20480, nz: 1000}", "beyond the limit of 20,000,000"),
        ("grid: {width_Mm: 800000}", "width_Mm: .*check the unit"),
        ("cube_simulation: {pixels: 512, nz: 1000, width_Mm: 1024}", "nz times .* 262,144,000"),
        ("cube_simulation: {pixels: 512, frames: 9000}", "frames times .* beyond the limit"),
        ("measurement: {spacing_Mm: 1e300}", "measurement.spacing_Mm: should lie between"),
        ("basis: {spacing_s: 1e-320}", "basis.spacing_s: should lie between"),
        ("stack: {ring_Mm: 1e-320}", "stack.ring_Mm"),
        ("solver: {longest_kick_s: 1e300}", "solver.longest_kick_s"),
        (r"models: {'a\b': {like: cell}}", "names a folder"),
        (f"models: {{{'a' * 300}: {{like: cell}}}}", "too long"),
        ("grid: {depth_Mm: 300}", "the background ends"),
        ("optimizer: {max_iterations: yes}", "max_iterations cannot be true"),
        ("{optimizer: {method: bfgs}, regularization: {weight: 1}}", "needs optimizer.method"),
        ("background: {file: nowhere.txt}", "nowhere.txt"),
    ],
)
def test_bad_settings_are_named_before_any_job(changes, message):
    with pytest.raises(InputError, match=message):
        Campaign(parse_config(tiny(**yaml.safe_load(changes)))).check()


def test_a_changed_paper_model_leaves_the_papers_knots():
    cases = resolve_cases(parse_config({"models": {"SG2": {"z0_Mm": -5}, "SG3": {"v0_m_s": 1}}}))
    assert cases["SG2"].origin == {
        "z0_Mm": -5,
        "sigma_Mm": 1.6,
        "v0_m_s": 270,
        "lower_cutoff_Mm": 13,
    }
    assert cases["SG3"].origin["knots_Mm"][0] == -14.9


def test_a_model_overrides_only_the_keys_that_it_names():
    models = {"b": {"like": "cell", "optimizer": {"method": "bfgs"}}}
    case = resolve_cases(parse_config(tiny(models=models)))["b"]
    assert (case.owner, case.optimizer.method, case.optimizer.max_iterations) == ("cell", "bfgs", 3)


@pytest.mark.parametrize(
    ("changes", "knots", "weight"),
    [
        ({}, "fitted", 0),
        ({"data": {"truth": "exact"}}, "acoustic", "auto"),
        ({"noise": {"supergranules": 100}}, "fitted", "auto"),
        ({"data": {"nz": 90}}, "fitted", "auto"),
    ],
)
def test_regularisation_is_on_unless_an_exact_fit_exists(changes, knots, weight):
    case = resolve_cases(parse_config(tiny(**changes)))["cell"]
    assert (case.basis.knots, case.weight) == (knots, weight)
