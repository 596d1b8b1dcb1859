"""This module takes a file's pixels to an even grid in Postel's projection.

That projection keeps each point's distance and direction from the tile's centre. West is along +x,
and north is along +y.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.userdata.axes import axis_of, counts_longitude, degrees, is_on_sky, unit_of
from sparc2d.userdata.containers.stored_array import Coordinate, Stored, keyword
from sparc2d.userdata.named_arrays import UserArray
from sparc2d.userdata.text import parse_number
from sparc2d.userdata.units import factor

_AU_MM = 149_597.87
_NEAR_CENTRE_DEG = 18.0  # beyond it, an image of the disc is foreshortened by over 5%
_LARGEST_STRAIN = 0.03  # a smaller error of scale or direction is not worth resampling for
_LOBES = 3  # of Lanczos's kernel
_COARSE_POINTS = 33  # along each side of the grid on which the strain is measured
_LARGEST_VALUE = 1e20  # anything larger marks a missing value
# The radius on the map, for each angle from its centre.
_AZIMUTHAL: dict[str, Callable[[Array], Array]] = {
    "ARC": lambda angle: angle,
    "TAN": np.tan,
    "SIN": np.sin,
    "STG": lambda angle: 2 * np.tan(angle / 2),
    "ZEA": lambda angle: 2 * np.sin(angle / 2),
}
_CYLINDRICAL = ("CEA", "MER", "SFL", "GLS", "CAS")


def off_the_sky(path: str | Path, stored: Stored) -> Stored:
    """Return the array with arcseconds converted to Mm, which holds only near the disc's centre."""
    if not any(_is_sky_axis(coordinate) for coordinate in stored.coordinates):
        return stored
    distance_Mm, source = _observer_distance_Mm(path, stored)
    Mm_per_arcsec = math.radians(1 / 3600) * (distance_Mm - SOLAR_RADIUS_MM)

    coordinates = []
    reaches_Mm = []
    for coordinate in stored.coordinates:
        if not _is_sky_axis(coordinate):
            coordinates.append(coordinate)
            continue
        axis = str(axis_of(coordinate))
        arcsec_per_unit = factor(unit_of(coordinate), "arcsec") or 1
        values_Mm = Mm_per_arcsec * arcsec_per_unit * np.asarray(coordinate.values, float)
        if not coordinate.anchored:  # then only XCEN and YCEN can say where it is
            centre_arcsec = _number(path, stored, f"{axis}CEN") or 0
            values_Mm += Mm_per_arcsec * centre_arcsec - values_Mm.mean()
        in_Mm = replace(coordinate, name=axis, values=values_Mm, unit="Mm", attrs={"on_sky": True})
        coordinates.append(in_Mm)
        reaches_Mm.append(abs(values_Mm).max())

    corner_radii = math.hypot(*reaches_Mm) / SOLAR_RADIUS_MM
    corner_deg = math.degrees(math.asin(min(1, corner_radii)))
    if corner_deg > _NEAR_CENTRE_DEG:
        raise InputError(
            f"{path} is an image of the disc, in arcseconds, and reaches {corner_deg:.0f} degrees "
            f"from its centre. Beyond {_NEAR_CENTRE_DEG:g} it must be remapped: track its frames "
            "with sparc2d track FRAMES --lon DEG --lat DEG --out CUBE.fits"
        )
    note = f"an arcsecond is {Mm_per_arcsec:.4f} Mm at the disc's centre, from {source}"
    return replace(stored, coordinates=coordinates, notes=[*stored.notes, note])


def _is_sky_axis(coordinate: Coordinate) -> bool:
    """Return whether a coordinate holds angles on the sky, along y or x."""
    return axis_of(coordinate) in ("y", "x") and coordinate.size > 0 and is_on_sky(coordinate)


def _number(path: str | Path, stored: Stored, key: str) -> float | None:
    """Return a keyword's number, or None if the file lacks the keyword."""
    text = keyword(stored.attributes, key)
    return parse_number(text, f"{path}, {key}") if text else None


