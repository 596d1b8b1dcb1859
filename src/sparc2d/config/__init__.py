"""This package defines a campaign's settings, reads them, and checks them before any job starts."""

from typing import TYPE_CHECKING

from sparc2d.base.lazy import lazy_names

if TYPE_CHECKING:
    from sparc2d.config.loading import load_config, parse_config
    from sparc2d.config.schema import Config

__all__ = ["Config", "load_config", "parse_config"]
__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "sparc2d.config.loading"))
