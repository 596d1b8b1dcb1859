"""One simulation outside any campaign, for `sparc2d simulate`."""

import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparc2d import storage, userdata
from sparc2d.base.errors import InputError
from sparc2d.config import Config, build, load_config
from sparc2d.config.cases import GAUSSIAN
from sparc2d.config.checks import check_flow, check_gaussian, check_simulation
from sparc2d.experiments.sources.source_steps import record_report
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid, make_grid
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.storage import provenance

FLOW = "simulate"  # the model's name for the flow given on the command line
SECTIONS = {"background", "grid", "solver", "sources", "receivers", "cell"}
# What the checks call each option, by its place among the config's overrides.
_OPTIONS = {
    ("models", FLOW, "z0_Mm"): ("--z0", rf"(models\.{FLOW}\.)?z0_Mm"),
    ("models", FLOW, "sigma_Mm"): ("--sigma", rf"(models\.{FLOW}\.)?sigma_Mm"),
    ("models", FLOW, "v0_m_s"): ("--v0", rf"models\.{FLOW}\.v0_m_s"),
    ("sources", "x_Mm"): ("--source-x", r"sources\.x_Mm(\.0)?"),
    ("sources", "y_Mm"): ("--source-y", r"sources\.y_Mm(\.0)?"),
    ("sources", "z_Mm"): ("--source-z", r"sources\.z_Mm|the source(?= at z)"),
    ("receivers", "z_Mm"): ("--receiver-z", r"receivers\.z_Mm|the receiver(?= at z)"),
    ("background", "file"): ("--background", r"background\.file"),
    ("threads",): ("--threads", r"(?<=  )threads(?=:)"),
}
_RADII_PER_PIXEL = 32  # psi(z, r) is read this finely, so that straight lines join its values


def paper_grid() -> dict[str, Any]:
    """The config's `grid` section that spells out the defaults of `make_grid`."""
    parameters = inspect.signature(make_grid).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def simulate_once(
    configfiles: Sequence[Path], options: dict[str, Any], out: Path, flow_file: Path | None = None
) -> None:
    with _as_typed(options):
        config = _with_one_source(configfiles, options)
        given = (config.background.file, flow_file)
        inputs = [*configfiles, *(Path(path) for path in given if path)]
        if out.is_dir() or any(out.resolve() == path.resolve() for path in inputs):
            raise InputError(f"--out {out} is a folder or one of the inputs; name a new file")
        grid = check_simulation(config).grid
        settings: Any = config.model_dump(include=SECTIONS)
        flow, cell, origin = None, Cell(**settings["cell"]), dict[str, Any]()
        if flow_file:
            origin = settings["model"] = {"flow_file": str(flow_file)}
            flow = _read_flow(flow_file, grid, cell)
        elif "models" in options:
            origin = settings["model"] = config.models[FLOW].model_dump(include=set(GAUSSIAN))
            check_gaussian(grid, origin["z0_Mm"], origin["sigma_Mm"])
            flow = Supergranule(**origin, cell=cell).flow(grid)
    if flow:
        check_flow(grid, flow)
    solver = build.solver(settings, grid, config.threads or 1)
    source = build.source(settings, *config.sources.positions_Mm[0])
    record = solver.simulate(source, flow)

    report = record_report(
        "record", build.axes_of(solver), "vz", record, (source.x_Mm, source.y_Mm)
    )
    attrs = report.attrs | origin | {"dt_s": solver.dt_s} | provenance.describe(settings, inputs)
    storage.write(out, report.kind, report.variables, attrs)


def _with_one_source(configfiles: Sequence[Path], options: dict[str, Any]) -> Config:
    """A coordinate that the options leave out is that of the config's first source."""
    if options.get("models", {}).get(FLOW, {}).get("z0_Mm", 0) > 0:
        raise InputError(
            f"--z0 {options['models'][FLOW]['z0_Mm']:g} lies above the surface; "
            "heights are negative below it"
        )
    others = {key: value for key, value in options.items() if key != "sources"}
    sources = load_config(*configfiles, overrides=others).sources
    first = {"x_Mm": sources.x_Mm[:1], "y_Mm": sources.y_Mm and sources.y_Mm[:1]}
    overrides = others | {"sources": first | options.get("sources", {})}
    return load_config(*configfiles, overrides=overrides)


@contextmanager
def _as_typed(options: dict[str, Any]) -> Iterator[None]:
    """Errors name the option that the user gave, not the config key that it stands for."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for (*sections, key), (option, pattern) in _OPTIONS.items():
            given = options
            for section in sections:
                given = given.get(section, {})
            if key in given:
                message = re.sub(pattern, option, message)
        if re.search(r"^  --", message, re.MULTILINE):
            message = message.replace("the config is not valid", "the settings are not valid")
            message = message.replace(" (check the unit in the key's name)", "")
        raise InputError(message) from None


def _read_flow(path: Path, grid: Grid, cell: Cell) -> Flow:
    """Velocities, or a stream function whose x is the distance from the axis in 3-D."""
    if userdata.holds_velocity(path):
        if not grid.ny:
            raise InputError(f"--flow-file {path} holds a 3-D flow, which needs grid.ny")
        vx, vy, vz = userdata.read_velocity(path, grid.z_Mm, grid.y_Mm, grid.x_Mm)
        return Flow(vx, vz, vy)
    if not grid.ny:
        return Flow.from_stream(grid, userdata.read_flow(path, grid, cell))
    # A section wide enough to reach the box's corners.
    section = replace(grid, nx=_RADII_PER_PIXEL * grid.nx, ny=None, width_Mm=1.5 * grid.width_Mm)
    r_Mm, x_Mm = grid.r_Mm, section.x_Mm
    psi_Mm = [np.interp(r_Mm, x_Mm, row) for row in userdata.read_flow(path, section, cell)]
    return Flow.from_stream(grid, np.array(psi_Mm))
