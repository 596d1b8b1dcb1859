"""A result that may be wrong says so, and a right one does not."""

import numpy as np
import pytest
from campaigns import tiny

import sparc2d
from sparc2d.base.errors import InputError
from sparc2d.config import parse_config
from sparc2d.config.cases import resolve_cases
from sparc2d.config.checks import check_campaign
from sparc2d.fitting.verdicts import stop_reason

FLOW = {"z0_Mm": -3, "sigma_Mm": 1.2, "v0_m_s": 200}
BLIND = {
    "invert": ["blind"],
    "sources": {"x_Mm": [-12.5]},
    "grid": {"nz": 70},
    "data": {"truth": "exact", "nz": 120},
    "optimizer": {"max_iterations": 12},
}
CAPPED = {"sources": {"x_Mm": [7]}, "measurement": {"ridges": ["f"]}}


def blind(flow=FLOW, **changes):
    return sparc2d.run(tiny(**BLIND | changes, models={"blind": flow}), progress=False)


def test_a_flow_too_weak_to_detect_still_lies_within_its_band():
    flow = {"z0_Mm": -5, "sigma_Mm": 1.2, "v0_m_s": 3}
    config = tiny(**BLIND, noise={"supergranules": 30, "seed": None}, models={"blind": flow})
    result, errors = sparc2d.run_with_errors(config, progress=False)
    assert "no signal of the flow" in result.warnings
    sigmas = abs(result.g_best - result.g_true) / errors.g_sigma_total
    assert sigmas[result.g_true.argmax("z")] < 2


@pytest.mark.slow
def test_a_right_set_up_gets_no_warning_and_a_band_that_holds_the_truth():
    config = tiny(**BLIND, noise={"supergranules": 1e5}, models={"blind": FLOW})
    result, errors = sparc2d.run_with_errors(config, progress=False)
    assert (result.stop_reason, result.warnings) == ("reached the noise level", "")
    below = (result.z < 0) & (result.z > -10)
    for field, band in (("g", "g"), ("psi", "psi"), ("vx", "vx_map"), ("vz", "vz_map")):
        missed = abs(result[f"{field}_best"] - result[f"{field}_true"])
        total, noise = errors[f"{band}_sigma_total"], errors[f"{band}_sigma"]
        assert (missed <= 3 * total + 1e-9).where(below).mean() > 0.9, field
        assert total.where(below).mean() > noise.where(below).mean() > 0
    np.testing.assert_allclose(
        errors.psi_sigma_total, errors.g_sigma_total * abs(result.f), atol=1e-12
    )
    peak = result.peak_depth_Mm
    assert (
        abs(peak.sel(which="best") - peak.sel(which="true")) < 3 * errors.peak_depth_sigma_total_Mm
    )


def test_a_separable_fit_to_a_narrowing_cell_advises_a_free_shape():
    warnings = blind(FLOW | {"narrowing_Mm": 10}).warnings
    assert "exceed what the grid's modelling error" in warnings
    assert "try basis.horizontal: free" in warnings


def test_a_source_whose_waves_miss_the_cell_gives_no_signal():
    far = {"sources": {"x_Mm": [75]}, "measurement": {"ridges": ["f"]}}
    assert "hold almost no signal" in sparc2d.run(tiny(**far), progress=False).warnings


def test_noise_that_drowns_the_flow_gives_no_signal():
    assert "no signal of the flow above their noise" in blind(noise={"supergranules": 1}).warnings


def test_a_cell_of_a_few_columns_and_too_few_rows_are_named():
    changes = {"cell": {"wavelength_Mm": 9}, "grid": {"nz": 48}, "optimizer": {"max_iterations": 1}}
    changes["measurement"] = {"ridges": ["f"], "max_frequency_mHz": 6.4}
    warnings = sparc2d.run(tiny(**CAPPED | changes), progress=False).warnings
    assert "does not resolve the cell" in warnings and "Raise grid.nx" in warnings
    assert "hardly resolves the waves" in warnings and "Raise grid.nz" in warnings


@pytest.mark.parametrize("method", ["born-bfgs", "bfgs"])
def test_a_step_cut_short_by_its_cap_is_no_convergence(method):
    optimizer = {"method": method, "max_step_m_s": 1, "tolerance": 0.1}
    result = sparc2d.run(tiny(**CAPPED, optimizer=optimizer), progress=False)
    assert 0 < 1 - result.chi[1] / result.chi[0] < 0.1
    assert result.stop_reason == "iteration budget spent"
    assert "Raise optimizer.max_step_m_s" in result.warnings


def test_only_the_last_accepted_step_need_be_whole():
    chi, accepted = np.array([100, 10, 11, 9.999]), np.array([1, 1, 0, 1])
    assert stop_reason("", chi, accepted, np.array([0.9, 0.9, 0, 0.9]), 1e-3, 9) == "converged"
    assert stop_reason("", chi, accepted, np.array([0, 0, 0.9, 0]), 1e-3, 9) == ""


FREE = {"horizontal": "free", "spacing_Mm": 5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"basis": FREE | {"knots": "fitted"}}, "needs basis.knots: acoustic"),
        ({"basis": FREE, "optimizer": {"method": "bfgs"}}, "needs optimizer.method: born-bfgs"),
        ({"basis": FREE | {"spacing_Mm": 2}}, "basis.spacing_Mm is 2, too fine for columns"),
        ({"basis": FREE | {"half_width_Mm": 90}}, "half_width_Mm is 90, more than half"),
        ({"models": {"cell": {"lean": 1}}}, "models.cell.lean needs data.truth: exact"),
        ({"models": {"cell": {"surface_vx_m_s": 9}}}, "takes its surface flow from its truth"),
        ({"measurement": {"ridges": ["f", "p3", "p4"]}}, "drop p3, p4 from measurement.ridges"),
        ({"models": {"cell": {"ridges": ["p3"]}}}, "drop p3 from models.cell.ridges"),
    ],
)
def test_what_cannot_work_is_named_up_front(changes, message):
    with pytest.raises(InputError, match=message):
        config = parse_config(tiny(**changes))
        check_campaign(config, [resolve_cases(config)["cell"]])


def test_a_free_shape_needs_no_surface_flow():
    own = {"own": {"shifts_file": "shifts.csv", "basis": FREE}}
    assert resolve_cases(parse_config(tiny(models=own)))["own"].origin == {
        "shifts_file": "shifts.csv"
    }
