"""This module makes a campaign folder. In the repository, template/ links to the top level."""

import os
import shutil
from pathlib import Path

from sparc2d.base.errors import InputError, StorageError

TEMPLATE = Path(__file__).with_name("template")
PATTERNS = ("Snakefile", "config/*.yaml", "profiles/*/*")  # as in pyproject.toml's package data
SLURM = Path("slurm")  # `--profile slurm` looks in the working directory, not in profiles/


def copy_template(folder: str | Path) -> None:
    """Copy the Snakefile, the configs and the profiles into a folder.

    The folder may hold other files. If it holds any of these, nothing is written.
    """
    folder = Path(folder)
    files = _template_files()
    taken = _in_the_way(folder, files)
    if taken:
        others = f" and {len(taken) - 1} more" if len(taken) > 1 else ""
        raise InputError(f"will not overwrite {taken[0]}{others}; name a new folder")
    try:
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(TEMPLATE / file, folder / file)
        (folder / SLURM).symlink_to("profiles" / SLURM, target_is_directory=True)
    except OSError as error:
        raise StorageError(f"cannot make {folder}: {error}") from error


def _template_files() -> list[Path]:
    """Return the paths of the template's files, relative to it."""
    files = []
    for pattern in PATTERNS:
        for path in sorted(TEMPLATE.glob(pattern)):
            if path.is_file():
                files.append(path.relative_to(TEMPLATE))
    if Path("Snakefile") not in files:
        raise InputError(f"{TEMPLATE} is incomplete; install sparc2d again")
    return files


def _in_the_way(folder: Path, files: list[Path]) -> list[Path]:
    """Return whatever lies where one of these files, or a folder that holds one, would go."""
    taken = []
    for file in (*files, SLURM):
        if os.path.lexists(folder / file):
            taken.append(folder / file)
    parents = {folder / parent for file in files for parent in file.parents}
    for parent in sorted(parents):
        if os.path.lexists(parent) and not parent.is_dir():
            taken.append(parent)
    return taken
