import gzip
import itertools
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest

from sparc2d.base.errors import InputError
from sparc2d.model.background import Background
from sparc2d.userdata.backgrounds import load_background

R_MM = 695.9894677
G_MM_S2 = 274e-6
GAMMA = 5 / 3


def polytrope(index, rows=400):
    """rho ~ depth^index, with depth measured from z = 0.5 Mm; neutral for index 1.5."""
    depth = np.geomspace(60, 0.5, rows)
    rho = 1e-6 * depth**index
    p_over_rho = G_MM_S2 * depth / (index + 1)
    c = np.sqrt(GAMMA * p_over_rho)
    return Background(0.5 - depth, c, rho, np.full(rows, G_MM_S2), 1e16 * p_over_rho * rho)


def isothermal(z, scale_Mm=0.12):
    rho, g = 2e-7 * np.exp(-z / scale_Mm), np.full_like(z, G_MM_S2)
    return Background(z, np.sqrt(GAMMA * g * scale_Mm), rho, g, 1e16 * rho * g * scale_Mm)


def six_columns(background):
    z, c, rho, g, p = astuple(background)
    return np.column_stack([1 + z / R_MM, 1e8 * c, rho, p, 1e8 * g, np.full_like(z, GAMMA)])


def fgong_text(table, version=300):
    x, _, rho, p, g, gamma1 = table[::-1].T
    radius_cm, mass_g, newton = 1e8 * R_MM, 1.989e33, 6.67232e-8
    constants = np.zeros(15)
    constants[[0, 1, 14]] = mass_g, radius_cm, newton
    r = x * radius_cm
    points = np.zeros((len(x), 25))
    log_mass = np.log(np.maximum(g * r**2 / (newton * mass_g), 1e-30))
    points[:, [0, 1, 3, 4, 9]] = np.column_stack([r, log_mass, p, rho, gamma1])
    form = "{:16.9E}" if version < 1000 else "{:27.18E}"
    lines = ["A polytrope", "", "", "", f"{len(x):10}{15:10}{25:10}{version:10}"]
    lines += ["".join(map(form.format, row)) for row in np.append(constants, points).reshape(-1, 5)]
    return "\n".join(lines) + "\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "model"
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            np.savetxt(path, content, header="r/R c rho p g Gamma1")
        return load_background(path)

    return load


def assert_same(found, expected, rtol):
    np.testing.assert_allclose(found.z_Mm, expected.z_Mm, atol=1e-6)
    np.testing.assert_allclose(astuple(found)[1:], astuple(expected)[1:], rtol=rtol)


@pytest.mark.parametrize("index", [1.0, 1.5, 3.0])
def test_buoyancy_of_a_polytrope(index):
    star = polytrope(index)
    exact = G_MM_S2 * (index - (index + 1) / GAMMA) / (0.5 - star.z_Mm)
    np.testing.assert_allclose(star.buoyancy2_s2(), exact, rtol=0.01, atol=1e-15)


def test_buoyancy_of_an_isothermal_layer():
    layer = isothermal(np.linspace(0, 2, 7))
    np.testing.assert_allclose(layer.buoyancy2_s2(), G_MM_S2 / 0.12 * (1 - 1 / GAMMA))


@pytest.mark.parametrize("index", [1.5, 3.0])
def test_stable_density_is_kept_even_on_coarse_rows(index):
    star = polytrope(index, rows=12)
    np.testing.assert_allclose(star.stabilised().rho_g_cm3, star.rho_g_cm3, rtol=1e-12)


