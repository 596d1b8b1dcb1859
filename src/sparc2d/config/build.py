"""Builds grids, solvers, flows and bases from the settings of a stage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from sparc2d import userdata
from sparc2d.base.arrays import Array
from sparc2d.config import settings as kinds
from sparc2d.measure.ridges import Axes, Packet, usual_packet
from sparc2d.model.background import Background
from sparc2d.model.basis import Basis
from sparc2d.model.flow import horizontal_speed
from sparc2d.model.grid import Grid, make_grid
from sparc2d.model.mappings import TensorSplines
from sparc2d.model.section import section_of
from sparc2d.model.splines import FittedSpline, acoustic_splines, fitpack_knots, free_splines
from sparc2d.model.sun import built_in_sun
from sparc2d.model.supergranule import Cell, Supergranule
from sparc2d.userdata.backgrounds import load_background
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver, Stopwatch
from sparc2d.waves.source import Source

if TYPE_CHECKING:
    from sparc2d.config.schema import Config, GridSettings

Section = TypeVar("Section", bound=Mapping[str, Any])


def sections(config: "Config") -> kinds.AllSections:
    return cast(kinds.AllSections, config.model_dump(exclude={"models"}))


def only(section: Section, *keys: str) -> Section:
    return cast(Section, {key: section[key] for key in keys if key in section})


def without(section: Section, *keys: str) -> Section:
    return only(section, *(key for key in section if key not in keys))


def background(settings: kinds.SunStepSettings) -> Background:
    chosen = settings["background"]
    return built_in_sun(chosen["name"]) if "name" in chosen else load_background(chosen["file"])


def grid(settings: kinds.GridStepSettings, finer: kinds.SizesKeys | None = None) -> Grid:
    """The stage's grid. Sizes in `finer`, or else in the section `data`, replace its own."""
    sizes = settings.get("data", {}) if finer is None else finer
    shape: dict[str, Any] = {**settings["grid"]}
    shape |= {key: size for key in ("nx", "ny", "nz") if (size := sizes.get(key))}
    # The layers keep their thickness, so that the flow acts over the same heights.
    shape["layer_rows"] = round(shape["layer_rows"] * shape["nz"] / settings["grid"]["nz"])
    return make_grid(background(settings), **shape)


def solver(
    settings: kinds.WaveStepSettings,
    grid: Grid,
    threads: int = 1,
    stopwatch: Stopwatch | None = None,
) -> Solver:
    sampling, clock = Sampling(**settings["receivers"]), stopwatch or Stopwatch()
    return Solver(grid, sampling, threads=threads, stopwatch=clock, **settings["solver"])


def cube_solver(settings: kinds.CubeStepSettings, spin_up_s: float, threads: int = 1) -> Solver:
    """For a simulated cube: a wider box of the same depth, whose points are the cube's pixels."""
    options = settings["cube_simulation"]
    pixels, cadence_s = options["pixels"], options["cadence_s"]
    wider = settings["grid"] | {"nx": pixels, "ny": pixels, "width_Mm": options["width_Mm"]}
    box = grid({"background": settings["background"], "grid": wider}, {"nz": options["nz"]})
    samples = options["frames"] + round(spin_up_s / cadence_s)
    sampling = Sampling(settings["receivers"]["z_Mm"], cadence_s, samples, pixels)
    return Solver(box, sampling, threads=threads, **settings["solver"])


def source(settings: kinds.WaveStepSettings, x_Mm: float, y_Mm: float = 0.0) -> Source:
    placed: dict[str, Any] = {**settings["sources"], "x_Mm": x_Mm, "y_Mm": y_Mm}
    return Source(**placed)


def axes(
    settings: kinds.WaveStepSettings | kinds.RidgeStepSettings, grid: "Grid | GridSettings"
) -> Axes:
    own = settings["receivers"]
    return Axes(own["samples"], own["cadence_s"], own["pixels"], grid.width_Mm, bool(grid.ny))


def axes_of(solver: Solver) -> Axes:
    own, grid = solver.sampling, solver.grid
    return Axes(own.samples, own.cadence_s, own.pixels, grid.width_Mm, bool(grid.ny))


def receiver_stride(measurement: kinds.MeasurementKeys, axes: Axes) -> int:
    """Pixels from one receiver to the next. In 2-D every pixel is one."""
    if not axes.has_y:
        return 1
    return max(1, round(measurement["spacing_Mm"] * axes.pixels / axes.width_Mm))


def packet(name: str, changes: Mapping[str, Any]) -> Packet:
    given = {key: changes.get(key) for key in vars(usual_packet(name))}
    return replace(usual_packet(name), **{key: value for key, value in given.items() if value})


@dataclass(frozen=True)
class Truth:
    f: Array
    g_Mm: Array
    g_exact_Mm: Array  # before any spline fit
    psi_Mm: Array
    psi_data_Mm: Array  # on the grid that makes the data


