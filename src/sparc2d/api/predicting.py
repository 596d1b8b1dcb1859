"""`sparc2d.predict`: any flow's travel times, beside a model's data."""

import os
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.api.inverting import ConfigLike, chosen_model, plain_values
from sparc2d.base.arrays import Array
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.config import build, load_config
from sparc2d.config.checks import about, check_flow
from sparc2d.experiments import compared
from sparc2d.experiments.design import Design
from sparc2d.experiments.in_memory import InMemory
from sparc2d.inversion.comparison import FIGURES_OF_MERIT, compare, described_flows_Mm
from sparc2d.model.flow import Flow
from sparc2d.model.section import section_of
from sparc2d.storage import provenance
from sparc2d.storage.datasets import as_dataset

FlowLike = str | os.PathLike[str] | Mapping[str, float] | xr.DataArray


@alone_on_one_blas_thread()
def predict(config: ConfigLike, model: str | None, flow: FlowLike) -> xr.Dataset:
    """The travel times of a flow, beside the data of a model. No file is written.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys.
    model : str or None
        The model whose data are used. It may be None if the config's `invert` names only one.
    flow : str, path, dict or xarray.DataArray
        A model's name, a flow file, a dict of `z0_Mm`, `sigma_Mm` and `v0_m_s`, or a stream
        function psi(z, x). The stream function and its coordinates are in Mm.

    Returns
    -------
    xarray.Dataset
        The times `predicted` and `observed` in s, with the attributes `chi2_per_datum`,
        `amplitude` (the factor on the predicted times that fits best) and `amplitude_sigma`.
    """
    design, case = chosen_model(config, model)
    design.verify([case])
    listed, given_Mm = [], {}
    if isinstance(flow, xr.DataArray):
        with about("flow"):
            given_Mm[str(flow.name or "psi")] = _on_section(flow, design)
    else:
        listed = [_validated(flow)]
        compared.check_comparison(design, case, listed, "flow")
    settings = compared.comparison_settings(design, case, listed)
    made = InMemory(design, case, design.config.threads or 1)
    made.set_up()
    stage = made.stage(settings, compared.comparison_inputs(design, case))
    report = compare(case.name, made.kind, stage, given_Mm or described_flows_Mm(stage))
    variables = dict(report.variables)
    attrs = {key: variables.pop(key)[1][0] for key in ("flow", *FIGURES_OF_MERIT)}
    variables["predicted"] = ("measurement", variables["predicted"][1][0])
    origin = provenance.describe(stage.settings, map(Path, settings["files"]))
    return as_dataset(report.kind, variables, report.attrs | attrs | origin)


def _validated(flow: Any) -> Any:
    """Checks the flow as an entry of `compare` would be checked."""
    if not isinstance(flow, str | os.PathLike | Mapping):
        raise InputError(
            f"flow is a {type(flow).__name__}; give a model's name, a file, a dict of z0_Mm, "
            "sigma_Mm and v0_m_s, or a DataArray psi(z, x)"
        )
    try:
        config = load_config(overrides={"models": {"m": {"compare": [plain_values(flow)]}}})
    except InputError as error:
        raise InputError(str(error).replace("models.m.compare.0", "flow")) from None
    return (config.models["m"].compare or [])[0]


def _on_section(psi: xr.DataArray, design: Design) -> Array:
    """A result's own psi is taken as it is. Any other is read as its file would be."""
    grid = build.grid(design.all, {})
    section = section_of(grid)

    def lies_on(name: str, at_Mm: Array) -> bool:
        held = name in psi.coords and psi[name].shape == at_Mm.shape
        return held and psi[name].dtype.kind == "f" and np.allclose(psi[name], at_Mm, atol=1e-6)

    in_Mm = psi.attrs.get("units", "Mm") == "Mm" and set(psi.dims) == {"z", "x"}
    if in_Mm and lies_on("z", section.z_Mm) and lies_on("x", section.x_Mm):
        if not np.isfinite(psi_Mm := psi.transpose("z", "x").values.astype(float)).all():
            raise InputError("psi has values that are not finite")
        check_flow(section, Flow.from_stream(section, psi_Mm))
        return psi_Mm
    with TemporaryDirectory() as folder:
        path = str(Path(folder, "psi.nc"))
        bare = psi.reset_coords(drop=True).rename("psi")
        bare.attrs = {key: psi.attrs[key] for key in psi.attrs.keys() & {"units"}}
        bare.to_netcdf(path)
        try:
            return compared.stream_Mm({"flow_file": path}, design.all["cell"], grid)
        except InputError as error:
            raise InputError(str(error).replace(path, "the DataArray")) from None
