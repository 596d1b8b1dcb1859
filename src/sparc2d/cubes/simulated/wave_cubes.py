"""Cubes of randomly excited waves in a field of cells, and the flow that their stack holds."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising
from sparc2d.config import build
from sparc2d.config.build import Truth
from sparc2d.config.settings import CubeStepSettings, FieldStepSettings
from sparc2d.cubes.simulated import realism
from sparc2d.measure.filters import Dispersion
from sparc2d.model.field import CellField
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.storage import Result
from sparc2d.waves.forcing import RandomForce
from sparc2d.waves.solver import Stopwatch

_SPIN_UP_S = 1800.0
_RMS_M_S = 300.0  # about that of the Sun's oscillations. The waves are linear, so any would do


def write_simulated_cube(
    settings: CubeStepSettings,
    index: int,
    path: Path,
    threads: int = 1,
    stopwatch: Stopwatch | None = None,
) -> None:
    from sparc2d.storage.jsoc import write_cube

    options, solver = settings["cube_simulation"], build.cube_solver(settings, _SPIN_UP_S, threads)
    solver = replace(solver, stopwatch=stopwatch or solver.stopwatch)
    grid, seed = solver.grid, options["seed"]
    flow = _field(settings, index).flow(grid, _profile(settings).profile_Mm(grid))
    force = RandomForce((seed, index, 1), options["source_z_Mm"], _SPIN_UP_S)
    if options.get("ridges_of"):
        ridges, response = Dispersion.of(build.background(settings)), options.get("response_per_Mm")
        waves = realism.hmi_waves(solver, force, flow, ridges, response or np.inf)
    else:
        waves = solver.simulate(force, flow)
    doppler_m_s = waves[-options["frames"] :]
    doppler_m_s *= -_RMS_M_S / doppler_m_s[-1].std()  # a redshift is positive
    doppler_m_s = as_observed(settings, index, doppler_m_s)
    missing = round(options["missing_fraction"] * options["frames"])
    rng = np.random.default_rng([seed, index, 2])
    doppler_m_s[rng.choice(options["frames"], missing, replace=False)] = np.nan
    origin = {"ORIGIN": "simulated by sparc2d, not observed"}
    write_cube(path, doppler_m_s, grid.width_Mm / grid.nx, options["cadence_s"], origin)


def as_observed(settings: FieldStepSettings, index: int, doppler_m_s: Array) -> Array:
    """The waves of this cube, with what the Sun's surface and the instrument do to them."""
    options = settings["cube_simulation"]
    if share := options.get("weaker_in_lanes"):
        divergence = _field(settings, index).divergence_per_Mm
        doppler_m_s = realism.weakened_in_lanes(doppler_m_s, divergence, share)
    if rms_m_s := options.get("granulation_m_s"):
        rng = np.random.default_rng([options["seed"], index, 3])
        noise = realism.granulation(doppler_m_s.shape, options["cadence_s"], rng)
        doppler_m_s = doppler_m_s + rms_m_s * noise
    if response_per_Mm := options.get("response_per_Mm"):
        pixel_Mm = options["width_Mm"] / options["pixels"]
        doppler_m_s = realism.blurred(doppler_m_s, pixel_Mm, response_per_Mm)
    return doppler_m_s


def stacked_truth(settings: FieldStepSettings, grid: Grid, stack: Result) -> Truth:
    """The simulated flow, averaged about the very places at which the maps were stacked.

    So it includes the errors of those places, and the neighbouring cells. It fades out beyond the
    farthest circle, where the data say nothing of the flow.
    """
    section = section_of(grid)
    # A cube's positions count from the middle of the tile, which lies between two pixels.
    places_Mm = np.column_stack([stack["cell_x"], stack["cell_y"]]) - stack.attrs["pixel_Mm"][0] / 2
    f = np.zeros(section.nx)
    for index in np.unique(stack["cell_map"]):
        own_Mm = places_Mm[stack["cell_map"] == index]
        f += _field(settings, int(index)).summed_profile(own_Mm, section.x_Mm) / len(places_Mm)
    reach_Mm = stack["ring_edge"][-1] + stack["distance"][-1]
    f *= rising((1.25 - abs(section.x_Mm) / reach_Mm) / 0.25)
    g_Mm = _profile(settings).profile_Mm(section)
    return Truth(f, g_Mm, g_Mm, np.outer(g_Mm, f), np.outer(g_Mm, f))


def _profile(settings: FieldStepSettings) -> Supergranule:
    model, cell = settings["model"], Cell(**settings["cell"])
    return Supergranule(model["z0_Mm"], model["sigma_Mm"], model["v0_m_s"], cell)


def _field(settings: FieldStepSettings, index: int) -> CellField:
    options = settings["cube_simulation"]
    shape = options["width_Mm"], options["pixels"], options["spacing_Mm"]
    return CellField.random(Cell(**settings["cell"]), *shape, seed=(options["seed"], index, 0))
