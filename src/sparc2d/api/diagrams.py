"""This module holds `sparc2d.time_distance_diagram`, the cross-covariance of a cube's waves."""

from pathlib import Path

import xarray as xr

from sparc2d.api.time_distance import travel_time_maps
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.measure.arrivals import time_distance
from sparc2d.measure.power import PowerSpectrum
from sparc2d.storage.datasets import as_dataset, as_result, open_result


@alone_on_one_blas_thread()
def time_distance_diagram(maps: xr.Dataset | xr.DataArray | str | Path) -> xr.DataArray:
    """Return the cross-covariance of a cube's waves against distance and time lag.

    It is the mean over all pairs of points, and holds all waves from 1.5 mHz up to the highest
    frequency that the maps' filters pass. The filters themselves are not applied.

    Parameters
    ----------
    maps : xarray.Dataset, xarray.DataArray, str or Path
        A cube's travel-time maps, or their file. A stack gives the mean of its cubes. A cube
        itself, as a DataArray, is measured first.

    Returns
    -------
    xarray.DataArray
        The cross-covariance on (lag, distance), in the square of the cube's unit. The lag is in s
        and the distance in Mm.

    Examples
    --------
    >>> diagram = sparc2d.time_distance_diagram(sparc2d.read_cube("cube.fits"))
    >>> seismogram = diagram.sel(distance=30, method="nearest")
    """
    if isinstance(maps, xr.DataArray):
        maps = travel_time_maps(maps, distances_Mm=[10])  # only their spectrum is needed
    elif isinstance(maps, str | Path):
        maps = open_result(maps)
    result = as_result(maps, "maps")
    if "power" not in result:
        raise InputError(
            "maps has no power spectrum; give a cube's maps, a stack, or what read_cube returns",
            key="maps",
        )
    diagram = time_distance(PowerSpectrum(result["nu"], result["k"], result["power"]))
    variables = {
        "lag": ("lag", diagram.lag_s),
        "distance": ("distance", diagram.distance_Mm),
        "time_distance": ("lag distance", diagram.covariance),
    }
    return as_dataset("time_distance", variables, {})["time_distance"]
