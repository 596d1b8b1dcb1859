"""The flows that a user names for comparison with a model's data, and that stage's settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import DISTORTIONS, GAUSSIAN, Case, resolve_cases
from sparc2d.config.checks import about, check_flow, check_gaussian
from sparc2d.config.loading import suggestion
from sparc2d.config.settings import CellKeys, ComparisonStepSettings, ModelKeys
from sparc2d.experiments.design import Design, Files, files
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of


def comparison_settings(design: Design, case: Case, flows: Sequence[Any]) -> ComparisonStepSettings:
    """Each of `flows` is a model's name, a flow file, or the keys of a Gaussian."""
    cases = resolve_cases(design.config)
    named = [_described(flow, case, cases) for flow in flows]
    stage: Any = {**design.measuring(), "name": case.name, "cell": design.all["cell"]}
    own = files(*stage.get("files", []), *(model.get("flow_file") for _, model in named))
    return stage | {"flows": named, "files": own}


def comparison_inputs(design: Design, case: Case) -> Files:
    made = {"data": design.data_files(case), "truth": design.truth_file(case)}
    return {"grid": [design.grid_file()], **design.measured_with(case), **made}


def check_comparison(design: Design, case: Case, flows: Sequence[Any], key: str) -> None:
    """Refuses, before anything is simulated, a flow that the solver could not take."""
    with about(key):
        for label, model in comparison_settings(design, case, flows)["flows"]:
            if model:
                with about(label):
                    stream_Mm(model, design.all["cell"], build.grid(design.all, {}))


def stream_Mm(model: ModelKeys, cell: CellKeys, grid: Grid) -> Array:
    """On the grid's section, exactly as it is described: no spline is fitted to it."""
    section = section_of(grid)
    if "sigma_Mm" in model:
        check_gaussian(section, model["z0_Mm"], model["sigma_Mm"])
    exact = build.truth({"model": model, "cell": cell, "data": {"truth": "exact"}}, grid, grid)
    check_flow(section, Flow.from_stream(section, exact.psi_Mm))
    return exact.psi_Mm


def _described(flow: Any, case: Case, cases: Mapping[str, Case]) -> tuple[str, ModelKeys]:
    if isinstance(flow, Mapping):
        label = "z0 {z0_Mm:g} Mm, sigma {sigma_Mm:g} Mm, v0 {v0_m_s:g} m/s".format(**flow)
        return label, cast(ModelKeys, dict(flow))
    if flow not in cases:
        if not Path(flow).is_file():
            raise InputError(f"{flow} is neither a model nor a file{suggestion(flow, cases)}")
        return flow, {"flow_file": flow}
    if not cases[flow].has_truth:
        raise InputError(f"the model {flow} has data, but no flow of its own to compare")
    if cases[flow].owner == case.owner:
        return flow, {}
    return flow, cases[flow].origin_of(*GAUSSIAN, *DISTORTIONS, "flow_file")
