"""This module describes a tile on the turning Sun, and where an observer sees its points."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError

Rate = Literal["carrington", "differential"]
CARRINGTON_RAD_S = 2.86532908e-6  # sidereal
_MAX_PIXELS = 8192
_ALL = slice(None)


def rotation_rad_s(sin_latitude: Array | float) -> Array:
    """Return the surface's sidereal rate of rotation, by the law that JSOC tracks at by default."""
    squared = np.square(sin_latitude)
    lag_urad_s = 0.02893 + 0.3441 * squared + 0.5037 * squared**2
    return CARRINGTON_RAD_S - 1e-6 * lag_urad_s


def local_axes(lon_deg: float, lat_deg: float) -> Array:
    """Return the unit vectors up, west and north at a place, as rows, in Carrington's frame."""
    lon = math.radians(lon_deg)
    lat = math.radians(lat_deg)
    up = [math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)]
    west = [-math.sin(lon), math.cos(lon), 0.0]
    north = [-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)]
    return np.array([up, west, north])


@dataclass(frozen=True)
class Tile:
    """A Tile is a square on the Sun in Postel's projection, with west along +x and north along +y.

    `lon_deg` is the centre's Carrington longitude at mid-time. With `from_meridian`, it counts
    westwards from the central meridian at that time instead.
    """

    lon_deg: float
    lat_deg: float
    pixels: int = 512
    pixel_deg: float = 0.06
    rate: Rate = "differential"
    from_meridian: bool = False

    def __post_init__(self) -> None:
        if not math.isfinite(self.lon_deg):
            raise InputError(f"lon is {self.lon_deg}; it must be a longitude in degrees")
        if not abs(self.lat_deg) < 90:
            raise InputError(f"lat is {self.lat_deg:g}; it must lie between -90 and 90 degrees")
        if not 1 <= self.pixels <= _MAX_PIXELS:
            raise InputError(f"pixels is {self.pixels}; it must be from 1 to {_MAX_PIXELS}")
        if not 0 < self.pixels * self.pixel_deg <= 180:
            raise InputError(
                f"pixel-deg is {self.pixel_deg:g}; it must be above 0, and {self.pixels} pixels "
                "must span no more than 180 degrees"
            )
        if self.rate not in ("carrington", "differential"):
            raise InputError(f"rate is {self.rate!r}; it must be carrington or differential")

    @property
    def drift_rad_s(self) -> float:
        """Return how much faster than Carrington's frame the tile turns, as a rigid body."""
        if self.rate == "carrington":
            return 0.0
        sin_latitude = math.sin(math.radians(self.lat_deg))
        return float(rotation_rad_s(sin_latitude)) - CARRINGTON_RAD_S


def postel_points(
    pixels: int, pixel_deg: float, rows: slice = _ALL, columns: slice = _ALL
) -> Array:
    """Return unit vectors (3, y, x) to a tile's pixels, along its centre's up, west and north.

    In Postel's projection, a pixel's distance from the centre is its arc on the sphere. `rows` and
    `columns` select a part of the tile.
    """
    pixels_from_centre = np.arange(pixels) - (pixels - 1) / 2
    x_rad = math.radians(pixel_deg) * pixels_from_centre[columns]
    y_rad = math.radians(pixel_deg) * pixels_from_centre[rows, None]
    arc_rad = np.sqrt(x_rad**2 + y_rad**2 + 1e-30)  # never zero, so that it can divide
    shortening = np.sin(arc_rad) / arc_rad
    points = np.empty((3, *arc_rad.shape))
    np.cos(arc_rad, out=points[0])
    np.multiply(x_rad, shortening, out=points[1])
    np.multiply(y_rad, shortening, out=points[2])
    return points


@dataclass(frozen=True, eq=False)
class View:
    """A View says where a frame was taken from, and how its camera pointed.

    Its axes start at the Sun's centre, and point to the observer, to the west and to the north.
    Points on the surface are unit vectors, as (3, ...).
    """

    lon_deg: float  # Carrington's, of the disc's centre
    lat_deg: float
    distance_m: float  # from the Sun's centre to the observer
    radius_m: float  # of the Sun
    # A pinhole camera: it takes a line of sight to a multiple of (column, row, 1).
    camera: Array

    def turned(self, points: Array, lon_deg: float, lat_deg: float) -> Array:
        """Return points rotated from the local axes of a place on the Sun to the view's axes."""
        rotation = local_axes(self.lon_deg, self.lat_deg) @ local_axes(lon_deg, lat_deg).T
        return np.tensordot(rotation, points, 1)

    def pixels(self, points: Array) -> Array:
        """Return each point's (row and column, ...), counted from 0, and NaN beyond the limb."""
        distance_radii = self.distance_m / self.radius_m
        # The line of sight is the point less the observer, and the camera is linear.
        observer = distance_radii * self.camera[:, 0]
        point_axes = tuple(range(1, points.ndim))
        homogeneous = np.tensordot(self.camera, points, 1)  # multiples of (column, row, 1)
        homogeneous -= np.expand_dims(observer, point_axes)

        is_hidden = points[0] <= 1 / distance_radii
        depth = homogeneous[2]
        depth[is_hidden] = np.nan
        row_and_column = homogeneous[:2][::-1]
        row_and_column /= depth  # in place, as fresh memory takes longer than the division
        return row_and_column

    def sight_line(self, row: float, column: float) -> Array:
        """Return the unit vector along which a pixel looks."""
        direction = np.linalg.solve(self.camera, [column, row, 1])
        return direction / np.linalg.norm(direction)

    def receding_m_s(self, points: Array, observer_m_s: Array, rotating: bool) -> Array:
        """Return the speed at which each point recedes, by the observer's motion and the rotation.

        This is (v_surface - v_observer) . s / |s|, for the line of sight s = R point - D e_0, where
        R is the Sun's radius, D is the observer's distance, and e_0 points to the observer.
        `observer_m_s` is the observer's velocity away from the Sun, to the west and to the north.
        Unless `rotating`, the surface is taken to be at rest.
        """
        towards, west, north = points.astype(np.float32)
        away_m_s, west_m_s, north_m_s = observer_m_s.tolist()
        radius_ratio = self.radius_m / self.distance_m
        observer_along_point_m_s = away_m_s * towards + west_m_s * west + north_m_s * north
        along_sight_m_s = away_m_s - radius_ratio * observer_along_point_m_s  # times |s| / D
        if rotating:
            tilt = math.radians(self.lat_deg)
            sin_latitude = math.sin(tilt) * towards + math.cos(tilt) * north
            rate_rad_s = rotation_rad_s(sin_latitude)
            # The rotation is normal to the point's radius, so only its part along e_0 is left.
            along_sight_m_s += self.radius_m * math.cos(tilt) * rate_rad_s * west
        sight_length = np.sqrt(1 + radius_ratio**2 - 2 * radius_ratio * towards)  # |s| / D
        return along_sight_m_s / sight_length
