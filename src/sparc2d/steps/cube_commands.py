"""The commands `sparc2d traveltimes` and `sparc2d stack`: files in, files out."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sparc2d import storage
from sparc2d.base.errors import InputError, StorageError
from sparc2d.config import load_config
from sparc2d.config.build import sections
from sparc2d.cubes.headers.loose_frames import files_of
from sparc2d.cubes.maps.measuring import Progress, cube_settings, measure_cube
from sparc2d.cubes.stacking.average_cell import stack_maps
from sparc2d.plots import cube_figures as plots
from sparc2d.plots import style
from sparc2d.storage import Report, Result, provenance
from sparc2d.userdata.containers.formats import file_format
from sparc2d.userdata.containers.netcdf import is_result


def write_maps(
    cube: Path,
    out: Path,
    configfiles: Sequence[Path],
    progress: Progress,
    given: Mapping[str, Any] | None = None,
) -> tuple[str, list[str]]:
    """Returns what to tell the user: a summary, and warnings. `given` are keys of traveltimes."""
    options = {key: value for key, value in (given or {}).items() if value is not None}
    if options.keys() & {"pixel_Mm", "pixel_deg"}:  # either replaces both of the config's
        options = {"pixel_Mm": None, "pixel_deg": None} | options
    config = load_config(*configfiles, overrides={"traveltimes": options})
    settings = cube_settings(config)
    inputs = [*files_of(cube), *([Path(config.background.file)] if config.background.file else [])]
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
    if "bad_cubes" not in config.stack.model_fields_set:  # the user has named each file
        options["bad_cubes"] = "stop"
    check_outputs(out, [*paths, *configfiles])
    for path in paths:
        file_format(path)  # it names a file that is missing or cannot be read
        if not is_result(path):
            raise InputError(
                f"{path} holds no travel-time maps that can be read; make them with "
                "sparc2d traveltimes"
            )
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
    is_ours = out.exists() and is_result(out)
    if out.exists() and not is_ours:
        raise InputError(f"{out} exists, and is not a result of sparc2d's; give --out a new name")
    png = out.with_suffix(".png")
    if png.exists() and not (is_ours or provenance.sidecar(png).exists()):
        raise InputError(f"{png} exists, and is not a figure of sparc2d's; give --out a new name")
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise StorageError(f"cannot write {out}: {folder} is read-only or not a folder")


def write_with_figure(out: Path, report: Report, draw: Callable[[Result], Figure], dpi: int) -> str:
    storage.write(out, report.kind, report.variables, report.attrs)
    with storage.atomically(png := out.with_suffix(".png")) as partial:
        style.save(draw(report.as_result(out)), partial, dpi)
    with storage.atomically(provenance.sidecar(png)) as partial:  # it marks the figure as ours
        partial.write_text(json.dumps({"config": report.attrs["config"]}))
    return f"Wrote {out} and {png}."


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
