"""The solver against exact solutions, conservation laws and its own operator's spectrum."""

import runpy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import small
from numpy.polynomial.polynomial import polyval
from small import G_MM_S2, GAMMA, SOURCE, SUN

from sparc2d.base.errors import SimulationError
from sparc2d.config.checks import MAX_MACH
from sparc2d.model.flow import Flow
from sparc2d.model.grid import make_grid
from sparc2d.model.supergranule import PAPER_MODELS
from sparc2d.waves._flow_free import SplitStep
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.scheme import GROUP, LAYER_STRENGTH, LDDRK, Scheme
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source
from sparc2d.waves.twin import FlowFreeRates, compact_derivative

LAYERS = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "layer_reflection.py"))
C_MM_S = 0.01
ISOTHERMAL = small.ideal_gas(np.linspace(-13, 13, 200), np.full(200, C_MM_S))
NEGLIGIBLE_PER_S = 0.01 / 86400  # growth of one per cent in a day
F_MODE_COLUMNS = [8, 12, 16, 20]  # k = 0.5 to 1.26 / Mm
both_steps = pytest.mark.parametrize("stepping", ["split", "lddrk"])


@dataclass(frozen=True)
class Pulse(Source):
    """Starts and ends smoothly, between t = 0 and 800 s."""

    def wavelet(self, time_s):
        return np.sin(0.035 * (time_s - 400)) * np.exp(-(((time_s - 400) / 90) ** 2))


@cache
def constant_gravity():
    """A stable polytrope under an isothermal atmosphere."""
    z_Mm = np.linspace(-45, 3, 5000)
    depth_Mm = 0.2 * np.logaddexp(0, -z_Mm / 0.2)
    star = small.ideal_gas(z_Mm, np.sqrt(0.007**2 + GAMMA * G_MM_S2 * depth_Mm / 3))
    return small.solver(samples=600, background=star, nz=100, longest_step_s=5)


def f_mode_omegas(solver, flow=None):
    spectra = np.fft.rfft(solver.simulate(Source(), flow))[:, F_MODE_COLUMNS]
    k_per_Mm = solver.grid.k_per_Mm[F_MODE_COLUMNS]
    return peaks_near_the_f_mode(spectra, k_per_Mm, solver.sampling.cadence_s)


def peaks_near_the_f_mode(spectra, k_per_Mm, cadence_s):
    """(direction, k): the spectral peaks within 10% of sqrt(g k), along k and against it."""
    power = abs(np.fft.fft(spectra.T * np.blackman(len(spectra)), 2**17))
    omega = -2 * np.pi * np.fft.fftfreq(2**17, cadence_s)
    ratio = omega / np.sqrt(G_MM_S2 * k_per_Mm[:, None])
    return abs(omega[[(power * (abs(ratio - sign) < 0.1)).argmax(axis=1) for sign in (1, -1)]])


def test_the_f_mode_obeys_omega_squared_equals_g_k():
    solver = constant_gravity()
    g_k = G_MM_S2 * solver.grid.k_per_Mm[F_MODE_COLUMNS]
    np.testing.assert_allclose(f_mode_omegas(solver) ** 2 / g_k, 1, rtol=1e-3)


@pytest.mark.parametrize("speed_m_s", [400, -200])
def test_a_uniform_flow_shifts_frequencies_by_k_u(speed_m_s):
    solver = constant_gravity()
    ones = np.ones((solver.grid.nz, solver.grid.nx))
    rightwards, leftwards = f_mode_omegas(solver, Flow(speed_m_s * ones, 0 * ones))
    k_u = 1e-6 * speed_m_s * solver.grid.k_per_Mm[F_MODE_COLUMNS]
    np.testing.assert_allclose((rightwards - leftwards) / 2, k_u, rtol=0.01)


def test_an_oblique_uniform_flow_shifts_frequencies_by_k_dot_u():
    flat, (ux, uy) = constant_gravity(), (300, -200)
    grid = replace(flat.grid, nx=32, ny=32, width_Mm=50)
    solver = Solver(grid, Sampling(samples=400, pixels=32))
    ones = np.ones(grid.shape)
    record = solver.simulate(Source(width_Mm=8), Flow(ux * ones, 0 * ones, uy * ones))
    waves_x, waves_y = np.array([(6, 0), (0, 7), (5, -4), (7, 3), (-2, 9)]).T
    kx, ky = 2 * np.pi / 50 * np.array([waves_x, waves_y])
    spectra, k = np.fft.fft2(record)[:, waves_y, waves_x], np.hypot(kx, ky)
    along, against = peaks_near_the_f_mode(spectra, k, solver.sampling.cadence_s)
    np.testing.assert_allclose((along - against) / 2, 1e-6 * (kx * ux + ky * uy), rtol=0.01)


