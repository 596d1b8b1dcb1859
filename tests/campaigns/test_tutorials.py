"""The tutorials' configs, commands and code, run as they are printed but at a small size."""

import re
import shlex

import numpy as np
import pytest
import yaml
from campaigns import ROOT, TINY, run, snakemake
from volumes import TINY_CUBES

from sparc2d.storage.provenance import merged
from sparc2d.workflow.template import copy_template

SMALL = {key: TINY[key] for key in ("receivers", "measurement", "plots")} | {
    "grid": TINY["grid"] | {"top_Mm": 1.5, "layer_rows": 6},
    "sources": TINY["sources"] | {"x_Mm": [-12.5]},
    "basis": {"depth_Mm": 16, "spacing_s": 70},
    "optimizer": {"max_iterations": 4},
}
SMALL_CUBES = merged(
    {key: value for key, value in TINY_CUBES.items() if key not in ("outdir", "invert", "models")},
    {
        "models": {"supergranule": {"simulated_cubes": 2}},
        "traveltimes": {"phase_speeds_km_s": []},
        "optimizer": {"max_iterations": 2},
    },
)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Follows a page in a new folder, with changes to some configs. Returns the code's names."""
    copy_template(tmp_path)
    monkeypatch.chdir(tmp_path)

    def save(name, text, changes):
        (tmp_path / name).write_text(yaml.safe_dump(merged(yaml.safe_load(text), changes)))

    def follow(page, smaller):
        for name in (name for name in smaller if name.startswith("config/")):
            save(name, (tmp_path / name).read_text(), smaller[name])
        text, names = (ROOT / "docs/tutorials" / page).read_text(), {}
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if language == "python":
                exec(block, names)
            elif language == "yaml":
                name = block.split()[1]
                save(name, block, smaller.get(name, {}))
            else:
                for program, *words in map(shlex.split, block.splitlines()):
                    if program != "snakemake":
                        run(tmp_path, program, *words)
                    else:  # test_slurm.py has the cluster that a real run needs
                        snakemake(tmp_path, *words, *["--dry-run"] * ("slurm" in words))
        for path in re.findall(r"`(results/[^`]+)`", text):
            assert (tmp_path / path).exists()
        return names

    return follow


def test_the_papers_inversion(follow, tmp_path):
    paper = SMALL | {"invert": ["SG2"], "models": {"SG2": TINY["models"]["cell"]}}
    quick = paper | {"optimizer": {"max_iterations": 1}}
    names = follow("paper.md", {"config/config.yaml": quick, "config/paper.yaml": paper})
    assert names["peak_Mm"][1] == pytest.approx(names["peak_Mm"][0], abs=0.5)
    assert (tmp_path / "results/paper/figures/flows.png").exists()


def test_your_own_flow_or_data(follow):
    deeper = merged(SMALL, {"grid": {"nz": 70, "depth_Mm": 35}})
    finer = deeper | {"data": {"nx": 96, "nz": 90}}
    names = follow(
        "own_data.md", {"config/config.yaml": deeper, "flow.yaml": finer, "records.yaml": deeper}
    )
    from_records_Mm = names["from_records"].peak_depth_Mm.sel(which="best").item()
    assert [names["found_Mm"], from_records_Mm] == pytest.approx([names["true_Mm"]] * 2, abs=1)


def test_from_dopplergrams_to_a_tested_model(follow):
    shallower = [{"z0_Mm": -3.5, "sigma_Mm": 1.5, "v0_m_s": 250}]  # the small box is 16 Mm deep
    sun = {"models": {"sun": {"compare": shallower}}}
    names = follow("dopplergrams.md", {"config/observed.yaml": SMALL_CUBES, "sun.yaml": sun})
    tested, result = names["tested"], names["result"]
    assert np.all(tested.amplitude > 2 * tested.amplitude_sigma)
    assert result.chi[result.best_iteration] < result.chi[0] / 2


def test_from_a_cube_to_a_flow_map(follow):
    smaller = {"cube_simulation": {"pixels": 64, "width_Mm": 160, "nz": 60}}
    names = follow("flow_map.md", {"config/flow_maps.yaml": smaller})
    assert names["correlation"] > 0.7
    assert names["from_campaign"].vx.equals(names["flow"].vx)
