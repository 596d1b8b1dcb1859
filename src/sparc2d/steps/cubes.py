"""From a cube's file to a file of travel-time maps, for `sparc2d traveltimes`."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparc2d import storage
from sparc2d.base.errors import InputError, StorageError
from sparc2d.inversion.conclusion import Report
from sparc2d.inversion.cube_times import MAPS, Progress, measure_cube
from sparc2d.storage import Result, provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sparc2d.config import Config


def cube_settings(config: "Config") -> dict[str, Any]:
    """All that the maps depend on. Cubes are observations, so their default Sun is hmi."""
    chosen = config.background
    named = chosen.name if "name" in chosen.model_fields_set else "hmi"
    background = {"file": chosen.file} | ({} if chosen.file else {"name": named})
    return {"background": background, "traveltimes": config.traveltimes.model_dump(mode="json")}


def write_maps(
    cube: Path, out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    """Returns what to tell the user: a summary, and warnings."""
    from sparc2d.config import load_config
    from sparc2d.plots import cubes as plots

    config = load_config(*configfiles)
    settings = cube_settings(config)
    inputs = [cube, *([Path(config.background.file)] if config.background.file else [])]
    check_outputs(out, [*inputs, *configfiles])
    maps = measure_cube(settings, cube, config.threads or _cores(), progress)
    maps.attrs.update(provenance.describe(settings, inputs))
    wrote = write_with_figure(out, MAPS, maps, plots.maps, config.plots.dpi)
    notes = [f"{cube}: {note}" for note in maps.attrs["notes"].splitlines()]
    if "tau_half" not in maps.variables:
        notes.append(f"{cube} is too short to be measured in halves, so it cannot be stacked")
    return "\n".join([*notes, wrote]), maps.attrs["warnings"].splitlines()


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


def write_with_figure(
    out: Path, kind: str, report: Report, draw: Callable[[Result], "Figure"], dpi: int
) -> str:
    from sparc2d.plots import style

    storage.write(out, kind, report.variables, report.attrs)
    with storage.atomically(png := out.with_suffix(".png")) as partial:
        style.save(draw(report.as_result(out)), partial, dpi)
    return f"Wrote {out} and {png}."


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
