"""This module remaps frames of the Sun's disc onto tiles that turn with the Sun.

Each point of a tile is carried to the time of a frame, projected through that frame's camera, and
interpolated there. From a Dopplergram, the line-of-sight parts of the observer's velocity and of
the Sun's rotation are then subtracted. A large tile is made block by block, so that it takes little
more memory than its image. Nothing is written here.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_arrays import FrameArray
from sparc2d.cubes.headers.frame_files import FrameFile
from sparc2d.cubes.headers.frames import OBSERVER_KEYS, Frame
from sparc2d.cubes.headers.tiles import Tile, postel_points
from sparc2d.cubes.tracking.remapping import interpolated, nearest_values, on_image
from sparc2d.cubes.tracking.series import FrameSource, NoDataError, Series, in_order, read_frames
from sparc2d.cubes.tracking.tile_keywords import west_of_meridian_deg
from sparc2d.cubes.tracking.tracking_warnings import (
    impossible_observer_key,
    motion_warnings,
    observer_warnings,
    points_across_disc,
    series_warnings,
    sign_warnings,
    tile_warnings,
    view_warnings,
)

_LARGEST_M_S = 1e5  # no Dopplergram holds more, but fill values for missing pixels do
_LARGEST_VALUE = 1e19  # the same, for any other observable
_BLOCK_PIXELS = 512  # along each side of the part of a tile that is remapped at once
_REMEMBERED_BLOCKS = 16  # whose points are kept from frame to frame, at 6 MB each
_CHECKED_PIXELS = 8  # along each side of a tile, at which a Dopplergram's motions are checked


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
            _check_in_view(tile, self.series.all_usable, self.series, "frames")
            if self.magnetograms:
                _check_in_view(tile, self.magnetograms, self.series, "magnetograms")

        self.warnings = [*self.series.warnings, *series_warnings(self.series, self.magnetograms)]
        self.warnings += view_warnings(self.first_frame)
        is_doppler = self.first_frame.unit == "m/s"
        if is_doppler and options.remove_observer:
            self.warnings += observer_warnings(self.series.all_usable)
        self._is_checking = is_doppler  # until the velocities have drawn one warning
        self._is_sign_checked = False
        self._block_points = lru_cache(_REMEMBERED_BLOCKS)(_block_points)

    def track(
        self, store: Callable[[int, int, Array], None], names: Sequence[Path | str]
    ) -> list[float]:
        """Make every image of every tile, and return each tile's share of images that hold data.

        `store(tile_number, slot, image)` is called with each (y, x) image, in order of time.
        `names` has a name for each tile's cube, for messages.
        """
        slots = self.series.slots
        filled = np.zeros((len(self.tiles), len(slots)))  # the share of each image that holds data
        for slot in range(len(slots)):
            for tile_number, image in enumerate(self._images(self.series.frames_at(slot))):
                store(tile_number, slot, image)
                filled[tile_number, slot] = np.count_nonzero(np.isfinite(image)) / image.size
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
        totals_G = [np.zeros((tile.pixels, tile.pixels), np.float32) for tile in self.tiles]
        counts = [np.zeros(total_G.shape, np.float32) for total_G in totals_G]
        for frame in self.magnetograms:
            for tile_number, field_G in enumerate(self._images([frame])):
                total_G = totals_G[tile_number]
                is_known = np.isfinite(field_G)
                np.abs(field_G, out=field_G)  # in place, as an image may take hundreds of MB
                np.add(total_G, field_G, out=total_G, where=is_known)
                counts[tile_number] += is_known
            self._count_frame()
        with np.errstate(invalid="ignore"):  # a pixel that no magnetogram shows becomes NaN
            for total_G, count in zip(totals_G, counts, strict=True):
                total_G /= count
        return totals_G

    def _count_frame(self) -> None:
        """Report that one more frame is done."""
        frame_count = len(self.series.slots) + len(self.magnetograms)
        self._progress(1 / frame_count)

    def _images(self, frames: list[Frame]) -> Iterator[Array]:
        """Yield each tile's image, from that one of some frames of one time which shows it best.

        With no frame, the images are NaN.
        """
        with ExitStack() as open_files:
            files: dict[Frame, FrameFile | FrameArray] = {}
            for tile in self.tiles:
                if not frames:
                    yield np.full((tile.pixels, tile.pixels), np.nan, np.float32)
                    continue
                frame = _best_frame(tile, frames, self.series.mid_s)
                if frame not in files:
                    files[frame] = frame.open()
                    open_files.enter_context(files[frame])
                yield self._image(files[frame], frame, tile)

    def _image(self, file: FrameFile | FrameArray, frame: Frame, tile: Tile) -> Array:
        """Return a frame's image (y, x) on a tile. Velocities are positive away."""
        assert frame.view
        is_doppler = frame.unit == "m/s"
        image = np.empty((tile.pixels, tile.pixels), np.float32)
        for row in range(0, tile.pixels, _BLOCK_PIXELS):
            for column in range(0, tile.pixels, _BLOCK_PIXELS):
                local_points = self._block_points(tile.pixels, tile.pixel_deg, row, column)
                points = _in_view_axes(local_points, tile, frame, self.series.mid_s)
                pixels = frame.view.pixels(points)
                stored = interpolated(file, pixels, _largest(frame), find_fills=is_doppler)
                if is_doppler:
                    values = self._away_m_s(frame, stored) - self._removed_m_s(frame, points)
                else:
                    values = frame.scale * stored
                image[_block(row), _block(column)] = values
        if is_doppler and self._is_checking and not impossible_observer_key(frame):
            warnings = self._velocity_warnings(file, frame, tile, image)
            self.warnings += warnings
            self._is_checking = not warnings
        return image

    def _away_m_s(self, frame: Frame, stored: Array) -> Array:
        """Return a Dopplergram's values as velocities away from the observer."""
        # An image of zeros is a gap, but would look like data once the rotation is removed.
        if not (abs(stored) > 0).any():
            return stored * np.nan
        is_positive_towards = frame.towards
        if self.options.positive:
            is_positive_towards = self.options.positive == "towards"
        return stored * (-frame.scale if is_positive_towards else frame.scale)

    def _removed_m_s(self, frame: Frame, points: Array) -> Array:
        """Return the velocity that the options remove from a Dopplergram at points (3, ...)."""
        assert frame.view
        stated_m_s = frame.observer_m_s if self.options.remove_observer else {}
        observer_m_s = np.array([stated_m_s.get(key, 0.0) for key in OBSERVER_KEYS])
        return frame.view.receding_m_s(points, observer_m_s, self.options.remove_rotation)

    def _velocity_warnings(
        self, file: FrameFile | FrameArray, frame: Frame, tile: Tile, image: Array
    ) -> list[str]:
        """Return a warning if a Dopplergram has the wrong sign, or lacks a motion that is removed.

        Every frame is checked at some pixels of the tile's `image`. The first one that has data
        there is also checked along a line across the disc, which shows the rotation far better.
        """
        view = frame.view
        assert view
        stride = max(tile.pixels // _CHECKED_PIXELS, 1)
        some = slice(stride // 2, None, stride)
        local_points = postel_points(tile.pixels, tile.pixel_deg, some, some).reshape(3, -1)
        on_tile = _in_view_axes(local_points, tile, frame, self.series.mid_s)
        on_tile_m_s = image[some, some].ravel() + self._removed_m_s(frame, on_tile)
        removed = (self.options.remove_observer, self.options.remove_rotation)
        warnings = motion_warnings(frame, on_tile, on_tile_m_s, *removed)
        if self._is_sign_checked or np.isnan(on_tile_m_s).all():
            return warnings
        self._is_sign_checked = True

        def observed_m_s(points: Array) -> Array:
            stored = nearest_values(file, view.pixels(points), _largest(frame))
            return self._away_m_s(frame, stored)

        across_disc = points_across_disc()
        return (
            sign_warnings(frame, on_tile, observed_m_s)
            or warnings
            or motion_warnings(frame, across_disc, observed_m_s(across_disc), *removed)
        )


def _block(first: int) -> slice:
    """Return the rows or the columns of the block that starts at this one."""
    return slice(first, first + _BLOCK_PIXELS)


def _block_points(pixels: int, pixel_deg: float, first_row: int, first_column: int) -> Array:
    """Return the points (3, y, x) of one block of a tile."""
    return postel_points(pixels, pixel_deg, _block(first_row), _block(first_column))


def _largest(frame: Frame) -> float:
    """Return the size, in a frame's own unit, beyond which a value marks a missing pixel."""
    return _LARGEST_M_S / frame.scale if frame.unit == "m/s" else _LARGEST_VALUE


def _in_view_axes(points: Array, tile: Tile, frame: Frame, mid_s: float) -> Array:
    """Return a tile's points at the time of a frame, along the axes of that frame's view."""
    assert frame.view
    drift_deg = math.degrees(tile.drift_rad_s * (frame.view_time_s - mid_s))
    return frame.view.turned(points, tile.lon_deg + drift_deg, tile.lat_deg)


def _coarse_pixels(tile: Tile, frame: Frame, mid_s: float) -> Array:
    """Return where a frame shows a coarse grid that spans a tile, as (row and column, y, x)."""
    assert frame.view
    count = min(tile.pixels, 64)
    step_deg = tile.pixel_deg * (tile.pixels - 1) / max(count - 1, 1)
    return frame.view.pixels(_in_view_axes(postel_points(count, step_deg), tile, frame, mid_s))


def _best_frame(tile: Tile, frames: list[Frame], mid_s: float) -> Frame:
    """Return the first of those frames that show the most of a tile."""
    if len(frames) == 1:
        return frames[0]

    def points_shown(frame: Frame) -> int:
        return int(on_image(_coarse_pixels(tile, frame, mid_s), frame.shape).sum())

    return max(frames, key=points_shown)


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
    faces_observer = False
    for frame in frames:
        pixels = _coarse_pixels(tile, frame, series.mid_s)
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
