"""This module remaps frames of the Sun's disc onto tiles that turn with the Sun.

Each point of a tile is carried to the time of a frame, projected through that frame's camera, and
interpolated there. From a Dopplergram, the line-of-sight parts of the observer's velocity and of
the Sun's rotation are then subtracted. Nothing is written here.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_arrays import FrameArray
from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.headers.frames import OBSERVER_KEYS, Frame
from sparc2d.cubes.headers.tiles import Tile, postel_points
from sparc2d.cubes.tracking.remapping import interpolated, on_image
from sparc2d.cubes.tracking.series import FrameSource, NoDataError, Series, in_order, read_frames
from sparc2d.cubes.tracking.tile_keywords import west_of_meridian_deg
from sparc2d.cubes.tracking.tracking_warnings import (
    observer_warnings,
    series_warnings,
    sign_warnings,
    tile_warnings,
)

_LARGEST_M_S = 1e5  # no Dopplergram holds more, but fill values for missing pixels do
_LARGEST_VALUE = 1e19  # the same, for any other observable


@dataclass(frozen=True)
class Options:
    """Options say which frames are tracked, and what is removed from their velocities."""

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


class Tracker:
    """A Tracker makes the images of some tiles, in one pass over a series of frames.

    Making a Tracker reads and checks every header, and no pixel. `progress` is told each share of
    the work as it is done, and `warnings` grows as the work goes on.
    """

    def __init__(
        self,
        frames: Iterable[FrameSource],
        tiles: Sequence[Tile],
        options: Options,
        magnetograms: Sequence[FrameSource] = (),
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self.options = options
        self._progress = progress
        headers = read_frames(frames, options.rejected_bits, "m/s")
        self.series = in_order(headers, options.cadence_s)
        self.magnetograms = _read_magnetograms(magnetograms, options)
        self.first_frame = self.series.usable[0]

        self.tiles = [_in_carrington(tile, self.series) for tile in tiles]
        for tile in self.tiles:
            _check_in_view(tile, self.series.usable, self.series, "frames")
            if self.magnetograms:
                _check_in_view(tile, self.magnetograms, self.series, "magnetograms")

        self.warnings = [*self.series.warnings, *series_warnings(self.series, self.magnetograms)]
        if self.first_frame.unit == "m/s" and options.remove_observer:
            self.warnings += observer_warnings(self.series.usable)

        sizes = {(tile.pixels, tile.pixel_deg) for tile in self.tiles}
        self._points_by_size = {size: postel_points(*size) for size in sizes}

    def track(
        self, store: Callable[[int, int, Array], None], names: Sequence[Path | str]
    ) -> list[float]:
        """Make every image of every tile, and return each tile's share of images that hold data.

        `store(tile_number, slot, image)` is called with each (y, x) image, in order of time.
        `names` has a name for each tile's cube, for messages.
        """
        slots = self.series.slots
        filled = np.zeros((len(self.tiles), len(slots)))  # the share of each image that holds data
        for slot, frame in enumerate(slots):
            for tile_number, image in enumerate(self._images(frame)):
                store(tile_number, slot, image)
                filled[tile_number, slot] = np.isfinite(image).mean()
            self._count_frame()

        is_usable = [bool(frame and frame.view) for frame in slots]
        coverages = []
        for name, shares in zip(names, filled, strict=True):
            if not shares.any():
                raise NoDataError(
                    f"{name} would be empty: every frame is blank where its tile lies"
                )
            self.warnings += tile_warnings(name, shares[is_usable])
            coverages.append(int(np.count_nonzero(shares)) / len(slots))
        return coverages

    def mean_fields_G(self) -> list[Array]:
        """Return each tile's mean unsigned field (y, x), or no maps if there is no magnetogram."""
        if not self.magnetograms:
            return []
        totals_G = [np.zeros((tile.pixels, tile.pixels)) for tile in self.tiles]
        counts = [np.zeros_like(total_G) for total_G in totals_G]
        for frame in self.magnetograms:
            for tile_number, field_G in enumerate(self._images(frame)):
                totals_G[tile_number] += np.nan_to_num(abs(field_G))
                counts[tile_number][np.isfinite(field_G)] += 1
            self._count_frame()
        means_G = []
        for total_G, count in zip(totals_G, counts, strict=True):
            means_G.append(total_G / np.where(count > 0, count, np.nan))
        return means_G

    def _count_frame(self) -> None:
        """Report that one more frame is done."""
        frame_count = len(self.series.slots) + len(self.magnetograms)
        self._progress(1 / frame_count)

    def _images(self, frame: Frame | None) -> Iterator[Array]:
        """Yield a frame's image on each tile. An absent or rejected frame gives images of NaN."""
        if frame is None or frame.view is None:
            for tile in self.tiles:
                yield np.full((tile.pixels, tile.pixels), np.nan)
            return
        with frame.open() as file:
            for tile in self.tiles:
                local_points = self._points_by_size[tile.pixels, tile.pixel_deg]
                points = _in_view_axes(local_points, tile, frame, self.series.mid_s)
                image = _values_at(file, frame, points, self.options)
                del points  # they take several times the memory of the image
                yield image
            if frame is self.first_frame and frame.unit == "m/s":
                self._check_sign(file, frame)

    def _check_sign(self, file: FrameFile | FrameArray, frame: Frame) -> None:
        """Add a warning if a Dopplergram seems to have the wrong sign."""
        tile = self.tiles[0]
        coarse_points = postel_points(8, tile.pixels * tile.pixel_deg / 8)
        on_tile = _in_view_axes(coarse_points, tile, frame, self.series.mid_s)
        removing_nothing = replace(self.options, remove_observer=False, remove_rotation=False)

        def observed_m_s(points: Array) -> Array:
            return _values_at(file, frame, points, removing_nothing)

        self.warnings += sign_warnings(frame, on_tile, observed_m_s)


