"""These functions read a cube, measure its travel times and stack them, all with xarray objects.

They run the code of the commands `sparc2d traveltimes` and `sparc2d stack`, and write no file.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d import storage
from sparc2d.api.arguments import plain_values
from sparc2d.api.stacking_flows import is_flow_map, stack_flow_maps
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.coded_warnings import CodedWarning, warning_attributes
from sparc2d.base.errors import InputError
from sparc2d.config import Config, held, parse_config
from sparc2d.cubes.reading.cube_arrays import KEYWORD_ADVICE, as_stored, to_data_array
from sparc2d.cubes.reading.cube_files import READING_KEYS
from sparc2d.cubes.stacking.map_headers import AVERAGED, SHARED
from sparc2d.cubes.stacking.masks import IMAGE_KINDS, Image
from sparc2d.pipeline.map_settings import centres_checksum, cube_settings, layout_of, stack_settings
from sparc2d.pipeline.map_steps import (
    check_is_result,
    measure_outside_campaign,
    read_input,
    stack_maps,
    usable_cores,
)
from sparc2d.storage import Result, provenance
from sparc2d.storage.datasets import as_dataset, as_result
from sparc2d.userdata.units import factor

_IN_MEMORY = "(in memory)"  # the settings record this for an image that has no one path


@alone_on_one_blas_thread()
def read_cube(
    path: str | Path,
    *,
    variable: str | None = None,
    axes: str | list[str] | None = None,
    cadence_s: float | None = None,
    pixel_Mm: float | None = None,
    pixel_deg: float | None = None,
    periodic: bool | None = None,
) -> xr.DataArray:
    """Read a tracked cube of Dopplergrams, in any format that `sparc2d traveltimes` takes.

    Parameters
    ----------
    path : str or Path
        A file, or a folder or a pattern of the cube's frames.
    variable : str, optional
        The array to read, if the file holds several.
    axes : str or list of str, optional
        The order of the axes, such as ``"y,x,time"``, if the file does not name them.
    cadence_s : float, optional
        The time between frames in s, if the file does not give it.
    pixel_Mm, pixel_deg : float, optional
        The size of a pixel in Mm or in heliographic degrees, if the file does not give it.
    periodic : bool, optional
        Whether the cube wraps round, as a simulation's box does. By default it does only if the
        file's attribute `periodic` says so.

    Returns
    -------
    xarray.DataArray
        The velocity in m/s on (time, y, x), with NaN where it is missing. Time is in s from the
        first frame; y is north and x is west, in Mm on Postel's projection. The attributes hold
        the cube's date and place, and `notes` says what was converted or assumed.

    Examples
    --------
    >>> cube = sparc2d.read_cube("cube.fits")  # doctest: +SKIP
    >>> first_hours = cube.sel(time=slice(0, 4 * 3600))  # doctest: +SKIP
    """
    keywords = {
        "variable": variable,
        "axes": axes,
        "cadence_s": cadence_s,
        "pixel_Mm": pixel_Mm,
        "pixel_deg": pixel_deg,
        "periodic": periodic,
    }
    config = _checked_config("read_cube", {"traveltimes": keywords})
    layout = replace(layout_of(cube_settings(config)["traveltimes"]), advice=KEYWORD_ADVICE)
    if periodic is not None:
        periodic = config.traveltimes.periodic
    source = read_input(_as_path(path, "path", "a path"), layout, periodic)

    is_velocity = factor(source.unit or "m/s", "m/s")
    cube = to_data_array(source.cube, unit="m/s" if is_velocity else source.unit)
    warnings = [note for note in source.notes if isinstance(note, CodedWarning)]
    notes = [note for note in source.notes if not isinstance(note, CodedWarning)]
    cube.attrs.update(warning_attributes(warnings), notes="\n".join(notes))
    # With these, `stack` can find the cube's masks, and lay them over the pixels of its file.
    cube.attrs["cube_file"] = source.name
    cube.attrs["cube_layout"] = json.dumps({key: getattr(layout, key) for key in READING_KEYS})
    if "background" in source.attrs:
        cube.attrs["background"] = source.attrs["background"]
    return cube


@alone_on_one_blas_thread()
def travel_time_maps(
    cube: xr.DataArray | str | Path,
    *,
    background: str | Path | Mapping[str, Any] | None = None,
    threads: int | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Measure maps of travel times between each point of a cube and the circles about it.

    The cube is screened for faulty frames, freed of any drift, and filtered. The shift of each
    cross-covariance is then measured by the linear definition of Gizon & Birch (2004, ApJ 614,
    472).

    Parameters
    ----------
    cube : xarray.DataArray, str or Path
        A tracked cube, or what `read_cube` takes. A DataArray may have its axes in any order and
        direction. Its coordinates need `units`, or dates for the time. It is not changed.
    background : str or Path, optional
        The Sun whose ridges place the filters: "hmi", "paper", or a file. The default is the
        cube's attribute `background` if it was simulated, and else "hmi".
    threads : int, optional
        The number of threads. By default all cores are used.
    **keys
        Any keys of the config's section `traveltimes`, such as `ridges`, `distances_Mm`,
        `phase_speeds_km_s` and `band_mHz`. `periodic` defaults to the cube's attribute.

    Returns
    -------
    xarray.Dataset
        What a file of maps holds. `tau` is in s, on (filter, distance, geometry, y, x), with
        distances and positions in Mm. The attribute `warnings` says what may be wrong. After
        `to_netcdf`, it is accepted wherever the files of `sparc2d traveltimes` are.

    Raises
    ------
    InputError
        If a keyword is not valid, or the cube cannot be read or is too small or too short.

    Examples
    --------
    >>> maps = sparc2d.travel_time_maps("cube.fits", ridges=["f", "p1"])  # doctest: +SKIP
    >>> maps.tau.sel(filter="f", distance=15, geometry="oi").plot()  # doctest: +SKIP
    """
    settings: dict[str, Any] = {"traveltimes": keys, "threads": threads}
    if isinstance(background, str | os.PathLike):
        # A mistyped name should be answered with the names, and not with "no such file".
        is_name = isinstance(background, str) and background.isalpha()
        is_file = Path(background).is_file() and background not in ("hmi", "paper")
        settings["background"] = {"name" if is_name and not is_file else "file": background}
    elif background is not None:
        settings["background"] = background
    config = _checked_config("travel_time_maps", settings)
    if not isinstance(cube, xr.DataArray):
        cube = _as_path(cube, "cube", "a DataArray on (time, y, x), or a path")
    threads = config.threads or usable_cores()
    maps = measure_outside_campaign(config, cube, threads, advice=KEYWORD_ADVICE)
    return as_dataset(maps.kind, maps.variables, maps.attrs)


