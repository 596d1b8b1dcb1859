"""This module holds `sparc2d.flow_map`, which finds the flow under a tile from its maps."""

import hashlib
import json
import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.base.arrays import Array
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.born.from_maps import BackgroundLike, MapsLike, opened_maps
from sparc2d.cubes.reading.cube_arrays import as_stored
from sparc2d.cubes.stacking.masks import Image, masked_map_pixels
from sparc2d.flow_maps.mapping import flow_map_report
from sparc2d.pipeline.map_steps import check_is_result
from sparc2d.storage import provenance
from sparc2d.storage.datasets import as_dataset, as_result

ImageLike = xr.DataArray | str | os.PathLike[str]


@alone_on_one_blas_thread()
def flow_map(
    maps: MapsLike | Iterable[MapsLike],
    *,
    mask: ImageLike | Array | None = None,
    magnetogram: ImageLike | None = None,
    max_field_G: float = 100.0,
    background: BackgroundLike = None,
) -> xr.Dataset:
    """Find the three-dimensional flow under a tile, from its maps of travel times.

    The horizontal flow is fitted to the `oi`, `we` and `ns` times, with their Born kernels, their
    noise, and a prior whose strength the times themselves choose. vz follows from the conservation
    of mass, div(rho v) = 0. `docs/explanation/flow_maps.md` has the method and its limits.

    Parameters
    ----------
    maps : xarray.Dataset, str or Path, or a list of these
        A result of `travel_time_maps`, or its file. The maps of several cubes of one tile give
        their mean flow. `maps.sel` can first choose filters and distances.
    mask : xarray.DataArray, str, Path or numpy.ndarray, optional
        An image that is not zero where the data are to be left out, as in a sunspot. A DataArray
        has its cube's coordinates y and x, and a plain array has the shape of the maps. Pixels
        that are missing in a cube are left out in any case.
    magnetogram : xarray.DataArray, str or Path, optional
        An image of the field, in gauss unless it has `units`. Strong field is masked.
    max_field_G : float, optional
        The field that counts as strong, in gauss, once it is smoothed over 4 Mm.
    background : str, Path or Background, optional
        "hmi", "paper", or a file of a solar model. By default, the one that the maps record.

    Returns
    -------
    xarray.Dataset
        `vx` (west), `vy` (north) and `vz` (up) in m/s, and the horizontal `divergence` and the
        vertical `vorticity` in 1/s, on (z, y, x) in Mm. z is negative below the surface. Each has
        errors, such as `vx_sigma_noise` and `vx_sigma_total`. They are NaN where `masked`, and at
        each depth that the data do not reach, for which `reason` says why. `averaging_kernel`,
        `resolution_vertical` and `resolution_horizontal` say what each layer shows. `vx_mean` and
        `vy_mean` are the tile's mean flow. The attribute `warnings` names any check that failed.

    Raises
    ------
    InputError
        If these are not the maps of distinct cubes of one tile, or too little of them is unmasked.

    Examples
    --------
    >>> flow = sparc2d.flow_map(sparc2d.travel_time_maps("cube.fits"))  # doctest: +SKIP
    >>> flow.vz.sel(z=-2).plot()  # doctest: +SKIP
    """
    is_list = isinstance(maps, Iterable) and not isinstance(maps, xr.Dataset | xr.DataArray | str)
    entries: Any = maps if is_list else [maps]
    opened = []
    checksums = {}
    for index, entry in enumerate(entries):
        if isinstance(entry, str | os.PathLike):
            path = Path(entry).expanduser()
            check_is_result(path)
            opened.append(opened_maps(path))
            checksums[str(path)] = provenance.checksum(path)
        else:
            opened.append(opened_maps(entry))
            checksums[f"maps[{index}]"] = _checksum(opened[-1]["tau"].values)
    if not opened:
        raise InputError("maps is empty, so there is no flow to map", code="no_maps", key="maps")

    masked = _masked(opened[0], {"mask": mask, "magnetogram": magnetogram}, max_field_G)
    settings = {}
    if masked is not None:
        checksums["masked pixels"] = _checksum(masked)
    if background is not None:
        is_named = isinstance(background, str | os.PathLike)
        settings["flow_map"] = {"background": str(background) if is_named else "(in memory)"}

    report = flow_map_report(opened, masked=masked, background=background)
    report.attrs.update(provenance.describe(settings, [], [own.attrs for own in opened]))
    report.attrs["input_sha256"] = json.dumps(checksums)
    return as_dataset(report.kind, report.variables, report.attrs)


def _masked(maps: xr.Dataset, given: dict[str, Any], max_field_G: float) -> Array | None:
    """Return the pixels (y, x) of the maps that a mask or a magnetogram rules out, if any does."""
    if not (isinstance(max_field_G, Real) and max_field_G > 0):
        raise InputError(f"max_field_G is {max_field_G!r}, but must be above 0", key="max_field_G")
    shape = (maps["y"].size, maps["x"].size)
    masks = []
    images: dict[str, Image] = {}
    for kind, image in given.items():
        if isinstance(image, xr.DataArray):
            images[kind] = as_stored(image, f"the {kind}")
        elif isinstance(image, str | os.PathLike):
            images[kind] = Path(image).expanduser()
        elif kind == "mask" and isinstance(image, np.ndarray) and image.shape == shape:
            masks.append(image != 0)
        elif image is not None:
            raise InputError(
                f"{kind} must be a DataArray with the cube's coordinates y and x, or a path; a "
                f"plain array will do only for a mask of the maps' shape, {shape}",
                code="wrong_type",
                key=kind,
            )
    if images:
        header = as_result(maps[["y", "x"]], "the maps")
        masks.append(masked_map_pixels(images, header, max_field_G))
    return np.any(masks, axis=0) if masks else None


def _checksum(values: Array) -> str:
    """Return what stands for a file's checksum, for an array in memory."""
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()
