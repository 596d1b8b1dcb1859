"""A tile on the turning Sun, and where an observer sees each of its points."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError

Rate = Literal["carrington", "differential"]
CARRINGTON_RAD_S = 2.86532908e-6  # sidereal
_MAX_PIXELS = 8192


def rotation_rad_s(sin_latitude: Array | float) -> Array:
    """The sidereal rotation rate of the surface, by the law at which JSOC tracks by default."""
    squared = np.square(sin_latitude)
    return CARRINGTON_RAD_S - 1e-6 * (0.02893 + 0.3441 * squared + 0.5037 * squared**2)


def local_axes(lon_deg: float, lat_deg: float) -> Array:
    """The unit vectors up, west and north at a place, as rows, in Carrington's frame."""
    lon, lat = math.radians(lon_deg), math.radians(lat_deg)
    up = [math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)]
    west = [-math.sin(lon), math.cos(lon), 0.0]
    return np.array([up, west, np.cross(up, west)])


@dataclass(frozen=True)
class Tile:
    """A square in Postel's projection, with west along +x and north along +y.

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
        """How much faster than Carrington's frame the tile turns, rigidly, with its centre."""
        if self.rate == "carrington":
            return 0.0
        return float(rotation_rad_s(math.sin(math.radians(self.lat_deg)))) - CARRINGTON_RAD_S


def postel_points(pixels: int, pixel_deg: float) -> Array:
    """(3, y, x): unit vectors to a tile's pixels, along its centre's up, west and north."""
    x = math.radians(pixel_deg) * (np.arange(pixels) - (pixels - 1) / 2)
    y = x[:, None]
    # The distance on the map is the distance on the sphere.
    arc = np.sqrt(x**2 + y**2 + 1e-30)
    shortening = np.sin(arc) / arc
    return np.array([np.cos(arc), x * shortening, y * shortening])


@dataclass(frozen=True, eq=False)
class View:
    """Where a frame was taken from. Its axes point to the observer, west and north."""

    lon_deg: float  # Carrington's, of the disc's centre
    lat_deg: float
    distance_m: float
    radius_m: float
    # A pinhole camera: it takes a line of sight to a multiple of (column, row, 1).
    camera: Array

    def turned(self, points: Array, lon_deg: float, lat_deg: float) -> Array:
        """Rotates points from the local axes of a place on the Sun to the view's axes."""
        turn = local_axes(self.lon_deg, self.lat_deg) @ local_axes(lon_deg, lat_deg).T
        return np.tensordot(turn, points, 1)

    def pixels(self, points: Array) -> Array:
        """The row and column of each point, counted from 0; NaN beyond the limb."""
        height = self.distance_m / self.radius_m
        scaled = np.tensordot(self.camera, points, 1)
        scaled -= height * self.camera[:, 0].reshape(3, *[1] * (points.ndim - 1))
        scaled[2][points[0] <= 1 / height] = np.nan
        return scaled[1::-1] / scaled[2]

    def receding_m_s(self, points: Array, observer_m_s: Array, rotating: bool) -> Array:
        """The speed at which each point recedes, from the observer's motion and the rotation.

        It is (v_surface - v_observer) . s / |s|, for the line of sight s = R point - D e_0.
        """
        points, size = points.astype(np.float32), self.radius_m / self.distance_m
        away, west, north = observer_m_s.tolist()
        along = away - size * (away * points[0] + west * points[1] + north * points[2])
        if rotating:
            sin, cos = math.sin(math.radians(self.lat_deg)), math.cos(math.radians(self.lat_deg))
            rate = rotation_rad_s(sin * points[0] + cos * points[2])
            along += self.radius_m * cos * rate * points[1]
        return along / np.sqrt(1 + size**2 - 2 * size * points[0])
