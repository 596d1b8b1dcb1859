"""This module checks, before any job starts, what a model with cubes needs of the config."""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import GAUSSIAN, Case
from sparc2d.config.checks import about, check_band, check_case
from sparc2d.config.schema import Config
from sparc2d.experiments.annuli.stack_file import check_stack_files, check_subset
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.pipeline.cube_pipeline import check_simulated_box


def filter_names(config: Config) -> list[str]:
    """Return the names of the config's filters: its ridges, and then its phase speeds."""
    options = config.traveltimes
    phase_speeds = [f"v{speed_km_s:g}" for speed_km_s, _ in options.phase_speeds_km_s]
    return [*options.ridges, *phase_speeds]


def check_stacks(config: Config, cases: Sequence[Case]) -> None:
    """Refuse a config with which these models could not be stacked or inverted."""
    sections = build.sections(config)
    solver = build.solver(sections, build.grid(sections, {}))
    solver.points(config.receivers.z_Mm, config.receivers.z_Mm)  # it refuses a bad height
    check_stack_files(config, cases)
    check_measurement(config, solver.grid)
    check_band("the top of traveltimes.band_mHz", config.traveltimes.band_mHz[1], solver)
    for case in cases:
        with about(f"models.{case.name}"):
            check_subset(case, filter_names(config), config.traveltimes.distances_Mm)
            if case.has_truth:
                _check_simulated_cube(config)
            check_case(config, case, solver, solver.grid)


def check_measurement(config: Config, grid: Grid) -> None:
    """Refuse a grid that cannot hold the waves that are measured, or the circles they cross."""
    stack = config.stack
    nyquist_per_Mm = np.pi * min(grid.shape[1:]) / grid.width_Mm
    _check_wavenumbers(config, nyquist_per_Mm, "grid.nx and grid.ny")
    names = filter_names(config)
    if stack.filter and stack.filter not in names:
        raise InputError(f"stack.filter is {stack.filter}, but traveltimes has {', '.join(names)}")
    if stack.ring_Mm > stack.radius_Mm:
        raise InputError(f"stack.ring_Mm is {stack.ring_Mm:g}, more than stack.radius_Mm")
    reach_Mm = stack.radius_Mm + max(config.traveltimes.distances_Mm)
    if reach_Mm > grid.width_Mm / 2:
        raise InputError(
            f"stack.radius_Mm and the largest of traveltimes.distances_Mm reach {reach_Mm:g} Mm "
            f"from the cell's axis; shorten them, or raise grid.width_Mm to {2 * reach_Mm:g}"
        )


def simulated_flow(config: Config, case: Case) -> tuple[Grid, Flow]:
    """Return the section of a simulated cube and one cell's flow on it, after checking the cube."""
    solver = build.cube_solver(build.sections(config), spin_up_s=0)
    check_simulated_box(config)
    _check_simulated_cube(config)
    gaussian = {key: case.origin[key] for key in GAUSSIAN}
    supergranule = Supergranule(**gaussian, cell=Cell(**config.cell.model_dump()))
    section = section_of(solver.grid)
    return section, supergranule.flow(section)


def _check_simulated_cube(config: Config) -> None:
    """Refuse a simulated cube that is too coarse or too narrow to stack."""
    from sparc2d.cubes.stacking.cells import Patch  # scipy's images are slow to import

    options = config.cube_simulation
    nyquist_per_Mm = np.pi * options.pixels / options.width_Mm
    _check_wavenumbers(config, nyquist_per_Mm, "cube_simulation.pixels")
    widest_Mm = 2 * max(config.stack.radius_Mm, *config.traveltimes.distances_Mm)
    if options.width_Mm <= widest_Mm:
        raise InputError(
            f"cube_simulation.width_Mm is {options.width_Mm:g}, but the stack and its circles "
            f"need more than {widest_Mm:g}"
        )
    pixel_Mm = np.full(2, options.width_Mm / options.pixels)
    Patch.of(pixel_Mm, config.stack.radius_Mm, config.stack.ring_Mm)  # it refuses an empty ring


def _check_wavenumbers(config: Config, highest_per_Mm: float, key: str) -> None:
    """Refuse filters that pass waves shorter than the grid which this key sets can hold."""
    passed_per_Mm = config.traveltimes.max_wavenumber_per_Mm or np.inf
    if passed_per_Mm > highest_per_Mm:
        raise InputError(
            f"with {key}, waves reach only {highest_per_Mm:.2f} rad/Mm; set "
            f"traveltimes.max_wavenumber_per_Mm below that, or raise {key}"
        )
