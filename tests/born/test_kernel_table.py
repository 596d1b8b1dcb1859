"""The kernels' table, against the solver's adjoint in three dimensions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, special

from sparc2d.born.excited_waves import ExcitedWaves
from sparc2d.born.kernel_table import kernel_table
from sparc2d.born.lines import FittedLines
from sparc2d.born.map_setup import MapSetup
from sparc2d.measure.annuli import Timing, arc_gains, arrivals_s, windows
from sparc2d.measure.filters import Dispersion, PassBand, PhaseSpeedFilter
from sparc2d.measure.line_widths import Damping
from sparc2d.measure.power import PowerSpectrum
from sparc2d.model.flow import Flow
from sparc2d.model.grid import make_grid
from sparc2d.model.sun import built_in_sun
from sparc2d.waves.adjoint import velocity_kernel
from sparc2d.waves.forcing import FilteredImpulse
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver

PIXELS = 64
WIDTH_MM = 144.0
DISTANCE_MM = 14.0
CADENCE_S = 60.0
SAMPLES = 170
EARLY = 60  # samples before zero lag, in which the filter rings
DAMPING = Damping(6e-4, 1.0)
K_PER_MM = 2 * np.pi * fft.fftfreq(PIXELS, WIDTH_MM / PIXELS)


@pytest.fixture(scope="module")
def setup():
    """One filter that passes p1 and p2, in a cube so long that its ends do not matter."""
    sun = built_in_sun("hmi")
    ridges = Dispersion.of(sun)
    chosen = PhaseSpeedFilter(22, 6, ridges, PassBand((2.0, 5.0), (0.35, 1.25)))
    distances_Mm = np.array([DISTANCE_MM])
    lag_s, window = windows(arrivals_s([chosen], ridges, distances_Mm), CADENCE_S)
    nu_mHz = np.arange(0, 6, 0.05)
    k_per_Mm = np.arange(0, 1.35, 0.03)
    order = ridges.order(nu_mHz[:, None], k_per_Mm)
    power = 0.01 + np.cos(np.pi * order) ** 8
    passed = chosen.gain(nu_mHz[:, None], k_per_Mm) ** 2 * power * k_per_Mm
    by_frequency = passed @ special.j0(k_per_Mm * DISTANCE_MM)
    omega = 2e-3 * np.pi * nu_mHz
    reference = np.cos(np.outer(lag_s, omega)) @ by_frequency
    rate = -np.sin(np.outer(lag_s, omega)) @ (omega * by_frequency)
    timing = Timing(lag_s, window, reference[None, None], rate[None, None])
    spectrum = PowerSpectrum(nu_mHz, k_per_Mm, power)
    return MapSetup(sun, ridges, [chosen], distances_Mm, timing, spectrum, 4000, 8000 * CADENCE_S)


@pytest.fixture(scope="module")
def solver(setup):
    grid = make_grid(setup.background, PIXELS, 64, WIDTH_MM, 25.0, 1.5, 6, PIXELS)
    sampling = Sampling(setup.observed_z_Mm, CADENCE_S, SAMPLES, PIXELS)
    return Solver(
        grid, sampling, wave_damping_per_s=DAMPING.per_s, wave_damping_power=DAMPING.power
    )


@pytest.fixture(scope="module")
def table(setup, solver):
    """The table for the solver's own waves: its damping, equal energies, and no instrument."""
    k_per_Mm = setup.spectrum.k_per_Mm
    zeros = np.zeros((9, len(k_per_Mm)))
    lines = FittedLines(setup.ridges, k_per_Mm, zeros > 0, zeros, zeros, [DAMPING] * 9, zeros)
    waves = ExcitedWaves.fitted(setup, lines, solver.grid)
    return kernel_table(replace(waves, modelled=setup.spectrum), 0.5)


