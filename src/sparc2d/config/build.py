"""This module builds grids, solvers, flows and bases from the settings of a step.

A flow is given by its stream function psi in Mm, often as f(x) g(z); `model.flow` says how that
gives the velocity. The word "section" has two senses here: a part of the config, and the plane (z,
x) on which psi lies, which in 3-D passes through the cell's axis.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from sparc2d import userdata
from sparc2d.base.arrays import Array
from sparc2d.config.held import file_or_object
from sparc2d.config.settings import (
    AllSections,
    CubeStepSettings,
    FlowStepSettings,
    GridStepSettings,
    MeasurementKeys,
    ModelKeys,
    ModelStepSettings,
    RidgeStepSettings,
    SizesKeys,
    SunStepSettings,
    TruthStepSettings,
    WaveStepSettings,
)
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
_FARTHEST_RADII = 40  # beyond so many of its radii, a cell's f is below rounding, and slow to find


def sections(config: "Config") -> AllSections:
    """Return the config's sections, but for `models`, as plain dicts."""
    return cast(AllSections, config.model_dump(exclude={"models"}))


def only(section: Section, *keys: str) -> Section:
    """Return a copy of a section that has just these keys."""
    return cast(Section, {key: section[key] for key in keys if key in section})


def without(section: Section, *keys: str) -> Section:
    """Return a copy of a section that lacks these keys."""
    return cast(Section, {key: value for key, value in section.items() if key not in keys})


def background(settings: SunStepSettings) -> Background:
    """Return the built-in Sun that the settings name, or the star in their file."""
    options = settings["background"]
    if "name" in options:
        return built_in_sun(options["name"])
    return load_background(options["file"])


def grid(settings: GridStepSettings, finer: SizesKeys | None = None) -> Grid:
    """Return the step's grid. Sizes in `finer`, or else in the section `data`, replace its own."""
    sizes: Mapping[str, Any] = settings.get("data", {}) if finer is None else finer
    shape: dict[str, Any] = {**settings["grid"]}
    for key in ("nx", "ny", "nz"):
        if sizes.get(key):
            shape[key] = sizes[key]
    # The absorbing layers keep their thickness, so that the flow acts over the same heights.
    shape["layer_rows"] = round(shape["layer_rows"] * shape["nz"] / settings["grid"]["nz"])
    return make_grid(background(settings), **shape)


def solver(
    settings: WaveStepSettings, grid: Grid, threads: int = 1, stopwatch: Stopwatch | None = None
) -> Solver:
    """Return the solver that records waves on this grid as the section `receivers` asks."""
    sampling = Sampling(**settings["receivers"])
    stopwatch = stopwatch or Stopwatch()
    return Solver(grid, sampling, threads=threads, stopwatch=stopwatch, **settings["solver"])


def cube_solver(settings: CubeStepSettings, spin_up_s: float, threads: int = 1) -> Solver:
    """Return the solver of a simulated cube, whose record begins with the waves' spin-up.

    Its box is as deep as the grid's but wider, and its columns are the cube's pixels.
    """
    options = settings["cube_simulation"]
    pixels = options["pixels"]
    cadence_s = options["cadence_s"]
    wider = settings["grid"] | {"nx": pixels, "ny": pixels, "width_Mm": options["width_Mm"]}
    box = grid({"background": settings["background"], "grid": wider}, {"nz": options["nz"]})
    samples = options["frames"] + round(spin_up_s / cadence_s)
    sampling = Sampling(settings["receivers"]["z_Mm"], cadence_s, samples, pixels)
    return Solver(box, sampling, threads=threads, **settings["solver"])


def source(settings: WaveStepSettings, x_Mm: float, y_Mm: float = 0.0) -> Source:
    """Return a source with the wavelet of the section `sources`, at this place."""
    options: dict[str, Any] = {**settings["sources"], "x_Mm": x_Mm, "y_Mm": y_Mm}
    return Source(**options)


def axes(settings: WaveStepSettings | RidgeStepSettings, grid: "Grid | GridSettings") -> Axes:
    """Return the axes of the records that the section `receivers` asks for."""
    receivers = settings["receivers"]
    return Axes(
        samples=receivers["samples"],
        cadence_s=receivers["cadence_s"],
        pixels=receivers["pixels"],
        width_Mm=grid.width_Mm,
        has_y=bool(grid.ny),
    )


