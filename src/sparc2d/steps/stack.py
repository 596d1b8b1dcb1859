"""From files of travel-time maps to the average supergranule, for `sparc2d stack`."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.measure.stack import COMPONENTS, Patch, Selection, average_cell
from sparc2d.steps.cubes import MAPS, Progress, Settings, check_outputs, write_with_figure
from sparc2d.storage import Result, Variables, provenance

# What defines the measurement, by its dimensions. The first is the same in all maps, and the
# second is averaged with the number of cells as its weight.
SHARED = {
    **{name: name for name in ("filter", "distance", "geometry", "nu", "k", "order", "lag")},
    "ridge_frequency": "order k",
    "gain": "filter nu k",
    "window": "filter distance lag",
}
AVERAGED = {
    "power": "nu k",
    "overlap": "lag",
    "cross_covariance": "filter distance lag",
    "cross_covariance_rate": "filter distance lag",
}
CELLS_PER_DATUM = 5  # with fewer, the covariance's own noise raises chi squared by over a quarter


def stack_maps(
    settings: Settings, paths: Sequence[Path], progress: Progress = lambda share: None
) -> tuple[Variables, dict[str, Any]]:
    """The variables and attributes of an average cell's file, without its provenance."""
    options, headers = settings["stack"], _alike(paths)
    first = headers[0]
    names = first["filter"].tolist()
    if (name := options["filter"] or names[0]) not in names:
        raise InputError(f"stack.filter is {name}, but the maps have {', '.join(names)}")
    finder = names.index(name), int(abs(first["distance"] - options["distance_Mm"]).argmin())
    patch = Patch.of(first.attrs["pixel_Mm"], options["radius_Mm"], options["ring_Mm"])
    selection = Selection(**{field.name: options[field.name] for field in fields(Selection)})

    def halves() -> Iterator[Array]:
        for path in paths:
            yield storage.read(path, ("tau_half",))["tau_half"]
            progress(1 / len(paths))

    cell = average_cell(halves(), finder, selection, patch, _measured(first)["periodic"])
    index, half, row, column = cell.centres.T
    counts = np.bincount(index, minlength=len(paths))
    sigma_s = np.sqrt(np.diag(cell.covariance_s2)).reshape(cell.profiles_s.shape)
    variables: dict[str, tuple[str, Any]] = {
        **{name: (dimensions, first[name].tolist()) for name, dimensions in SHARED.items()},
        **{
            name: (dimensions, np.average([h[name] for h in headers], axis=0, weights=counts))
            for name, dimensions in AVERAGED.items()
        },
        "y": ("y", patch.y_Mm),
        "x": ("x", patch.x_Mm),
        "tau": ("filter distance geometry y x", cell.tau_s),
        "component": ("component", COMPONENTS),
        "r": ("r", patch.r_Mm),
        "ring_edge": ("ring_edge", patch.edges_Mm),
        "tau_profile": ("filter distance component r", cell.profiles_s),
        "tau_profile_sigma": ("filter distance component r", sigma_s),
        "tau_covariance": ("datum other_datum", cell.covariance_s2),
        "map_file": ("map_file", [str(path) for path in paths]),
        "cell_map": ("sample", index),
        "cell_half": ("sample", half),
        "cell_y": ("sample", [headers[i]["y"][at] for i, at in zip(index, row, strict=True)]),
        "cell_x": ("sample", [headers[i]["x"][at] for i, at in zip(index, column, strict=True)]),
    }
    warnings = [f"{h.path}: {line}" for h in headers for line in h.attrs["warnings"].splitlines()]
    if cell.cells < CELLS_PER_DATUM * sigma_s.size:
        warnings.append(
            f"{cell.cells} cells give error bars, but are too few to invert the covariance of "
            f"{sigma_s.size} data as it is; that takes {CELLS_PER_DATUM} cells a datum"
        )
    return variables, {
        **{key: first.attrs[key] for key in ("cadence_s", "pixel_Mm")},
        "cells": cell.cells,
        "found_with_filter": name,
        "found_with_distance_Mm": first["distance"][finder[1]],
        "warnings": "\n".join(warnings),
    }


def write_stack(
    paths: Sequence[Path], out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    """Returns what to tell the user: a summary, and warnings."""
    from sparc2d.config import load_config
    from sparc2d.plots import cubes as plots

    config = load_config(*configfiles)
    settings = config.model_dump(include={"stack"})
    check_outputs(out, [*paths, *configfiles])
    variables, attrs = stack_maps(settings, paths, progress)
    attrs |= provenance.describe(settings, paths, [storage.read(paths[0], ()).attrs])
    wrote = write_with_figure(out, "average_cell", variables, attrs, plots.cell, config.plots.dpi)
    return f"Stacked {attrs['cells']} cells. {wrote}", attrs["warnings"].splitlines()


def _alike(paths: Sequence[Path]) -> list[Result]:
    """Each file without its maps, once it is known that they can all be averaged."""
    headers: list[Result] = []
    seen: dict[frozenset[str], Path] = {}
    for path in paths:
        header = storage.read(path, (*SHARED, *AVERAGED, "half", "y", "x"))
        if header.attrs.get("kind") != MAPS:
            raise InputError(
                f"{path} holds no travel-time maps; make them with sparc2d traveltimes"
            )
        if "half" not in header:
            raise InputError(
                f"{path} has no maps of each half of its cube, which finding cells without bias "
                "needs; use a longer cube, or shorter traveltimes.distances_Mm"
            )
        if (cube := frozenset(provenance.recorded_inputs(header.attrs).values())) in seen:
            raise InputError(
                f"{path} and {seen[cube]} come from one cube, which can count only once"
            )
        seen[cube] = path
        headers.append(header)
        if differences := _differences(headers[0], header):
            raise InputError(
                f"{path} and {paths[0]} differ in {differences[0]}; maps can be stacked only if "
                "their settings, and their cubes' sizes, pixels and cadence, are the same"
            )
    return headers


def _differences(one: Result, other: Result) -> list[str]:
    def same(a: Array, b: Array) -> bool:
        if a.shape != b.shape or a.dtype.kind != "f":
            return np.array_equal(a, b)
        return np.allclose(a, b, rtol=1e-3, atol=0.01)

    ours, theirs = _measured(one), _measured(other)
    keys = [f"traveltimes.{key}" for key in ours if key != "variable" and ours[key] != theirs[key]]
    steps = ("pixel_Mm", "cadence_s")
    keys += [key for key in steps if not np.allclose(one.attrs[key], other.attrs[key], rtol=1e-3)]
    return keys + [name for name in SHARED if not same(one[name], other[name])]


def _measured(maps: Result) -> dict[str, Any]:
    return json.loads(maps.attrs["config"])["traveltimes"]
