"""An xarray object in memory reads as the file that `to_netcdf` makes of it."""

import numpy as np
import pytest
import xarray as xr

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.model.grid import make_grid
from sparc2d.model.supergranule import Cell
from sparc2d.userdata.backgrounds import load_background

AXES = {"time": "s", "y": "Mm", "x": "Mm"}
GRID = make_grid(load_background(None), 64, 60, 160, 25, 1.5, 6)


def random_cube(rng):
    """Return a small cube in one of the many ways that users hold one."""
    steps = 45 * np.arange(5)
    durations = steps.astype("m8[s]").astype("m8[ns]")
    dates = np.datetime64("2010-07-01T12:00:00", "ns") + durations
    times = [
        ("time", steps / 60, {"units": "minutes"}),
        ("time", durations),
        ("time", dates),
        ("time", np.datetime_as_string(dates, "s").astype(object)),
    ]
    coordinates = {
        "time": times[rng.integers(4)],
        "y": ("y", rng.permutation(4) * 1400.0, {"units": "km"}),
        rng.choice(["x", "x_Mm"]).item(): ("x", np.arange(3.0)[::-1]),
        "source_x": ((), 7000.0, {"units": "km"}),
    }
    values = (100 * rng.normal(size=(5, 4, 3))).astype(rng.choice(["f4", "f8", "i2"]))
    attrs = {"units": "km/s", "valid_range": [-150, 150]}
    name = [None, "vz"][rng.integers(2)]
    cube = xr.DataArray(values, coordinates, list(AXES), name, attrs)
    cube = cube.transpose(*rng.permutation(list(AXES)).tolist())
    return cube.to_dataset() if name and rng.random() < 0.5 else cube


@pytest.mark.parametrize("seed", range(24))
def test_an_object_reads_as_its_file(tmp_path, seed):
    cube = random_cube(np.random.default_rng(seed))
    before = cube.copy(deep=True)
    cube.to_netcdf(tmp_path / "cube.nc")
    saved = userdata.read_array(tmp_path / "cube.nc", "vz", AXES, "m/s")
    array = userdata.read_array(cube, "vz", AXES, "m/s")
    np.testing.assert_array_equal(array.values, saved.values, strict=True)
    np.testing.assert_equal(array.coordinates, saved.coordinates)
    np.testing.assert_allclose(array.coordinates["time"], 45 * np.arange(5))
    assert array.stated_axes["time"].dated == saved.stated_axes["time"].dated
    assert array.stated("source_x", "Mm") == saved.stated("source_x", "Mm") == [7]
    xr.testing.assert_identical(cube, before)


def test_odd_attributes_are_harmless_and_the_values_are_a_copy():
    from astropy import units

    attrs = {"a": None, "b": {"c": 1}, "d": [[1], [2, 3]], 4: True, "units": units.km / units.s}
    data = xr.DataArray(np.ones((2, 3)), dims=("y", "x"), attrs=attrs)
    assert (userdata.read_array(data, None, {"y": None, "x": None}, "m/s").values == 1000).all()
    array = userdata.read_array(data, None, {"y": None, "x": None})
    assert not np.shares_memory(array.values, data.values)


def test_a_packed_file_reads_the_same_once_xarray_has_opened_it(tmp_path):
    attrs = {"scale_factor": 0.1, "add_offset": 500.0, "valid_range": [-3, 3]}
    packed = xr.Dataset({"v": (("y", "x"), np.arange(-4, 4, dtype="i2").reshape(2, 4), attrs)})
    packed.to_netcdf(tmp_path / "v.nc")
    axes = {"y": None, "x": None}
    saved = userdata.read_array(tmp_path / "v.nc", "v", axes).values
    opened = userdata.read_array(xr.load_dataset(tmp_path / "v.nc"), "v", axes).values
    assert np.isnan(saved).sum() == 1
    np.testing.assert_array_equal(opened, saved)


def test_flows_read_as_their_files(tmp_path):
    z = np.linspace(-6, 1, 15)
    x = np.linspace(-10, 10, 21)
    points = xr.Dataset(coords={"z": z, "y": x, "x": x})
    in_depth = np.exp(-((points.z + 1) ** 2))
    across = points.x * np.exp(-(points.x**2) / 8)
    cell = Cell()
    for flow, is_profile in (
        ((in_depth * across).rename("psi"), False),
        (in_depth.rename("v"), True),
    ):
        flow.to_netcdf(tmp_path / "flow.nc")
        assert userdata.holds_profile(flow) == is_profile
        assert not userdata.holds_velocity(flow)
        saved = userdata.read_flow(tmp_path / "flow.nc", GRID, cell)
        np.testing.assert_array_equal(userdata.read_flow(flow, GRID, cell), saved)

    vx = in_depth * across * np.exp(-(points.y**2) / 8)
    velocity = xr.Dataset({"vx": vx, "vy": 2 * vx, "vz": 3 * vx})
    velocity.to_netcdf(tmp_path / "velocity.nc")
    box = (np.linspace(-8, 1, 7), np.arange(-12.0, 12, 3), np.arange(-12.0, 12, 3))
    assert userdata.holds_velocity(velocity)
    saved = userdata.read_velocity(tmp_path / "velocity.nc", *box)
    np.testing.assert_array_equal(userdata.read_velocity(velocity, *box), saved)


def test_messages_name_the_object_briefly():
    data = xr.Dataset({"vx": (("a", "b"), np.ones((3, 3)))})
    with pytest.raises(InputError, match=r"^the Dataset has no vy or vz;"):
        userdata.read_velocity(data, *[np.arange(3.0)] * 3)
    with pytest.raises(InputError, match=r"^the DataArray: vx has the axes"):
        userdata.read_array(data.vx, None, AXES)
    with pytest.raises(InputError, match=r"^the Dataset has no flow at the surface"):
        userdata.surface_cell(data, GRID, np.zeros((len(GRID.z_Mm), GRID.nx)))


def test_a_data_array_is_psi_whatever_its_name():
    points = xr.Dataset(coords={"z": np.linspace(-6, 1, 8), "x": np.linspace(-9, 9, 7)})
    psi = np.exp(-(points.z**2)) * points.x
    expected = userdata.read_flow(psi.to_dataset(name="psi"), GRID, Cell())
    np.testing.assert_array_equal(userdata.read_flow(psi.rename("mine"), GRID, Cell()), expected)


def test_the_axes_of_a_velocity_rise_and_are_in_Mm():
    coordinates = {"depth": ("depth", [0, 2000], {"units": "km"}), "y": [1, 0], "x": [3, 4]}
    velocity = xr.Dataset({"vx": (("x", "y", "depth"), np.ones((2, 2, 2)))}, coordinates)
    np.testing.assert_allclose(userdata.velocity_axes_Mm(velocity), [[-2, 0], [0, 1], [3, 4]])
