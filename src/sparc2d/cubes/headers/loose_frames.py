"""A cube whose tracked frames are stored apart: one in each file, or in each HDU of one file."""

import glob
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.origin import dated_s
from sparc2d.userdata.containers.formats import check_shape, container, file_format
from sparc2d.userdata.containers.stored_array import (
    Coordinate,
    Stored,
    Wanted,
    keyword,
    rank,
    unread,
)

LEAST_FRAMES = 16
REJECTED_HMI = 0x80004000  # the bits of QUALITY for no image, or the stabilisation loop open
_ARRAY_FILE = re.compile(
    r"[^.].*\.(?:fits?|fts|fz|nc4?|cdf|h5|hdf5?|he5|np[yz]|mat|sav)(?:\.(?:gz|bz2|xz))?", re.I
)
_DATE_IN_NAME = re.compile(r"(\d{4})\D?(\d\d)\D?(\d\d)[_T](\d\d)\D?(\d\d)\D?(\d\d)(_TAI)?", re.I)


def is_pattern(path: str | Path) -> bool:
    """Whether a path is a glob pattern. An existing file is not, as JSOC's names hold brackets."""
    return bool(re.search(r"[*?[]", str(path))) and not exists(path)


def is_array_file(path: Path) -> bool:
    return bool(_ARRAY_FILE.fullmatch(path.name))


def matches(path: str | Path) -> list[Path]:
    """The data files and folders in a folder or matching a pattern, in numerical order.

    The path of a single file gives just that file.
    """
    whole = Path(path).expanduser()
    if is_pattern(path):
        # The folders that exist are taken as they are written, whatever their names hold.
        base = next(parent for parent in whole.parents if exists(parent))
        names = glob.glob(str(whole.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
        found = [base / name for name in names]
    elif exists(whole) and whole.is_dir():
        try:
            found = [each for each in whole.iterdir() if not each.name.startswith(".")]
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    else:
        return [whole]
    # Skip the logs and figures among the data. Files may also have no extension at all.
    arrays = [each for each in found if is_array_file(each) or each.is_dir()]
    arrays = arrays or [each for each in found if each.is_file() and file_format(each) != "text"]
    if not arrays:
        reason = (
            "no file of arrays matches it" if is_pattern(path) else "it holds no file of arrays"
        )
        raise InputError(f"{path}: {reason}")
    return sorted(arrays, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), str(p)))


def files_of(path: str | Path) -> list[Path]:
    """The files that hold the cube at this path."""
    return [each for each in matches(path) if not (exists(each) and each.is_dir())]


def load(path: str | Path, wanted: Wanted) -> Stored:
    """The array of any cube: in one piece, or put together from its frames."""
    files = files_of(path)
    if len(files) != 1:
        return _from_files(path, files, wanted, wanted.values)
    if file_format(files[0]) != "fits":
        return container(files[0]).load(files[0], wanted)
    if len(frames := container(files[0]).load_series(files[0], wanted, LEAST_FRAMES)) == 1:
        return frames[0]
    return _stacked(path, {f"HDU {n}": frame for n, frame in enumerate(frames, 1)}, wanted)


def _from_files(path: str | Path, files: Sequence[Path], wanted: Wanted, all_read: bool) -> Stored:
    """A cube from one file per frame. Unless `all_read`, only the middle frames are opened."""
    if len(files) < LEAST_FRAMES:
        raise InputError(
            f"{path} is {len(files)} files, too few to be the frames of a cube; if they are cubes, "
            "measure them one at a time, or list them under cubes: in a campaign"
        )
    first = 0 if all_read else (len(files) - LEAST_FRAMES) // 2
    frames: dict[str, Stored | str] = {}
    for file in files if all_read else files[first : first + LEAST_FRAMES]:
        try:
            frame = frames[str(file)] = container(file).load(file, replace(wanted, rank=2))
        except InputError as error:
            frames[str(file)] = str(error)
            continue
        if rank(frame.values.shape) > 2:
            raise InputError(
                f"{path} holds the cube {file}, and not only frames; measure cubes one at a time, "
                "or list them under cubes: in a campaign"
            )
        check_shape(path, (len(files), *frame.values.shape), wanted.max_values)
    if all_read:
        return _stacked(path, frames, wanted)
    read = {name: frame for name, frame in frames.items() if isinstance(frame, Stored)}
    if not read or (np.diff([_time_s(*each) for each in read.items()]) < 0).any():
        return _from_files(path, files, wanted, all_read=True)  # these are not neighbours in time
    return _stacked(path, frames, wanted, (first, len(files)))


