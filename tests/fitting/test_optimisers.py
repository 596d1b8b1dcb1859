"""The optimisers, the penalty and the error bars, on problems whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import brentq

from sparc2d.fitting.bfgs import bfgs_step, gaussian_smoother
from sparc2d.fitting.born_bfgs import BornBFGS
from sparc2d.fitting.history import History, Stop, has_converged
from sparc2d.fitting.misfits import Landmarks, kappa_by_depth, kappa_L2
from sparc2d.fitting.regularization import Linearised, Roughness
from sparc2d.fitting.uncertainty import Posterior
from sparc2d.fitting.verdicts import verdict
from sparc2d.model.basis import Basis
from sparc2d.model.flow import Flow
from sparc2d.model.grid import make_grid
from sparc2d.model.mappings import TensorSplines
from sparc2d.model.splines import acoustic_splines, free_splines
from sparc2d.model.supergranule import PAPER_MODELS, Cell
from sparc2d.userdata.backgrounds import load_background

GRID = make_grid(load_background(None), 64, 120, 160, 40, 1.5, 6)
F, G = Cell().profile(GRID.x_Mm), PAPER_MODELS["SG2"].profile_Mm(GRID)
BASIS = Basis.below_surface(GRID, F, G, acoustic_splines(GRID, 15, 50)[0])
TRUE = np.linalg.lstsq(BASIS.profiles, G - BASIS.g_start_Mm)[0]
# Smooth kernels that fade with depth: as ill-conditioned as the real ones.
ROWS = 30 * np.exp(np.outer(np.geomspace(0.1, 3, 300), GRID.z_Mm.clip(None, 0)))
ROWS *= np.cos(np.outer(np.linspace(0, 0.5, 300), GRID.z_Mm))
JACOBIAN = ROWS @ BASIS.profiles


def minimise(evaluate, start, step, iterations):
    """`evaluate` gives the residuals and their Jacobian."""
    residual, jacobian = evaluate(start)
    history = History.start(start, jacobian.T @ residual, residual)
    while len(history.chi) < iterations and history.chi[history.best] > 1e-24:
        trial = history.coefficients[history.best] + step(history)
        residual, jacobian = evaluate(trial)
        history = history.extended(trial, jacobian.T @ residual, residual)
    assert (np.diff(history.chi[history.accepted]) < 0).all()
    return history.coefficients[history.best]


def largest(step):
    return abs(step).max()


@pytest.mark.parametrize("memory", [None, 10])
def test_bfgs_finds_the_bottom_of_rosenbrocks_valley(memory):
    def rosenbrock(p):
        return np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]), np.array([[-20 * p[0], 10], [-1, 0]])

    def step(history):
        return bfgs_step(history, largest, 0.5, memory=memory)

    np.testing.assert_allclose(minimise(rosenbrock, np.array([-1.2, 1]), step, 120), 1, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_jacobian_converges_where_plain_bfgs_has_not(seed):
    gain = 1 + 0.3 * np.sin(np.linspace(0, 6, len(JACOBIAN)) + seed)

    def saturating(c):
        linear = gain * (JACOBIAN @ (c - TRUE)) / 50
        return 50 * np.sin(linear), (gain * np.cos(linear))[:, None] * JACOBIAN

    def error(step):
        found = minimise(saturating, 0 * TRUE, step, 25)
        return np.linalg.norm(found - TRUE) / np.linalg.norm(TRUE)

    assert error(lambda history: BornBFGS(BASIS, JACOBIAN, history).step()) < 1e-3
    assert error(lambda history: bfgs_step(history, largest, 0.1)) > 1e-2


def test_a_step_adds_no_more_than_the_speed_allowed():
    residual = -100 * JACOBIAN @ TRUE
    history = History.start(0 * TRUE, JACOBIAN.T @ residual, residual)
    step = BornBFGS(BASIS, JACOBIAN, history, max_step_m_s=10).step()
    added = Flow.from_stream(GRID, np.outer(BASIS.profiles @ step, F))
    assert 6 < abs(np.array([added.vx_m_s, added.vz_m_s])).max() <= 10


def test_the_papers_stopping_rule_skips_rejected_trials():
    chi = np.array([100, 10, 10.001, 9.995])
    assert not has_converged(chi[:3], np.array([1, 1, 0]), 1e-3)
    assert has_converged(chi, np.array([1, 1, 0, 1]), 1e-3)
    assert not has_converged(chi, np.array([1, 1, 0, 1]), 1e-4)


def test_kernel_smoothing_is_symmetric_and_positive():
    matrix = np.array(list(map(gaussian_smoother((6, 8), 1.0, 0.8), np.eye(48))))
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-14)
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_the_evidence_recovers_the_weight_of_the_prior_that_made_the_truth():
    rng, roughness, weight = np.random.default_rng(1), Roughness.of(BASIS), 0.03
    smoothest = -np.linalg.solve(roughness.hessian, roughness.gradient(0 * TRUE))
    prior = np.linalg.inv(weight * roughness.hessian)
    chosen = []
    for truth in rng.multivariate_normal(smoothest, prior, 60):
        residual = -10 * JACOBIAN @ truth + rng.standard_normal(len(JACOBIAN))
        chosen.append(Linearised.of(0 * TRUE, residual, 10 * JACOBIAN).best_weight(roughness, True))
    assert np.median(chosen) == pytest.approx(weight, rel=0.5)


def test_error_bands_and_averaging_kernels_describe_actual_fits():
    rng, roughness, weight = np.random.default_rng(2), Roughness.of(BASIS), 1e-3
    posterior = Posterior(BASIS, 10 * ROWS, weight)

    def fit(data):
        step = Linearised.of(0 * TRUE, -data, 10 * JACOBIAN).step(roughness, weight)
        return BASIS.profile_Mm(step)

    fits = np.array([fit(noise) for noise in rng.standard_normal((1000, len(ROWS)))])
    noise_band = posterior.bands(posterior.noise_covariance)[0]
    np.testing.assert_allclose(fits.std(axis=0), noise_band, rtol=0.1, atol=1e-12)
    assert (posterior.bands(posterior.covariance)[0] >= noise_band).all()
    seen = posterior.averaging_kernel_per_Mm @ (GRID.c_Mm_s * G * GRID.dz_Mm) / GRID.c_Mm_s
    np.testing.assert_allclose(fit(10 * ROWS @ G) - fit(0 * ROWS[:, 0]), seen, atol=1e-9)
    noisier = Posterior(BASIS, 1e-3 * ROWS, weight)
    assert noisier.silent_below_Mm < posterior.silent_below_Mm <= 15


def test_kappas_of_a_scaled_truth():
    true = np.outer(G, F)
    np.testing.assert_allclose(kappa_L2(GRID, 0.9 * true, true, 0.5 * true), 0.04)
    np.testing.assert_allclose(kappa_by_depth(GRID, 0.9 * true, true).max(axis=1), 0.01)
    assert (kappa_L2(GRID, true, true, true) == 0).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_landmarks_match_the_formulas(sign):
    marks = Landmarks.of(GRID, F, sign * G)
    reversal = brentq(
        lambda z: (z + 4) / 1.6**2 - np.interp(z, GRID.z_Mm, GRID.dlnrho_dz_per_Mm), -9, -4
    )
    assert marks.reversal_depth_Mm == pytest.approx(-reversal, abs=0.01)
    assert marks.vz_peak_depth_Mm == pytest.approx(4, abs=0.01)


def test_a_separable_flow_is_that_of_its_stream_function():
    flow, general = BASIS.flow(TRUE), Flow.from_stream(GRID, BASIS.stream_Mm(TRUE))
    np.testing.assert_allclose(flow.vx_m_s, general.vx_m_s, atol=1e-9)
    np.testing.assert_allclose(flow.vz_m_s, general.vz_m_s, atol=1e-9)


def test_after_an_overshoot_a_free_shapes_steps_grow_only_slowly():
    free = TensorSplines(GRID, *free_splines(GRID, 12, 70, 45, 15))
    jacobian = np.random.default_rng(0).standard_normal((80, free.size))
    unit = np.ones(free.size) / free.fastest_m_s(np.ones(free.size))
    jacobian /= np.linalg.norm(jacobian @ unit)
    none = Roughness(np.zeros(1), np.zeros((1, free.size)))

    def next_step_m_s(*speeds_m_s):
        """On the way to a flow of 100 m/s."""
        history = None
        for speed_m_s in speeds_m_s:
            residual = jacobian @ unit * (speed_m_s - 100)
            trial = speed_m_s * unit, residual @ jacobian, residual
            history = history.extended(*trial) if history else History.start(*trial)
        return free.fastest_m_s(BornBFGS(free, jacobian, history, penalty=none).step())

    assert next_step_m_s(0, 10) > 50
    assert 5 < next_step_m_s(0, 300, 10) <= 15


def test_an_exact_fit_ends_once_both_the_residuals_and_the_next_step_are_rounding():
    falling = History.start(0 * TRUE, TRUE, np.ones(3)).extended(TRUE, TRUE, 0.1 * np.ones(3))
    assert verdict(falling, 5e-6, "float32", None, remaining=1e-9) == Stop.ROUND_OFF
    assert not verdict(falling, 5e-6, "float32", None, remaining=1e-6)
    assert not verdict(falling, 1e-3, "float32", None, remaining=1e-9)
    assert not verdict(falling, 5e-6, "float64", None, remaining=1e-9)