def truth(settings: kinds.TruthStepSettings, grid: Grid, data_grid: Grid) -> Truth:
    """The true flow of synthetic data. In 3-D it lies on the sections through the axis."""
    model, cell = settings["model"], Cell(**settings["cell"])
    grid, data_grid = section_of(grid), section_of(data_grid)

    def exact(on: Grid) -> Array:
        if "flow_file" in model:
            return userdata.read_flow(model["flow_file"], on, cell)
        gaussian = Supergranule(model["z0_Mm"], model["sigma_Mm"], model["v0_m_s"], cell)
        if not model.keys() & {"narrowing_Mm", "lean"}:
            return np.outer(gaussian.profile_Mm(on), cell.profile(on.x_Mm))
        depth_Mm = -on.z_Mm.clip(None, 0)[:, None]
        x_Mm = on.x_Mm - model.get("lean", 0) * depth_Mm
        x_Mm = x_Mm * (1 + depth_Mm / model.get("narrowing_Mm", np.inf))
        near = abs(x_Mm) < 40 * cell.radius_Mm  # beyond it f is below rounding, and slow to find
        f = [cell.profile(row) for row in x_Mm * near]
        return gaussian.profile_Mm(on)[:, None] * f

    psi = exact(grid)
    f, g = _separated(model.get("flow_file"), grid, cell, psi)
    if settings["data"]["truth"] == "exact":
        same = data_grid.nx == grid.nx and np.array_equal(data_grid.z_Mm, grid.z_Mm)
        return Truth(f, g, g, psi, psi if same else exact(data_grid))
    spline = fitted_spline(model, grid, g)
    f_data = np.fft.irfft(np.fft.rfft(f, norm="forward"), data_grid.nx, norm="forward")
    f_data = f if data_grid.nx == grid.nx else f_data
    fit = spline(grid.z_Mm)
    return Truth(f, fit, g, np.outer(fit, f), np.outer(spline(data_grid.z_Mm), f_data))


def fitted_spline(model: kinds.ModelKeys, grid: Grid, g_Mm: Array) -> FittedSpline:
    knots = model.get("knots_Mm") or fitpack_knots(
        grid.z_Mm, g_Mm, -model["lower_cutoff_Mm"], model.get("smoothing_Mm2")
    )
    return FittedSpline.fit(grid.z_Mm, g_Mm, np.array(knots))


def basis(settings: kinds.ModelStepSettings, grid: Grid, truth: Truth | None) -> Basis:
    """The inversion's basis. With acoustic knots, it takes only the surface flow from the truth."""
    options = settings["basis"]
    if truth and options["knots"] == "fitted":
        return Basis.fitted(grid, truth.f, fitted_spline(settings["model"], grid, truth.g_exact_Mm))
    f, g = (truth.f, truth.g_Mm) if truth else _surface(settings, grid)
    splines, _ = acoustic_splines(grid, options["depth_Mm"], options["spacing_s"])
    return Basis.below_surface(grid, f, g * (grid.z_Mm >= 0), splines)


def free_shape(settings: kinds.ModelStepSettings, grid: Grid) -> TensorSplines:
    own = settings["basis"]
    across_Mm = own["half_width_Mm"], own["spacing_Mm"]
    splines = free_splines(grid, own["depth_Mm"], own["spacing_s"], *across_Mm)
    return TensorSplines(grid, *map(np.ascontiguousarray, splines))


def surface_stream(
    settings: kinds.ModelStepSettings, grid: Grid, truth: Truth | None
) -> Array | None:
    """A stream function whose flow at the surface is the measured one, if there is any."""
    model = settings["model"]
    if path := model.get("surface_file"):
        return userdata.read_flow(path, grid, Cell(**settings["cell"]))
    if "surface_vx_m_s" in model:
        return np.outer(*_surface(settings, grid)[::-1])
    return truth.psi_Mm if truth else None


def is_two_dimensional(path: str | None) -> bool:
    """Whether a flow file brings its own horizontal profile."""
    return path is not None and not userdata.holds_profile(path)


def _surface(settings: kinds.FlowStepSettings, grid: Grid) -> tuple[Array, Array]:
    model, cell = settings["model"], Cell(**settings["cell"])
    if path := model.get("surface_file"):
        return _separated(path, grid, cell, userdata.read_flow(path, grid, cell))
    f, g = cell.profile(grid.x_Mm), 1 / grid.c_Mm_s  # c g does not change with height
    vx_m_s = np.interp(0, grid.z_Mm, f.max() * horizontal_speed(grid, g[:, None])[:, 0])
    return f, g * model["surface_vx_m_s"] / vx_m_s


def _separated(path: str | None, grid: Grid, cell: Cell, psi_Mm: Array) -> tuple[Array, Array]:
    """f(x), and the g(z) that fits psi best with it."""
    f = cell.profile(grid.x_Mm)
    if path and is_two_dimensional(path):
        f = userdata.surface_cell(path, grid, psi_Mm)
    return f, psi_Mm @ f / (f @ f)
