"""From maps of travel times to the average supergranule."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import Stack
from sparc2d.cubes.cells import COMPONENTS, Patch, Selection, average_cell
from sparc2d.cubes.measuring import MAPS, Progress
from sparc2d.storage import Report, Result, Variables, provenance

STACK = "average_cell"  # the result's kind
CELLS_PER_DATUM = 5  # with fewer, the covariance's own noise raises chi squared by over a quarter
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


def stack_maps(
    options: Stack,
    paths: Sequence[Path],
    read: Callable[..., Result],
    progress: Progress = lambda share: None,
) -> Report:
    """The maps are read one at a time, as all of them may not fit in memory."""

    def halves() -> Iterator[Array]:
        for path in paths:
            yield read(path, ("tau_half",))["tau_half"]
            progress(1 / len(paths))

    headers = [read(path, (*SHARED, *AVERAGED, "half", "y", "x")) for path in paths]
    _check_origins(headers)
    return stack_of(options, headers, halves(), _measured(headers[0])["periodic"])


def stack_of(
    options: Stack, headers: Sequence[Result], halves: Iterable[Array], periodic: bool
) -> Report:
    """`headers` describe each cube's maps, and `halves` yields their `tau_half` one at a time."""
    _check_alike(headers)
    first = headers[0]
    names = first["filter"].tolist()
    if (name := options["filter"] or names[0]) not in names:
        raise InputError(f"stack.filter is {name}, but the maps have {', '.join(names)}")
    finder = names.index(name), int(abs(first["distance"] - options["distance_Mm"]).argmin())
    patch = Patch.of(first.attrs["pixel_Mm"], options["radius_Mm"], options["ring_Mm"])
    selection = Selection(
        options["smoothing_Mm"], options["threshold_sigma"], options["separation_Mm"]
    )
    cell = average_cell(halves, finder, selection, patch, periodic)
    index, half, row, column = cell.centres.T
    counts = np.bincount(index, minlength=len(headers))
    sigma_s = np.sqrt(np.diag(cell.covariance_s2)).reshape(cell.profiles_s.shape)
    variables: Variables = {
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
        "tau_departure": ("cell datum", cell.departures_s),
        "map_file": ("map_file", [str(header.path) for header in headers]),
        "cell_map": ("sample", index),
        "cell_half": ("sample", half),
        "cell_y": ("sample", [headers[i]["y"][at] for i, at in zip(index, row, strict=True)]),
        "cell_x": ("sample", [headers[i]["x"][at] for i, at in zip(index, column, strict=True)]),
    }
    warnings = [f"{h.path}: {line}" for h in headers for line in h.attrs["warnings"].splitlines()]
    cells, count = cell.departures_s.shape
    if cells < CELLS_PER_DATUM * count:
        warnings.append(
            f"{cells} cells give error bars, but are too few to invert the covariance of "
            f"{count} data as it is; that takes {CELLS_PER_DATUM} cells a datum"
        )
    attrs = {
        **{key: first.attrs[key] for key in ("cadence_s", "pixel_Mm")},
        "cells": cell.cells,
        "found_with_filter": name,
        "found_with_distance_Mm": first["distance"][finder[1]],
        "warnings": "\n".join(warnings),
    }
    return Report(variables, attrs, STACK)


def unlike(first: Result, other: Result, key: str) -> InputError:
    return InputError(
        f"{other.path} and {first.path} differ in {key}; maps can be stacked only if "
        "their settings, and their cubes' sizes, pixels and cadence, are the same"
    )


def _check_origins(headers: Sequence[Result]) -> None:
    """They must be the maps of distinct cubes, measured with the same settings."""
    seen: dict[frozenset[str], Path] = {}
    for header in headers:
        if header.attrs.get("kind") != MAPS:
            raise InputError(
                f"{header.path} holds no travel-time maps; make them with sparc2d traveltimes"
            )
        if (cube := frozenset(provenance.recorded_inputs(header.attrs).values())) in seen:
            raise InputError(
                f"{header.path} and {seen[cube]} come from one cube, which can count only once"
            )
        seen[cube], ours, theirs = header.path, _measured(headers[0]), _measured(header)
        for key in ours:
            if key != "variable" and theirs.get(key, ours[key]) != ours[key]:
                raise unlike(headers[0], header, f"traveltimes.{key}")


def _measured(maps: Result) -> dict[str, Any]:
    return json.loads(maps.attrs["config"])["traveltimes"]


def _check_alike(headers: Sequence[Result]) -> None:
    def same(a: Array, b: Array) -> bool:
        if a.shape != b.shape or a.dtype.kind != "f":
            return np.array_equal(a, b)
        return np.allclose(a, b, rtol=1e-3, atol=0.01)

    first = headers[0]
    for header in headers:
        if "half" not in header:
            raise InputError(
                f"{header.path} has no maps of each half of its cube, which finding cells without "
                "bias needs; use a longer cube, or shorter traveltimes.distances_Mm"
            )
        for key in ("pixel_Mm", "cadence_s"):
            if not np.allclose(first.attrs[key], header.attrs[key], rtol=1e-3):
                raise unlike(first, header, key)
        for name in SHARED:
            if not same(first[name], header[name]):
                raise unlike(first, header, name)
