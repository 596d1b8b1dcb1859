"""This module tells a user who has deleted a model's cubes or frames how to go on without them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sparc2d.base.errors import InputError
from sparc2d.config.cases import Case


@contextmanager
def advice_on_lost_cubes(outdir: str, case: Case) -> Iterator[None]:
    """Add advice to an error about missing files, if the model's stack has been made already."""
    try:
        yield
    except InputError as error:
        stack = Path(outdir, case.owner, "stack.nc")
        if error.code not in ("no_such_file", "no_files") or not stack.is_file():
            raise
        advice = (
            f"To go on without these files, copy {stack} elsewhere, and name the copy as the "
            "model's stack_file in their place"
        )
        raise InputError(f"{error}. {advice}", code=error.code, key=error.key) from None
