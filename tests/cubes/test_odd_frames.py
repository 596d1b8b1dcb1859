"""Frames with known errors, fills and earlier processing give the right cube, or say why not."""

import re
import sys
import tracemalloc
from datetime import timedelta

import numpy as np
import pytest
from astropy.io import fits
from turning_sun import START, Scene, on_tile, plane_waves, save

from sparc2d.base.errors import InputError
from sparc2d.cli import main
from sparc2d.cubes.headers.frames import read_frame
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.tracking import tile_images
from sparc2d.cubes.tracking.tracker import Options, track

TILE = Tile(25, 30, 16, 0.06, "carrington")
SCENE = Scene(pixels=64)
TIMES_S = [0, 45, 90]
TRUE = on_tile(plane_waves, 16, 0.06, TIMES_S)
KEEP = Options(remove_observer=False, remove_rotation=False)
HMI = {"INSTRUME": "HMI_FRONT2", "TELESCOP": "SDO/HMI"}
EXCESS_DEG = 0.081894


def frames(folder, scene=SCENE, prefix="", **changes):
    return [save(folder / f"{prefix}{t}.fits", *scene.frame(t), **changes) for t in TIMES_S]


def tracked(paths, tile=TILE, options=None):
    """The cube, and its warnings by code."""
    made = track(paths, [tile], [paths[0].with_name("cube.fits")], options)
    return fits.getdata(made.cubes[0]), {warning.code: warning for warning in made.warnings}


def utc(time_s):
    return START + timedelta(seconds=time_s - 35)


@pytest.mark.parametrize(
    ("keywords", "excess_deg"),
    [
        (HMI | {"CALVER64": 0x22112}, EXCESS_DEG),
        ({"TELESCOP": "SDO/HMI", "CALVER64": "0x0000000000001012"}, EXCESS_DEG),
        (HMI | {"CALVER64": 0x22112, "HGLN_OBS": 0.0}, EXCESS_DEG),
        (HMI | {"CALVER64": 0x10022112}, 0),
        (HMI | {"CALVER64": 2**62 + 2**28 - 1}, EXCESS_DEG),  # as a float, it has bit 28
        (HMI, 0),
        ({"INSTRUME": "AIA_3", "TELESCOP": "SDO/AIA", "CALVER64": 0}, 0),
    ],
    ids=str,
)
def test_hmis_longitude_is_corrected_once_and_no_others(tmp_path, keywords, excess_deg):
    image, true = SCENE.frame(0)
    stated = keywords | {"CRLN_OBS": true["CRLN_OBS"] + excess_deg}
    cube, _ = tracked([save(tmp_path / "0.fits", image, true | stated)])
    assert abs(cube - TRUE[0]).max() < 6
    assert fits.getval(tmp_path / "cube.fits", "CMLON") == pytest.approx(340, abs=1e-9)


def test_a_longitude_from_stonyhursts_is_not_corrected(tmp_path):
    pytest.importorskip("sunpy.coordinates", reason="needs the extra jsoc")
    by_sunpy = {"CRLN_OBS": None, "HGLN_OBS": 0.0}
    plain = save(tmp_path / "plain.fits", *SCENE.frame(0), **by_sunpy)
    of_hmi = save(tmp_path / "hmi.fits", *SCENE.frame(0), **by_sunpy, **HMI, CALVER64=0)
    assert read_frame(of_hmi).view.lon_deg == read_frame(plain).view.lon_deg


def test_a_correction_past_zero_starts_the_next_rotation(tmp_path):
    frame = save(tmp_path / "0.fits", *SCENE.frame(0), **HMI, CALVER64=0, CRLN_OBS=0.05)
    tracked([frame], Tile(45, 30, 8, from_meridian=True))
    header = fits.getheader(tmp_path / "cube.fits")
    assert header["CMLON"] == pytest.approx(360.05 - EXCESS_DEG) and header["CARRROT"] == 2148


def test_an_observed_frame_of_hmi_loses_its_motions(shared, tmp_path):
    tiles = [Tile(lon, 0, 64, 0.25, from_meridian=True) for lon in (-40, 40)]
    outs = [tmp_path / "east.fits", tmp_path / "west.fits"]
    for options, expected_m_s in ((KEEP, 2386), (Options(), 40)):
        made = track([shared / "data/hmi_full_disc.fits"], tiles, outs, options)
        east_m_s, west_m_s = (fits.getdata(out).mean() for out in outs)
        assert west_m_s - east_m_s == pytest.approx(expected_m_s, abs=1)
        assert not made.warnings
    assert fits.getval(outs[0], "CMLON") == pytest.approx(70.9219131 - EXCESS_DEG)


