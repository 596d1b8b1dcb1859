"""Cubes, masks and magnetograms of known places are put there, or refused with a remedy."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from one_spot import (
    MM_PER_DEG,
    TIME_AXIS,
    axes_cards,
    basis,
    centroid,
    chart_cards,
    in_tile,
    observer_cards,
    on_sun,
    save,
    save_cube,
    seen_from,
    sky_vectors,
    spot,
    unit_vector,
    world_vectors,
)
from saved_cubes import DEG, MM, sampled
from wave_cubes import random_waves

import sparc2d
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.file_pixels import FilePixels
from sparc2d.cubes.headers.frames import read_frame
from sparc2d.cubes.headers.geometry_keywords import read_geometry
from sparc2d.cubes.headers.origin import image_time_s
from sparc2d.cubes.headers.tile_place import tile_wcs
from sparc2d.cubes.reading.cube_files import arranged_on_sun
from sparc2d.cubes.stacking.masks import mask_of_maps
from sparc2d.cubes.stacking.stack_options import StackOptions
from sparc2d.storage.datasets import as_result
from sparc2d.userdata.containers.formats import container
from sparc2d.userdata.containers.stored_array import Wanted

TILE = (190.0, 25.0)
SPOT_MM = (12.0, -9.0)
SPOT = on_sun(*SPOT_MM, TILE)
MID_TIME = "2014.01.28_16:00:00_TAI"
OBSERVER = (185.1, -5.8, 147_300.0)  # the Earth at that time
DRIFT_URAD_S = -0.3
SIDE = 64
TIMES = {"ridges": "f", "distances_Mm": 7, "threads": 1}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    """The maps of a cube whose x falls in its file. That file is deleted."""
    cards = chart_cards("ARC", TILE, (SIDE, SIDE), DEG) | TIME_AXIS
    cards |= {"CDELT1": -DEG, "MIDTIME": MID_TIME, "ZONALTRK": DRIFT_URAD_S}
    path = tmp_path_factory.mktemp("cube") / "cube.fits"
    save(path, random_waves(0, (220, SIDE, SIDE), MM, 45), cards)
    measured = sparc2d.travel_time_maps(path, **TIMES)
    path.unlink()
    return measured


def masked(maps, **images):
    return mask_of_maps(StackOptions(**images), as_result(maps, "maps"), {})


def assert_is_at_the_spot(maps, is_masked):
    assert 20 < is_masked.sum() < 400
    found_Mm = centroid(is_masked, maps.y.values, maps.x.values)
    assert np.hypot(*(found_Mm - SPOT_MM)) < 0.6 * MM


def magnetogram(points, cards, centre=SPOT):
    return str(save("b.fits", 600 * spot(points, centre, 5), cards))


def cut_out(observer, shape=(150, 170), arcsec=1.5, aim=(191.0, 24.0)):
    middle = 3600 * seen_from(observer, unit_vector(*aim))
    types = ("HPLN-TAN", "HPLT-TAN")
    cards = axes_cards(types, "arcsec", (arcsec, arcsec), middle, (np.array(shape[::-1]) + 1) / 2)
    cards["CROTA2"] = 179.93
    return sky_vectors(cards, shape, observer), cards


def test_a_magnetogram_on_the_sky_is_placed_by_its_own_observer(maps):
    observer = (215.0, 3.0, 90_000.0)
    points, cards = cut_out(observer, arcsec=2.5)
    path = magnetogram(points, cards | observer_cards(observer))
    assert_is_at_the_spot(maps, masked(maps, magnetogram=path))


def test_hmis_longitude_is_corrected_in_a_magnetogram_as_in_the_frames(maps):
    points, cards = cut_out(OBSERVER)
    right = masked(maps, magnetogram=magnetogram(points, cards | observer_cards(OBSERVER)))
    cards |= observer_cards(OBSERVER) | {"TELESCOP": "SDO/HMI", "CALVER64": 0x1012}
    cards["CRLN_OBS"] += 0.081894
    np.testing.assert_array_equal(masked(maps, magnetogram=magnetogram(points, cards)), right)


def test_a_magnetogram_of_another_time_follows_the_tile(maps):
    later = (OBSERVER[0] - 13.2, *OBSERVER[1:])
    moved = on_sun(*SPOT_MM, (TILE[0] + np.degrees(1e-6 * DRIFT_URAD_S * 86400), TILE[1]))
    points, cards = cut_out(later)
    cards |= observer_cards(later) | {"T_OBS": "2014.01.29_16:00:00_TAI"}
    assert_is_at_the_spot(maps, masked(maps, magnetogram=magnetogram(points, cards, moved)))


@pytest.mark.parametrize("middle_lon", [10, 300, 190 - 179])  # the last has its seam in the tile
def test_a_map_of_the_whole_sun_is_placed_though_its_middle_is_far_off(maps, middle_lon):
    shape = (360, 720)
    cards = chart_cards("CAR", (middle_lon, 0), shape, 0.5)
    path = magnetogram(world_vectors(cards, shape), cards)
    assert_is_at_the_spot(maps, masked(maps, magnetogram=path))


def test_a_map_whose_longitudes_run_from_0_to_360_is_placed(maps):
    lon, lat = np.meshgrid(np.arange(0, 360, 0.5), np.arange(-90, 90.1, 0.5))
    cards = axes_cards(("CRLN-CAR", "CRLT-CAR"), "deg", (0.5, 0.5), (0, 0), (1, 181))
    path = magnetogram(unit_vector(lon, lat), cards)
    assert_is_at_the_spot(maps, masked(maps, magnetogram=path))


SYNOPTIC_LON = 0.25 + np.arange(0, 360, 0.5)
SYNOPTIC_SINES = (np.arange(360) - 179.5) / 180
SYNOPTIC_POINTS = unit_vector(*np.meshgrid(SYNOPTIC_LON, np.degrees(np.arcsin(SYNOPTIC_SINES))))
GONG = axes_cards(("CRLN-CEA", "CRLT-CEA"), "deg", (0.5, 1 / 180), (180, 0), (360.5, 180.5))
HMI = GONG | {"CUNIT1": "Degree", "CUNIT2": "Sine Latitude", "T_OBS": "2014.02.07_00:00:00_TAI"}
HMI |= {"CDELT1": -0.5, "CRVAL1": 2146 * 360 - 100.0, "CRPIX1": 200.5}  # longitude 100


@pytest.mark.parametrize("cards", [HMI, GONG])
def test_a_synoptic_chart_in_sine_latitude_is_placed(maps, cards):
    assert_is_at_the_spot(maps, masked(maps, magnetogram=magnetogram(SYNOPTIC_POINTS, cards)))


@pytest.mark.parametrize(
    "latitudes", [{"sin_lat": SYNOPTIC_SINES}, {"lat": np.degrees(np.arcsin(SYNOPTIC_SINES))}]
)
def test_a_synoptic_chart_in_netcdf_is_placed(maps, latitudes):
    field_G = 600 * spot(SYNOPTIC_POINTS, SPOT, 5)
    xr.DataArray(field_G, latitudes | {"lon": SYNOPTIC_LON}, name="br").to_netcdf("b.nc")
    assert_is_at_the_spot(maps, masked(maps, magnetogram="b.nc"))


def test_images_are_placed_once_the_cube_is_gone(maps):
    assert not Path(maps.cube_file).exists()
    cards = chart_cards("ARC", np.add(TILE, (4, 3)), (200, 200), DEG)
    path = magnetogram(world_vectors(cards, (200, 200)), cards)
    assert_is_at_the_spot(maps, masked(maps, magnetogram=path))
    older = maps.copy()
    for key in ("cube_pixels", "projection_centre_Mm", "tracking_urad_s"):
        del older.attrs[key]
    assert_is_at_the_spot(maps, masked(older, magnetogram=path))

    of_file = chart_cards("ARC", TILE, (SIDE, SIDE), DEG) | {"CDELT1": -DEG}
    np.save("bare.npy", spot(world_vectors(of_file, (SIDE, SIDE)), SPOT, 5) > 0.3)
    assert_is_at_the_spot(maps, masked(maps, mask="bare.npy"))


def test_no_pixel_of_a_finer_mask_is_lost(maps):
    cards = chart_cards("ARC", TILE, (400, 400), 0.03) | {"CROTA2": 40.0}
    lone_pixels = np.zeros((400, 400), bool)
    lone_pixels[150:250:13, 150:250:13] = True
    is_masked = masked(maps, mask=str(save("m.fits", lone_pixels, cards)))
    x_Mm, y_Mm = in_tile(world_vectors(cards, (400, 400))[:, lone_pixels], TILE)
    apart_Mm = np.hypot(
        maps.x.values - x_Mm[:, None, None], (maps.y.values - y_Mm[:, None])[..., None]
    )
    assert np.where(is_masked, apart_Mm, np.inf).min(axis=(1, 2)).max() < MM


def stonyhurst_chart():
    cards = chart_cards("CAR", (0, 0), (360, 360), 0.25)
    points = world_vectors(cards | {"CRVAL1": OBSERVER[0]}, (360, 360))
    return points, cards | {"CTYPE1": "HGLN-CAR", "CTYPE2": "HGLT-CAR"}


SKY_AXES = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}


def unnamed_sky_axes():
    points, cards = cut_out(OBSERVER)
    return points, {key: cards[key] for key in cards if key not in SKY_AXES} | observer_cards(
        OBSERVER
    )


def steps_alone():
    cards = chart_cards("ARC", (191, 24), (120, 120), DEG)
    return world_vectors(cards, (120, 120)), {
        "CDELT1": DEG,
        "CDELT2": DEG,
        "CUNIT1": "deg",
        "CUNIT2": "deg",
    }


@pytest.mark.parametrize(
    ("image", "asked", "remedy"),
    [
        (lambda: cut_out(OBSERVER), "CRLN_OBS, CRLT_OBS and DSUN_OBS", observer_cards(OBSERVER)),
        (unnamed_sky_axes, "HPLN-TAN and HPLT-TAN", SKY_AXES),
        (stonyhurst_chart, "DATE-OBS", {"DATE-OBS": "2014-01-28T15:59:25"}),
        (lambda: (SYNOPTIC_POINTS, GONG | {"CDELT1": -0.5}), "CDELT1 positive", {"CDELT1": 0.5}),
        (steps_alone, "CTYPEn, CRPIXn and CRVALn", chart_cards("ARC", (191, 24), (120, 120), DEG)),
    ],
)
def test_an_image_that_cannot_be_placed_is_told_a_remedy_that_works(maps, image, asked, remedy):
    points, cards = image()
    with pytest.raises(InputError, match=asked):
        masked(maps, magnetogram=magnetogram(points, cards))
    assert_is_at_the_spot(maps, masked(maps, magnetogram=magnetogram(points, cards | remedy)))


def test_a_magnetogram_of_the_far_side_is_told_what_to_show(maps):
    observer = (10.0, 0.0, OBSERVER[2])
    points, cards = cut_out(observer, arcsec=14, aim=(10, 0))
    with pytest.raises(InputError, match=r"under half.*longitude 190\.0, latitude 25\.0"):
        masked(maps, magnetogram=magnetogram(points, cards | observer_cards(observer)))


def test_a_cube_with_no_place_takes_no_image_of_another_size():
    waves = xr.DataArray(random_waves(0, (120, 40, 40), MM, 45), dims=("time", "y", "x"))
    nowhere = sparc2d.travel_time_maps(waves, cadence_s=45, pixel_Mm=MM, **TIMES)
    with pytest.raises(InputError, match="does not say where on the Sun it lies"):
        masked(nowhere, magnetogram=magnetogram(SYNOPTIC_POINTS, HMI))


def test_a_mask_that_hides_every_cell_is_blamed(maps):
    np.save("all.npy", np.ones((SIDE, SIDE)))
    keys = {"radius_Mm": 6, "ring_Mm": 3, "threshold_sigma": 0.3, "separation_Mm": 8}
    cells = sparc2d.stack(maps, **keys).cells
    with pytest.raises(InputError, match=f"leaves out {cells} of the {cells} cells") as refusal:
        sparc2d.stack(maps, mask="all.npy", **keys)
    assert "must be zero" in str(refusal.value)
    assert "threshold_sigma" not in str(refusal.value)


def test_a_field_map_of_an_earlier_cube_is_not_used(maps):
    cards = chart_cards("ARC", TILE, (SIDE, SIDE), DEG) | {"CONTENT": "mean unsigned field"}
    field_G = 600 * spot(world_vectors(cards, (SIDE, SIDE)), SPOT, 5)
    path = Path(maps.cube_file).with_name("cube.field.fits")
    save(path, field_G, cards | {"MIDTIME": MID_TIME})
    assert_is_at_the_spot(maps, masked(maps, magnetogram="*.field.fits"))
    save(path, field_G, cards | {"MIDTIME": "2014.01.28_08:00:00_TAI"})
    with pytest.raises(InputError, match=r"left over.*--magnetograms"):
        masked(maps, magnetogram="*.field.fits")


def save_waves(points, cards):
    x_Mm, y_Mm = in_tile(points, TILE)
    return save("cube.fits", sampled(y_Mm, x_Mm, frames=16), cards | TIME_AXIS)


def assert_holds_the_waves(cube):
    assert (cube.lon_deg, cube.lat_deg) == pytest.approx(TILE, abs=1e-4)
    exact = sampled(*np.meshgrid(cube.y, cube.x, indexing="ij"), frames=16)
    assert (cube.values - exact)[:, 12:-12, 12:-12].std() < 0.03 * exact.std()


def test_plate_carree_about_the_tile_has_its_true_scale():
    cards = chart_cards("CAR", TILE, (48, 48), DEG)
    cube = sparc2d.read_cube(save_waves(world_vectors(cards, (48, 48)), cards))
    assert np.diff(cube.x) == pytest.approx(MM, rel=1e-4)
    assert_holds_the_waves(cube)


def test_a_piece_of_an_equal_area_map_of_the_sun_has_its_true_scale():
    cards = chart_cards("CEA", (180, 0), (48, 48), DEG)
    cards["CRPIX1"] -= (TILE[0] - 180) / DEG
    cards["CRPIX2"] -= np.degrees(np.sin(np.radians(TILE[1]))) / DEG
    assert_holds_the_waves(sparc2d.read_cube(save_waves(world_vectors(cards, (48, 48)), cards)))


def test_a_turned_cube_may_have_time_as_its_first_axis():
    cards = chart_cards("TAN", TILE, (48, 48), DEG)
    matrix = {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6, "PC2_2": 0.8}
    x_Mm, y_Mm = in_tile(world_vectors(cards | matrix, (48, 48)), TILE)
    moved = {
        f"{key[:-1]}{int(key[-1]) % 3 + 1}": value
        for key, value in (cards | TIME_AXIS).items()
        if key != "BUNIT"
    }
    moved |= {"PC2_2": 0.8, "PC2_3": -0.6, "PC3_2": 0.6, "PC3_3": 0.8}
    save("cube.fits", np.moveaxis(sampled(y_Mm, x_Mm, frames=16), 0, -1), moved)
    assert_holds_the_waves(sparc2d.read_cube("cube.fits"))


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CRVAL2": 120.0}, "CRVAL2 = 120 is not a latitude"),
        ({"CTYPE1": "CRLN-XYZ", "CTYPE2": "CRLT-XYZ"}, "no projection XYZ.*remap"),
        ({"CTYPE1": "CRLN-SIN", "CTYPE2": "CRLT-SIN", "CRPIX1": 900.0}, "outside its projection"),
        ({"CTYPE1": "CRLN-CEA", "CTYPE2": "CRLT-CEA", "MAPPROJ": "Lambert"}, "remove MAPPROJ"),
    ],
)
def test_a_cube_whose_projection_is_wrong_or_unclear_is_refused(cards, message):
    save_cube("cube.fits", np.eye(20), chart_cards("ARC", TILE, (20, 20), DEG) | cards)
    with pytest.raises(InputError, match=message):
        sparc2d.read_cube("cube.fits")


def test_a_cube_in_arcseconds_is_remapped_and_not_sent_to_track():
    points, cards = cut_out(OBSERVER, (56, 56), aim=TILE)
    path = save_waves(points, cards | observer_cards(OBSERVER))
    with pytest.raises(InputError, match="sparc2d traveltimes"):
        sparc2d.track(path, lon=TILE[0], lat=TILE[1])
    cube = sparc2d.read_cube(path)
    assert_holds_the_waves(cube)
    assert cube.warning_codes == "one_view"
    assert cube.disc_angle_deg == pytest.approx(31.2, abs=0.1)


def test_frames_in_arcseconds_and_cubes_across_the_limb_are_sent_to_track():
    points, cards = cut_out(OBSERVER, (32, 32), aim=TILE)
    cards |= observer_cards(OBSERVER) | {"BUNIT": "m/s"}
    Path("frames").mkdir()
    for minute in range(16):
        time = {"T_OBS": f"2014.01.28_16:{minute:02}:00_TAI"}
        save(f"frames/{minute}.fits", 100 * spot(points, SPOT, 30), cards | time)
    with pytest.raises(InputError, match=r"reach 3\d degrees.*sparc2d track"):
        sparc2d.read_cube("frames")
    assert sparc2d.track("frames", lon=TILE[0], lat=TILE[1], pixels=16).notnull().all()
    save_cube("limb.fits", np.ones((32, 32)), cards | {"CRVAL1": 900.0})
    with pytest.raises(InputError, match=r"beyond the limb.*each frame in a FITS file"):
        sparc2d.read_cube("limb.fits")


def test_a_part_of_a_cube_in_memory_keeps_its_projection():
    cards = chart_cards("ARC", (190, 60), (40, 90), DEG) | TIME_AXIS
    cube = sparc2d.read_cube(save("cube.fits", random_waves(0, (120, 40, 90), MM, 45), cards))
    cube.isel(x=slice(50, None)).to_netcdf("part.nc")
    part = sparc2d.travel_time_maps(sparc2d.read_cube("part.nc"), **TIMES)
    corner_deg = tile_wcs(part.attrs, part.y, part.x).pixel_to_world_values(0, 0)
    found_Mm = in_tile(unit_vector(*corner_deg), (190, 60))
    assert found_Mm == pytest.approx([part.x.values[0], part.y.values[0]], abs=0.01)
    middle_Mm = in_tile(unit_vector(part.lon_deg, part.lat_deg), (190, 60))
    assert middle_Mm == pytest.approx([25 * DEG * MM_PER_DEG, 0], abs=0.01)


def test_a_cube_in_postels_projection_keeps_its_bits_and_needs_no_wcs(monkeypatch):
    monkeypatch.setattr("astropy.wcs.WCS", None)  # it would slow the reading of many headers
    values = np.random.default_rng(0).normal(0, 300, (16, 40, 48)).astype("f4")
    save("cube.fits", values, chart_cards("ARC", (359.9, 68), (40, 48), DEG) | TIME_AXIS)
    cube = sparc2d.read_cube("cube.fits")
    np.testing.assert_array_equal(cube, values)
    assert (cube.lon_deg, cube.lat_deg) == (359.9, 68)


@pytest.mark.parametrize("name", ["hmi_full_disc", "mdi_full_disc"])
def test_an_observed_frame_is_placed_as_the_tracker_places_it(shared, name):
    path = shared / "data" / f"{name}.fits"
    stored = container(path).load(path, Wanted(None, 2, values=False))
    image = arranged_on_sun(path, stored, {"y": "Mm", "x": "Mm"})
    geometry = read_geometry(image, image_time_s(image))
    pixels = geometry.middle_pixel[:, None] + np.array([[0, 20, -25], [0, 15, 10]])
    lon_deg, lat_deg = geometry.to_sun(pixels)
    view = read_frame(path).view
    points = basis(view.lon_deg, view.lat_deg) @ unit_vector(
        lon_deg + geometry.meridian_deg, lat_deg
    )
    in_file = view.pixels(points)[::-1]
    for index, axis in enumerate("xy"):
        if axis in FilePixels.of(image, geometry).falling_axes:
            in_file[index] = 2 * geometry.middle_pixel[index] - in_file[index]
    np.testing.assert_allclose(in_file, pixels, atol=0.05)