def _in_view_axes(points: Array, tile: Tile, frame: Frame, mid_s: float) -> Array:
    """Return a tile's points at the time of a frame, along the axes of that frame's view."""
    assert frame.view
    drift_deg = math.degrees(tile.drift_rad_s * (frame.time_s - mid_s))
    return frame.view.turned(points, tile.lon_deg + drift_deg, tile.lat_deg)


def _values_at(
    file: FrameFile | FrameArray, frame: Frame, points: Array, options: Options
) -> Array:
    """Return a frame's values at points (3, ...) on the Sun. Velocities are positive away."""
    assert frame.view
    is_doppler = frame.unit == "m/s"
    largest = _LARGEST_M_S / frame.scale if is_doppler else _LARGEST_VALUE
    values = frame.scale * interpolated(file, frame.view.pixels(points), largest)
    if not is_doppler:
        return values
    # An image of zeros is a gap, but would look like data once the rotation is removed.
    if not (abs(values) > 0).any():
        return values * np.nan

    is_positive_towards = frame.towards
    if options.positive:
        is_positive_towards = options.positive == "towards"
    if is_positive_towards:
        values = -values
    removed_m_s = frame.observer_m_s if options.remove_observer else {}
    observer_m_s = np.array([removed_m_s.get(key, 0.0) for key in OBSERVER_KEYS])
    return values - frame.view.receding_m_s(points, observer_m_s, options.remove_rotation)


def _read_magnetograms(sources: Sequence[FrameSource], options: Options) -> list[Frame]:
    """Return the headers of the usable magnetograms, if any are given."""
    if not sources:
        return []
    frames = read_frames(sources, options.rejected_bits, "G")
    usable = [frame for frame in frames if frame.view]
    if usable[0].unit != "G":
        raise InputError(f"{usable[0].path} is not a magnetogram: its BUNIT is {usable[0].unit}")
    return usable


def _in_carrington(tile: Tile, series: Series) -> Tile:
    """Return the same tile, with a Carrington longitude from 0 to 360 degrees."""
    origin_deg = series.meridian_deg if tile.from_meridian else 0.0
    lon_deg = (tile.lon_deg + origin_deg) % 360
    return replace(tile, lon_deg=lon_deg, from_meridian=False)


def _check_in_view(tile: Tile, frames: list[Frame], series: Series, frames_name: str) -> None:
    """Refuse a tile that none of the frames shows. Only the headers are needed for this."""
    coarse_pixels = min(tile.pixels, 64)
    coarse_pixel_deg = tile.pixel_deg * (tile.pixels - 1) / max(coarse_pixels - 1, 1)
    local_points = postel_points(coarse_pixels, coarse_pixel_deg)
    faces_observer = False
    for frame in frames:
        assert frame.view
        points = _in_view_axes(local_points, tile, frame, series.mid_s)
        pixels = frame.view.pixels(points)
        if on_image(pixels, frame.shape).any():
            return
        if np.isfinite(pixels).any():
            faces_observer = True

    where = "outside" if faces_observer else "behind the limb in"
    west_deg = west_of_meridian_deg(tile.lon_deg, series.meridian_deg)
    side = "west" if west_deg > 0 else "east"
    raise InputError(
        f"the tile at lon {tile.lon_deg:g}, lat {tile.lat_deg:g} lies {where} all the "
        f"{frames_name}, such as {frames[0].path}. lon is Carrington's, and at mid-time the "
        f"central meridian is at {series.meridian_deg:.2f}, so the tile is {abs(west_deg):.1f} "
        f"degrees {side} of it"
    )
