"""One function per rule: files in, files out. `python -m sparc2d.steps` runs one."""

import os

from sparc2d.base.startup import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)

# The rules that all experiments share. Any other is a stage of one experiment's set-up.
MODULES = {
    "models": ("model", "born", "jacobian"),
    "iteration": ("forward", "measure", "adjoint", "kernel", "update"),
    "results": ("linear", "inversion", "comparison"),
    "check": ("check_part", "check"),
    "statistics": ("errors", "coverage", "survey"),
    "figures": ("summary", "figure", "animation"),
}
