"""This module holds `sparc2d.simulate`, which records the waves of one source in any flow."""

import inspect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sparc2d.api.arguments import ConfigLike, FlowLike, config_settings, flow_entry, plain_values
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.config import Config, build, held, load_config
from sparc2d.config.cases import DISTORTIONS, GAUSSIAN, resolve_cases
from sparc2d.config.checks import check_flow, check_gaussian, check_record, check_simulation
from sparc2d.config.loading import suggestion
from sparc2d.experiments.sources.source_steps import record_report
from sparc2d.model.grid import make_grid
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.pipeline.cube_simulation import flow_on_grid
from sparc2d.storage import Report, provenance
from sparc2d.storage.datasets import as_dataset
from sparc2d.userdata.containers.formats import refuse_zarr

FLOW = "simulate"  # the model's name for the flow given on the command line
SECTIONS = {"background", "grid", "solver", "sources", "receivers", "cell"}  # a record's settings


@alone_on_one_blas_thread()
@held.holding()
def simulate(
    flow: FlowLike | None = None,
    source: float | Sequence[float] | Mapping[str, float] | None = None,
    *,
    config: ConfigLike | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Simulate the waves of one point source in a flow, and return their record at the surface.

    Parameters
    ----------
    flow : xarray.Dataset, xarray.DataArray, path, str or dict, optional
        `vx`, `vy` and `vz` in m/s on (z, y, x), which need a config with `grid.ny`; a stream
        function psi(z, x) in Mm; a flow file; a model's name; or a dict of `z0_Mm`, `sigma_Mm`
        and `v0_m_s`. Coordinates are in Mm. Without it, the Sun is at rest.
    source : float, pair or dict, optional
        The source's x in Mm, its (x, y), or keys of the config's section `sources`. By default
        it is the config's first source.
    config : path or dict, optional
        The grid, the background and the receivers. Without it, they are the paper's.
    threads : int, optional
        How many threads to use. The result is the same.

    Returns
    -------
    xarray.Dataset
        What `sparc2d simulate` writes: the waves' vertical velocity `vz` on (time, x), or on
        (time, y, x), with coordinates in s and Mm.

    Examples
    --------
    >>> moving = sparc2d.simulate("SG2", source=-12.5)
    >>> quiet = sparc2d.simulate(source=-12.5)
    >>> scattered = moving.vz - quiet.vz
    """
    settings = config_settings({"grid": paper_grid()} if config is None else config)
    if threads is not None:
        settings["threads"] = threads
    source_keys = _source_keys(source)
    typed_as = {f"sources.{key}": f"source.{key}" for key in source_keys}
    whole_config = with_one_source(settings, source_keys, typed_as)
    report = simulated_record(whole_config, flow_model(flow, whole_config), typed_as)
    return as_dataset(report.kind, report.variables, report.attrs)


def paper_grid() -> dict[str, Any]:
    """Return the config's `grid` section that spells out the defaults of `make_grid`."""
    defaults = {}
    for parameter in inspect.signature(make_grid).parameters.values():
        if parameter.default is not parameter.empty:
            defaults[parameter.name] = parameter.default
    return defaults


def with_one_source(
    settings: Mapping[str, Any], source_keys: Mapping[str, Any], typed_as: Mapping[str, str]
) -> Config:
    """Return the config with just one source: its first, changed by these keys of `sources`."""
    sources = load_config(overrides=settings, typed_as=typed_as).sources
    first = {"x_Mm": sources.x_Mm[:1], "y_Mm": sources.y_Mm[:1] if sources.y_Mm else None}
    settings = provenance.merged(settings, {"sources": {**first, **source_keys}})
    config = load_config(overrides=settings, typed_as=typed_as)
    if len(config.sources.x_Mm) > 1:
        raise InputError("a simulation has one source; give one x_Mm", key="source")
    return config


def flow_model(flow: FlowLike | None, config: Config) -> dict[str, Any]:
    """Return the keys of a model that describe this flow: a Gaussian's, `flow_file`, or none."""
    if flow is None:
        return {}
    entry = flow_entry(flow)
    if isinstance(entry, dict):
        return entry
    cases = resolve_cases(config)
    if entry not in cases:
        if not held.is_held(entry) and not Path(entry).is_file():
            refuse_zarr(entry)
            raise InputError(
                f"flow: {entry} is neither a model nor a file{suggestion(entry, cases)}", key="flow"
            )
        return {"flow_file": entry}
    case = cases[entry]
    if not case.has_truth:
        raise InputError(f"flow: the model {entry} has data, but no flow of its own", key="flow")
    if "sun_like" in case.origin:
        raise InputError(f"flow: the model {entry} is sun_like, which is for cubes", key="flow")
    if case.origin_of(*DISTORTIONS):
        raise InputError(
            f"flow: the model {entry} leans or narrows; give its stream function", key="flow"
        )
    return dict(case.origin_of(*GAUSSIAN, "flow_file"))


def simulated_record(
    config: Config,
    model: Mapping[str, Any],
    typed_as: Mapping[str, str],
    configfiles: Sequence[Path] = (),
) -> Report:
    """Return the record of the config's first source, in the flow of `flow_model`'s keys.

    `typed_as` is as for `parse_config`. The `configfiles` are only recorded among the inputs.
    """
    grid = check_simulation(config, typed_as=typed_as).grid
    settings: Any = config.model_dump(include=SECTIONS)
    cell = Cell(**settings["cell"])
    flow = None
    if "flow_file" in model:
        flow = flow_on_grid(model["flow_file"], grid, cell)
    elif model:
        check_gaussian(grid, model["z0_Mm"], model["sigma_Mm"], typed_as)
        flow = Supergranule(**model, cell=cell).flow(grid)
    if flow:
        check_flow(grid, flow)
        settings["model"] = dict(model)

    solver = build.solver(settings, grid, config.threads or 1)
    spread_mHz = 1e3 * config.sources.bandwidth_per_s / np.pi
    check_record(solver, config.sources.frequency_mHz, spread_mHz, has_flow=bool(flow))
    place_Mm = config.sources.positions_Mm[0]
    x_Mm, y_Mm = place_Mm
    record = solver.simulate(build.source(settings, x_Mm, y_Mm), flow)

    report = record_report("record", build.axes_of(solver), "vz", record, place_Mm)
    names = [name for name in (config.background.file, model.get("flow_file")) if name]
    inputs = [*configfiles, *held.files_on_disk({"files": names})]
    attrs = {**model, "dt_s": solver.dt_s, **provenance.describe(settings, inputs)}
    return report | Report({}, attrs)


def _source_keys(source: Any) -> dict[str, Any]:
    """Return the argument `source` as keys of the config's section `sources`."""
    source = plain_values(source, ("source",))
    if source is None:
        return {}
    if isinstance(source, Mapping):
        return dict(source)
    if np.ndim(source) == 0:
        return {"x_Mm": source}
    if len(source) != 2:
        raise InputError("source must be x or (x, y) in Mm, or a dict", key="source")
    return {"x_Mm": source[0], "y_Mm": source[1]}
