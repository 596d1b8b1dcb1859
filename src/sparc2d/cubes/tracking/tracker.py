"""From frames of the Sun's disc to tracked cubes, in one pass over the frames."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.headers.frames import OBSERVER_KEYS, Frame
from sparc2d.cubes.headers.tiles import Tile, postel_points
from sparc2d.cubes.tracking.remapping import interpolated, on_image
from sparc2d.cubes.tracking.series import NoDataError, Series, in_order, read_frames
from sparc2d.cubes.tracking.tile_keywords import cube_keywords, map_keywords, west_of_meridian_deg
from sparc2d.cubes.tracking.tracking_warnings import (
    observer_warnings,
    series_warnings,
    sign_warnings,
    tile_warnings,
)
from sparc2d.storage.jsoc import check_writable, growing_image

_LARGEST_M_S = 1e5  # no Dopplergram holds more, but fill values for missing pixels do
_LARGEST = 1e19


@dataclass(frozen=True)
class Options:
    remove_observer: bool = True  # the observer's velocity along each line of sight
    remove_rotation: bool = True  # the Sun's differential rotation along it
    rejected_bits: int | None = None  # of QUALITY; by default, the instrument's
    cadence_s: float | None = None  # by default, that of the frames
    positive: Literal["away", "towards"] | None = None  # in the frames; by default, by DATASIGN

    def __post_init__(self) -> None:
        if self.cadence_s is not None and not 1 <= self.cadence_s < math.inf:
            raise InputError(f"cadence is {self.cadence_s:g}; it must be at least 1 s")
        if self.positive not in (None, "away", "towards"):
            raise InputError(f"positive is {self.positive!r}; it must be away or towards")


@dataclass(frozen=True)
class Tracked:
    """What `track` wrote."""

    cubes: list[Path]
    field_maps: list[Path]
    frames: int  # in each cube, the missing ones included
    cadence_s: float
    coverage: list[float]  # for each cube, the share of its frames that hold data
    warnings: list[str]


def field_map_path(cube: Path) -> Path:
    """Where the mean of a tile's magnetograms goes."""
    return cube.with_name(f"{cube.stem}.field.fits")


def track(
    frames: Iterable[str | Path],
    tiles: Sequence[Tile],
    outs: Sequence[Path],
    options: Options | None = None,
    progress: Callable[[float], None] = lambda share: None,
    magnetograms: Sequence[str | Path] = (),
) -> Tracked:
    """Writes one cube for each tile. Velocities are in m/s, and positive away from the observer.

    `frames` and `magnetograms` name files, folders or patterns. The magnetograms' mean unsigned
    field goes to `field_map_path` of each cube. `progress` is told each share of the work done.
    """
    options, outs = options or Options(), [Path(out) for out in outs]
    field_maps = [field_map_path(out) for out in outs if magnetograms and out.name]
    if not tiles or len(tiles) != len(outs):
        raise InputError(f"{len(tiles)} tiles need as many names in --out, and not {len(outs)}")
    check_writable([*outs, *field_maps])
    series = in_order(read_frames(frames, options.rejected_bits, "m/s"), options.cadence_s)
    fields = _magnetograms(magnetograms, options) if magnetograms else []
    tiles = [_in_carrington(tile, series) for tile in tiles]
    for tile in tiles:
        _check_seen(tile, series.usable, series, "frames")
        if fields:
            _check_seen(tile, fields, series, "magnetograms")
    warnings = [*series.warnings, *series_warnings(series, fields)]
    if series.usable[0].unit == "m/s" and options.remove_observer:
        warnings += observer_warnings(series.usable)

    def advance() -> None:
        progress(1 / (len(series.slots) + len(fields)))

    remap = _Remap(tiles, series, options, warnings)
    means = _mean_fields(fields, remap, advance)
    with ExitStack() as stack:  # so that a failure leaves no file at all
        for tile, path, mean_G in zip(tiles, field_maps, means, strict=False):
            keywords = map_keywords(tile, series) | {"BUNIT": "G", "CONTENT": "mean unsigned field"}
            keywords["NFRAMES"] = (len(fields), "magnetograms averaged")
            stack.enter_context(growing_image(path, mean_G.shape, keywords)).append(mean_G)
        coverage = _write_cubes(series, remap, outs, advance, warnings)
    return Tracked(outs, field_maps, len(series.slots), series.cadence_s, coverage, warnings)


class _Remap:
    """Remaps one frame onto every tile."""

    def __init__(
        self, tiles: Sequence[Tile], series: Series, options: Options, warnings: list[str]
    ) -> None:
        self.tiles, self.mid_s, self.options = tiles, series.mid_s, options
        self._first, self._warnings = series.usable[0], warnings
        sizes = {(tile.pixels, tile.pixel_deg) for tile in tiles}
        self._points = {size: postel_points(*size) for size in sizes}

    def __call__(self, frame: Frame | None) -> Iterable[Array]:
        if frame is None or frame.view is None:
            yield from (np.full((tile.pixels,) * 2, np.nan) for tile in self.tiles)
            return
        with FrameFile(frame.path) as file:
            for tile in self.tiles:
                points = self._points[tile.pixels, tile.pixel_deg]
                yield _values(file, frame, _seen(points, tile, frame, self.mid_s), self.options)
            if frame is self._first and frame.unit == "m/s":
                self._check_sign(file, frame)

    def _check_sign(self, file: FrameFile, frame: Frame) -> None:
        tile, raw = (
            self.tiles[0],
            replace(self.options, remove_observer=False, remove_rotation=False),
        )
        points = _seen(postel_points(8, tile.pixels * tile.pixel_deg / 8), tile, frame, self.mid_s)
        self._warnings += sign_warnings(frame, points, lambda at: _values(file, frame, at, raw))


