"""Travel times from cubes made without the solver, against theory and their definition."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from scipy.special import j0, jv
from typer.testing import CliRunner
from wave_cubes import (
    amplitude,
    f_mode,
    observed_ridges,
    p1_mode,
    random_waves,
    save_like_jsoc,
    save_netcdf,
)

from sparc2d.base.errors import InputError, StorageError
from sparc2d.cli import app
from sparc2d.config import parse_config
from sparc2d.cubes.maps.time_maps import travel_time_maps
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_files import read_cube
from sparc2d.measure.annuli import arc_gains
from sparc2d.measure.filters import Dispersion, PassBand, PhaseSpeedFilter, RidgeFilter
from sparc2d.measure.power import PowerSpectrum
from sparc2d.model.sun import built_in_sun
from sparc2d.pipeline.map_settings import cube_settings
from sparc2d.pipeline.map_steps import measure_cube
from sparc2d.steps.cube_commands import command_outputs
from sparc2d.storage import FORMAT_VERSION
from sparc2d.userdata.backgrounds import load_background

PIXEL_MM, CADENCE_S = 1.4, 60.0
BAND = PassBand(k_per_Mm=(0.1, np.pi / PIXEL_MM))
SMALL = random_waves(0, (200, 40, 48), PIXEL_MM, CADENCE_S)


def as_cube(values, periodic=True):
    y_Mm, x_Mm = (PIXEL_MM * np.arange(count) for count in values.shape[1:])
    return Cube(values, CADENCE_S, y_Mm, x_Mm, periodic)


def measured(cube, order=0, distances_Mm=(10,), **options):
    ridges = observed_ridges()
    chosen = RidgeFilter(order, ridges, BAND)
    return travel_time_maps(cube, [chosen], distances_Mm, ridges, **options)


def ray_theory_s(ridge, distance_Mm, flow_m_s):
    """A flow along the path changes a phase time by -distance v / (v_phase v_group) each way.

    A quadrant sees 0.9 of the flow. Each frequency counts as (omega times its covariance)^2.
    """
    k = np.linspace(0.2, 2.2, 400)
    omega = ridge(k)
    group = np.gradient(omega, k)
    weight = amplitude(omega) ** 4 * omega**2 * k / group
    slowness2 = np.average(k / omega / group, weights=weight)
    return -2e-6 * distance_Mm * flow_m_s * np.sinc(1 / 4) * slowness2


@pytest.fixture(scope="module")
def flowing(tmp_path_factory):
    """The command's result, with no config, for part of a box of f modes in a uniform flow."""
    folder = tmp_path_factory.mktemp("flowing")
    values = random_waves(1, (400, 160, 160), PIXEL_MM, CADENCE_S, flow_m_s=(-120, 150))
    save_like_jsoc(
        folder / "cube.fits", values[:, :140, :150], PIXEL_MM, CADENCE_S, (0, 77, 78, 301)
    )
    command = ["traveltimes", str(folder / "cube.fits"), "--out", str(folder / "maps.nc")]
    run = CliRunner().invoke(app, command, catch_exceptions=False)
    return xr.load_dataset(folder / "maps.nc", decode_timedelta=False), run, folder


@pytest.mark.slow
def test_a_uniform_flow_gives_the_sign_and_size_of_theory(flowing):
    tau = flowing[0].tau.sel(filter="f").mean(("y", "x"))
    for geometry, flow_m_s in (("we", 150), ("ns", -120)):
        expected = ray_theory_s(f_mode, tau.distance, flow_m_s)
        np.testing.assert_allclose(tau.sel(geometry=geometry), expected, rtol=0.15)
    assert abs(tau.sel(geometry="oi")).max() < 2


def test_the_command_writes_labelled_maps_and_a_figure(flowing):
    maps, run, folder = flowing
    assert maps.tau.dims == ("filter", "distance", "geometry", "y", "x")
    assert maps.tau.units == "s" and np.isfinite(maps.tau).all()
    assert maps.filter.values.tolist() == ["f", "p1", "p2", "p3", "p4"]
    assert maps.geometry.values.tolist() == ["mean", "oi", "we", "ns"]
    assert abs(maps.x.mean()) < 1e-6 and np.allclose(maps.x.diff("x"), PIXEL_MM, rtol=1e-4)
    assert (maps.format_version, maps.missing_frames) == (FORMAT_VERSION, 4)
    assert json.loads(maps.config)["background"]["name"] == "hmi"
    assert list(json.loads(maps.input_sha256)) == [str(folder / "cube.fits")]
    assert "none at p1, p2, p3, p4." in maps.warnings
    assert all(f"warning: {line}" in run.output for line in maps.warnings.splitlines())
    assert "100%" in run.output
    assert (folder / "maps.png").read_bytes().startswith(b"\x89PNG")