@held.holding()
def stack(
    maps: Iterable[xr.Dataset | str | Path] | xr.Dataset | str | Path,
    *,
    centres: Any = None,
    **keys: Any,
) -> xr.Dataset:
    """Average maps of travel times, or flow maps, about given centres or about their own cells.

    In maps of travel times, the cells are found in one half of each cube's time series and
    measured in the other, so that the noise which made a peak does not enter the average.

    Parameters
    ----------
    maps : list of xarray.Dataset, str or Path
        Results of `travel_time_maps` with equal settings, or results of `flow_map`, or their
        files. They must be of distinct cubes. Flow maps are read one at a time, also from a
        generator.
    centres : str, Path, pandas.DataFrame, astropy.table.Table, xarray.Dataset or dict, optional
        A table with the columns `x_Mm` and `y_Mm`, or Carrington's `longitude` and `latitude` in
        degrees. It may also have a `time` or a `cube`, and a `label`. Without a table, the
        centres are the outflows that the maps show, or with ``find="inflows"`` the inflows.
    **keys
        Any keys of the config's section `stack`, such as `radius_Mm`, `ring_Mm` and
        `threshold_sigma`. `bad_cubes` defaults to "stop". `mask` and `magnetogram` may each be a
        path, a DataArray on (y, x) with its cube's coordinates, or a list with one of these, or
        None, for each of the maps. A magnetogram with no `units` is in gauss.

    Returns
    -------
    xarray.Dataset
        For travel times, what `stack.nc` holds. `tau` is the average cell in s, on (filter,
        distance, geometry, y, x). `tau_profile` is its mean over rings, on (filter, distance,
        component, r), with the error `tau_profile_sigma`. A model's `stack_file` may be this.

        For flow maps, `vx`, `vy` and `vz` in m/s on (z, y, x), and the profiles `v_radial`,
        `v_azimuthal` and `v_vertical` on (z, r). Each has a count, an error from the scatter, and
        a total error with the maps' smoothing: `vx_count`, `vx_sigma` and `vx_sigma_total`.

        Lengths are in Mm. The attribute `warnings` names the centres that are in no cube, and
        `centre_left_out` gives the reason for each row of the table.

    Raises
    ------
    InputError
        If a keyword or the table is not valid, the maps do not belong together, they show too few
        cells, or they hold none of the centres.

    Examples
    --------
    >>> maps = [sparc2d.travel_time_maps(path) for path in ("a.fits", "b.fits")]  # doctest: +SKIP
    >>> cell = sparc2d.stack(maps, radius_Mm=24)  # doctest: +SKIP
    >>> cell.tau_profile.sel(filter="f", distance=15, component="oi").plot()  # doctest: +SKIP
    >>> moat = sparc2d.stack(map(sparc2d.flow_map, maps), centres="spots.csv")  # doctest: +SKIP
    """
    is_single = isinstance(maps, xr.Dataset | xr.DataArray | str | os.PathLike)
    entries: Any = [maps] if is_single else maps
    images: list[dict[str, Image | None]] = []
    for kind in IMAGE_KINDS:
        if isinstance(keys.get(kind), xr.DataArray | list | tuple):
            entries = list(entries)
            images = images or [{} for _ in entries]
            for index, image in enumerate(_images(kind, keys[kind], len(entries))):
                images[index][kind] = image
            keys[kind] = _IN_MEMORY
        elif keys.get(kind) is not None:
            _as_path(keys[kind], kind, "a DataArray on (y, x), a path, or a list of these")
    keys["centres"] = plain_values(centres, ("stack", "centres"))
    settings = stack_settings(_checked_config("stack", {"stack": keys}))

    remaining = iter(entries)
    first = list(islice(remaining, 1))
    if first and is_flow_map(first[0]):
        return stack_flow_maps(chain(first, remaining), settings, images)
    paths, in_memory = _named_maps(chain(first, remaining))

    def read(path: Path, names: tuple[str, ...]) -> Result:
        if path not in in_memory:
            return storage.read(path, names)
        result = in_memory[path]
        variables = {name: result[name] for name in names if name in result}
        return Result(path, variables, result.attrs)

    # The lock is taken only now, as other threads may have been making the maps.
    with alone_on_one_blas_thread():
        cell = stack_maps(settings, paths, read, images=images)
    cell.attrs.update(provenance.describe({"stack": settings}, [], [read(paths[0], ()).attrs]))
    checksums = {}
    for path in paths:
        if path in in_memory:
            checksums[str(path)] = _checksum(in_memory[path])
        else:
            checksums[str(path)] = provenance.checksum(path)
    cell.attrs["input_sha256"] = json.dumps(checksums | centres_checksum(settings))
    return as_dataset(cell.kind, cell.variables, cell.attrs)


