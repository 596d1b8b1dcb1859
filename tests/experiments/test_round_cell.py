"""The parts of a 3-D inversion, against finite differences, random wavefields and symmetry."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import small
from scipy.special import j0, j1
from volumes import tiny_3d

from sparc2d.config import build, load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.experiments.sources import born_round
from sparc2d.experiments.sources.born_round import RoundBorn
from sparc2d.experiments.sources.quiet_sun import against_quiet
from sparc2d.experiments.sources.source_design import SourcesDesign
from sparc2d.fitting.misfits import kappa_L2
from sparc2d.inversion import loop
from sparc2d.inversion.grid_check import grid_error_s
from sparc2d.measure.noise import NoiseModel, whitener
from sparc2d.model.flow import Flow
from sparc2d.model.section import revolved, section_kernel, section_of, solver_flow


def prepare(**changes):
    """Without the Born Jacobian, which takes longer than all the rest."""
    config = load_config(overrides=tiny_3d(optimizer={"method": "bfgs"}, **changes))
    stages, case = SourcesDesign(config), resolve_cases(config)["cell"]
    return stages, loop.prepare(stages, case, 1, lambda doing, done: None)


@cache
def prepared():
    return prepare(solver={"precision": "float64"})


@cache
def experiment(made):
    return made.experiment(made.design.measuring())


def smooth_cell(section):
    """Its horizontal divergence is known exactly."""
    x = section.x_Mm
    envelope = np.exp(-((x / 12) ** 2))
    return j1(0.2 * x) * envelope, (0.2 * j0(0.2 * x) - 2 * x / 12**2 * j1(0.2 * x)) * envelope


@pytest.mark.parametrize("ny", [32, 64])
def test_the_section_gives_the_solver_its_own_flow(ny):
    grid = replace(experiment(prepared()[1].made).solver.grid, ny=ny)
    section = section_of(grid)
    (f, spreading), g = smooth_cell(section), np.exp(-((grid.z_Mm + 3) ** 2) / 3)
    on_section, in_volume = Flow.separable(section, f, g), solver_flow(section, np.outer(g, f))
    assert small.error(on_section.vz_m_s, np.outer(1e6 * grid.c_Mm_s * g, spreading)) < 1e-6
    along_x = np.isclose(section.x_Mm[:, None], grid.x_Mm).any(axis=1)
    for ours, solvers in zip(on_section.components, in_volume.components, strict=False):
        assert small.error(solvers[:, ny // 2], ours[:, along_x]) < 2e-3
    exact = j1(0.2 * grid.r_Mm) * np.exp(-((grid.r_Mm / 12) ** 2))
    assert small.error(revolved(section, f), exact) < 3e-4


def test_a_kernel_goes_to_the_section_by_the_exact_transpose():
    grid, rng = experiment(prepared()[1].made).solver.grid, np.random.default_rng(0)
    section = section_of(grid)
    psi, kernel = rng.standard_normal(section.shape), rng.standard_normal(grid.shape)
    in_volume = (kernel * revolved(section, psi)).sum(axis=(1, 2)) @ grid.cell_size
    on_section = (section_kernel(section, kernel) * psi).sum(axis=1) @ section.cell_size
    assert on_section == pytest.approx(in_volume, rel=1e-12)


def test_kappa_is_an_integral_over_the_volume():
    section = prepared()[1].start.mapping.grid
    f, g = smooth_cell(section)[0], np.exp(-((section.z_Mm + 3) ** 2))
    true, error = np.outer(g, f), np.outer(g, f * (section.x_Mm / 20) ** 2)
    in_volume = (revolved(section, error) ** 2).sum() / (revolved(section, true) ** 2).sum()
    assert kappa_L2(section, true + error, true, 0 * true)[0] == pytest.approx(in_volume, rel=5e-3)


def test_a_ridge_filter_acts_on_the_length_of_the_wavevector():
    ridge = experiment(prepared()[1].made).ridges[1]
    gain = ridge.gain.reshape(-1, *ridge.axes.surface)
    in_2d = replace(ridge, axes=replace(ridge.axes, has_y=False)).gain
    np.testing.assert_allclose(gain[:, 0], in_2d, atol=1e-12)
    assert gain[:, 6, 8].any()
    np.testing.assert_allclose(gain[:, 6, -8], in_2d[:, 10], atol=1e-9)


def test_waves_arrive_early_downstream_of_an_oblique_flow():
    stages, problem = prepared()
    grid, place = experiment(problem.made).solver.grid, (4.5, -9.0)
    ones = np.ones(grid.shape)
    record = experiment(problem.made).solver.simulate(
        build.source(stages.quiet(), *place), Flow(30 * ones, 0 * ones, 40 * ones)
    )
    times = against_quiet(
        experiment(problem.made).ridges[:1], place, experiment(problem.made).quiet
    )
    x, y = times.receiver_x_Mm - place[0], times.receiver_y_Mm - place[1]
    shifts = times.shifts(record)
    (along_x, along_y), *_ = np.linalg.lstsq(np.column_stack([x, y]), shifts)
    assert along_x < 0
    assert along_y / along_x == pytest.approx(4 / 3, rel=0.03)
    assert small.error(along_x * x + along_y * y, shifts) < 0.2


@pytest.mark.slow
def test_the_gradient_of_chi_has_taylor_slope_two():
    _, problem = prepared()
    mapping, rng = problem.start.mapping, np.random.default_rng(1)
    here = np.linalg.lstsq(mapping.profiles, problem.truth.g_Mm - mapping.g_start_Mm)[0] / 2
    direction = abs(here).max() * rng.standard_normal(mapping.size)
    first, steps = problem.evaluate(here), np.array([1e-2, 1e-3])
    chi = np.array([problem.evaluate(here + h * direction).chi for h in steps])
    remainders = abs(chi - first.chi - steps * (first.gradient @ direction))
    np.testing.assert_allclose(-np.diff(np.log10(remainders)), 2, atol=0.05)


@pytest.mark.slow
def test_the_born_jacobian_matches_finite_differences():
    """The grid must not alias what is scattered, as the solver and the Jacobian do so unalike."""
    stages, problem = prepare(
        grid={"nx": 64, "ny": 64}, sources={"x_Mm": 3, "y_Mm": 11}, solver={"longest_kick_s": 30}
    )
    mapping, source = problem.start.mapping, build.source(stages.quiet(), 3, 11)
    g_Mm = 1e-2 * mapping.profiles[:, 4]
    flow = solver_flow(mapping.grid, np.outer(g_Mm, mapping.f))
    ahead, behind = (
        experiment(problem.made).solver.simulate(source, each) for each in (flow, flow.reversed())
    )
    times = against_quiet(experiment(problem.made).ridges, (3, 11), experiment(problem.made).quiet)
    born = RoundBorn(experiment(problem.made).solver, source, mapping.grid.z_Mm[g_Mm != 0].min(), 6)
    by_born = born.jacobian(times, mapping.f) @ g_Mm
    assert small.error(by_born, times.response(ahead - behind) / 2) < 5e-3


def test_kernels_on_rings_add_up_to_the_jacobian_of_any_shape():
    stages, problem = prepared()
    section, times = problem.start.mapping.grid, problem.batches[1].times
    born = RoundBorn(experiment(problem.made).solver, build.source(stages.quiet(), 0), -4, 6)
    f = section.x_Mm * (1 - (section.x_Mm / 10) ** 2).clip(0) ** 2
    kernels = born.kernels([times], 10)
    projected = kernels.projected(section.cell_area_Mm2, np.eye(section.nz), f[:, None])[..., 0]
    assert small.error(projected, born.jacobian(times, f)) < 1e-4


def test_kernels_do_not_depend_on_the_symmetry_or_the_batches(monkeypatch):
    """A source just off the x axis is treated as if its waves had no symmetry."""
    stages, problem = prepared()
    own = experiment(problem.made)
    born = RoundBorn(own.solver, build.source(stages.quiet(), 0), -4, 6)
    sources = [against_quiet(own.ridges, (5.0, y_Mm), own.quiet) for y_Mm in (0.0, 1e-7)]
    together = born.kernels(sources, 24).K_s_per_Mm3
    assert small.error(*np.split(together, 2)) < 1e-4
    monkeypatch.setattr(born_round, "_BATCH_BYTES", 0)
    assert small.error(born.kernels(sources, 24).K_s_per_Mm3, together) < 1e-5


def test_the_check_in_parts_is_the_check_of_all_sources():
    stages, problem = prepared()
    own, settings, at = (
        experiment(problem.made),
        stages.check(),
        np.zeros(problem.start.mapping.size),
    )
    psi_Mm, records = problem.start.mapping.stream_Mm(at), problem.evaluate(at).predictions
    settings["check"] = {"nz": settings["check"]["nz"]}
    whole_s = grid_error_s(settings, own, psi_Mm)
    last = range(len(records) - 1, len(records))
    part_s = grid_error_s(settings, own.part(last), psi_Mm, records[-1:])
    assert len(part_s) < len(whole_s)
    assert small.error(part_s, whole_s[-len(part_s) :]) < 0.02


def test_the_noise_covariance_is_that_of_random_wavefields():
    problem = prepared()[1]
    ridges = [replace(ridge, stride=4) for ridge in experiment(problem.made).ridges]
    sun, rng = (
        NoiseModel(ridges, 3.0, experiment(problem.made).quiet, 1e-6, 11.0),
        np.random.default_rng(0),
    )
    white = whitener(sun.covariance_s2) @ np.transpose([sun.draw(rng) for _ in range(400)])
    error = np.cov(white) - np.eye(len(white))
    assert np.sqrt(np.mean(error**2)) < 1.15 / np.sqrt(400)  # what sampling alone leaves
    assert white.var() == pytest.approx(1, abs=0.05)
