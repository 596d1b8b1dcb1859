"""This module stores one filter's forward model, with what was fitted to the cubes."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning, warning_attributes
from sparc2d.config.settings import ObservableStepSettings
from sparc2d.experiments.annuli import forward_model
from sparc2d.experiments.annuli.observable import DIFFERENCES, Observable
from sparc2d.experiments.annuli.stack_times import spectrum_of, timing_of
from sparc2d.experiments.step_context import StepContext
from sparc2d.measure.line_widths import Damping
from sparc2d.measure.moved_cube import SPEED_M_S, moved_we_s
from sparc2d.measure.ridges import Axes
from sparc2d.model.section import section_of
from sparc2d.storage import Report, Result

# A filter fails its check if the model misses the moved cubes' times by more than this fraction.
# The error bands allow for 0.06.
_LARGEST_MISS = 0.15


def observable(context: StepContext[ObservableStepSettings]) -> Report:
    """Fit one filter's forward model to a stack, and check it by moving the cubes."""
    (name,) = context.settings["filters"]
    stack = context.one("stack")
    model = forward_model.observable(context.settings, context.solver, stack, name)
    index = stack["filter"].tolist().index(name)
    all_moved_s = moved_we_s(spectrum_of(stack), stack["gain"], timing_of(stack), stack["distance"])
    moved_s = all_moved_s[index]
    assert model.we_s_per_m_s is not None
    model_s = SPEED_M_S * model.we_s_per_m_s
    section = section_of(context.grid)
    variables = {
        "k": ("k", model.k_per_Mm),
        "time": ("time", model.axes.time_s),
        "distance": ("distance", model.distances_Mm),
        "component": ("component", DIFFERENCES),
        "source_radius": ("source_radius", model.radii_Mm),
        "force": ("force_time k", model.force),
        "response_weight": ("distance time k", model.weights),
        "ring_weight": ("component r source_radius", model.to_rings),
        "z": ("z", section.z_Mm),
        "x": ("x", section.x_Mm[section.x_Mm > 0]),
        "source_kernel": ("source_radius distance component z x", model.kernels),
        "we_moved": ("distance", moved_s),
        "we_model": ("distance", model_s),
    }
    attrs = {
        "cadence_s": model.axes.cadence_s,
        "pixels": model.axes.pixels,
        "width_Mm": model.axes.width_Mm,
        "name": name,
        "index": index,
        "blur_Mm": model.blur_Mm,
        "moved_m_s": SPEED_M_S,
        "abridged_samples": np.array(model.abridged_samples),
    }
    if model.damping:
        attrs["wave_damping_per_s"] = model.damping.per_s
        attrs["wave_damping_power"] = model.damping.power
    attrs.update(warning_attributes(_warnings(stack, model, moved_s, model_s)))
    return Report(variables, attrs, "observable")


def read_observable(file: Result) -> Observable:
    """Return the forward model in a file. Those of file format 2 or older lack damping and blur."""
    attrs = file.attrs
    axes = Axes(
        samples=len(file["time"]),
        cadence_s=attrs["cadence_s"],
        pixels=int(attrs["pixels"]),
        width_Mm=attrs["width_Mm"],
        has_y=True,
    )
    damping = None
    if "wave_damping_per_s" in attrs:
        damping = Damping(float(attrs["wave_damping_per_s"]), float(attrs["wave_damping_power"]))
    abridged_samples = None
    if "abridged_samples" in attrs:
        before, after = attrs["abridged_samples"]
        abridged_samples = (int(before), int(after))
    return Observable(
        name=attrs["name"],
        axes=axes,
        k_per_Mm=file["k"],
        distances_Mm=file["distance"],
        force=file["force"],
        weights=file["response_weight"],
        radii_Mm=file["source_radius"],
        to_rings=file["ring_weight"],
        damping=damping,
        blur_Mm=attrs.get("blur_Mm", 0.0),
        kernels=file.variables.get("source_kernel"),
        we_s_per_m_s=file["we_model"] / attrs["moved_m_s"] if "we_model" in file else None,
        abridged_samples=abridged_samples,
    )


def _warnings(
    stack: Result, model: Observable, moved_s: Array, model_s: Array
) -> list[CodedWarning]:
    """Return warnings if the damping could not be fitted, or the model misses the moved cubes."""
    from sparc2d.experiments.annuli.stack_waves import ASSUMED_DAMPING, lines_of_stack

    warnings = []
    if lines_of_stack(stack).damping[0] is ASSUMED_DAMPING:
        text = (
            "The filters pass too little of any ridge to fit its damping, so the waves' energy is "
            f"taken to decay at {ASSUMED_DAMPING.per_s:g} / s at degree 902."
        )
        warnings.append(CodedWarning("damping_not_fitted", text))
    miss = np.linalg.norm(model_s - moved_s) / np.linalg.norm(moved_s)
    if miss > _LARGEST_MISS:
        text = (
            f"The filter {model.name} fails its check: if the cubes are moved at a known speed, "
            f"the kernels miss the change of their times by {miss:.0%}. Leave it out, with the "
            "model's `ridges`."
        )
        warnings.append(CodedWarning("filter_fails_check", text))
    return warnings
