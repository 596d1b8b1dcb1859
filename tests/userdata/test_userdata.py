"""Users' flows, records and travel times, in each format, against the values written."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.measure.ridges import Axes
from sparc2d.model.grid import make_grid
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.userdata.backgrounds import load_background

SUN, CELL, MODEL = load_background(None), Cell(), Supergranule(-4, 1.6, 270)
GRID = make_grid(SUN, 64, 60, 160, 25, 1.5, 6)
FINE = make_grid(SUN, 256, 300, 160, 20, 1.5)
AXES = Axes(40, 30.0, 64, 160.0)
VZ = np.random.default_rng(0).standard_normal((40, 64))
RECORD = xr.Dataset({"vz": (("time", "x"), VZ)}, {"time": AXES.time_s, "x": AXES.x_Mm})


def stream(grid):
    return np.outer(MODEL.profile_Mm(grid), CELL.profile(grid.x_Mm))


def assert_is_the_model(path, tolerance):
    error = userdata.read_flow(path, GRID, CELL) - stream(GRID)
    assert abs(error).max() < tolerance * stream(GRID).max()


@pytest.mark.parametrize("order", [1, -1])
def test_a_profile_table(tmp_path, order):
    z = np.linspace(-14, 2, 161)[::order]
    table = np.column_stack([z, 270 * np.exp(-0.5 * ((z + 4) / 1.6) ** 2)])
    np.savetxt(tmp_path / "p.csv", table, delimiter=",", header="z_Mm,amplitude_m_s", comments="")
    assert_is_the_model(tmp_path / "p.csv", 1e-5)


@pytest.mark.parametrize("z", [np.linspace(0, 14, 9), np.linspace(-14e3, 0, 9), [-9, -5, -6, 0]])
def test_a_profile_in_depths_kilometres_or_disorder_is_refused(tmp_path, z):
    np.savetxt(tmp_path / "p.txt", np.column_stack([z, np.ones(len(z))]))
    with pytest.raises(InputError, match=r"p\.txt: z "):
        userdata.read_flow(tmp_path / "p.txt", GRID, CELL)


def test_a_stream_function_in_netcdf_transposed_and_in_km(tmp_path):
    psi = xr.DataArray(1e3 * stream(FINE).T, {"x": FINE.x_Mm, "z": 1e3 * FINE.z_Mm})
    psi.attrs["units"] = psi.z.attrs["units"] = "km"
    psi.to_dataset(name="psi").to_netcdf(tmp_path / "psi.nc")
    assert_is_the_model(tmp_path / "psi.nc", 1e-3)
    f = userdata.surface_cell("psi.nc", GRID, userdata.read_flow(tmp_path / "psi.nc", GRID, CELL))
    np.testing.assert_allclose(
        f, CELL.profile(GRID.x_Mm) / CELL.profile(GRID.x_Mm).max(), atol=1e-6
    )


def test_a_stream_function_in_fits(tmp_path):
    z = np.arange(-15, 1.5, 0.02)
    psi = np.transpose([np.interp(z, FINE.z_Mm, column) for column in stream(FINE).T])
    axes = {"CRVAL1": 0, "CRPIX1": 129, "CDELT1": 0.625, "CRVAL2": -15.02, "CDELT2": 0.02}
    fits.writeto(tmp_path / "psi.fits", psi, fits.Header(axes))  # CRPIX2 is 0 by default
    assert_is_the_model(tmp_path / "psi.fits", 1e-3)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("plain.nc", RECORD.to_netcdf),
        ("classic.nc", lambda path: RECORD.to_netcdf(path, format="NETCDF3_CLASSIC")),
        ("transposed.nc", RECORD.transpose().expand_dims("y").to_netcdf),
        ("bare.nc", RECORD.drop_vars(["time", "x"]).to_netcdf),
        ("vz_cc.fits", lambda path: fits.writeto(path, VZ[:, None])),
        ("longer.fits.gz", lambda path: fits.writeto(path, np.vstack([VZ, VZ]))),
    ],
)
def test_a_record_reads_the_same_in_each_form(tmp_path, name, save):
    save(tmp_path / name)
    np.testing.assert_array_equal(userdata.read_record(tmp_path / name, AXES, 0.0), VZ)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 3])
    with pytest.raises(InputError, match=name):
        userdata.read_record(tmp_path / name, AXES, 0.0)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (RECORD.isel(x=slice(32)), "32 pixels, but receivers.pixels is 64"),
        (RECORD.assign_coords(x=2 * AXES.x_Mm), "grid.width_Mm is 160"),
        (RECORD.assign_coords(time=2 * AXES.time_s), "60 s apart, but receivers.cadence_s is 30"),
        (RECORD.assign_coords(time=AXES.time_s + 30), "starts at t = 30 s"),
        (RECORD.isel(time=slice(20)), "20 samples, but receivers.samples is 40"),
        (RECORD.assign_attrs(source_x_Mm=5.0), "source at 5.0 Mm, but .* sources.x_Mm is 0"),
        (RECORD.rename(vz="v"), "no variable vz"),
    ],
)
def test_a_mismatched_record_is_named(tmp_path, record, message):
    record.to_netcdf(tmp_path / "r.nc")
    with pytest.raises(InputError, match=message):
        userdata.read_record(tmp_path / "r.nc", AXES, 0.0)


HEADER = "source_x_Mm,ridge,receiver_x_Mm,shift_s\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "7,f,20,1.5\n-12.5,p2,-80,-2\n",
        "Title\n\nShift_s;Ridge;note;source_x_Mm;receiver_x_Mm\n1,5;F;a;7;20\n-2;p2;;-12,5;-80\n",
        HEADER.replace(",", "\t") + "7\tf\t20\t1.5D0\r\n-12.5\tp2\t-80\t-2\r\n",
    ],
)
def test_a_table_of_shifts(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    shifts = userdata.read_shifts(tmp_path / "t.csv", AXES, [-12.5, 7])
    assert shifts == {(1, "f", 40): 1.5, (0, "p2", 0): -2}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("8,f,20,1", "line 2: the source at 8 Mm is not in sources.x_Mm"),
        ("7,g1,20,1", "line 2: the ridge 'g1'"),
        ("7,f,21,1", "line 2: the receiver at 21 Mm is on no pixel"),
        ("7,f,20", "line 2: 3 values under 4 headings"),
        ("7,f,20,inf", "line 2"),
        ("7,f,20,1\n7,f,20,2", "line 3: .* listed twice"),
    ],
)
def test_a_bad_row_of_shifts_is_named(tmp_path, rows, message):
    (tmp_path / "t.csv").write_text(HEADER + rows + "\n")
    with pytest.raises(InputError, match=message):
        userdata.read_shifts(tmp_path / "t.csv", AXES, [-12.5, 7])
