"""This module reads a frame that is in memory, such as a sunpy map, as a frame's file is read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_files import is_stated


def is_map(candidate: Any) -> bool:
    """Return whether an object has an image in `data` and keywords in `meta`, as sunpy maps do."""
    meta = getattr(candidate, "meta", None)
    return isinstance(meta, Mapping | fits.Header) and hasattr(candidate, "data")


class FrameArray:
    """A FrameArray offers the methods of a FrameFile for a sunpy map, and never alters the map.

    The map's values are taken to be in the unit of BUNIT already, as sunpy applies BSCALE and
    BZERO when it reads a file. `path` stands for the map in messages.
    """

    image_count = 1

    def __init__(self, name: str, solar_map: Any) -> None:
        self.path = name
        self.shape = np.shape(solar_map.data)
        self._map = solar_map
        dtype = getattr(solar_map.data, "dtype", None)
        if len(self.shape) < 2 or dtype is None or dtype.kind not in "fiu":
            raise InputError(f"{name} holds no image: its data must be a 2-D array of numbers")

    def __enter__(self) -> "FrameArray":
        return self

    def __exit__(self, *_: object) -> None:
        """Do nothing, as there is no file to close."""

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that have a value, in the capitals of FITS."""
        keywords = {}
        for key, value in self._map.meta.items():
            is_undefined = value is None or value is fits.card.UNDEFINED
            if not is_undefined and is_stated(value):
                keywords[str(key).upper()] = value
        return keywords

    def read(self, rows: slice, columns: slice) -> Array:
        """Return a copy of these rows and columns, with NaN where they are masked or BLANK."""
        leading_axes = (0,) * (len(self.shape) - 2)
        index: Any = (*leading_axes, rows, columns)
        stored = self._map.data[index]
        values = np.array(stored, np.float32, order="C")
        if np.ma.is_masked(stored):
            values[stored.mask] = np.nan
        mask = getattr(self._map, "mask", None)
        if mask is not None:
            is_masked = np.broadcast_to(mask, self.shape)[index]
            values[is_masked.astype(bool)] = np.nan
        if stored.dtype.kind in "iu":  # in an image of floats, BLANK has already become NaN
            blank = self.keywords().get("BLANK")
            values[np.asarray(stored) == blank] = np.nan
        return values
