"""The prior, its evidence and the free shape, against what Gaussian algebra says they must give."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from sparc2d.experiments.data import Data, Noise, SourceData
from sparc2d.experiments.sources.quiet_sun import Sensitivity
from sparc2d.fitting.evidence import Evidence, Regularisation, error_variance
from sparc2d.fitting.priors import Prior, Scales, SurfaceFlow
from sparc2d.fitting.regularization import Linearised
from sparc2d.inversion.error_bars import Fit
from sparc2d.inversion.start import Start
from sparc2d.inversion.update import Jacobian, linear_inversion
from sparc2d.model.basis import Basis
from sparc2d.model.flow import Flow
from sparc2d.model.grid import make_grid
from sparc2d.model.mappings import Pointwise, TensorSplines
from sparc2d.model.splines import acoustic_splines, free_splines
from sparc2d.model.sun import built_in_sun
from sparc2d.model.supergranule import PAPER_MODELS, Cell

GRID = make_grid(built_in_sun(), 64, 100, 160, 50, 1.5, 6)
F, G = Cell().profile(GRID.x_Mm), PAPER_MODELS["SG2"].profile_Mm(GRID)
KNOWN = Basis.below_surface(GRID, F, G, acoustic_splines(GRID, 35, 45)[0])
FREE = TensorSplines(GRID, *free_splines(GRID, 12, 70, 45, 5))
SCALES, AMPLITUDE = Scales(100.0, 200 * 1.2**5), 1000.0


def moments(prior, scales=SCALES, amplitude=AMPLITUDE):
    mean, modes, variances = prior.modes(scales)
    return mean, amplitude**2 * (modes * variances) @ modes.T


def local_averages(deepest_Mm, count=60):
    """Data that each see g near one depth."""
    depths = np.linspace(0.5, deepest_Mm, count)[:, None]
    return 100 * np.exp(-(((GRID.z_Mm + depths) / (0.3 + 0.15 * depths)) ** 2)) @ KNOWN.profiles


@pytest.mark.parametrize(
    "mapping", [KNOWN, FREE, Pointwise(KNOWN)], ids=["known", "free", "points"]
)
def test_the_gradient_is_the_transpose_of_the_mapping(mapping):
    rng = np.random.default_rng(0)
    step, kernel = rng.standard_normal(mapping.size), rng.standard_normal(GRID.shape)
    change = mapping.stream_Mm(step) - mapping.stream_Mm(0 * step)
    integral = (kernel * change).sum(axis=1) @ GRID.cell_area_Mm2
    assert mapping.gradient(kernel) @ step == pytest.approx(integral, rel=1e-10)
    added = np.abs(Flow.from_stream(GRID, change).components).max()
    assert mapping.fastest_m_s(step) == pytest.approx(added, rel=1e-9)


def test_a_free_shape_holds_a_leaning_cell_and_vanishes_at_its_edges():
    psi = G[:, None] * [Cell().profile(GRID.x_Mm + 0.8 * min(z, 0) - 3) for z in GRID.z_Mm]
    fit = FREE.stream_Mm(np.linalg.pinv(FREE.profiles) @ psi @ np.linalg.pinv(FREE.shapes).T)
    assert ((fit - psi) ** 2).sum() < 0.01 * (psi**2).sum()
    assert not fit[:, abs(GRID.x_Mm) >= 45].any() and not fit[GRID.z_Mm < -12].any()


def test_the_main_shape_of_an_outflow_has_a_positive_profile():
    both = np.outer(np.linalg.pinv(FREE.profiles) @ G, np.linalg.pinv(FREE.shapes) @ F).ravel()
    for sign in (1, -1):
        assert np.corrcoef(FREE.main_shape(sign * both), F)[0, 1] > 0.995
        peak = (sign * FREE.profile_Mm(sign * both)).max()
        assert peak == pytest.approx(G.max() * F.max(), rel=0.05)


def test_the_cost_is_the_gaussian_probability_of_the_data():
    rng, prior, jacobian = np.random.default_rng(1), Prior(KNOWN), local_averages(15)
    data = jacobian @ rng.multivariate_normal(*moments(prior)) + 0.3 * rng.standard_normal(60)
    here = 1e-2 * rng.standard_normal(KNOWN.size)  # it must not matter where one linearises
    evidence = Evidence(Linearised.of(here, jacobian @ here - data, jacobian), prior, 0.09)
    differences = []
    for scales in (SCALES, Scales(50.0, np.inf), Scales(200.0, 240.0)):
        found = evidence.candidate(scales)
        mean, covariance = moments(prior, scales, found.amplitude_Mm_m_s)
        of_data = jacobian @ covariance @ jacobian.T + 0.09 * np.eye(60)
        differences.append(
            found.cost + 2 * multivariate_normal.logpdf(data, jacobian @ mean, of_data)
        )
        estimate = mean + covariance @ jacobian.T @ np.linalg.solve(of_data, data - jacobian @ mean)
        np.testing.assert_allclose(found.coefficients, estimate, atol=1e-7)
        # The optimiser's penalty leads to the same estimate.
        chosen = Regularisation.of(scales, found.amplitude_Mm_m_s, 0.09)
        step = evidence.here.step(chosen.penalty(prior), chosen.weight)
        np.testing.assert_allclose(here + step, estimate, atol=1e-6)
    assert np.ptp(differences) < 1e-5


def test_the_evidence_finds_the_prior_that_drew_the_truth_and_its_bands_hold_it():
    rng, prior, jacobian = np.random.default_rng(2), Prior(KNOWN), 10 * local_averages(25)
    chosen, sigmas = [], []
    for truth in rng.multivariate_normal(*moments(prior), 60):
        residual = rng.standard_normal(60) - jacobian @ truth
        evidence = Evidence(Linearised.of(0 * truth, residual, jacobian), prior, 1.0)
        chosen.append(best := evidence.best())
        missed = evidence.candidate(best.scales).coefficients - truth
        sigmas.append(abs(missed) / np.sqrt(np.diag(evidence.covariance(best.scales))))
    assert np.median([each.amplitude_Mm_m_s for each in chosen]) == pytest.approx(
        AMPLITUDE, rel=0.3
    )
    assert np.median([each.scales.thickness_s for each in chosen]) == SCALES.thickness_s
    assert np.median([each.scales.base_s for each in chosen]) == pytest.approx(
        SCALES.base_s, rel=0.21
    )
    assert 0.62 < np.mean(np.less(sigmas, 1)) < 0.78 and np.mean(np.less(sigmas, 2)) > 0.92


def test_the_smoothing_error_of_a_separable_cell_is_alike_under_every_x():
    prior, in_x = Prior(FREE), np.linalg.pinv(FREE.shapes) @ F
    cell = np.outer(np.linalg.pinv(FREE.profiles) @ G, in_x).ravel()
    alike = prior.along_main_shape(SCALES, cell)
    flows = np.random.default_rng(0).multivariate_normal(0 * cell, alike, 2000, method="eigh")
    flows = flows.reshape(2000, -1, len(in_x))
    along_f = (flows @ in_x)[..., None] * in_x / (in_x @ in_x)
    np.testing.assert_allclose(flows, along_f, atol=1e-5 * abs(flows).max())
    sizes = (flows.reshape(2000, -1) ** 2).mean(axis=0), cell**2
    assert sizes[0] @ prior.units**2 == pytest.approx(sizes[1] @ prior.units**2, rel=0.06)


def test_where_the_data_are_silent_the_flow_is_zero_and_its_band_the_priors():
    prior, jacobian = Prior(KNOWN), local_averages(4)
    truth = np.linalg.lstsq(KNOWN.profiles, G - KNOWN.g_start_Mm)[0]
    found = Evidence(Linearised.of(0 * truth, -jacobian @ truth, jacobian), prior, 1e-4).candidate(
        SCALES
    )
    before = np.diag(moments(prior, SCALES, found.amplitude_Mm_m_s)[1])
    after = (found.spread**2).sum(axis=1)
    deep = GRID.z_Mm[KNOWN.profiles.argmax(axis=0)] < -25
    assert abs(found.coefficients[deep]).max() < 1e-3 * abs(truth).max()
    np.testing.assert_allclose(after[deep], before[deep], rtol=1e-3)
    assert after[-4] < 0.01 * before[-4]


def test_the_surface_flow_counts_by_its_error():
    vx = np.interp(0, GRID.z_Mm, Flow.separable(GRID, F / F.max(), G).vx_m_s.max(axis=1)) * F
    silent = Linearised.of(np.zeros(FREE.size), np.zeros(1), np.zeros((1, FREE.size)))

    def recovered(sigma_m_s):
        prior = Prior(FREE, SurfaceFlow(vx, sigma_m_s))
        chosen = Regularisation.of(Scales(100.0, np.inf, 6.0), 100.0, 1.0)
        flow = FREE.flow(silent.step(chosen.penalty(prior), chosen.weight))
        return np.array([np.interp(0, GRID.z_Mm, column) for column in flow.vx_m_s.T])

    assert abs(recovered(1.0) - vx).max() < 0.06 * vx.max()
    assert abs(recovered(1e5)).max() < 0.01 * vx.max()


def misfit_with(signal, unfitted):
    """210 residuals: these sums of squares inside and outside the span of 10 coefficients."""
    axes = np.linalg.qr(np.random.default_rng(3).standard_normal((210, 11)))[0]
    residual = np.sqrt(signal) * axes[:, 0] + np.sqrt(unfitted) * axes[:, 10]
    return Linearised.of(np.zeros(10), residual, axes[:, :10])


def test_what_no_model_fits_is_shared_out_among_the_curves():
    assert error_variance(misfit_with(1e4, 80), 20, noisy=False) == pytest.approx(4)


@pytest.mark.parametrize(
    ("signal", "excess", "believed"),
    [
        (1e2, 30, 0),  # feigned by the noise
        (3e5, 0, 30),  # hidden by it
        (3e5, -50, 30),  # and by a rare draw of it
        (1e2, 1000, 960),  # too large for either
        (1e8, 0, 40),  # ruled out, but for the scatter
    ],
)
def test_the_scatter_of_the_noise_neither_feigns_nor_hides_a_modelling_error(
    signal, excess, believed
):
    """Noise adds 200 ± 20 to the unfitted squares, and an error of 1% adds signal / 10,000."""
    variance = error_variance(misfit_with(signal, 200 + excess), 20, noisy=True)
    assert variance == pytest.approx(1 + believed / 20, abs=0.01)


def test_a_modelling_error_that_the_finer_grid_shows_is_counted_once():
    rng, start, count = np.random.default_rng(4), Start(KNOWN), 240
    by_row = 10 * local_averages(25, count) @ np.linalg.pinv(KNOWN.profiles)
    jacobian, curve = Jacobian(by_row @ KNOWN.profiles, 20, noisy=True), np.arange(count) // 12
    labels = {"source_x": np.zeros(count), "ridge": curve, "receiver_x": np.ones(count)}
    noise = Noise(np.zeros(count), np.ones(count), np.eye(count))
    sigmas = []
    for truth in rng.multivariate_normal(*moments(start.prior), 30):
        error = rng.normal(0, 3, 20)[curve]
        target = jacobian.weighted @ truth + error + rng.standard_normal(count)
        found, chosen = linear_inversion("auto", start, jacobian, -target)
        data = Data([SourceData(np.ones(count, bool), labels, target, noise)])
        residual = jacobian.weighted @ found - target
        fit = Fit(start, data, Sensitivity(by_row), found, residual, chosen, error)
        sigmas.append(abs(found - truth) / np.sqrt(np.diag(fit.covariances()["_total"])))
    assert 0.55 < np.mean(np.less(sigmas, 1)) < 0.75 and np.mean(np.less(sigmas, 2)) > 0.95
