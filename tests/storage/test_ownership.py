"""A command replaces only its own unchanged file of the same kind, and never an input."""

import os
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
import yaml
from astropy.io import fits
from turning_sun import Scene, save
from wave_cubes import random_waves, save_like_jsoc

from sparc2d import storage
from sparc2d.base.errors import InputError, StorageError
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.tracking.tracker import track
from sparc2d.steps import cube_commands
from sparc2d.steps.simulate import simulate_once
from sparc2d.storage import Report, provenance
from sparc2d.storage.ownership import Outputs, set_aside
from sparc2d.workflow.template import copy_template

OUT = Path("out.nc")
CONFIG = [Path("config.yaml")]
TILE = Tile(25, 30, 8)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(x_Mm=1.0, path=OUT, kind="record", inputs=()):
    report = Report({"x": ("x", [x_Mm])}, {}, kind)
    Outputs({path: kind}, inputs).write_result(path, report)


def everything():
    """Return the bytes of each file here, and the target of each link."""
    found = {}
    for path in Path().rglob("*"):
        if path.is_symlink():
            found[path] = path.readlink()
        elif path.is_file():
            found[path] = path.read_bytes()
    return found


def assert_refused(reason, command, *arguments, **options):
    before = everything()
    with pytest.raises(InputError, match=reason) as caught:
        command(*arguments, **options)
    assert caught.value.code == "output_taken"
    assert everything() == before


def edited_in_place():
    with netCDF4.Dataset(OUT, "a") as file:
        file["x"][0] = 7


def annotated():
    with netCDF4.Dataset(OUT, "a") as file:
        file["x"].comment = "checked"


def derived():
    xr.load_dataset(OUT).assign(mine=3).to_netcdf(OUT)


def of_an_earlier_release():
    provenance.sidecar(OUT).unlink()


def of_another_kind():
    OUT.unlink()
    write(kind="stack")


def linked():
    OUT.symlink_to(OUT.rename("moved.nc"))


def dangling():
    OUT.unlink()
    OUT.symlink_to("unmounted/out.nc")


def with_a_users_hidden_file():
    OUT.unlink()
    provenance.sidecar(OUT).write_text("my notes")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (edited_in_place, "has been changed"),
        (annotated, "has been changed"),
        (derived, "has been changed"),
        (of_an_earlier_release, "an earlier release"),
        (of_another_kind, "of the kind 'stack'"),
        (linked, "a link"),
        (dangling, "a link"),
        (with_a_users_hidden_file, "which is taken"),
    ],
)
def test_a_file_that_may_hold_the_users_work_is_not_replaced(change, reason):
    write()
    change()
    assert_refused(reason, write)


def test_our_unchanged_file_is_replaced_but_not_a_copy_of_it():
    write(1.0)
    OUT.touch()
    write(2.0)
    assert storage.read(OUT)["x"].tolist() == [2]
    shutil.copy(OUT, "kept.nc")
    assert_refused("a copy", write, path=Path("kept.nc"))


@pytest.mark.parametrize("name_again", [os.symlink, os.link])
def test_an_input_is_not_replaced_under_any_name(name_again):
    write()
    name_again(OUT, "input.nc")
    assert_refused("one of the inputs", write, inputs=["input.nc"])


def test_a_file_that_appears_during_the_work_is_kept():
    outputs = Outputs({OUT: "table"})
    with pytest.raises(InputError, match="will not overwrite"), outputs.writing(OUT) as partial:
        partial.write_text("ours")
        OUT.write_text("mine")
    assert everything() == {OUT: b"mine"}


def test_nothing_that_was_set_aside_is_overwritten():
    for text in ("first", "second", "second"):
        OUT.unlink(missing_ok=True)
        OUT.write_text(text)
        set_aside(Path(), OUT)
    kept = {path.name: path.read_text() for path in Path("set-aside").iterdir()}
    assert kept == {"out.nc": "first", "out-2.nc": "second"}


def test_simulate_and_init_keep_the_users_files():
    storage.write(OUT, "inversion", {"x": ("x", [1.0])}, {})
    assert_refused("not a record", simulate_once, [], {}, OUT)
    Path("Snakefile").symlink_to("nowhere")
    with pytest.raises(InputError, match="will not overwrite Snakefile"):
        copy_template(".")
    assert sorted(everything()) == [Path("Snakefile"), OUT]


# traveltimes and stack


def write_maps(out="a.nc"):
    cube_commands.write_maps(Path("cube.fits"), Path(out), CONFIG, lambda share: None)


def write_stack(out, *maps):
    cube_commands.write_stack(list(map(Path, maps)), Path(out), CONFIG, lambda share: None)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    config = {
        "traveltimes": {"ridges": "f", "distances_Mm": 10, "periodic": True},
        "stack": {"radius_Mm": 8, "ring_Mm": 4, "threshold_sigma": 1},
    }
    (folder / CONFIG[0]).write_text(yaml.safe_dump(config))
    save_like_jsoc(folder / "cube.fits", random_waves(0, (240, 40, 40), 2.0, 60), 2.0, 60)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        without_figures(patch)
        write_maps()
    return folder


