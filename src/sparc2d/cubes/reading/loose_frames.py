"""This module joins into a cube tracked frames that are stored apart, in files or in HDUs."""

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError, raise_if_machine_fault
from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.quality_bits import REJECTED_HMI
from sparc2d.cubes.reading import frame_dates
from sparc2d.userdata.containers.formats import check_shape, container, file_format, refuse_zarr
from sparc2d.userdata.containers.stored_array import (
    Coordinate,
    Stored,
    Wanted,
    keyword,
    rank,
    unread,
)

LEAST_FRAMES = 16
_ARRAY_FILE = re.compile(
    r"[^.].*\.(?:fits?|fts|fz|nc4?|cdf|h5|hdf5?|he5|np[yz]|mat|sav)(?:\.(?:gz|bz2|xz))?", re.I
)


def is_pattern(path: str | Path) -> bool:
    """Return whether a path is a glob pattern. No existing file is: JSOC's names hold brackets."""
    return bool(re.search(r"[*?[]", str(path))) and not exists(path)


def is_array_file(path: Path) -> bool:
    """Return whether a file's name is that of a format of arrays, and the file is not hidden."""
    return bool(_ARRAY_FILE.fullmatch(path.name))


def exists(path: str | Path) -> bool:
    """Return whether a path exists. One that could be no file's name does not."""
    try:
        return Path(path).expanduser().exists()
    except OSError as error:  # such as a name that is too long
        raise_if_machine_fault(error, path)
        return False


def matches(path: str | Path) -> list[Path]:
    """Return the data files and folders in a folder or matching a pattern, in numerical order.

    The path of a single file gives just that file.
    """
    expanded = Path(path).expanduser()
    refuse_zarr(path)
    if is_pattern(path):
        entries = _matching(expanded)
    elif _is_folder(expanded):
        try:
            entries = [entry for entry in expanded.iterdir() if not entry.name.startswith(".")]
        except OSError as error:
            raise_if_machine_fault(error, path)
            raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    else:
        return [expanded]

    # Skip the logs and figures among the data.
    arrays = [entry for entry in entries if is_array_file(entry) or entry.is_dir()]
    if not arrays:  # files may also have no extension at all
        files = [entry for entry in entries if entry.is_file()]
        arrays = [file for file in files if file_format(file) != "text"]
    if not arrays and is_pattern(path):
        raise InputError(f"{path}: no file of arrays matches it", code="no_files")
    if not arrays:
        raise InputError(f"{path}: it holds no file of arrays", code="no_files")
    return sorted(arrays, key=_with_padded_numbers)


def _is_folder(path: Path) -> bool:
    return exists(path) and path.is_dir()