def _observer_distance_Mm(path: str | Path, stored: Stored) -> tuple[float, str]:
    """Return the observer's distance from the Sun's centre, and what it was taken from."""
    distance_m = _number(path, stored, "DSUN_OBS")
    if distance_m:
        return distance_m / 1e6, "DSUN_OBS"
    radius_arcsec = _number(path, stored, "RSUN_OBS")
    if radius_arcsec:
        return SOLAR_RADIUS_MM / math.radians(radius_arcsec / 3600), "RSUN_OBS"
    return _AU_MM, "a distance of 1 AU, as there is no DSUN_OBS"


@dataclass(frozen=True, eq=False)
class PostelGrid:
    """A PostelGrid is an even grid with north up, and says how to put a file's images on it.

    The images are only turned by quarters if that leaves little distortion, and else resampled.
    """

    y_Mm: Array
    x_Mm: Array
    quarter_turns: int
    sources: Array | None  # (2, y, x): each point's row and column in the file, if resampled
    is_centred: bool  # positions count from the tile's centre, and are not the file's own
    notes: list[str]

    @classmethod
    def of(cls, array: UserArray) -> "PostelGrid":
        """Return the grid for an array, whose y and x must be evenly spaced and in Mm."""
        file_y_Mm = np.asarray(array.coordinates["y"])
        file_x_Mm = np.asarray(array.coordinates["x"])
        file_steps_Mm = np.array([_step(file_x_Mm), _step(file_y_Mm)])
        to_map = _rotation_and_shear(array)
        quarter_turns = round(array.turn_deg / 90) % 4

        # The new grid has the file's steps and sizes, which an odd number of turns swaps.
        steps_Mm = file_steps_Mm * np.hypot(to_map[0], to_map[1])  # along x and y
        counts = [len(file_x_Mm), len(file_y_Mm)]
        if quarter_turns % 2:
            steps_Mm = steps_Mm[::-1]
            counts = counts[::-1]
        x_Mm = steps_Mm[0] * _centred_indices(counts[0])
        y_Mm = steps_Mm[1] * _centred_indices(counts[1])

        def file_pixels(x_Mm: Array, y_Mm: Array) -> Array:
            """Return the file's (column and row, y, x), from its middle, for a grid of points."""
            west_Mm, north_Mm = np.meshgrid(x_Mm, y_Mm)
            on_map_Mm = _projected(array, west_Mm, north_Mm)
            pixels_per_Mm = np.linalg.inv(to_map * file_steps_Mm)
            return np.tensordot(pixels_per_Mm, on_map_Mm, 1)

        notes = []
        if array.turn_deg:
            notes.append(f"it is turned by {array.turn_deg:g} degrees")
        sources = None
        strain = _strain(file_pixels, x_Mm, y_Mm, steps_Mm, quarter_turns)
        if strain > _LARGEST_STRAIN:
            columns, rows = file_pixels(x_Mm, y_Mm)
            middle_row = (len(file_y_Mm) - 1) / 2
            middle_column = (len(file_x_Mm) - 1) / 2
            sources = np.array([rows + middle_row, columns + middle_column])
            notes.append(
                f"its rotation or projection distorts it by up to {strain:.0%}, so it is "
                "resampled to Postel's projection, with north up"
            )

        # A longitude or latitude says where the tile is on the Sun, and not where a pixel is in it.
        axes = [array.stated_axes["x"], array.stated_axes["y"]]
        is_angle = any(degrees(axis) is not None for axis in axes)
        is_sheared = any(axis.shear for axis in axes)
        if is_angle or is_sheared or array.turn_deg:
            return cls(y_Mm, x_Mm, quarter_turns, sources, is_centred=True, notes=notes)
        return cls(file_y_Mm, file_x_Mm, 0, sources=None, is_centred=False, notes=notes)

    def images(self, values: Array) -> Array:
        """Return a file's images (frame, y, x) on this grid, with NaN where it has no data."""
        if self.sources is None:
            return np.rot90(values, -self.quarter_turns, axes=(1, 2))
        points = self.sources.reshape(2, -1)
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


def _step(axis: Array) -> float:
    """Return the step of an evenly spaced axis."""
    return float(axis[-1] - axis[0]) / (len(axis) - 1)


def _centred_indices(count: int) -> Array:
    """Return how many pixels each pixel of an axis lies from the axis's middle."""
    return np.arange(count) - (count - 1) / 2


