"""From maps of travel times to the average supergranule."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import StackKeys
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.measuring import Progress
from sparc2d.cubes.stacking.cells import COMPONENTS, CellSelection, Patch, average_cell
from sparc2d.cubes.stacking.map_selection import (
    SHORT,
    are_alike,
    measured_with,
    reasons_to_leave_out,
)
from sparc2d.cubes.stacking.map_selection import unlike as unlike
from sparc2d.cubes.stacking.masks import mask_files, ruled_out
from sparc2d.storage import Report, Result, Variables

STACK = "average_cell"  # the result's kind
CELLS_PER_DATUM = 5  # with fewer, the covariance's own noise raises chi squared by over a quarter
_MOST_WARNINGS = 20
# The variables that define the measurement, with their dimensions. SHARED ones are the same in all
# maps, except for the steps in nu and k. AVERAGED ones are averaged with the cells' weights.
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
    options: StackKeys,
    paths: Sequence[Path],
    read: Callable[..., Result],
    progress: Progress = lambda share: None,
) -> Report:
    """Stacks these files of maps. They are read one at a time, as all may not fit in memory."""
    headers = list(_headers(paths, read))
    reasons, masks = reasons_to_leave_out(options, headers), {}
    rows = list(map(quality.of_maps, headers))
    for index, (header, row) in enumerate(zip(headers, rows, strict=True)):
        if not reasons[index] and any(mask_files(options, row["file"])):
            try:
                given = measured_with(header)
                masks[index] = ruled_out(options, row["file"], given, header["y"], header["x"])
            except InputError as error:
                if options.get("bad_cubes") == "stop":
                    raise
                reasons[index] = str(error)
    left_out = {row["file"]: reason for row, reason in zip(rows, reasons, strict=True) if reason}
    lines = quality.left_out_lines(left_out, len(rows))
    if not (kept := [index for index, reason in enumerate(reasons) if not reason]):
        raise InputError("\n".join(["no cube is left to stack", *lines]))

    def halves() -> Iterator[Array]:
        for index in kept:
            yield read(paths[index], ("tau_half",))["tau_half"]
            progress(1 / len(kept))

    chosen = [headers[index] for index in kept]
    periodic = measured_with(chosen[0])["periodic"]
    stack = stack_of(options, chosen, halves(), periodic, list(map(masks.get, kept)))
    for index, row in enumerate(rows):
        row["left_out"] = reasons[index]
        for key in ("cells", "masked_cells"):
            row[key] = 0 if reasons[index] else stack.variables[f"cube_{key}"][1][kept.index(index)]
    variables = quality.as_variables(rows) | {
        "map_file": ("map_file", list(map(str, paths))),
        "cell_map": ("sample", np.array(kept)[stack.variables["cell_map"][1]]),
    }
    warnings = "\n".join([*lines, *stack.attrs["warnings"].splitlines()])
    return stack | Report(
        variables, {"cubes_left_out": len(rows) - len(kept), "warnings": warnings}
    )


def stack_of(
    options: StackKeys,
    headers: Sequence[Result],
    halves: Iterable[Array],
    periodic: bool,
    masks: Sequence[Array | None] = (),
) -> Report:
    """The average supergranule of these cubes, as the variables and attributes of a stack.

    `headers` describe each cube's maps, and `halves` yields their `tau_half` one at a time.
    """
    first = max(headers, key=lambda header: header["power"].size)  # it has the finest spectrum
    _check_alike(headers, first)
    names = first["filter"].tolist()
    if (name := options["filter"] or names[0]) not in names:
        raise InputError(f"stack.filter is {name}, but the maps have {', '.join(names)}")
    finder = names.index(name), int(abs(first["distance"] - options["distance_Mm"]).argmin())
    patch = Patch.of(first.attrs["pixel_Mm"], options["radius_Mm"], options["ring_Mm"])
    selection = CellSelection(
        options["smoothing_Mm"], options["threshold_sigma"], options["separation_Mm"]
    )
    # The variance of a cell's times goes as one over the time for which it was seen.
    frames = [float(h.attrs["frames"] - h.attrs["missing_frames"]) for h in headers]
    cell = average_cell(halves, finder, selection, patch, periodic, frames, masks)
    index, half, row, column = cell.centres.T
    shares, (stacked, masked) = (
        np.bincount(index, cell.weights, len(headers)),
        np.asarray(cell.counts).T,
    )
    sigma_s = np.sqrt(np.diag(cell.covariance_s2)).reshape(cell.profiles_s.shape)
    variables: Variables = {
        **{name: (dimensions, first[name].tolist()) for name, dimensions in SHARED.items()},
        **{
            name: (
                dimensions,
                sum(s * _on_grid(h, name, first) for s, h in zip(shares, headers, strict=True)),
            )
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
        "cube_cells": ("map_file", stacked),
        "cube_masked_cells": ("map_file", masked),
        "cell_map": ("sample", index),
        "cell_weight": ("sample", cell.weights),
        "cell_half": ("sample", half),
        "cell_y": ("sample", [headers[i]["y"][at] for i, at in zip(index, row, strict=True)]),
        "cell_x": ("sample", [headers[i]["x"][at] for i, at in zip(index, column, strict=True)]),
    }
    warnings = _warnings_of_maps(headers)
    if lost := int(masked.sum()):
        causes = " or ".join(f"stack.{kind}" for kind, _ in mask_files(options, "cube"))
        warnings.insert(0, f"{lost} of {lost + cell.cells} cells are left out by {causes}")
    cells, count = cell.departures_s.shape
    if cells < CELLS_PER_DATUM * count:
        warnings.append(
            f"{cells} cells give error bars, but are too few to invert the covariance of "
            f"{count} data as it is; that takes {CELLS_PER_DATUM} cells a datum. A campaign's "
            "inversion does not use that covariance"
        )
    attrs = {
        **{key: first.attrs[key] for key in ("cadence_s", "pixel_Mm")},
        "cells": cell.cells,
        "masked_cells": lost,
        "found_with_filter": name,
        "found_with_distance_Mm": first["distance"][finder[1]],
        "warnings": "\n".join(warnings),
    }
    return Report(variables, attrs, STACK)


def _headers(paths: Sequence[Path], read: Callable[..., Result]) -> Iterator[Result]:
    """Each file's small variables. Equal gains share one array, as they are most of a header."""
    gain = np.empty(0)
    for path in paths:
        header = read(path, (*SHARED, *AVERAGED, "half", "y", "x"))
        if "gain" in header:
            gain = gain if np.array_equal(gain, header["gain"]) else header["gain"]
            header.variables["gain"] = gain
        yield header


