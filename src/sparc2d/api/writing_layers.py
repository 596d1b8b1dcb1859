"""This module holds `sparc2d.write_layer`, which passes a layer of a flow map on as FITS."""

import os
from numbers import Real
from pathlib import Path

import xarray as xr

from sparc2d.base.errors import InputError
from sparc2d.flow_maps.fits_layers import FITS_LAYER, write_fits_layer
from sparc2d.storage.datasets import open_result
from sparc2d.storage.ownership import Outputs


def write_layer(
    flow: xr.Dataset | str | os.PathLike[str], name: str, z: float, path: str | os.PathLike[str]
) -> None:
    """Write one layer of a flow map as a FITS image, which sunpy opens in the right place.

    The image is in Postel's projection, with Carrington's coordinates, the mid-time, and the Earth
    as the observer. A tile with no known place gets axes in Mm. Masked pixels are NaN.

    Parameters
    ----------
    flow : xarray.Dataset or path
        What `flow_map` returns, a part of it, or its file.
    name : str
        A variable on (z, y, x), such as "vx", "divergence" or "vz_sigma_total".
    z : float
        One of the map's heights in Mm, which are negative below the surface. The map must claim it.
    path : str or Path
        The file to write. One that exists is replaced only if it is an unchanged layer of ours.

    Examples
    --------
    >>> sparc2d.write_layer(flow, "vx", z=-2, path="vx.fits")
    >>> sunpy.map.Map("vx.fits").peek()
    """
    inputs = []
    if isinstance(flow, str | os.PathLike):
        inputs.append(Path(flow).expanduser())
        flow = open_result(inputs[0])
    if not isinstance(flow, xr.Dataset):
        raise InputError(f"flow is a {type(flow).__name__}; give a whole flow map", key="flow")
    if not isinstance(z, Real):
        raise InputError(f"z must be one height in Mm, such as -2, and not {z!r}", key="z")
    path = Path(path).expanduser()
    outputs = Outputs({path: FITS_LAYER}, inputs)
    with outputs.writing(path) as partial:
        write_fits_layer(flow, name, float(z), partial)
