"""This module makes the keywords of a tracked tile, under the names that JSOC gives them."""

import math
from typing import Any

from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.frames import Frame
from sparc2d.cubes.headers.tiles import CARRINGTON_RAD_S, Tile, local_axes
from sparc2d.cubes.tracking.series import Series
from sparc2d.storage.jsoc import axis_keywords


def west_of_meridian_deg(lon_deg: float, meridian_deg: float) -> float:
    """Return how far west of the central meridian a longitude lies, from -180 to 180 degrees."""
    return (lon_deg - meridian_deg + 180) % 360 - 180


def _nearest_mid_time(series: Series) -> Frame:
    """Return the usable frame that is nearest the middle of a series."""
    return min(series.usable, key=lambda frame: abs(frame.time_s - series.mid_s))


def disc_cosine(tile: Tile, series: Series) -> float:
    """Return the cosine of the heliocentric angle from the disc's centre to a tile, at mid-time."""
    view = _nearest_mid_time(series).view
    assert view
    to_tile = local_axes(tile.lon_deg, tile.lat_deg)[0]
    to_observer = local_axes(series.meridian_deg, view.lat_deg)[0]
    return float(to_tile @ to_observer)


def map_keywords(tile: Tile, series: Series) -> dict[str, Any]:
    """Return the keywords for where and when a tile is. Its longitude must be Carrington's."""
    nearest = _nearest_mid_time(series)
    view = nearest.view
    assert view
    meridian_deg = series.meridian_deg
    sidereal_rad_s = CARRINGTON_RAD_S + tile.drift_rad_s
    zonal_m_s = sidereal_rad_s * view.radius_m * math.cos(math.radians(tile.lat_deg))
    shape = (tile.pixels, tile.pixels)
    centre = (tile.lon_deg, tile.lat_deg)
    keywords = axis_keywords(shape, tile.pixel_deg, centre) | {
        "LONHG": (tile.lon_deg, "[deg] Carrington longitude at mid-time"),
        "LATHG": (tile.lat_deg, "[deg] latitude of the centre"),
        "LONCM": (west_of_meridian_deg(tile.lon_deg, meridian_deg), "[deg] west of CMLON"),
        "CMLON": (meridian_deg, "[deg] central meridian at mid-time"),
        "MIDTIME": jsoc_date(series.mid_s),
        "T_START": (jsoc_date(series.start_s), "the first frame"),
        "T_STOP": (jsoc_date(series.stop_s), "the last frame"),
        "MAPPROJ": "Postel",
        "MAPSCALE": (tile.pixel_deg, "[deg] per pixel"),
        "MAP_PA": (0.0, "[deg] west is +x and north is +y"),
        "ZONALTRK": (1e6 * tile.drift_rad_s, "[urad/s] rate beyond Carrington's"),
        "ZONALVEL": (zonal_m_s, "[m/s] the centre's speed, with Carrington's"),
        "RSUNREF": (view.radius_m / 1e6, "[Mm]"),
        "MEANMU": (disc_cosine(tile, series), "cos(centre to disc's centre) at mid-time"),
    }
    if nearest.carrington_rotation:
        # The rotation number rises as the meridian passes zero, which may be after that frame.
        turns = round((meridian_deg - view.lon_deg) / 360)
        keywords["CARRROT"] = (nearest.carrington_rotation + turns, "at mid-time")
    if nearest.instrument:
        keywords["INSTRUME"] = nearest.instrument
    return keywords


def cube_keywords(tile: Tile, series: Series) -> dict[str, Any]:
    """Return the keywords of a tile's cube: those of a map, and those of the time axis."""
    count = len(series.slots)
    cadence_s = series.cadence_s
    shape = (count, tile.pixels, tile.pixels)
    centre = (tile.lon_deg, tile.lat_deg, series.mid_s)
    return {
        **axis_keywords(shape, tile.pixel_deg, centre, cadence_s),
        **map_keywords(tile, series),
        "BUNIT": series.usable[0].unit,
        "CADENCE": (cadence_s, "[s]"),
        "DURATION": (count * cadence_s, "[s]"),
    }
