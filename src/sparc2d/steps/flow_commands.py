"""This module does the work of `sparc2d flows`: from one tile's cubes or maps to its flow map."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from sparc2d.api.mapping_flows import flow_map
from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError
from sparc2d.config import Config
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.measuring import MAPS, Progress
from sparc2d.cubes.reading.loose_frames import files_of
from sparc2d.cubes.stacking.average_cell import STACK
from sparc2d.cubes.stacking.masks import image_files, mask_of_maps
from sparc2d.cubes.stacking.stack_options import StackOptions
from sparc2d.flow_maps.depth_basis import LAYERS_MM
from sparc2d.flow_maps.fits_layers import FITS_LAYER, write_fits_layer
from sparc2d.flow_maps.mapping import FLOW_MAP
from sparc2d.flow_maps.tile_times import check_one_tile, place_difference
from sparc2d.pipeline.flow_map_summary import summary_lines
from sparc2d.pipeline.map_settings import cube_settings, stack_options_of, stack_settings
from sparc2d.pipeline.map_steps import header_of, measure_outside_campaign, usable_cores
from sparc2d.plots import flow_map_figure
from sparc2d.steps.cube_commands import command_outputs, write_result_and_figure
from sparc2d.storage import Result, read
from sparc2d.storage.datasets import as_dataset, as_report, as_result, open_result
from sparc2d.storage.ownership import Outputs
from sparc2d.userdata.containers.netcdf import is_result

LAYERED = ("vx", "vy", "vz", "divergence", "vorticity")  # each depth gets a FITS file of each


class FitsLayer(NamedTuple):
    """A FitsLayer is one quantity at one height, which is to be written as FITS."""

    name: str
    z_Mm: float
    path: Path


def write_flow_map(
    paths: Sequence[Path],
    out: Path,
    config: Config,
    configfiles: Sequence[Path],
    fits_depths_Mm: Sequence[float],
    progress: Progress,
) -> tuple[str, list[str]]:
    """Map one tile's flow, write it with its figure, and return a summary and the warnings.

    Each path is that of a cube or of a file of maps. `configfiles` are those that gave `config`.
    """
    options = stack_options_of(stack_settings(config))
    headers = {path: _header_of_maps(path) for path in paths}  # None for a cube
    _check_distinct(paths)
    _check_places(headers, config)
    layers = _fits_layers(out, fits_depths_Mm)
    inputs = [*configfiles, *_files_to_read(headers, config, options)]
    outputs = command_outputs(out, FLOW_MAP, inputs, {layer.path: FITS_LAYER for layer in layers})

    # Measuring a cube is one part of the work, and the inversion is one more.
    parts = 1 + list(headers.values()).count(None)
    maps = []
    masks = []
    lines = []
    for path, header in headers.items():
        if header:
            maps.append(open_result(path))
        else:
            maps.append(_measured(path, config, lambda share: progress(share / parts)))
            lines += [f"{path}: {note}" for note in maps[-1].attrs["notes"].splitlines()]
        check_one_tile(maps)  # so that a mismatch shows before the next cube is measured
        masks.append(mask_of_maps(options, as_result(maps[-1], str(path)), {}))

    flow = flow_map(maps, mask=_joined(masks))
    report = as_report(flow)
    lines += summary_lines(report.as_result(out))
    draw = flow_map_figure.flow_map
    lines.append(write_result_and_figure(outputs, out, report, draw, config.plots.dpi))
    lines += _write_layers(outputs, flow, layers)
    return "\n".join(lines), list(read_warnings(flow.attrs))


def _header_of_maps(path: Path) -> Result | None:
    """Return the attributes of a file of maps, or None if the path may be a cube's."""
    if not (path.is_file() and is_result(path)):
        return None
    header = read(path, only=())
    kind = header.attrs.get("kind")
    if kind == MAPS:
        return header
    if kind in (FLOW_MAP, STACK):
        raise InputError(
            f"{path} is a result of the kind '{kind}', and neither a cube nor its maps",
            code="not_maps",
        )
    return None


def _check_distinct(paths: Sequence[Path]) -> None:
    """Refuse a file that is named twice, as it would make the errors look smaller."""
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(
                f"{path} is named twice, but can count only once", code="repeated_cube"
            )
        seen.add(path.resolve())


def _check_places(headers: Mapping[Path, Result | None], config: Config) -> None:
    """Refuse cubes that cannot be read or that lie at different places, before any is measured."""
    places = {}
    for path, header in headers.items():
        if header:
            places[str(path)] = header.attrs
        else:
            cube, _ = header_of(cube_settings(config)["traveltimes"], path)
            places[str(path)] = asdict(cube.origin)
    first_path = next(iter(places))
    for name, place in places.items():
        difference = place_difference(places[first_path], place)
        if difference:
            raise InputError(
                f"{name} and {first_path} differ in {difference}; one flow map takes cubes of one "
                "tile, and a campaign maps many",
                code="different_tiles",
            )


def _files_to_read(
    headers: Mapping[Path, Result | None], config: Config, options: StackOptions
) -> list[Path]:
    """Return the files of the cubes or maps, of their masks, and of the background."""
    files = [Path(config.background.file)] if config.background.file else []
    for path, header in headers.items():
        files += files_of(path)
        cube = quality.of_maps(header)["file"] if header else str(path)
        for kind, image in image_files(options, cube).items():
            if not image.exists():
                raise InputError(f"the {kind} {image} does not exist", key=f"stack.{kind}")
            files.append(image)
    return files


def _measured(cube: Path, config: Config, progress: Progress) -> xr.Dataset:
    """Return a cube's maps, as `sparc2d traveltimes` would write them."""
    maps = measure_outside_campaign(config, cube, config.threads or usable_cores(), progress)
    return as_dataset(maps.kind, maps.variables, maps.attrs)


def _joined(masks: Sequence[Array | None]) -> Array | None:
    """Return the pixels (y, x) that are masked in any of the cubes, or None if none has a mask."""
    given = [mask for mask in masks if mask is not None]
    return np.any(given, axis=0) if given else None


def _fits_layers(out: Path, depths_Mm: Sequence[float]) -> list[FitsLayer]:
    """Return the layers to write, each with a name such as flow.vx.2Mm.fits."""
    known_depths_Mm = np.sort(abs(LAYERS_MM))
    layers = []
    for depth_Mm in dict.fromkeys(map(abs, depths_Mm)):  # a height of -2 is a depth of 2
        if depth_Mm not in known_depths_Mm:
            listed = ", ".join(f"{known_Mm:g}" for known_Mm in known_depths_Mm)
            raise InputError(f"--fits-depth-Mm is {depth_Mm:g}, but the layers are at {listed} Mm")
        for name in LAYERED:
            path = out.parent / f"{out.stem}.{name}.{depth_Mm:g}Mm.fits"
            layers.append(FitsLayer(name, -depth_Mm, path))
    return layers


def _write_layers(outputs: Outputs, flow: xr.Dataset, layers: Sequence[FitsLayer]) -> list[str]:
    """Write each layer that the flow map claims, and return a line for each layer."""
    lines = []
    for name, z_Mm, path in layers:
        if flow[name].sel(z=z_Mm).isnull().all():
            outputs.delete_if_ours(path, FITS_LAYER)  # it would be of an earlier flow map
            lines.append(f"Did not write {path}, as {name} is not claimed at that depth.")
            continue
        with outputs.writing(path) as partial:
            write_fits_layer(flow, name, z_Mm, partial)
        lines.append(f"Wrote {path}.")
    return lines
