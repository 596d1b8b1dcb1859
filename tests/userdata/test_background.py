import gzip
import itertools
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from tomso.fgong import load_fgong
from user_files import plan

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
        "load(None); load(sys.argv[1]); "
        "assert not {'scipy', 'tomso', 'astropy', 'xarray'} & set(sys.modules)"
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


def sunlike(rows=300):
    """A polytropic envelope under the Sun's own g = G M / r^2, in the six columns."""
    r = 1e8 * (R_MM + 0.5 - np.geomspace(60, 0.5, rows))
    p_over_rho = 1.3271244e26 * (1 / r - 1e-8 / (R_MM + 0.5)) / 3
    rho, c = 1e-7 * (p_over_rho / p_over_rho[-1]) ** 2, np.sqrt(GAMMA * p_over_rho)
    gamma1 = np.full(rows, GAMMA)
    return np.column_stack(
        [r / (1e8 * R_MM), c, rho, p_over_rho * rho, 1.3271244e26 / r**2, gamma1]
    )


def as_background(table):
    x, c, rho, p, g, _ = table.T
    return Background((x - 1) * R_MM, c / 1e8, rho, g / 1e8, p).stabilised()


@pytest.mark.parametrize(
    "header",
    [
        "",
        "r/R c rho p Gamma1 T",
        "Model S\n\n r/R  c (cm/sec)  rho (g/cm^3)  p (dyn/cm^2)  Gamma_1  T (K)\n",
    ],
)
@pytest.mark.parametrize(("gravity", "origin"), [(1, "the Sun's mass"), (0.9, "dp/dz")])
def test_model_s_columns(tmp_path, header, gravity, origin):
    table = sunlike() * [1, gravity**0.5, 1, gravity, gravity, 1]
    x, c, rho, p, _, gamma1 = table[::-1].T
    np.savetxt(tmp_path / "s", np.c_[x, c, rho, p, gamma1, p / rho / 8.3e7], header=header)
    assert_same(load_background(tmp_path / "s"), as_background(table), 2e-3)
    said = plan(background=tmp_path / "s", z0_Mm=-3, sigma_Mm=1.2, v0_m_s=20)
    assert f"g follows from {origin}" in said


def test_named_columns_in_any_order_and_units(tmp_path):
    x, c, rho, p, g, _ = sunlike().T
    columns = {"P [Pa]": p / 10, "depth_km": (1 - x) * R_MM * 1e3, "c_s_km_s": c / 1e5}
    pd.DataFrame(columns | {"g (m s-2)": g / 100, "rho_kg_m3": rho * 1e3}).to_csv(tmp_path / "s")
    assert_same(load_background(tmp_path / "s"), as_background(sunlike()), 1e-9)


def test_a_table_with_an_index_or_in_npy(tmp_path):
    pd.DataFrame(sunlike()).to_csv(tmp_path / "s.csv")
    np.save(tmp_path / "s.npy", sunlike())
    for name in ("s.csv", "s.npy"):
        assert_same(load_background(tmp_path / name), as_background(sunlike()), 1e-12)


def mesa_text(table, without=""):
    x, _, rho, p, g, gamma1 = table[::-1].T
    r = x * R_MM * 1e8
    header = {"model_number": 7, "num_zones": len(x), "photosphere_r": R_MM / 695.7}
    columns = {"zone": np.arange(len(x)) + 1, "mass": g * r**2 / 1.3271244e26, "gamma1": gamma1}
    columns |= {"logR": np.log10(r / 6.957e10), "logRho": np.log10(rho), "logP": np.log10(p)}
    columns.pop(without, None)
    top, rows = [header.values()], zip(*columns.values(), strict=True)
    lines = [range(1, 4), header, *top, [], range(1, len(columns) + 1), columns, *rows]
    return "".join("".join(f"{word!s:>28}" for word in line) + "\n" for line in lines)


@pytest.mark.parametrize("kind", ["gyre", "gsm", "amdl", "mesa"])
@pytest.mark.parametrize("zipped", [False, True])
def test_what_tomso_reads(tmp_path, load, kind, zipped):
    table = sunlike(100)[np.r_[0, :100]]
    table[0, 0] = 0  # the centre
    (tmp_path / "fgong").write_text(fgong_text(table, 1300))
    model, path = load_fgong(str(tmp_path / "fgong")), str(tmp_path / kind)
    model.var[:, 14] = 11  # tomso drops an outermost point whose A is smaller
    with np.errstate(all="ignore"):
        if kind == "mesa":
            (tmp_path / kind).write_text(mesa_text(table[1:]))
        elif kind == "amdl":
            model.G = 6.6743e-8  # the format has no G of its own
            model.to_amdl().to_file(path)
        else:
            getattr(model.to_gyre(), "to_gsm" if kind == "gsm" else "to_plain")(path)
    data = (tmp_path / kind).read_bytes()
    assert_same(load(gzip.compress(data) if zipped else data), as_background(table[1:]), 2e-3)
    with pytest.raises(InputError, match="truncated"):
        load(data[: len(data) // 2])


def test_a_newer_gyre_file_and_a_big_endian_amdl(tmp_path, load):
    (tmp_path / "fgong").write_text(fgong_text(sunlike(40), 1300))
    model = load_fgong(str(tmp_path / "fgong"))
    model.var[:, 14] = 11
    model.to_gyre().to_plain(str(tmp_path / "gyre"))
    header, *rows = (tmp_path / "gyre").read_text().splitlines()
    newer = "\n".join([header.rstrip().removesuffix("101") + "120", *(f"{r} 0.0" for r in rows)])
    assert_same(load(newer.encode()), as_background(sunlike(40)), 2e-3)

    amdl = model.to_amdl()
    length = 8 * (9 + amdl.A.size)
    numbers = np.append(amdl.D, amdl.A).astype(">f8").tobytes()
    data = np.array([length, 0, len(amdl.A)], ">i4").tobytes() + numbers
    assert_same(load(data + data[:4]), as_background(sunlike(40)), 2e-3)


def test_a_mesa_profile_names_the_column_that_it_lacks(load):
    with pytest.raises(InputError, match="MESA profile lacks gamma1"):
        load(mesa_text(sunlike(), without="gamma1").encode())


@pytest.mark.parametrize("tiny", [" 1.000000000-100", "-1.000000000-100", "1.000000000E-100"])
def test_fgong_with_exponents_of_three_digits(load, tiny):
    text = fgong_text(sunlike()).replace(2 * " 0.000000000E+00", " 0.000000000E+00" + tiny)
    assert tiny in text
    assert_same(load(text.encode()), as_background(sunlike()), 1e-5)


def test_model_s_as_its_usual_table_is_model_s(shared, tmp_path):
    model = load_fgong(str(shared / "data/modelS.fgong"))
    table = np.c_[model.x, model.cs, model.rho, model.P, model.Gamma_1, model.T]
    np.savetxt(tmp_path / "s", table, ["%.7f", *["%.7e"] * 5])
    found, expected = map(load_background, (tmp_path / "s", shared / "data/modelS.fgong"))
    np.testing.assert_allclose(found.g_Mm_s2, expected.g_Mm_s2, rtol=1e-3)
    np.testing.assert_allclose(found.rho_g_cm3, expected.rho_g_cm3, rtol=1e-2)
