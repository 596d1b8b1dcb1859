"""This module takes a cube's pixels to an even grid in Postel's projection about its middle.

That projection keeps each point's distance and direction from the tile's centre. West is along +x,
and north is along +y.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.image_geometry import ImageGeometry
from sparc2d.cubes.headers.tile_place import mean_step
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import degrees
from sparc2d.userdata.named_arrays import UserArray

_LARGEST_MISPLACEMENT_PIXELS = 0.5  # a smaller one is not worth resampling for
# The file's own pixel is kept if the true one is so near it, since a stack needs one pixel size.
_SIMILAR_PIXEL = 0.1
_LOBES = 3  # of Lanczos's kernel
_COARSE_POINTS = 5  # along each side of the grid on which the misplacement is measured
_LARGEST_VALUE = 1e20  # anything larger marks a missing value


@dataclass(frozen=True, eq=False)
class PostelGrid:
    """A PostelGrid is an even grid with north up, and says how to put a file's images on it.

    Images are only turned by quarters if that puts every pixel in its place, and else resampled.
    """

    y_Mm: Array
    x_Mm: Array
    geometry: ImageGeometry  # of the file
    quarter_turns: int = 0
    is_resampled: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, array: UserArray, geometry: ImageGeometry) -> "PostelGrid":
        """Return the grid for an array on (..., y, x) that has this geometry."""
        if geometry.axes == "plane" and has_own_positions(array):
            return cls(
                np.asarray(array.coordinates["y"]), np.asarray(array.coordinates["x"]), geometry
            )
        if not np.isfinite(geometry.middle_steps_Mm).all():
            raise InputError(
                f"{array.path}: its middle lies at the edge of its projection; correct CRPIXn, "
                "CDELTn and CUNITn",
                code="bad_projection",
            )

        # These are along the file's x and y at first, and an odd number of turns swaps them.
        true_steps_Mm = np.hypot(*geometry.middle_steps_Mm)
        steps_Mm = _stated_steps_Mm(array, geometry)
        steps_Mm = np.where(
            abs(true_steps_Mm / steps_Mm - 1) < _SIMILAR_PIXEL, steps_Mm, true_steps_Mm
        )
        counts = np.array(geometry.shape[::-1])
        west_Mm, north_Mm = geometry.middle_steps_Mm[:, 0]
        turn_deg = math.degrees(math.atan2(north_Mm, west_Mm))  # of the file's x, from the west
        quarter_turns = round(turn_deg / 90) % 4
        if quarter_turns % 2:
            true_steps_Mm = true_steps_Mm[::-1]
            steps_Mm = steps_Mm[::-1]
            counts = counts[::-1]

        notes = []
        if round(turn_deg, 2):
            notes.append(f"it is turned by {round(turn_deg, 2):g} degrees")
        misplacement = _misplacement_pixels(geometry, steps_Mm, counts, quarter_turns)
        is_resampled = not misplacement <= _LARGEST_MISPLACEMENT_PIXELS  # it may be NaN
        if is_resampled:
            counts = np.rint(counts * true_steps_Mm / steps_Mm).astype(int)
            notes.append("it is resampled to Postel's projection about its middle, with north up")
        x_Mm = steps_Mm[0] * _centred_indices(counts[0])
        y_Mm = steps_Mm[1] * _centred_indices(counts[1])
        return cls(y_Mm, x_Mm, geometry, quarter_turns, is_resampled, tuple(notes))

    def images(self, values: Array) -> Array:
        """Return a file's images (frame, y, x) on this grid, with NaN where it has no data."""
        if not self.is_resampled:
            return np.rot90(values, -self.quarter_turns, axes=(1, 2))
        points_Mm = np.array(np.meshgrid(self.x_Mm, self.y_Mm)).reshape(2, -1)
        pixels = self.geometry.pixels_about_middle(points_Mm)
        # A point that the projection does not show goes just off the image, as do far ones.
        pixels = np.nan_to_num(pixels, nan=-1).clip(-1, max(self.geometry.shape))
        points = pixels[::-1]  # (row and column, point)
        weights, nearest_pixel, is_inside = _lanczos_interpolation(points, values.shape[1:])
        images = np.empty((len(values), len(nearest_pixel)), np.float32)  # (frame, point)
        for image, frame in zip(images, values, strict=True):
            flat = frame.ravel()
            is_known = abs(flat) < _LARGEST_VALUE
            # The kernel would spread a mark for a missing value, so the mean takes its place.
            mean = flat[is_known].mean() if is_known.any() else 0
            filled = np.where(is_known, flat, mean)
            has_data = is_inside & is_known[nearest_pixel]
            image[:] = np.where(has_data, weights @ filled, np.nan)
        return images.reshape(-1, len(self.y_Mm), len(self.x_Mm))


