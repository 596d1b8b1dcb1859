"""Simulated cubes can hold a Sun-like flow, and can have a place on the disc."""

import numpy as np
import pytest
from volumes import tiny_cubes

import sparc2d
from sparc2d.config import build, parse_config
from sparc2d.config.cases import resolve_cases
from sparc2d.cubes.simulated import realism, wave_cubes
from sparc2d.pipeline import cube_simulation
from sparc2d.pipeline.cube_pipeline import CubePipeline
from sparc2d.storage import Report

SHORT = {"pixels": 32, "width_Mm": 64, "frames": 16, "missing_fraction": 0}
SUN_LIKE = {"simulated_cubes": 2, "sun_like": True}


def settings_of(model, **options):
    config = parse_config(
        tiny_cubes(cube_simulation=SHORT | options) | {"models": {"cells": model}}
    )
    return CubePipeline(config).simulation_settings(resolve_cases(config)["cells"], 0)


def true_vx(settings, index):
    return cube_simulation.true_flow_report(settings, index).variables["vx"][1]


def test_each_cube_draws_its_own_flow_unless_they_share_a_seed():
    own = settings_of(SUN_LIKE, surface_m_s=200)
    assert true_vx(own, 0)[-1].std() == pytest.approx(200, rel=0.2)
    assert not np.allclose(true_vx(own, 0), true_vx(own, 1))
    shared = settings_of(SUN_LIKE, flow_seed=0)
    np.testing.assert_array_equal(true_vx(shared, 0), true_vx(shared, 1))


def test_the_stacked_truth_takes_each_place_from_its_own_cube(tmp_path):
    settings = settings_of(SUN_LIKE)

    def psi_Mm(cubes):
        places = {"cell_x": [3.0] * len(cubes), "cell_y": [9.0] * len(cubes), "cell_map": cubes}
        sizes = {"ring_edge": [0, 10], "distance": [10]}
        variables = {name: ("", values) for name, values in (places | sizes).items()}
        stack = Report(variables, {"pixel_Mm": [2, 2]}).as_result(tmp_path)
        return cube_simulation.stacked_truth(settings, build.grid(settings), stack).psi_Mm

    assert not np.allclose(psi_Mm([0]), psi_Mm([1]))
    np.testing.assert_allclose(3 * psi_Mm([0, 1, 1]), psi_Mm([0]) + 2 * psi_Mm([1]), atol=1e-12)


def test_a_flow_file_whose_zero_is_its_corner_fills_a_campaigns_cube(tmp_path):
    settings = settings_of(SUN_LIKE)
    box = build.cube_solver(settings, 0).grid
    flow = cube_simulation.true_flow(settings, 0, box)
    from_corner_Mm = 2.0 * np.arange(32)
    report = cube_simulation.flow_report(flow, box.z_Mm, from_corner_Mm, from_corner_Mm)
    sparc2d.storage.write(tmp_path / "flow.nc", report.kind, report.variables, report.attrs)
    of_file = settings_of({"simulated_cubes": 1, "flow_file": str(tmp_path / "flow.nc")})
    cube_simulation.check_simulated_flow(of_file)
    saved = cube_simulation.true_flow_report(of_file, 0).as_result(tmp_path)
    np.testing.assert_allclose(saved["vx"], flow.vx_m_s, atol=0.01)
    np.testing.assert_allclose(saved["x"], from_corner_Mm - 31)  # as in the cube's file


def test_a_placed_cube_holds_the_flow_along_the_line_of_sight_and_says_where_it_is(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(wave_cubes, "random_waves", lambda *_, **__: np.zeros((16, 32, 32), "f4"))
    place = {"tile": [30, 0], "date": "2016-06-05T20:00"}
    config = tiny_cubes(cube_simulation=SHORT) | {"models": {"cells": SUN_LIKE}}
    assert not sparc2d.simulate_cube("cells", config=config).any()
    cube, flow = sparc2d.simulate_cube("sun_like", config=config, return_flow=True, **place)

    # In the west, a westward flow recedes, and an upward one approaches.
    surface = flow.interp(z=parse_config(config).receivers.z_Mm)
    expected_m_s = 0.5 * surface.vx - 0.75**0.5 * surface.vz
    assert (cube.mean("time") - expected_m_s).std() < 0.1 * expected_m_s.std()

    cube_simulation.write_simulated_cube(settings_of(SUN_LIKE, **place), 0, tmp_path / "cube.fits")
    read = sparc2d.read_cube(tmp_path / "cube.fits")
    np.testing.assert_array_equal(read, cube)
    assert read.start_tai == cube.start_tai == "2016-06-05T19:52:30"  # the frames span 15 minutes
    assert read.disc_angle_deg == pytest.approx(30, abs=0.01)
    for name in ("lon_deg", "lat_deg", "disc_angle_deg"):
        assert read.attrs[name] == pytest.approx(cube.attrs[name], abs=1e-6)


@pytest.mark.parametrize("heading", [1, -1])
def test_an_oblique_view_sees_the_circular_motion_of_a_surface_gravity_wave(heading):
    k_per_Mm = 2 * np.pi * 8 / 64
    x_Mm = 2.0 * np.arange(32) + np.zeros((32, 1))
    time_s = 45.0 * np.arange(200)[:, None, None]
    # The surface is at cos(phase). Its crests move forwards, and its front slopes rise.
    phase = heading * k_per_Mm * x_Mm - np.sqrt(2.74e-4 * k_per_Mm) * time_s
    vx = heading * np.cos(phase)
    vz = np.sin(phase)
    sight = np.array([0.48, 0.36, -0.8])
    seen = realism.seen_obliquely(-vz, 2.0, 45.0, sight)
    np.testing.assert_allclose(seen[50:150], (sight[0] * vx + sight[2] * vz)[50:150], atol=0.015)


def test_foreshortening_blurs_only_along_the_radius_of_the_disc():
    k_per_Mm = 2 * np.pi * 4 / 64
    along_x = np.cos(k_per_Mm * 2.0 * np.arange(32)) + np.zeros((1, 32, 1))
    at_60_deg_west = np.array([0.75**0.5, 0, -0.5])
    for wave, k_on_sky_per_Mm in ((along_x, 2 * k_per_Mm), (along_x.swapaxes(1, 2), k_per_Mm)):
        seen = realism.blurred(wave, 2.0, 1.0, at_60_deg_west)
        np.testing.assert_allclose(seen, np.exp(-k_on_sky_per_Mm) * wave, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"flow": "sun_like", "tile": [88, 0]}, "beyond the limb"),
        ({"flow": "sun_like", "tile": [0, 170]}, "beyond the limb"),
        ({"flow": "sun_like", "date": "June"}, "date: 'June' is not a date"),
        ({"flow": "sun_like", "reversal_Mm": -4}, "reversal_Mm"),
        ({"flow": "SG2", "reversal_Mm": 4}, "reversal_Mm applies only"),
    ],
)
def test_a_bad_place_or_depth_is_refused(arguments, message):
    with pytest.raises(sparc2d.InputError, match=message):
        sparc2d.simulate_cube(**arguments, **SHORT)


def test_a_sun_like_model_needs_simulated_cubes():
    with pytest.raises(sparc2d.InputError, match="needs simulated_cubes"):
        settings_of({"sun_like": True})
