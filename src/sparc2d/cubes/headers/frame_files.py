"""This module finds the files of a series of frames, and reads only the rows that are needed."""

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
from sparc2d.base.errors import InputError, raise_if_machine_fault
from sparc2d.cubes.headers.compressed_rows import (
    is_compressed,
    is_compressed_by_rows,
    unpacked_rows,
)

_FITS_NAME = re.compile(r".*\.(?:fits?|fts|fz)(?:\.gz|\.bz2)?", re.IGNORECASE)
# Cards with these keywords are comments, blank ones included, or say how an image is compressed.
_NO_FACT = re.compile(r"|COMMENT|HISTORY|T(?:TYPE|FORM)\d+|Z(?:NAXIS|TILE|NAME|VAL)\d+")
_FITS_SIGNATURE = b"SIMPLE  ="


class DamagedFrameError(InputError):
    """A frame's file is truncated, damaged or not FITS. `problem` says so without the advice."""

    code = "damaged_frame"
    problem = ""


def find_frames(given: Iterable[str | Path]) -> list[Path]:
    """Return the FITS files that these file names, folders and patterns give, without repeats."""
    files_by_target: dict[Path, Path] = {}
    for name in given:
        for file in _fits_files(Path(name)):
            files_by_target.setdefault(file.resolve(), file)
    if not files_by_target:
        raise InputError("no frames are given")
    return list(files_by_target.values())


def _fits_files(path: Path) -> list[Path]:
    """Return the FITS files that one file name, folder or pattern gives, sorted by name."""
    try:
        if path.is_file():  # before it is taken for a pattern, as JSOC's names may hold brackets
            return [path]
        pattern = glob.escape(str(path)) if path.is_dir() else os.path.expanduser(path)  # noqa: PTH111
        matches = [Path(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207
        candidates: list[Path] = []
        for match in matches:
            if match.is_dir():
                candidates.extend(match.iterdir())
            else:
                candidates.append(match)
        files = sorted(file for file in candidates if _is_fits(file))
    except OSError as error:
        raise_if_machine_fault(error, error.filename or path)
        raise InputError(f"{error.filename} cannot be read: {error.strerror}") from None
    if not files:
        reason = "holds no FITS file" if matches else "no such file or folder, and no match for it"
        raise InputError(f"{path}: {reason}", code="no_files")
    return files


def _is_fits(path: Path) -> bool:
    """Return whether a file is FITS, by its name or else its first bytes. Hidden files are not."""
    if path.name.startswith(".") or not path.is_file():
        return False
    if _FITS_NAME.fullmatch(path.name):
        return True
    with path.open("rb") as file:
        return file.read(len(_FITS_SIGNATURE)) == _FITS_SIGNATURE


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any failure to read a file into an error of ours that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            yield
    except Exception as error:  # astropy and its decompressors share no class of error
        raise_if_machine_fault(error, path)
        reason = re.split(r"\n|\. |, this file", str(error))[0]
        problem = f"{path} is truncated, damaged or not FITS ({reason})"
        damaged = DamagedFrameError(f"{problem}; fetch it again, or leave it out")
        damaged.problem = problem
        raise damaged from None


def _image_shape(hdu: Any) -> tuple[int, ...]:
    """Return the shape of an HDU's image, compressed or not, or () if the HDU holds none."""
    if is_compressed(hdu):
        axis_numbers = range(hdu.header["ZNAXIS"], 0, -1)  # FITS counts from the fastest axis
        return tuple(hdu.header[f"ZNAXIS{number}"] for number in axis_numbers)
    if hdu.is_image:
        return tuple(hdu.shape)
    return ()


def is_stated(value: Any) -> bool:
    """Return whether a keyword has a value. JSOC writes a missing one as nan or MISSING."""
    return str(value).strip().lower() not in ("", "nan", "missing")


class FrameFile:
    """A FrameFile reads the first image of a FITS file, inside a `with` block.

    No row is unpacked twice, however many tiles need it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def __enter__(self) -> "FrameFile":
        with _reading(self.path):
            self._file = self.path.open("rb")
            try:
                self._hdus = fits.open(
                    self._file, do_not_scale_image_data=True, disable_image_compression=True
                )
                shapes = [(hdu, _image_shape(hdu)) for hdu in self._hdus]
            except BaseException:
                self._file.close()
                raise
        images = [(hdu, shape) for hdu, shape in shapes if len(shape) > 1]
        self._image, self.shape = images[0] if images else (self._hdus[-1], ())
        self.image_count = len(images)
        self._blocks: dict[int, Array] = {}  # rows as stored, keyed by each block's first row
        self._is_unread = np.ones(self.shape[-2:-1], bool)  # (row,)
        return self

    def __exit__(self, *_: object) -> None:
        self._hdus.close()
        self._file.close()

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that have a value, from the primary header and from the image's.

        Compression moves the image to an extension, and may leave its keywords in the primary.
        """
        hdus = [self._hdus[0]]
        if self._image is not hdus[0]:
            hdus.append(self._image)
        keywords = {}
        with _reading(self.path):
            for hdu in hdus:
                for card in hdu.header.cards:
                    if _NO_FACT.fullmatch(card.keyword):
                        continue
                    with suppress(fits.VerifyError):  # an unquoted nan is not valid FITS
                        value = card.value  # astropy takes long over each look
                        if is_stated(value):
                            keywords[card.keyword] = value
        return {key: value for key, value in keywords.items() if value is not fits.card.UNDEFINED}

    def read(self, rows: slice, columns: slice) -> Array:
        """Return these rows and columns of the image, in the unit of BUNIT, with NaN for BLANK."""
        header = self._image.header
        with _reading(self.path):
            self._load(rows)
            pieces = []
            for first_row, block in sorted(self._blocks.items()):
                start = max(rows.start - first_row, 0)
                stop = max(rows.stop - first_row, 0)
                pieces.append(block[start:stop, columns])
            stored = np.concatenate(pieces)

            values = stored.astype(np.float32)
            values *= float(header.get("BSCALE", 1))
            values += float(header.get("BZERO", 0))
            blank = header.get("BLANK", header.get("ZBLANK"))
            if isinstance(blank, int | float):
                values[stored == blank] = np.nan
        return values

    def _load(self, rows: slice) -> None:
        """Unpack those of these rows that are still unread, with one block for each run of them."""
        is_needed = np.zeros_like(self._is_unread)
        is_needed[rows] = self._is_unread[rows]
        edges = np.flatnonzero(np.diff(is_needed, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            self._blocks[start] = self._stored_rows(start, stop)
            self._is_unread[start:stop] = False

    def _stored_rows(self, start: int, stop: int) -> Array:
        """Return the rows from `start` to `stop` as stored, before BSCALE, BZERO and BLANK."""
        if is_compressed_by_rows(self._image):
            return unpacked_rows(self._image, start, stop)
        leading_axes = (0,) * (len(self.shape) - 2)  # a frame may have more axes, of one point
        index = (*leading_axes, slice(start, stop))
        if not is_compressed(self._image):
            return self._image.section[index]
        # Tiles of any other shape are left to astropy, which must open the file as an image.
        with self.path.open("rb") as file, fits.open(file, do_not_scale_image_data=True) as hdus:
            return hdus[self._hdus.index(self._image)].section[index]
