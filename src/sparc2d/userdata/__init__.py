"""Readers of users' files. docs/data.md gives the formats."""

from typing import TYPE_CHECKING

from sparc2d.base.lazy import lazy_names

if TYPE_CHECKING:
    from sparc2d.userdata.readers import (
        file_format,
        read_flow,
        read_record,
        read_shifts,
        surface_cell,
    )

__all__ = ["file_format", "read_flow", "read_record", "read_shifts", "surface_cell"]
__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "sparc2d.userdata.readers"))
