"""The check on a finer grid, when it has enough sources to be split into jobs."""

import numpy as np
from campaigns import jobs, make_folder, planned, snakemake, tiny

import sparc2d
from sparc2d.config import load_config
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.plan import estimate

FIVE_SOURCES = {
    "sources": {"x_Mm": [-12.5, -6, 0, 7, 14]},
    "noise": {"supergranules": 1e4},
    "optimizer": {"max_iterations": 2},
}


def test_its_parts_are_planned_and_give_the_bits_of_one_process(tmp_path):
    folder, config = make_folder(tmp_path, **FIVE_SOURCES), tiny(**FIVE_SOURCES)
    counts = jobs(snakemake(folder, "out/cell/inversion.nc"))
    plan = {row["step"]: row["jobs"] for row in estimate(Campaign(load_config(overrides=config)))}
    assert (counts["check_part"], counts["check"]) == (2, 1)
    assert (plan["check_part"], plan["check"]) == ("2", "1")
    assert not planned(folder, "out/cell/inversion.nc")

    error_s = sparc2d.open_result(folder / "out/cell").modelling_error
    assert error_s.all()
    np.testing.assert_array_equal(sparc2d.run(config, progress=False).modelling_error, error_s)
