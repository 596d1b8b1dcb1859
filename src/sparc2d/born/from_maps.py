"""This module reads from a Dataset of travel-time maps how they were measured."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.base.errors import InputError
from sparc2d.born.map_setup import MapSetup
from sparc2d.cubes.maps.measuring import filters_of
from sparc2d.cubes.reading import gaps
from sparc2d.measure.annuli import Timing
from sparc2d.measure.filters import Dispersion
from sparc2d.measure.power import PowerSpectrum
from sparc2d.model.background import Background
from sparc2d.model.sun import built_in_sun
from sparc2d.storage.datasets import open_result
from sparc2d.userdata.backgrounds import load_background

MapsLike = xr.Dataset | str | PathLike[str]
BackgroundLike = Background | str | PathLike[str] | None

_TIMING = ("window", "cross_covariance", "cross_covariance_rate")
_BUILT_IN = ("hmi", "paper")


def opened_maps(maps: MapsLike) -> xr.Dataset:
    """Return the maps as a Dataset, and refuse anything that is not a cube's travel-time maps.

    A selection of filters, distances or pixels is accepted, even of a single filter or distance.
    """
    name = "the Dataset"
    if isinstance(maps, str | PathLike):
        name = str(maps)
        maps = open_result(Path(maps))
    if not isinstance(maps, xr.Dataset):
        raise InputError(
            f"maps must be a Dataset of travel-time maps or its path, not a {type(maps).__name__}"
        )
    if maps.attrs.get("unmeasured"):
        raise InputError(f"{name} holds no maps, because {maps.attrs['unmeasured']}")
    missing = [key for key in ("tau", "power", "x", "y", *_TIMING) if key not in maps.variables]
    missing += [key for key in ("config", "pixel_Mm") if key not in maps.attrs]
    if missing:
        raise InputError(
            f"{name} does not hold a cube's travel-time maps: it lacks {', '.join(missing)}; "
            "make them with sparc2d traveltimes"
        )
    for dimension in ("filter", "distance"):
        if dimension not in maps.dims:
            for key in ("tau", *_TIMING):
                maps = maps.assign({key: maps[key].expand_dims(dimension)})
    return maps


def recorded_settings(maps: xr.Dataset) -> Any:
    """Return the settings that the maps were measured with, by section."""
    return json.loads(maps.attrs["config"])


def setup_of(maps: MapsLike, background: BackgroundLike = None) -> MapSetup:
    """Return how these maps were measured. A `background` replaces the one that they record."""
    maps = opened_maps(maps)
    settings = recorded_settings(maps)
    sun = _background(settings["background"], background)
    ridges = Dispersion.of(sun)
    if background is not None and "ridge_frequency" in maps:
        ridges = _as_measured(maps, ridges)
    by_name = {f.name: f for f in filters_of(settings, ridges, max(maps.attrs["pixel_Mm"]))}

    lag_s = maps["lag"].values
    timing = [maps[key].transpose("filter", "distance", "lag").values for key in _TIMING]
    power = maps["power"].transpose("nu", "k").values.astype(float)
    present = np.ones(maps.attrs["frames"], bool)
    if "frame_fault" in maps:
        present = maps["frame_fault"].values == ""
    parts = 2 if "tau_half" in maps else 1
    held = gaps.with_short_gaps(present, lag_s[1])
    return MapSetup(
        background=sun,
        ridges=ridges,
        filters=[by_name[name] for name in maps["filter"].values],
        distances_Mm=maps["distance"].values.astype(float),
        timing=Timing(lag_s, *timing),
        spectrum=PowerSpectrum(maps["nu"].values, maps["k"].values, power),
        part_frames=math.ceil(len(held) / parts),
        duration_s=float(lag_s[1] * held.sum()),
    )


def _background(recorded: dict[str, Any], given: BackgroundLike) -> Background:
    """Return the background that was given, or else the one that was recorded."""
    if isinstance(given, Background):
        return given
    if given in _BUILT_IN:
        return built_in_sun(str(given))
    if given is not None:
        return load_background(Path(given))
    if not recorded.get("file"):
        return built_in_sun(recorded.get("name", "paper"))
    if not Path(recorded["file"]).exists():
        raise InputError(
            f"the maps were measured with the background {recorded['file']}, which is not there; "
            "say where it is with background="
        )
    return load_background(recorded["file"])


def _as_measured(maps: xr.Dataset, ridges: Dispersion) -> Dispersion:
    """Return the ridges that placed the maps' filters, which another background must not move."""
    k_per_Mm = maps["k"].values
    measured_mHz = maps["ridge_frequency"].transpose("order", "k").values
    if np.allclose(ridges.at(k_per_Mm), measured_mHz, atol=1e-4):
        return ridges
    return Dispersion(k_per_Mm, measured_mHz)
