"""Result files are written whole or not at all, and damage is never read as data."""

import os
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

from sparc2d import storage
from sparc2d.base.errors import InputError, StorageError
from sparc2d.waves import wavefield

VALUES = np.random.default_rng(0).normal(size=(40, 50))


@pytest.fixture
def path(tmp_path):
    path = tmp_path / """a 'b' "c" $d""" / "result.nc"
    variables = {"vz": ("time x", VALUES), "ridge": ("measurement", ["f", "p1"]), "chi": ("", 2.0)}
    storage.write(path, "forward", variables, {"note": "text"})
    return path


def test_a_result_reads_back(path):
    result = storage.read(path)
    np.testing.assert_array_equal(result["vz"], VALUES, strict=True)
    assert list(result["ridge"]) == ["f", "p1"] and result["chi"] == 2
    assert (result.attrs["kind"], result.attrs["note"]) == ("forward", "text")
    assert list(path.parent.iterdir()) == [path]


def test_a_file_cut_anywhere_is_named(path):
    size = path.stat().st_size
    for length in (size - 1, *range(size - 1000, 0, -1000), 0):
        os.truncate(path, length)
        with pytest.raises(InputError, match=r"result\.nc is truncated"):
            storage.read(path, only=("chi",))


def test_a_changed_bit_in_the_data_is_named(path):
    content = bytearray(path.read_bytes())
    content[content.index(VALUES[20].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"result\.nc is truncated, damaged"):
        storage.read(path)


@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("rows", [40, None], ids=["fixed", "unlimited"])
@pytest.mark.parametrize("lost", [8, 8000])
def test_a_truncated_classic_file_is_not_read_as_zeros(tmp_path, format, rows, lost):
    path = tmp_path / "classic.nc"
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.history = "made for a test"
        file.createDimension("time", rows)
        file.createDimension("x", 50)
        file.createVariable("flag", "i1", ("x",))[:] = 1
        file.createVariable("time", "f4", ("time",))[:] = np.arange(40)
        file.createVariable("vz", "f8", ("time", "x"))[:] = VALUES
        file["vz"].units = "m/s"
    with storage.opened(path) as file:
        np.testing.assert_array_equal(file["vz"][:], VALUES)
    os.truncate(path, path.stat().st_size - lost)
    with pytest.raises(InputError, match=r"classic\.nc is truncated"), storage.opened(path):
        pass


def test_missing_foreign_and_newer_files_are_named(path):
    with pytest.raises(InputError, match=r"absent\.nc: no such file"):
        storage.read(path.with_name("absent.nc"))
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = storage.FORMAT_VERSION + 1
    with pytest.raises(InputError, match="upgrade sparc2d"):
        storage.read(path)
    netCDF4.Dataset(path, "w").close()
    with pytest.raises(InputError, match="not a sparc2d result"):
        storage.read(path)


def test_an_interrupted_write_leaves_the_old_file(path):
    with pytest.raises(KeyboardInterrupt), storage.atomically(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert storage.read(path)["chi"] == 2
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_that_cannot_be_made_is_named(path):
    with pytest.raises(StorageError, match=r"cannot write .*below\.nc"):
        storage.write(path / "below.nc", "forward", {}, {})


def test_a_wavefield_is_held_only_whole_and_under_its_own_label(tmp_path):
    path = tmp_path / "field.h5"
    assert not wavefield.holds(path, "mine")
    with pytest.raises(KeyboardInterrupt), wavefield.recording(path, 2, "mine") as keep:
        keep(VALUES)
        raise KeyboardInterrupt
    assert not wavefield.holds(path, "mine")
    with wavefield.recording(path, 2, "mine") as keep:
        keep(VALUES)
        keep(-VALUES)
    assert wavefield.holds(path, "mine") and not wavefield.holds(path, "another")
    with wavefield.replaying(path) as snapshots:
        np.testing.assert_array_equal(snapshots[1], -VALUES)
    os.truncate(path, path.stat().st_size - 1)
    assert not wavefield.holds(path, "mine")


BOTH_LIBRARIES = """
import fcntl, pathlib, numpy
from sparc2d import storage
from sparc2d.waves import wavefield

values, field = numpy.arange(6.0).reshape(2, 3), pathlib.Path("field.h5")
with wavefield.recording(field, 1, "label") as keep:
    keep(values)
    storage.write("result.nc", "forward", {"vz": ("time x", values)}, {})
# While these are held, HDF5 fails if it tries to lock, as on a file system that cannot.
held = [open(name) for name in ("field.h5", "result.nc")]
for file in held:
    fcntl.flock(file, fcntl.LOCK_EX)
with wavefield.replaying(field) as snapshots:
    print((snapshots[0] + storage.read("result.nc")["vz"]).sum())
"""


@pytest.mark.parametrize("order", ["h5py, sparc2d.storage", "sparc2d.storage, h5py"])
def test_either_import_order_works_without_locks(tmp_path, order):
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    command = [sys.executable, "-c", f"import {order}{BOTH_LIBRARIES}"]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, "30.0\n"), done.stderr


HELD = """
import fcntl, os, netCDF4, sparc2d
from sparc2d.storage import read

held = open("result.nc")
fcntl.flock(held, fcntl.LOCK_EX)
print(read("result.nc")["chi"], float(sparc2d.open_result("result.nc").chi))
os.truncate("result.nc", os.path.getsize("result.nc") // 2)
try:
    read("result.nc")
except sparc2d.InputError as error:
    print(error)
"""


def test_a_held_file_is_read_though_netcdf_was_imported_first(tmp_path):
    storage.write(tmp_path / "result.nc", "forward", {"chi": ("", 2.0)}, {})
    environment = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
    done = subprocess.run(
        [sys.executable, "-c", HELD], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.startswith("2.0 2.0\nresult.nc is truncated"), done.stderr


def test_two_writers_of_one_file_share_no_partial_file(tmp_path):
    with storage.atomically(path := tmp_path / "a.txt") as first:
        first.write_text("first")
        with storage.atomically(path) as second:
            second.write_text("second")
        assert (path.read_text(), first.read_text()) == ("second", "first")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "first"


def test_a_killed_writers_partial_file_is_cleared_by_the_next(tmp_path):
    code = "import os; from sparc2d.storage import atomically\n"
    code += "with atomically('a.txt') as partial: partial.touch(); os._exit(1)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert len(list(tmp_path.iterdir())) == 1
    (mine := tmp_path / ".partial.my.a.txt").touch()
    with storage.atomically(tmp_path / "a.txt") as partial:
        partial.touch()
    assert set(tmp_path.iterdir()) == {mine, tmp_path / "a.txt"}


def test_only_a_file_of_ours_is_ever_called_a_result_to_delete(path):
    os.truncate(path, path.stat().st_size // 2)
    with pytest.raises(InputError, match="delete it"):
        storage.read(path)
    path.write_text("SIMPLE  = T / a year's observations")
    with pytest.raises(InputError, match=r"not netCDF \(.*\)\.$"):
        storage.read(path)
