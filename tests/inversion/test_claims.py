"""What is claimed of a profile whose errors are known, and where an estimate is silent."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import small

from sparc2d.fitting.misfits import Landmarks, mass_flux_kg_s
from sparc2d.fitting.resolution import Response, bumps, held_open
from sparc2d.inversion.claims import Profile, as_claimed, attributes
from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.mappings import TensorSplines
from sparc2d.model.section import section_of, solver_flow
from sparc2d.model.splines import acoustic_splines
from sparc2d.model.supergranule import Supergranule
from sparc2d.storage import Report, quoting

GRID, CELL = small.solver().grid, Supergranule(-3.5, 1.5, 250)
F, G_MM = CELL.cell.profile(GRID.x_Mm), CELL.profile_Mm(GRID)
TRUE = Landmarks.of(GRID, F, G_MM)


def claimed(silent_Mm, error=0.02):
    """The cell's size is unsure by this fraction, and its depth by five times as many Mm."""
    rng = np.random.default_rng(0)
    sizes, shifts = 1 + error * rng.standard_normal(100), 5 * error * rng.standard_normal(100)
    cells = (Supergranule(-3.5 + dz, 1.5, 250 * a) for a, dz in zip(sizes, shifts, strict=True))
    drawn = np.transpose([cell.profile_Mm(GRID) for cell in cells])
    fields = drawn, *peak_speeds_m_s(GRID, F, drawn)
    sigma = {name: v.std(axis=1) for name, v in zip(("g", "vx", "vz"), fields, strict=True)}
    marks = [Landmarks.of(GRID, F, g, silent_Mm) for g in drawn.T]
    return Profile(GRID, F, G_MM, sigma, silent_Mm, marks).claims()


def undetermined(found):
    return {name for name, claim in found.items() if claim.reason}


def test_a_cell_that_is_seen_whole_is_claimed_with_its_errors():
    found = claimed(12)
    assert not undetermined(found)
    assert found["peak_depth_Mm"].sigma == pytest.approx(0.1, rel=0.3)
    assert found["max_vz_m_s"].sigma == pytest.approx(0.02 * TRUE.max_vz_m_s, rel=0.3)


@pytest.mark.parametrize(
    ("silent_Mm", "lost"),
    [
        (5.2, {"return_speed_m_s"}),
        (4.0, {"return_speed_m_s", "reversal_depth_Mm", "mass_flux_kg_s"}),
    ],
)
def test_what_lies_in_silent_layers_has_only_a_limit(silent_Mm, lost):
    found = claimed(silent_Mm)
    assert undetermined(found) == lost
    for name in lost:
        assert np.isnan(found[name].sigma) and not found[name].lower_limit > getattr(TRUE, name)


def test_a_flow_within_its_error_has_no_depth_and_no_speed():
    assert undetermined(claimed(12, error=0.8)) == quoting.NAMES.keys()


def test_the_result_has_nan_and_a_limit_in_place_of_such_a_value():
    marks = {name: ("which", [value] * 2) for name, value in asdict(TRUE).items()}
    bands = {f"{name}_sigma_total": ("z", 0 * G_MM) for name in ("g", "vx", "vz")}
    errors = Report(bands, attributes(claimed(4.0)))
    result = as_claimed(Report(marks | {"which": ("which", ["best", "true"])}, {}), errors)
    result = result.as_result(Path())
    np.testing.assert_array_equal(result["reversal_depth_Mm"], [np.nan, TRUE.reversal_depth_Mm])
    assert quoting.quoted(result, "reversal_depth_Mm") == "> 4.00 Mm"
    assert "the data do not reach" in quoting.reasons(result)["reversal_depth_Mm"]
    assert quoting.quoted(result, "peak_depth_Mm").startswith(f"{TRUE.peak_depth_Mm:.2f} ± 0.")


def test_an_estimate_that_answers_a_flow_elsewhere_is_silent():
    at = np.arange(20.0)
    kernels = np.eye(20)[np.minimum(np.arange(20), 10)]  # beyond 10, each repeats the one at 10
    response = Response(kernels @ bumps(at, 4), at, 4)
    assert response.recovery[16] > 0.2 and np.flatnonzero(response.seen).max() == 12


def test_a_band_stays_open_where_the_basis_ends():
    splines = acoustic_splines(GRID, 12, 50)[0]
    closing = np.sqrt((splines**2).sum(axis=1))
    held, inside = held_open(closing, splines), GRID.z_Mm > -7
    assert closing[0] == 0 < closing[np.searchsorted(GRID.z_Mm, -9)] * 0.7 < held[0]
    np.testing.assert_array_equal(held[inside], closing[inside])


def test_the_mass_flux_of_a_round_cell_is_what_rises_through_its_middle():
    grid = small.solver_3d(64, 64).grid
    section, row = section_of(grid), int(np.searchsorted(grid.z_Mm, -3.5))
    f, g_Mm = CELL.cell.profile(section.x_Mm), CELL.profile_Mm(grid)
    rising_m_s = solver_flow(section, np.outer(g_Mm, f)).vz_m_s[row].clip(0) * (grid.r_Mm < 15)
    summed = 1e3 * grid.rho_g_cm3[row] * rising_m_s.sum() * (1e6 * grid.width_Mm / grid.nx) ** 2
    assert mass_flux_kg_s(section, f, g_Mm)[row] == pytest.approx(summed, rel=0.03)


def test_a_round_outflow_with_a_steep_rim_is_still_an_outflow():
    section = section_of(small.solver_3d(64, 64).grid)
    x_Mm, g_Mm = section.x_Mm, CELL.profile_Mm(section)
    f = x_Mm / (1 + np.exp((abs(x_Mm) - 12) / 1.4))
    assert 1 < -np.gradient(f, x_Mm).min() < 1.6  # steeper there than on the axis
    mapping = TensorSplines(section, g_Mm[:, None], f[:, None])
    assert mapping.main_shape(np.ones(1)) @ f > 0
