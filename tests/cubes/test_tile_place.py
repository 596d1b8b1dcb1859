"""The WCS of a tile's maps puts their pixels where spherical trigonometry does."""

import numpy as np
import pytest

from sparc2d.cubes.headers.tile_place import tile_wcs
from sparc2d.model.background import SOLAR_RADIUS_MM


def test_a_pixel_keeps_its_distance_and_bearing_from_the_centre():
    attrs = {"lon_deg": 359.0, "lat_deg": 40.0, "projection_centre_Mm": [10.0, 20.0]}
    wcs = tile_wcs(attrs, y_Mm=np.arange(0.0, 200, 2), x_Mm=np.arange(5.0, 200, 3))
    lon, lat = np.radians(wcs.pixel_to_world_values(45, 50))  # 120 Mm west and 90 Mm north
    west = lon - np.radians(359)
    centre = np.radians(40)
    arc = np.arccos(np.sin(centre) * np.sin(lat) + np.cos(centre) * np.cos(lat) * np.cos(west))
    assert SOLAR_RADIUS_MM * arc == pytest.approx(150)
    assert np.cos(lat) * np.sin(west) / np.sin(arc) == pytest.approx(120 / 150)
    assert lat > centre


def test_maps_with_no_place_have_no_wcs():
    assert tile_wcs({"lon_deg": np.nan, "lat_deg": 5.0}, np.arange(9), np.arange(9)) is None
