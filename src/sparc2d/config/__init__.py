"""The campaign's settings: their schema, how they are read, and what is checked up front."""

from sparc2d.config.reading import load_config, parse_config
from sparc2d.config.schema import Config

__all__ = ["Config", "load_config", "parse_config"]
