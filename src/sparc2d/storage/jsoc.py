"""Writes cubes in the layout of a tracked cube that JSOC exports."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d import __version__
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, StorageError
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.storage.files import FORMAT_VERSION, atomically

_BLANK, _COUNT_M_S = -32768, 0.25
FORMAT_KEY, _FORMAT = "FORMAT", (FORMAT_VERSION, "format version of sparc2d's results")
_BLOCK_BYTES = 2880


def axis_keywords(
    shape: Sequence[int], pixel_deg: float, centre: Sequence[float], cadence_s: float = 0.0
) -> dict[str, Any]:
    """For (time, y, x) or (y, x). `centre` is the longitude, the latitude and any time."""
    axes = [
        ("CRLN-ARC", "deg", pixel_deg),
        ("CRLT-ARC", "deg", pixel_deg),
        ("TIME", "s", cadence_s),
    ]
    keywords: dict[str, Any] = {}
    for n, (axis, value) in enumerate(zip(axes, centre, strict=False), start=1):
        keys = (f"{key}{n}" for key in ("CTYPE", "CUNIT", "CDELT", "CRVAL", "CRPIX"))
        keywords.update(zip(keys, (*axis, value, (shape[-n] + 1) / 2), strict=True))
    return keywords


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
    hdu.header.update(axis_keywords(counts.shape, degrees, (0.0, 0.0, 0.0), cadence_s))
    hdu.header.update({**keywords, FORMAT_KEY: _FORMAT})
    with atomically(path) as partial:
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(partial, overwrite=True)


@dataclass(frozen=True)
class GrowingImage:
    """A FITS file that is written frame by frame. Its keywords may change value until the end."""

    header: fits.Header
    _partial: Path

    def append(self, image: Array) -> None:
        with self._partial.open("ab") as file:  # not kept open, as there may be a thousand tiles
            file.write(image.astype(">f4").tobytes())


@contextmanager
def growing_image(
    path: Path, shape: Sequence[int], keywords: Mapping[str, Any]
) -> Iterator[GrowingImage]:
    """Plain 32-bit floats, as astropy compresses only an array that is whole in memory."""
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": len(shape)})
    header.update({f"NAXIS{n}": size for n, size in enumerate(reversed(shape), start=1)})
    header.update({**keywords, "CREATOR": f"sparc2d {__version__}", FORMAT_KEY: _FORMAT})
    with atomically(path) as partial:
        partial.write_bytes(header.tostring().encode())
        yield GrowingImage(header, partial)
        with partial.open("r+b") as file:
            file.write(header.tostring().encode())
            file.write(bytes(-file.seek(0, os.SEEK_END) % _BLOCK_BYTES))


def is_ours(path: Path) -> bool:
    """Whether this module wrote the file."""
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            headers = [hdu.header for hdu in fits.open(file)]
            return any(FORMAT_KEY in h and h.comments[FORMAT_KEY] == _FORMAT[1] for h in headers)
    except Exception:  # astropy and its decompressors share no class of error
        return False


def check_writable(paths: Sequence[Path]) -> None:
    """Refuses a path that cannot be written, or that holds a file of the user's.

    Call it before the work, so that none is wasted.
    """
    taken = set()
    for path in paths:
        try:
            if path.is_dir() or path.suffix.lower() in (".nc", ".h5", ".gz", ".png"):
                raise InputError(f"--out {path} must name a plain FITS file, such as cube.fits")
            if (path.exists() or path.is_symlink()) and not (path.is_file() and is_ours(path)):
                raise InputError(f"{path} exists, and is not a cube of sparc2d's; change --out")
            folder = next(parent for parent in path.absolute().parents if parent.exists())
        except OSError as error:
            raise StorageError(f"cannot write {path}: {error.strerror}") from None
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise StorageError(f"cannot write {path}: {folder} is read-only or not a folder")
        if path.resolve() in taken:
            raise InputError(f"two tiles would be written to {path}; give each its own --out")
        taken.add(path.resolve())