@pytest.mark.parametrize(
    ("lat_deg", "rate", "speed_m_s"),
    [(0, "differential", 1974.1), (0, "carrington", 1994.3), (60, "differential", 798.7)],
)
def test_zonalvel_includes_carringtons_rotation(tmp_path, lat_deg, rate, speed_m_s):
    frame = save(tmp_path / "0.fits", *Scene(340, lat_deg, pixels=32).frame(0))
    tracked([frame], Tile(340, lat_deg, 4, rate=rate))
    assert fits.getval(tmp_path / "cube.fits", "ZONALVEL") == pytest.approx(speed_m_s, abs=0.1)


def test_mdis_angle_is_stated_as_a_limit(tmp_path):
    cube, warnings = tracked(frames(tmp_path, INSTRUME="MDI"))
    assert abs(cube - TRUE).max() < 6
    assert list(warnings) == ["mdi_geometry"] and "0.2 degrees" in warnings["mdi_geometry"]


@pytest.mark.parametrize("by_stonyhurst", [False, True])
def test_derotated_frames_are_not_rotated_again(tmp_path, by_stonyhurst):
    view = {"DATE-AVG": utc(0).isoformat(), "T_REC": None}
    lon_deg = 25
    if by_stonyhurst:
        pytest.importorskip("sunpy.coordinates", reason="needs the extra jsoc")
        view |= {"CRLN_OBS": None, "HGLN_OBS": 0.0}
        lon_deg = 45 + read_frame(save(tmp_path / "0.fits", *SCENE.frame(0), **view)).view.lon_deg
    times_s = [-7200, 0, 7200]
    paths = []
    for t in times_s:
        image, keywords = SCENE.frame(0, lambda x, y, _, t=t: plane_waves(x, y, t))
        keywords["DATE-OBS"] = utc(t).isoformat()
        paths.append(save(tmp_path / f"{t}.fits", image, keywords, **view))
    cube, warnings = tracked(paths, Tile(lon_deg, 30, 16, 0.06, "differential"))
    assert abs(cube - on_tile(plane_waves, 16, 0.06, times_s)).max() < 6
    assert "DATE-AVG" in warnings["derotated_frames"]


def test_frames_with_a_date_avg_each_are_tracked_as_usual(tmp_path):
    dated = [{"DATE-AVG": utc(t).isoformat()} for t in TIMES_S]
    paths = [save(tmp_path / f"{n}.fits", *SCENE.frame(45 * n), **dated[n]) for n in range(3)]
    cube, warnings = tracked(paths)
    assert abs(cube - TRUE).max() < 6 and not warnings


@pytest.mark.parametrize(("fill", "compressed"), [(0, False), (0, True), (-9999, False)])
def test_an_undeclared_fill_value_is_missing(tmp_path, fill, compressed):
    image, keywords = SCENE.frame(0)
    is_lost = np.indices(image.shape).sum(axis=0) < 58
    cubes = []
    for mark in (np.nan, fill):
        frame = save(tmp_path / "0.fits", np.where(is_lost, mark, image), keywords, compressed)
        cubes.append(tracked([frame])[0].copy())
    assert 0.2 < np.isnan(cubes[0]).mean() < 0.8
    np.testing.assert_array_equal(cubes[1], cubes[0])


@pytest.mark.parametrize("lacking", ["both", "observer", "rotation"])
def test_motions_that_are_removed_already_are_warned_of(tmp_path, lacking):
    """Only the last frame lacks them. OBS_VR is 2060 m/s, and the rotation gives 1150 m/s."""
    paths = frames(tmp_path)
    assert not tracked(paths)[1]
    image, keywords = SCENE.frame(90)
    still = Scene(pixels=64, moving=False).frame(90)[0]
    changed = {"both": still, "observer": image - 2000, "rotation": still + 2000}[lacking]
    save(paths[-1], changed, keywords)
    assert re.search("90.fits.*--keep-rotation", tracked(paths)[1]["other_motions"])
    remedy = Options(remove_observer=lacking == "rotation", remove_rotation=lacking == "observer")
    assert not tracked(paths, options=remedy)[1]


def test_a_disc_without_its_rotation_is_warned_of_at_its_centre(tmp_path):
    image, keywords = Scene(340, -7, pixels=100, arcsec=21, moving=False).frame(0)
    frame = save(tmp_path / "disc.fits", image, keywords, OBS_VR=0.0, OBS_VW=0.0, OBS_VN=0.0)
    tile = Tile(340, -7, 8, 0.5)
    assert "does not show the Sun's rotation" in tracked([frame], tile)[1]["other_motions"]
    assert not tracked([frame], tile, Options(remove_rotation=False))[1]


def test_blank_cards_are_comments(tmp_path):
    paths = frames(tmp_path, QUALITY=None)
    for path in paths:
        with fits.open(path, "update") as hdus:
            hdus[0].header.add_blank("  / WCS keywords", before="CTYPE1")
    assert abs(tracked(paths)[0] - TRUE).max() < 6


