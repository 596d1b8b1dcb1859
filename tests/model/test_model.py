"""The grid, the supergranules and the spline bases, on the built-in Sun."""

from functools import cache

import numpy as np
import pytest
import small
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, LSQUnivariateSpline
from scipy.special import j1
from small import SUN

from sparc2d.base.errors import InputError
from sparc2d.model.basis import Basis
from sparc2d.model.flow import Flow
from sparc2d.model.grid import check_nx, make_grid
from sparc2d.model.splines import FittedSpline, acoustic_splines, fitpack_knots
from sparc2d.model.supergranule import PAPER_KNOTS_MM, PAPER_MODELS, Cell
from sparc2d.waves.problem import Point
from sparc2d.waves.source import Source

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=12)
GRID = make_grid(SUN, nx=128, width_Mm=200)  # the paper's spacings
F = Cell().profile(GRID.x_Mm)

# Max vx and max vz in m/s, and the depth of the latter in Mm. The table's depths for vx are
# up to 0.5 Mm shallower than its own formulas give, so those are checked against the formulas.
TABLE_2 = {
    "SG1": (601, 111, 2.3),
    "SG2": (390, 128, 3.9),
    "SG3": (614, 284, 6.1),
    "SG4": (539, 333, 8.1),
}


@cache
def fine_grid():
    """f has a corner in its slope at x = 0, so vz converges there only as the pixel size."""
    return make_grid(SUN, nx=4096, width_Mm=160, depth_Mm=30)


@cache
def peaks(name):
    grid = fine_grid()
    flow = PAPER_MODELS[name].flow(grid)
    vx, vz = abs(flow.vx_m_s).max(axis=1), abs(flow.vz_m_s).max(axis=1)
    return vx.max(), -grid.z_Mm[vx.argmax()], vz.max(), -grid.z_Mm[vz.argmax()]


def paper_spline(name):
    return FittedSpline.fit(GRID.z_Mm, PAPER_MODELS[name].profile_Mm(GRID), PAPER_KNOTS_MM[name])


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_peak_speeds_match_the_analytic_formulas(name):
    model, z, x, k = PAPER_MODELS[name], SUN.z_Mm, np.linspace(0, 15, 2000), 2 * np.pi / 30
    gaussian = np.exp(-0.5 * ((z - model.z0_Mm) / model.sigma_Mm) ** 2)
    log_slope = np.gradient(np.log(SUN.rho_g_cm3), z) - (z - model.z0_Mm) / model.sigma_Mm**2
    vx = model.v0_m_s / k * (j1(k * x) * np.exp(-x / 15)).max() * abs(gaussian * log_slope).max()
    assert peaks(name)[::2] == pytest.approx((vx, model.v0_m_s / 2), rel=3e-3)
    peak_Mm = z[abs(gaussian * log_slope).argmax()]
    row_Mm = np.interp(peak_Mm, fine_grid().z_Mm, fine_grid().dz_Mm)
    assert peaks(name)[1] == pytest.approx(-peak_Mm, abs=row_Mm)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_peaks_lie_at_the_known_distance_from_table_2(name):
    """The formulas give a vx within 3% of the table's, and a vz 5 to 8% above it."""
    (vx, _, vz, vz_depth), table = peaks(name), TABLE_2[name]
    assert vx == pytest.approx(table[0], rel=0.03)
    assert 5 <= round(100 * (vz / table[1] - 1)) <= 8
    row_Mm = np.interp(-vz_depth, GRID.z_Mm, GRID.dz_Mm)
    assert vz_depth == pytest.approx(table[2], abs=row_Mm + 0.05)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_the_papers_pixel_size_explains_its_lower_vz(name):
    assert PAPER_MODELS[name].flow(GRID).vz_m_s.max() == pytest.approx(TABLE_2[name][1], rel=0.03)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_flows_conserve_mass(name):
    flow, rho = PAPER_MODELS[name].flow(GRID), GRID.rho_g_cm3[:, None]
    k = 2 * np.pi * np.fft.rfftfreq(GRID.nx, GRID.width_Mm / GRID.nx)
    along_x = np.fft.irfft(1j * k * np.fft.rfft(rho * flow.vx_m_s))
    along_z = CubicSpline(GRID.z_Mm, rho * flow.vz_m_s)(GRID.z_Mm, 1)
    assert small.error(-along_z, along_x) < 1e-3


@seeded
@given(st.floats(5, 100), st.floats(2, 200))
def test_the_cell_matches_scipys_bessel_function(wavelength_Mm, radius_Mm):
    x = np.linspace(-400, 400, 201)
    truth = j1(2 * np.pi * x / wavelength_Mm) * np.exp(-abs(x) / radius_Mm)
    np.testing.assert_allclose(Cell(wavelength_Mm, radius_Mm).profile(x), truth, atol=1e-12)


