"""Stream functions and records, as xarray, astropy, NumPy, MATLAB and Fortran write them."""

import gzip
import lzma
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from scipy.io import savemat
from user_files import AXES, CELL, GRID, PSI, RECORD, VZ, X, Z, assert_is_the_flow, plan

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.cube_files import read_cube

PSI_AXES = {"CRPIX1": 65, "CRVAL1": 0, "CRPIX2": 46, "CRVAL2": 0}
RECORD_AXES = {"CRPIX1": 1, "CRVAL1": -80, "CDELT1": 2.5, "CRPIX2": 1, "CRVAL2": 0, "CDELT2": 30}
DATES = pd.date_range("2020-01-01 12:00", periods=AXES.samples, freq="30s")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flow(path="f"):
    return userdata.read_flow(path, GRID, CELL)


def record(path="f"):
    return userdata.read_record(path, AXES, 7.0)


def image(values, keywords):
    fits.writeto("f", np.asarray(values), fits.Header(keywords))


def compressed(values, primary, own):
    tiles = fits.CompImageHDU(values, fits.Header(own), compression_type="GZIP_1", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), tiles]).writeto("f")


def saved(save, *arrays, **named):
    with Path("f").open("wb") as file:
        save(file, *arrays, **named)


def packed(module):
    Path("f").write_bytes(module.compress(Path("f").read_bytes()))


def plain_hdf5(**arrays):
    with h5py.File("f", "w") as file:
        for name, values in arrays.items():
            file[f"run/{name}"] = values


def matlab_7_3(**arrays):
    with h5py.File("f", "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
    with Path("f").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def as_fortran_writes(frames=AXES.samples):
    """Dimensions called nt and nx, and no _FillValue."""
    with netCDF4.Dataset("f", "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.createDimension("nt", AXES.samples), file.createDimension("nx", AXES.pixels)
        file.createVariable("t", "f8", "nt")[:] = AXES.time_s
        file.createVariable("X", "f4", "nx")[:] = AXES.x_Mm[::-1]
        file.createVariable("VZ", "f8", ("nx", "nt"))[:, :frames] = VZ.T[::-1, :frames]


FLOWS = {
    "PC matrix": lambda: image(PSI.psi, {**PSI_AXES, "CDELT1": 1, "PC1_1": 1.25, "PC2_2": 0.2}),
    "CD matrix": lambda: image(PSI.psi, {**PSI_AXES, "CDELT1": 9, "CD1_1": 1.25, "CD2_2": 0.2}),
    "no CRPIX": lambda: image(
        PSI.psi, {"CRVAL1": -81.25, "CDELT1": 1.25, "CRVAL2": -9.2, "CDELT2": 0.2}
    ),
    "axes swapped by the matrix": lambda: image(
        PSI.psi.T,
        {"CTYPE1": "X", "CTYPE2": "Z", "CRPIX1": 46, "CRPIX2": 65, "CD1_2": 1.25, "CD2_1": 0.2},
    ),
    "units in comments": lambda: image(
        PSI.psi, [*PSI_AXES.items(), ("CDELT1", 1250, "[km] step"), ("CDELT2", 0.2)]
    ),
    "coordinates in the primary header": lambda: compressed(
        PSI.psi.values, {**PSI_AXES, "CDELT1": 1.25}, {"CDELT2": 0.2}
    ),
    "positive down": lambda: PSI.assign_coords(z=("z", -Z, {"positive": "down"})).to_netcdf("f"),
    "CF's names": lambda: (
        PSI.rename(z="lev", x="i")
        .assign_coords(lev=("lev", -Z, {"standard_name": "depth"}), i=("i", X, {"axis": "X"}))
        .to_netcdf("f")
    ),
    "coordinates beside the dimensions": lambda: xr.Dataset(
        {"psi": (("a", "b"), PSI.psi.values.T), "depth_km": ("b", -1e3 * Z), "x": ("a", X)}
    ).to_netcdf("f"),
    "the unit in the file's attributes": lambda: (
        (1e3 * PSI).assign_attrs(units="km").to_netcdf("f")
    ),
    "a nameless array": lambda: PSI.psi.rename(None).to_netcdf("f"),
    "packed": lambda: PSI.to_netcdf(
        "f", encoding={"psi": {"dtype": "i4", "scale_factor": 1e-10, "_FillValue": -(2**31)}}
    ),
    "plain HDF5": lambda: plain_hdf5(psi=PSI.psi.values.T, z=Z, x=X),
    "MATLAB 7.3": lambda: matlab_7_3(psi=PSI.psi.values, z=Z, x=X),
    "meshgrid": lambda: saved(
        np.savez, psi=PSI.psi, **dict(zip("XZ", np.meshgrid(X, Z), strict=True))
    ),
}


@pytest.mark.parametrize("form", FLOWS)
def test_a_stream_function_reads_the_same_in_each_form(form):
    FLOWS[form]()
    assert not userdata.holds_profile("f")
    assert_is_the_flow(flow())


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: PSI.assign_coords(x=X + 80).to_netcdf("f"), "outside the box.*x = -80 to 80 Mm"),
        (lambda: PSI.assign_coords(x=X * 1e3).to_netcdf("f"), "outside the box.*state its unit"),
        (lambda: PSI.assign_coords(z=Z * 5).to_netcdf("f"), "outside the box.*grid.depth_Mm"),
        (lambda: PSI.assign_coords(z=-Z).to_netcdf("f"), "call them depth"),
        (lambda: PSI.rename(x="y").to_netcdf("f"), "needs axes called z, x"),
        (lambda: PSI.where(PSI.z != -8).to_netcdf("f"), "missing .* at z = -8, x = -80 Mm"),
        (lambda: PSI.psi.assign_attrs(units="m2/s").to_netcdf("f"), "'m2/s'"),
        (lambda: saved(np.save, PSI.psi), "no z and x coordinates"),
        (lambda: saved(np.savez, psi=1j * PSI.psi, z=Z, x=X), "not real numbers"),
        (lambda: image(PSI.psi, {**PSI_AXES, "PC1_2": 0.1}), "rotates or shears"),
        (lambda: image(PSI.psi, {**PSI_AXES, "CD1_1": 1.25, "CDELT2": 0.2}), "no CD2_2"),
        (lambda: image(PSI.psi, {**PSI_AXES, "CROTA2": 30}), "rotates"),
    ],
)
def test_a_doubtful_stream_function_is_refused_before_any_job(save, message):
    save()
    with pytest.raises(InputError, match=rf"mine: f\b.*{message}"):
        plan(flow_file="f")


