"""A model's answers: the linear inversion and the iterated one."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.invert.misfits import FIELDS, Landmarks, kappa_by_depth, kappa_L2
from sparc2d.invert.regularization import Linearised, Roughness
from sparc2d.model.basis import Basis
from sparc2d.model.flow import Flow
from sparc2d.steps import stored
from sparc2d.steps.job import Job
from sparc2d.storage import Result
from sparc2d.workflow.status import stop_reason

Variables = dict[str, tuple[str, Any]]


def linear(job: Job) -> None:
    """One step from the start with the Born Jacobian.

    It is regularised even where an exact fit exists: what is nonlinear in the data is an
    error to it.
    """
    basis = stored.read_basis(stored.read_grid(job.one("grid")), job.one("model"))
    residual = np.concatenate([part["weighted_residual"] for part in job.all("measured")])
    jacobian, roughness = job.one("jacobian")["weighted_jacobian"], Roughness.of(basis)
    start = Linearised.of(np.zeros(basis.size), residual, jacobian)
    weight = job.settings["regularization"]["weight"]
    if weight in ("auto", 0):
        weight = start.best_weight(roughness, job.settings["noise"]["supergranules"] is not None)
    coefficients = start.step(roughness, weight)
    variables = {
        "z": ("z", basis.grid.z_Mm),
        "coefficients": ("coefficient", coefficients),
        "g_linear": ("z", basis.profile_Mm(coefficients)),
        "weight": ("", weight),
    }
    job.write("linear", variables, model=job.settings["name"])


def inversion(job: Job) -> None:
    model, state, truth = job.one("model"), job.one("state"), job.optional("truth")
    grid, history = stored.read_grid(job.one("grid")), stored.read_history(state)
    basis, options = stored.read_basis(grid, model), job.settings["optimizer"]
    best = history.coefficients[history.best]
    first, last = job.one("first_kernel"), job.one("best_kernel")
    profiles = {"best": basis.profile_Mm(best)}
    variables: Variables = {
        **stored.plane(grid),
        **{name: ("iteration", state[name]) for name in ("iteration", "chi", "accepted", "weight")},
        "g": ("iteration z", [basis.profile_Mm(c) for c in history.coefficients]),
        "g_start": ("z", basis.g_start_Mm),
        "f": ("x", basis.f),
        "coefficients": ("coefficient", best),
        **_flow_variables(basis, "best", basis.stream_Mm(best)),
        **stored.joined([last], *stored.LABELS, "residual"),
        "residual_start": ("measurement", first["residual"]),
    }
    if one_step := job.optional("linear"):
        profiles["linear"] = one_step["g_linear"]
    if truth:
        profiles["true"] = truth["g_true"]
        variables |= _against_truth(basis, history.coefficients, best, truth, one_step)
    if "taper" in model:
        recovered = np.append(best * model["taper"], model["spline_true"][len(best) :])
        variables["spline_true"] = ("spline", model["spline_true"])
        variables["spline_best"] = ("spline", recovered)
    marks = [asdict(Landmarks.of(grid, basis.f, g)) for g in profiles.values()]
    variables["which"] = ("which", list(profiles))
    variables |= {f"g_{which}": ("z", g) for which, g in profiles.items()}
    variables |= {name: ("which", [mark[name] for mark in marks]) for name in marks[0]}
    job.write(
        "inversion",
        variables,
        model=job.settings["name"],
        method=options["method"],
        best_iteration=history.best,
        stop_reason=stop_reason(state, options["tolerance"], options["max_iterations"]),
    )


def _flow_variables(basis: Basis, which: str, psi_Mm: Array) -> Variables:
    flow = Flow.from_stream(basis.grid, psi_Mm)
    fields = {"psi": psi_Mm, "vx": flow.vx_m_s, "vz": flow.vz_m_s}
    return {f"{name}_{which}": ("z x", values) for name, values in fields.items()}


def _against_truth(
    basis: Basis, models: Array, best: Array, truth: Result, one_step: Result | None
) -> Variables:
    true_Mm, start_Mm = truth["psi_true"], basis.stream_Mm(models[0])
    if np.allclose(start_Mm, true_Mm, rtol=0, atol=1e-12 * abs(true_Mm).max()):
        true_Mm = start_Mm  # so that kappa is 0, and not a ratio of rounding errors

    def kappa(coefficients: Array) -> Array:
        return kappa_L2(basis.grid, basis.stream_Mm(coefficients), true_Mm, start_Mm)

    variables: Variables = {
        "field": ("field", FIELDS),
        "kappa_L2": ("iteration field", [kappa(c) for c in models]),
        "kappa_z": ("field z", kappa_by_depth(basis.grid, basis.stream_Mm(best), true_Mm)),
        **_flow_variables(basis, "true", true_Mm),
    }
    if one_step:
        variables["kappa_L2_linear"] = ("field", kappa(one_step["coefficients"]))
    return variables
