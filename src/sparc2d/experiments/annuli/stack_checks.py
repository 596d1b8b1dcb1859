"""What a model whose data are cubes needs of the config, checked before any job starts."""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import GAUSSIAN, Case
from sparc2d.config.checks import about, check_band, check_case, check_flow, check_gaussian
from sparc2d.config.schema import Config
from sparc2d.experiments.annuli.stack_file import check_stack_files, check_subset
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell, Supergranule

_MOST_VALUES = 500_000_000  # of a simulated cube


def filter_names(config: Config) -> list[str]:
    options = config.traveltimes
    return [*options.ridges, *(f"v{speed:g}" for speed, _ in options.phase_speeds_km_s)]


def check_stacks(config: Config, cases: Sequence[Case]) -> None:
    whole = build.sections(config)
    solver = build.solver(whole, build.grid(whole, {}))
    solver.points(config.receivers.z_Mm, config.receivers.z_Mm)
    check_stack_files(config, cases)
    check_measurement(config, solver.grid)
    check_band("the top of traveltimes.band_mHz", config.traveltimes.band_mHz[1], solver)
    for case in cases:
        with about(f"models.{case.name}"):
            check_subset(case, filter_names(config), config.traveltimes.distances_Mm)
            if case.has_truth:
                section, flow = simulated_flow(config, case)
                check_gaussian(section, case.origin["z0_Mm"], case.origin["sigma_Mm"])
                check_flow(section, flow)
            check_case(config, case, solver, solver.grid)


def check_measurement(config: Config, grid: Grid) -> None:
    """The model must hold the waves that are measured, and the circles on which they are."""
    options, stack = config.traveltimes, config.stack
    _check_wavenumbers(config, np.pi * min(grid.shape[1:]) / grid.width_Mm, "grid.nx and grid.ny")
    if stack.filter and stack.filter not in (names := filter_names(config)):
        raise InputError(f"stack.filter is {stack.filter}, but traveltimes has {', '.join(names)}")
    if stack.ring_Mm > stack.radius_Mm:
        raise InputError(f"stack.ring_Mm is {stack.ring_Mm:g}, more than stack.radius_Mm")
    if (reach_Mm := stack.radius_Mm + max(options.distances_Mm)) > grid.width_Mm / 2:
        raise InputError(
            f"stack.radius_Mm and the largest of traveltimes.distances_Mm reach {reach_Mm:g} Mm "
            f"from the cell's axis; shorten them, or raise grid.width_Mm to {2 * reach_Mm:g}"
        )


def simulated_flow(config: Config, case: Case) -> tuple[Grid, Flow]:
    """One of the simulation's cells, once it is known that the simulation can be measured."""
    from sparc2d.cubes.stacking.cells import Patch  # scipy's images are slow to import

    options, solver = config.cube_simulation, build.cube_solver(build.sections(config), 0)
    if not config.solver.wave_damping_per_s:
        raise InputError("simulated_cubes needs solver.wave_damping_per_s, or the waves would grow")
    if (values := options.frames * options.pixels**2) > _MOST_VALUES:
        raise InputError(
            f"cube_simulation.frames times the square of cube_simulation.pixels is {values:,}, "
            f"beyond the limit of {_MOST_VALUES:,}"
        )
    _check_wavenumbers(config, np.pi * options.pixels / options.width_Mm, "cube_simulation.pixels")
    widest_Mm = 2 * max(config.stack.radius_Mm, *config.traveltimes.distances_Mm)
    if options.width_Mm <= widest_Mm:
        raise InputError(
            f"cube_simulation.width_Mm is {options.width_Mm:g}, but the stack and its circles "
            f"need more than {widest_Mm:g}"
        )
    pixel_Mm = np.full(2, options.width_Mm / options.pixels)
    Patch.of(pixel_Mm, config.stack.radius_Mm, config.stack.ring_Mm)
    solver.points(options.source_z_Mm, config.receivers.z_Mm)
    cell = Supergranule(
        **{key: case.origin[key] for key in GAUSSIAN}, cell=Cell(**config.cell.model_dump())
    )
    section = section_of(solver.grid)
    return section, cell.flow(section)


def _check_wavenumbers(config: Config, highest_per_Mm: float, key: str) -> None:
    if (config.traveltimes.max_wavenumber_per_Mm or np.inf) > highest_per_Mm:
        raise InputError(
            f"with {key}, waves reach only {highest_per_Mm:.2f} rad/Mm; set "
            f"traveltimes.max_wavenumber_per_Mm below that, or raise {key}"
        )
