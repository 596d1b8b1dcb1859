"""One function per rule: files in, files out. `python -m sparc2d.steps` runs one."""

MODULES = {
    "setup": ("background", "quiet", "ridge", "born"),
    "models": ("truth", "model", "observe", "data", "jacobian"),
    "iteration": ("forward", "measure", "adjoint", "kernel", "update"),
    "results": ("linear", "inversion"),
    "statistics": ("errors", "coverage", "survey"),
    "figures": ("summary", "figure", "animation"),
}
