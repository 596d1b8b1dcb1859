"""Users' three-dimensional flows, against the functions that they were sampled from."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from scipy.io import savemat

from sparc2d import userdata
from sparc2d.base.errors import InputError

Z = 1.4 - np.geomspace(31.4, 0.1, 24)
Y, X = np.arange(-40, 40, 5.0), np.arange(-60, 60, 3.75)


def waves(z, y, x):
    z, y, x = np.meshgrid(z, 2 * np.pi * y / 80, 2 * np.pi * x / 120, indexing="ij")
    depth = 100 * np.exp(-(((z + 8) / 6) ** 2))
    return depth * np.cos(x), depth * np.sin(x + y), depth * np.cos(y + 1)


def dataset(z=Z, y=Y, x=X):
    fields = zip(("vx", "vy", "vz"), waves(z, y, x), strict=True)
    return xr.Dataset({name: (("z", "y", "x"), v) for name, v in fields}, {"z": z, "y": y, "x": x})


@pytest.fixture
def read(tmp_path):
    def read(data):
        data.to_netcdf(tmp_path / "v.nc")
        assert userdata.holds_velocity(tmp_path / "v.nc")
        return userdata.read_velocity(tmp_path / "v.nc", Z, Y, X)

    return read


def test_a_file_on_the_same_points_is_unchanged(read):
    np.testing.assert_array_equal(read(dataset()), waves(Z, Y, X))


@pytest.mark.parametrize(
    "x", [np.arange(-58, 60, 4.0), np.linspace(-60, 60, 41), np.arange(-80, 81, 4.0)]
)
def test_a_file_that_fills_the_box_is_periodic(read, x):
    found = read(dataset(np.linspace(-30, 2, 65), np.arange(-39, 40, 2.0), x))
    np.testing.assert_allclose(found, waves(Z, Y, X), atol=0.01)


def test_it_is_zero_outside_the_file(read):
    found = read(dataset().sel(x=slice(-30, 30), z=slice(-10, 0)))
    inside = ((Z > -10) & (Z < 0))[:, None, None] & (abs(X) <= 30)
    np.testing.assert_allclose(found, np.array(waves(Z, Y, X)) * inside, atol=1e-10)


def test_depths_kilometres_and_another_order(read):
    data = (dataset() / 1e3).assign_coords(z=-1e3 * Z).rename(z="depth")
    data["vz"] = -data.vz
    data.vz.attrs["positive"], data.depth.attrs["units"] = "down", "km"
    for field in data.values():
        field.attrs["units"] = "km s-1"
    np.testing.assert_allclose(read(data.transpose("x", "depth", "y")), waves(Z, Y, X), atol=1e-10)


@pytest.mark.parametrize("name", ["v.npz", "v.mat", "v.fits"])
def test_other_containers(tmp_path, name):
    arrays = dict(zip(("vx", "vy", "vz", "z", "y", "x"), (*waves(Z, Y, X), Z, Y, X), strict=True))
    np.savez(tmp_path / "v.npz", **arrays)
    savemat(tmp_path / "v.mat", {key: values.T for key, values in arrays.items()})
    images = [fits.ImageHDU(values, name=key) for key, values in arrays.items()]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(tmp_path / "v.fits")
    assert userdata.holds_velocity(tmp_path / name)
    np.testing.assert_array_equal(userdata.read_velocity(tmp_path / name, Z, Y, X), waves(Z, Y, X))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (dataset(x=X + 60), "outside the box.* x = -60 to 60 Mm"),
        (dataset(y=Y + 40), "outside the box.* y = -40 to 40 Mm"),
        (dataset().assign_coords(z=Z - 40), "outside the box.* z = -30.00 to 1.30 Mm"),
        (dataset().assign_coords(z=-Z), "call them depth"),
        (dataset().drop_vars("vy"), "has no vy"),
        (dataset().drop_vars("y"), "has no y coordinates"),
        (dataset().where(lambda data: data.x != 0), "vx is missing.* x = 0 Mm"),
    ],
)
def test_what_would_be_lost_is_refused(read, data, message):
    with pytest.raises(InputError, match=rf"v\.nc.*{message}"):
        read(data)


def test_a_flow_that_goes_on_below_the_box_is_cut_with_a_warning(read):
    with pytest.warns(UserWarning, match="below it v. has 100% of its peak"):
        found = read(xr.full_like(dataset(z=np.linspace(-50, 2, 9)), 30))
    np.testing.assert_allclose(found, 30)


def test_a_stream_function_is_no_velocity(tmp_path):
    dataset().isel(y=0).rename(vy="psi").to_netcdf(tmp_path / "psi.nc")
    (tmp_path / "profile.csv").write_text("z,vx\n-1,2\n0,1\n")
    assert not any(userdata.holds_velocity(tmp_path / name) for name in ("psi.nc", "profile.csv"))