def _on_grid(header: Result, name: str, grid: Result) -> Array:
    """A variable interpolated to the nu and k of `grid`, which vary with a cube's size."""
    values = header[name]
    for axis, dimension in enumerate((SHARED | AVERAGED)[name].split()):
        if dimension in _other_axes(header, grid):
            own = header[dimension]
            weights = [np.interp(grid[dimension], own, each) for each in np.eye(len(own))]
            values = np.moveaxis(np.tensordot(values, weights, (axis, 0)), -1, axis)
    return values


def _warnings_of_maps(headers: Sequence[Result]) -> list[str]:
    """The maps' warnings, except those that list absent frames, which nearly every cube has."""
    lines = [
        f"{header.path}: {line}"
        for header in headers
        for line in header.attrs["warnings"].splitlines()
        if " frames are absent" not in line
    ]
    more = f"the maps have {len(lines) - _MOST_WARNINGS} more warnings; quality.csv lists them"
    return lines[:_MOST_WARNINGS] + [more] * (len(lines) > _MOST_WARNINGS)


def _other_axes(header: Result, grid: Result) -> set[str]:
    """Which of nu and k differ. One frame more moves nu enough to change a filter's sharp edge."""
    return {
        name
        for name in ("nu", "k")
        if header[name].shape != grid[name].shape or not np.allclose(header[name], grid[name], 1e-6)
    }


def _same(a: Array, b: Array) -> bool:
    if a.shape != b.shape or a.dtype.kind != "f":
        return np.array_equal(a, b)
    return np.allclose(a, b, rtol=1e-3, atol=0.01)


def _check_alike(headers: Sequence[Result], first: Result) -> None:
    for header in headers:
        if "half" not in header:
            raise InputError(f"{header.path} {SHORT}")
        for key in ("pixel_Mm", "cadence_s"):
            if not are_alike(first.attrs[key], header.attrs[key]):
                raise unlike(first, header, key)
        other = _other_axes(header, first)
        for name, dimensions in SHARED.items():
            if not other & {*dimensions.split()} and not _same(first[name], header[name]):
                raise unlike(first, header, name)
        smooth = (first["k"] > 0.3) & (first["k"] < header["k"][-1])
        ridges_mHz = _on_grid(header, "ridge_frequency", first), first["ridge_frequency"]
        if not _same(*(each[:, smooth] for each in ridges_mHz)):
            raise unlike(first, header, "ridge_frequency")