def test_a_flow_that_is_cut_off_is_reported():
    PSI.sel(x=slice(0, 10), z=slice(-3, 2)).to_netcdf("f")
    said = plan(flow_file="f")
    left = CELL.profile(np.array(10.0)) / CELL.profile(X).max()
    assert f"zero beyond x = 10 Mm, where the file ends at {left:.0%} of its peak" in said
    assert "zero below z = -3 Mm, where the file ends at 100% of its peak" in said


RECORDS = {
    "a source with its unit": lambda: RECORD.assign_attrs(source_x_Mm="7.0 Mm").to_netcdf("f"),
    "a source in km": lambda: RECORD.assign_coords(source_x=((), 7e3, {"units": "km"})).to_netcdf(
        "f"
    ),
    "dates": lambda: RECORD.assign_coords(time=DATES).to_netcdf("f"),
    "days since 1970": lambda: RECORD.assign_coords(time=DATES).to_netcdf(
        "f", encoding={"time": {"units": "days since 1970-01-01", "dtype": "f8"}}
    ),
    "another calendar": lambda: RECORD.assign_coords(
        time=("time", AXES.time_s, {"units": "seconds since 0001-01-01", "calendar": "noleap"})
    ).to_netcdf("f"),
    "time spans": lambda: RECORD.assign_coords(time=DATES - DATES[0]).to_netcdf("f"),
    "falling x": lambda: RECORD.isel(x=slice(None, None, -1)).to_netcdf("f"),
    "x in the order of an FFT": lambda: RECORD.roll(x=32, roll_coords=True).to_netcdf("f"),
    "counted downwards": lambda: (-RECORD.vz).assign_attrs(positive="down").to_netcdf("f"),
    "gzip": lambda: (RECORD.to_netcdf("f"), packed(gzip)),
    "xz": lambda: (image(VZ, RECORD_AXES), packed(lzma)),
    "npy": lambda: saved(np.save, VZ),
    "transposed npy in gzip": lambda: (saved(np.save, VZ.T), packed(gzip)),
    "npz with dates": lambda: saved(np.savez, vz=VZ, time=DATES.to_numpy(), source_x_Mm=7),
    "Fortran": as_fortran_writes,
    "FITS with steps alone": lambda: image(VZ, {"CDELT1": 2.5, "CDELT2": 30}),
    "FITS with dates": lambda: image(
        VZ, {**RECORD_AXES, "CTYPE2": "MJD", "CUNIT2": "d", "CRVAL2": 58849, "CDELT2": 30 / 86400}
    ),
    "FITS with one y": lambda: image(VZ[:, None], {"CDELT2": 2.5, "CRPIX3": 1, "CDELT3": 30}),
    "compressed FITS": lambda: compressed(VZ, {"SOURCE_X": 7.0}, RECORD_AXES),
}


