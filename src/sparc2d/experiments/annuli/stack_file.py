"""A user's stack as a model's data. It brings the settings with which it was measured."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import Case, resolve_cases
from sparc2d.config.checks import about
from sparc2d.config.schema import BackgroundSettings, Config
from sparc2d.config.settings import MapStepSettings
from sparc2d.measure.filters import Dispersion
from sparc2d.storage import Report, Result, files, provenance
from sparc2d.storage.variables import VARIABLES

_FILTERS = ("ridges", "phase_speeds_km_s", "flat_orders", "band_mHz", "min_wavenumber_per_Mm")
_NEEDED = ("filter", "distance", "ring_edge", "tau_profile", "tau_departure", "power", "gain")
_LARGEST_GAIN_ERROR = 0.05


def with_stack_settings(config: Config, case: Case) -> Config:
    """The config, with the settings with which its `stack_file` was measured.

    If the campaign also measures cubes, the config keeps its own settings.
    """
    path = case.origin.get("stack_file")
    if path and case.name in config.invert:
        cases = resolve_cases(config)
        path = all("stack_file" in cases[name].origin for name in config.invert) and path
    if not path:
        return config
    with about(f"models.{case.owner}.stack_file"):
        own = _settings_of(path)
    changes: dict[str, Any] = {}
    for key in ("traveltimes", "stack"):
        section = getattr(config, key)
        changes[key] = section.model_validate(section.model_dump() | own[key])
    if not config.background.model_fields_set and own["background"]:
        changes["background"] = BackgroundSettings(name=own["background"])
    return config.model_copy(update=changes)


def check_stack_files(config: Config, cases: Sequence[Case]) -> None:
    """All models of a campaign share their filters, distances and rings."""
    for case in (case for case in cases if "stack_file" in case.origin):
        with about(f"models.{case.owner}.stack_file"):
            own = _settings_of(path := case.origin["stack_file"])
            for other in cases:
                if Path(path).resolve() == Path(config.outdir, other.owner, "stack.nc").resolve():
                    raise InputError(f"the campaign would write over {path}; copy it elsewhere")
            for section, key in ((s, key) for s in ("traveltimes", "stack") for key in own[s]):
                ours, theirs = getattr(getattr(config, section), key), own[section][key]
                if key != "filter" and json.dumps(_numbers(ours)) != json.dumps(_numbers(theirs)):
                    raise InputError(
                        f"{path} has {section}.{key} = {theirs}, but the campaign's other models "
                        f"have {ours}; give this one a config of its own"
                    )


def check_subset(case: Case, filters: Sequence[str], distances_Mm: Sequence[float]) -> None:
    offered: dict[str, Sequence[Any]] = {"ridges": filters, "distances_Mm": distances_Mm}
    for key, held in offered.items():
        wanted: Any = case.subset.get(key, ())
        if missing := [each for each in wanted if each not in held]:
            raise InputError(
                f"{key}: the stack has {', '.join(map(str, held))}, and no {missing[0]}"
            )


def imported_stack(settings: MapStepSettings, path: str) -> Report:
    """A copy, once it is known that these settings give the very filters that it was made with."""
    from sparc2d.pipeline.map_settings import filters_of

    stack = storage.read(Path(path))
    ridges = Dispersion.of(build.background(settings))
    filters = filters_of(settings, ridges, max(stack.attrs["pixel_Mm"]))
    gains = np.array([each.gain(stack["nu"][:, None], stack["k"]) for each in filters])
    if gains.shape != stack["gain"].shape or abs(gains - stack["gain"]).max() > _LARGEST_GAIN_ERROR:
        raise InputError(
            f"{path} was measured with other filters than this config gives; set background, and "
            "traveltimes, as they were then"
        )
    for name in _NEEDED[2:]:
        if not np.isfinite(stack[name]).all():
            raise InputError(f"{path}: {name} has values that are not finite")
    with files.opened(Path(path)) as file:
        known = {n: " ".join(v.dimensions) for n, v in file.variables.items() if n in VARIABLES}
    variables = {name: (dimensions, stack[name].tolist()) for name, dimensions in known.items()}
    attrs = {
        k: v for k, v in stack.attrs.items() if k not in (*files.header(""), *provenance.ORIGIN)
    }
    return Report(variables, attrs, stack.attrs["kind"])


def _settings_of(path: str) -> dict[str, Any]:
    stack = _header(path)
    recorded = json.loads(stack.attrs.get("config", "{}"))
    recorded |= recorded.get("imported", {})
    measured = recorded.get("traveltimes", {})
    options = {key: measured[key] for key in _FILTERS if key in measured}
    options["distances_Mm"] = stack["distance"].tolist()
    if measured:  # a little less than the pixels resolve, which the model's grid may just equal
        finest_per_Mm = 0.9999 * np.pi / max(stack.attrs["pixel_Mm"])
        options["max_wavenumber_per_Mm"] = measured.get("max_wavenumber_per_Mm") or finest_per_Mm
    edges_Mm = stack["ring_edge"].tolist()
    radius_Mm = recorded.get("stack", {}).get("radius_Mm", edges_Mm[-1])
    rings = {"radius_Mm": radius_Mm, "ring_Mm": edges_Mm[1], "filter": None}
    sun = recorded.get("background", {})
    return {
        "traveltimes": options,
        "stack": rings,
        "background": not sun.get("file") and sun.get("name"),
    }


def _header(path: str) -> Result:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    with files.opened(Path(path)) as file:
        if missing := [name for name in _NEEDED if name not in file.variables]:
            raise InputError(
                f"{path} is no stack, as it has no {missing[0]}; give a campaign's stack.nc, or "
                "the output of sparc2d stack"
            )
    return storage.read(Path(path), ("distance", "ring_edge"))


def _numbers(value: Any) -> Any:
    """So that 10 equals 10.0, a list a tuple, and distances in any order each other."""
    if isinstance(value, list | tuple):
        return sorted(map(_numbers, value), key=str)
    return round(float(value), 6) if isinstance(value, int | float) else value
