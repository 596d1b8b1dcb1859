"""This module records how a cube's file lays out its pixels, for masks that share them."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from sparc2d.cubes.headers.image_geometry import ImageGeometry
from sparc2d.cubes.headers.postel import has_own_positions
from sparc2d.userdata.axes import degrees
from sparc2d.userdata.named_arrays import UserArray


@dataclass(frozen=True)
class FilePixels:
    """FilePixels say where the pixels of a cube's file lie. Maps keep them, as a cube may go."""

    geometry: ImageGeometry  # once its axes are (y, x), and rise
    is_x_first: bool  # whether the file has x before y
    falling_axes: list[str]  # those of y and x that fall in the file
    is_centred: bool  # whether the tile's positions count from its middle, and are not the file's

    @classmethod
    def of(cls, array: UserArray, geometry: ImageGeometry) -> "FilePixels":
        """Return the layout of the file from which an array with this geometry was read."""
        falling_axes = []
        for axis in ("y", "x"):
            coordinate = array.stated_axes[axis]
            points = degrees(coordinate)
            if points is None:
                points = np.asarray(coordinate.values)
            if points[0] > points[-1]:
                falling_axes.append(axis)
        x_dimension = array.stated_axes["x"].dimension or 0
        y_dimension = array.stated_axes["y"].dimension or 0
        is_centred = geometry.axes != "plane" or not has_own_positions(array)
        return cls(geometry, x_dimension < y_dimension, falling_axes, is_centred)

    def as_json(self) -> str:
        """Return the layout as a text that a result can hold as an attribute."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "FilePixels":
        """Return the layout that `as_json` wrote."""
        fields = json.loads(text)
        geometry = fields.pop("geometry")
        for name in ("shape", "reference_pixel", "reference"):
            geometry[name] = tuple(geometry[name])
        return cls(ImageGeometry(**geometry), **fields)

    @property
    def middle_Mm(self) -> tuple[float, float]:
        """Return the x and y in the tile of the file's middle."""
        return (0.0, 0.0) if self.is_centred else self.geometry.middle
