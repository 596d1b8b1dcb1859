"""Cubes as people save them. Each form holds the same f modes, in a flow of (300, -150) m/s."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from saved_cubes import (
    ANGLE,
    DEG,
    DT,
    MM,
    TRACKED,
    T,
    V,
    X,
    hdf5,
    image,
    mean_times_s,
    measured,
    netcdf,
    rice,
    sampled,
)
from scipy.io import savemat
from typer.testing import CliRunner
from user_files import AXES as RECEIVERS
from user_files import CELL as FLOW_CELL
from user_files import GRID as FLOW_GRID
from user_files import PSI, RECORD, VZ, assert_is_the_flow

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.cli import app
from sparc2d.cubes.headers.origin import disc_centre_deg
from sparc2d.cubes.reading.cube_files import read_cube

STEPS = {"cadence_s": DT, "pixel_deg": DEG}
SKY = {"CDELT1": MM / 0.7219, "CDELT2": MM / 0.7219, "CRPIX1": 24.5, "CRPIX2": 20.5}
SKY |= {"CTYPE3": "TIME", "CDELT3": DT, "DSUN_OBS": 1.496e11}
ARCSEC = SKY | {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
FEW = 20  # frames that are stored apart, each of which takes a while to write
DATES = np.datetime64("2014-01-28T16:00") + T.astype("m8[s]")
FLAT = {key: value for key, value in TRACKED.items() if key[-1] != "3"}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_sphere(values, lon, lat):
    netcdf(values, time=(T, "s"), lat=(lat, "degrees_north"), lon=(lon, "degrees_east"))


def hdus(cards):
    frames = [fits.ImageHDU(frame, fits.Header(cards(n))) for n, frame in enumerate(V[:FEW])]
    fits.HDUList([fits.PrimaryHDU(), *frames]).writeto("f")


def folder(name, cards, frames=range(FEW)):
    Path("f").mkdir()
    Path("f/export.log").write_text("done")
    for n in frames:
        fits.writeto(f"f/{name(n)}", V[n], fits.Header(cards(n)))


def jsoc_date(n):
    return f"{DATES[n].item():%Y.%m.%d_%H:%M:%S}_TAI"


def turned(quarters):
    """As a camera turned by so many right angles would have it, and the centre of its axes."""
    values = np.rot90(V, quarters, axes=(1, 2))
    return values, {"CRPIX1": (values.shape[2] + 1) / 2, "CRPIX2": (values.shape[1] + 1) / 2}


def with_scales():
    with h5py.File("f", "w") as file:
        array = file.create_dataset("run/v", data=V.T)
        for dimension, name, points in zip(array.dims, "xyt", (X[:48], X[:40], T), strict=True):
            file[name] = points
            file[name].make_scale()
            dimension.attach_scale(file[name])


FORMS = {
    "MAP_PA": lambda: rice(V[:, ::-1, ::-1], MAP_PA=180.0),
    "MAP_PA of 90": lambda: rice(turned(1)[0], MAP_PA=90.0, **turned(1)[1]),
    "CROTA2": lambda: rice(V[:, ::-1, ::-1], CROTA2=180.0),
    "CROTA2 as HMI has it": lambda: rice(V[:, ::-1, ::-1], CROTA2=179.93),
    "CROTA2 of -90": lambda: rice(turned(3)[0], CROTA2=-90.0, **turned(3)[1]),
    "CROTA2 and MAP_PA": lambda: rice(V[:, ::-1, ::-1], CROTA2=180.0, MAP_PA=180.0),
    "PC": lambda: rice(turned(1)[0], PC1_1=0, PC1_2=-1, PC2_1=1, PC2_2=0, **turned(1)[1]),
    "MAPSCALE and CADENCE": lambda: rice(V, {"MAPSCALE": DEG, "CADENCE": DT}),
    "MAPSCALE, turned": lambda: rice(
        V[:, ::-1, ::-1], {"MAPSCALE": DEG, "CADENCE": DT}, CROTA2=180
    ),
    "a TAI date": lambda: rice(V, CRVAL3="2014.01.28_16:00:00_TAI"),
    "arcseconds": lambda: rice(V, ARCSEC),
    "SOLARX with no unit": lambda: rice(V, SKY, CTYPE1="SOLARX", CTYPE2="SOLARY"),
    "km/s": lambda: image(V / 1e3, TRACKED | {"BUNIT": "km/s"}),
    "labels": lambda: hdf5(V.transpose(0, 2, 1), labels="txy"),
    "dimension scales": with_scales,
    "half precision": lambda: hdf5(V.astype("f2")),
    "a matrix as an attribute": lambda: hdf5(V, attrs={"pc": np.eye(2), "none": h5py.Empty("f")}),
    "LZF": lambda: hdf5(V, compression="lzf"),
    "Zstandard": lambda: netcdf(V, encoding={"v": {"compression": "zstd"}}),
    "colatitude": lambda: netcdf(
        V[:, ::-1], time=(T, "s"), colatitude=(90 + ANGLE[4:-4], "deg"), longitude=(ANGLE, "deg")
    ),
    "theta and phi": lambda: netcdf(
        V[:, ::-1],
        t=(T, "s"),
        theta=(np.radians(90 + ANGLE[4:-4]), "rad"),
        phi=(np.radians(ANGLE), "rad"),
    ),
    "longitude and latitude": lambda: on_sphere(
        V, 120 + ANGLE / np.cos(np.radians(20)), 20 + ANGLE[4:-4]
    ),
    "a longitude through 360": lambda: on_sphere(V, ANGLE % 360, ANGLE[4:-4]),
    "a longitude through 180": lambda: on_sphere(V, ANGLE % 360 - 180, ANGLE[4:-4]),
    "time_bnds": lambda: netcdf(
        V, {"time_bnds": (("time", "nv"), np.c_[T, T + DT]), "field": (("y", "x"), V[0])}
    ),
    "an HDU for each frame": lambda: hdus(lambda n: FLAT | {"T_REC": jsoc_date(n)}),
    "a folder": lambda: folder(
        lambda n: f"{n * 7919 % 1000}.fits", lambda n: FLAT | {"DATE-OBS": str(DATES[n])}
    ),
}
GIVEN = {
    "no keywords": (lambda: rice(V, {}), STEPS),
    "bare HDUs": (lambda: hdus(lambda n: {}), STEPS),
    "numbered frames": (lambda: folder(lambda n: f"frame{n}.fits", lambda n: {}), STEPS),
    "dates in the names": (
        lambda: folder(lambda n: f"v.{DATES[n].item():%Y%m%d_%H%M%S}_TAI.fits", lambda n: {}),
        {"pixel_Mm": MM},
    ),
    "time last": (
        lambda: savemat("f", {"v": V.transpose(1, 2, 0), "t": T}, appendmat=False),
        {"axes": ["y", "x", "time"], "pixel_Mm": MM},
    ),
}


def assert_is_the_cube(cube):
    assert len(cube.values) in (len(V), FEW)
    np.testing.assert_allclose(cube.values, V[: len(cube.values)], atol=0.51)
    assert (cube.cadence_s, *cube.pixel_Mm) == pytest.approx((DT, MM, MM), rel=1e-4)


def test_the_clean_cube_has_the_times_of_its_flow():
    netcdf(V)
    maps = measured(periodic=True)
    drift_m_s = [maps.attrs[f"drift_{way}_m_s"] for way in ("west", "north")]
    assert drift_m_s == pytest.approx([300, -150], abs=15)
    we_s, ns_s = mean_times_s(maps)  # so short a cube has only half the times of ray theory
    assert we_s < -10 and ns_s / we_s == pytest.approx(-150 / 300, rel=0.1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_each_form_reads_as_the_clean_one(form):
    FORMS[form]()
    cube, header = read_cube("f")[0], read_cube("f", values=False)[0]
    assert_is_the_cube(cube)
    assert header.values.shape == cube.values.shape and header.pixel_Mm == cube.pixel_Mm
    assert header.origin.start_tai == cube.origin.start_tai


@pytest.mark.parametrize("form", GIVEN)
def test_steps_and_axes_can_be_given_where_the_file_has_none(form):
    save, given = GIVEN[form]
    save()
    with pytest.raises(InputError, match=r"^f\b.*(--pixel-deg|--axes)"):
        read_cube("f")
    assert_is_the_cube(read_cube("f", given=given)[0])


def test_a_files_own_steps_outrank_those_given():
    rice(V)
    cube, notes = read_cube("f", given={"cadence_s": 60, "axes": ["y", "x", "time"]})
    assert_is_the_cube(cube)
    assert sum(note.startswith("warning") for note in notes) == 2


@pytest.mark.slow
def test_the_command_takes_the_axes_and_the_steps():
    np.save("f.npy", V.transpose(1, 2, 0))
    Path("f.yaml").write_text("traveltimes: {ridges: f, distances_Mm: 10}\nplots: {dpi: 30}")
    command = "traveltimes f.npy --out m.nc --configfile f.yaml --axes y,x,time --cadence-s 45"
    CliRunner().invoke(app, f"{command} --pixel-deg {DEG}", catch_exceptions=False)
    netcdf(V)
    tau_s = xr.load_dataset("m.nc", decode_timedelta=False).tau
    np.testing.assert_allclose(tau_s, measured()["tau"], atol=0.01 * tau_s.std().item())


def test_blank_marks_missing_pixels_in_a_float_image_too():
    gaps = np.random.default_rng(0).random(V.shape) < 0.005
    image(np.where(gaps, -32768, V), TRACKED | {"BLANK": -32768})
    np.testing.assert_array_equal(read_cube("f")[0].values, np.where(gaps, np.nan, V))
    found = mean_times_s(measured())
    netcdf(V)
    np.testing.assert_allclose(found, mean_times_s(measured()), rtol=0.01)


def test_frames_that_are_absent_damaged_or_rejected_are_gaps():
    def cards(n):
        return FLAT | {"T_REC": jsoc_date(n), "QUALITY": 0x4000 * (n == 30)}

    folder(lambda n: f"{n}.fits", cards, np.delete(np.arange(32), 10))
    Path("f/20.fits").write_bytes(Path("f/20.fits").read_bytes()[:4000])
    cube, notes = read_cube("f/*.fits")
    assert np.flatnonzero(~cube.present).tolist() == [10, 20, 30]
    assert any("20.fits is truncated" in note and "30.fits is rejected" in note for note in notes)


def on_plate_carree(lat_deg):
    """Postel's positions of the points of an even grid in longitude and latitude."""
    lon, lat = np.radians(np.meshgrid(ANGLE / np.cos(np.radians(lat_deg)), lat_deg + ANGLE[4:-4]))
    sine, cosine = np.sin(np.radians(lat_deg)), np.cos(np.radians(lat_deg))
    arc = np.arccos(sine * np.sin(lat) + cosine * np.cos(lat) * np.cos(lon))
    west, north = np.cos(lat) * np.sin(lon), cosine * np.sin(lat) - sine * np.cos(lat) * np.cos(lon)
    return 696 * arc / np.sin(arc) * np.array([north, west])