@pytest.mark.parametrize(
    "dating",
    [
        lambda t: {"DATE-OBS": f"{utc(t):%Y/%m/%d}", "TIME-OBS": f"{utc(t):%X}"},
        lambda t: {"DATE-OBS": utc(t + 16).isoformat(), "TIMESYS": "GPS"},
    ],
    ids=["GONG", "GPS"],
)
def test_other_dates_are_read_and_keep_their_gaps(tmp_path, dating):
    paths = [
        save(tmp_path / f"{t}.fits", *SCENE.frame(t), T_REC=None, **dating(t)) for t in (0, 90)
    ]
    cube, _ = tracked(paths, options=Options(cadence_s=45))
    assert np.isnan(cube[1]).all() and abs(cube[::2] - TRUE[::2]).max() < 6
    assert fits.getval(tmp_path / "cube.fits", "T_START") == "2014.03.01_12:00:00_TAI"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"T_REC": None, "DATE-OBS": "01/03/14"}, "DATE-OBS = '01/03/14' is not a date"),
        ({"T_REC": None, "TIMESYS": "PST"}, "TIMESYS = 'PST'"),
        ({"T_REC": "2014.03.01_12:00:00_TAI"}, "all 3 frames have the same T_REC"),
    ],
)
def test_dates_that_do_not_order_the_frames_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        tracked(frames(tmp_path, **changes), options=Options(cadence_s=45))


@pytest.mark.parametrize(
    "changes",
    [
        *({key: 1e30} for key in ("OBS_VR", "OBS_VW", "CRLN_OBS", "CROTA2", "CRPIX1", "CRVAL2")),
        *({key: 1e30} for key in ("CDELT1", "PC1_1", "LONPOLE", "DSUN_OBS", "RSUN_REF")),
        {"OBS_VN": -99999},
        {"CDELT2": 1e-30},
        {"CRLN_OBS": 0.0},
        {"CRLT_OBS": 0.0},
        {"CALVER64": "new", **HMI},
    ],
    ids=str,
)
def test_an_absurd_keyword_is_refused_by_name(tmp_path, changes):
    paths = frames(tmp_path)
    save(paths[1], *SCENE.frame(45), **changes)
    with pytest.raises(InputError, match=next(iter(changes))) as error:
        tracked(paths)
    assert "45.fits" in str(error.value)


def test_the_remedies_for_absurd_keywords_work(tmp_path):
    paths = frames(tmp_path, Scene(pixels=64, moving=False), OBS_VR=1e300, CADENCE=99999)
    with pytest.raises(InputError, match=r"CADENCE is 99999 s.*give --cadence"):
        tracked(paths)
    options = Options(remove_observer=False, remove_rotation=False, cadence_s=45)
    assert abs(tracked(paths, options=options)[0] - TRUE).max() < 6


def test_each_tile_finds_its_own_cut_outs_in_one_folder(tmp_path):
    frames(tmp_path / "both", prefix="a")
    frames(tmp_path / "both", Scene(330, -20, pixels=64), prefix="b")
    tiles = [Tile(330, -20, 16, 0.06, "carrington"), TILE]
    made = track([tmp_path / "both"], tiles, [tmp_path / "b.fits", tmp_path / "a.fits"])
    assert not made.warnings
    for cube in made.cubes:
        assert abs(fits.getdata(cube) - TRUE).max() < 6


def test_a_tile_in_blocks_is_the_same_and_takes_little_memory(tmp_path, monkeypatch):
    frame = save(tmp_path / "0.fits", *Scene(roll_deg=140).frame(0))
    tile = Tile(25, 30, 500, 0.003)
    whole = tracked([frame], tile)[0].copy()
    monkeypatch.setattr(tile_images, "_BLOCK_PIXELS", 64)
    monkeypatch.setattr(tile_images, "_REMEMBERED_BLOCKS", 1)
    tracemalloc.start()
    in_blocks = tracked([frame], tile)[0]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(in_blocks - whole).max() < 0.05
    assert peak_bytes < 12 * 500**2  # at this rate, 8192 x 8192 pixels take 0.8 GB


def test_a_lack_of_memory_is_a_message_and_leaves_no_file(tmp_path, monkeypatch):
    (frame,) = frames(tmp_path)[:1]
    before = set(tmp_path.iterdir())
    monkeypatch.setattr(tile_images, "interpolated", lambda *_, **__: np.empty(2**60, "u1"))
    monkeypatch.setattr("sparc2d.cli.collect_less", lambda: None)
    words = ["track", frame, "--lon=25", "--lat=30", "--pixels=8", "--out", tmp_path / "cube.fits"]
    monkeypatch.setattr(sys, "argv", ["sparc2d", *map(str, words)])
    with pytest.raises(SystemExit, match="sparc2d: error: out of memory"):
        main()
    assert set(tmp_path.iterdir()) == before
