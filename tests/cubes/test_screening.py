"""Frames and pixels that are not real data, the gaps that they leave, and tracking errors."""

import numpy as np
import pytest
from saved_cubes import V, mean_times_s, measured, rice
from scipy import fft, ndimage
from wave_cubes import f_mode, observed_ridges, p1_mode, random_waves, save_netcdf

from sparc2d.cubes.maps.drift import drift_m_s
from sparc2d.cubes.maps.screening import screened
from sparc2d.cubes.maps.time_maps import travel_time_maps
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.gaps import bridges
from sparc2d.measure.filters import PassBand, RidgeFilter

PIXEL_MM = 1.4


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_cube(values, cadence_s=45.0):
    y_Mm, x_Mm = (PIXEL_MM * np.arange(count) for count in values.shape[1:])
    return Cube(values.astype("f4"), cadence_s, y_Mm, x_Mm, periodic=True)


def like_the_sun(seed, cadence_s, shape=(120, 32, 40)):
    """Two ridges, granulation, steady flows, rotation, and the observer's changing velocity."""
    rng = np.random.default_rng(seed)
    waves = sum(
        random_waves(seed + n, shape, PIXEL_MM, cadence_s, ridge=r)
        for n, r in enumerate((f_mode, p1_mode))
    )
    granules = ndimage.gaussian_filter(rng.standard_normal(shape), (150 / cadence_s, 0.5, 0.5))
    steady = 3000 * ndimage.gaussian_filter(rng.standard_normal(shape[1:]), 3)
    smooth = np.linspace(-300, 300, shape[2]) + np.linspace(-1000, 1000, shape[0])[:, None, None]
    return waves + rng.uniform(0, 300) * granules / granules.std() + steady + smooth


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_cube_loses_nothing(seed):
    rng = np.random.default_rng(seed)
    cadence_s, shape = rng.choice([10, 30, 45, 60, 75, 90, 135]), rng.integers(16, [200, 60, 60])
    values = 10.0 ** rng.integers(-6, 6) * np.rint(like_the_sun(seed, cadence_s, tuple(shape)))
    found = screened(as_cube(values, cadence_s))
    assert not found.warnings
    np.testing.assert_array_equal(found.cube.values, values.astype("f4"))


def line(values, start, stop):
    values[start:stop] = np.linspace(values[start - 1], values[stop], stop - start + 2)[1:-1]


def noise(values, frames, sigma):
    rng = np.random.default_rng(0)
    values[frames] = values[frames].mean() + sigma * rng.standard_normal(values[frames].shape)


FAULTS = {  # what is done, to which frames, and what that must be called
    "noise within HMI's range": (lambda v, at: noise(v, at, 3700), [3, 60, 61], "garbage"),
    "noise of the usual size": (lambda v, at: noise(v, at, v.std()), [0, 40], "garbage"),
    "a long run of noise": (lambda v, at: noise(v, at, 2000), range(20, 60), "garbage"),
    "a band of noise": (lambda v, at: noise(v[:, :4], at, 3700), [17, 119], "garbage"),
    "another gain": (lambda v, at: v.__setitem__(at, 5 * v[at]), [50], "garbage"),
    "an offset": (lambda v, at: v.__setitem__(at, v[at] + 5000), [50], "garbage"),
    "upside down": (lambda v, at: v.__setitem__(at, v[at, ::-1, ::-1]), [33], "garbage"),
    "a held frame": (lambda v, at: v.__setitem__(at, v[69]), range(70, 75), "repeated"),
    "a filled start": (lambda v, at: v.__setitem__(at, v[6]), range(6), "repeated"),
    "a copy from before": (lambda v, at: v.__setitem__(at, v[5]), [90], "repeated"),
    "a long line": (lambda v, at: line(v, 30, 90), range(30, 90), "interpolated"),
    "one frame on a line": (lambda v, at: line(v, 8, 9), [8], "interpolated"),
    "mostly NaN": (lambda v, at: v[:, 4:].__setitem__(at, np.nan), range(25, 100), "blank"),
    "mostly zero": (lambda v, at: v[:, 8:].__setitem__(at, 0), [7, 8, 50], "blank"),
    "all zero": (lambda v, at: v.__setitem__(at, 0), [7, 118], "absent"),
}


@pytest.mark.parametrize("cadence_s", [45, 60])
@pytest.mark.parametrize("fault", FAULTS)
def test_each_false_frame_is_found_and_no_other(fault, cadence_s):
    (spoil, frames, name), values = FAULTS[fault], like_the_sun(1, cadence_s)
    spoil(values, list(frames))
    found = screened(as_cube(np.rint(2 * values) / 2, cadence_s))
    assert {int(n): found.faults[n] for n in np.flatnonzero(found.faults != "")} == dict.fromkeys(
        frames, name
    )
    assert np.flatnonzero(~found.cube.present).tolist() == list(frames)


def test_maps_count_and_name_every_frame_that_is_not_real():
    values = V.copy()
    noise(values, [60, 141], 2000)
    line(values, 90, 100)
    values[20:25, 5:], values[3], values[-2:] = np.nan, np.nan, values[-3]
    rice(values, COVERAGE=0.9)
    maps = measured()
    assert (maps.attrs["missing_frames"], maps.attrs["coverage"]) == (20, 140 / 160)
    named = {"absent": "3", "blank": "20-24", "repeated": "158-159", "interpolated": "90-99"}
    for fault, frames in (named | {"garbage": "60, 141"}).items():
        assert f"are {fault}, and count as missing: {frames} (" in maps.attrs["warnings"]
    rice(np.where((maps["frame_fault"] == "")[:, None, None], V, np.nan))
    np.testing.assert_allclose(maps["tau"], measured()["tau"], atol=1e-3)


