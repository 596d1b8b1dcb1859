"""This module reads text files as people save them, in any encoding and with any line ends."""

import codecs
import re
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.formats import MAX_TEXT_BYTES, ZIP_SIGNATURE, read_bytes
from sparc2d.userdata.text_cells import Row, parse_number

__all__ = ["Row", "parse_number", "read_text"]

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")  # characters that no text holds
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_text(path: str | Path) -> str:
    """Return a file's text with Unix line ends, whatever its encoding, and compressed or not."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    if data.startswith((ZIP_SIGNATURE, _OLD_EXCEL_SIGNATURE)):
        raise InputError(f"{path}: is a workbook or a zip archive; save it as CSV or plain text")
    text = _decode(data, path).replace("\ufeff", "").rstrip("\x1a")  # DOS ends files with ^Z
    if _CONTROL.search(text):
        raise InputError(f"{path}: is a binary file, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """Return the encoding if the bytes show it to be UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of mostly Latin text is zero.
    even_zeros = data[0::2].count(0)
    odd_zeros = data[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(data) / 4 and min(even_zeros, odd_zeros) < len(data) / 40:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _decode(data: bytes, path: str | Path) -> str:
    """Return a file's bytes as text: UTF-16 or UTF-32 if they look so, else UTF-8 or cp1252."""
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: the {encoding} text is truncated or damaged") from None
        # Legacy code pages agree on ASCII, so a wrong guess cannot change a digit.
        return data.decode("cp1252", errors="replace")