@pytest.mark.parametrize("power", [None, 0])
def test_damping_makes_each_wavenumber_decay_at_its_rate(power):
    free = small.solver(samples=100, precision="float64")
    damped = replace(free, wave_damping_per_s=6e-4, wave_damping_power=power)
    impulses, records = np.zeros((300, 32), complex), []
    impulses[0] = 1
    for solver in (free, damped):
        stepper = solver.stepper(solver.problem(impulses, -0.5, 0.2, None, None))
        stepper.advance(300)
        records.append(stepper.record())
    degree, time_s = 695.9894677 * free.grid.k_per_Mm, free.dt_s * np.arange(300)[:, None]
    energy_rate_per_s = 6e-4 * (degree / 902) ** (2.2 if power is None else power)
    assert small.error(records[1], np.exp(-energy_rate_per_s * time_s / 2) * records[0]) < 1e-10


def test_the_vertical_derivative_is_of_sixth_order():
    errors = []
    for rows in (61, 121, 241):
        z, dz = np.linspace(-7, 7, rows, retstep=True)
        bump = np.exp(-(z**2))
        errors.append(small.error(compact_derivative(rows) @ bump / dz, -2 * z * bump))
    assert -np.diff(np.log2(errors)) == pytest.approx(6, abs=0.2)


def isothermal_record(solver, source):
    """The exact vz in an unbounded isothermal atmosphere, by a Laplace transform."""
    sampling, scale_Mm = solver.sampling, C_MM_S**2 / (GAMMA * G_MM_S2)
    time_s = sampling.cadence_s * np.arange(8 * sampling.samples)
    decay = np.exp(-25 * time_s / time_s[-1])[:, None]
    s = 25 / time_s[-1] + 2j * np.pi * np.fft.fftfreq(len(time_s), sampling.cadence_s)[:, None]
    ck2, n2 = (C_MM_S * solver.grid.k_per_Mm) ** 2, (GAMMA - 1) * (G_MM_S2 / C_MM_S) ** 2
    kappa = np.sqrt(s**2 + (C_MM_S / (2 * scale_Mm)) ** 2 + ck2 * (1 + n2 / s**2))
    rise_Mm = sampling.z_Mm - source.z_Mm
    green = (s + ck2 / s) / (2 * kappa) * np.exp(rise_Mm * (0.5 / scale_Mm - kappa / C_MM_S))
    force = np.fft.fft(decay * source.wavelet(time_s)[:, None], axis=0)
    spectra = (np.fft.ifft(green * force, axis=0) / decay)[: sampling.samples]
    return np.fft.irfft(spectra * source.spectrum(solver.grid), sampling.pixels, norm="forward")


def test_waves_in_an_isothermal_atmosphere_converge_at_sixth_order():
    source, errors = Pulse(z_Mm=-0.96), []
    for nz in (101, 151, 201):
        grid = make_grid(ISOTHERMAL, 32, nz, width_Mm=50, depth_Mm=8, top_Mm=8)
        solver = Solver(grid, Sampling(0.96, 1.0, 1100, 32), "float64", faithful_mHz=None)
        errors.append(small.error(solver.simulate(source), isothermal_record(solver, source)))
    assert -np.diff(np.log(errors)) / np.diff(np.log([100, 150, 200])) == pytest.approx(6, abs=0.5)


def test_waves_in_a_flow_converge_at_second_order_in_time():
    records = []
    for dt_s in (3, 1.5, 0.75, 0.375):
        solver = small.solver(precision="float64", longest_step_s=dt_s, longest_kick_s=2 * dt_s)
        assert (solver.dt_s, solver.kick_s) == (dt_s, 2 * dt_s)
        records.append(solver.simulate(SOURCE, PAPER_MODELS["SG3"].flow(solver.grid)))
    changes = np.linalg.norm(np.diff(records, axis=0), axis=(1, 2))
    assert -np.diff(np.log2(changes)) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("model", ["SG1", "SG3"])
