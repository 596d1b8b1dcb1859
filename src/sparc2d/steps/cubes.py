"""From a cube's file to a file of travel-time maps, for `sparc2d traveltimes`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sparc2d import storage
from sparc2d.base.errors import InputError, StorageError
from sparc2d.config import build
from sparc2d.measure.annuli import GEOMETRIES
from sparc2d.measure.filters import (
    Dispersion,
    Filter,
    PassBand,
    PhaseSpeedFilter,
    RidgeFilter,
    ridge_name,
)
from sparc2d.measure.maps import travel_time_maps
from sparc2d.storage import Result, Variables, provenance
from sparc2d.userdata.cubes import read_cube

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sparc2d.config import Config

Settings = Mapping[str, Any]
Progress = Callable[[float], None]
MAPS = "travel_time_maps"  # the result's kind
P_MODES = (1, 2, 3)  # the ridges that are checked for phase-speed filters


def cube_settings(config: "Config") -> dict[str, Any]:
    """All that the maps depend on. Cubes are observations, so their default Sun is hmi."""
    chosen = config.background
    named = chosen.name if "name" in chosen.model_fields_set else "hmi"
    background = {"file": chosen.file} | ({} if chosen.file else {"name": named})
    return {"background": background, "traveltimes": config.traveltimes.model_dump(mode="json")}


def filters_of(settings: Settings, ridges: Dispersion, pixel_Mm: float) -> list[Filter]:
    options = settings["traveltimes"]
    highest = min(options["max_wavenumber_per_Mm"] or np.inf, np.pi / pixel_Mm)
    band = PassBand(tuple(options["band_mHz"]), (options["min_wavenumber_per_Mm"], highest))
    orders = {ridge_name(order): order for order in range(len(ridges.nu_mHz))}
    return [
        *(RidgeFilter(orders[name], ridges, band) for name in options["ridges"]),
        *(PhaseSpeedFilter(v, sigma, ridges, band) for v, sigma in options["phase_speeds_km_s"]),
    ]


def measure_cube(
    settings: Settings, path: Path, threads: int = 1, progress: Progress = lambda share: None
) -> tuple[Variables, dict[str, Any]]:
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
    return variables, {
        "cadence_s": cube.cadence_s,
        "pixel_Mm": cube.pixel_Mm,
        "frames": len(cube.present),
        "missing_frames": int((~cube.present).sum()),
        "notes": "\n".join(notes),
        "warnings": "\n".join(warnings),
    }


def write_maps(
    cube: Path, out: Path, configfiles: Sequence[Path], progress: Progress
) -> tuple[str, list[str]]:
    """Returns what to tell the user: a summary, and warnings."""
    from sparc2d.config import load_config
    from sparc2d.plots import cubes as plots

    config = load_config(*configfiles)
    settings = cube_settings(config)
    inputs = [cube, *([Path(config.background.file)] if config.background.file else [])]
    check_outputs(out, [*inputs, *configfiles])
    variables, attrs = measure_cube(settings, cube, config.threads or _cores(), progress)
    attrs |= provenance.describe(settings, inputs)
    wrote = write_with_figure(out, MAPS, variables, attrs, plots.maps, config.plots.dpi)
    notes = [f"{cube}: {note}" for note in attrs["notes"].splitlines()]
    if "tau_half" not in variables:
        notes.append(f"{cube} is too short to be measured in halves, so it cannot be stacked")
    return "\n".join([*notes, wrote]), attrs["warnings"].splitlines()


def check_outputs(out: Path, inputs: Sequence[Path]) -> None:
    """Before the work, so that none is wasted and no input is overwritten."""
    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"--out {out} must name a netCDF file, such as maps.nc")
    for path in (out, out.with_suffix(".png")):
        if path.is_dir() or any(path.resolve() == given.resolve() for given in inputs):
            raise InputError(f"{path} is a folder or one of the inputs; give --out a new name")
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise StorageError(f"cannot write {out}: {folder} is read-only or not a folder")


def write_with_figure(
    out: Path,
    kind: str,
    variables: Variables,
    attrs: dict[str, Any],
    draw: Callable[[Result], "Figure"],
    dpi: int,
) -> str:
    from sparc2d.plots import style

    storage.write(out, kind, variables, attrs)
    result = Result(out, {name: np.asarray(v) for name, (_, v) in variables.items()}, attrs)
    with storage.atomically(png := out.with_suffix(".png")) as partial:
        style.save(draw(result), partial, dpi)
    return f"Wrote {out} and {png}."


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
