"""A result's key describes what its job read, and a fault of the machine is never a cube's."""

import errno
import gzip
import json
import os
import resource
import signal
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from saved_cubes import V, rice
from volumes import tiny_cubes

import sparc2d
from sparc2d import storage
from sparc2d.base.errors import InputError, MachineError
from sparc2d.config import build, load_config
from sparc2d.cubes.headers.frames import read_frame
from sparc2d.pipeline import map_steps
from sparc2d.steps import job
from sparc2d.storage import Report, provenance
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.freshness.file_records import Records
from sparc2d.workflow.freshness.ledger import Ledger

MAPS = Path("maps.nc")
STEPS = {"cadence_s": 45, "pixel_Mm": 1.4, "axes": "time,y,x"}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    """Cubes are read, and not measured."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(map_steps, "measure_input", first_value)


def first_value(settings, source, threads):
    return Report({}, {"first": source.cube.values[0, 0, 0]}, "travel_time_maps")


def settings_of(cube, **keys):
    sections = build.sections(load_config(overrides={"traveltimes": keys}))
    settings = {name: sections[name] for name in ("background", "traveltimes")}
    experiment = "sparc2d.experiments.annuli.stacked_annuli:StackedAnnuli"
    return settings | {"cubes": {"a": cube}, "files": [cube], "experiment": experiment}


def failure_of_job(cube, **keys):
    """Run the job that measures a cube, and return its message."""
    settings = json.dumps(settings_of(cube, **keys))
    code = job.main(["traveltimes", settings, "1", "log", str(MAPS), f"own={cube}"])
    assert MAPS.exists() == (code == 0)
    return Path("log").read_text().partition('{"rule"')[0]


def why_stale(cube, **keys):
    recipe = SimpleNamespace(
        rule="traveltimes",
        settings=json.loads(json.dumps(settings_of(cube, **keys))),
        inputs={"own": [cube]},
        users_files=[cube],
    )
    recipes = SimpleNamespace(of_file=lambda path: recipe)
    return Ledger(recipes, Records(Path()), Path()).why_stale(str(MAPS))


def test_a_cube_replaced_while_its_job_runs_fails_the_job(monkeypatch):
    def measure_and_replace(*arguments):
        rice(V[::-1], path="new.fits")
        Path("new.fits").replace("a.fits")
        return first_value(*arguments)

    rice(V, path="a.fits")
    monkeypatch.setattr(map_steps, "measure_input", measure_and_replace)
    assert "a.fits changed while it was being read" in failure_of_job("a.fits")


def test_a_cube_that_is_only_touched_does_not(monkeypatch):
    def measure_and_touch(*arguments):
        Path("a.fits").touch()
        return first_value(*arguments)

    rice(V, path="a.fits")
    monkeypatch.setattr(map_steps, "measure_input", measure_and_touch)
    assert failure_of_job("a.fits") == ""
    assert why_stale("a.fits") == ""


# Faults of the machine


@contextmanager
def room_for(size_bytes):
    """Let no file grow beyond this size."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_no_room_to_unpack_fails_the_job_and_names_the_folder(tmp_path, monkeypatch, capsys):
    rice(V, path="b.fits")
    Path("b.fits.gz").write_bytes(gzip.compress(Path("b.fits").read_bytes()))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    assert f"cannot unpack b.fits.gz in {tmp_path}/scratch: No such" in failure_of_job("b.fits.gz")
    Path("scratch").mkdir()
    with room_for(4000):
        message = failure_of_job("b.fits.gz")
    assert f"cannot unpack b.fits.gz in {tmp_path}/scratch: File too large" in message
    assert not list(Path("scratch").iterdir())
    assert failure_of_job("b.fits.gz") == ""
    assert "first" in storage.read(MAPS).attrs


def test_a_fault_of_the_contents_is_stored():
    rice(V, path="b.fits")
    Path("b.fits.gz").write_bytes(gzip.compress(Path("b.fits").read_bytes())[:-500])
    assert failure_of_job("b.fits.gz") == ""
    assert "truncated or damaged" in storage.read(MAPS).attrs["unmeasured"]


