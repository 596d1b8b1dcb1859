"""The tiny 3-D campaign from end to end, users' files in it, and what it refuses."""

import re

import numpy as np
import pytest
import xarray as xr
import yaml
from campaigns import INVERSION, make_folder, planned, snakemake
from logged_costs import LoggedCosts
from volumes import TINY_3D, tiny_3d

import sparc2d
from sparc2d import storage, userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build, load_config
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell
from sparc2d.plots import volume
from sparc2d.workflow.campaign import Campaign


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = make_folder(tmp_path_factory.mktemp("volume"))
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump(TINY_3D))
    snakemake(folder)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return sparc2d.open_result(folder / INVERSION)


def check(**changes):
    Campaign(load_config(overrides=tiny_3d(**changes))).check()


def test_the_plan_agrees_with_the_logs(folder):
    costs = LoggedCosts(folder)
    costs.assert_memory_is_planned()
    costs.assert_costly_steps_are_ranked()


def test_it_recovers_a_round_cell_blind(result):
    assert result.dimensions == 3
    assert result.chi[-1] < result.chi[0] / 100
    assert result.kappa_L2.sel(field="psi")[-1] < 0.05
    np.testing.assert_allclose(result.psi_best[:, 1:], -result.psi_best[:, :0:-1], atol=1e-12)


def test_the_upflow_on_the_axis_is_v0(result):
    """It is half that in 2-D. The cell's envelope has a kink there, which the grid rounds off."""
    assert 0.8 < result.vz_true.sel(x=0).max() / TINY_3D["models"]["cell"]["v0_m_s"] < 1


def test_travel_times_surround_each_source(result):
    own = result.residual.sel(source_x=3, source_y=11, ridge="f")
    offsets = (own.receiver_x - 3 + 1j * (own.receiver_y - 11)).values
    assert ((abs(offsets) > 8) & (abs(offsets) < 23)).all()
    assert np.histogram(np.angle(offsets), 8, (-np.pi, np.pi))[0].min() >= 5


def test_it_has_error_bands_and_figures_and_is_then_up_to_date(folder):
    errors = sparc2d.open_result(folder / "out/cell/errors.nc")
    assert (errors.g_sigma_total >= errors.g_sigma_modelling).all()
    assert errors.g_sigma_modelling.max() > 0
    drawn = {path.stem for path in (folder / "out/cell").glob("*.png")}
    assert drawn == {"summary", "errors", "maps", "cuts"}
    assert not planned(folder)


def test_the_cuts_show_the_surface_the_upflow_and_the_flow_back(folder):
    figure = volume.cuts(storage.read(folder / INVERSION))
    found = (re.search(r"Recovered, (\S+) Mm down", ax.get_title(loc="left")) for ax in figure.axes)
    surface, upflow, back = (float(match[1]) for match in found if match)
    assert surface < 0.5
    assert upflow == pytest.approx(-TINY_3D["models"]["cell"]["z0_Mm"], abs=0.6)
    assert upflow + 1 < back < upflow + 3


def test_one_process_gives_the_same_bits(result):
    alone = sparc2d.run(TINY_3D, progress=False)
    assert alone.variables.keys() == result.variables.keys()
    for name, values in result.variables.items():
        np.testing.assert_array_equal(alone[name], values, err_msg=name)


def test_a_users_records_give_the_shifts_that_they_hold(folder, result):
    records = [folder / f"out/cell/observed/source{i}.nc" for i in range(2)]
    own = {"records": records, "surface_vx_m_s": 100, "optimizer": {"method": "bfgs"}}
    config = tiny_3d(models={"own": own}, optimizer={"max_iterations": 1})
    theirs = sparc2d.run(config, "own", progress=False)
    assert np.corrcoef(theirs.residual_start, result.residual_start)[0, 1] > 0.9
    with pytest.raises(InputError, match=r"source at 11.0 Mm, but its entry in sources.y_Mm is 5"):
        sparc2d.run(config | {"sources": config["sources"] | {"y_Mm": [0, 5]}}, "own")


def save_flow(path, x_Mm, f):
    z_Mm = np.linspace(-8, 1.5, 96)
    psi = np.outer(0.02 * np.exp(-((z_Mm + 3) ** 2) / 3), f)
    xr.Dataset({"psi": (("z", "x"), psi)}, {"z": z_Mm, "x": x_Mm}).to_netcdf(path)
    return str(path)


@pytest.mark.parametrize("first_Mm", [-50, 0, 0.25])
def test_a_flow_file_gives_psi_against_the_distance_from_the_axis(tmp_path, first_Mm):
    cell, x_Mm = Cell(26, 8), np.arange(first_Mm, 50.1, 0.5)
    path = save_flow(tmp_path / "flow.nc", x_Mm, cell.profile(x_Mm))
    section = section_of(build.grid(load_config(overrides=TINY_3D).model_dump()))
    row = userdata.read_flow(path, section, Cell())[abs(section.z_Mm + 3).argmin()]
    f = cell.profile(section.x_Mm)
    np.testing.assert_allclose(row / row.max(), f / f.max(), atol=2e-3)


def test_a_flow_that_is_not_round_is_refused(tmp_path):
    x_Mm = np.arange(-50, 50.1, 0.5)
    path = save_flow(tmp_path / "flow.nc", x_Mm, Cell(26, 8).profile(x_Mm - 4))
    with pytest.raises(InputError, match="must be 0 at x = 0 and change sign"):
        check(invert=["own"], models={"own": {"flow_file": path}})
    flow = dict.fromkeys(("vx", "vy", "vz"), (("z", "y", "x"), np.zeros((2, 2, 2))))
    xr.Dataset(flow).to_netcdf(tmp_path / "v.nc")
    with pytest.raises(InputError, match="holds velocities, which only simulations take"):
        check(invert=["own"], models={"own": {"flow_file": str(tmp_path / "v.nc")}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": {"cell": {"lean": 0.5}}}, "cannot lean"),
        ({"models": {"own": {"shifts_file": "a.csv", "surface_vx_m_s": 1}}}, "has no y"),
        (
            {"measurement": {"spacing_Mm": 70}, "sources": {"x_Mm": [0, 3]}},
            "leaves a source no receiver",
        ),
        ({"basis": {"horizontal": "free", "half_width_Mm": 40}}, "more than half of grid.width_Mm"),
        ({"noise": {"supergranules": 100, "coverage_draws": 5}}, "draws is not supported in three"),
        ({"optimizer": {"method": "grid-point"}}, "grid-point is not supported in three"),
        ({"survey": {"depths_Mm": [2], "ridge_sets": [["f"]]}}, "Mm is not supported in three"),
        (
            {
                "receivers": {"pixels": 128},
                "measurement": {"spacing_Mm": 0.5},
                "noise": {"supergranules": 100},
            },
            "beyond the limit of 10,000 for noisy data",
        ),
    ],
)
def test_what_three_dimensions_cannot_do_is_refused_at_once(changes, message):
    with pytest.raises(InputError, match=message):
        check(**changes)