@both_steps
@pytest.mark.slow
def test_kicks_every_half_minute_give_the_shifts_of_kicks_at_every_step(model, stepping):
    survey = small.survey()
    sparse = replace(survey.solver, longest_step_s=5, longest_kick_s=30, stepping=stepping)
    dense = replace(sparse, longest_kick_s=5)
    assert (sparse.dt_s, sparse.steps_per_kick, dense.dt_s, dense.steps_per_kick) == (5, 6, 5, 1)
    flow, times = PAPER_MODELS[model].flow(sparse.grid), survey.times(sparse.simulate(SOURCE))
    shifts = [times.shifts(solver.simulate(SOURCE, flow)) for solver in (sparse, dense)]
    # Without the kick's nudge, or without its lag, they differ by about a per cent.
    assert small.error(*shifts) < 2e-3


@pytest.mark.parametrize("model", ["SG1", "SG3"])
def test_a_kick_a_minute_keeps_the_shifts_to_half_a_per_cent(model):
    survey = small.survey()
    sparse = replace(survey.solver, longest_step_s=5, longest_kick_s=60)
    assert (survey.solver.kick_s, sparse.kick_s) == (30, 60)
    flow, times = PAPER_MODELS[model].flow(sparse.grid), survey.times(sparse.simulate(SOURCE))
    dense = replace(sparse, longest_kick_s=5)
    shifts = [times.shifts(solver.simulate(SOURCE, flow)) for solver in (sparse, dense)]
    assert small.error(*shifts) < 5e-3


@pytest.mark.parametrize(
    ("stepping", "nz", "layer_rows", "usual_s"),
    [
        ("lddrk", 300, 10, {30}),
        ("lddrk", 600, 20, {30}),
        ("split", 300, 10, {60}),
        ("split", 600, 20, {30, 60}),  # the upflows cross thin rows too fast for a minute
    ],
)
def test_the_papers_flows_get_the_usual_kicks_and_faster_ones_more(
    stepping, nz, layer_rows, usual_s
):
    grid = make_grid(SUN, 64, nz, width_Mm=100, layer_rows=layer_rows)
    solver = Solver(grid, Sampling(samples=200, pixels=64), longest_kick_s=60, stepping=stepping)

    def kick_s(flow):
        problem = solver.problem(solver.impulses(SOURCE), SOURCE.z_Mm, 0.2, flow, None)
        return problem.steps_per_kick * problem.dt_s

    assert {kick_s(model.flow(grid)) for model in PAPER_MODELS.values()} == usual_s
    fast = replace(PAPER_MODELS["SG1"], v0_m_s=1500).flow(grid)  # a quarter of the sound speed
    assert kick_s(fast) < 30
    dense = replace(solver, longest_kick_s=solver.dt_s)
    assert small.error(solver.simulate(SOURCE, fast), dense.simulate(SOURCE, fast)) < 1e-2


@pytest.mark.parametrize("name", LAYERS["GRIDS"])
@both_steps
def test_a_day_in_the_fastest_flow_stays_bounded(name, stepping):
    grid = make_grid(SUN, 64, width_Mm=100, **LAYERS["GRIDS"][name])
    energies = hourly_energies(grid, PAPER_MODELS["SG3"].flow(grid), stepping)
    assert energies[1:].max() < energies[0]
    assert energies[-6:].mean() < energies[-12:-6].mean()


@pytest.mark.parametrize(
    "box",
    [
        {"nx": 64, "width_Mm": 100, **LAYERS["GRIDS"]["paper"]},
        {"nx": 64, "width_Mm": 100, **LAYERS["GRIDS"]["fast"]},
        {"nx": 32, "ny": 32, "nz": 64, "width_Mm": 64, "depth_Mm": 30, "top_Mm": 1.5}
        | {"layer_rows": 6},
    ],
)
@pytest.mark.slow
def test_a_day_at_the_highest_mach_number_does_not_grow(box):
    grid = make_grid(SUN, **box)
    flow = PAPER_MODELS["SG3"].flow(grid)
    mach = (flow.speed_m_s / grid.by_row(1e6 * grid.c_Mm_s))[grid.layer_rows : -grid.layer_rows]
    energies = hourly_energies(grid, Flow(*MAX_MACH / mach.max() * np.array(flow.components)))
    assert energies[1:].max() < energies[0]
    assert energies[-6:].mean() < energies[-12:-6].mean()


def hourly_energies(grid, flow, stepping="split"):
    solver = Solver(grid, Sampling(samples=24 * 120), stepping=stepping, even_in_y=bool(grid.ny))
    problem = solver.problem(solver.impulses(SOURCE), SOURCE.z_Mm, 0.2, flow, None)
    stepper, hour = solver.stepper(problem), 120 * solver.steps_per_sample
    hours = range(hour, solver.steps, hour)
    energies = np.array([stepper.energy() for _ in solver.march(stepper, problem, hours)])
    assert len(energies) == 24 and solver.precision == "float32"
    return energies