@pytest.fixture(scope="module")
def adjoint_kernel(setup, solver):
    """Return a function that gives d(time at the box's centre) / d(flow), by two simulations."""
    nu_mHz = 1e3 * fft.rfftfreq(4 * SAMPLES, CADENCE_S)
    lengths = np.hypot(K_PER_MM[:, None], K_PER_MM).round(9)
    k_per_Mm, ring = np.unique(lengths, return_inverse=True)
    gain = setup.filters[0].gain(nu_mHz[:, None], k_per_Mm)

    def in_time(spectrum):
        return np.roll(fft.irfft(spectrum, axis=0), EARLY, axis=0)[:SAMPLES]

    def on_record(spectrum, arc):
        """Return the weights on the record that filter it, average it on an arc, and sum it."""
        by_wavevector = in_time(spectrum[:, None] * gain)[:, ring.reshape(lengths.shape)] * arc
        return fft.fftshift(fft.fft2(by_wavevector).real, axes=(1, 2))

    source = FilteredImpulse(0.0, setup.observed_z_Mm, k_per_Mm, in_time(gain))
    still = np.zeros(solver.grid.shape)
    at_rest = Flow(vx_m_s=still, vy_m_s=still, vz_m_s=still)
    snapshots = []
    record = solver.simulate(source, at_rest, snapshots.append, solver.flow_rows)

    # The weights are odd in the lag. The covariance is half of the response, and its mirror image.
    odd = -2j * setup.sines(0, nu_mHz)[0]
    arcs = arc_gains(K_PER_MM, K_PER_MM, DISTANCE_MM)
    size = np.vdot(on_record(2e-3j * np.pi * nu_mHz * odd, arcs[0]), record) / 2

    def kernel(shares):
        forcing = on_record(odd, np.tensordot(shares, arcs, 1)) / size
        found = velocity_kernel(solver, source, at_rest, solver.flow_rows, snapshots, forcing)
        return np.array([found.vx_m_s, found.vy_m_s, found.vz_m_s])[:, solver.flow_rows]

    return kernel


@pytest.mark.slow
@pytest.mark.parametrize("shares", [(1, 0, 0), (0, 1, -0.7)], ids=["oi", "we and ns"])
def test_the_kernels_agree_with_the_adjoint(table, adjoint_kernel, shares):
    qy, qx = np.meshgrid(K_PER_MM, K_PER_MM, indexing="ij")
    used = np.hypot(qy, qx) <= 0.5
    in_space = fft.ifftshift(adjoint_kernel(shares), axes=(2, 3))
    expected = np.moveaxis(fft.ifft2(in_space, norm="forward")[..., used], -1, 0)
    found = np.einsum("qgcz,g->qcz", table.at(qy[used], qx[used])[:, 0, 0], shares)

    depths_Mm = np.array([1.0, 2.0, 3.5, 6.0])
    layers = np.exp(-(((table.z_Mm[:, None] + depths_Mm) / (0.5 * depths_Mm)) ** 2))
    error = np.linalg.norm((found - expected) @ layers, axis=(0, 2))
    relative = error / np.linalg.norm(expected @ layers, axis=(0, 2))
    assert relative.max() < 0.03


def test_a_projected_table_gives_the_projected_kernels(table):
    rng = np.random.default_rng(0)
    profiles = rng.standard_normal((3, len(table.z_Mm), 4))
    qy, qx = rng.uniform(-0.3, 0.3, (2, 5))
    expected = np.einsum("qfdgcz,czp->qfdgcp", table.along_and_across(qy, qx), profiles)
    found = table.projected(profiles).along_and_across(qy, qx)
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_a_mean_flow_changes_only_the_time_along_it(table):
    kernel = table.at(np.array([-0.0]), np.array([-0.0]))[0, 0, 0].sum(axis=-1)
    expected = np.zeros((3, 3))  # (geometry, component)
    expected[1, 0] = expected[2, 1] = 1
    assert kernel[1, 0].real < 0
    np.testing.assert_allclose(kernel / kernel[1, 0], expected, atol=1e-4)


def test_the_kernels_are_zero_beyond_the_table(table):
    assert not table.at(np.array([0.4]), np.array([0.4])).any()
