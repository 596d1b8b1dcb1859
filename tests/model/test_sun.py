import re
import subprocess
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.linalg import eig_banded

from sparc2d.base.errors import InputError
from sparc2d.config import build, parse_config
from sparc2d.experiments.sources.source_design import SourcesDesign
from sparc2d.measure.modes import mode_frequencies_mHz
from sparc2d.measure.ridges import PACKETS, Ridge, edges_between_modes
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.model.sun import FIT, HMI_FIT, built_in_sun, envelope, flattened
from sparc2d.steps.simulate import simulate_once
from sparc2d.storage import read
from sparc2d.userdata.backgrounds import load_background

HMI = {"background": {"name": "hmi"}}
TOOLS = Path(__file__).parents[2] / "tools"


def frequencies_mHz(z, c, rho, g, k, rows=300):
    """f to p4 from linear finite elements for the displacement, between rigid walls.

    With a = k xi_x + d(xi_z)/dz, the potential energy is rho [(c a - g xi_z / c)^2 + N^2 xi_z^2].
    xi_x lives on the cells and xi_z on the nodes; interleaved, they give a banded matrix.
    """
    tau = np.append(0, np.cumsum(np.diff(z) * 2 / (c[1:] + c[:-1])))
    # Half of the rows go to the last tenth of the travel time, where the scale height is small.
    share = np.linspace(0, 1, rows + 1)
    node = np.interp(tau[-1] * (1 - 0.1 * (1 - share) - 0.9 * (1 - share) ** 3), tau, z)
    cell, dz = (node[1:] + node[:-1]) / 2, np.diff(node)
    log_rho = PchipInterpolator(z, np.log(rho))
    c, g = PchipInterpolator(z, c)(cell), np.interp(cell, z, g)
    n2 = -g * (np.diff(log_rho(node)) / dz + g / c**2)
    cell_mass = np.exp(log_rho(cell)) * dz

    compression = [-c / dz - g / c / 2, c * k, c / dz - g / c / 2]  # below, across, above
    lift = [0.5, 0, 0.5]
    mass, band = np.zeros(2 * rows + 1), np.zeros((3, 2 * rows + 1))
    first = 2 * np.arange(rows)
    for i in range(3):
        mass[first + i] += cell_mass * (1 if i == 1 else 0.5)
        for j in range(i, 3):
            energy = compression[i] * compression[j] + n2 * lift[i] * lift[j]
            band[j - i, first + i] += cell_mass * energy
    for offset in range(3):
        band[offset] /= np.sqrt(mass * np.roll(mass, -offset))
    # Gravity waves and the atmosphere's Lamb wave lie below the f mode's omega^2 = g k.
    above = (0.8 * g[-1] * k, 1.0)
    omega2 = eig_banded(
        band[:, 1:-1], lower=True, eigvals_only=True, select="v", select_range=above
    )
    return np.sqrt(omega2[:5]) / (2e-3 * np.pi)


def frequency_errors(shared, k, rows=300):
    """Relative errors of the modes below 5 mHz, with both models in the raw table's box."""
    x, c, rho, _, g, _ = np.loadtxt(shared / "data/sparc_background.txt").T
    z = (x - 1) * 695.9894677
    table = frequencies_mHz(z, c / 1e8, rho, g / 1e8, k, rows)
    sun = built_in_sun()
    box = (sun.z_Mm >= z[0]) & (sun.z_Mm <= z[-1])
    profiles = (sun.z_Mm, sun.c_Mm_s, sun.rho_g_cm3, sun.g_Mm_s2)
    fit = frequencies_mHz(*(profile[box] for profile in profiles), k, rows)
    return (fit / table - 1)[table < 5]


def test_eigen_solver_finds_a_polytropes_modes():
    # Lamb's neutral polytrope of index m: omega^2 = g k (1 + 2 n / m).
    m, g, k = 1.5, 274e-6, 0.5
    depth = np.geomspace(60, 1e-3, 3000)
    found = frequencies_mHz(-depth, np.sqrt(g * depth / m), depth**m, np.full(3000, g), k)
    exact = np.sqrt(g * k * (1 + 2 * np.arange(5) / m)) / (2e-3 * np.pi)
    np.testing.assert_allclose(found, exact, rtol=2e-3)


