"""An inversion's answer: the variables and attributes of inversion.nc."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.build import Truth
from sparc2d.config.settings import InversionStepSettings
from sparc2d.experiments.data import Data
from sparc2d.experiments.interface import USUAL_ADVICE, Advice
from sparc2d.experiments.setup_files import label_variables, plane
from sparc2d.fitting.misfits import FIELDS, Landmarks, kappa_by_depth, kappa_of, unless_rounding
from sparc2d.inversion.claims import as_claimed
from sparc2d.inversion.error_bars import Fit, error_bars
from sparc2d.inversion.start import Start
from sparc2d.inversion.update import State
from sparc2d.inversion.warnings import Outcome, warnings_about
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping, TensorSplines
from sparc2d.storage import Report, Variables

PRIOR_LENGTHS = {
    "prior_thickness": "thickness_s",
    "prior_base": "base_s",
    "prior_width": "width_Mm",
    "prior_reach": "reach_Mm",
}


@dataclass(frozen=True)
class Residuals:
    """Simulated minus observed travel times."""

    start_s: Array
    best_s: Array
    modelling_error_s: Array | None  # see `grid_check`; also for measurements that are not used


def conclude(
    settings: InversionStepSettings,
    start: Start,
    data: Data,
    state: State,
    residuals: Residuals,
    linear: Array | None,
    truth: Truth | None,
    advice: Advice = USUAL_ADVICE,
    fit: Fit | None = None,
) -> Report:
    """`linear` holds the coefficients of the one-step inversion.

    With a `fit` there are error bars, and so only what the data determine is claimed.
    """
    mapping, history, options = start.mapping, state.history, settings["optimizer"]
    grid, f = mapping.grid, mapping.main_shape(state.best)
    own_f = f if isinstance(mapping, TensorSplines) else None
    variables: Variables = {
        **plane(grid),
        **course(state),
        "g": ("iteration z", [mapping.profile_Mm(c, own_f) for c in history.coefficients]),
        "g_start": ("z", mapping.g_start_Mm),
        "f": ("x", f),
        "coefficients": ("coefficient", state.best),
        **_flow(grid, "best", mapping.stream_Mm(state.best)),
        **label_variables(data.labels),
        "residual": ("measurement", residuals.best_s),
        "residual_start": ("measurement", residuals.start_s),
    }
    modelling_error_s = None
    if residuals.modelling_error_s is not None:
        modelling_error_s = residuals.modelling_error_s[data.used]
        variables["modelling_error"] = ("measurement", modelling_error_s)
    if data.noisy:
        variables["noise_sigma"] = ("measurement", data.sigma_s)

    profiles = {"best": mapping.profile_Mm(state.best, own_f)}
    if linear is not None:
        profiles["linear"] = mapping.profile_Mm(linear, own_f)
    if truth:
        profiles["true"] = truth.g_Mm if own_f is None else truth.psi_Mm @ f / (f @ f)
        variables |= _against_truth(mapping, state, linear, truth.psi_Mm)
    if spline := start.spline:
        clamped = spline.coefficients_Mm[mapping.size :]
        variables["spline_true"] = ("spline", spline.coefficients_Mm)
        variables["spline_best"] = ("spline", np.append(state.best * spline.taper, clamped))
    described = {which: (f, g) for which, g in profiles.items()}
    if truth and own_f is not None and np.allclose(np.outer(truth.g_Mm, truth.f), truth.psi_Mm):
        described["true"] = truth.f, truth.g_Mm  # with the recovered f, it would seem slower
    marks = [asdict(Landmarks.of(grid, *each)) for each in described.values()]
    variables["which"] = ("which", list(profiles))
    variables |= {f"g_{which}": ("z", g) for which, g in profiles.items()}
    variables |= {name: ("which", [mark[name] for mark in marks]) for name in marks[0]}

    reason = state.stop_reason(options["tolerance"], options["max_iterations"])
    times_s = residuals.start_s, residuals.best_s, modelling_error_s
    outcome = Outcome(mapping, data, state, reason, *times_s, advice)
    attrs: dict[str, Any] = {
        "model": settings["name"],
        "method": options["method"],
        "horizontal": "known" if own_f is None else "free",
        "best_iteration": history.best,
        "stop_reason": reason,
        "missing_measurements": int((~data.used).sum()),
        "warnings": "\n".join(warnings_about(outcome, settings["measurement"])),
    }
    if grid.volume:
        attrs |= {"dimensions": 3, "box_width_Mm": grid.volume.width_Mm}
    report = Report(variables, attrs, "inversion")
    return as_claimed(report, error_bars(settings["name"], fit)) if fit else report


def course(state: State) -> Variables:
    """What happened in each iteration."""
    history, chosen = state.history, state.regularisations
    series: dict[str, Any] = {
        "iteration": np.arange(len(history.chi)),
        "chi": history.chi,
        "accepted": history.accepted,
        "capped": state.capped,
        "weight": [float(each.weight) for each in chosen],
    }
    if any(each.scales for each in chosen):
        series["prior_amplitude"] = [each.amplitude_Mm_m_s for each in chosen]
        for name, length in PRIOR_LENGTHS.items():
            series[name] = [getattr(each.scales, length, np.nan) for each in chosen]
    return {name: ("iteration", values) for name, values in series.items()}


def _flow(grid: Grid, which: str, psi_Mm: Array) -> Variables:
    flow = Flow.from_stream(grid, psi_Mm)
    fields = {"psi": psi_Mm, "vx": flow.vx_m_s, "vz": flow.vz_m_s}
    return {f"{name}_{which}": ("z x", values) for name, values in fields.items()}


def _against_truth(
    mapping: Mapping, state: State, linear: Array | None, true_Mm: Array
) -> Variables:
    grid, models = mapping.grid, state.history.coefficients
    true_Mm = unless_rounding(true_Mm, mapping.stream_Mm(models[0]))
    variables: Variables = {
        "field": ("field", FIELDS),
        "kappa_L2": ("iteration field", [kappa_of(mapping, c, true_Mm) for c in models]),
        "kappa_z": ("field z", kappa_by_depth(grid, mapping.stream_Mm(state.best), true_Mm)),
        **_flow(grid, "true", true_Mm),
    }
    if linear is not None:
        variables["kappa_L2_linear"] = ("field", kappa_of(mapping, linear, true_Mm))
    return variables