@seeded
@given(st.integers(40, 400), st.floats(10, 200), st.floats(0.5, 3))
def test_rows_are_uniform_in_acoustic_depth(nz, depth_Mm, top_Mm):
    grid = make_grid(SUN, 32, nz, depth_Mm=depth_Mm, top_Mm=top_Mm)
    tau_s = CubicSpline(SUN.z_Mm, 1 / SUN.c_Mm_s).antiderivative()(grid.z_Mm)
    np.testing.assert_allclose(np.diff(tau_s), grid.dtau_s, rtol=1e-4)
    assert grid.z_Mm[[0, -1]] == pytest.approx([-depth_Mm, top_Mm], abs=1e-5)
    assert np.isfinite(grid.buoyancy_per_s).all()


def test_the_grids_density_gradient_sums_to_the_density():
    log_rho = cumulative_trapezoid(GRID.dlnrho_dz_per_Mm * GRID.dz_Mm, initial=0)
    np.testing.assert_allclose(log_rho, np.log(GRID.rho_g_cm3 / GRID.rho_g_cm3[0]), atol=0.02)


@seeded
@given(st.floats(-50, 0.5))
def test_points_interpolate_quintics_and_ignore_the_sawtooth(z_Mm):
    point, rows = Point.at(GRID, z_Mm, "it"), np.arange(GRID.nz)
    quintic = (rows - GRID.row_at(z_Mm) + 1) ** 5
    assert point.weights @ quintic[point.rows] == pytest.approx(1, abs=1e-9)
    assert point.weights @ ((-1.0) ** rows)[point.rows] == pytest.approx(0, abs=1e-12)
    assert point.weights @ GRID.z_Mm[point.rows] == pytest.approx(z_Mm, abs=1e-4)


@pytest.mark.parametrize(("name", "count"), [("SG1", 9), ("SG2", 14), ("SG3", 13), ("SG4", 15)])
def test_the_papers_knots_give_its_number_of_coefficients(name, count):
    assert len(paper_spline(name).coefficients_Mm) == count


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_the_fit_matches_fitpacks_on_the_same_knots(name):
    knots, g_Mm = PAPER_KNOTS_MM[name], PAPER_MODELS[name].profile_Mm(GRID)
    inside = GRID.z_Mm >= knots[0]
    z_Mm, fitted = GRID.z_Mm[inside], paper_spline(name)(GRID.z_Mm)
    truth = LSQUnivariateSpline(z_Mm, g_Mm[inside], knots[1:-1], bbox=[knots[0], knots[-1]], k=2)
    assert small.error(fitted[inside], truth(z_Mm)) < 1e-9
    assert not fitted[~inside].any()


@pytest.mark.parametrize(
    ("name", "factors"), [("SG1", [150, 2]), ("SG2", [150, 2]), ("SG3", [150, 2]), ("SG4", [2, 1])]
)
def test_the_taper_has_the_papers_factors(name, factors):
    taper = paper_spline(name).taper
    assert 1 / taper[:2] == pytest.approx(factors, rel=0.01)
    assert taper[2:] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_the_start_holds_the_surface_and_the_basis_spans_the_rest(name):
    spline = paper_spline(name)
    basis, truth = Basis.fitted(GRID, F, spline), spline(GRID.z_Mm)
    start = basis.profile_Mm(np.zeros(basis.size))
    first_clamped, last_free = spline.knots_Mm[[spline.free - 2, spline.free]]
    assert not start[GRID.z_Mm <= first_clamped].any()
    assert not basis.profiles[GRID.z_Mm >= last_free].any()
    np.testing.assert_allclose(start[GRID.z_Mm >= last_free], truth[GRID.z_Mm >= last_free])
    coefficients = np.linalg.lstsq(basis.profiles, truth - start)[0]
    assert small.error(basis.stream_Mm(coefficients), np.outer(truth, F)) < 1e-12


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_the_start_carries_most_of_the_truth_above_the_surface(name):
    """The paper calls the two the same there, which is exact only with a knot at z = 0."""
    spline = paper_spline(name)
    start, truth = Basis.fitted(GRID, F, spline).g_start_Mm, spline(GRID.z_Mm)
    np.testing.assert_allclose(start[GRID.z_Mm > 0], truth[GRID.z_Mm > 0], rtol=0.5)