def failing(code):
    def fail(*arguments, **options):
        if code is None:
            raise MemoryError
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("code", [errno.EIO, None])
@pytest.mark.parametrize(
    ("cube", "library_call"),
    [
        ("a.fits", "astropy.io.fits.open"),
        ("a.h5", "h5py.Dataset.__getitem__"),
        ("a.npz", "zipfile.ZipFile.open"),
        ("a.npy.gz", "gzip.GzipFile.read"),
    ],
)
def test_an_error_of_io_or_memory_fails_the_job_and_names_the_cube(
    monkeypatch, cube, library_call, code
):
    rice(V, path="a.fits")
    save_hdf5("a.h5", 1)
    np.savez("a.npz", V)
    with gzip.open("a.npy.gz", "wb") as file:
        np.save(file, V)
    monkeypatch.setattr(library_call, failing(code))
    message = failure_of_job(cube, **({} if cube == "a.fits" else STEPS))
    assert cube in message and "damaged" not in message
    assert (os.strerror(code) if code else "out of memory") in message


@contextmanager
def unreadable(path):
    """Take away the permission to read a file. Root has it anyway, so it becomes another user."""
    Path(path).chmod(0)
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.fixture
def open_folder(monkeypatch):
    """Work in a folder that any user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        monkeypatch.chdir(folder)
        yield


def test_an_unreadable_cube_is_not_left_out_but_named_in_an_error(open_folder):
    rice(V, path="a.fits")
    rice(V[::-1], path="b.fits")
    config = tiny_cubes(traveltimes={"distances_Mm": [7]}) | {
        "models": {"cells": {"cubes": ["b.fits"]}}
    }
    assert failure_of_job("a.fits") == ""  # which also imports what another user might not read
    MAPS.unlink()
    Path("log").unlink()
    campaign = Campaign(load_config(overrides=config | {"models": {"cells": {"cubes": "*.fits"}}}))
    Campaign(load_config(overrides=config)).check()
    denied = "b.fits cannot be read: Permission denied"
    with unreadable("b.fits"):
        with pytest.raises(MachineError, match=denied):
            campaign.check()
        for read in (read_frame, storage.read):
            with pytest.raises(MachineError, match=denied):
                read(Path("b.fits"))
        assert failure_of_job("b.fits") == f"sparc2d: error in traveltimes: {denied}\n"


# HDF5 files that keep their values elsewhere


def save_hdf5(path, first):
    with h5py.File(path, "w") as file:
        file["v"] = V
        file["v"][0, 0, 0] = first


def save_virtual(path, source, name="v"):
    layout = h5py.VirtualLayout(V.shape, V.dtype)
    layout[...] = h5py.VirtualSource(source, name, V.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("v", layout)


def virtual(first):
    save_hdf5("data/values.h5", first)
    if not Path("data/cube.h5").exists():
        save_virtual("data/cube.h5", "values.h5")


def virtual_by_way_of_a_link(first):
    save_hdf5("data/values.h5", first)
    if not Path("data/cube.h5").exists():
        with h5py.File("data/links.h5", "w") as file:
            file["v"] = h5py.ExternalLink("values.h5", "v")
        save_virtual("data/cube.h5", "links.h5")


def external_storage(first):
    values = V.copy()
    values[0, 0, 0] = first
    values.tofile("data/values.h5")
    if not Path("data/cube.h5").exists():
        with h5py.File("data/cube.h5", "w") as file:
            file.create_dataset("v", V.shape, V.dtype, external="data/values.h5")


@pytest.mark.parametrize("save", [virtual, virtual_by_way_of_a_link, external_storage])
def test_the_data_behind_an_hdf5_file_are_in_the_key(save):
    Path("data").mkdir()
    save(1)
    assert failure_of_job("data/cube.h5", **STEPS) == ""
    attrs = storage.read(MAPS).attrs
    assert attrs["first"] == 1 and "data/values.h5" in provenance.recorded_inputs(attrs)
    assert why_stale("data/cube.h5", **STEPS) == ""
    save(2)
    assert why_stale("data/cube.h5", **STEPS) == "data/values.h5 has changed"


def test_a_virtual_dataset_without_its_data_is_refused_and_not_read_as_zeros():
    save_virtual("cube.h5", "values.h5", "other")
    with pytest.raises(InputError, match=r"values\.h5, which is missing"):
        sparc2d.read_cube("cube.h5", **STEPS)
    save_hdf5("values.h5", 1)
    with pytest.raises(InputError, match="has no such dataset"):
        sparc2d.read_cube("cube.h5", **STEPS)
    Path("cube.h5.gz").write_bytes(gzip.compress(Path("cube.h5").read_bytes()))
    with pytest.raises(InputError, match="cannot be read compressed"):
        sparc2d.read_cube("cube.h5.gz", **STEPS)
