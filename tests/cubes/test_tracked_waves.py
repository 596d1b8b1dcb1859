"""Tracked cubes against the waves that were put on the Sun, sunpy, and an observed frame."""

import gc
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage, signal
from turning_sun import CARRINGTON_RAD_S, Scene, on_tile, plane_waves, save, snodgrass_rad_s
from typer.testing import CliRunner
from wave_cubes import G_MM_S2, amplitude, f_mode, random_waves

from sparc2d.cli import app
from sparc2d.cubes.headers.compressed_rows import unpacked_rows
from sparc2d.cubes.headers.frame_times import offline
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.stacking.masks import ruled_out
from sparc2d.cubes.tracking.tracker import Options, field_map_path, track
from sparc2d.storage import FORMAT_VERSION

TILE = Tile(25, 30, 32, 0.06, "carrington")
KEEP = Options(remove_observer=False, remove_rotation=False)


def sparc2d(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def correlation(found, true):
    return np.corrcoef(found.ravel(), true.ravel())[0, 1]


@pytest.fixture(scope="module")
def far_out(tmp_path_factory):
    """South up and 58 degrees from the disc's centre. Frame 3 is absent, and frame 6 flagged."""
    folder, scene = tmp_path_factory.mktemp("far_out"), Scene()
    for n in (0, 1, 2, 4, 5, 6, 7, 8):
        image, keywords = scene.frame(45 * n)
        save(folder / f"{7 * n % 9}.fits", image, keywords, True, QUALITY=0x4000 * (n == 6))
    flags = ("--lon", 25, "--lat", 30, "--pixels", 32, "--pixel-deg", 0.06, "--rate", "carrington")
    run = sparc2d("track", folder, *flags, "--out", folder / "cube.fits")
    return *fits.getdata(folder / "cube.fits", header=True), run.output


def test_known_waves_come_back(far_out):
    cube, _, output = far_out
    present = np.array([0, 1, 2, 4, 5, 7, 8])
    true = on_tile(plane_waves, 32, 0.06, 45 * present)
    assert cube.shape == (9, 32, 32) and np.isnan(cube[[3, 6]]).all()
    assert correlation(cube[present], true) > 0.9999
    assert (cube[present] - true).std() < 2 and abs((cube[present] - true).mean()) < 0.1
    assert "1 of 9 frames, 2014.03.01_12:02:15_TAI" in output and "6.fits" in output
    assert "100%" in output


def test_the_cube_has_jsocs_keywords(far_out):
    header, meridian_deg = far_out[1], 340 - 13.2 * 180 / 86400
    numbers = {"LONHG": 25, "LATHG": 30, "CMLON": meridian_deg, "LONCM": 385 - meridian_deg}
    numbers |= {"MAPSCALE": 0.06, "MAP_PA": 0, "CADENCE": 45, "DURATION": 405, "COVERAGE": 7 / 9}
    numbers |= {"ZONALTRK": 0, "CARRROT": 2147, "RSUNREF": 696, "FORMAT": FORMAT_VERSION}
    assert {key: header[key] for key in numbers} == pytest.approx(numbers)
    dates = [header[key] for key in ("T_START", "MIDTIME", "T_STOP")]
    assert dates == [f"2014.03.01_12:0{minute}:00_TAI" for minute in (0, 3, 6)]
    assert header["CRVAL3"] == 13573.5 * 86400 + 180  # 37 years, with 9 leap days, and 59 days
    assert (header["CTYPE1"], header["CRPIX3"], header["BUNIT"]) == ("CRLN-ARC", 5, "m/s")


def test_the_differential_rate_follows_a_pattern_that_carringtons_loses(tmp_path):
    drift_rad_s = snodgrass_rad_s(np.radians(-45)) - CARRINGTON_RAD_S
    scene, times_s = Scene(330, -45, 14400, drift_rad_s, pixels=128), [0, 14400, 28800]
    frames = [save(tmp_path / f"{t}.fits", *scene.frame(t)) for t in times_s]
    tiles = [Tile(330, -45, 32, 0.06, rate) for rate in ("differential", "carrington")]
    made = track(frames, tiles, [tmp_path / "differential.fits", tmp_path / "carrington.fits"])
    followed, lost = map(fits.getdata, made.cubes)
    true = on_tile(plane_waves, 32, 0.06, times_s)
    assert abs(followed - true).max() < 2
    assert abs(lost[1] - true[1]).max() < 2 and correlation(lost[::2], true[::2]) < 0.5
    assert fits.getval(made.cubes[0], "ZONALTRK") == pytest.approx(1e6 * drift_rad_s, abs=1e-4)


@pytest.mark.slow
def test_a_known_flow_gives_its_travel_times_from_frames_to_maps(tmp_path):
    flow_m_s, count, pixel_Mm = {"ns": -150, "we": 300}, 160, 696 * np.radians(0.12)
    box = random_waves(1, (count, 80, 80), pixel_Mm, 60, tuple(flow_m_s.values()))
    fine = signal.resample(signal.resample(box, 160, axis=1), 160, axis=2)

    def carried(x_Mm, y_Mm, time_s):
        places = 2 * (np.array([y_Mm, x_Mm]) / pixel_Mm + 39.5)
        return ndimage.map_coordinates(fine[time_s // 60], places, mode="nearest")

    scene = Scene(5, 15, pixels=120, arcsec=1.4)
    for n in set(range(count)) - {50}:
        save(tmp_path / "frames" / f"{n}.fits", *scene.frame(60 * n, carried))
    cube, maps, config = (tmp_path / name for name in ("cube.fits", "maps.nc", "f.yaml"))
    track([tmp_path / "frames"], [Tile(5, 15, 64, 0.12, "carrington")], [cube])
    config.write_text("{threads: 1, traveltimes: {ridges: [f], distances_Mm: [10]}}")
    sparc2d("traveltimes", cube, "--out", maps, "--configfile", config)
    measured = xr.load_dataset(maps, decode_timedelta=False)
    assert measured.missing_frames == 1
    # Ray theory: -2 distance v / (v_phase v_group), of which a quadrant sees 0.9. For the f mode
    # the product is g / 2k, and each wave counts as (omega times its covariance)^2.
    k = np.linspace(0.2, 2.2, 400)
    mean_k = np.average(k, weights=amplitude(f_mode(k)) ** 4 * f_mode(k) ** 3 * k)
    for geometry, speed_m_s in flow_m_s.items():
        expected_s = -2e-6 * 10 * speed_m_s * np.sinc(1 / 4) * 2 * mean_k / G_MM_S2
        found_s = float(measured.tau.sel(geometry=geometry).mean())
        assert found_s == pytest.approx(expected_s, rel=0.15)


def test_each_pixel_is_taken_from_where_sunpy_puts_it(tmp_path):
    """With a turned PC matrix, a reference pixel off the centre, and Stonyhurst's longitude."""
    with offline():
        solar = pytest.importorskip("sunpy.coordinates", reason="needs the extra jsoc")
        time = "2014-03-01T12:00:00"
        observer = solar.HeliographicStonyhurst(20 * u.deg, 5 * u.deg, 0.9 * u.AU, obstime=time)
        keywords = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "deg", "CUNIT2": "deg"}
        keywords |= {"CRPIX1": 90, "CRPIX2": 110, "CRVAL1": 0.1, "CRVAL2": -0.12}
        keywords |= {"CDELT1": 3e-3, "CDELT2": 4e-3, "PC1_1": 0.8, "PC1_2": -0.8, "PC2_1": 0.45}
        keywords |= {"PC2_2": 0.8, "HGLN_OBS": 20, "HGLT_OBS": 5, "RSUN_REF": 696e6, "BUNIT": "DN"}
        keywords |= {"DSUN_OBS": observer.radius.to_value("m"), "DATE-OBS": time}
        found = []
        for ramp in np.indices((200, 200)):
            frame, out = save(tmp_path / "frame.fits", ramp, keywords), tmp_path / "cube.fits"
            track([frame], [Tile(30, -25, 20, 2.0, from_meridian=True)], [out])
            found.append(fits.getdata(out)[0])
        header = fits.getheader(out)
        lon, lat = WCS(header).celestial.wcs_pix2world(*np.indices((20, 20))[::-1], 0)
        seen = {"observer": observer, "obstime": time, "rsun": 696 * u.Mm}
        points = solar.HeliographicCarrington(lon * u.deg, lat * u.deg, 696 * u.Mm, **seen)
        sky = points.transform_to(solar.Helioprojective(**seen))
        column, row = WCS(fits.getheader(frame)).wcs_world2pix(sky.Tx.deg, sky.Ty.deg, 0)
    np.testing.assert_allclose(found, [row, column], atol=1e-3)


def test_the_rotation_in_an_observed_frame_is_removed(shared, tmp_path):
    tiles = [Tile(lon, 0, 64, 0.12, from_meridian=True) for lon in (-40, 40)]
    outs, differences_m_s = [tmp_path / "east.fits", tmp_path / "west.fits"], []
    for options in (KEEP, Options()):
        made = track([shared / "data/mdi_full_disc.fits"], tiles, outs, options)
        differences_m_s.append(fits.getdata(outs[1]).mean() - fits.getdata(outs[0]).mean())
        assert not any("backwards" in warning for warning in made.warnings)
    assert differences_m_s[0] == pytest.approx(2300, abs=100)
    assert abs(differences_m_s[1]) < differences_m_s[0] / 10


def test_kept_velocities_stay_in_the_cube(tmp_path):
    frame = save(tmp_path / "frame.fits", *Scene(moving=False).frame(0))
    track([frame], [TILE], [tmp_path / "cube.fits"], KEEP)
    assert abs(fits.getdata(tmp_path / "cube.fits") - on_tile(plane_waves, 32, 0.06, [0])).max() < 5


def test_magnetograms_land_on_the_same_tile(tmp_path):
    def spot_G(x_Mm, y_Mm, time_s):
        return -900 * np.exp(-((x_Mm - 4) ** 2 + (y_Mm + 2) ** 2) / 18)

    drift_rad_s = snodgrass_rad_s(np.radians(30)) - CARRINGTON_RAD_S
    still = Scene(mid_s=7200, drift_rad_s=drift_rad_s, moving=False)
    frames = [save(tmp_path / f"v{t}.fits", *still.frame(t)) for t in (0, 14400)]
    for t in (0, 720):
        save(tmp_path / f"b{t}.fits", *still.frame(t, spot_G), BUNIT="Mx/cm^2")
    tile, true_G = Tile(25, 30, 32), on_tile(spot_G, 32, 0.06, [0])[0]
    track(frames, [tile], [tmp_path / "cube.fits"], magnetograms=[tmp_path / "b*.fits"])
    assert abs(fits.getdata(field_map_path(tmp_path / "cube.fits")) + true_G).max() < 1
    places_Mm = np.array([-2.0, 9.0]), np.array([-8.0, 4.0])  # y and x
    masked = ruled_out({"magnetogram": "*.field.fits"}, str(tmp_path / "cube.fits"), {}, *places_Mm)
    assert masked.tolist() == [[False, True], [False, False]]
    save(tmp_path / "mid.fits", *still.frame(7200, spot_G), BUNIT="Gauss", DATASIGN=1)
    track([tmp_path / "mid.fits"], [tile], [tmp_path / "signed.fits"])
    assert abs(fits.getdata(tmp_path / "signed.fits") - true_G).max() < 1


def test_many_tiles_unpack_each_row_once_and_equal_single_ones(tmp_path, monkeypatch):
    frame = save(tmp_path / "frame.fits", *Scene().frame(0), True)
    rows = []

    def counted(table, start, stop):
        rows.extend(range(start, stop))
        return unpacked_rows(table, start, stop)

    monkeypatch.setattr("sparc2d.cubes.headers.frame_files.unpacked_rows", counted)
    size = ("--pixels", 16, "--rate", "carrington")
    places = ("--lon", 25, "--lat", 29.6, "--lat", 30.4)
    sparc2d("track", frame, *places, *size, "--out", tmp_path / "a.fits")
    assert 30 < len(rows) == len(set(rows)) < 112
    for lat in (29.6, 30.4):
        sparc2d("track", frame, "--lon", 25, "--lat", lat, *size, "--out", tmp_path / "b.fits")
        together = fits.getdata(tmp_path / f"a_lon25_lat{lat}.fits")
        np.testing.assert_array_equal(together, fits.getdata(tmp_path / "b.fits"))


def test_memory_does_not_grow_with_the_frames(tmp_path):
    image, keywords = Scene().frame(0)
    frames = [
        save(tmp_path / f"{n}.fits", image, keywords, T_REC=f"2014.03.01_12:{n:02d}:00_TAI")
        for n in range(12)
    ]
    peaks = []
    for count in (1, 4, 12):  # the first loads what the libraries keep
        gc.collect()  # so that what ran before does not decide when astropy's cycles are freed
        tracemalloc.start()
        track(frames[:count], [Tile(25, 30, 160, 0.01)], [tmp_path / "cube.fits"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * 160**2 * 4 / 4  # a quarter of the added images