def test_energy_is_conserved_in_a_flow_until_the_waves_reach_the_layers():
    grid = make_grid(ISOTHERMAL, 32, 121, width_Mm=50, depth_Mm=12, top_Mm=12)
    solver = Solver(grid, instruction_set="numpy", faithful_mHz=None, longest_kick_s=3)
    x, z = np.meshgrid(2 * np.pi * grid.x_Mm / 50, grid.z_Mm)
    flow = Flow(*500 * np.exp(-((z / 4) ** 2)) * np.array([np.sin(x + z), np.cos(2 * x)]))
    stepper = solver.stepper(solver.problem(solver.impulses(Pulse()), 0.0, 0.0, flow, None))
    stepper.advance(240)
    energies = []
    for _ in range(5):
        in_x = np.fft.irfft(stepper.fields[:4], grid.nx)
        energies.append((in_x**2).sum())
        stepper.advance(30)
    # Runge-Kutta takes 0.004 (omega dt)^4 a step: 1e-4 over these steps, at 6 mHz.
    np.testing.assert_allclose(energies, energies[0], rtol=2e-4)


def eigenvalues(scheme, columns, rates):
    """Of a linear function of the twin's fields, probed one unknown at a time."""
    nz, used = scheme.grid.nz, np.repeat(scheme.kept[None], 8, axis=0)
    used[4:] &= (scheme.sigma_per_s > 0)[:, None]
    phase = np.array([1j, *[1] * 7])[:, None, None]  # with u / i, the operator is real
    matrices = np.zeros((len(columns), 8 * nz, 8 * nz))
    for unknown in np.flatnonzero(used.any(axis=2)):
        unit = (np.arange(8 * nz) == unknown).reshape(8, nz, 1) * used
        response = (rates(phase * unit) / phase).real
        matrices[:, :, unknown] = response.reshape(8 * nz, -1).T[columns]
    masks = used.reshape(8 * nz, -1).T[columns]
    pairs = zip(matrices, masks, strict=True)
    return np.concatenate([np.linalg.eigvals(matrix[mask][:, mask]) for matrix, mask in pairs])


SCHEMES = {
    "fast": (LAYERS["GRIDS"]["fast"], 6.5),
    "uncut": ({"nz": 70, "depth_Mm": 40, "top_Mm": 1.5, "layer_rows": 6}, None),
    "paper's top": ({"nz": 90, "depth_Mm": 20, "top_Mm": 1.19, "layer_rows": 10}, 6.5),
}


@cache
def spectrum(name):
    options, faithful_mHz = SCHEMES[name]
    scheme = Scheme.on(make_grid(SUN, 64, width_Mm=100, **options), faithful_mHz, stepping="lddrk")
    return scheme, eigenvalues(scheme, [4, GROUP - 1, 2 * GROUP - 1], FlowFreeRates(scheme))


@pytest.mark.parametrize("name", SCHEMES)
def test_no_eigenvalue_grows(name):
    assert spectrum(name)[1].real.max() < NEGLIGIBLE_PER_S


@pytest.mark.parametrize("name", SCHEMES)
def test_the_stable_step_adds_no_growth_and_a_longer_one_does(name):
    scheme, rates = spectrum(name)

    def growth_per_s(dt_s):
        return np.log(abs(polyval(dt_s * rates, LDDRK)).max()) / dt_s

    assert growth_per_s(scheme.stable_step_s) < max(rates.real.max(), 0) + NEGLIGIBLE_PER_S
    assert growth_per_s(1.5 * scheme.stable_step_s) > 1e-3


def split_growth_per_s(solver, dt_s):
    problem = solver.problem(np.zeros((1, 1)), -1, -1, None, None)
    step = SplitStep(replace(problem, dt_s=dt_s), FlowFreeRates(solver.scheme))

    def leap(fields):  # with the velocity half a step on, the fields are the whole state
        step.half_gain[:] = 0
        fields = step(fields)
        fields[:2] = step.held_velocity(fields)
        return fields

    return np.log(abs(eigenvalues(solver.scheme, [1, GROUP - 1], leap)).max()) / dt_s