def test_the_stored_spectrum_gives_the_stored_reference(flowing):
    maps = flowing[0].sel(filter="f", distance=15)
    cell = 2 * np.pi * maps.k * maps.k[1].item() * maps.nu[1].item()
    waves = np.cos(2e-3 * np.pi * maps.nu * maps.lag)
    rebuilt = ((maps.gain**2 * maps.power * j0(15 * maps.k) * cell).sum("k") * waves).sum("nu")
    assert abs(rebuilt - maps.cross_covariance).max() < 0.03 * abs(maps.cross_covariance).max()


@pytest.mark.parametrize(("order", "ridge"), [(0, f_mode), (1, p1_mode)])
def test_without_noise_the_size_is_that_of_theory_to_a_few_percent(order, ridge):
    # Undamped waves of fixed amplitudes leave almost no noise in a periodic map's mean.
    values = random_waves(2, (240, 96, 128), PIXEL_MM, CADENCE_S, (50, -60), ridge, np.inf)
    we, ns = measured(as_cube(values), order, [20]).tau_s[0, 0, 2:].mean(axis=(1, 2))
    assert we == pytest.approx(ray_theory_s(ridge, 20, -60), rel=0.05)
    assert ns == pytest.approx(ray_theory_s(ridge, 20, 50), rel=0.05)


def test_maps_are_the_shifts_of_explicit_cross_covariances():
    frames, distance_Mm = 120, 11.0
    cube = as_cube(SMALL[:frames])
    maps = measured(cube, distances_Mm=[distance_Mm])
    assert maps.halves_s is None

    ramp = np.sin(np.pi / 2 * np.arange(1, 16) / 16) ** 2
    taper = np.concatenate([ramp, np.ones(frames - 30), ramp[::-1]])[:, None, None]
    nu = 1e3 * abs(np.fft.fftfreq(frames, CADENCE_S))[:, None, None]
    ky, kx = cube.wavevectors_per_Mm
    gain = RidgeFilter(0, observed_ridges(), BAND).gain(nu, np.hypot(ky[:, None], kx))
    spectrum = gain * np.fft.fftn((cube.values - cube.values.mean(axis=0)) * taper)
    centre = np.fft.ifftn(spectrum).real

    def with_quadrant(degrees):
        angles = np.radians(degrees + np.arange(-44.9, 45, 0.2))[:, None, None]
        moved = np.exp(1j * distance_Mm * (kx * np.cos(angles) + ky[:, None] * np.sin(angles)))
        arc = np.fft.ifftn(spectrum * moved.mean(axis=0)).real
        return np.array([(centre * np.roll(arc, -lag, 0)).mean(axis=0) for lag in range(frames)])

    def backwards(c):
        return np.roll(c[::-1], 1, axis=0)

    west, north, east, south = map(with_quadrant, (0, 90, 180, 270))
    oi = (west + north + east + south) / 4
    reference = oi.mean(axis=(1, 2))
    omega = 2 * np.pi * np.fft.fftfreq(frames, CADENCE_S)
    rate = np.fft.ifft(1j * omega * np.fft.fft(reference)).real
    window = np.pad(maps.timing.window[0, 0], (0, frames - len(maps.timing.lag_s)))

    def branches(c):
        weight = -window * rate / (window @ rate**2)
        return [np.tensordot(weight, b - reference[:, None, None], 1) for b in (c, backwards(c))]

    covariances = oi, (west + backwards(east)) / 2, (north + backwards(south)) / 2
    expected = [np.mean(branches(oi), axis=0), *(np.subtract(*branches(c)) for c in covariances)]
    np.testing.assert_allclose(maps.tau_s[0, 0], expected, atol=1e-3 * np.std(expected))


def test_arcs_average_plane_waves_as_bessel_functions_say():
    k = np.linspace(0, 4.3, 50)
    circle, west_east, north_south = arc_gains(np.zeros(1), k, 30.0)[:, 0]
    odd = np.arange(1, 301, 2)[:, None]
    series = 2 * (1j**odd * jv(odd, 30 * k) * np.sinc(odd / 4)).sum(axis=0)
    np.testing.assert_allclose(
        [circle, west_east, north_south], [j0(30 * k), series, 0 * k], atol=1e-6
    )


def test_threads_units_and_steady_flows_change_nothing():
    plain = measured(as_cube(SMALL)).tau_s
    np.testing.assert_array_equal(measured(as_cube(SMALL), threads=2).tau_s, plain)
    steady = 500 * np.random.default_rng(0).standard_normal(SMALL.shape[1:], np.float32)
    for scale in (-1e-9, 1e9):
        changed = measured(as_cube(scale * (SMALL + steady))).tau_s
        np.testing.assert_allclose(changed, plain, atol=1e-3 * plain.std())