def test_is_the_default_and_covers_the_box():
    sun = load_background(None)
    np.testing.assert_array_equal(sun.c_Mm_s, built_in_sun().c_Mm_s)
    assert sun.z_Mm[0] <= -200 and sun.z_Mm[-1] >= 3
    assert sum(map(len, astuple(FIT))) <= 36


def test_is_stable_and_hydrostatic():
    sun = built_in_sun()
    assert sun.buoyancy2_s2().min() > -1e-15
    np.testing.assert_allclose(sun.stabilised().rho_g_cm3, sun.rho_g_cm3, rtol=1e-10)
    slope = np.gradient(np.log(sun.p_dyn_cm2), sun.z_Mm, edge_order=2)
    np.testing.assert_allclose(
        -slope * sun.p_dyn_cm2, 1e16 * sun.rho_g_cm3 * sun.g_Mm_s2, rtol=1e-3
    )
    gamma1 = 1e16 * sun.c_Mm_s**2 * sun.rho_g_cm3 / sun.p_dyn_cm2
    assert gamma1.min() > 1.4 and gamma1.max() < 1.8


def test_f_mode_is_a_surface_gravity_wave():
    sun, k = built_in_sun(), 0.7
    f_mHz = frequencies_mHz(sun.z_Mm, sun.c_Mm_s, sun.rho_g_cm3, sun.g_Mm_s2, k)[0]
    assert f_mHz == pytest.approx(np.sqrt(255e-6 * k) / (2e-3 * np.pi), rel=0.01)


def test_sound_speed_matches_the_table(shared):
    x, c = np.loadtxt(shared / "data/sparc_background.txt").T[:2]
    z, sun = (x - 1) * 695.9894677, built_in_sun()
    deep = z < -0.5
    np.testing.assert_allclose(np.interp(z[deep], sun.z_Mm, sun.c_Mm_s), c[deep] / 1e8, rtol=0.01)


def test_continues_like_the_sun_below_the_table(shared):
    model, sun = load_background(shared / "data/modelS.fgong"), built_in_sun()
    z = np.linspace(-200, -137, 20)
    for name in ("c_Mm_s", "g_Mm_s2", "rho_g_cm3"):
        fit, truth = (np.interp(z, b.z_Mm, getattr(b, name)) for b in (sun, model))
        np.testing.assert_allclose(fit, truth, rtol=0.02)


@pytest.mark.parametrize("k", [0.1, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4])
def test_mode_frequencies_match_the_table(shared, k):
    errors = frequency_errors(shared, k)
    assert errors.size >= 2
    assert np.abs(errors).max() < 0.01


def test_fitting_tool_reproduces_the_fit(shared):
    tool = TOOLS / "fit_sun.py"
    command = [sys.executable, tool, shared / "data/sparc_background.txt"]
    printed = {"SunFit": type(FIT)}
    exec(subprocess.run(command, capture_output=True, text=True, check=True).stdout, printed)
    np.testing.assert_allclose(astuple(envelope(printed["FIT"])), astuple(envelope(FIT)), rtol=1e-3)


@pytest.fixture(scope="module")
def hmi_record(tmp_path_factory):
    """A flow-free simulation of the hmi Sun on the default grid."""
    path = tmp_path_factory.mktemp("hmi") / "quiet.nc"
    simulate_once([], HMI | {"sources": {"x_Mm": 0}}, path)
    return path


def test_hmi_sun_is_stable_and_hydrostatic():
    sun = built_in_sun("hmi")
    assert sun.buoyancy2_s2().min() > -1e-15
    slope = np.gradient(np.log(sun.p_dyn_cm2), sun.z_Mm, edge_order=2)
    weight = 1e16 * sun.rho_g_cm3 * sun.g_Mm_s2
    np.testing.assert_allclose(-slope * sun.p_dyn_cm2, weight, rtol=1e-3)


@pytest.mark.slow
def test_hmi_sun_simulates_the_observed_ridges(shared, hmi_record):
    command = [sys.executable, shared / "tools/compare-with-hmi", hmi_record]
    compared = subprocess.run(command, capture_output=True, text=True)
    assert compared.returncode == 0, compared.stdout + compared.stderr