def _rotation_and_shear(array: UserArray) -> Array:
    """Return the matrix that takes a file's (x, y) to west and north on the file's map."""
    angle = math.radians(array.turn_deg)
    cosine = math.cos(angle)
    sine = math.sin(angle)
    rotation = np.array([[cosine, -sine], [sine, cosine]])
    shear = np.array([[1, array.stated_axes["x"].shear], [array.stated_axes["y"].shear, 1]])
    return rotation @ shear


def _strain(
    file_pixels: Callable[[Array, Array], Array],
    x_Mm: Array,
    y_Mm: Array,
    steps_Mm: Array,
    quarter_turns: int,
) -> float:
    """Return the largest relative error of scale or direction that quarter turns alone leave.

    The Jacobian from the new grid's pixels to the file's is compared with that of the turns.
    """
    coarse_x_Mm = np.linspace(x_Mm[0], x_Mm[-1], _COARSE_POINTS)
    coarse_y_Mm = np.linspace(y_Mm[0], y_Mm[-1], _COARSE_POINTS)
    pixels = file_pixels(coarse_x_Mm, coarse_y_Mm)
    along_y, along_x = np.gradient(pixels, coarse_y_Mm, coarse_x_Mm, axis=(1, 2))
    # The axes of the Jacobian are (x, y, the file's axis, the new grid's axis).
    jacobian = np.array([along_x * steps_Mm[0], along_y * steps_Mm[1]]).T
    of_turns = np.linalg.matrix_power([[0, 1], [-1, 0]], quarter_turns)
    return float(abs(jacobian - of_turns).max())


def is_heliographic(x: Coordinate) -> bool:
    """Return whether x is a longitude or a projection's axis. Other degrees count as lengths."""
    return counts_longitude(x) or ("projection" in x.attrs and degrees(x) is not None)


def _projected(array: UserArray, west_Mm: Array, north_Mm: Array) -> Array:
    """Return where points of Postel's projection lie in the file's, in Mm from its middle.

    The result is (west and north, ...).
    """
    x = array.stated_axes["x"]
    latitudes_deg = degrees(array.stated_axes["y"])
    if latitudes_deg is None or not is_heliographic(x):
        return np.array([west_Mm, north_Mm])
    projection = x.attrs.get("projection", "CAR")
    radius_Mm = np.maximum(np.hypot(west_Mm, north_Mm), 1e-9)
    arc = radius_Mm / SOLAR_RADIUS_MM
    directions = np.array([west_Mm, north_Mm]) / radius_Mm
    if projection in _AZIMUTHAL:
        return SOLAR_RADIUS_MM * _AZIMUTHAL[projection](arc) * directions

    # These are the components of each point's unit vector, along the axes of the tile's middle.
    up = np.cos(arc)
    west, north = np.sin(arc) * directions
    middle_latitude = math.radians(latitudes_deg.mean())
    if counts_longitude(x):
        sine = math.sin(middle_latitude)
        cosine = math.cos(middle_latitude)
        latitude = np.arcsin(up * sine + north * cosine)
        longitude = np.arctan2(west, up * cosine - north * sine)
        return SOLAR_RADIUS_MM * np.array([longitude * cosine, latitude - middle_latitude])

    # The FITS standard centres a cylindrical projection on the tile; JSOC's tracker may not.
    is_standard = not keyword(array.attributes, "MAPPROJ") or abs(middle_latitude) < 0.1
    if projection not in _CYLINDRICAL or not is_standard:
        raise InputError(
            f"{array.path} is in the projection {projection}, whose scale is not clear here; "
            "remap it to Postel's (ARC), as sparc2d track does"
        )
    longitude = np.arctan2(west, up)
    latitude = np.arcsin(north)
    if projection == "CEA":  # cylindrical equal-area
        on_map = [longitude, north]
    elif projection == "MER":  # Mercator's
        on_map = [longitude, np.arctanh(north)]
    elif projection in ("SFL", "GLS"):  # sinusoidal
        on_map = [longitude * np.cos(latitude), latitude]
    else:
        on_map = [longitude, latitude]
    return SOLAR_RADIUS_MM * np.array(on_map)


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
