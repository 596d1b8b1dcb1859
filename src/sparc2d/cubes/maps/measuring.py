"""From a cube to its maps of travel times, with all that defines the measurement."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.settings import BackgroundKeys, MapStepSettings, TravelTimesKeys
from sparc2d.cubes.maps import quality
from sparc2d.cubes.maps.drift import drift_m_s, retrack
from sparc2d.cubes.maps.screening import FAULTS, Screened, screened
from sparc2d.cubes.maps.time_maps import travel_time_maps
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.cube_files import WARNING, read_cube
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
_LEAST_DRIFT_MM = 0.5  # in the whole series; a cube that drifts less is not moved
_LARGE_DRIFT_M_S = 100.0  # the Sun's own flows, averaged over a tile, are slower


def cube_settings(config: "Config") -> MapStepSettings:
    """The settings for a cube outside any campaign. As it is observed, its default Sun is hmi."""
    chosen, sun = config.background, BackgroundKeys(file=config.background.file)
    if not chosen.file:
        sun["name"] = chosen.name if "name" in chosen.model_fields_set else "hmi"
    return {"background": sun, "traveltimes": build.sections(config)["traveltimes"]}


def filters_of(settings: MapStepSettings, ridges: Dispersion, pixel_Mm: float) -> list[Filter]:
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
    settings: MapStepSettings, path: Path, threads: int = 1, progress: Progress = lambda share: None
) -> Report:
    """The variables and attributes of a file of maps, without its provenance."""
    options, ridges = settings["traveltimes"], Dispersion.of(build.background(settings))
    cube, notes = read_cube(path, options["variable"], options["periodic"], options)
    filters = filters_of(settings, ridges, max(cube.pixel_Mm))
    distances_Mm = sorted(options["distances_Mm"])
    try:
        found = screened(cube, options.get("screen", True))
        cube, speed_m_s = found.cube, drift_m_s(found.cube)
        drift_Mm = 1e-6 * np.hypot(*speed_m_s) * cube.cadence_s * len(cube.values)
        if is_moved := options.get("retrack", True) and drift_Mm > _LEAST_DRIFT_MM:
            retrack(cube, speed_m_s, threads)
        maps = travel_time_maps(cube, filters, distances_Mm, ridges, threads, progress)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if is_moved:  # a drift cannot be told from a uniform flow, so put its times back in we and ns
        uniform_s = maps.uniform_s_per_m_s[..., None, None, None] * speed_m_s[::-1, None, None]
        for tau_s in (maps.tau_s, *([] if maps.halves_s is None else maps.halves_s)):
            tau_s[:, :, GEOMETRIES.index("we") :] += uniform_s
    spectrum, timing = maps.spectrum, maps.timing
    nu_mHz, k_per_Mm = spectrum.nu_mHz, spectrum.k_per_Mm
    orders = {n for f in filters for n in ([f.order] if isinstance(f, RidgeFilter) else P_MODES)}
    counts, uncounted = _frame_counts(found)
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    warnings += found.warnings + uncounted + maps.warnings + _drift_warnings(speed_m_s, is_moved)
    warnings += spectrum.ridge_warnings(ridges, sorted(orders))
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
        "frame_fault": ("frame", found.faults),
    }
    if maps.halves_s is not None:
        variables["half"] = ("half", [0, 1])
        variables["tau_half"] = ("half filter distance geometry y x", maps.halves_s)
    attrs = {
        "cadence_s": cube.cadence_s,
        "pixel_Mm": np.array(cube.pixel_Mm),
        **quality.of_header(path, cube),
        **counts,
        "wild_pixels": found.wild_pixels,
        "rms_m_s": found.rms,
        "drift_north_m_s": speed_m_s[0],
        "drift_west_m_s": speed_m_s[1],
        "notes": "\n".join(note for note in notes if not note.startswith(WARNING)),
        "warnings": "\n".join(warnings),
    }
    return Report(variables, attrs, MAPS)


def header_of(options: TravelTimesKeys, path: str | Path) -> tuple[Cube, list[str]]:
    """A cube without its values, and the notes on how it is read."""
    return read_cube(path, options["variable"], options["periodic"], options, values=False)


def measure_or_excuse(settings: MapStepSettings, path: Path, threads: int = 1) -> Report:
    """Measures one cube of many. If that fails, the report gives the reason instead of maps.

    Whether such a cube stops the run is decided when the maps are stacked.
    """
    attrs: dict[str, Any] = {"cube_file": str(path), "warnings": ""}
    try:
        attrs |= quality.of_header(path, header_of(settings["traveltimes"], path)[0])
        if settings.get("unwanted"):
            return Report({}, attrs | {"unmeasured": "the selection did not want it"}, MAPS)
        return measure_cube(settings, path, threads)
    except InputError as error:
        return Report({}, attrs) | excuse(path, error)


def excuse(path: Path, error: InputError) -> Report:
    """The report that stands in for a cube's maps, and says why it could not be measured."""
    reason = without_name(error, path)
    return Report({}, {"cube_file": str(path), "warnings": "", "unmeasured": reason}, MAPS)


def without_name(error: InputError, path: str | Path) -> str:
    """The error's message without the cube's path, for a line that names the cube already."""
    text = str(error)
    return (
        text.removeprefix(f"{path}: ")
        if text.startswith(f"{path}:")
        else text.replace(f"{path} ", "it ", 1)
    )


def _frame_counts(found: Screened) -> tuple[dict[str, Any], list[str]]:
    """The counts of faulty frames, and a warning if COVERAGE implies more than were found."""
    frames, missing = len(found.faults), int((found.faults != "").sum())
    stated, warnings = (1 - found.cube.origin.coverage) * frames, []
    if stated > missing + 1 + 0.005 * frames:  # COVERAGE may be rounded to two digits
        warnings.append(
            f"by its COVERAGE, {round(stated)} of {frames} frames are not real data, but only "
            f"{missing} can be told from the rest; the others stay in, and weaken the times"
        )
        missing = round(stated)
    counts = {f"{fault}_frames": int((found.faults == fault).sum()) for fault in FAULTS}
    return {"missing_frames": missing, "coverage": 1 - missing / frames, **counts}, warnings


def _drift_warnings(speed_m_s: Array, is_moved: bool) -> list[str]:
    if not math.hypot(*speed_m_s) > _LARGE_DRIFT_M_S:
        return []
    north, west = (round(speed / 10) * 10 for speed in speed_m_s)
    done = "It is removed, but for the mean of we and ns" if is_moved else "It blurs the cells"
    return [
        f"the tracking error is large: the Sun drifts through the cube at {west} m/s to the west "
        f"and {north} m/s to the north. {done}"
    ]
