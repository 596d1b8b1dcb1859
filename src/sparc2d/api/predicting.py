"""This module holds `sparc2d.predict`, which sets any flow's travel times beside a model's data."""

import numpy as np
import xarray as xr

from sparc2d.api.arguments import ConfigLike, FlowLike, chosen_model, flow_entry
from sparc2d.base.arrays import Array
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.config import build, held
from sparc2d.config.checks import about, check_flow
from sparc2d.experiments import compared
from sparc2d.experiments.design import Design
from sparc2d.experiments.in_memory import InMemory
from sparc2d.inversion.comparison import FIGURES_OF_MERIT, compare, described_flows_Mm
from sparc2d.model.flow import Flow
from sparc2d.model.section import section_of
from sparc2d.storage import Report, provenance
from sparc2d.storage.datasets import as_dataset


@alone_on_one_blas_thread()
@held.holding()
def predict(config: ConfigLike, model: str | None, flow: FlowLike) -> xr.Dataset:
    """Return the travel times of a flow beside the data of a model, without writing them.

    Parameters
    ----------
    config : path or dict
        As for `run`.
    model : str or None
        The model whose data are used. It may be None if the config's `invert` names only one.
    flow : str, path, dict, xarray.DataArray or xarray.Dataset
        A model's name, a flow file, a dict of `z0_Mm`, `sigma_Mm` and `v0_m_s`, or a stream
        function psi(z, x). The stream function and its coordinates are in Mm.

    Returns
    -------
    xarray.Dataset
        The times `predicted` and `observed` in s, with the attributes `chi2_per_datum`,
        `amplitude` (the factor on the predicted times that fits best) and `amplitude_sigma`.

    Examples
    --------
    >>> times = sparc2d.predict("config/config.yaml", "SG2", "SG1")
    >>> misfit_s = times.predicted - times.observed
    """
    design, case = chosen_model(config, model)
    design.verify([case])
    entries = []
    streams_Mm = {}  # by the flow's label
    if isinstance(flow, xr.DataArray):
        with about("flow"):
            streams_Mm[str(flow.name or "psi")] = _stream_on_section_Mm(flow, design)
    else:
        entries.append(flow_entry(flow))
        compared.check_comparison(design, case, entries, "flow")

    results = InMemory(design, case, design.config.threads or 1)
    results.set_up()
    settings = compared.comparison_settings(design, case, entries)
    context = results.stage(settings, compared.comparison_inputs(design, case))
    comparison = compare(
        case.name, results.kind, context, streams_Mm or described_flows_Mm(context)
    )
    report = _of_only_flow(comparison)
    origin = provenance.describe(context.settings, held.files_on_disk(settings))
    return as_dataset(report.kind, report.variables, report.attrs | origin)


def _of_only_flow(comparison: Report) -> Report:
    """Return the comparison of one flow without the axis `flow`. Its figures become attributes."""
    variables = dict(comparison.variables)
    attrs = dict(comparison.attrs)
    for name in ("flow", *FIGURES_OF_MERIT):
        _, by_flow = variables.pop(name)
        attrs[name] = by_flow[0]
    _, predicted_s = variables["predicted"]
    variables["predicted"] = ("measurement", predicted_s[0])
    return Report(variables, attrs, comparison.kind)


def _stream_on_section_Mm(psi: xr.DataArray, design: Design) -> Array:
    """Return a stream function (z, x) on the model's section.

    One that lies on it already, such as a result's, is taken as it is. Any other is read as its
    file would be.
    """
    grid = build.grid(design.all, {})
    section = section_of(grid)
    is_in_Mm = psi.attrs.get("units") in (None, "Mm")
    is_on_section = (
        set(psi.dims) == {"z", "x"}
        and _has_coordinate(psi, "z", section.z_Mm)
        and _has_coordinate(psi, "x", section.x_Mm)
    )
    if not (is_in_Mm and is_on_section):
        name = flow_entry(psi.rename("psi"))
        return compared.stream_Mm({"flow_file": name}, design.all["cell"], grid)

    psi_Mm = psi.transpose("z", "x").values.astype(float)
    if not np.isfinite(psi_Mm).all():
        raise InputError("psi has values that are not finite")
    check_flow(section, Flow.from_stream(section, psi_Mm))
    return psi_Mm


def _has_coordinate(array: xr.DataArray, name: str, positions_Mm: Array) -> bool:
    """Return whether an array has a coordinate of this name, with these very positions."""
    if name not in array.coords:
        return False
    coordinate = array[name]
    if coordinate.shape != positions_Mm.shape or coordinate.dtype.kind != "f":
        return False
    return np.allclose(coordinate, positions_Mm, atol=1e-6)
