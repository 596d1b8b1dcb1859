"""This module does the work of `sparc2d traveltimes` and `sparc2d stack`: files in, files out."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sparc2d import storage
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError, StorageError
from sparc2d.config import load_config
from sparc2d.cubes.maps.measuring import Progress
from sparc2d.cubes.reading.loose_frames import files_of
from sparc2d.pipeline.map_settings import stack_settings
from sparc2d.pipeline.map_steps import (
    check_is_result,
    measure_outside_campaign,
    stack_maps,
    usable_cores,
)
from sparc2d.plots import cube_figures, style
from sparc2d.storage import Report, Result, provenance
from sparc2d.userdata.containers.netcdf import is_result


def write_maps(
    cube: Path,
    out: Path,
    configfiles: Sequence[Path],
    progress: Progress,
    given: Mapping[str, Any] | None = None,
) -> tuple[str, list[str]]:
    """Measure a cube, write its maps and their figure, and return a summary and the warnings.

    `given` holds keys of traveltimes, which overrule those of the config files.
    """
    overrides = {key: value for key, value in (given or {}).items() if value is not None}
    if "pixel_Mm" in overrides or "pixel_deg" in overrides:  # either replaces both of the config's
        overrides = {"pixel_Mm": None, "pixel_deg": None} | overrides
    config = load_config(*configfiles, overrides={"traveltimes": overrides})
    inputs = [*files_of(cube), *configfiles]
    if config.background.file:
        inputs.append(Path(config.background.file))
    check_outputs(out, inputs)

    maps = measure_outside_campaign(config, cube, config.threads or usable_cores(), progress)
    lines = [f"{cube}: {note}" for note in maps.attrs["notes"].splitlines()]
    if "tau_half" not in maps.variables:
        lines.append(f"{cube} is too short to be measured in halves, so it cannot be stacked")
    lines.append(write_with_figure(out, maps, cube_figures.maps, config.plots.dpi))
    return "\n".join(lines), list(read_warnings(maps.attrs))


def write_stack(
    paths: Sequence[Path], out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    """Stack files of maps, write the stack and its figure, and return a summary and warnings."""
    config = load_config(*configfiles)
    keys = stack_settings(config)
    check_outputs(out, [*paths, *configfiles])
    for path in paths:
        check_is_result(path)

    cell = stack_maps(keys, paths, storage.read, progress)
    first_maps = storage.read(paths[0], ())
    cell.attrs.update(provenance.describe({"stack": keys}, paths, [first_maps.attrs]))
    wrote = write_with_figure(out, cell, cube_figures.cell, config.plots.dpi)
    return f"Stacked {cell.attrs['cells']} cells. {wrote}", list(read_warnings(cell.attrs))


def check_outputs(out: Path, inputs: Sequence[Path]) -> None:
    """Check that a result and its figure can be written, and would replace no file of the user's.

    This is called before the work, so that none is wasted.
    """
    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"--out {out} must name a netCDF file, such as maps.nc", code="bad_output")
    png = out.with_suffix(".png")
    resolved_inputs = {path.resolve() for path in inputs}
    for path in (out, png):
        if path.is_dir() or path.resolve() in resolved_inputs:
            raise _taken(f"{path} is a folder or one of the inputs")
    is_our_result = out.exists() and is_result(out)
    if out.exists() and not is_our_result:
        raise _taken(f"{out} exists, and is not a result of sparc2d's")
    if png.exists() and not (is_our_result or provenance.sidecar(png).exists()):
        raise _taken(f"{png} exists, and is not a figure of sparc2d's")

    folder = out.absolute().parent
    while not folder.exists():  # the missing folders will be made
        folder = folder.parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise StorageError(f"cannot write {out}: {folder} is read-only or not a folder")


def _taken(reason: str) -> InputError:
    """Return the error for an output whose name belongs to something else."""
    return InputError(f"{reason}; give --out a new name", code="output_taken")


def write_with_figure(out: Path, report: Report, draw: Callable[[Result], Figure], dpi: int) -> str:
    """Write a result and the figure that `draw` makes of it, and return a line that says so."""
    storage.write(out, report.kind, report.variables, report.attrs)
    png = out.with_suffix(".png")
    with storage.atomically(png) as partial:
        style.save(draw(report.as_result(out)), partial, dpi)
    with storage.atomically(provenance.sidecar(png)) as partial:  # it marks the figure as ours
        partial.write_text(json.dumps({"config": report.attrs["config"]}))
    return f"Wrote {out} and {png}."
