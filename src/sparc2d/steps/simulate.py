"""One simulation outside any campaign, for `sparc2d simulate`."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.config import build, load_config
from sparc2d.config.cases import GAUSSIAN
from sparc2d.config.checks import check_flow, check_gaussian, check_simulation
from sparc2d.model.grid import make_grid
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.steps.stored import record_variables
from sparc2d.storage import provenance

FLOW = "simulate"  # the model's name for the flow given on the command line
SECTIONS = {"background", "grid", "solver", "sources", "receivers", "cell"}


def paper_grid() -> dict[str, Any]:
    """The config's `grid` section that spells out the defaults of `make_grid`."""
    parameters = inspect.signature(make_grid).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def simulate_once(configfiles: Sequence[Path], options: dict[str, Any], out: Path) -> None:
    config = load_config(*configfiles, overrides=options)
    inputs = [*configfiles, *([Path(config.background.file)] if config.background.file else [])]
    if out.is_dir() or any(out.resolve() == path.resolve() for path in inputs):
        raise InputError(f"--out {out} is a folder or one of the inputs; name a new file")
    grid, x_Mm = check_simulation(config).grid, config.sources.x_Mm[0]
    settings = config.model_dump(include=SECTIONS)
    settings["sources"]["x_Mm"] = [x_Mm]
    flow, gaussian = None, {}
    if "models" in options:
        gaussian = settings["model"] = config.models[FLOW].model_dump(include=set(GAUSSIAN))
        check_gaussian(grid, gaussian["z0_Mm"], gaussian["sigma_Mm"])
        flow = Supergranule(**gaussian, cell=Cell(**settings["cell"])).flow(grid)
        check_flow(grid, flow)
    solver = build.solver(settings, grid, config.threads or 1)
    record = solver.simulate(build.source(settings, x_Mm), flow)
    attrs = {"source_x_Mm": x_Mm, **gaussian, "dt_s": solver.dt_s}
    variables = record_variables(build.axes(settings, grid), "vz", record)
    storage.write(out, "record", variables, attrs | provenance.describe(settings, inputs))