def test_gaps_are_bridged_however_they_are_marked():
    plain = measured(as_cube(SMALL)).tau_s
    gapped = SMALL + 3000 * np.random.default_rng(0).standard_normal(SMALL.shape[1:], np.float32)
    gapped[[0, 50, 120, 199]], gapped[70], gapped[90, 3, 4], gapped[:, 9, 9] = (
        np.nan,
        0,
        np.inf,
        np.nan,
    )
    maps = measured(as_cube(gapped))
    assert (maps.tau_s - plain).std() < 0.25 * plain.std() and not maps.warnings
    gapped[::7] = np.nan
    assert "of the frames are missing" in measured(as_cube(gapped)).warnings[0]


def test_a_phase_speed_filter_passes_its_speed_but_not_the_f_mode():
    chosen, k = PhaseSpeedFilter(20, 3, observed_ridges(), BAND), np.array([1.2])
    gains = [chosen.gain(speed * k / (2 * np.pi), k)[0] for speed in (20, 23, 26)]
    np.testing.assert_allclose(gains, np.exp([0, -0.5, -2]))
    k = np.linspace(0.3, 2, 50)
    assert not chosen.gain(f_mode(k) / (2e-3 * np.pi), k).any()


def test_a_phase_speed_filter_measures_a_flow():
    # p1 at 3 mHz has a phase speed of 22 km/s, so a wide filter weights it as a ridge filter does.
    values = random_waves(2, (240, 96, 128), PIXEL_MM, CADENCE_S, (0, 60), p1_mode, np.inf)
    chosen = PhaseSpeedFilter(22, 8, observed_ridges(), BAND)
    maps = travel_time_maps(as_cube(values), [chosen], [20], observed_ridges())
    assert maps.tau_s[0, 0, 2].mean() == pytest.approx(ray_theory_s(p1_mode, 20, 60), rel=0.1)


def test_ridge_filters_pass_their_own_observed_ridge_alone(shared):
    table = np.loadtxt(shared / "data/hmi_ridges.csv", delimiter=",", comments=("#", "n"))
    for order in range(5):
        gain = RidgeFilter(order, observed_ridges(), BAND).gain(
            table[:, 2] / 1e3, table[:, 1] / 696
        )
        np.testing.assert_allclose(gain, table[:, 0] == order, atol=0.02)


def test_ridges_that_miss_the_backgrounds_are_reported():
    waves = [
        random_waves(3, (200, 64, 64), PIXEL_MM, CADENCE_S, ridge=r) for r in (f_mode, p1_mode)
    ]
    spectrum = measured(as_cube(sum(waves)), order=1).spectrum
    assert spectrum.ridge_warnings(observed_ridges(), [0, 1]) == []
    (warning,) = spectrum.ridge_warnings(Dispersion.of(built_in_sun("paper")), [0, 1])
    assert "none at p1" in warning and ("f is +4%" in warning or "f is +5%" in warning)
    slow_clock = replace(spectrum, nu_mHz=0.97 * spectrum.nu_mHz)
    assert "f is -3%" in slow_clock.ridge_warnings(observed_ridges(), [0])[0]


def test_the_observed_ridges_suit_the_hmi_sun_alone(shared):
    # Lorentzians at HMI's frequencies and widths, on granulation that falls with frequency.
    table = np.loadtxt(shared / "data/hmi_ridges.csv", delimiter=",", comments=("#", "n"))
    nu, k = np.arange(1, 94)[:, None] / 14.4, np.arange(300, 1000, 12) / 696
    power = 0.02 / nu**2 + 0 * k
    for order in range(5):
        _, degree, centre, width = table[table[:, 0] == order].T
        centre, width = (np.interp(696 * k, degree, q, right=1e9) / 1e3 for q in (centre, width))
        height = (0.2 + order) * np.exp(-(((centre - 3.1) / 0.8) ** 2))
        power += height / (1 + (2 * (nu - centre) / width) ** 2)
    spectrum = PowerSpectrum(nu[:, 0], k, power)
    assert spectrum.ridge_warnings(observed_ridges(), range(5)) == []
    for star in (built_in_sun("paper"), load_background(shared / "data/modelS.fgong")):
        assert spectrum.ridge_warnings(Dispersion.of(star), range(5))


