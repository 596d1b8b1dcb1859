"""The objects of an inversion's loop, to and from result files."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import LinearStepSettings
from sparc2d.experiments.labels import count_curves
from sparc2d.experiments.setup_files import plane, read_labels
from sparc2d.fitting.evidence import Regularisation
from sparc2d.fitting.history import History
from sparc2d.fitting.priors import Scales, SurfaceFlow
from sparc2d.inversion.conclusion import PRIOR_LENGTHS, course
from sparc2d.inversion.evaluation import Evaluation
from sparc2d.inversion.start import Start
from sparc2d.inversion.update import Jacobian, State
from sparc2d.model.basis import Basis
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Pointwise, TensorSplines
from sparc2d.model.section import section_of
from sparc2d.model.splines import FittedSpline
from sparc2d.storage import Report, Result, Variables


def start_report(start: Start) -> Report:
    mapping, variables = start.mapping, plane(start.mapping.grid)
    if spline := start.spline:
        variables |= {
            "knots": ("knots", spline.knots_Mm),
            "splines": ("z spline", spline.splines(mapping.grid.z_Mm)),
            "spline_true": ("spline", spline.coefficients_Mm),
            "taper": ("profile", spline.taper),
        }
    if isinstance(mapping, TensorSplines):
        variables["shapes"] = ("x shape", mapping.shapes)
    if start.surface:
        variables["surface_vx"] = ("x", start.surface.vx_m_s)
        variables["surface_vx_sigma"] = ("", start.surface.sigma_m_s)
    variables |= {
        "f": ("x", mapping.f),
        "g_start": ("z", mapping.g_start_Mm),
        "profiles": ("z profile", mapping.profiles),
    }
    return Report(variables, {"pointwise": int(isinstance(mapping, Pointwise))}, "model")


def read_start(grid: Grid, file: Result) -> Start:
    grid = section_of(grid)
    if "shapes" in file:
        mapping = TensorSplines(grid, file["profiles"], file["shapes"])
        if "surface_vx" not in file:
            return Start(mapping)
        return Start(mapping, SurfaceFlow(file["surface_vx"], float(file["surface_vx_sigma"])))
    basis = Basis(grid, file["f"], file["g_start"], file["profiles"])
    if file.attrs["pointwise"]:
        return Start(Pointwise(basis))
    if "knots" not in file:
        return Start(basis)
    return Start(basis, spline=FittedSpline(file["knots"], file["spline_true"]))


def read_jacobian(file: Result, settings: LinearStepSettings) -> Jacobian:
    # Up to format 2 the file does not say so: a stack was noisy, and else the settings told.
    noisy = file.attrs.get("noisy", "filter" in file or settings["noise"]["supergranules"])
    curves, nearly_linear = count_curves(read_labels(file)), file.attrs.get("nearly_linear")
    return Jacobian(file["weighted_jacobian"], curves, bool(noisy), bool(nearly_linear))


def misfit_variables(residual_s: Array, weighted: Array) -> Variables:
    return {
        "chi": ("", weighted @ weighted / 2),
        "residual": ("measurement", residual_s),
        "weighted_residual": ("measurement", weighted),
    }


def evaluation_variables(trial: Evaluation) -> Variables:
    gradients = {"K_psi": ("z x", trial.K_psi), "gradient": ("coefficient", trial.gradient)}
    return gradients | misfit_variables(trial.residual_s, trial.weighted)


def read_evaluation(file: Result) -> Evaluation:
    return Evaluation(file["residual"], file["weighted_residual"], file["K_psi"], file["gradient"])


def state_variables(state: State) -> Variables:
    return course(state) | {
        "coefficients": ("iteration coefficient", state.history.coefficients),
        "gradient": ("iteration coefficient", state.history.gradient),
        "weighted_residual": ("iteration measurement", state.history.residual),
        "next_coefficients": ("coefficient", state.next_coefficients),
    }


def read_state(file: Result) -> State:
    accepted = file["accepted"].astype(bool)
    return State(
        History(file["coefficients"], file["gradient"], file["weighted_residual"], accepted),
        read_regularisations(file),
        file["capped"] if "capped" in file else np.zeros(len(accepted)),  # format 1 has none
        file["next_coefficients"],
        str(file.attrs["verdict"]),
    )


def read_regularisations(file: Result) -> list[Regularisation]:
    """Of each iteration. In format 1, all are curvature penalties."""
    chosen = [Regularisation(float(weight)) for weight in file["weight"]]
    for i, amplitude in enumerate(file.variables.get("prior_amplitude", [])):
        if np.isfinite(amplitude):
            held = {name: length for name, length in PRIOR_LENGTHS.items() if name in file}
            lengths = {length: float(file[name][i]) for name, length in held.items()}
            chosen[i] = Regularisation(chosen[i].weight, Scales(**lengths), float(amplitude))
    return chosen
