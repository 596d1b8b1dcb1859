"""A cube becomes a DataArray and comes back, however the user has rearranged it."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.origin import Origin
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_arrays import from_data_array, to_data_array
from sparc2d.cubes.reading.cube_axes import CubeLayout
from sparc2d.cubes.reading.cube_files import load_cube
from sparc2d.model.background import SOLAR_RADIUS_MM

VALUES = np.random.default_rng(0).normal(0, 300, (20, 24, 28)).astype(np.float32)
ORIGIN = Origin("2014-03-01T00:00:00", "2014-03-01T00:14:15", 120.0, 0.0, 31.5, 0.97)
CUBE = Cube(VALUES, 45.0, 1.4 * np.arange(-11.5, 12), 1.4 * np.arange(-13.5, 14), True, ORIGIN)


def assert_is_the_cube(cube):
    np.testing.assert_allclose(cube.values, VALUES, rtol=1e-6)
    np.testing.assert_allclose(cube.y_Mm, CUBE.y_Mm)
    np.testing.assert_allclose(cube.x_Mm, CUBE.x_Mm)
    assert cube.cadence_s == pytest.approx(45)
    assert cube.values.flags.c_contiguous


def test_a_cube_comes_back_whole_from_memory_and_from_a_file(tmp_path):
    array = to_data_array(CUBE)
    array.to_netcdf(tmp_path / "cube.nc")
    for cube, notes in (
        from_data_array(array),
        from_data_array(xr.load_dataarray(tmp_path / "cube.nc")),
        load_cube(tmp_path / "cube.nc", CubeLayout()),
    ):
        np.testing.assert_array_equal(cube.values, VALUES)
        assert not np.shares_memory(cube.values, VALUES)
        assert (cube.origin, cube.periodic, cube.cadence_s, notes) == (ORIGIN, True, 45, [])


def in_other_units(array):
    array = array.assign_coords(
        time=("time", array.time.values / 60, {"units": "min"}),
        x=("x", array.x.values * 1000, {"units": "km"}),
    )
    return (array / 1000).assign_attrs(units="km/s")


def with_dates(array):
    return array.assign_coords(
        time=np.datetime64("2015-01-01") + np.arange(20).astype("m8[s]") * 45
    )


@pytest.mark.parametrize(
    "rearranged",
    [
        lambda array: array.transpose("x", "time", "y"),
        lambda array: array.isel(y=slice(None, None, -1), time=slice(None, None, -1)),
        lambda array: array.rename(time="t", x="X", y="Y").astype(float),
        lambda array: array.assign_coords(time=array.time.values.astype("m8[s]")),
        lambda array: array.expand_dims("run"),
        in_other_units,
        with_dates,
    ],
)
def test_a_rearranged_array_reads_the_same(rearranged):
    array = rearranged(to_data_array(CUBE))
    before = array.copy(deep=True)
    assert_is_the_cube(from_data_array(array)[0])
    xr.testing.assert_identical(array, before)


def test_dates_are_in_utc_and_overrule_the_attributes():
    cube, _ = from_data_array(with_dates(to_data_array(CUBE)))
    assert cube.origin.start_tai == "2015-01-01T00:00:35"


def test_a_part_of_a_cube_has_its_own_time_and_place():
    part = to_data_array(CUBE).isel(time=slice(4, None), x=slice(10, None))
    cube, _ = from_data_array(part)
    assert (cube.origin.start_tai, cube.origin.stop_tai) == ("2014-03-01T00:03:00", ORIGIN.stop_tai)
    assert cube.origin.lon_deg == pytest.approx(120 + np.degrees(7 / SOLAR_RADIUS_MM))
    assert np.isnan(cube.origin.coverage)
    assert not cube.periodic


@pytest.mark.parametrize("coords", [{}, {"y": np.arange(24), "x": 1.4 * np.arange(28)}])
def test_an_array_without_units_is_told_what_to_give(coords):
    array = xr.DataArray(VALUES, coords, ("time", "y", "x"))
    with pytest.raises(InputError, match=r"x or y or time.*`units`.*cadence_s= and pixel_Mm="):
        from_data_array(array)
    cube, _ = from_data_array(array, CubeLayout(cadence_s=45, pixel_Mm=1.4))
    assert cube.pixel_Mm == pytest.approx((1.4, 1.4))


def test_an_unknown_origin_stays_unknown(tmp_path):
    to_data_array(replace(CUBE, origin=Origin(), periodic=False)).to_netcdf(tmp_path / "cube.nc")
    cube, _ = load_cube(tmp_path / "cube.nc", CubeLayout())
    assert not cube.periodic
    assert not cube.origin.start_tai
    assert np.isnan([cube.origin.lon_deg, cube.origin.coverage]).all()
