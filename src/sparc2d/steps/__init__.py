"""One function per rule: files in, files out. `python -m sparc2d.steps` runs one."""

import os

# Threaded BLAS sums in an order that depends on the core count. NumPy reads this on import.
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")

MODULES = {
    "setup": ("background", "quiet", "ridge", "born"),
    "stacks": ("cube", "traveltimes", "stack", "observable"),
    "models": ("truth", "model", "observe", "data", "jacobian"),
    "iteration": ("forward", "measure", "adjoint", "kernel", "update"),
    "results": ("linear", "check", "inversion"),
    "statistics": ("errors", "coverage", "survey"),
    "figures": ("summary", "figure", "animation"),
}
