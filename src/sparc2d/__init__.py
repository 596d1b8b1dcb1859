"""Full-waveform inversion of wave travel times for flows beneath the Sun's surface."""

import sys
from typing import TYPE_CHECKING

from sparc2d.base.lazy import lazy_names
from sparc2d.base.moved import OldNames

if TYPE_CHECKING:
    from sparc2d.inversion.front_door import run, run_with_errors
    from sparc2d.storage.datasets import open_result

__version__ = "0.1.0"

__all__ = ["open_result", "run", "run_with_errors"]
__getattr__ = lazy_names(
    __name__,
    {
        "open_result": "sparc2d.storage.datasets",
        "run": "sparc2d.inversion.front_door",
        "run_with_errors": "sparc2d.inversion.front_door",
    },
)

sys.meta_path.append(OldNames())
