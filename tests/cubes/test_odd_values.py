"""Fill values, dates and orders of axes that a cube's file does not declare as it should."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from saved_cubes import DT, MM, TRACKED, T, V, X, image, mean_times_s, measured, netcdf
from scipy import ndimage
from wave_cubes import p1_mode, random_waves

import sparc2d
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.fill_values import filled_pixels
from sparc2d.cubes.reading.archive import listed_cubes
from sparc2d.cubes.reading.cube_arrays import as_stored, from_data_array

ROWS, COLUMNS = np.indices(V.shape[1:])
SCATTERED = np.random.default_rng(0).random(V.shape)
PLACES = {
    "a corner": np.broadcast_to(ROWS + COLUMNS < 14, V.shape),
    "a border": np.broadcast_to((ROWS == 0) | (COLUMNS == 47), V.shape),
    "scattered": SCATTERED < 0.03,
    "the same few": np.broadcast_to(SCATTERED[0] < 0.02, V.shape),
    "a row of one frame": (np.arange(160) == 77)[:, None, None] & (ROWS == 20),
}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(path, **options):
    with pytest.raises(InputError) as raised:
        sparc2d.read_cube(path, **options)
    return raised.value


@pytest.mark.parametrize("fill", [0, -999, -32768, 1e10])
@pytest.mark.parametrize("place", PLACES)
def test_an_undeclared_fill_value_is_missing(place, fill):
    netcdf(np.where(PLACES[place], fill, V + 300).astype("f4"))
    np.testing.assert_array_equal(sparc2d.read_cube("f").isnull(), PLACES[place])


def test_zeros_are_found_before_a_turned_cube_is_remapped():
    cubes = []
    for fill in (0, np.nan):
        image(np.where(PLACES["a corner"], fill, V + 2000).astype("f4"), TRACKED | {"MAP_PA": 30.0})
        cubes.append(sparc2d.read_cube("f"))
    np.testing.assert_array_equal(*cubes)


@pytest.mark.parametrize(
    "is_filled",
    [PLACES["scattered"], PLACES["the same few"], (ROWS == 20) & (abs(COLUMNS - 20) < 2)],
    ids=["scattered", "the same few", "three pixels"],
)
def test_a_fill_value_in_every_frame_makes_no_frame_garbage(is_filled):
    netcdf(np.where(is_filled, np.nan, V))
    expected = measured()
    netcdf(np.where(is_filled, -1e8, V).astype("f4"))
    maps = measured()
    assert maps.attrs["missing_frames"] == 0
    np.testing.assert_array_equal(maps["missing_share"], expected["missing_share"])
    np.testing.assert_allclose(maps["tau"], expected["tau"], atol=1e-3)


def test_wild_values_in_every_frame_make_no_frame_garbage():
    netcdf(np.where(PLACES["scattered"], 1e6 + 1e7 * SCATTERED, V).astype("f4"))
    maps = measured()
    assert maps.attrs["missing_frames"] == 0
    assert maps.attrs["wild_pixels"] == PLACES["scattered"].sum()


def test_zeros_stay_in_a_cube_that_is_not_screened():
    netcdf(np.where(PLACES["scattered"], 0, V))
    assert not measured(screen=False)["missing_share"].any()


@pytest.mark.parametrize("seed", range(6))
def test_rounded_truncated_and_clipped_data_have_no_fill_value(seed):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        shape = rng.integers(16, 300, 2)
        sigma = 10 ** rng.uniform(0, 3.5)
        values = sigma * (rng.standard_normal(shape) + rng.uniform(-1, 1))
        clipped = values.clip(-1.5 * sigma, 1.5 * sigma)
        for stored in (values, np.rint(values), np.trunc(values), clipped, values.astype("f2")):
            assert not filled_pixels(stored.astype("f4")).any()


def test_real_zeros_of_rounded_data_stay_beside_a_patch_of_zeros():
    values = np.rint(100 * np.random.default_rng(0).standard_normal((128, 128)))
    values[:20, :20] = 0
    is_filled = filled_pixels(values)
    assert is_filled[:20, :20].all()
    assert is_filled[20:].sum() < 0.1 * (values[20:] == 0).sum()


KEPT = np.delete(np.arange(24), [5, 6, 17])
START = datetime(2015, 2, 4, 23, 55)
PLANE = {key: value for key, value in TRACKED.items() if key[-1] in "12"}


def frames(cards_at):
    """Write the frames KEPT, whose keywords are a function of their date and elapsed time."""
    Path("frames").mkdir()
    for frame in KEPT:
        cards = cards_at(START + timedelta(seconds=DT * frame), DT * frame)
        hdu = fits.PrimaryHDU(V[frame])
        hdu.header.update(PLANE | cards)
        hdu.writeto(f"frames/tile_{frame:03}.fits")
    return "frames"


def assert_has_the_gaps(cube):
    assert len(cube) == 24 and float(cube.time[1]) == pytest.approx(DT, abs=1e-3)
    np.testing.assert_array_equal(cube.dropna("time", how="all"), V[KEPT])
    np.testing.assert_array_equal(cube[KEPT], V[KEPT])


READ_DATES = {
    "GONG's": lambda date, s: {"DATE-OBS": f"{date:%Y/%m/%d}", "TIME-OBS": f"{date:%X}"},
    "a copied T_REC": lambda date, s: {"T_REC": "2015.02.04_00:00", "DATE-BEG": date.isoformat()},
    "MJD": lambda date, s: {"MJD-OBS": 57057.5 + s / 86400},
    "elapsed": lambda date, s: {"TIME": (s / 60, "[min]")},
}
UNREAD_DATES = {
    "DATE-OBS": lambda date, s: {"DATE-OBS": f"{date:%d/%m/%y}", "TIME-OBS": f"{date:%X}"},
    "T_OBS": lambda date, s: {"T_OBS": f"{date:%d-%b-%Y %X}"},
    "TIME-OBS": lambda date, s: {"TIME-OBS": f"{date:%X}"},
    "JD": lambda date, s: {"JD": 2457058 + s / 86400},
}


@pytest.mark.parametrize("form", READ_DATES)
def test_frames_keep_their_gaps_however_they_are_dated(form):
    assert_has_the_gaps(sparc2d.read_cube(frames(READ_DATES[form]), cadence_s=DT))


@pytest.mark.parametrize("key", UNREAD_DATES)
def test_unread_dates_are_refused_by_their_keyword(key):
    error = refusal(frames(UNREAD_DATES[key]), cadence_s=DT)
    assert error.code == "unread_dates" and f"{key} of frames/tile_000.fits" in str(error)


def test_undated_frames_whose_numbers_skip_have_a_warning():
    cube = sparc2d.read_cube(frames(lambda date, s: {}), cadence_s=DT)
    (warning,) = read_warnings(cube.attrs)
    assert warning.code == "skipped_numbers" and "tile_004.fits" in warning


def as_array(**coordinates):
    axes = {"y": ("y", X[:40], {"units": "Mm"}), "x": ("x", X, {"units": "Mm"})}
    return xr.DataArray(V[KEPT], axes | coordinates, ("time", "y", "x"), name="v")


DATES = [START + timedelta(seconds=seconds) for seconds in T[KEPT]]


@pytest.mark.parametrize("index", [lambda n: n, lambda n: [n]], ids=["scalar", "axis"])
def test_netcdf_frames_keep_their_gaps(index):
    Path("frames").mkdir()
    for number in range(len(KEPT)):
        frame = as_array(time=("time", T[KEPT], {"units": "seconds since 2015-02-04"}))
        frame.isel(time=index(number)).to_netcdf(f"frames/{number}.nc")
    assert_has_the_gaps(sparc2d.read_cube("frames", cadence_s=DT))


@pytest.mark.parametrize("name", ["time", "T_REC"])
def test_dates_written_in_a_cube_are_read_or_refused(name):
    as_array(**{name: ("time", [f"{date:%Y/%m/%d %X}" for date in DATES])}).to_netcdf("f")
    assert_has_the_gaps(sparc2d.read_cube("f", cadence_s=DT))
    as_array(**{name: ("time", [f"{date:%d %b %Y %X}" for date in DATES])}).to_netcdf("f")
    error = refusal("f", cadence_s=DT)
    assert error.code == "unread_dates" and f"times in {name}" in str(error)


@pytest.mark.parametrize("seed", range(6))
def test_time_that_is_not_the_first_axis_of_a_bare_array_is_asked_for(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.choice(range(40, 90), 3, replace=False))
    steps = {"pixel_Mm": rng.uniform(0.7, 2), "cadence_s": rng.choice([30.0, 45.0, 60.0])}
    values = random_waves(seed, shape, *steps.values(), flow_m_s=(200, 100))
    values += random_waves(seed + 9, shape, *steps.values(), ridge=p1_mode)
    values += 60 * rng.standard_normal(shape)
    values += 3000 * ndimage.gaussian_filter(rng.standard_normal(shape[1:]), 3)
    np.save("f.npy", values)
    np.testing.assert_array_equal(sparc2d.read_cube("f.npy", **steps), values)
    for place, axes in {"middle": "y,time,x", "last": "y,x,time"}.items():
        np.save("f.npy", np.moveaxis(values, 0, axes.split(",").index("time")))
        error = refusal("f.npy", **steps)
        assert error.code == "unclear_axes" and f"its {place} axis; give their order" in str(error)
        np.testing.assert_array_equal(sparc2d.read_cube("f.npy", axes=axes, **steps), values)


def test_time_last_names_the_flag_which_then_gives_the_times():
    netcdf(V)
    expected = mean_times_s(measured())
    np.save("f.npy", np.moveaxis(V, 0, -1))
    with pytest.raises(InputError, match="--axes"):
        measured("f.npy", cadence_s=DT, pixel_Mm=float(MM))
    maps = measured("f.npy", cadence_s=DT, pixel_Mm=float(MM), axes="y,x,time")
    np.testing.assert_allclose(mean_times_s(maps), expected, rtol=1e-3)


def test_a_series_of_720_s_is_told_that_it_cannot_sample_the_waves():
    image(V, TRACKED | {"CDELT3": 720.0})
    error = refusal("f")
    assert error.code == "slow_cadence" and "720 s apart, which cannot sample" in str(error)


@pytest.mark.parametrize("description", ["zarr.json", ".zgroup"])
def test_a_zarr_store_is_refused_as_zarr_wherever_a_file_may_be(description):
    Path("store/v").mkdir(parents=True)
    Path("store", description).write_text(json.dumps({"node_type": "group"}))
    readers = [sparc2d.read_cube, sparc2d.simulate, lambda path: listed_cubes([path])]
    readers += [lambda path: sparc2d.read_cube("sto*"), lambda path: listed_cubes(["sto*"])]
    readers += [lambda path: sparc2d.stack([path])]
    for read in readers:
        with pytest.raises(InputError, match=r"is a Zarr store.*open_zarr"):
            read("store")


def test_a_cubes_attributes_that_are_none_count_as_absent():
    array = as_array(time=("time", T[KEPT], {"units": "s", "axis": None}))
    keys = ("units", "periodic", "lon_deg", "x_range_Mm", "span_s", "cadence", "dx", "MAP_PA")
    array.attrs = dict.fromkeys(keys)
    array.x.attrs |= {"positive": None, "long_name": None}
    cube, notes = from_data_array(array)
    np.testing.assert_array_equal(cube.values[KEPT], V[KEPT])
    assert notes == from_data_array(as_array(time=("time", T[KEPT], {"units": "s"})))[1]
    assert not as_stored(array, "it").unit
    assert array.attrs == dict.fromkeys(keys) and array.x.attrs["positive"] is None
