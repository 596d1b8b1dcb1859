"""Builds the wave kernel; all else is in pyproject.toml."""

import os
import shlex
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

WAVES = Path("src/sparc2d/waves")
# No -march: each engine names its own instruction set, and one is chosen at run time.
FLAGS = ["-O3", "-g0", "-std=gnu11", "-pthread", "-ffp-contract=fast", "-fno-wrapv"]
# GCC 12 can rebase a loop's addresses on zero, take that for a null pointer, and drop the call.
FLAGS += ["-fno-delete-null-pointer-checks"]
# These come last and so prevail, which CFLAGS must not: conda and distributions put -O2 there.
FLAGS += shlex.split(os.environ.get("SPARC2D_CFLAGS", ""))

kernel = Extension(
    "sparc2d.waves._kernel",
    sources=[str(WAVES / "_kernel.pyx"), *sorted(map(str, WAVES.glob("csrc/*.c")))],
    depends=sorted(map(str, WAVES.glob("csrc/*.h"))),
    include_dirs=[str(WAVES / "csrc")],
    extra_compile_args=FLAGS,
    extra_link_args=["-pthread"],
)

setup(ext_modules=cythonize([kernel]))
