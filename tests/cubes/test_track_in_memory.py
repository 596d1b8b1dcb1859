"""`track` gives the command's cube as a DataArray, from files or from maps, and writes nothing."""

import socket
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from turning_sun import Scene, on_tile, plane_waves, save
from typer.testing import CliRunner

from sparc2d.api.time_distance import read_cube
from sparc2d.api.tracking_tiles import track
from sparc2d.base.errors import InputError
from sparc2d.cli import app
from sparc2d.cubes.headers.frame_times import offline

SCENE = Scene(roll_deg=150, pixels=64)
NUMBERS = [number for number in range(17) if number != 2]
FRAMES = [SCENE.frame(45 * number) for number in NUMBERS]
TILE = {"lon": 25, "lat": 30, "pixels": 16, "rate": "carrington"}


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("it used the network"))


def saved(folder, count=None, **changes):
    frames = enumerate(FRAMES[:count])
    return [save(folder / f"{number}.fits", *frame, **changes) for number, frame in frames]


def plain_maps(count=None):
    return [SimpleNamespace(data=image.copy(), meta=dict(meta)) for image, meta in FRAMES[:count]]


def test_maps_give_the_waves_and_coded_warnings_and_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    maps = plain_maps()
    maps[0].meta["QUALITY"] = 0x4000
    cube = track(reversed(maps), **TILE)

    truth = on_tile(plane_waves, 16, 0.06, cube.time.values)
    assert abs(cube.values - truth)[NUMBERS[1:]].max() < 6
    assert cube[[0, 2]].isnull().all()
    assert cube.attrs["warning_codes"].split() == ["absent_frames", "rejected_frames"]
    assert "frames[15]" in cube.attrs["warnings"]
    assert not list(tmp_path.iterdir())
    np.testing.assert_array_equal(maps[1].data, FRAMES[1][0])


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--keep-observer --pixel-deg 0.05", {"keep_observer": True, "pixel_deg": 0.05}),
        ("--keep-rotation --positive towards", {"keep_rotation": True, "positive": "towards"}),
    ],
)
def test_it_equals_the_commands_file(tmp_path, flags, keywords):
    saved(tmp_path / "frames")
    fields = saved(tmp_path / "fields", 2, BUNIT="Gauss")
    out = tmp_path / "cube.fits"
    arguments = ["track", tmp_path / "frames", "--out", out, "--magnetograms", tmp_path / "fields"]
    arguments += f"--lon 25 --lat 30 --pixels 16 {flags}".split()
    assert CliRunner().invoke(app, [str(argument) for argument in arguments]).exit_code == 0

    cube = track(tmp_path / "frames/*.fits", 25, 30, pixels=16, magnetograms=fields, **keywords)
    from_file = read_cube(out)
    np.testing.assert_array_equal(cube.values, from_file.values)
    np.testing.assert_array_equal(cube.mean_field, fits.getdata(tmp_path / "cube.field.fits"))
    for axis in ("time", "y", "x"):
        np.testing.assert_allclose(cube[axis].values, from_file[axis].values, atol=1e-9)
        assert cube[axis].units == from_file[axis].units
    for name in from_file.attrs.keys() - {"warnings", "warning_codes", "notes"} & cube.attrs.keys():
        tolerance = 0.2 if "disc_angle" in name else 1e-9  # the reader takes B0 from the date
        assert cube.attrs[name] == pytest.approx(from_file.attrs[name], abs=tolerance), name


def test_sequences_of_maps_can_be_mixed_with_files(tmp_path):
    paths = saved(tmp_path, 3)
    maps = plain_maps(3)
    for solar_map, path in zip(maps, paths, strict=True):
        solar_map.meta = {key.lower(): value for key, value in fits.getheader(path).items()}
    sequence = SimpleNamespace(maps=maps[1:], data=None, meta=[])
    assert track([sequence, paths[0]], **TILE).identical(track(paths, **TILE))


def test_sunpy_maps_equal_their_files(tmp_path):
    sunpy_map = pytest.importorskip("sunpy.map")
    paths = saved(tmp_path, 3, compressed=True)
    expected = track(paths, **TILE)
    with offline():
        sequence = sunpy_map.Map(paths, sequence=True)
    assert track(sequence, **TILE).identical(expected)
    assert track([paths[0], *sequence.maps[1:]], **TILE).identical(expected)
    np.testing.assert_array_equal(track(sequence[0], **TILE)[0], expected[0])


@pytest.mark.parametrize("marked_by", ["mask", "masked array", "BLANK"])
def test_marked_pixels_are_missing(marked_by):
    (frame,) = plain_maps(1)
    counts = frame.data.astype(np.int16)
    is_bad = np.zeros(counts.shape, bool)
    is_bad[:, :32] = True
    expected = track(
        SimpleNamespace(data=np.where(is_bad, np.nan, counts), meta=frame.meta), **TILE
    )

    frame.data = np.where(is_bad, -32768, counts)
    if marked_by == "mask":
        frame.mask = is_bad
    elif marked_by == "masked array":
        frame.data = np.ma.array(frame.data, mask=is_bad)
    else:
        frame.meta["blank"] = -32768
    assert 0 < expected.isnull().mean() < 1
    assert track(frame, **TILE).identical(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frames": []}, "no frames are given"),
        ({"frames": np.zeros((3, 8, 8))}, "frames must be paths, or maps"),
        ({"frames": None}, "frames must be paths, or maps"),
        ({"frames": SimpleNamespace(data=None, meta={})}, r"frames\[0\] holds no image"),
        ({"frames": SimpleNamespace(data=np.ones((8, 8)), meta={})}, r"frames\[0\] lacks CRPIX1"),
        ({"lon": [25, 26]}, "lon is .*one plain number of degrees"),
        ({"pixels": 16.5}, "pixels is 16.5"),
        ({"lon": 205}, "behind the limb"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        track(**{"frames": plain_maps(2), **TILE, **changes})