def _seen(points: Array, tile: Tile, frame: Frame, mid_s: float) -> Array:
    """The tile's points along the axes of the frame's view."""
    assert frame.view
    drift_deg = math.degrees(tile.drift_rad_s * (frame.time_s - mid_s))
    return frame.view.turned(points, tile.lon_deg + drift_deg, tile.lat_deg)


def _values(file: FrameFile, frame: Frame, points: Array, options: Options) -> Array:
    assert frame.view
    is_doppler = frame.unit == "m/s"
    largest = _LARGEST_M_S / frame.scale if is_doppler else _LARGEST
    values = frame.scale * interpolated(file, frame.view.pixels(points), largest)
    if not is_doppler:
        return values
    # An image of zeros is a gap, but would look like data once the rotation is removed.
    if not (abs(values) > 0).any():
        return values * np.nan
    if options.positive == "towards" if options.positive else frame.towards:
        values = -values
    removed = frame.observer_m_s if options.remove_observer else {}
    observer_m_s = np.array([removed.get(key, 0.0) for key in OBSERVER_KEYS])
    return values - frame.view.receding_m_s(points, observer_m_s, options.remove_rotation)


def _write_cubes(
    series: Series,
    remap: _Remap,
    outs: Sequence[Path],
    advance: Callable[[], None],
    warnings: list[str],
) -> list[float]:
    """Writes the cubes image by image, so none is ever in memory. Returns their coverages."""
    count, first = len(series.slots), series.usable[0]
    filled = np.zeros((len(outs), count))  # the share of each image that holds data
    keywords: dict[str, Any] = {"COVERAGE": (0.0, "share of the frames that hold data")}
    if first.unit == "m/s":
        observer = remap.options.remove_observer and bool(first.observer_m_s)
        keywords["OBSV_REM"] = (observer, "the observer's velocity is removed")
        keywords["ROT_REM"] = (remap.options.remove_rotation, "the Sun's rotation is removed")
        keywords["COMMENT"] = "A positive velocity is away from the observer."
    with ExitStack() as stack:
        cubes = []
        for tile, out in zip(remap.tiles, outs, strict=True):
            shape, cards = (count, tile.pixels, tile.pixels), cube_keywords(tile, series) | keywords
            cubes.append(stack.enter_context(growing_image(out, shape, cards)))
        for slot, frame in enumerate(series.slots):
            for n, image in enumerate(remap(frame)):
                cubes[n].append(image)
                filled[n, slot] = np.isfinite(image).mean()
            advance()
        usable = [bool(frame and frame.view) for frame in series.slots]
        for cube, out, shares in zip(cubes, outs, filled, strict=True):
            if not shares.any():
                raise NoDataError(f"{out} would be empty: every frame is blank where its tile lies")
            cube.header["COVERAGE"] = float((shares > 0).mean())
            warnings += tile_warnings(out, shares[usable])
    return (filled > 0).mean(axis=1).tolist()


def _mean_fields(fields: list[Frame], remap: _Remap, advance: Callable[[], None]) -> list[Array]:
    if not fields:
        return []
    sums = [np.zeros((2, tile.pixels, tile.pixels)) for tile in remap.tiles]
    for frame in fields:
        for n, field_G in enumerate(remap(frame)):
            sums[n] += np.nan_to_num(abs(field_G)), np.isfinite(field_G)
        advance()
    return [total / np.where(count, count, np.nan) for total, count in sums]


def _magnetograms(given: Sequence[str | Path], options: Options) -> list[Frame]:
    fields = [frame for frame in read_frames(given, options.rejected_bits, "G") if frame.view]
    if fields[0].unit != "G":
        raise InputError(f"{fields[0].path} is not a magnetogram: its BUNIT is {fields[0].unit}")
    return fields


def _in_carrington(tile: Tile, series: Series) -> Tile:
    lon_deg = tile.lon_deg + (series.meridian_deg if tile.from_meridian else 0.0)
    return replace(tile, lon_deg=lon_deg % 360, from_meridian=False)


def _check_seen(tile: Tile, frames: list[Frame], series: Series, what: str) -> None:
    """Checks from the headers that the tiles are in view, before any image is read."""
    count = min(tile.pixels, 64)
    points = postel_points(count, tile.pixel_deg * (tile.pixels - 1) / max(count - 1, 1))
    faces_us = False
    for frame in frames:
        assert frame.view
        pixels = frame.view.pixels(_seen(points, tile, frame, series.mid_s))
        if on_image(pixels, frame.shape).any():
            return
        faces_us |= bool(np.isfinite(pixels).any())
    west_deg = west_of_meridian_deg(tile.lon_deg, series.meridian_deg)
    raise InputError(
        f"the tile at lon {tile.lon_deg:g}, lat {tile.lat_deg:g} lies "
        f"{'outside' if faces_us else 'behind the limb in'} all the {what}, such as "
        f"{frames[0].path}. lon is Carrington's, and at mid-time the central meridian is at "
        f"{series.meridian_deg:.2f}, so the tile is {abs(west_deg):.1f} degrees "
        f"{'west' if west_deg > 0 else 'east'} of it"
    )