def has_own_positions(array: UserArray) -> bool:
    """Return whether an array's y and x are plain lengths to the north and the west.

    A longitude or a latitude says where the tile is on the Sun, and not where a pixel is in it.
    """
    axes = [array.stated_axes["x"], array.stated_axes["y"]]
    is_angle = any(degrees(axis) is not None for axis in axes)
    is_sheared = any(axis.shear for axis in axes)
    return not (is_angle or is_sheared or array.turn_deg)


def _stated_steps_Mm(array: UserArray, geometry: ImageGeometry) -> Array:
    """Return the size of a pixel along the file's x and y, where its projection is true."""
    if geometry.axes == "sky":
        to_surface_Mm = SOLAR_RADIUS_MM * (geometry.observer_distance_radii - 1)
        return to_surface_Mm * np.radians(np.linalg.norm(geometry.steps, axis=0))
    steps_Mm = []
    for axis, other_axis in ("xy", "yx"):
        along_axis_Mm = mean_step(np.asarray(array.coordinates[axis]))
        steps_Mm.append(along_axis_Mm * math.hypot(1, array.stated_axes[other_axis].shear))
    return np.array(steps_Mm)


def _centred_indices(count: int) -> Array:
    """Return how many pixels each pixel of an axis lies from the axis's middle."""
    return np.arange(count) - (count - 1) / 2


def _misplacement_pixels(
    geometry: ImageGeometry, steps_Mm: Array, counts: Array, quarter_turns: int
) -> float:
    """Return how far from its place a pixel would lie, at most, after quarter turns alone."""
    shares = np.linspace(-0.5, 0.5, _COARSE_POINTS)
    shares = np.array(np.meshgrid(shares, shares)).reshape(2, -1)  # (x and y, point)
    from_middle = shares * (counts[:, None] - 1)  # in the new grid's pixels
    true_pixels = geometry.pixels_about_middle(steps_Mm[:, None] * from_middle)
    turns = np.linalg.matrix_power([[0, 1], [-1, 0]], quarter_turns)
    turned_pixels = geometry.middle_pixel[:, None] + turns @ from_middle
    return float(np.hypot(*(true_pixels - turned_pixels)).max())


def _lanczos_interpolation(points: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return how to interpolate a flattened image to points, given as (row and column, point).

    The results are a sparse matrix (point, pixel), each point's nearest pixel, and whether each
    point is on the image.
    """
    from scipy import sparse

    sizes = np.array(shape)[:, None]
    is_within_axis = (points > -0.5) & (points < sizes - 0.5)
    is_inside = is_within_axis.all(axis=0)

    # The kernel is sinc(d) sinc(d / lobes) along each axis. Its arrays are (axis, point, tap).
    pixel_before = np.floor(points).astype(np.int32)
    taps = pixel_before[..., None] + np.arange(1 - _LOBES, _LOBES + 1)
    kernel = np.sinc(points[..., None] - taps)
    kernel *= np.sinc((points[..., None] - taps) / _LOBES)
    kernel = (kernel / kernel.sum(axis=-1, keepdims=True)).astype(np.float32)

    row_kernel, column_kernel = kernel
    rows, columns = taps.clip(0, sizes[..., None] - 1).astype(np.int32)
    weights = (row_kernel[:, :, None] * column_kernel[:, None]).ravel()
    pixels = (rows[:, :, None] * shape[1] + columns[:, None]).ravel()
    taps_per_point = (2 * _LOBES) ** 2
    starts = np.arange(0, len(pixels) + 1, taps_per_point)
    matrix = sparse.csr_array((weights, pixels, starts), (len(is_inside), math.prod(shape)))

    nearest_row, nearest_column = np.rint(points).astype(int)
    nearest_pixel = np.ravel_multi_index((nearest_row, nearest_column), shape, mode="clip")
    return matrix, np.asarray(nearest_pixel), is_inside
