"""This module unpacks some rows of a compressed FITS image.

Such an image is a table with one entry for each row, followed by a heap of packed bytes. astropy's
`section` looks the header up again for every row, and that takes longer than the unpacking. So the
entries are cut out as a small file in memory, which astropy unpacks whole.
"""

import re
from typing import Any

import numpy as np
from astropy.io import fits

from sparc2d.base.arrays import Array

# These keywords describe the table and its compression. The small file needs no others.
_LAYOUT_KEY = re.compile(
    r"XTENSION|[PG]COUNT|TFIELDS|T(?:TYPE|FORM)\d+|Z?BITPIX|Z?NAXIS\d*"
    r"|Z(?:IMAGE|CMPTYPE|QUANTIZ|DITHER0|BLANK|SCALE|ZERO|(?:TILE|NAME|VAL)\d+)"
)
_POINTER_FORMAT = re.compile(r"1?[PQ]")
_EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring()
_BLOCK_BYTES = 2880
_WIDEST_ITEM_BYTES = 8
_DITHER_PERIOD = 10_000  # floats are rounded with offsets that follow the row's number


def is_compressed(hdu: Any) -> bool:
    """Return whether an HDU is a table that holds a compressed image."""
    return isinstance(hdu, fits.BinTableHDU) and hdu.header.get("ZIMAGE") is True


def is_compressed_by_rows(hdu: Any) -> bool:
    """Return whether each row is compressed on its own, as JSOC, fpack and astropy usually do."""
    header = hdu.header
    if not is_compressed(hdu) or header["ZNAXIS"] != 2:
        return False
    return header.get("ZTILE1") == header["ZNAXIS1"] and header.get("ZTILE2") == 1


def unpacked_rows(table: fits.BinTableHDU, start: int, stop: int) -> Array:
    """Return the rows from `start` to `stop` as stored, before BSCALE, BZERO and BLANK."""
    entries, heap = _entries_and_heap(table, start, stop)

    cards = [card.image for card in table.header.cards if _LAYOUT_KEY.fullmatch(card.keyword)]
    header = fits.Header.fromstring("".join(cards))  # quicker than copying each card
    header.update(NAXIS2=stop - start, ZNAXIS2=stop - start, PCOUNT=len(heap))
    dither_seed = header.get("ZDITHER0", 0) + start
    header["ZDITHER0"] = (dither_seed - 1) % _DITHER_PERIOD + 1  # the seed counts from 1

    headers = (_EMPTY_PRIMARY + header.tostring()).encode()
    data_bytes = entries.nbytes + len(heap)
    padding = bytes(-data_bytes % _BLOCK_BYTES)
    excerpt = b"".join([headers, entries.tobytes(), heap, padding])
    del heap  # so that its memory serves again for the image
    with fits.HDUList.fromstring(excerpt, do_not_scale_image_data=True) as hdus:
        return np.asarray(hdus[1].data)


def _entries_and_heap(table: fits.BinTableHDU, start: int, stop: int) -> tuple[Array, bytes]:
    """Return some rows' entries and their part of the heap, to which the entries then point."""
    entry_bytes = table.header["NAXIS1"]
    entry_type = table.columns.dtype.newbyteorder(">")
    raw_entries = _read_bytes(table, start * entry_bytes, (stop - start) * entry_bytes)
    entries = np.frombuffer(raw_entries, entry_type).copy()

    # Each of these is a view of one column, as (row, count and offset into the heap).
    pointer_columns = []
    for column in table.columns:
        if _POINTER_FORMAT.match(column.format):
            pointer_columns.append(entries[column.name])
    counts, offsets = np.concatenate(pointer_columns).astype(np.int64).T
    first_byte = int(offsets[counts > 0].min())
    ends = offsets + _WIDEST_ITEM_BYTES * counts
    last_byte = int(ends.max())
    for pointers in pointer_columns:
        pointers[:, 1] = np.maximum(pointers[:, 1] - first_byte, 0)

    heap_start = table.header.get("THEAP", entry_bytes * table.header["NAXIS2"])
    heap = _read_bytes(table, heap_start + first_byte, last_byte - first_byte)
    return entries, heap


def _read_bytes(table: fits.BinTableHDU, offset: int, count: int) -> bytes:
    """Return `count` bytes from the file, at an offset from the start of the table's data."""
    location = table.fileinfo()
    location["file"].seek(location["datLoc"] + offset)
    return bytes(location["file"].read(count))
