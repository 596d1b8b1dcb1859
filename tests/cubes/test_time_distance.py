"""The functions on xarray objects give what the commands write, bit for bit."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from astropy.io import fits
from wave_cubes import random_waves, save_like_jsoc

from sparc2d import storage
from sparc2d.api.time_distance import read_cube, stack, travel_time_maps
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.steps import cube_commands
from sparc2d.storage.datasets import open_result

PIXELS = 64
PIXEL_MM = 1.5
TIMES = {"ridges": ["f"], "distances_Mm": [8]}
STACK = {"radius_Mm": 6, "threshold_sigma": 0.5, "separation_Mm": 8}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds two cubes, and the maps and the stack that the commands made of them."""
    folder = tmp_path_factory.mktemp("commands")
    config = folder / "config.yaml"
    config.write_text(yaml.safe_dump({"traveltimes": TIMES, "stack": STACK, "threads": 1}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cube_commands.style, "save", lambda figure, path, dpi: path.touch())
        for seed in range(2):
            values = random_waves(seed, (200, PIXELS, PIXELS), PIXEL_MM, 60)
            values[50] = values[49]
            cube = save_like_jsoc(folder / f"{seed}.fits", values, PIXEL_MM, 60, [20, 21])
            cube_commands.write_maps(cube, folder / f"{seed}.nc", [config], lambda share: None)
        paths = [folder / "0.nc", folder / "1.nc"]
        cube_commands.write_stack(paths, folder / "stack.nc", [config], lambda share: None)
    return folder


@pytest.fixture(scope="module")
def maps(folder):
    cubes = [read_cube(folder / f"{seed}.fits") for seed in range(2)]
    return [travel_time_maps(cube, threads=1, **TIMES) for cube in cubes]


def assert_same(result, path, *other_attrs):
    written = open_result(path)
    xr.testing.assert_equal(
        result.drop_vars("map_file", errors="ignore"),
        written.drop_vars("map_file", errors="ignore"),
    )
    for key in ("kind", "config", "step_settings", "warning_codes", *other_attrs):
        np.testing.assert_equal(result.attrs[key], written.attrs[key], key)


def test_maps_of_a_path_and_of_a_rearranged_array_are_the_commands(folder, maps):
    cube = read_cube(folder / "0.fits").transpose("x", "time", "y").isel(y=slice(None, None, -1))
    before = cube.copy(deep=True)
    place = ("start_tai", "stop_tai", "lon_deg", "lat_deg", "disc_angle_deg", "coverage")
    for source in (cube, folder / "0.fits"):
        result = travel_time_maps(source, background="hmi", threads=1, **TIMES)
        assert_same(result, folder / "0.nc", "warnings", "cube_file", *place)
    xr.testing.assert_identical(cube, before)
    assert_same(maps[0], folder / "0.nc", "notes")


def test_a_stack_of_datasets_or_of_their_files_is_the_commands(folder, maps, tmp_path):
    maps[0].to_netcdf(tmp_path / "saved.nc")
    turned = maps[1].transpose("x", "y", ...)
    for entries in (maps, [tmp_path / "saved.nc", turned]):
        result = stack(entries, **STACK)
        assert_same(result, folder / "stack.nc", "cells")
    result.to_netcdf(tmp_path / "stack.nc")
    np.testing.assert_array_equal(storage.read(tmp_path / "stack.nc")["tau"], result["tau"])
    codes = [warning.code for warning in read_warnings(result.attrs)]
    assert codes.count("repeated_frames") == 2
    assert "absent_frames" not in codes
    assert "unknown" not in codes


def test_maps_without_codes_stack_with_the_same_warnings(maps):
    old = [each.copy() for each in maps]
    for each in old:
        del each.attrs["warning_codes"]
        assert "frames are absent" in each.attrs["warnings"]
    assert stack(old, **STACK).attrs["warnings"] == stack(maps, **STACK).attrs["warnings"]


def test_images_mask_the_same_cells_of_a_file_and_of_a_cube_in_memory(folder, maps, tmp_path):
    cube = read_cube(folder / "0.fits")
    is_east = (cube.x < 0).broadcast_like(cube.isel(time=0, drop=True))
    np.save(folder / "0.mask.npy", is_east.transpose("y", "x").values)
    expected = stack(folder / "0.nc", mask="*.mask.npy", **STACK)
    assert expected.attrs["masked_cells"] > 3
    assert expected["cell_x"].min() > 5

    # This image is centred 12 pixels to the east of the cube, and its own middle is the edge.
    step_deg = np.degrees(PIXEL_MM / SOLAR_RADIUS_MM)
    lon_deg = cube.lon_deg - 12 * step_deg / np.cos(np.radians(cube.lat_deg))
    cards = {"CTYPE1": "CRLN-ARC", "CTYPE2": "CRLT-ARC", "CRVAL1": lon_deg, "CRVAL2": cube.lat_deg}
    for axis in (1, 2):
        cards |= {f"CDELT{axis}": step_deg, f"CRPIX{axis}": 50.5, f"CUNIT{axis}": "deg"}
    image = np.where(np.arange(100) < 62, 1.0, 0.0) * np.ones((100, 1))
    fits.writeto(tmp_path / "wide.fits", image, fits.Header(cards))

    del cube.attrs["cube_file"]
    unfiled = travel_time_maps(cube, threads=1, **TIMES)
    field = xr.where(is_east, 0.02, 0).assign_coords(is_east.coords).assign_attrs(units="T")
    for entry, keys in (
        (maps[0], {"mask": "*.mask.npy"}),
        (maps[0], {"mask": is_east.isel(x=slice(6, None))}),
        (unfiled, {"mask": [is_east]}),
        (unfiled, {"mask": tmp_path / "wide.fits"}),
        (unfiled, {"magnetogram": field}),
    ):
        np.testing.assert_array_equal(stack(entry, **keys, **STACK)["tau"], expected["tau"])
    for mask, code in (("*.npy", "no_cube_file"), (folder / "0.mask.npy", "image_without_axes")):
        with pytest.raises(InputError) as caught:
            stack(unfiled, mask=mask, **STACK)
        assert caught.value.code == code


def test_a_cubes_attributes_give_the_defaults_in_memory_and_in_its_file(folder, tmp_path):
    cube = read_cube(folder / "0.fits", periodic=True).isel(time=slice(100))
    cube.attrs["background"] = "paper"
    cube.to_netcdf(tmp_path / "cube.nc")
    for source in (cube, tmp_path / "cube.nc"):
        result = travel_time_maps(source, threads=1, **TIMES)
        settings = json.loads(result.attrs["config"])
        assert settings["traveltimes"]["periodic"]
        assert settings["background"]["name"] == "paper"
        assert result.sizes["x"] == PIXELS


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda maps: travel_time_maps("a.fits", distance_Mm=8), "did you mean distances_Mm"),
        (lambda maps: travel_time_maps("a.fits", ridges=["g"]), "ridges"),
        (lambda maps: travel_time_maps("a.fits", background="hmii"), "background.*'hmi'"),
        (lambda maps: travel_time_maps(np.zeros((9, 9, 9))), "cube must be a DataArray"),
        (lambda maps: read_cube("a.fits", cadence_s=4500), "cadence_s"),
        (lambda maps: stack(maps, radius_Mm=-1), "radius_Mm"),
        (lambda maps: stack(maps, mask=[None]), "mask lists 1 images for 2 maps"),
        (lambda maps: stack(maps[0].sel(filter="f")), "it has lost filter"),
        (lambda maps: stack([]), "maps is empty"),
        (lambda maps: stack([maps[0].tau]), r"maps\[0\] must be a whole result"),
        (lambda maps: stack([maps[0], maps[0]], **STACK), r"maps\[1\] and maps\[0\] come from one"),
    ],
)
def test_bad_arguments_are_named(maps, call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        call(maps)
    assert not list(Path().iterdir())
