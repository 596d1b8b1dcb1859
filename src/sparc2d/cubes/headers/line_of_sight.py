"""This module finds how much of each component of a flow a Dopplergram sees, across a tile."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.cubes.headers.tiles import local_axes
from sparc2d.model.background import SOLAR_RADIUS_MM

EARTH_DISTANCE_MM = 149_597.87


def line_of_sight(
    y_Mm: Array, x_Mm: Array, west_deg: float, lat_deg: float, observer_lat_deg: float
) -> Array:
    """Return the unit vector from the observer to each pixel, as (component, y, x).

    The components lie along the map's x, its y, and the vertical. So their sum with (vx, vy, vz)
    is the Doppler velocity, which is positive away from the observer.

    `y_Mm` and `x_Mm` count from the centre of a tile in Postel's projection with north up. That
    centre lies `west_deg` west of the central meridian, and the observer is 1 AU from the Sun.
    """
    # Every vector below has its parts along the up, west and north of the tile's centre.
    observer = local_axes(west_deg, lat_deg) @ local_axes(0, observer_lat_deg)[0]
    north_Mm, west_Mm = np.meshgrid(y_Mm, x_Mm, indexing="ij")
    arc = np.hypot(north_Mm, west_Mm) / SOLAR_RADIUS_MM
    azimuth = np.arctan2(north_Mm, west_Mm)
    cosine = np.cos(azimuth)
    sine = np.sin(azimuth)

    up = np.array([np.cos(arc), np.sin(arc) * cosine, np.sin(arc) * sine])  # (3, y, x)
    from_centre = np.array([-np.sin(arc), np.cos(arc) * cosine, np.cos(arc) * sine])
    around_centre = np.array([np.zeros_like(arc), -sine, cosine])
    along_x = cosine * from_centre - sine * around_centre
    along_y = sine * from_centre + cosine * around_centre

    sight = SOLAR_RADIUS_MM * up - EARTH_DISTANCE_MM * observer[:, None, None]
    sight /= np.linalg.norm(sight, axis=0)
    return np.array([(sight * axis).sum(axis=0) for axis in (along_x, along_y, up)])
