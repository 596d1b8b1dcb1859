"""The commands `sparc2d traveltimes` and `sparc2d stack`: files in, files out."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sparc2d import storage
from sparc2d.base.errors import InputError, StorageError
from sparc2d.config import load_config
from sparc2d.config.build import sections
from sparc2d.cubes.measuring import Progress, cube_settings, measure_cube
from sparc2d.cubes.stack import stack_maps
from sparc2d.plots import cubes as plots
from sparc2d.plots import style
from sparc2d.storage import Report, Result, provenance


def write_maps(
    cube: Path, out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    """Returns what to tell the user: a summary, and warnings."""
    config = load_config(*configfiles)
    settings = cube_settings(config)
    inputs = [cube, *([Path(config.background.file)] if config.background.file else [])]
    check_outputs(out, [*inputs, *configfiles])
    maps = measure_cube(settings, cube, config.threads or _cores(), progress)
    maps.attrs.update(provenance.describe(settings, inputs))
    wrote = write_with_figure(out, maps, plots.maps, config.plots.dpi)
    notes = [f"{cube}: {note}" for note in maps.attrs["notes"].splitlines()]
    if "tau_half" not in maps.variables:
        notes.append(f"{cube} is too short to be measured in halves, so it cannot be stacked")
    return "\n".join([*notes, wrote]), maps.attrs["warnings"].splitlines()


def write_stack(
    paths: Sequence[Path], out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    config = load_config(*configfiles)
    options = sections(config)["stack"]
    check_outputs(out, [*paths, *configfiles])
    cell, first = stack_maps(options, paths, storage.read, progress), storage.read(paths[0], ())
    cell.attrs.update(provenance.describe({"stack": options}, paths, [first.attrs]))
    wrote = write_with_figure(out, cell, plots.cell, config.plots.dpi)
    return f"Stacked {cell.attrs['cells']} cells. {wrote}", cell.attrs["warnings"].splitlines()


def check_outputs(out: Path, inputs: Sequence[Path]) -> None:
    """Before the work, so that none is wasted and no input is overwritten."""
    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"--out {out} must name a netCDF file, such as maps.nc")
    for path in (out, out.with_suffix(".png")):
        if path.is_dir() or any(path.resolve() == given.resolve() for given in inputs):
            raise InputError(f"{path} is a folder or one of the inputs; give --out a new name")
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise StorageError(f"cannot write {out}: {folder} is read-only or not a folder")


def write_with_figure(out: Path, report: Report, draw: Callable[[Result], Figure], dpi: int) -> str:
    storage.write(out, report.kind, report.variables, report.attrs)
    with storage.atomically(png := out.with_suffix(".png")) as partial:
        style.save(draw(report.as_result(out)), partial, dpi)
    return f"Wrote {out} and {png}."


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
