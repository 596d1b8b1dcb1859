"""Transposes by dot products, and the misfit's gradient by finite differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import small

from sparc2d.model.flow import Flow, stream_gradient
from sparc2d.model.supergranule import PAPER_MODELS
from sparc2d.waves.adjoint import stream_kernel
from sparc2d.waves.sampling import Sampling

both_steps = pytest.mark.parametrize("stepping", ["split", "lddrk"])


def survey_with(stepping):
    survey = small.survey()
    return replace(survey, solver=replace(survey.solver, stepping=stepping))


def assert_transposed(forward, backward):
    assert abs(forward / backward - 1) < 1e-10


def random_spectra(rng, steps, nx):
    return np.fft.rfft(rng.standard_normal((steps, nx)), norm="forward")[:, :-1]


def dot_over_x(a, b):
    a, b = np.fft.irfft([a, b], 2 * a.shape[1], norm="forward")
    return np.vdot(a, b)


def propagate(solver, impulses, from_z_Mm, to_z_Mm, flow, **changes):
    problem = solver.problem(impulses, from_z_Mm, to_z_Mm, flow, None)
    stepper = solver.stepper(replace(problem, **changes))
    stepper.advance(len(impulses))
    return stepper.record()


@pytest.mark.parametrize("instruction_set", ["auto", "numpy"])
@pytest.mark.parametrize(("stepping", "smoothing"), [("split", 0), ("split", 0.03), ("lddrk", 0)])
def test_the_reversed_flow_transposes_the_solver(instruction_set, stepping, smoothing):
    solver = small.solver(precision="float64", instruction_set=instruction_set, stepping=stepping)
    rng = np.random.default_rng(0)
    flow = Flow(*200 * rng.standard_normal((2, solver.grid.nz, solver.grid.nx)))
    a, b = (random_spectra(rng, 61, solver.grid.nx) for _ in range(2))
    forward = dot_over_x(propagate(solver, a, -0.7, 0.2, flow, smoothing=smoothing), b)
    backward = propagate(solver, b[::-1], 0.2, -0.7, flow.reversed(), smoothing=smoothing)[::-1]
    assert_transposed(forward, dot_over_x(a, backward))
    unreversed = propagate(solver, b[::-1], 0.2, -0.7, flow, smoothing=smoothing)[::-1]
    assert abs(forward / dot_over_x(a, unreversed) - 1) > 1e-4


@both_steps
def test_the_whole_chain_from_force_to_shifts_is_transposed(stepping):
    survey, rng = survey_with(stepping), np.random.default_rng(1)
    solver, sampling, nx = survey.solver, survey.solver.sampling, survey.solver.grid.nx
    flow, times = PAPER_MODELS["SG3"].flow(solver.grid), survey.times(survey.record(None))
    impulses = random_spectra(rng, solver.steps, nx)
    spectra = propagate(solver, impulses, -0.163, sampling.z_Mm, flow)
    shifts = times.response(sampling.record(spectra, solver.steps_per_sample))
    by_shift = rng.standard_normal(len(shifts))
    forcing = sampling.spread(times.adjoint_source(by_shift), solver.steps_per_sample, nx)
    backward = propagate(solver, forcing[::-1], sampling.z_Mm, -0.163, flow.reversed())[::-1]
    assert_transposed(shifts @ by_shift, dot_over_x(impulses, backward))


@pytest.mark.parametrize("pixels", [32, 64, 96])
@pytest.mark.parametrize("per_sample", [1, 2, 5])
def test_spread_transposes_record(per_sample, pixels):
    sampling, rng = Sampling(samples=20, pixels=pixels), np.random.default_rng(2)
    spectra = random_spectra(rng, sampling.steps(per_sample), 64)
    forcing = rng.standard_normal((20, pixels))
    assert_transposed(
        np.vdot(sampling.record(spectra, per_sample), forcing),
        dot_over_x(spectra, sampling.spread(forcing, per_sample, 64)),
    )


def test_adjoint_source_transposes_response():
    survey, rng = small.survey(), np.random.default_rng(3)
    times = survey.times(survey.record(None))
    change = rng.standard_normal(survey.quiet.shape)
    by_shift = rng.standard_normal(len(times.receiver_x_Mm))
    assert_transposed(
        times.response(change) @ by_shift, np.vdot(change, times.adjoint_source(by_shift))
    )


def test_stream_gradient_transposes_from_stream():
    grid = small.solver().grid
    psi, by_vx, by_vz = np.random.default_rng(4).standard_normal((3, grid.nz, grid.nx))
    flow = Flow.from_stream(grid, psi)
    assert_transposed(
        np.vdot(flow.vx_m_s, by_vx) + np.vdot(flow.vz_m_s, by_vz),
        np.vdot(psi, stream_gradient(grid, Flow(by_vx, by_vz))),
    )


@cache
def observed():
    survey = small.survey()
    return survey.times(survey.record(survey.basis.flow(survey.truth)))


def chi(coefficients, stepping="split"):
    survey = survey_with(stepping)
    return (observed().shifts(survey.record(survey.basis.flow(coefficients))) ** 2).sum() / 2


def gradient(coefficients, precision="float64", stepping="split"):
    survey = survey_with(stepping)
    kernel = survey.kernel(observed(), survey.basis.flow(coefficients), precision)
    return survey.basis.gradient(kernel)


@cache
def half_way(stepping):
    """A model half way to the truth, and the gradient there by central differences."""
    at = small.survey().truth / 2
    steps = 1e-6 * np.eye(len(at))
    changes = [chi(at + step, stepping) - chi(at - step, stepping) for step in steps]
    return at, np.array(changes) / 2e-6


@pytest.mark.parametrize("precision", ["float64", "float32"])
@both_steps
def test_gradient_matches_finite_differences(precision, stepping):
    at, differences = half_way(stepping)
    assert small.error(gradient(at, precision, stepping), differences) < 1e-3


def test_gradient_holds_in_a_flow_fast_enough_for_more_kicks():
    survey = small.survey()
    solver, at, change = survey.solver, 10 * survey.truth, 1e-4 * survey.truth
    problem = solver.problem(solver.impulses(small.SOURCE), 0, 0, survey.basis.flow(at), None)
    assert problem.steps_per_kick < solver.steps_per_kick
    difference = (chi(at + change) - chi(at - change)) / 2
    assert gradient(at) @ change == pytest.approx(difference, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"longest_kick_s": 10},
        {},
        {"wave_damping_per_s": 2e-3},
        {"sampling": Sampling(small.SOURCE.z_Mm, samples=40, pixels=64)},  # at the source's height
        {"sampling": Sampling(-0.8, samples=40, pixels=64)},  # and below it
    ],
)
@both_steps
def test_a_kernel_from_every_kick_is_the_exact_derivative(options, stepping):
    solver = small.solver(precision="float64", snapshot_interval_s=0, stepping=stepping)
    solver = replace(solver, **options)
    grid, rng, rows, snapshots = solver.grid, np.random.default_rng(6), solver.rows_above(-12), []
    model = PAPER_MODELS["SG3"]
    psi = np.outer(model.profile_Mm(grid), model.cell.profile(grid.x_Mm))
    flow, change = Flow.from_stream(grid, psi), psi * rng.standard_normal(psi.shape)
    change[grid.z_Mm < -12] = 0
    forcing = rng.standard_normal(solver.simulate(small.SOURCE, flow, snapshots.append, rows).shape)
    kernel = stream_kernel(solver, small.SOURCE, flow, rows, snapshots, forcing)
    more, less = (
        solver.simulate(small.SOURCE, Flow.from_stream(grid, psi + size * change), rows=rows)
        for size in (1e-4, -1e-4)
    )
    expected = np.vdot(more - less, forcing) / 2e-4
    assert np.vdot(kernel * grid.cell_area_Mm2[:, None], change) == pytest.approx(expected, 1e-7)


@both_steps
def test_taylor_remainders_fall_with_slopes_one_and_two(stepping):
    truth = small.survey().truth
    at, direction = truth / 2, truth * np.random.default_rng(5).uniform(0.5, 1.5, len(truth))
    sizes = 0.04 / 2 ** np.arange(4)
    changes = np.array([chi(at + size * direction, stepping) for size in sizes]) - chi(at, stepping)
    remainders = changes - sizes * (gradient(at, stepping=stepping) @ direction)
    assert -np.diff(np.log2(abs(changes))) == pytest.approx(1, abs=0.1)
    assert -np.diff(np.log2(abs(remainders))) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("size", [0, 1e-40])
def test_a_vanishing_forcing_scales_the_float32_kernel(size):
    solver, snapshots = small.solver(), []
    flow, rows = PAPER_MODELS["SG2"].flow(solver.grid), solver.rows_above(-12)
    forcing = solver.simulate(small.SOURCE, flow, snapshots.append, rows).astype(float)
    full, tiny = (
        stream_kernel(solver, small.SOURCE, flow, rows, snapshots, factor * forcing)
        for factor in (1, size)
    )
    np.testing.assert_allclose(tiny, size * full, rtol=0, atol=1e-5 * size * abs(full).max())
