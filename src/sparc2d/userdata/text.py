"""Text files as people save them, in any encoding and with any line ends."""

import codecs
import re
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.userdata.containers.formats import MAX_TEXT_BYTES, read_bytes
from sparc2d.userdata.text_cells import Row, parse_number

__all__ = ["Row", "parse_number", "read_text"]

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: str | Path) -> str:
    """A file's text with Unix line ends, whatever its encoding, and compressed or not."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or a zip archive; save it as CSV or plain text")
    text = _decode(data, path).replace("\ufeff", "").rstrip("\x1a")  # DOS ends files with ^Z
    if _CONTROL.search(text):
        raise InputError(f"{path}: is a binary file, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: str | Path) -> str:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        # UTF-16 without a mark: every other byte of mostly Latin text is zero.
        even, odd = data[0::2].count(0), data[1::2].count(0)
        if max(even, odd) > len(data) / 4 and min(even, odd) < len(data) / 40:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: the {encoding} text is truncated or damaged") from None
        # Legacy code pages agree on ASCII, so a wrong guess cannot change a digit.
        return data.decode("cp1252", errors="replace")
