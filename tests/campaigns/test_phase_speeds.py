"""Phase-speed filters in a campaign, and a user's records whose ridges miss the background's."""

import numpy as np
import pytest
from campaigns import make_folder, snakemake, tiny

import sparc2d
from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.config import parse_config
from sparc2d.experiments import setup_files
from sparc2d.experiments.sources.source_steps import read_ridge

FILTERS = {
    "sources": {"x_Mm": [7]},
    "measurement": {
        "ridges": ["V25", "f"],
        "per_ridge": {"v25": {"receivers_Mm": [8, 50], "sigma_km_s": 4}},
    },
    "optimizer": {"max_iterations": 6},
}
OWN = {"records": "out/cell/observed/source0.nc", "surface_vx_m_s": 100, "ridges": ["f", "p2"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = make_folder(tmp_path_factory.mktemp("speeds"), **FILTERS)
    snakemake(folder)
    return folder


def test_the_filter_is_a_gaussian_in_phase_speed_without_the_f_mode(folder):
    ridge = read_ridge(storage.read(folder / "out/setup/ridges/v25.nc"))
    nu, k = np.meshgrid(
        ridge.axes.nu_mHz[: len(ridge.gain)], ridge.axes.k_per_Mm[1:32], indexing="ij"
    )
    gain, f_mHz = ridge.gain[:, 1:32], np.sqrt(274e-6 * k) / (2e-3 * np.pi)
    above = (nu > 1.45 * f_mHz + 0.3) & (nu > 1.7) & (nu < 5.4)
    gaussian = np.exp(-(((2 * np.pi * nu / k - 25) / 4) ** 2) / 2)
    np.testing.assert_allclose(gain[above], gaussian[above], atol=2e-4)
    below = (nu < f_mHz - 2 * nu[1, 0]) & (nu > 1.2)  # an edge falls over two pixels
    assert gaussian[below].max() > 0.2 and not gain[below].any()


def test_it_recovers_the_flow_with_the_bits_of_one_process(folder):
    result = sparc2d.open_result(folder / "out/cell")
    assert list(dict.fromkeys(result.ridge.values)) == ["f", "v25"]
    assert result.kappa_L2.sel(field="psi")[result.best_iteration] < 0.01
    np.testing.assert_array_equal(sparc2d.run(tiny(**FILTERS), progress=False).chi, result.chi)


@pytest.mark.parametrize(
    ("measurement", "message"),
    [
        ({"ridges": ["v5"]}, "should be f, p1 to p7, or a phase speed"),
        ({"per_ridge": {"f": {"sigma_km_s": 3}}}, "only for phase-speed filters"),
    ],
)
def test_a_wrong_filter_is_named(measurement, message):
    with pytest.raises(InputError, match=message):
        parse_config({"measurement": measurement})


def test_a_records_spectrum_is_drawn_and_its_warning_is_kept(folder, tmp_path):
    own = OWN | {"records": str(folder / OWN["records"])}
    changes = {"sources": FILTERS["sources"], "background": {"name": "hmi"}, "invert": ["own"]}
    make_folder(tmp_path, **changes, models={"own": own})
    snakemake(tmp_path, "out/own/spectrum.png", "out/own/data/source0.nc")
    assert (tmp_path / "out/own/spectrum.png").stat().st_size > 0
    (data,) = setup_files.read_data([storage.read(tmp_path / "out/own/data/source0.nc")]).sources
    assert "ridges miss the background's" in data.warnings[0]


@pytest.mark.parametrize(("sun", "warns"), [("paper", False), ("hmi", True)])
def test_records_of_another_sun_are_warned_of(folder, monkeypatch, sun, warns):
    monkeypatch.chdir(folder)
    once = {"method": "bfgs", "max_iterations": 1}
    config = tiny(sources=FILTERS["sources"], background={"name": sun}, optimizer=once)
    result = sparc2d.run(config | {"models": {"cell": OWN}}, progress=False)
    assert ("source0.nc: the data's ridges miss the background's" in result.warnings) == warns
