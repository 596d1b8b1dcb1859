"""Mode frequencies, ridge filters and travel times."""

import numpy as np
import pytest
import small

from sparc2d.base.errors import InputError, SimulationError
from sparc2d.measure.modes import SURFACE_MM, mode_frequencies_mHz
from sparc2d.measure.ridges import PACKETS, Axes, Ridge
from sparc2d.measure.travel_times import TravelTimes, shift_to_order
from sparc2d.waves.source import Source

AXES = Axes(samples=520, cadence_s=30.0, pixels=128, width_Mm=200.0)


def delayed(record, by_s):
    omega = 2 * np.pi * np.fft.rfftfreq(len(record), 30.0)
    return np.fft.irfft(np.fft.rfft(record.T) * np.exp(-1j * omega * by_s), len(record)).T


def plane_wave(nu_mHz, k_per_Mm):
    """The wave nearest to these that is periodic on the axes."""
    nu_mHz = AXES.nu_mHz[abs(AXES.nu_mHz - nu_mHz).argmin()]
    return np.cos(k_per_Mm * AXES.x_Mm - 2e-3 * np.pi * nu_mHz * AXES.time_s[:, None])


@pytest.mark.parametrize("delay_s", [-0.5, 0.01, 0.5])
def test_a_small_delay_is_recovered_at_every_receiver(delay_s):
    survey = small.survey()
    shifts = TravelTimes(survey.ridges, 0.0, survey.quiet).shifts(delayed(survey.quiet, delay_s))
    # The first term dropped is of relative size omega tau / 2, at most.
    np.testing.assert_allclose(shifts, delay_s, rtol=np.pi * 6e-3 * abs(delay_s))


def test_a_large_delay_is_recovered_better_at_each_degree():
    survey, delay_s = small.survey(), 15.0
    ridge = survey.ridges[0]
    trace = ridge.filtered(survey.quiet)[:, ridge.receivers(0.0)[-20]]
    window = ridge.windows(0.0)[:, -20]
    errors = [
        abs(shift_to_order(trace, delayed(trace, delay_s), window, 30.0, degree) / delay_s - 1)
        for degree in (2, 4, 6, 8)
    ]
    assert errors[0] < 0.05  # the paper's Appendix A
    assert (np.diff(np.log10(errors)) < -1).all()