def test_unstable_polytrope_becomes_the_adiabat_of_its_sound_speed():
    star = polytrope(1.0)
    stable, depth, index = star.stabilised(), 0.5 - star.z_Mm, 2 / GAMMA
    rho = star.rho_g_cm3[0] * (depth / depth[0]) ** index
    np.testing.assert_allclose(stable.rho_g_cm3, rho, rtol=1e-12)
    column = 1e16 * G_MM_S2 * rho * depth / (index + 1)
    weight = (stable.p_dyn_cm2 - stable.p_dyn_cm2[-1])[:-1]
    np.testing.assert_allclose(weight, (column - column[-1])[:-1], rtol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_stabilising_changes_only_unstable_intervals(seed):
    rng = np.random.default_rng(seed)
    star = polytrope(1.5, rows=rng.integers(10, 300))
    noise = rng.normal(0, 0.01, star.z_Mm.size)
    stable = replace(star, rho_g_cm3=star.rho_g_cm3 * np.exp(noise)).stabilised()
    steps = np.diff(np.log(stable.rho_g_cm3 / star.rho_g_cm3))
    np.testing.assert_allclose(steps, np.minimum(np.diff(noise), 0), atol=1e-12)
    assert stable.buoyancy2_s2().min() > -1e-15
    assert_same(stable.stabilised(), stable, 1e-11)


def test_extension_continues_an_isothermal_layer():
    layer = isothermal(np.linspace(-1, 0.3, 20))
    taller = layer.extended(2.5)
    assert taller.z_Mm[-1] == 2.5
    assert_same(taller, isothermal(taller.z_Mm), 1e-12)
    assert_same(taller.stabilised(), taller, 1e-12)
    assert layer.extended(0.3) is layer
    assert layer.extended(0.3 + 1e-15).z_Mm.size == 21
    with pytest.raises(InputError, match="too cold"):
        layer.extended(100)


def test_arrays_are_checked():
    star = polytrope(2)
    for change in ({"z_Mm": -star.z_Mm}, {"c_Mm_s": star.c_Mm_s[1:]}, {"g_Mm_s2": -star.g_Mm_s2}):
        with pytest.raises(InputError, match=next(iter(change))):
            replace(star, **change)


@pytest.mark.parametrize("order", [1, -1])
def test_table_in_either_order(load, order):
    assert_same(load(six_columns(polytrope(2))[::order]), polytrope(2), 1e-4)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ([1, 1e-2, 1e3, 0.1, 1e-2, 1], "SI units"),
        ([1, 1e-5, 1, 1, 1, 1], "km/s"),
        ([1, 1e-2, 1, 1, 1, 1], "like m/s"),
        ([R_MM, 1, 1, 1, 1, 1], "r in Mm"),
        ([1e8 * R_MM, 1, 1, 1, 1, 1], "r in cm"),
        ([0.9, 1, 1, 1, 1, 1], "reach the surface"),
        ([1, 1, 1e3, 1, 1, 1], "units mixed"),
        ([1, 1, 1, 1, 2, 1], "hydrostatic"),
        ([1, 1, 1, 1, -1, 1], "g must be positive"),
    ],
)
def test_wrong_units(load, factors, cause):
    with pytest.raises(InputError, match=cause):
        load(six_columns(polytrope(2, 40)) * factors)


@pytest.mark.parametrize("pair", list(itertools.combinations(range(6), 2)))
def test_swapped_columns(load, pair):
    table = six_columns(polytrope(2, 40))
    table[:, pair] = table[:, pair[::-1]]
    with pytest.raises(InputError, match="the columns must be"):
        load(table)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.r_[:20, 21, 20, 22:40], "not monotonic.*row 22"),
        (np.r_[:21, 20:40], "repeats.*row 22"),
        (np.r_[35:40], "too few rows"),
    ],
)
def test_bad_rows(load, rows, cause):
    with pytest.raises(InputError, match=cause):
        load(six_columns(polytrope(2, 40))[rows])


@pytest.mark.parametrize("version", [300, 1300])
@pytest.mark.parametrize("zipped", [False, True])
def test_fgong_loses_its_core_and_doubled_points(load, version, zipped):
    star = polytrope(2, 100)
    table = six_columns(star)[np.r_[0, 0, :51, 50:100]]
    table[:2, 0] = 0, 0.3
    data = fgong_text(table, version).replace("\n", "\r\n").encode()
    assert_same(load(gzip.compress(data) if zipped else data), star, 2e-3)


@pytest.mark.parametrize("lost", [30, 81, 5 * 81])
def test_truncated_fgong(load, lost):
    with pytest.raises(InputError, match="truncated"):
        load(fgong_text(six_columns(polytrope(2, 40))).encode()[:-lost])


def test_tables_and_the_built_in_sun_need_no_scipy(tmp_path):
    np.savetxt(tmp_path / "table", six_columns(polytrope(2, 40)))
    code = (
        "import sys; from sparc2d.userdata.backgrounds import load_background as load;"
        "load(None); load(sys.argv[1]); assert not {'scipy', 'tomso'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "table"], check=True)


@pytest.mark.parametrize("name", ["sparc_background.txt", "sparc_background_shallow.txt"])
def test_sparcs_tables_change_little(shared, name):
    path = shared / "data" / name
    np.testing.assert_allclose(load_background(path).rho_g_cm3, np.loadtxt(path)[:, 2], rtol=2e-3)


def test_model_s_agrees_with_sparcs_table_at_depth(shared):
    model = load_background(shared / "data/modelS.fgong")
    assert model.buoyancy2_s2().min() > -1e-14
    x, c, rho, _, g, _ = np.loadtxt(shared / "data/sparc_background.txt")[:150].T
    for found, expected in (
        (model.c_Mm_s, c / 1e8),
        (model.rho_g_cm3, rho),
        (model.g_Mm_s2, g / 1e8),
    ):
        np.testing.assert_allclose(
            np.interp((x - 1) * R_MM, model.z_Mm, found), expected, rtol=5e-3
        )