def _matching(pattern: Path) -> list[Path]:
    """Return a pattern's matches. Its folders that exist are taken literally, brackets and all."""
    base = next(parent for parent in pattern.parents if exists(parent))
    names = glob.glob(str(pattern.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in names]


def _with_padded_numbers(path: Path) -> str:
    """Return a path with zeros before each of its numbers, so that 9 sorts before 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(path))


def files_of(path: str | Path) -> list[Path]:
    """Return the files that hold the cube at this path."""
    return [match for match in matches(path) if not _is_folder(match)]


def load(path: str | Path, wanted: Wanted) -> Stored:
    """Return the array of any cube, whether it is in one piece or must be joined from frames."""
    files = files_of(path)
    if not files:
        refuse_zarr(matches(path)[0])
    if len(files) != 1:
        return _from_files(path, files, wanted)
    file = files[0]
    if file_format(file) != "fits":
        return container(file).load(file, wanted)
    images = container(file).load_series(file, wanted, LEAST_FRAMES)
    if len(images) == 1:
        return images[0]
    frames = {f"HDU {number}": image for number, image in enumerate(images, 1)}
    return _joined(path, frames, wanted)


def _from_files(path: str | Path, files: Sequence[Path], wanted: Wanted) -> Stored:
    """Return a cube from one file per frame. For a header alone, the middle frames may do."""
    if len(files) < LEAST_FRAMES:
        raise InputError(
            f"{path} is {len(files)} files, too few to be the frames of a cube; if they are cubes, "
            "measure them one at a time, or list them under cubes: in a campaign"
        )
    if not wanted.values:
        first = (len(files) - LEAST_FRAMES) // 2
        sample = _load_frames(path, files[first : first + LEAST_FRAMES], len(files), wanted)
        images = _readable(sample)
        times_s = frame_dates.frame_times_s(images) or frame_dates.elapsed_times_s(path, images)
        are_neighbours = bool(images) and not (np.diff(list(times_s.values())) < 0).any()
        if are_neighbours:
            return _joined(path, sample, wanted, sample_of=(first, len(files)))
    return _joined(path, _load_frames(path, files, len(files), wanted), wanted)


def _load_frames(
    path: str | Path, files: Sequence[Path], frame_count: int, wanted: Wanted
) -> dict[str, Stored | str]:
    """Return each file's image, or the reason why it cannot be read, by the file's name."""
    frames: dict[str, Stored | str] = {}
    for file in files:
        try:
            frame = container(file).load(file, replace(wanted, rank=2))
        except InputError as error:
            frames[str(file)] = str(error)
            continue
        if rank(frame.values.shape) > 2:
            raise InputError(
                f"{path} holds the cube {file}, and not only frames; measure cubes one at a time, "
                "or list them under cubes: in a campaign"
            )
        check_shape(path, (frame_count, *frame.values.shape), wanted.max_values)
        frames[str(file)] = frame
    return frames


def _readable(frames: dict[str, Stored | str]) -> dict[str, Stored]:
    """Return those of the frames that could be read."""
    return {name: frame for name, frame in frames.items() if isinstance(frame, Stored)}


def _joined(
    path: str | Path,
    frames: dict[str, Stored | str],
    wanted: Wanted,
    sample_of: tuple[int, int] | None = None,
) -> Stored:
    """Return frames joined into a cube. Each of `frames` is an image, or why it is missing.

    If only some frames were read, `sample_of` is the index of the first and the count of all.
    `frames` is emptied, so that each image can be freed as soon as it is in the cube.
    """
    problems = [frame for frame in frames.values() if isinstance(frame, str)]
    images = _readable(frames)
    if not images:
        raise InputError(f"{path} has no frame that can be read: {problems[0]}")
    names = list(frames)
    frames.clear()
    typical = _typical_frame(list(images.values()))

    image_or_none = {name: images.get(name) for name in names}
    dates_s = frame_dates.frame_times_s(image_or_none)
    times_s = dates_s or frame_dates.elapsed_times_s(path, image_or_none)
    time = Coordinate("time", 0)
    if times_s:
        names = list(times_s)
        problems += [f"{name} has no date" for name in images if name not in times_s]
        time = _time_coordinate(np.array(list(times_s.values())), sample_of, bool(dates_s))

    frame_count = sample_of[1] if sample_of else len(names)
    shape = (frame_count, *typical.values.shape)
    if wanted.values:
        values = np.empty(shape, np.float32)
        problems += _move_images(images, names, _grid(typical), values)
    else:
        values = unread(shape)

    order = "dates" if times_s else "names or places"
    notes = [*typical.notes, f"its frames are in the order of their {order}"]
    if not times_s:
        notes += frame_dates.numbering_warnings(names)
    if problems:
        text = f"{len(problems)} of its frames are left missing: {'; '.join(problems[:5])}"
        notes.append(CodedWarning("lost_frames", text))
    coordinates = [time, *_after_time_axis(typical)]
    return replace(typical, values=values, coordinates=coordinates, notes=notes)


def _typical_frame(frames: list[Stored]) -> Stored:
    """Return the middle one of the frames that have the commonest grid."""
    grids = [_grid(frame) for frame in frames]
    commonest = max(grids, key=grids.count)
    alike = [frame for frame, grid in zip(frames, grids, strict=True) if grid == commonest]
    return alike[len(alike) // 2]


def _move_images(
    images: dict[str, Stored], names: list[str], grid: tuple[object, ...], cube: Array
) -> list[str]:
    """Move the named images into a cube, with NaN for unusable ones, and return why those are."""
    problems = []
    for slot, name in enumerate(names):
        cube[slot] = np.nan
        frame = images.pop(name, None)
        if frame is None:
            continue
        if _grid(frame) != grid:
            problems.append(f"{name} differs from the others in its size, pixel or unit")
        elif _is_rejected(frame):
            problems.append(f"{name} is rejected by its QUALITY")
        else:
            cube[slot] = frame.values
    return problems


def _time_coordinate(
    times_s: Array, sample_of: tuple[int, int] | None, are_dates: bool
) -> Coordinate:
    """Return a cube's time axis from its frames' times. A sample's are extended to all frames."""
    if sample_of:
        first_index, frame_count = sample_of
        steps_s = np.diff(np.unique(times_s))
        cadence_s = np.quantile(steps_s, 0.3)  # the longer steps may be gaps
        indices = np.arange(frame_count) - first_index
        times_s = times_s.min() + cadence_s * indices
    start_s = times_s.min()
    attrs = {"first_date": jsoc_date(start_s)} if are_dates else {}
    return Coordinate("time", 0, times_s - start_s, "s", attrs, dated=True)


def _after_time_axis(frame: Stored) -> list[Coordinate]:
    """Return a frame's coordinates as those of a cube whose first axis is time."""
    shifted = []
    for coordinate in frame.coordinates:
        if coordinate.size == 1:  # such as the frame's own time
            continue
        if coordinate.dimension is None:
            shifted.append(coordinate)
        elif frame.values.shape[coordinate.dimension] > 1:
            shifted.append(replace(coordinate, dimension=coordinate.dimension + 1))
    return shifted


def _grid(frame: Stored) -> tuple[object, ...]:
    """Return a frame's shape, unit and rounded pixel sizes, which all frames must share."""
    steps = []
    for coordinate in frame.coordinates:
        if coordinate.size > 1 and not coordinate.dated:
            values = np.asarray(coordinate.values)
            steps.append(f"{values[1] - values[0]:.2g}")
    return frame.values.shape, frame.unit, tuple(steps)


def _is_rejected(frame: Stored) -> bool:
    """Return whether a frame's QUALITY rejects it. One that is not a number does not."""
    try:
        quality = int(keyword(frame.attributes, "QUALITY") or "0", 0)
    except ValueError:
        return False
    return bool(quality & REJECTED_HMI)
