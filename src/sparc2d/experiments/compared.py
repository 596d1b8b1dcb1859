"""This module prepares the flows that a user names for comparison with a model's data."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config import build, held
from sparc2d.config.cases import DISTORTIONS, GAUSSIAN, Case, resolve_cases
from sparc2d.config.checks import about, check_flow, check_gaussian
from sparc2d.config.loading import suggestion
from sparc2d.config.settings import CellKeys, ComparisonStepSettings, ModelKeys, TruthStepSettings
from sparc2d.experiments.design import Design, Files
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of


def comparison_settings(design: Design, case: Case, flows: Sequence[Any]) -> ComparisonStepSettings:
    """Return the settings of the step that compares these flows with a model's data.

    Each of `flows` is a model's name, a flow file, or the keys of a Gaussian.
    """
    cases = resolve_cases(design.config)
    labelled_flows = [_labelled_flow(flow, case, cases) for flow in flows]
    settings: Any = {**design.measuring(), "name": case.name, "cell": design.all["cell"]}
    users_files = list(settings.get("files", []))
    for _, model in labelled_flows:
        if "flow_file" in model:
            users_files.append(model["flow_file"])
    return settings | {"flows": labelled_flows, "files": users_files}


def comparison_inputs(design: Design, case: Case) -> Files:
    """Return the results that the step of `comparison_settings` reads."""
    return {
        "grid": [design.grid_file()],
        **design.measured_with(case),
        "data": design.data_files(case),
        "truth": design.truth_file(case),
    }


def check_comparison(design: Design, case: Case, flows: Sequence[Any], key: str) -> None:
    """Refuse, before anything is simulated, a flow that the solver could not take."""
    with about(key):
        for label, model in comparison_settings(design, case, flows)["flows"]:
            if model:
                with about(label):
                    stream_Mm(model, design.all["cell"], build.grid(design.all, {}))


def stream_Mm(model: ModelKeys, cell: CellKeys, grid: Grid) -> Array:
    """Return a model's stream function on the grid's section, with no spline fitted to it."""
    section = section_of(grid)
    if "sigma_Mm" in model:
        check_gaussian(section, model["z0_Mm"], model["sigma_Mm"])
    settings: TruthStepSettings = {"model": model, "cell": cell, "data": {"truth": "exact"}}
    psi_Mm = build.truth(settings, grid, grid).psi_Mm
    check_flow(section, Flow.from_stream(section, psi_Mm))
    return psi_Mm


def _labelled_flow(flow: Any, case: Case, cases: Mapping[str, Case]) -> tuple[str, ModelKeys]:
    """Return a flow's label, and the keys that describe it. The data's own truth has no keys."""
    if isinstance(flow, Mapping):
        label = "z0 {z0_Mm:g} Mm, sigma {sigma_Mm:g} Mm, v0 {v0_m_s:g} m/s".format(**flow)
        return label, cast(ModelKeys, dict(flow))
    if flow not in cases:
        if not held.is_held(flow) and not Path(flow).is_file():
            raise InputError(f"{flow} is neither a model nor a file{suggestion(flow, cases)}")
        return flow, {"flow_file": flow}
    if not cases[flow].has_truth:
        raise InputError(f"the model {flow} has data, but no flow of its own to compare")
    if cases[flow].owner == case.owner:
        return flow, {}
    if "sun_like" in cases[flow].origin:
        raise InputError(f"the model {flow} is sun_like, so it has no single cell to compare")
    return flow, cases[flow].origin_of(*GAUSSIAN, *DISTORTIONS, "flow_file")
