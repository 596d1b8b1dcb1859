"""Writes a cube in the layout of a tracked cube that JSOC exports."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.storage.files import FORMAT_VERSION, atomically

_BLANK, _COUNT_M_S = -32768, 0.25


def write_cube(
    path: Path, doppler_m_s: Array, pixel_Mm: float, cadence_s: float, keywords: Mapping[str, str]
) -> None:
    """(time, y, x) as Rice-compressed 16-bit integers. A frame of NaN is missing."""
    counts = np.empty(doppler_m_s.shape, np.int16)
    for frame, image in enumerate(doppler_m_s):
        rounded = np.rint(image / _COUNT_M_S).clip(_BLANK + 1, -_BLANK - 1)
        counts[frame] = np.nan_to_num(rounded, nan=_BLANK)
    hdu = fits.CompImageHDU(counts, compression_type="RICE_1", tile_shape=(1, *counts.shape[1:]))
    hdu.header.update(BSCALE=_COUNT_M_S, BZERO=0.0, BLANK=_BLANK, BUNIT="m/s")
    degrees = np.degrees(pixel_Mm / SOLAR_RADIUS_MM)
    axes = [("CRLN-ARC", "deg", degrees), ("CRLT-ARC", "deg", degrees), ("TIME", "s", cadence_s)]
    for n, axis in enumerate(axes, start=1):
        keys = (f"{key}{n}" for key in ("CTYPE", "CUNIT", "CDELT", "CRVAL", "CRPIX"))
        hdu.header.update(zip(keys, (*axis, 0.0, (counts.shape[-n] + 1) / 2), strict=True))
    hdu.header.update(keywords, FORMAT=(FORMAT_VERSION, "format version of sparc2d's results"))
    with atomically(path) as partial:
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(partial, overwrite=True)
