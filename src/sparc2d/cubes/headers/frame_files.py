"""Finds the files of a series of frames, and reads just the rows of them that are needed."""

import glob
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.compressed_rows import (
    is_compressed,
    is_compressed_by_rows,
    unpacked_rows,
)

_FITS_NAME = re.compile(r".*\.(?:fits?|fts|fz)(?:\.gz|\.bz2)?", re.IGNORECASE)


def find_frames(given: Iterable[str | Path]) -> list[Path]:
    """The FITS files that these file names, folders and patterns give, without repeats."""
    found: dict[Path, Path] = {}
    for path in map(Path, given):
        for file in _fits_files(path):
            found.setdefault(file.resolve(), file)
    if not found:
        raise InputError("no frames are given")
    return list(found.values())


def _fits_files(path: Path) -> list[Path]:
    try:
        if path.is_file():  # before it is taken for a pattern, as JSOC's names may hold brackets
            return [path]
        pattern = glob.escape(str(path)) if path.is_dir() else os.path.expanduser(path)  # noqa: PTH111
        matches = [Path(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207
        inside = [f for match in matches for f in (match.iterdir() if match.is_dir() else [match])]
        files = sorted(filter(_is_fits, inside))
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}") from None
    if not files:
        reason = "holds no FITS file" if matches else "no such file or folder, and no match for it"
        raise InputError(f"{path}: {reason}")
    return files


def _is_fits(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    if _FITS_NAME.fullmatch(path.name):
        return True
    with path.open("rb") as file:
        return file.read(9) == b"SIMPLE  ="


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            yield
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except Exception as error:  # astropy and its decompressors share no class of error
        reason = re.split(r"\n|\. |, this file", str(error))[0]
        raise InputError(
            f"{path} is truncated, damaged or not FITS ({reason}); fetch it again, or leave it out"
        ) from None


def _shape(hdu: Any) -> tuple[int, ...]:
    if is_compressed(hdu):
        return tuple(hdu.header[f"ZNAXIS{n}"] for n in range(hdu.header["ZNAXIS"], 0, -1))
    return tuple(hdu.shape) if hdu.is_image else ()


class FrameFile:
    """The first image of a FITS file. No row is unpacked twice, however many tiles need it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __enter__(self) -> "FrameFile":
        with _reading(self.path):
            self._file = self.path.open("rb")
            try:
                self._hdus = fits.open(
                    self._file, do_not_scale_image_data=True, disable_image_compression=True
                )
                images = [hdu for hdu in self._hdus if len(_shape(hdu)) > 1]
            except BaseException:
                self._file.close()
                raise
        self._image = images[0] if images else self._hdus[-1]
        self.shape = _shape(self._image) if images else ()
        self.image_count = len(images)
        self._blocks: dict[int, Array] = {}  # rows as stored, keyed by each block's first row
        self._unread = np.ones(self.shape[-2:-1], bool)
        return self

    def __exit__(self, *_: object) -> None:
        self._hdus.close()
        self._file.close()

    def keywords(self) -> dict[str, Any]:
        """The keywords that have a value, from the primary header and from the image's.

        Compression moves the image to an extension, and may leave its keywords in the primary.
        """
        found = {}
        with _reading(self.path):
            for hdu in dict.fromkeys([self._hdus[0], self._image]):
                for card in hdu.header.cards:
                    with suppress(fits.VerifyError):  # JSOC writes a missing number as nan
                        if str(card.value).strip().lower() not in ("", "nan", "missing"):
                            found[card.keyword] = card.value
        return {key: value for key, value in found.items() if value is not fits.card.UNDEFINED}

    def read(self, rows: slice, columns: slice) -> Array:
        """These rows and columns of the image, in the unit of BUNIT, with NaN for BLANK."""
        header, wanted = self._image.header, np.zeros_like(self._unread)
        wanted[rows] = self._unread[rows]
        runs = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2)
        with _reading(self.path):
            for start, stop in runs.tolist():
                self._blocks[start] = self._stored(start, stop)
                self._unread[start:stop] = False
            stored = np.concatenate(
                [
                    block[max(rows.start - start, 0) : max(rows.stop - start, 0), columns]
                    for start, block in sorted(self._blocks.items())
                ]
            )
            values = stored.astype(np.float32)
            values *= float(header.get("BSCALE", 1))
            values += float(header.get("BZERO", 0))
            if isinstance(blank := header.get("BLANK", header.get("ZBLANK")), int | float):
                values[stored == blank] = np.nan
        return values

    def _stored(self, start: int, stop: int) -> Array:
        if is_compressed_by_rows(self._image):
            return unpacked_rows(self._image, start, stop)
        rows = (*[0] * (len(self.shape) - 2), slice(start, stop))
        if not is_compressed(self._image):
            return self._image.section[rows]
        with self.path.open("rb") as file, fits.open(file, do_not_scale_image_data=True) as hdus:
            return hdus[self._hdus.index(self._image)].section[rows]
