"""Any flow's travel times beside a model's data."""

import numpy as np
import pytest
import xarray as xr
from campaigns import tiny

import sparc2d
from sparc2d.config import build, load_config
from sparc2d.model.supergranule import Cell
from sparc2d.plots.times import comparison

FLOW = {"z0_Mm": -3, "sigma_Mm": 1.2, "v0_m_s": 200}
CONFIG = tiny(
    sources={"x_Mm": [-12.5]},
    data={"truth": "exact"},
    models={"cell": FLOW, "noisy": {"like": "cell", "noise": {"supergranules": 1e5}}},
)


@pytest.fixture(scope="module")
def at_truth():
    return sparc2d.predict(CONFIG, "cell", FLOW)


def test_the_true_flow_predicts_its_own_data(at_truth):
    assert abs(at_truth.observed).max() > 1
    np.testing.assert_allclose(at_truth.predicted, at_truth.observed, atol=1e-4)
    assert at_truth.amplitude == pytest.approx(1, abs=1e-4) and at_truth.chi2_per_datum < 1e-8
    assert at_truth.predicted.sel(ridge="f").size < at_truth.predicted.size
    assert "amplitude is 1.000" in comparison(at_truth).axes[1].get_title("left")


def test_with_noise_half_the_flow_needs_twice_the_amplitude_and_a_deeper_one_is_rejected():
    true, half, deeper = (
        sparc2d.predict(CONFIG, "noisy", flow)
        for flow in ("cell", FLOW | {"v0_m_s": 100}, FLOW | {"z0_Mm": -5})
    )
    assert true.chi2_per_datum < 1.3 and deeper.chi2_per_datum > 3
    assert abs(true.amplitude - 1) < 3 * true.amplitude_sigma < 0.1
    assert half.amplitude == pytest.approx(2 * true.amplitude, rel=0.03)


def test_a_file_and_an_array_on_other_axes_give_the_same_times(at_truth, tmp_path):
    z_Mm, x_Mm = np.linspace(-12, 2, 141), np.linspace(-95, 95, 381)
    speed_m_s = 200 * np.exp(-0.5 * ((z_Mm + 3) / 1.2) ** 2)
    np.savetxt(table := tmp_path / "flow.txt", np.column_stack([z_Mm, speed_m_s]))
    grid = build.grid(build.sections(load_config(overrides=CONFIG)))
    g_km = 1e-3 * speed_m_s / Cell().k_per_Mm / np.interp(z_Mm, grid.z_Mm, grid.c_Mm_s)
    psi = xr.DataArray(np.outer(Cell().profile(x_Mm), g_km), {"x": x_Mm, "z": z_Mm}, ("x", "z"))
    for flow in (table, psi.assign_attrs(units="km")):
        found = sparc2d.predict(CONFIG, "cell", flow).predicted
        assert np.linalg.norm(found - at_truth.predicted) < 0.01 * np.linalg.norm(found)


def test_attributes_that_no_file_could_hold_are_passed_over(at_truth):
    grid = build.grid(build.sections(load_config(overrides=CONFIG)))
    g_Mm = 1e-6 * 200 * np.exp(-0.5 * ((grid.z_Mm + 3) / 1.2) ** 2) / Cell().k_per_Mm / grid.c_Mm_s
    psi = xr.DataArray(np.outer(g_Mm, Cell().profile(grid.x_Mm)), {"z": grid.z_Mm, "x": grid.x_Mm})
    odd = {"units": None, "comment": None, "history": {"by": None}, 3: [None, 1]}
    psi.attrs = odd
    psi.z.attrs = odd
    for flow in (psi, psi.isel(z=slice(1, None))):
        found = sparc2d.predict(CONFIG, "cell", flow).predicted
        assert np.linalg.norm(found - at_truth.predicted) < 0.01 * np.linalg.norm(found)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("SG9", "SG9 is neither a model nor a file"),
        ({"z0_Mm": -3, "sigma_Mm": 1}, "flow.v0_m_s"),
        (FLOW | {"v0_m_s": 9e3}, "of the sound speed"),
        (FLOW | {"z0_Mm": -300}, "below the box"),
        (np.zeros((3, 3)), "flow is a ndarray"),
        (xr.DataArray(np.ones(3), dims="t"), "the DataArray"),
    ],
)
def test_a_flow_that_cannot_be_used_is_refused_by_name(flow, message):
    with pytest.raises(sparc2d.InputError, match=message):
        sparc2d.predict(CONFIG, "cell", flow)