def axes_of(solver: Solver) -> Axes:
    """Return the axes of a solver's records."""
    return Axes(
        samples=solver.sampling.samples,
        cadence_s=solver.sampling.cadence_s,
        pixels=solver.sampling.pixels,
        width_Mm=solver.grid.width_Mm,
        has_y=bool(solver.grid.ny),
    )


def receiver_stride(measurement: MeasurementKeys, axes: Axes) -> int:
    """Return the number of pixels from one receiver to the next. In 2-D every pixel is one."""
    if not axes.has_y:
        return 1
    return max(1, round(measurement["spacing_Mm"] * axes.pixels / axes.width_Mm))


def packet(name: str, changes: Mapping[str, Any]) -> Packet:
    """Return a ridge's usual wave packet, with the changes of its entry in `per_ridge`."""
    usual = usual_packet(name)
    changed = {key: changes[key] for key in vars(usual) if changes.get(key)}
    return replace(usual, **changed)


@dataclass(frozen=True)
class Truth:
    """A Truth is the stream function behind a model's data, and its nearest form f(x) g(z)."""

    f: Array  # (x,)
    g_Mm: Array  # (z,)
    g_exact_Mm: Array  # (z,), before any spline fit
    psi_Mm: Array  # (z, x)
    psi_data_Mm: Array  # (z, x), on the grid that makes the data


def truth(settings: TruthStepSettings, grid: Grid, data_grid: Grid) -> Truth:
    """Return the true flow of synthetic data. In 3-D it lies on the sections through the axis."""
    model = settings["model"]
    cell = Cell(**settings["cell"])
    section = section_of(grid)
    data_section = section_of(data_grid)
    has_same_columns = data_section.nx == section.nx

    psi_Mm = _exact_stream_Mm(model, cell, section)
    f, g_Mm = _separated(model.get("flow_file"), section, cell, psi_Mm)
    if settings["data"]["truth"] == "exact":
        psi_data_Mm = psi_Mm
        if not (has_same_columns and np.array_equal(data_section.z_Mm, section.z_Mm)):
            psi_data_Mm = _exact_stream_Mm(model, cell, data_section)
        return Truth(f, g_Mm, g_Mm, psi_Mm, psi_data_Mm)

    spline = fitted_spline(model, section, g_Mm)
    g_fitted_Mm = spline(section.z_Mm)
    f_data = f
    if not has_same_columns:  # Fourier interpolation
        f_data = np.fft.irfft(np.fft.rfft(f, norm="forward"), data_section.nx, norm="forward")
    psi_data_Mm = np.outer(spline(data_section.z_Mm), f_data)
    return Truth(f, g_fitted_Mm, g_Mm, np.outer(g_fitted_Mm, f), psi_data_Mm)


def _exact_stream_Mm(model: ModelKeys, cell: Cell, section: Grid) -> Array:
    """Return the stream function (z, x) that a model describes, with no spline fitted to it."""
    if "flow_file" in model:
        return userdata.read_flow(file_or_object(model["flow_file"]), section, cell)
    gaussian = Supergranule(model["z0_Mm"], model["sigma_Mm"], model["v0_m_s"], cell)
    g_Mm = gaussian.profile_Mm(section)
    if "narrowing_Mm" not in model and "lean" not in model:
        return np.outer(g_Mm, cell.profile(section.x_Mm))

    # At each depth, the cell's profile is moved sideways and squeezed.
    depth_Mm = -section.z_Mm.clip(None, 0)[:, None]
    from_axis_Mm = section.x_Mm - model.get("lean", 0) * depth_Mm  # (z, x)
    squeezed_Mm = from_axis_Mm * (1 + depth_Mm / model.get("narrowing_Mm", np.inf))
    is_near = abs(squeezed_Mm) < _FARTHEST_RADII * cell.radius_Mm
    squeezed_Mm = np.where(is_near, squeezed_Mm, np.copysign(0, squeezed_Mm))  # f(0) is 0
    f_by_row = [cell.profile(row_Mm) for row_Mm in squeezed_Mm]
    return g_Mm[:, None] * f_by_row