def _stacked(
    path: str | Path,
    frames: dict[str, Stored | str],
    wanted: Wanted,
    part: tuple[int, int] | None = None,
) -> Stored:
    """Joins frames into a cube. Each of `frames` is an image, or the reason why it is missing.

    If only some frames were read, `part` is the index of the first and the count of all.
    """
    read = {name: frame for name, frame in frames.items() if isinstance(frame, Stored)}
    if not read:
        raise InputError(f"{path} has no frame that can be read: {next(iter(frames.values()))}")
    grids = [_grid(frame) for frame in read.values()]
    usual = max(grids, key=grids.count)
    alike = [frame for frame, grid in zip(read.values(), grids, strict=True) if grid == usual]
    middle = alike[len(alike) // 2]
    lost = [frame for frame in frames.values() if isinstance(frame, str)]
    times_s = {name: _time_s(name, read.get(name)) for name in frames}
    dated = {name: time_s for name, time_s in times_s.items() if math.isfinite(time_s)}
    is_dated = len({*dated.values()}) > len(frames) / 2
    names = list(dated if is_dated else frames)
    lost += [f"{name} has no date" for name in read if name not in names]
    shape = (part[1] if part else len(names), *middle.values.shape)
    values = np.empty(shape, np.float32) if wanted.values else unread(shape)
    for slot, name in enumerate(names if wanted.values else []):
        frame, values[slot] = read.pop(name, None), np.nan
        frames[name] = ""  # so that its image is freed
        if frame and _grid(frame) != usual:
            lost.append(f"{name} differs from the others in its size, pixel or unit")
        elif frame and _is_rejected(frame):
            lost.append(f"{name} is rejected by its QUALITY")
        elif frame:
            values[slot] = frame.values
    time = Coordinate("time", 0)
    if is_dated:
        along = np.array(list(dated.values()))
        if part:
            steps = np.diff(np.unique(along))
            along = along.min() + np.quantile(steps, 0.3) * (np.arange(part[1]) - part[0])
        first = {"first_date": jsoc_date(along.min())}
        time = Coordinate("time", 0, along - along.min(), "s", first, dated=True)
    moved = [
        c if c.dimension is None else replace(c, dimension=c.dimension + 1)
        for c in middle.coordinates
        if c.size != 1
    ]
    notes = [
        *middle.notes,
        f"its frames are in the order of their {'dates' if is_dated else 'names or places'}",
    ]
    if lost:
        notes.append(f"warning: {len(lost)} of its frames are left missing: {'; '.join(lost[:5])}")
    return replace(middle, values=values, coordinates=[time, *moved], notes=notes)


def _grid(frame: Stored) -> tuple[object, ...]:
    """The shape, unit and pixel size, which all frames must share."""
    along = [np.asarray(c.values) for c in frame.coordinates if c.size > 1 and not c.dated]
    return frame.values.shape, frame.unit, *(f"{a[1] - a[0]:.2g}" for a in along)


def _time_s(name: str, frame: Stored | None) -> float:
    """A frame's time from its header, or else its name: JSOC's default export has no keywords."""
    attributes = frame.attributes if frame else []
    scale = keyword(attributes, "TIMESYS")
    dates = [keyword(attributes, key) for key in ("T_REC", "T_OBS", "DATE-OBS", "DATE-AVG")]
    if found := _DATE_IN_NAME.search(Path(name).name):
        dates.append("{}-{}-{}T{}:{}:{}{}".format(*found.groups("")))
    times_s = (dated_s(date, scale) for date in dates if date)
    return next(filter(math.isfinite, times_s), math.nan)


def _is_rejected(frame: Stored) -> bool:
    with suppress(ValueError):
        return bool(int(keyword(frame.attributes, "QUALITY") or "0", 0) & REJECTED_HMI)
    return False


def exists(path: str | Path) -> bool:
    try:
        return Path(path).expanduser().exists()
    except OSError:  # such as a name that is too long
        return False
