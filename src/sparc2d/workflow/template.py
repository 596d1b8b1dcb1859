"""The files of a new campaign folder. In the repository, template/ links to its top level."""

import os
import shutil
from pathlib import Path

from sparc2d.base.errors import InputError, StorageError

TEMPLATE = Path(__file__).with_name("template")
PATTERNS = ("Snakefile", "config/*.yaml", "profiles/*/*")  # as in pyproject.toml's package data
SLURM = Path("slurm")  # `--profile slurm` looks in the working directory, not in profiles/


def copy_template(folder: str | Path) -> None:
    """The folder may hold other files. If it holds any of these, nothing is written."""
    folder = Path(folder)
    found = (path for pattern in PATTERNS for path in sorted(TEMPLATE.glob(pattern)))
    files = [path.relative_to(TEMPLATE) for path in found if path.is_file()]
    if Path("Snakefile") not in files:
        raise InputError(f"{TEMPLATE} is incomplete; install sparc2d again")
    parents = {folder / parent for file in files for parent in file.parents}
    taken = [folder / file for file in (*files, SLURM) if os.path.lexists(folder / file)]
    taken += sorted(path for path in parents if os.path.lexists(path) and not path.is_dir())
    if taken:
        others = f" and {len(taken) - 1} more" if taken[1:] else ""
        raise InputError(f"will not overwrite {taken[0]}{others}; name a new folder")
    try:
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(TEMPLATE / file, folder / file)
        (folder / SLURM).symlink_to("profiles" / SLURM, target_is_directory=True)
    except OSError as error:
        raise StorageError(f"cannot make {folder}: {error}") from error