def _named_maps(maps: Any) -> tuple[list[Path], dict[Path, Result]]:
    """Return a path for each of the maps, and those in memory by the names that stand for paths."""
    paths = []
    in_memory = {}
    for index, entry in enumerate(maps):
        name = f"maps[{index}]"
        if isinstance(entry, xr.Dataset):
            _check_is_whole(entry, name)
            path = Path(name)
            in_memory[path] = as_result(entry, name)
        else:
            path = _as_path(entry, name, "a whole result of travel_time_maps, or a path")
            check_is_result(path)
        paths.append(path)
    if not paths:
        raise InputError("maps is empty, so there is nothing to stack", code="no_maps", key="maps")
    return paths, in_memory


def _check_is_whole(maps: xr.Dataset, name: str) -> None:
    """Check that maps have lost no attribute, variable or axis that a stack needs."""
    lost = [key for key in ("kind", "config", "input_sha256") if key not in maps.attrs]
    if "unmeasured" not in maps.attrs:
        for variable, axes in (SHARED | AVERAGED | {"y": "y", "x": "x"}).items():
            if variable not in maps.variables or set(maps[variable].dims) != set(axes.split()):
                lost.append(variable)
    if lost:
        raise InputError(
            f"{name} is not a whole result of travel_time_maps: it has lost {lost[0]}",
            code="not_maps",
            key="maps",
        )


def _images(kind: str, images: Any, count: int) -> list[Image | None]:
    """Return a mask or a magnetogram for each of `count` maps, from one for all or from a list."""
    if isinstance(images, xr.DataArray):
        return [as_stored(images, f"the {kind}")] * count
    if len(images) != count:
        raise InputError(f"{kind} lists {len(images)} images for {count} maps", key=kind)
    converted: list[Image | None] = []
    for index, image in enumerate(images):
        name = f"{kind}[{index}]"
        if image is None:
            converted.append(None)
        elif isinstance(image, xr.DataArray):
            converted.append(as_stored(image, name))
        else:
            converted.append(_as_path(image, name, "a DataArray on (y, x), a path or None"))
    return converted


def _checksum(maps: Result) -> str:
    """Return what stands for a file's checksum, for maps in memory."""
    times_s = maps.variables.get("tau_half", np.empty(0))
    return hashlib.sha256(np.ascontiguousarray(times_s).data).hexdigest()


def _as_path(value: Any, argument: str, expected: str) -> Path:
    """Return an argument as a path, or raise an error that says what it should have been."""
    if not isinstance(value, str | os.PathLike):
        message = f"{argument} must be {expected}, and not of type {type(value).__name__}"
        raise InputError(message, code="wrong_type", key=argument)
    return Path(value).expanduser()


def _checked_config(function: str, settings: Mapping[str, Any]) -> Config:
    """Return a function's keywords as a config, which the schema has checked."""
    try:
        return parse_config(_plain(settings))
    except InputError as error:
        raise InputError(f"{function}: {error}", code=error.code, key=error.key) from None


def _plain(value: Any) -> Any:
    """Return a keyword's value in YAML's types. A key that is None is left to its default."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value
