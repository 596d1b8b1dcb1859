"""One function per rule: files in, files out. `python -m sparc2d.steps` runs one."""

import os

from sparc2d.base.startup import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)

MODULES = {
    "setup": ("background", "quiet", "ridge", "born"),
    "stacks": ("cube", "traveltimes", "stack", "observable"),
    "models": ("truth", "model", "observe", "data", "jacobian"),
    "iteration": ("forward", "measure", "adjoint", "kernel", "update"),
    "results": ("linear", "check", "inversion"),
    "statistics": ("errors", "coverage", "survey"),
    "figures": ("summary", "figure", "animation"),
}
