"""Result files: their format, what made them, and the objects that they hold."""

from sparc2d.storage.files import (
    FORMAT_VERSION,
    Result,
    Variables,
    atomically,
    opened,
    read,
    write,
)
from sparc2d.storage.variables import VARIABLES

__all__ = [
    "FORMAT_VERSION",
    "VARIABLES",
    "Result",
    "Variables",
    "atomically",
    "opened",
    "read",
    "write",
]
