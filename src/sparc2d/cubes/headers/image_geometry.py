"""This module leads between an image's pixels and the Sun's surface, by astropy's WCS.

Pixels are (column and row, ...) and count from 0. Places are (longitude and latitude, ...) in
degrees. A point that has no counterpart, such as one behind the limb, is NaN.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.cubes.headers.tile_place import MM_PER_DEG, TilePlace
from sparc2d.cubes.headers.tiles import local_axes

if TYPE_CHECKING:
    from astropy.wcs import WCS

# A plane's axes are plain lengths, and the sky's are helioprojective.
Axes = Literal["plane", "carrington", "stonyhurst", "sky"]
_CYLINDERS = ("CAR", "CEA", "MER")  # these repeat every 360 degrees along the map's x
_ALL_ROUND_DEG = 350
_SAME_PIXEL = 1e-6
_SAME_DEG = 1e-9


@dataclass(frozen=True)
class ImageGeometry:
    """An ImageGeometry says where an image's pixels lie, in the terms of a FITS header.

    Its longitudes count from the meridian of its own axes: Carrington's, the Earth's for
    Stonyhurst's axes, and the observer's for an image of the sky.
    """

    axes: Axes
    shape: tuple[int, int]  # rows and columns
    steps: list[list[float]]  # the CD matrix, in degrees, or in Mm on a plane
    reference_pixel: tuple[float, float]
    reference: tuple[float, float]  # the coordinates of that pixel, in the unit of the steps
    projection: str = ""  # its code in FITS, such as ARC
    parameters: dict[str, float] = field(default_factory=dict)  # LONPOLE, LATPOLE and PVi_m
    meridian_deg: float = math.nan  # Carrington's longitude of its own zero, if that is known
    observer_lat_deg: float = 0.0  # this and the distance are needed only on the sky
    observer_distance_radii: float = math.nan

    @property
    def middle_pixel(self) -> Array:
        """Return the column and the row of the image's middle."""
        return (np.array(self.shape[::-1]) - 1) / 2

    @cached_property
    def middle(self) -> tuple[float, float]:
        """Return the longitude and latitude of the image's middle, or on a plane its x and y."""
        from_reference = self.middle_pixel - self.reference_pixel
        if self.axes == "plane":
            middle = self.reference + np.array(self.steps) @ from_reference
        elif self._is_postel and abs(from_reference).max() < _SAME_PIXEL:
            middle = self.reference
        else:
            middle = self.to_sun(self.middle_pixel[:, None])[:, 0]
        return float(middle[0]), float(middle[1])

    @cached_property
    def middle_steps_Mm(self) -> Array:
        """Return how far one pixel leads at the image's middle, as (west and north, pixel axis)."""
        if self.axes == "plane":
            return np.array(self.steps)
        centre = TilePlace(*self.middle)
        if self._is_postel_about(centre):
            return MM_PER_DEG * np.array(self.steps)
        half_steps = np.eye(2) / 2
        after_Mm = centre.from_sun(*self.to_sun(self.middle_pixel[:, None] + half_steps))
        before_Mm = centre.from_sun(*self.to_sun(self.middle_pixel[:, None] - half_steps))
        return after_Mm - before_Mm

    @property
    def size_Mm(self) -> Array:
        """Return the image's length along its rows and along its columns, by its middle's scale."""
        return np.hypot(*self.middle_steps_Mm) * self.shape[::-1]

    @property
    def spans_all_longitudes(self) -> bool:
        """Return whether the image goes round the Sun, as a synoptic chart does."""
        width_deg = float(np.abs(self.steps[0]) @ self.shape[::-1])
        return self.projection in _CYLINDERS and self.axes != "sky" and width_deg > _ALL_ROUND_DEG

    def pixels_about_middle(self, points_Mm: Array) -> Array:
        """Return the pixels at (x and y, ...) of the Postel projection about the image's middle."""
        if self.axes == "plane":
            return self._linear_pixels(points_Mm, self.middle_pixel)
        return self.pixels_of_tile(TilePlace(*self.middle), points_Mm)

    def pixels_of_tile(self, place: TilePlace, points_Mm: Array) -> Array:
        """Return the pixels at (x and y, ...) of a tile, whose longitude counts as the image's."""
        if self._is_postel_about(place):  # the usual case, in which there is nothing to project
            from_centre_Mm = (points_Mm.T - [place.x_Mm, place.y_Mm]).T
            return self._linear_pixels(from_centre_Mm / MM_PER_DEG, np.array(self.reference_pixel))
        return self.from_sun(place.to_sun(*points_Mm))

    def to_sun(self, pixels: Array) -> Array:
        """Return the places that these pixels show."""
        world_deg = np.array(self.wcs.wcs_pix2world(*pixels, 0))
        return self._sky_to_sun(world_deg) if self.axes == "sky" else world_deg

    def from_sun(self, places_deg: Array) -> Array:
        """Return the pixels that show these places, which may lie off the image."""
        world_deg = self._sun_to_sky(places_deg) if self.axes == "sky" else places_deg
        pixels = np.array(self.wcs.wcs_world2pix(*world_deg, 0))
        if self.projection in _CYLINDERS:  # take the repeat that is nearest the image's middle
            from_middle_deg = (pixels.T - self.middle_pixel) @ self.steps[0]
            turns = np.rint(from_middle_deg / 360)
            pixels_per_turn = np.linalg.solve(self.steps, [360, 0])
            pixels -= (turns[..., None] * pixels_per_turn).T
        return pixels

    @cached_property
    def wcs(self) -> "WCS":
        """Return astropy's WCS of an image that is no plane. Raise ValueError if it has none."""
        from astropy.wcs import WCS  # it is slow to import, and a tracked cube does without it

        wcs = WCS(naxis=2)
        system = {"carrington": "CR", "stonyhurst": "HG", "sky": "HP"}[self.axes]
        wcs.wcs.ctype = [f"{system}LN-{self.projection}", f"{system}LT-{self.projection}"]
        wcs.wcs.cunit = ["deg", "deg"]
        wcs.wcs.cd = self.steps
        wcs.wcs.crval = self.reference
        wcs.wcs.crpix = np.add(self.reference_pixel, 1)  # FITS counts from 1
        wcs.wcs.lonpole = self.parameters.get("LONPOLE", math.nan)  # NaN stands for the default
        wcs.wcs.latpole = self.parameters.get("LATPOLE", 90.0)
        projection_parameters = []
        for key, value in self.parameters.items():
            if key.startswith("PV"):
                axis, number = key.removeprefix("PV").split("_")
                projection_parameters.append((int(axis), int(number), value))
        wcs.wcs.set_pv(projection_parameters)
        wcs.wcs.set()
        if self.projection in _CYLINDERS:  # an image may reach beyond 180 degrees from CRVAL
            wcs.wcs.bounds_check(pix2world=False, world2pix=True)
        return wcs

    @property
    def _is_postel(self) -> bool:
        """Return whether the image is in Postel's projection, with north up the map's y."""
        has_defaults = all(
            key == "LATPOLE" or (key, value) == ("LONPOLE", 180)
            for key, value in self.parameters.items()
        )
        return self.projection == "ARC" and self.axes != "sky" and has_defaults

    def _is_postel_about(self, place: TilePlace) -> bool:
        """Return whether the image is in a tile's own projection."""
        apart_lon_deg = math.remainder(self.reference[0] - place.lon_deg, 360)
        apart_lat_deg = self.reference[1] - place.lat_deg
        return self._is_postel and math.hypot(apart_lon_deg, apart_lat_deg) < _SAME_DEG

    def _linear_pixels(self, offsets: Array, start_pixel: Array) -> Array:
        """Return the pixels that lie so far from one, in the unit of the steps."""
        from_start = np.tensordot(np.linalg.inv(self.steps), offsets, 1)
        return (from_start.T + start_pixel).T

    def _sun_to_sky(self, places_deg: Array) -> Array:
        """Return the helioprojective angles at which the observer sees places on the Sun."""
        view_axes = local_axes(0, self.observer_lat_deg)  # to the observer, the west and the north
        towards, west, north = np.tensordot(view_axes, _unit_vectors(places_deg), 1)
        distance = self.observer_distance_radii
        angles_deg = _angles_deg(np.array([distance - towards, west, north]))
        return np.where(towards > 1 / distance, angles_deg, np.nan)

    def _sky_to_sun(self, angles_deg: Array) -> Array:
        """Return the places at which lines of sight first meet the Sun."""
        inwards, west, north = _unit_vectors(angles_deg)
        distance = self.observer_distance_radii
        with np.errstate(invalid="ignore"):  # a line that passes the limb gives NaN
            half_chord = np.sqrt(1 - distance**2 * (west**2 + north**2))
        length = distance * inwards - half_chord
        points = np.array([distance - length * inwards, length * west, length * north])
        view_axes = local_axes(0, self.observer_lat_deg)
        return _angles_deg(np.tensordot(view_axes.T, points, 1))


def _unit_vectors(angles_deg: Array) -> Array:
    """Return the (3, ...) unit vectors at these longitudes and latitudes."""
    lon, lat = np.radians(angles_deg)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _angles_deg(vectors: Array) -> Array:
    """Return the longitudes and latitudes of (3, ...) vectors of any length."""
    x, y, z = vectors
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
