"""From maps of travel times to the average supergranule."""

from collections.abc import Iterable, Sequence
from dataclasses import fields

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.build import Settings
from sparc2d.inversion.conclusion import Report, Variables
from sparc2d.measure.stack import COMPONENTS, Patch, Selection, average_cell
from sparc2d.storage import Result

STACK = "average_cell"  # the result's kind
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


def stack_of(
    options: Settings, headers: Sequence[Result], halves: Iterable[Array], periodic: bool
) -> Report:
    """`headers` describe each cube's maps, and `halves` yields their `tau_half` one at a time."""
    _check_alike(headers)
    first = headers[0]
    names = first["filter"].tolist()
    if (name := options["filter"] or names[0]) not in names:
        raise InputError(f"stack.filter is {name}, but the maps have {', '.join(names)}")
    finder = names.index(name), int(abs(first["distance"] - options["distance_Mm"]).argmin())
    patch = Patch.of(first.attrs["pixel_Mm"], options["radius_Mm"], options["ring_Mm"])
    selection = Selection(**{field.name: options[field.name] for field in fields(Selection)})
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
    attrs = {
        **{key: first.attrs[key] for key in ("cadence_s", "pixel_Mm")},
        "cells": cell.cells,
        "found_with_filter": name,
        "found_with_distance_Mm": first["distance"][finder[1]],
        "warnings": "\n".join(warnings),
    }
    return Report(variables, attrs)


def unlike(first: Result, other: Result, key: str) -> InputError:
    return InputError(
        f"{other.path} and {first.path} differ in {key}; maps can be stacked only if "
        "their settings, and their cubes' sizes, pixels and cadence, are the same"
    )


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
