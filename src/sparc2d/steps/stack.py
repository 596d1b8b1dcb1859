"""From files of travel-time maps to the average supergranule, for `sparc2d stack`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.build import Settings
from sparc2d.inversion.conclusion import Report
from sparc2d.inversion.cube_times import MAPS, Progress
from sparc2d.inversion.stacking import AVERAGED, SHARED, STACK, stack_of, unlike
from sparc2d.steps.cubes import check_outputs, write_with_figure
from sparc2d.storage import Result, provenance

CELLS_PER_DATUM = 5  # with fewer, the covariance's own noise raises chi squared by over a quarter


def stack_maps(
    settings: Settings, paths: Sequence[Path], progress: Progress = lambda share: None
) -> Report:
    """The variables and attributes of an average cell's file, without its provenance."""

    def halves() -> Iterator[Array]:
        for path in paths:
            yield storage.read(path, ("tau_half",))["tau_half"]
            progress(1 / len(paths))

    headers = _headers(paths)
    return stack_of(settings["stack"], headers, halves(), _measured(headers[0])["periodic"])


def write_stack(
    paths: Sequence[Path], out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    """Returns what to tell the user: a summary, and warnings."""
    from sparc2d.config import load_config
    from sparc2d.plots import cubes as plots

    config = load_config(*configfiles)
    settings = config.model_dump(include={"stack"})
    check_outputs(out, [*paths, *configfiles])
    cell = stack_maps(settings, paths, progress)
    cell.attrs.update(provenance.describe(settings, paths, [storage.read(paths[0], ()).attrs]))
    cells, count = cell.variables["tau_departure"][1].shape
    warnings = cell.attrs["warnings"].splitlines()
    if cells < CELLS_PER_DATUM * count:
        warnings.append(
            f"{cells} cells give error bars, but are too few to invert the covariance of "
            f"{count} data as it is; that takes {CELLS_PER_DATUM} cells a datum"
        )
    cell.attrs["warnings"] = "\n".join(warnings)
    wrote = write_with_figure(out, STACK, cell, plots.cell, config.plots.dpi)
    return f"Stacked {cells} cells. {wrote}", warnings


def _headers(paths: Sequence[Path]) -> list[Result]:
    """Each file without its maps, once all are known to be of distinct cubes, measured alike."""
    headers: list[Result] = []
    seen: dict[frozenset[str], Path] = {}
    for path in paths:
        header = storage.read(path, (*SHARED, *AVERAGED, "half", "y", "x"))
        if header.attrs.get("kind") != MAPS:
            raise InputError(
                f"{path} holds no travel-time maps; make them with sparc2d traveltimes"
            )
        if (cube := frozenset(provenance.recorded_inputs(header.attrs).values())) in seen:
            raise InputError(
                f"{path} and {seen[cube]} come from one cube, which can count only once"
            )
        seen[cube] = path
        headers.append(header)
        ours, theirs = _measured(headers[0]), _measured(header)
        for key in ours:
            if key != "variable" and theirs.get(key, ours[key]) != ours[key]:
                raise unlike(headers[0], header, f"traveltimes.{key}")
    return headers


def _measured(maps: Result) -> dict[str, Any]:
    return json.loads(maps.attrs["config"])["traveltimes"]