@pytest.mark.parametrize("form", RECORDS)
def test_a_record_reads_the_same_in_each_form(form):
    RECORDS[form]()
    np.testing.assert_array_equal(record(), VZ)
    whole = Path("f").read_bytes()
    Path("f").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=r"^f\b") as refusal:
        record()
    assert "delete" not in str(refusal.value)


def with_frame(value):
    return RECORD.where(RECORD.time != 1500, value)


def blank_frame():
    counts = (1000 * VZ).astype("i2")
    counts[50] = -32000
    image(counts, {"BLANK": -32000})


CD_45 = {"CRPIX1": 1, "CRVAL1": -80, "CRPIX2": 1, "CD1_1": 2.5, "CD2_2": 45}
GAP = "missing frame at t = 1500 s"


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: image(VZ, CD_45), "45 s apart, but receivers.cadence_s is 30"),
        (lambda: image(VZ, {"CADENCE": 45}), "45 s apart"),
        (lambda: image(VZ, {**RECORD_AXES, "CUNIT2": "min"}), "1800 s apart"),
        (lambda: image(VZ, {"CRVAL2": 0, "CDELT2": 30}), "starts at t = 30 s .CRPIX2 is absent"),
        (
            lambda: RECORD.assign_coords(time=DATES[0] + 1.5 * (DATES - DATES[0])).to_netcdf("f"),
            "45 s",
        ),
        (lambda: RECORD.vz.assign_attrs(source_x_Mm=-12.5).to_netcdf("f"), "source at -12.5 Mm"),
        (lambda: RECORD.assign_attrs(source_x_Mm="7 km").to_netcdf("f"), "source at 0.007 Mm"),
        (lambda: RECORD.assign_attrs(source_x_Mm="left").to_netcdf("f"), "source_x_Mm: 'left'"),
        (lambda: compressed(VZ, {"SOURCE_X": -12.5}, {}), "source at -12.5 Mm"),
        (lambda: RECORD.expand_dims(source=[-12.5]).to_netcdf("f"), "source at -12.5 Mm"),
        (
            lambda: RECORD.assign_coords(time=DATES.astype(str)).thin(time=2).to_netcdf("f"),
            "60 s apart",
        ),
        (lambda: compressed(VZ, CD_45, {}), "45 s apart"),
        (lambda: with_frame(np.nan).to_netcdf("f"), GAP),
        (lambda: with_frame(0).to_netcdf("f"), GAP),
        (lambda: with_frame(np.nan).to_netcdf("f", encoding={"vz": {"_FillValue": -5.0}}), GAP),
        (lambda: as_fortran_writes(frames=50), GAP),
        (blank_frame, GAP),
        (lambda: RECORD.drop_sel(time=1500).to_netcdf("f"), "no frame at t = 1500 s"),
        (lambda: saved(np.save, np.where(VZ[3, 4] == VZ, -9999, VZ)), "x = -70 Mm at t = 90 s"),
        (lambda: saved(np.save, np.array([VZ, None], object)), "pickled"),
    ],
)
def test_a_doubtful_record_is_refused_before_any_job(save, message):
    save()
    with pytest.raises(InputError, match=rf"mine: f\b.*(?:{message})"):
        plan(records="f")


def test_a_record_and_its_quiet_one_share_a_unit():
    RECORD.to_netcdf("quiet")
    (RECORD / 1e3).to_netcdf("f")
    with pytest.raises(InputError, match=r"f is 0\.001 times as large as quiet"):
        plan(records="f", quiet_records="quiet")
    (RECORD.vz / 1e3).assign_attrs(units="km/s").to_netcdf("f")
    assert "converted from km/s to m/s" in plan(records="f", quiet_records="quiet")


def test_waves_that_start_away_from_the_source_are_reported():
    saved(np.save, np.sign(VZ) * np.exp(-(((AXES.x_Mm + 20) / 3) ** 2)))
    assert "warning: its waves start near x = -20.0 Mm" in plan(records="f")


LENGTHS = {"Mm": 1, "km": 1e3, "m": 1e6, "cm": 1e8, "kilometers": 1e3, "megameter": 1}
TIMES = {"s": 1, "min": 1 / 60, "h": 1 / 3600, "ms": 1e3, "seconds": 1, "days": 1 / 86400}
SPEEDS = {"m/s": 1, "km/s": 1e-3, "cm s-1": 100, "m s**-1": 1, "Mm/s": 1e-6, "KM/S": 1e-3}
CUBE = xr.DataArray(
    np.random.default_rng(0).standard_normal((16, 17, 18)),
    {"time": 45.0 * np.arange(16), "y": 1.4 * np.arange(17) - 3, "x": 0.7 * np.arange(18)},
    name="vz",
)


