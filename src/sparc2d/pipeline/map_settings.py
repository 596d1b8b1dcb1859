"""This module turns the settings of traveltimes and stack into the arguments of `cubes`."""

from sparc2d.config.settings import TravelTimesKeys
from sparc2d.cubes.reading.cube_axes import CubeLayout


def layout_of(keys: TravelTimesKeys) -> CubeLayout:
    """Return what the keys of traveltimes say about a cube's array, axes and steps."""
    return CubeLayout(
        variable=keys.get("variable"),
        axes=keys.get("axes"),
        cadence_s=keys.get("cadence_s"),
        pixel_Mm=keys.get("pixel_Mm"),
        pixel_deg=keys.get("pixel_deg"),
    )
