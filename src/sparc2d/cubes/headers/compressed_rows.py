"""Unpacks some rows of a compressed FITS image, which is a table with one entry for each row.

astropy's `section` looks the header up again for every row, and that takes longer than the
unpacking. So the entries are cut out as a small file in memory, which astropy unpacks whole.
"""

import io
import re
from copy import copy
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array

_LAYOUT = re.compile(
    r"XTENSION|[PG]COUNT|TFIELDS|T(?:TYPE|FORM)\d+|Z?BITPIX|Z?NAXIS\d*"
    r"|Z(?:IMAGE|CMPTYPE|QUANTIZ|DITHER0|BLANK|SCALE|ZERO|(?:TILE|NAME|VAL)\d+)"
)
_EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring()
_BLOCK_BYTES, _WIDEST_BYTES = 2880, 8
_DITHER_PERIOD = 10_000  # floats are rounded with offsets that follow the row's number


def is_compressed(hdu: Any) -> bool:
    return isinstance(hdu, fits.BinTableHDU) and hdu.header.get("ZIMAGE") is True


def is_compressed_by_rows(hdu: Any) -> bool:
    """Whether each row is compressed on its own, as JSOC, fpack and astropy do by default."""
    header = hdu.header
    if not is_compressed(hdu) or header["ZNAXIS"] != 2:
        return False
    return (header.get("ZTILE1"), header.get("ZTILE2")) == (header["ZNAXIS1"], 1)


def unpacked_rows(table: fits.BinTableHDU, start: int, stop: int) -> Array:
    """The rows from `start` to `stop` as stored, before BSCALE, BZERO and BLANK are applied."""
    place, width = table.fileinfo(), table.header["NAXIS1"]

    def stored(offset: int, count: int) -> bytes:
        place["file"].seek(place["datLoc"] + offset)
        return bytes(place["file"].read(count))

    layout = table.columns.dtype.newbyteorder(">")
    entries = np.frombuffer(stored(start * width, (stop - start) * width), layout).copy()
    # Each pointer is a count and an offset into the heap of packed bytes that follows the table.
    pointers = [entries[c.name] for c in table.columns if re.match(r"1?[PQ]", c.format)]
    counts, offsets = np.concatenate(pointers).astype(np.int64).T
    first, last = int(offsets[counts > 0].min()), int((offsets + _WIDEST_BYTES * counts).max())
    for pointer in pointers:
        pointer[:, 1] = np.maximum(pointer[:, 1] - first, 0)
    heap = stored(table.header.get("THEAP", width * table.header["NAXIS2"]) + first, last - first)

    header = fits.Header([copy(c) for c in table.header.cards if _LAYOUT.fullmatch(c.keyword)])
    header.update(NAXIS2=stop - start, ZNAXIS2=stop - start, PCOUNT=len(heap))
    header["ZDITHER0"] = (header.get("ZDITHER0", 0) + start - 1) % _DITHER_PERIOD + 1
    headers = (_EMPTY_PRIMARY + header.tostring()).encode()
    padding = bytes(-(entries.nbytes + len(heap)) % _BLOCK_BYTES)
    excerpt = io.BytesIO(b"".join([headers, entries.tobytes(), heap, padding]))
    with fits.open(excerpt, do_not_scale_image_data=True) as hdus:
        return np.asarray(hdus[1].data)
