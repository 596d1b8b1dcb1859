"""From a cube to its maps of travel times, with all that defines the measurement."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.settings import Background, MapStage
from sparc2d.cubes.maps import travel_time_maps
from sparc2d.cubes.reading import read_cube
from sparc2d.measure.annuli import GEOMETRIES
from sparc2d.measure.filters import (
    Dispersion,
    Filter,
    PassBand,
    PhaseSpeedFilter,
    RidgeFilter,
    ridge_name,
)
from sparc2d.measure.power import P_MODES
from sparc2d.storage import Report

if TYPE_CHECKING:
    from sparc2d.config import Config

Progress = Callable[[float], None]
MAPS = "travel_time_maps"  # the result's kind


def cube_settings(config: "Config") -> MapStage:
    """For a cube outside any campaign. It is an observation, so its default Sun is hmi."""
    chosen, sun = config.background, Background(file=config.background.file)
    if not chosen.file:
        sun["name"] = chosen.name if "name" in chosen.model_fields_set else "hmi"
    return {"background": sun, "traveltimes": build.sections(config)["traveltimes"]}


def filters_of(settings: MapStage, ridges: Dispersion, pixel_Mm: float) -> list[Filter]:
    options = settings["traveltimes"]
    low_mHz, high_mHz = options["band_mHz"]
    highest = min(options["max_wavenumber_per_Mm"] or np.inf, np.pi / pixel_Mm)
    band = PassBand((low_mHz, high_mHz), (options["min_wavenumber_per_Mm"], highest))
    orders = {ridge_name(order): order for order in range(len(ridges.nu_mHz))}
    return [
        *(
            RidgeFilter(orders[name], ridges, band, options["flat_orders"])
            for name in options["ridges"]
        ),
        *(PhaseSpeedFilter(v, sigma, ridges, band) for v, sigma in options["phase_speeds_km_s"]),
    ]


def measure_cube(
    settings: MapStage, path: Path, threads: int = 1, progress: Progress = lambda share: None
) -> Report:
    """The variables and attributes of a file of maps, without its provenance."""
    options, ridges = settings["traveltimes"], Dispersion.of(build.background(settings))
    cube, notes = read_cube(path, options["variable"], options["periodic"])
    filters = filters_of(settings, ridges, max(cube.pixel_Mm))
    distances_Mm = sorted(options["distances_Mm"])
    try:
        maps = travel_time_maps(cube, filters, distances_Mm, ridges, threads, progress)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    spectrum, timing = maps.spectrum, maps.timing
    nu_mHz, k_per_Mm = spectrum.nu_mHz, spectrum.k_per_Mm
    orders = {n for f in filters for n in ([f.order] if isinstance(f, RidgeFilter) else P_MODES)}
    warnings = spectrum.ridge_warnings(ridges, sorted(orders)) + maps.warnings
    variables = {
        "filter": ("filter", [chosen.name for chosen in filters]),
        "distance": ("distance", distances_Mm),
        "geometry": ("geometry", GEOMETRIES),
        "y": ("y", maps.y_Mm),
        "x": ("x", maps.x_Mm),
        "tau": ("filter distance geometry y x", maps.tau_s),
        "nu": ("nu", nu_mHz),
        "k": ("k", k_per_Mm),
        "order": ("order", np.arange(len(ridges.nu_mHz))),
        "power": ("nu k", spectrum.power),
        "ridge_frequency": ("order k", ridges.at(k_per_Mm)),
        "gain": ("filter nu k", [chosen.gain(nu_mHz[:, None], k_per_Mm) for chosen in filters]),
        "lag": ("lag", timing.lag_s),
        "overlap": ("lag", maps.overlap),
        "window": ("filter distance lag", timing.window),
        "cross_covariance": ("filter distance lag", timing.reference),
        "cross_covariance_rate": ("filter distance lag", timing.rate),
    }
    if maps.halves_s is not None:
        variables["half"] = ("half", [0, 1])
        variables["tau_half"] = ("half filter distance geometry y x", maps.halves_s)
    attrs = {
        "cadence_s": cube.cadence_s,
        "pixel_Mm": np.array(cube.pixel_Mm),
        "frames": len(cube.present),
        "missing_frames": int((~cube.present).sum()),
        "notes": "\n".join(notes),
        "warnings": "\n".join(warnings),
    }
    return Report(variables, attrs, MAPS)