def rotated(degrees):
    x, y = np.meshgrid(MM * ANGLE / DEG, MM * ANGLE[4:-4] / DEG)
    point = (x + 1j * y) * np.exp(1j * np.radians(degrees))
    return point.imag, point.real


@pytest.mark.parametrize(
    ("places", "cards"),
    [
        (rotated(25), {"CROTA2": 25}),
        (rotated(-110), {"MAP_PA": -110}),
        (
            on_plate_carree(55),
            {"CTYPE1": "CRLN-CAR", "CTYPE2": "CRLT-CAR", "CRVAL2": 55, "MAPPROJ": "PlateCarree"}
            | {"CDELT1": DEG / np.cos(np.radians(55))},
        ),
    ],
)
def test_a_rotated_or_projected_cube_is_resampled_to_where_its_waves_are(places, cards):
    image(sampled(*places, frames=16), TRACKED | cards)
    cube, _ = read_cube("f")
    exact = sampled(*np.meshgrid(cube.y_Mm, cube.x_Mm, indexing="ij"), frames=16)
    middle = np.s_[:, 12:-12, 12:-12]
    assert (cube.values - exact)[middle].std() < 0.02 * exact.std()
    assert cube.pixel_Mm == pytest.approx((MM, MM), rel=1e-4)


def test_the_blank_corners_of_a_rotated_cube_are_cut_off():
    image(sampled(*rotated(15)), TRACKED | {"CROTA2": 15})
    maps = measured(distances_Mm=[7])
    drift_m_s = [maps.attrs[f"drift_{way}_m_s"] for way in ("west", "north")]
    assert drift_m_s == pytest.approx([300, -150], abs=30)  # unrotated, it would be 80 m/s off
    assert "its edges are blank" in maps.attrs["warnings"] and maps.attrs["missing_frames"] == 0