def test_an_outflow_hastens_outgoing_waves_on_both_sides():
    survey = small.survey()
    times = TravelTimes(survey.ridges[:1], 0.0, survey.quiet)
    flow = survey.basis.flow(survey.truth)
    assert flow.vx_m_s[survey.solver.grid.z_Mm.searchsorted(-1), survey.axes.pixels // 2 + 4] > 0
    shifts = times.shifts(survey.solver.simulate(Source(), flow))
    assert (shifts < 0).all()
    # f is odd but for the pixel at the box's edge, which has no mirror image.
    lopsided = abs(survey.basis.f[0]) / survey.basis.f.max()
    np.testing.assert_allclose(shifts, shifts[::-1], rtol=lopsided)


@pytest.mark.parametrize("index", [1.5, 3])
def test_mode_frequencies_match_lambs_polytrope(index):
    depth_Mm = np.geomspace(150, 0.02, 4000)
    c_Mm_s = np.sqrt(small.G_MM_S2 * depth_Mm / index)
    star = small.ideal_gas(SURFACE_MM + 0.01 - depth_Mm, c_Mm_s, gamma=1 + 1 / index)
    k_per_Mm, order = np.array([0.2, 0.5, 1.0]), np.arange(5)[:, None]
    omega = np.sqrt(small.G_MM_S2 * k_per_Mm * (1 + 2 * order / index))
    # A tenth of a frequency pixel of the paper's record, at 3 mHz.
    np.testing.assert_allclose(
        mode_frequencies_mHz(star, k_per_Mm, 5), 1e3 * omega / (2 * np.pi), rtol=2e-3
    )


@pytest.mark.parametrize("column", [20, -20, 30])
def test_each_filter_passes_its_ridge_and_no_other(column):
    k_per_Mm, (table_k, table_mHz) = AXES.k_per_Mm[column], small.modes()
    waves = [plane_wave(np.interp(abs(k_per_Mm), table_k, nu), k_per_Mm) for nu in table_mHz]
    for order, ridge in enumerate(small.ridges(AXES)):
        for other, wave in enumerate(waves):
            np.testing.assert_allclose(ridge.filtered(wave), wave * (other == order), atol=1e-10)


@pytest.mark.parametrize(("nu_mHz", "gain"), [(0, 0), (0.5, 0), (1.08, 0), (1.7, 1), (6.1, 0)])
def test_filters_cut_gravity_modes_and_high_frequencies(nu_mHz, gain):
    wide = Ridge("f", AXES, np.zeros(AXES.pixels), np.full(AXES.pixels, 9.0), 6.0, PACKETS["f"])
    wave = plane_wave(nu_mHz, AXES.k_per_Mm[5])
    np.testing.assert_allclose(wide.filtered(wave), gain * wave, atol=1e-10)


@pytest.mark.parametrize("order", range(3))
def test_edges_enclose_the_ridges_of_a_simulation(order):
    survey = small.survey()
    axes, ridge, finer = survey.axes, survey.ridges[order], 8
    tapered = survey.quiet * np.hanning(axes.samples)[:, None]
    power = abs(np.fft.fft(np.fft.rfft(tapered, finer * axes.samples, axis=0))) ** 2
    nu_mHz = 1e3 * np.fft.rfftfreq(finer * axes.samples, axes.cadence_s)
    for k in np.flatnonzero((axes.k_per_Mm > 0.5) & (axes.k_per_Mm < 1.1)):
        inside = power[(ridge.nu_low_mHz[k] < nu_mHz) & (nu_mHz < ridge.nu_high_mHz[k]), k]
        assert 0.25 < inside.argmax() / len(inside) < 0.75
        assert max(inside[0], inside[-1]) < 0.05 * inside.max()


def test_receivers_lie_at_the_asked_distances_round_the_box():
    distance_Mm = abs(AXES.x_Mm - 90)
    distance_Mm = np.minimum(distance_Mm, 200 - distance_Mm)
    expected = np.flatnonzero((distance_Mm > 12) & (distance_Mm < 70))
    np.testing.assert_array_equal(small.ridges(AXES)[0].receivers(90.0), expected)


def test_a_shifted_record_is_that_of_the_moved_source():
    survey = small.survey()
    moved = survey.axes.shifted(survey.quiet, small.SOURCE.x_Mm)
    assert small.error(moved, survey.record(None)) < 1e-10


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("spoilt", ["record", "reference record"])
def test_a_non_finite_trace_is_named(spoilt, value):
    survey = small.survey()
    bad = survey.quiet.copy()
    bad[10, survey.axes.x_Mm.searchsorted(24.9)] = value
    reference, record = (survey.quiet, bad) if spoilt == "record" else (bad, survey.quiet)
    named = rf"source at -7\.3 Mm, ridge p1, receiver at 25\.00 Mm: the {spoilt} .* t = 300 s"
    with pytest.raises(SimulationError, match=named), np.errstate(invalid="ignore"):
        TravelTimes(survey.ridges[1:], -7.3, reference).shifts(record)


def test_a_dead_reference_is_named():
    survey = small.survey()
    with pytest.raises(SimulationError, match=r"ridge f, receiver at .* no wave to time"):
        survey.times(0 * survey.quiet).shifts(survey.quiet)


def test_a_filter_that_passes_nothing_is_named():
    survey = small.survey()
    edge = np.full(survey.axes.pixels, 3.0)
    with pytest.raises(InputError, match="ridge p1 passes no waves"):
        Ridge("p1", survey.axes, edge, edge, 6.0, PACKETS["p1"]).timed(survey.quiet)