def test_hmi_sun_is_model_s_at_depth(shared):
    model, sun = load_background(shared / "data/modelS.fgong"), envelope(HMI_FIT)
    z = -np.geomspace(3, 200, 50)
    for name, tolerance in (("c_Mm_s", 0.01), ("g_Mm_s2", 0.01), ("rho_g_cm3", 0.04)):
        fit, truth = (np.interp(z, b.z_Mm, getattr(b, name)) for b in (sun, model))
        np.testing.assert_allclose(fit, truth, rtol=tolerance)


def test_flattening_keeps_a_rays_delay_time():
    # Duvall's integral, which sets the frequencies, for a ray that turns 40 Mm down.
    sphere = envelope(HMI_FIT)
    flat, r = flattened(sphere), 1 + sphere.z_Mm / SOLAR_RADIUS_MM
    slowness = np.interp(-40, sphere.z_Mm, r / sphere.c_Mm_s)
    delays = [
        np.trapezoid(np.sqrt(np.clip(star.c_Mm_s**-2 - horizontal**2, 0, None)), star.z_Mm)
        for star, horizontal in ((sphere, slowness / r), (flat, slowness))
    ]
    assert delays[1] == pytest.approx(delays[0], rel=1e-5)
    np.testing.assert_allclose(flat.rho_g_cm3, sphere.rho_g_cm3, rtol=1e-3)


def test_filters_are_placed_on_the_observed_ridges(shared):
    table = np.loadtxt(shared / "data/hmi_ridges.csv", delimiter=",", comments=("#", "n"))[::3]
    modes = mode_frequencies_mHz(built_in_sun("hmi"), table[:, 1] / 696, 5)
    placed_uHz = 1e3 * modes[table[:, 0].astype(int), np.arange(len(table))]
    np.testing.assert_allclose(placed_uHz, table[:, 2], rtol=0.01)


def test_windows_hold_the_hmi_suns_packets(hmi_record):
    settings, record = parse_config(HMI).model_dump(), read(hmi_record)["vz"]
    axes, k = build.axes(settings, build.grid(settings)), np.linspace(0, 2.1, 32)
    modes = mode_frequencies_mHz(build.background(settings), k, len(PACKETS) + 1, 70)
    for name, packet in PACKETS.items():
        ridge = Ridge(name, axes, *edges_between_modes(name, axes, k, modes), 6, packet)
        energy = ridge.filtered(record)[:, ridge.receivers(0)] ** 2
        held = (energy * ridge.timed(record).windows(0)).sum(axis=0) / energy.sum(axis=0)
        assert np.median(held) > (0.7 if name == "p7" else 0.85), name


@pytest.mark.slow
def test_hmi_fit_predicts_the_ridges_that_it_is_not_shown(shared):
    data = [shared / "data/hmi_ridges.csv", shared / "data/modelS.fgong"]
    command = [sys.executable, TOOLS / "fit_hmi_sun.py", *data, "--hold-out", "3", "4", "--steps=8"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert str(HMI_FIT.interior) not in printed  # it has left the fit that saw those ridges
    held_out = re.findall(r"(\S+)% to (\S+)% \(held out\)", printed)
    assert len(held_out) == 2 and abs(np.array(held_out, float)).max() < 1


def test_the_config_names_one_sun():
    with pytest.raises(InputError, match=r"background: .*not both"):
        parse_config({"background": {"name": "paper", "file": "sun.txt"}})
    with pytest.raises(InputError, match=r"background\.name.*'paper' or 'hmi'"):
        parse_config({"background": {"name": "modelS"}})
    assert parse_config({"background": {"name": "HMI"}}).background.name == "hmi"
    with pytest.raises(InputError, match="paper or hmi"):
        built_in_sun("HMI")


def test_only_another_sun_changes_a_steps_settings():
    def seen(config):
        settings = SourcesDesign(parse_config(config))
        return settings.background(finer=False)["background"], settings.ridge("f")["background"]

    paper = {"file": None, "name": "paper"}
    assert seen({}) == seen({"background": {"name": "paper"}}) == 2 * (paper,)
    assert seen(HMI) == 2 * ({"file": None, "name": "hmi"},)