def test_a_coverage_that_cannot_be_confirmed_is_counted_with_a_warning():
    rice(V, COVERAGE=0.75)
    attrs = measured().attrs
    assert attrs["missing_frames"] == 40 and "by its COVERAGE, 40 of 160" in attrs["warnings"]


@pytest.mark.parametrize("value", [-1e30, np.inf, -9999, 6000])
@pytest.mark.slow
def test_wild_pixels_change_no_time(value):
    save_netcdf("f", V, PIXEL_MM, 45)
    clean, values = measured()["tau"], V.copy()
    values[50, 20, 20] = values[100, 9:11, 30] = value
    save_netcdf("f", values, PIXEL_MM, 45)
    maps = measured()
    assert maps.attrs["missing_frames"] == 0 and maps.attrs["wild_pixels"] == 3
    assert (maps["tau"] - clean).std() < 0.02 * clean.std()


def test_a_short_gap_is_bridged_by_the_waves_that_were_there():
    values = random_waves(0, (200, 48, 48), PIXEL_MM, 45)
    cube, lost = as_cube(values), np.r_[40, 90:98]
    cube.values[lost] = np.nan
    ky, kx = cube.wavevectors_per_Mm
    found = bridges(cube.values, cube.present, 45, np.hypot(ky[:, None], kx[:25]))
    assert (found - values[lost]).std() < 0.25 * values.std()  # a straight line is out by 1.2


def drifting(values, north_m_s, west_m_s, cadence_s=45):
    ky, kx = (2 * np.pi * np.fft.fftfreq(count, PIXEL_MM) for count in values.shape[1:])
    time_s = cadence_s * (np.arange(len(values)) - (len(values) - 1) / 2)[:, None, None]
    phase = 1e-6 * time_s * (ky[:, None] * north_m_s + kx * west_m_s)
    return fft.ifft2(fft.fft2(values) * np.exp(-1j * phase)).real


@pytest.mark.parametrize("speed_m_s", [(0, 0), (-50, 200), (30, 2000)])
def test_a_tracking_error_is_measured(speed_m_s):
    values = drifting(like_the_sun(2, 45, (300, 64, 64)), *speed_m_s)
    assert drift_m_s(as_cube(values)) == pytest.approx(speed_m_s, abs=25, rel=0.03)


def test_noise_has_no_tracking_error():
    assert np.isnan(drift_m_s(as_cube(np.random.default_rng(0).random((99, 40, 40))))).all()


@pytest.mark.slow
def test_a_tracking_error_is_removed_from_all_but_the_mean_of_we_and_ns():
    values, found = random_waves(0, (300, 64, 64), PIXEL_MM, 45), []
    for speed_m_s, retrack in ((0, True), (200, True), (200, False)):
        save_netcdf("f", drifting(values, 0, speed_m_s), PIXEL_MM, 45)
        found.append(measured(periodic=True, retrack=retrack))
    still, moved, left = (maps["tau_half"][:, 0, 0, 1] for maps in found)
    assert (moved - still).std() < 0.1 * still.std() < 0.5 * (left - still).std()
    assert mean_times_s(found[1]) == pytest.approx(mean_times_s(found[2]), rel=0.1, abs=1)
    assert ["tracking error" in maps.attrs["warnings"] for maps in found] == [False, True, True]


@pytest.mark.parametrize("lost", [np.r_[60:120], np.r_[250:350], np.r_[300:400], np.r_[3:400:7]])
@pytest.mark.slow
def test_a_gap_does_not_shrink_the_times_of_a_flow(lost):
    # The same waves with and without the flow have the same noise, which then cancels.
    values = random_waves(4, (400, 64, 64), PIXEL_MM, 60, lifetime_s=6000)

    def we_s(frames):
        found = []
        for speed_m_s in (-100, 100):
            moved = drifting(values, 0, speed_m_s, 60)
            moved[frames] = np.nan
            found.append(
                mean_times_s(measured(save_netcdf("f", moved, PIXEL_MM, 60), periodic=True))
            )
        return found[1][0] - found[0][0]

    assert we_s(lost) == pytest.approx(we_s([]), rel=0.05)


def test_the_signal_that_short_runs_lose_is_made_good(monkeypatch):
    values, ridges = (
        random_waves(4, (400, 64, 64), PIXEL_MM, 60, lifetime_s=6000),
        observed_ridges(),
    )
    chosen = RidgeFilter(0, ridges, PassBand(k_per_Mm=(0.1, 2)), flat_orders=0)

    def we_s(lost):
        found = []
        for speed_m_s in (-50, 50):
            cube = as_cube(drifting(values, 0, speed_m_s, 60), 60)
            cube.values[lost] = np.nan
            found.append(travel_time_maps(cube, [chosen], [10], ridges).tau_s[0, 0, 2].mean())
        return found[1] - found[0]

    lost, clean_s = np.r_[80:107, 187:214, 294:321], we_s([])
    assert we_s(lost) == pytest.approx(clean_s, rel=0.1)
    monkeypatch.setattr("sparc2d.cubes.maps.time_maps._LEAST_KEPT", 1)  # which allows no correction
    assert we_s(lost) / clean_s < 0.85
