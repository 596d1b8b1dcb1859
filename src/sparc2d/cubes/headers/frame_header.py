"""This module looks up a frame's keywords, many of which go by several names."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError

TIME_KEYS = ("T_REC", "T_OBS", "DATE-OBS", "DATE_OBS", "DATE-AVG")  # the best first


@dataclass(frozen=True)
class FrameHeader:
    """A FrameHeader holds a frame's keywords, and the frame's name for messages."""

    path: Path | str
    values: dict[str, Any]

    def first_key(self, *keys: str) -> str | None:
        """Return the first of these keywords that the header has, or None."""
        for key in keys:
            if key in self.values:
                return key
        return None

    def text(self, *keys: str) -> str:
        """Return as text the first of these keywords that the header has, or an empty text."""
        key = self.first_key(*keys)
        if key is None:
            return ""
        return str(self.values[key]).strip()

    def number(self, *keys: str, default: float = math.nan) -> float:
        """Return the first of these keywords that the header has, which must be a finite number."""
        key = self.first_key(*keys)
        if key is None:
            return default
        try:
            value = float(self.values[key])
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise self.error(key, "is not a number")
        return value

    def error(self, key: str, complaint: str) -> InputError:
        """Return an error that names the frame, the keyword and its value."""
        return InputError(f"{self.path}: {key} = {self.values[key]!r} {complaint}")
