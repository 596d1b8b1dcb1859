"""Builds the wave kernel; all else is in pyproject.toml."""

import copy
import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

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


class BuildInParallel(build_ext):
    """The engines take most of an install, and setuptools would compile one after the other."""

    def build_extension(self, extension):
        def compiled(source):
            options = {"include_dirs": extension.include_dirs, "extra_postargs": FLAGS}
            return self.compiler.compile([source], self.build_temp, **options)[0]

        engines = [source for source in extension.sources if "csrc" in Path(source).parts]
        Path(self.build_temp, WAVES, "csrc").mkdir(parents=True, exist_ok=True)
        rest = copy.copy(extension)
        rest.sources = [source for source in extension.sources if source not in engines]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            rest.extra_objects = list(pool.map(compiled, engines))
        super().build_extension(rest)


setup(ext_modules=cythonize([kernel]), cmdclass={"build_ext": BuildInParallel})
