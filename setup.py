"""Builds the wave kernel; all else is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

WAVES = Path("src/sparc2d/waves")

kernel = Extension(
    "sparc2d.waves._kernel",
    sources=[str(WAVES / "_kernel.pyx"), *sorted(map(str, WAVES.glob("csrc/*.c")))],
    depends=sorted(map(str, WAVES.glob("csrc/*.h"))),
    include_dirs=[str(WAVES / "csrc")],
    # No -march: each engine names its own instruction set, and one is chosen at run time.
    extra_compile_args=["-O3", "-g0", "-std=gnu11", "-pthread", "-ffp-contract=fast", "-fno-wrapv"],
    extra_link_args=["-pthread"],
)

setup(ext_modules=cythonize([kernel]))