def fitted_spline(model: ModelKeys, grid: Grid, g_Mm: Array) -> FittedSpline:
    """Return the spline that fits g(z), on the model's knots or on those that FITPACK chooses."""
    knots_Mm: Any = model.get("knots_Mm")
    if not knots_Mm:
        lowest_Mm = -model["lower_cutoff_Mm"]
        knots_Mm = fitpack_knots(grid.z_Mm, g_Mm, lowest_Mm, model.get("smoothing_Mm2"))
    return FittedSpline.fit(grid.z_Mm, g_Mm, np.array(knots_Mm))


def basis(settings: ModelStepSettings, grid: Grid, truth: Truth | None) -> Basis:
    """Return the inversion's basis. With acoustic knots, it takes only the truth's surface flow."""
    options = settings["basis"]
    if truth and options["knots"] == "fitted":
        spline = fitted_spline(settings["model"], grid, truth.g_exact_Mm)
        return Basis.fitted(grid, truth.f, spline)
    if truth:
        f = truth.f
        g_Mm = truth.g_Mm
    else:
        f, g_Mm = _measured_surface(settings, grid)
    # Only the flow above the surface is known. Below it, g is a zero of its own sign,
    # bit for bit as if it were multiplied by a mask.
    g_above_Mm = np.where(grid.z_Mm >= 0, g_Mm, np.copysign(0, g_Mm))
    splines, _ = acoustic_splines(grid, options["depth_Mm"], options["spacing_s"])
    return Basis.below_surface(grid, f, g_above_Mm, splines)


def free_shape(settings: ModelStepSettings, grid: Grid) -> TensorSplines:
    """Return the splines in z and in x of which a free shape is made."""
    options = settings["basis"]
    in_z, in_x = free_splines(
        grid,
        options["depth_Mm"],
        options["spacing_s"],
        options["half_width_Mm"],
        options["spacing_Mm"],
    )
    return TensorSplines(grid, np.ascontiguousarray(in_z), np.ascontiguousarray(in_x))


def surface_stream(settings: ModelStepSettings, grid: Grid, truth: Truth | None) -> Array | None:
    """Return a stream function whose flow at the surface is the measured one, if there is any."""
    model = settings["model"]
    if model.get("surface_file"):
        surface = file_or_object(model["surface_file"])
        return userdata.read_flow(surface, grid, Cell(**settings["cell"]))
    if "surface_vx_m_s" in model:
        f, g_Mm = _measured_surface(settings, grid)
        return np.outer(g_Mm, f)
    return truth.psi_Mm if truth else None


def is_two_dimensional(path: str | None) -> bool:
    """Return whether a flow file holds psi(z, x), and so brings its own horizontal profile."""
    return path is not None and not userdata.holds_profile(file_or_object(path))


def _measured_surface(settings: FlowStepSettings, grid: Grid) -> tuple[Array, Array]:
    """Return f(x) and a g(z) in Mm, whose flow at the surface is the one that the user gives."""
    model = settings["model"]
    cell = Cell(**settings["cell"])
    path = model.get("surface_file")
    if path:
        psi_Mm = userdata.read_flow(file_or_object(path), grid, cell)
        return _separated(path, grid, cell, psi_Mm)
    f = cell.profile(grid.x_Mm)
    g_Mm = 1 / grid.c_Mm_s  # c g does not change with height
    peak_vx_m_s = f.max() * horizontal_speed(grid, g_Mm[:, None])[:, 0]  # (z,)
    surface_vx_m_s = np.interp(0, grid.z_Mm, peak_vx_m_s)
    return f, g_Mm * model["surface_vx_m_s"] / surface_vx_m_s


def _separated(path: str | None, grid: Grid, cell: Cell, psi_Mm: Array) -> tuple[Array, Array]:
    """Return f(x), which is the file's or else the cell's, and the g(z) that then fits psi best."""
    if path and is_two_dimensional(path):
        f = userdata.surface_cell(path, grid, psi_Mm)
    else:
        f = cell.profile(grid.x_Mm)
    return f, psi_Mm @ f / (f @ f)