@pytest.mark.parametrize(
    "options",
    [
        LAYERS["GRIDS"]["fast"],
        SCHEMES["paper's top"][0],
        {"nz": 48, "depth_Mm": 70, "top_Mm": 1.5, "layer_rows": 4},  # thicker rows than 1 / N
    ],
)
@pytest.mark.slow
def test_the_stable_split_step_adds_no_growth_and_a_longer_one_does(options):
    solver = Solver(make_grid(SUN, 32, width_Mm=200, **options))
    limit_s = solver.scheme.stable_step_s
    assert split_growth_per_s(solver, limit_s) < NEGLIGIBLE_PER_S
    assert split_growth_per_s(solver, 0.9 * limit_s) < NEGLIGIBLE_PER_S
    assert split_growth_per_s(solver, 1.5 * limit_s) > 1e-3


@pytest.mark.parametrize("layer_rows", [14, 40, 100])
@both_steps
def test_thick_layers_on_a_fine_grid_stay_stable_at_the_longest_step(layer_rows, stepping):
    grid = make_grid(SUN, 32, 1200, width_Mm=50, layer_rows=layer_rows)
    solver = Solver(grid, stepping=stepping)
    impulses = np.zeros((2001, 16), complex)
    impulses[0] = 1
    problem = solver.problem(impulses, -0.5, -0.5, None, None)
    stepper = solver.stepper(replace(problem, dt_s=solver.scheme.stable_step_s))
    # Half a step apart, the squares of the fastest waves overstate their energy once they ring.
    settling = 10 if stepping == "split" else 0
    stepper.advance(settling)
    start = stepper.energy()
    stepper.advance(2000 - settling)
    assert stepper.energy() < start


def test_a_blow_up_names_too_long_a_step():
    solver = small.solver()
    problem = solver.problem(solver.impulses(SOURCE), SOURCE.z_Mm, 0.2, None, None)
    problem = replace(problem, dt_s=40.0)
    with pytest.raises(SimulationError, match=r"blew up by t = .* step of 40 s exceeds the stable"):
        list(solver.march(solver.stepper(problem), problem, []))


@pytest.mark.parametrize(
    ("speed_m_s", "cause"),
    [(1e5, "the flow, which reaches 100000 m/s, is too fast"), (np.nan, "the flow is not finite")],
)
def test_a_blow_up_names_the_flow(speed_m_s, cause):
    solver = small.solver()
    ones = np.ones((solver.grid.nz, solver.grid.nx))
    with pytest.raises(SimulationError, match=cause):
        solver.simulate(SOURCE, Flow(speed_m_s * ones, 0 * ones))


def test_depth_cut_offs_leave_the_ridges_alone():
    survey = small.survey()
    whole = replace(survey.solver, faithful_mHz=None)
    cut = replace(survey.solver, longest_step_s=whole.dt_s)
    assert cut.dt_s == whole.dt_s and cut.scheme.kept.mean() < 1
    flow = PAPER_MODELS["SG3"].flow(whole.grid)
    record, truth = cut.simulate(SOURCE, flow), whole.simulate(SOURCE, flow)
    for ridge in survey.ridges:
        # Waves decay by three e-folds on the way to a cut-off, and three on the way back.
        assert small.error(ridge.filtered(record), ridge.filtered(truth)) < np.exp(-6)


@pytest.mark.parametrize("side", ["bottom", "top"])
@pytest.mark.parametrize("name", LAYERS["GRIDS"])
def test_the_layers_reflect_within_a_per_cent_of_an_ideal_layer(name, side):
    grid = make_grid(SUN, **LAYERS["GRIDS"][name])
    omega = 2e-3 * np.pi * np.array(LAYERS["FREQUENCIES_MHZ"][side])[:, None]
    row, sine2 = -1 if side == "top" else 0, np.array([0, 1 / 4])
    n2, gamma2 = grid.buoyancy_per_s[row] ** 2, grid.gamma_per_s[row] ** 2
    cosine = np.sqrt((1 - sine2) * (1 - n2 / omega**2) - gamma2 / omega**2)
    # The stretch is s = 1 + sigma / (r + N^2 / r), with r = shift - i omega.
    rate = Scheme.on(grid).shift_per_s[row] - 1j * omega
    absorption = omega * (1 / (rate + n2 / rate)).imag
    ideal = np.exp(-2 * LAYER_STRENGTH * grid.layer_rows / 3 * cosine * absorption)
    # A layer matches a uniform medium: to an oblique wave it is a corner in the profile of c.
    c_slope_per_s = abs(np.gradient(np.log(grid.c_Mm_s), grid.dtau_s)[row])
    ideal += c_slope_per_s * sine2 / (4 * omega * cosine**3)
    np.testing.assert_array_less(LAYERS["reflections"](grid, side), ideal + 0.01)
