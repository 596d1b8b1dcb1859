"""What is worked out from the flow-free Sun, and shared by all models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.build import Settings
from sparc2d.measure.ridges import PACKETS, Ridge, edges_between_modes, phase_speed_km_s
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Cell
from sparc2d.waves.solver import Solver

if TYPE_CHECKING:  # it imports scipy, which a simulation job does not need
    from sparc2d.invert.kernels import Kernels


_USUAL_SIGMA = 0.2  # of a phase-speed filter, over its speed
Place = tuple[float, float]  # x and y in Mm; a 2-D source lies on y = 0


def source_places(settings: Settings) -> dict[int, Place]:
    """Of the sources that a stage is for, by their numbers."""
    along, across = settings["sources"]["x_Mm"], settings["sources"].get("y_Mm", {})
    return {int(index): (x_Mm, across.get(index, 0.0)) for index, x_Mm in along.items()}


def quiet_record(settings: Settings, solver: Solver) -> Array:
    """Without a flow the Sun is horizontally uniform, so a source at the centre stands for all."""
    return solver.simulate(build.source(settings, 0.0))


def timed_ridge(settings: Settings, grid: Grid, quiet: Array) -> Ridge:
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
    for edge, key in zip(edges, ("nu_low_mHz", "nu_high_mHz"), strict=True):
        if options[key]:
            edge[:] = np.polynomial.polynomial.polyval(abs(axes.k_per_Mm), options[key])
    packet, stride = build.packet(name, options), build.receiver_stride(measurement, axes)
    return Ridge(name, axes, edges[0], edges[1], top_mHz, packet, None, stride, sigma_km_s).timed(
        quiet
    )


def against_quiet(ridges: Sequence[Ridge], place: Place, quiet: Array) -> TravelTimes:
    """One source's measurements, with the flow-free record as their reference."""
    return TravelTimes(ridges, place[0], ridges[0].axes.shifted(quiet, *place), place[1])


@dataclass(frozen=True)
class Sensitivity:
    """The Born derivatives of all travel times: by g on each row, or else as kernels on (z, x).

    Neither depends on the basis, so all models with the same ridges share them.
    """

    by_row: Array | None = None  # (measurement, z), for the known f(x)
    kernels: "Kernels | None" = None

    def to_g(self, grid: Grid, f: Array, used: Array) -> Array:
        """(measurement that is used, z), for psi = f(x) g(z)."""
        if self.kernels:
            every_row = np.eye(grid.nz)
            return self.kernels.projected(grid.cell_area_Mm2, every_row, f[:, None])[used, :, 0]
        assert self.by_row is not None
        return self.by_row[used].astype(float)

    def to_coefficients(self, mapping: Mapping, used: Array) -> Array:
        """(measurement that is used, coefficient)"""
        grid = mapping.grid
        if not self.kernels:
            return self.to_g(grid, mapping.f, used) @ mapping.profiles
        by_pair = self.kernels.projected(grid.cell_area_Mm2, mapping.profiles, mapping.shapes)
        return by_pair[used].reshape(-1, mapping.size)


def sensitivity(
    settings: Settings, solver: Solver, sources: Sequence[TravelTimes], own_f: Array | None
) -> Sensitivity:
    """`own_f` is a horizontal profile from a user's file, in place of the config's cell."""
    from sparc2d.invert.born import Born
    from sparc2d.invert.kernels import born_kernels
    from sparc2d.invert.responses import Responses
    from sparc2d.invert.round_born import RoundBorn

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
        return Sensitivity(np.concatenate([in_3d.jacobian(t, f) for t in sources], dtype="f4"))
    born = Born(solver, source, f, bottom_Mm, top_mHz)
    return Sensitivity(np.concatenate([born.jacobian(t) for t in sources], dtype=np.float32))