@pytest.mark.parametrize(
    ("cards", "angle_deg"),
    [
        ({"CRVAL3": "2014.01.28_16:00:00_TAI"}, 65.9),  # the disc's centre is at (185.1, -5.8)
        ({"MIDTIME": "2014.01.28_16:00:00_TAI", "LONCM": 0.0}, 10.8),
        ({"CRVAL3": 1170000000.0, "CRLN_OBS": 90.0, "CRLT_OBS": 0.0}, 30.4),
    ],
)
@pytest.mark.slow
def test_maps_keep_the_cubes_dates_and_position(cards, angle_deg):
    rice(V, **cards)
    attrs = measured().attrs
    assert (attrs["start_tai"], attrs["stop_tai"]) == ("2014-01-28T15:00:22", "2014-01-28T16:59:37")
    found = [attrs[key] for key in ("lon_deg", "lat_deg", "disc_angle_deg", "coverage")]
    assert found == pytest.approx([120, 5, angle_deg, 1], abs=0.1)


def test_the_discs_centre_is_that_of_sunpys_ephemeris():
    from sparc2d.cubes.headers.frame_times import offline, tai_seconds

    with offline():
        sun = pytest.importorskip("sunpy.coordinates.sun")
        for date in ("1996-06-01T00:00:00", "2024-09-10T00:00:00"):
            expected = sun.L0(date).deg, sun.B0(date).deg
            assert disc_centre_deg(tai_seconds(date)) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("form", ["MAP_PA", "LZF", "half precision", "time_bnds"])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_damaged_cube_is_named_and_never_called_a_result(form, zipped):
    FORMS[form]()
    with pytest.raises(InputError, match=r"^f holds no travel-time maps") as refusal:
        CliRunner().invoke(app, "stack f --out cell.nc", catch_exceptions=False)
    assert "delete" not in str(refusal.value)
    whole = Path("f").read_bytes()
    whole = gzip.compress(whole, 1) if zipped else whole
    Path("f").write_bytes(whole[: len(whole) // 2])
    for values in (True, False)[: 2 - zipped]:
        with pytest.raises(InputError, match=r"^f\b.*truncated or damaged") as refusal:
            read_cube("f", values=values)
        assert "delete" not in str(refusal.value)


@pytest.mark.parametrize("name", ["m.nc", "m.png"])
def test_a_file_that_is_not_ours_is_not_overwritten(name):
    netcdf(V)
    Path(name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists"):
        CliRunner().invoke(app, "traveltimes f --out m.nc", catch_exceptions=False)
    assert Path(name).read_text() == "mine"


def test_flows_and_records_gain_the_same_forms():
    psi, axes = PSI.psi.values, {"z": PSI.z.values, "x": PSI.x.values}
    hdf5(psi.T, "psi", axes, "xz", {"pc": np.eye(2)}, compression="lzf")
    assert_is_the_flow(userdata.read_flow("f", FLOW_GRID, FLOW_CELL))
    hdf5(VZ.astype("f2"), "vz", {"time": RECORD.time.values, "x": RECORD.x.values})
    np.testing.assert_array_equal(userdata.read_record("f", RECEIVERS, 7), VZ.astype("f2"))
    image(np.where(VZ[3, 4] == VZ, -7, VZ), {"BLANK": -7})
    with pytest.raises(InputError, match="x = -70 Mm at t = 90 s"):
        userdata.read_record("f", RECEIVERS, 7)
    image(VZ, {"CTYPE1": "SOLARX", "CDELT1": 2.5})
    with pytest.raises(InputError, match="SOLARX is in 'arcsec'"):
        userdata.read_record("f", RECEIVERS, 7)