def test_a_cube_saved_another_way_reads_the_same(tmp_path):
    values, missing = SMALL[:30, :20, :24], (7, 8)
    kept = np.setdiff1d(np.arange(30), missing)
    save_netcdf(tmp_path / "gaps.nc", values, PIXEL_MM, CADENCE_S, kept)
    other = xr.load_dataset(tmp_path / "gaps.nc", decode_timedelta=False)
    other["x"] = ("x", 1e3 * other.x.values, {"units": "km"})
    other["time"] = np.datetime64("2020-01-01") + other.time.values.astype("m8[s]")
    other.isel(y=slice(None, None, -1)).transpose("x", "y", "time").to_netcdf(tmp_path / "other.nc")
    save_like_jsoc(tmp_path / "jsoc.fits", values, PIXEL_MM, CADENCE_S, missing)
    east_right = {"CDELT1": -PIXEL_MM / 12.1473}
    save_like_jsoc(tmp_path / "flip.fits", values[..., ::-1], PIXEL_MM, 60, missing, **east_right)
    for name in ("gaps.nc", "other.nc", "jsoc.fits", "flip.fits"):
        cube, _ = read_cube(tmp_path / name)
        np.testing.assert_array_equal(np.flatnonzero(cube.present), kept)
        np.testing.assert_allclose(cube.values[kept], values[kept], atol=0.126)
        assert (cube.cadence_s, *cube.pixel_Mm) == pytest.approx((60, PIXEL_MM, PIXEL_MM), rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cube: cube.drop_vars("x"), "does not give x"),
        (lambda cube: cube.assign_coords(x=0.06 * np.arange(48)), "step in x is 0.06 Mm"),
        (lambda cube: cube.assign_coords(time=np.arange(200.0)), "step in time is 1 s"),
        (lambda cube: cube.assign_coords(time=np.arange(200) ** 1.1 * 40), "not evenly spaced"),
        (lambda cube: cube.drop_isel(y=5), "y skips pixels"),
        (lambda cube: cube.drop_isel(time=range(20, 180)), "40 frames of the 200"),
        (lambda cube: cube.isel(time=slice(5)), "5 points in time"),
        (lambda cube: cube.isel(y=0), "needs axes"),
        (lambda cube: cube * np.nan, "every frame is missing"),
    ],
)
def test_a_bad_cube_is_refused_with_its_cause(tmp_path, change, message):
    good = save_netcdf(tmp_path / "good.nc", SMALL, PIXEL_MM, CADENCE_S)
    change(xr.load_dataset(good, decode_timedelta=False)).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(InputError, match=f"bad.nc.*{message}"):
        read_cube(tmp_path / "bad.nc")


def test_a_measurement_that_does_not_fit_the_cube_is_refused():
    with pytest.raises(InputError, match=r"no room .* 20 Mm"):
        measured(as_cube(SMALL, periodic=False), distances_Mm=[20])
    with pytest.raises(InputError, match="holds 20 min"):
        measured(as_cube(SMALL[:20]))
    with pytest.raises(InputError, match="passes no waves"):
        measured(as_cube(np.ones((200, 1, 1), "f4") * np.arange(40 * 48).reshape(40, 48)))
    with pytest.raises(InputError, match="v6 passes none"):
        too_slow = PhaseSpeedFilter(6, 1, observed_ridges(), BAND)
        travel_time_maps(as_cube(SMALL), [too_slow], [10], observed_ridges())


def test_no_input_is_overwritten(tmp_path):
    cube = tmp_path / "cube.nc"
    cube.touch()
    for out in (cube, tmp_path, tmp_path / "maps.png"):
        with pytest.raises(InputError, match="--out"):
            command_outputs(out, "travel_time_maps", [cube])
    with pytest.raises(StorageError, match="not a folder"):
        command_outputs(cube / "maps.nc", "travel_time_maps", [cube])


def test_a_cubes_sun_is_hmi_unless_the_config_names_another():
    for given in ({}, {"name": "paper"}, {"file": "sun.txt"}):
        chosen = cube_settings(parse_config({"background": given}))["background"]
        assert chosen == {"file": None} | (given or {"name": "hmi"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ridges": []}, "needs a filter"),
        ({"phase_speeds_km_s": [[20, 3], [20, 4]]}, "a speed twice"),
        ({"band_mHz": [5, 2]}, "rising order"),
        ({"max_wavenumber_per_Mm": 0.05}, "must be above"),
    ],
)
def test_settings_that_measure_nothing_are_refused(changes, message):
    with pytest.raises(InputError, match=f"traveltimes.*{message}"):
        parse_config({"traveltimes": changes})


def test_the_manuals_settings_give_filters_of_both_kinds(tmp_path):
    page = (Path(__file__).parents[2] / "docs/explanation/observations.md").read_text()
    example = next(block for block in page.split("```yaml\n")[1:] if "phase_speeds" in block)
    settings = cube_settings(parse_config(yaml.safe_load(example.split("```")[0])))
    settings["traveltimes"]["periodic"] = True
    cube = save_netcdf(tmp_path / "c.nc", SMALL, PIXEL_MM, CADENCE_S)
    variables = measure_cube(settings, cube).variables
    assert variables["filter"][1] == ["f", "p1", "v20", "v30"]
    beyond = variables["k"][1] >= settings["traveltimes"]["max_wavenumber_per_Mm"]
    assert beyond.any() and not np.array(variables["gain"][1])[..., beyond].any()
    assert np.isfinite(variables["tau"][1]).all()
