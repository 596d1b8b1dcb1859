"""What is worked out from the flow-free Sun, and shared by all models."""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.settings import (
    BornStepSettings,
    NoiseStepSettings,
    RidgeStepSettings,
    WaveStepSettings,
)
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.measure.ridges import PACKETS, Ridge, edges_between_modes, phase_speed_km_s
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.grid import Grid
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell
from sparc2d.waves.solver import Solver

_USUAL_SIGMA = 0.2  # of a phase-speed filter, over its speed
Place = tuple[float, float]  # x and y in Mm; a 2-D source lies on y = 0


def source_places(settings: WaveStepSettings | NoiseStepSettings) -> dict[int, Place]:
    """Of the sources that a stage is for, by their numbers."""
    along, across = settings["sources"]["x_Mm"], settings["sources"].get("y_Mm", {})
    return {int(index): (x_Mm, across.get(index, 0.0)) for index, x_Mm in along.items()}


def quiet_record(settings: WaveStepSettings, solver: Solver) -> Array:
    """Without a flow the Sun is horizontally uniform, so a source at the centre stands for all."""
    return solver.simulate(build.source(settings, 0.0))


def timed_ridge(settings: RidgeStepSettings, grid: Grid, quiet: Array) -> Ridge:
    """A filter between the background's own modes, with windows around its wave packet."""
    from sparc2d.measure.modes import mode_frequencies_mHz

    measurement, axes = settings["measurement"], build.axes(settings, grid)
    ((name, options),) = measurement["per_ridge"].items()
    k = np.linspace(0, abs(axes.k_per_Mm).max(), 64)
    speed_km_s, top_mHz = phase_speed_km_s(name), measurement["max_frequency_mHz"]
    lowest = "p1" if speed_km_s else name  # a phase-speed filter passes all ridges but f
    orders = list(PACKETS).index(lowest) + 2
    modes = mode_frequencies_mHz(build.background(settings), k, orders, -grid.z_Mm[0])
    edges, sigma_km_s = edges_between_modes(lowest, axes, k, modes), None
    if speed_km_s:
        edges[1], sigma_km_s = top_mHz, options.get("sigma_km_s") or _USUAL_SIGMA * speed_km_s
    for edge, given in zip(edges, (options["nu_low_mHz"], options["nu_high_mHz"]), strict=True):
        if given:
            edge[:] = np.polynomial.polynomial.polyval(abs(axes.k_per_Mm), given)
    packet, stride = build.packet(name, options), build.receiver_stride(measurement, axes)
    return Ridge(name, axes, edges[0], edges[1], top_mHz, packet, None, stride, sigma_km_s).timed(
        quiet
    )


def against_quiet(ridges: Sequence[Ridge], place: Place, quiet: Array) -> TravelTimes:
    """One source's measurements, with the flow-free record as their reference."""
    return TravelTimes(ridges, place[0], ridges[0].axes.shifted(quiet, *place), place[1])


def sensitivity(
    settings: BornStepSettings, solver: Solver, sources: Sequence[TravelTimes], own_f: Array | None
) -> Sensitivity:
    """The sources' Born derivatives. A simulation job does not need the scipy that they import."""
    from sparc2d.experiments.sources.born_plane import born_kernels
    from sparc2d.experiments.sources.born_round import RoundBorn
    from sparc2d.experiments.sources.born_rows import Born
    from sparc2d.experiments.sources.responses import Responses

    source, options = build.source(settings, 0.0), settings["born"]
    bottom_Mm, top_mHz = -options["depth_Mm"], sources[0].ridges[0].max_frequency_mHz
    in_3d = RoundBorn(solver, source, bottom_Mm, top_mHz) if solver.grid.ny else None
    if half_width_Mm := options.get("half_width_Mm"):
        if in_3d:
            return Sensitivity(kernels=in_3d.kernels(sources, half_width_Mm))
        quiet = Responses(solver, source, bottom_Mm, top_mHz)
        return Sensitivity(kernels=born_kernels(quiet, sources, half_width_Mm))
    f = Cell(**settings["cell"]).profile(section_of(solver.grid).x_Mm) if own_f is None else own_f
    if in_3d:
        return Sensitivity(in_3d.jacobians(sources, f).astype(np.float32))
    born = Born(solver, source, f, bottom_Mm, top_mHz)
    return Sensitivity(np.concatenate([born.jacobian(t) for t in sources], dtype=np.float32))
