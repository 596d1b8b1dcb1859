"""This module tracks frames of the Sun's disc into FITS cubes, in one pass over the frames."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.tiles import Tile
from sparc2d.cubes.tracking.tile_images import Options, Tracker
from sparc2d.cubes.tracking.tile_keywords import cube_keywords, map_keywords
from sparc2d.storage.jsoc import GrowingImage, check_writable, growing_image

__all__ = ["Options", "Tracked", "field_map_path", "track"]


@dataclass(frozen=True)
class Tracked:
    """A Tracked says what `track` wrote."""

    cubes: list[Path]
    field_maps: list[Path]
    frames: int  # in each cube, the missing ones included
    cadence_s: float
    coverage: list[float]  # for each cube, the share of its frames that hold data
    warnings: list[str]


def field_map_path(cube: Path) -> Path:
    """Return the file beside a cube that holds the mean of its tile's magnetograms."""
    return cube.with_name(f"{cube.stem}.field.fits")


def track(
    frames: Iterable[str | Path],
    tiles: Sequence[Tile],
    outs: Sequence[Path],
    options: Options | None = None,
    progress: Callable[[float], None] = lambda share: None,
    magnetograms: Sequence[str | Path] = (),
) -> Tracked:
    """Write one cube for each tile. Velocities are in m/s, and positive away from the observer.

    `frames` and `magnetograms` name files, folders or patterns. The magnetograms' mean unsigned
    field goes to `field_map_path` of each cube. `progress` is told each share of the work done.
    """
    outs = [Path(out) for out in outs]
    field_maps = []
    if magnetograms:
        field_maps = [field_map_path(out) for out in outs if out.name]
    if not tiles or len(tiles) != len(outs):
        raise InputError(f"{len(tiles)} tiles need as many names in --out, and not {len(outs)}")
    check_writable([*outs, *field_maps])

    tracker = Tracker(frames, tiles, options or Options(), magnetograms, progress)
    series = tracker.series
    means_G = tracker.mean_fields_G()
    with ExitStack() as unfinished_files:  # so that a failure leaves no file at all
        for tile, path, mean_G in zip(tracker.tiles, field_maps, means_G, strict=False):
            keywords = map_keywords(tile, series)
            keywords["BUNIT"] = "G"
            keywords["CONTENT"] = "mean unsigned field"
            keywords["NFRAMES"] = (len(tracker.magnetograms), "magnetograms averaged")
            field_map = unfinished_files.enter_context(growing_image(path, mean_G.shape, keywords))
            field_map.append(mean_G)
        coverages = _write_cubes(tracker, outs)
    return Tracked(
        cubes=outs,
        field_maps=field_maps,
        frames=len(series.slots),
        cadence_s=series.cadence_s,
        coverage=coverages,
        warnings=tracker.warnings,
    )


def _write_cubes(tracker: Tracker, outs: Sequence[Path]) -> list[float]:
    """Write the cubes image by image, so that none is ever in memory. Return their coverages."""
    series = tracker.series
    cubes: list[GrowingImage] = []

    def append_image(tile_number: int, slot: int, image: Array) -> None:
        cubes[tile_number].append(image)

    with ExitStack() as unfinished_files:
        for tile, out in zip(tracker.tiles, outs, strict=True):
            shape = (len(series.slots), tile.pixels, tile.pixels)
            keywords = cube_keywords(tile, series) | _processing_keywords(tracker)
            cubes.append(unfinished_files.enter_context(growing_image(out, shape, keywords)))
        coverages = tracker.track(append_image, outs)
        for cube, coverage in zip(cubes, coverages, strict=True):
            cube.header["COVERAGE"] = coverage
    return coverages


def _processing_keywords(tracker: Tracker) -> dict[str, Any]:
    """Return the keywords that say what was removed, and a COVERAGE that is filled in later."""
    keywords: dict[str, Any] = {"COVERAGE": (0.0, "share of the frames that hold data")}
    if tracker.first_frame.unit == "m/s":
        options = tracker.options
        is_observer_removed = options.remove_observer and bool(tracker.first_frame.observer_m_s)
        keywords["OBSV_REM"] = (is_observer_removed, "the observer's velocity is removed")
        keywords["ROT_REM"] = (options.remove_rotation, "the Sun's rotation is removed")
        keywords["COMMENT"] = "A positive velocity is away from the observer."
    return keywords