def without_figures(patch):
    """Drawing takes seconds, and any bytes will do."""
    patch.setattr(cube_commands.cube_figures, "maps", lambda result: None)
    patch.setattr(cube_commands.cube_figures, "cell", lambda result: None)
    patch.setattr(cube_commands.style, "save", lambda figure, path, dpi: path.write_text("drawn"))


@pytest.fixture
def maps(measured, tmp_path, monkeypatch):
    shutil.copytree(measured, tmp_path, dirs_exist_ok=True)
    without_figures(monkeypatch)


def test_a_forgotten_out_overwrites_neither_maps_nor_an_inversion(maps):
    shutil.copy("a.nc", "b.nc")
    assert_refused("of the kind 'travel_time_maps'", write_stack, "a.nc", "b.nc")
    assert_refused("one of the inputs", write_stack, "a.nc", "a.nc")
    storage.write("inversion.nc", "inversion", {"x": ("x", [1.0])}, {})
    assert_refused("not a result", write_stack, "inversion.nc", "b.nc")
    assert_refused("not a result", write_maps, "inversion.nc")


def test_a_script_is_rerun_over_an_earlier_releases_maps_which_are_kept(maps, capsys):
    with netCDF4.Dataset("a.nc", "a") as file:
        file.format_version = 3
    Path(".a.nc.json").unlink()
    Path(".a.png.json").write_text('{"config": "{}"}')
    old_maps = Path("a.nc").read_bytes()
    shutil.copy("a.nc", "b.nc")
    assert_refused("not a result", write_stack, "a.nc", "b.nc")
    write_maps("a.nc")
    assert storage.read("a.nc").attrs["format_version"] == storage.FORMAT_VERSION
    assert Path("set-aside/a.nc").read_bytes() == old_maps
    assert Path("set-aside/a.png").exists()
    assert "is kept as set-aside/a.nc" in capsys.readouterr().err


def test_a_stack_is_made_again_but_not_over_a_retouched_figure(maps):
    for _ in range(2):
        write_stack("stack.nc", "a.nc")
    assert storage.read("stack.nc").attrs["kind"] == "average_cell"
    Path("stack.png").write_text("DRAWN")
    assert_refused("stack.png: it has been changed", write_stack, "stack.nc", "a.nc")


def test_a_command_stores_nothing_if_its_input_changes_meanwhile(maps):
    def replace_maps(share):
        with netCDF4.Dataset("a.nc", "a") as file:
            file.comment = "measured again"

    with pytest.raises(StorageError, match=r"a\.nc changed while it was being read"):
        cube_commands.write_stack([Path("a.nc")], OUT, CONFIG, replace_maps)
    assert not list(Path().glob("*out*"))


# track


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    for number in range(2):
        image, keywords = Scene().frame(45 * number)
        save(folder / "V" / f"{number}.fits", image, keywords)
    save(folder / "M" / "0.fits", np.ones_like(image), keywords, BUNIT="Gauss")
    return folder


def test_track_does_not_overwrite_a_derived_cube_that_kept_our_header(frames):
    for _ in range(2):
        track([frames / "V"], [TILE], [Path("cube.fits")])
    values, header = fits.getdata("cube.fits", header=True)
    for name, reason in (("derived.fits", "not a cube"), ("cube.fits", "has been changed")):
        fits.writeto(name, values + 1, header, overwrite=True)
        assert_refused(reason, track, [frames / "V"], [TILE], [Path(name)])


def test_tracking_again_without_magnetograms_leaves_no_old_field_of_ours(frames):
    cubes = [Path("cube.fits")]
    field = Path("cube.field.fits")
    track([frames / "V"], [TILE], cubes, magnetograms=[frames / "M"])
    track([frames / "V"], [TILE], cubes)
    assert not field.exists()

    track([frames / "V"], [TILE], cubes, magnetograms=[frames / "M"])
    fits.setval(field, "OBSERVER", value="me")
    warnings = track([frames / "V"], [TILE], cubes).warnings
    assert fits.getval(field, "OBSERVER") == "me"
    assert warnings[-1].code == "old_field_map"


def test_track_stores_nothing_if_a_frame_changes_meanwhile(frames):
    shutil.copytree(frames / "V", "V")

    def correct_frame(share):
        fits.setval("V/0.fits", "OBSERVER", value="me")

    with pytest.raises(StorageError, match=r"0\.fits changed while"):
        track(["V"], [TILE], [Path("cube.fits")], progress=correct_frame)
    assert os.listdir() == ["V"]  # noqa: PTH208