@pytest.mark.parametrize("smoothing_Mm2", [None, 7.3e-6, 1e-7])
@pytest.mark.parametrize("name", PAPER_MODELS)
def test_fitpacks_knots_meet_the_smoothing_condition(name, smoothing_Mm2):
    g_Mm, inside = PAPER_MODELS[name].profile_Mm(GRID), GRID.z_Mm >= -20
    knots = fitpack_knots(GRID.z_Mm, g_Mm, -20, smoothing_Mm2)
    misfit = (FittedSpline.fit(GRID.z_Mm, g_Mm, knots)(GRID.z_Mm) - g_Mm)[inside]
    allowed = smoothing_Mm2 or inside.sum() * (0.004 * g_Mm.max()) ** 2
    assert misfit @ misfit <= 1.001 * allowed  # FITPACK's own tolerance
    assert knots[[0, -1]] == pytest.approx(GRID.z_Mm[inside][[0, -1]])
    assert abs(knots[1:-1]).min() < 0.5
    assert len(knots) < inside.sum() / 4


@seeded
@given(st.floats(8, 60), st.floats(30, 200), st.integers(0, 100))
def test_acoustic_splines_know_nothing_below_the_surface(depth_Mm, spacing_s, seed):
    splines, knots = acoustic_splines(GRID, depth_Mm, spacing_s)
    g_Mm, above = PAPER_MODELS["SG2"].profile_Mm(GRID), GRID.z_Mm >= 0
    basis = Basis.below_surface(GRID, F, g_Mm, splines)
    blind = Basis.below_surface(GRID, F, np.where(above, g_Mm, np.nan), splines)
    coefficients = np.random.default_rng(seed).standard_normal(basis.size)
    profile = blind.profile_Mm(coefficients)
    np.testing.assert_array_equal(profile, basis.profile_Mm(coefficients))
    np.testing.assert_array_equal(profile[above], g_Mm[above])
    assert not profile[GRID.z_Mm < -depth_Mm].any()
    steps_s = np.diff(CubicSpline(SUN.z_Mm, 1 / SUN.c_Mm_s).antiderivative()(knots))
    np.testing.assert_allclose(steps_s, steps_s.mean(), rtol=0.01)
    assert abs(steps_s.sum() / spacing_s - len(steps_s)) < 0.51


@seeded
@given(st.booleans(), st.integers(0, 100))
def test_the_basis_gradient_transposes_its_stream_function(pointwise, seed):
    basis, rng = Basis.fitted(GRID, F, paper_spline("SG2")), np.random.default_rng(seed)
    basis = basis.at_every_point() if pointwise else basis
    coefficients, kernel = rng.standard_normal(basis.size), rng.standard_normal((GRID.nz, GRID.nx))
    change = basis.stream_Mm(coefficients) - basis.stream_Mm(0 * coefficients)
    integral = (kernel * change * GRID.dz_Mm[:, None]).sum() * GRID.width_Mm / GRID.nx
    assert basis.gradient(kernel) @ coefficients == pytest.approx(integral, rel=1e-10)


@seeded
@given(st.integers(0, 100))
def test_no_stream_function_carries_net_mass_upwards(seed):
    psi_Mm = np.random.default_rng(seed).standard_normal((GRID.nz, GRID.nx))
    vz = Flow.from_stream(GRID, psi_Mm).vz_m_s
    assert abs(vz.mean(axis=1)).max() < 1e-14 * abs(vz).max()


@settings(seeded, max_examples=100)
@given(st.integers(-10, 2000) | st.integers(1, 60).map(lambda n: 32 * n))
def test_a_bad_nx_is_named_with_the_next_good_one(nx):
    good = sorted(32 * 2**a * 3**b * 5**c for a, b, c in np.ndindex(8, 5, 4))
    if nx in good:
        assert check_nx(nx) == nx
    else:
        with pytest.raises(InputError, match=rf"^{nx} .* try {min(n for n in good if n > nx)}$"):
            make_grid(SUN, nx)


@pytest.mark.parametrize("z_Mm", [-500, -39, 1.3, 20])
def test_a_source_outside_the_box_is_named(z_Mm):
    with pytest.raises(InputError, match=f"the source at z = {z_Mm} Mm is outside the box"):
        small.solver().simulate(Source(z_Mm=z_Mm))


@pytest.mark.parametrize(
    ("action", "named"),
    [
        (lambda: make_grid(SUN, depth_Mm=500), "grid.depth_Mm is 500"),
        (lambda: make_grid(SUN, nz=30), "grid.nz is 30"),
        (lambda: acoustic_splines(GRID, 20, 5), "basis.spacing_s is 5"),
        (lambda: FittedSpline.fit(GRID.z_Mm, GRID.z_Mm, np.linspace(-9, 1, 300)), "knots lie"),
        (lambda: small.solver().simulate(Source(z_Mm=-15)), "solver.faithful_mHz"),
    ],
)
def test_an_impossible_setting_is_named(action, named):
    with pytest.raises(InputError, match=named):
        action()