def write_at_random(rng, array, units):
    """In random units, order, directions and container."""
    kind = rng.choice(
        ["NETCDF4", "NETCDF3_CLASSIC", "CDELT", "CD", "PC", "tiles", "npz", "mat", "HDF5"]
    )
    array = array.isel({d: slice(None, None, rng.choice([1, -1])) for d in array.dims})
    array = array.transpose(*rng.permutation(array.dims).tolist())
    unit = str(rng.choice(list(units)))
    values, axes = array.values * units[unit], []
    for name in array.dims:
        choices = TIMES if name == "time" else LENGTHS
        own = str(rng.choice(list(choices)))
        points = array[name].values * choices[own]
        axes.append(
            ("depth", -points, own) if name == "z" and rng.integers(2) else (name, points, own)
        )
    if kind.startswith("NETCDF"):
        coordinates = {name: (name, points, {"units": own}) for name, points, own in axes}
        variable = (list(coordinates), values, {"units": unit})
        xr.Dataset({array.name: variable}, coordinates).to_netcdf("f", format=kind)
    elif kind == "HDF5":
        with h5py.File("f", "w") as file:
            stored = file.create_dataset(array.name, data=values, compression="lzf")
            stored.attrs["units"] = unit
            for dimension, (name, points, own) in zip(stored.dims, axes, strict=True):
                dimension.label, file[name] = name, points
                file[name].attrs["units"] = own
    elif kind in ("npz", "mat"):
        suffix = unit.replace("**", "").replace("/", "_").replace(" ", "_")
        arrays = {f"{array.name}_{suffix}": values} | {f"{n}_{own}": p for n, p, own in axes}
        saved(np.savez_compressed, **arrays) if kind == "npz" else saved(savemat, arrays)
    else:
        header = {"BUNIT": unit}
        for n, (name, points, own) in enumerate(axes[::-1], start=1):
            pixel, step = rng.integers(len(points)), (points[-1] - points[0]) / (len(points) - 1)
            header |= {f"CTYPE{n}": name.upper(), f"CUNIT{n}": own}
            header |= {f"CRPIX{n}": pixel + 1, f"CRVAL{n}": points[pixel]}
            steps = {"CD": {f"CD{n}_{n}": step}, "PC": {f"CDELT{n}": 4, f"PC{n}_{n}": step / 4}}
            header |= steps.get(kind, {f"CDELT{n}": step})
        primary = {
            key: header.pop(key) for key in list(header) if kind == "tiles" and rng.integers(2)
        }
        compressed(values.copy(), primary, header) if kind == "tiles" else image(values, header)
    if rng.integers(3) == 0:
        packed(gzip)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_any_units_order_direction_and_container_read_as_the_clean_file(seed):
    rng = np.random.default_rng(seed)
    lopsided = PSI.psi * (1 + PSI.x / 100)  # so that a mirror image would differ by more than sign
    lopsided.rename("psi").to_netcdf("clean")
    write_at_random(rng, lopsided.rename("psi"), LENGTHS)
    np.testing.assert_allclose(flow(), flow("clean"), atol=1e-12)
    Path("f").unlink()
    write_at_random(rng, RECORD.vz, SPEEDS)
    np.testing.assert_allclose(record(), VZ, rtol=1e-12)
    Path("f").unlink()
    write_at_random(rng, CUBE, SPEEDS)
    cube, _ = read_cube("f")
    np.testing.assert_allclose(cube.values, CUBE, rtol=1e-6)
    assert cube.cadence_s == pytest.approx(45)
    np.testing.assert_allclose([*cube.y_Mm, *cube.x_Mm], [*CUBE.y, *CUBE.x], atol=1e-9)


def huge_netcdf():
    with netCDF4.Dataset("f", "w") as file:
        file.createDimension("time", 10**6), file.createDimension("x", 10**5)
        file.createVariable("vz", "f4", ("time", "x"), zlib=True)


def huge_fits():
    shape = {"SIMPLE": True, "BITPIX": -32, "NAXIS": 2, "NAXIS1": 10**5, "NAXIS2": 10**6}
    fits.Header(shape).tofile("f")


def huge_npy():
    header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**5)}
    saved(np.lib.format.write_array_header_1_0, header)


@pytest.mark.parametrize("save", [huge_netcdf, huge_fits, huge_npy])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_file_past_the_limit_is_refused_from_its_header(save, zipped):
    save()  # a header with no data behind it
    if zipped:
        packed(gzip)
    with pytest.raises(InputError, match=r"1000000 x 100000 .* limit of 50,000,000"):
        record()


def test_a_text_past_the_limit_is_refused_by_its_size():
    with Path("f").open("wb") as file:
        file.truncate(60_000_000)
    with pytest.raises(InputError, match="larger than the limit of 50 MB"):
        flow()
