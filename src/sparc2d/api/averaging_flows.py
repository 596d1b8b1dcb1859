"""This module holds `sparc2d.mean_flows`, which averages flow maps over tiles and dates."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from sparc2d import storage
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.config import build, load_config
from sparc2d.cubes.headers.tiles import Rate
from sparc2d.pipeline.tile_gathering import MEAN_VARIABLES, GatheredTiles
from sparc2d.storage import Result, provenance
from sparc2d.storage.datasets import as_dataset, as_result

FlowMapLike = xr.Dataset | str | os.PathLike[str]


def mean_flows(
    flow_maps: Iterable[FlowMapLike] | FlowMapLike,
    *,
    remove_centre_to_limb: bool = True,
    assumed_tracking: Rate | None = None,
    latitude_step_deg: float = 0.5,
) -> xr.Dataset:
    """Average the flow maps of many tiles into the zonal and the meridional flow.

    Each tile's tracking rate is added back. The centre-to-limb effect is taken from the part of the
    equator's westward flow that is odd about the central meridian, and is removed from both
    components. `docs/how-to/mean_flows.md` has the method.

    Parameters
    ----------
    flow_maps : iterable of xarray.Dataset, str or Path
        Results of `flow_map`, or their files. They are taken one at a time, and only their means
        are read, so a generator may yield any number. One without a latitude, or that repeats
        another, is left out with a warning. Each counts at the depths that it claims.
    remove_centre_to_limb : bool, optional
        If false, the effect is estimated and left in.
    assumed_tracking : {"carrington", "differential"}, optional
        The rate of the cubes whose headers state none. Without it, they give no zonal flow.
    latitude_step_deg : float, optional
        Tiles whose latitudes round to the same multiple of this are averaged.

    Returns
    -------
    xarray.Dataset
        `zonal` (west, in Carrington's frame) and `meridional` (north) in m/s, and the sidereal
        `rotation` in nHz, on (z, latitude) in Mm and degrees. `zonal_sigma_total` is the error to
        use. It adds the kernels' errors to `zonal_sigma_scatter`, which adds the scatter between
        tiles to `zonal_sigma_noise`. `corrected` says where `centre_to_limb` is removed, and the
        attributes `centre_to_limb_effect` and `warnings` say if it is not.

    Raises
    ------
    InputError
        If an entry is not a flow map, or if none has a place and a mean flow.

    Examples
    --------
    >>> means = sparc2d.mean_flows(sorted(Path("flow_maps").glob("*.nc")))  # doctest: +SKIP
    >>> means.meridional.sel(z=-2).plot()  # doctest: +SKIP
    """
    given = {
        "remove_centre_to_limb": remove_centre_to_limb,
        "assumed_tracking": assumed_tracking,
        "latitude_step_deg": latitude_step_deg,
    }
    keys = build.sections(load_config(overrides={"mean_flows": given}))["mean_flows"]
    is_one = isinstance(flow_maps, xr.Dataset | xr.DataArray | str)
    entries: Any = flow_maps if isinstance(flow_maps, Iterable) and not is_one else [flow_maps]

    gathered = GatheredTiles(keys)
    upstream: list[dict[str, Any]] = []  # the first map's settings stand for those of all
    for index, entry in enumerate(entries):
        # The lock is free between the maps, as other threads may be making them.
        with alone_on_one_blas_thread():
            flow = _means_of(entry, f"flow_maps[{index}]")
            gathered.add(flow)
        if not upstream and "config" in flow.attrs:
            upstream.append(flow.attrs)
    with alone_on_one_blas_thread():
        report = gathered.report()
    attrs = provenance.describe({"mean_flows": keys}, [], upstream) | report.attrs
    return as_dataset(report.kind, report.variables, attrs)


def _means_of(entry: Any, name: str) -> Result:
    """Return a flow map's attributes, with those of its variables that mean flows need."""
    if isinstance(entry, xr.Dataset):
        needed = entry[[variable for variable in MEAN_VARIABLES if variable in entry]]
        return as_result(needed.transpose("z", ..., missing_dims="ignore"), name)
    if isinstance(entry, str | os.PathLike):
        return storage.read(Path(entry).expanduser(), MEAN_VARIABLES)
    raise InputError(
        f"{name} is a {type(entry).__name__}; give a whole flow map, or its file",
        code="wrong_type",
        key="flow_maps",
    )
