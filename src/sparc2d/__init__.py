"""Full-waveform inversion of wave travel times for flows beneath the Sun's surface."""

import sys
from typing import TYPE_CHECKING

from sparc2d._released.names import OldNames
from sparc2d.base import errors
from sparc2d.base.errors import InputError
from sparc2d.base.lazy import lazy_names

if TYPE_CHECKING:
    from sparc2d.api.inverting import run, run_with_errors
    from sparc2d.api.predicting import predict
    from sparc2d.storage.datasets import open_result

__version__ = "0.3.0"

__all__ = ["InputError", "errors", "open_result", "predict", "run", "run_with_errors"]
__getattr__ = lazy_names(
    __name__,
    {
        "open_result": "sparc2d.storage.datasets",
        "predict": "sparc2d.api.predicting",
        "run": "sparc2d.api.inverting",
        "run_with_errors": "sparc2d.api.inverting",
    },
)

sys.meta_path.insert(0, OldNames())
