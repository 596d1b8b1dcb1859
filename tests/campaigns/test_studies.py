"""One flow through every kind of input, noise and the grid-point method, in one campaign."""

import numpy as np
import pytest
from astropy.io import fits
from campaigns import configure, make_folder, snakemake

from sparc2d import storage

SHAPE = {"z0_Mm": -3, "sigma_Mm": 1.2, "v0_m_s": 200}
NOISE = {"supergranules": 1e5, "coverage_draws": 400}


def run_models(folder, *names, extra=()):
    targets = [f"out/{name}/inversion.nc" for name in names]
    snakemake(folder, *targets, *extra, "--config", f"invert=[{', '.join(names)}]")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = make_folder(
        tmp_path_factory.mktemp("studies"),
        sources={"x_Mm": [-12.5]},
        measurement={"ridges": ["f", "p1", "p2"]},
        data={"truth": "exact", "nx": 96, "nz": 90},
        optimizer={"max_iterations": 4},
        models={"blind": SHAPE},
    )
    run_models(folder, "blind")

    # The finer grid stands in for another code, with its own units and sign.
    observed = storage.read(folder / "out/blind/observed/source0.nc")["vz"]
    quiet = np.roll(storage.read(folder / "out/setup/data_quiet.nc")["vz"], -5, axis=1)
    fits.writeto(folder / "vz.fits", -1e3 * observed[:, None].astype(float))
    fits.writeto(folder / "quiet.fits", -1e3 * quiet[:, None].astype(float))
    data = storage.read(folder / "out/blind/data/source0.nc")
    rows = zip(data["ridge"], data["receiver_x"], data["target"], strict=True)
    lines = [f"-12.5,{ridge},{x},{shift}" for ridge, x, shift in rows][::2]
    (folder / "shifts.csv").write_text(
        "\n".join(["source_x_Mm,ridge,receiver_x_Mm,shift_s", *lines])
    )
    z = np.linspace(-12, 2, 281)
    table = np.column_stack([z, 200 * np.exp(-0.5 * ((z + 3) / 1.2) ** 2)])
    np.savetxt(folder / "profile.txt", table)
    np.savetxt(folder / "surface.txt", table[z > -0.01])

    surface, once = {"surface_file": "surface.txt"}, {"optimizer": {"max_iterations": 1}}
    models = {
        "records": {"records": "vz.fits", "quiet_records": "quiet.fits", **surface},
        "uncalibrated": {"records": "vz.fits", "surface_vx_m_s": 250, **once},
        "shifts": {"shifts_file": "shifts.csv", **surface, **once},
        "table": {"flow_file": "profile.txt", **once},
        "points": {"like": "blind", "optimizer": {"method": "grid-point", "max_iterations": 3}},
        "noisy": {"like": "blind", "noise": NOISE, "optimizer": {"max_iterations": 15}},
    }
    extra = ["out/noisy/errors.nc", "out/noisy/coverage.nc"]
    run_models(configure(folder, models=models), *models, extra=extra)
    return folder / "out"


def read(out, name, file="inversion.nc"):
    return storage.read(out / name / file)


def test_a_blind_inversion_finds_the_peak_of_data_from_a_finer_grid(out):
    result = read(out, "blind")
    depths = dict(zip(result["which"], result["peak_depth_Mm"], strict=True))
    assert depths["best"] == pytest.approx(depths["true"], abs=0.3)
    assert result["kappa_L2"][result.attrs["best_iteration"], 0] < result["kappa_L2_linear"][0] < 1


def test_without_any_truth_the_same_records_give_the_same_flow(out):
    own, blind = read(out, "records"), read(out, "blind")
    assert "g_true" not in own
    assert abs(own["g_best"] - blind["g_best"]).max() < 1e-3 * blind["g_best"].max()


@pytest.mark.parametrize(
    ("name", "every", "error"), [("shifts", 2, 1e-12), ("table", 1, 1e-3), ("uncalibrated", 1, 0.3)]
)
def test_each_form_of_the_data_gives_the_same_shifts(out, name, every, error):
    found, expected = (read(out, model, "data/source0.nc")["target"] for model in (name, "blind"))
    assert np.linalg.norm(found - expected[::every]) < error * np.linalg.norm(expected)


def test_the_surface_speed_sets_a_stream_function_that_is_level_above_it(out):
    grid, start = read(out, "setup", "grid.nc"), read(out, "uncalibrated")
    per_scale_height = -np.interp(0, grid["z"], grid["dlnrho_dz"])
    vx_m_s = 1e6 * grid["c"] * start["g_start"] * start["f"].max() * per_scale_height
    np.testing.assert_allclose(vx_m_s[grid["z"] >= 0], 250, rtol=1e-6)


def test_the_grid_point_method_lowers_chi_from_the_same_start(out):
    points = read(out, "points")
    assert points["chi"][0] == pytest.approx(read(out, "blind")["chi"][0], rel=1e-4)
    assert points["chi"].min() < 0.5 * points["chi"][0]


def test_a_noisy_inversion_stops_at_the_noise_and_its_bands_cover(out):
    result = read(out, "noisy")
    count = len(result["residual"])
    assert result.attrs["stop_reason"] == "reached the noise level"
    assert abs(2 * result["chi"][result.attrs["best_iteration"]] - count) < 3 * np.sqrt(2 * count)
    assert 0.63 < read(out, "noisy", "coverage.nc").attrs["mean_coverage"] < 0.73
    assert 0 < read(out, "noisy", "errors.nc").attrs["peak_depth_sigma_Mm"] < 1
