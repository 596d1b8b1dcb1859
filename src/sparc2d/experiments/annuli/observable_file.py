"""One filter's forward model as a file, with what was fitted to the cubes and its check."""

from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import ObservableStepSettings
from sparc2d.experiments.annuli import forward_model
from sparc2d.experiments.annuli.observable import DIFFERENCES, Observable
from sparc2d.experiments.step_context import StepContext
from sparc2d.measure.annuli import Timing
from sparc2d.measure.line_widths import Damping
from sparc2d.measure.moved_cube import SPEED_M_S, moved_we_s
from sparc2d.measure.power import PowerSpectrum
from sparc2d.measure.ridges import Axes
from sparc2d.storage import Report, Result

_LARGEST_MISS = 0.15  # of the moved cubes' times. The bands allow for 0.06


def observable(stage: StepContext[ObservableStepSettings]) -> Report:
    (name,), stack = stage.settings["filters"], stage.one("stack")
    found = forward_model.observable(stage.settings, stage.solver, stack, name)
    index = stack["filter"].tolist().index(name)
    timing = Timing(
        *(stack[k] for k in ("lag", "window", "cross_covariance", "cross_covariance_rate"))
    )
    spectrum = PowerSpectrum(stack["nu"], stack["k"], stack["power"])
    moved_s = moved_we_s(spectrum, stack["gain"], timing, stack["distance"])[index]
    model_s = forward_model.uniform_we_s(stage.solver, found, SPEED_M_S)
    variables = {
        "k": ("k", found.k_per_Mm),
        "time": ("time", found.axes.time_s),
        "distance": ("distance", found.distances_Mm),
        "component": ("component", DIFFERENCES),
        "source_radius": ("source_radius", found.radii_Mm),
        "force": ("force_time k", found.force),
        "response_weight": ("distance time k", found.weights),
        "ring_weight": ("component r source_radius", found.to_rings),
        "we_moved": ("distance", moved_s),
        "we_model": ("distance", model_s),
    }
    attrs = {key: getattr(found.axes, key) for key in ("cadence_s", "pixels", "width_Mm")}
    attrs |= {"name": name, "index": index, "blur_Mm": found.blur_Mm, "moved_m_s": SPEED_M_S}
    if law := found.damping:
        attrs |= {"wave_damping_per_s": law.per_s, "wave_damping_power": law.power}
    warnings = _warnings(found, moved_s, model_s)
    return Report(variables, attrs | {"warnings": "\n".join(warnings)}, "observable")


def read_observable(file: Result) -> Observable:
    """Up to format 2 it holds no damping of its own, and no blur."""
    attrs, samples = file.attrs, len(file["time"])
    axes = Axes(samples, attrs["cadence_s"], int(attrs["pixels"]), attrs["width_Mm"], True)
    names = ("k", "distance", "force", "response_weight", "source_radius", "ring_weight")
    law = [
        float(attrs[key]) for key in ("wave_damping_per_s", "wave_damping_power") if key in attrs
    ]
    fields: list[Any] = [file[name] for name in names]
    fields += [Damping(*law) if law else None, attrs.get("blur_Mm", 0.0)]
    return Observable(attrs["name"], axes, *fields)


def _warnings(found: Observable, moved_s: Array, model_s: Array) -> list[str]:
    warnings = []
    if not found.damping:
        warnings.append(
            f"The filter {found.name} passes too little of any ridge to fit its damping, so "
            "solver.wave_damping_per_s is used."
        )
    if (miss := np.linalg.norm(model_s - moved_s) / np.linalg.norm(moved_s)) > _LARGEST_MISS:
        warnings.append(
            f"The filter {found.name} fails its check: if the cubes are moved at a known speed, "
            f"the model misses the change of their times by {miss:.0%}. Leave it out, with the "
            "model's `ridges`."
        )
    return warnings
