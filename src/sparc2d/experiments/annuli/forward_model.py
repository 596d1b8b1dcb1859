"""The forward model of a stack's travel times: expected cross-covariances from the wave solver."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.settings import MapStepSettings
from sparc2d.experiments.annuli.expected import Expected
from sparc2d.experiments.annuli.observable import (
    Observable,
    ring_weights,
    source_radii_Mm,
)
from sparc2d.experiments.sensitivity import Kernels, Sensitivity
from sparc2d.measure.annuli import Timing
from sparc2d.measure.excitation import Excitation, ThroughInstrument, fitted_blur_Mm
from sparc2d.measure.filters import Dispersion
from sparc2d.measure.line_widths import Damping, filter_damping
from sparc2d.measure.power import PowerSpectrum
from sparc2d.measure.ridges import Axes
from sparc2d.model.flow import Flow, divergence, horizontal_speed, outwards_in
from sparc2d.model.grid import Grid
from sparc2d.model.section import revolved, section_of
from sparc2d.pipeline.map_settings import filters_of
from sparc2d.storage import Result
from sparc2d.waves.adjoint import velocity_kernel
from sparc2d.waves.forcing import FilteredImpulse
from sparc2d.waves.solver import Solver

_CADENCE_S = 60.0  # unless the band reaches too high for it
_PULSE_S = 50.0  # the sigma of the Gaussian pulse that shows the model's spectrum
_SPECTRUM_S = 4 * 3600.0  # the length of that simulation


def observable(settings: MapStepSettings, solver: Solver, stack: Result, name: str) -> Observable:
    """One filter's measurement in the stack, as this solver's waves would give it."""
    grid, ridges = solver.grid, Dispersion.of(build.background(settings))
    filters = filters_of(settings, ridges, max(stack.attrs["pixel_Mm"]))
    index = [each.name for each in filters].index(name)
    chosen, pixels = filters[index], min(grid.shape[1:])
    cadence_s = min(_CADENCE_S, 400 // settings["traveltimes"]["band_mHz"][1])
    axes = Axes(round(_SPECTRUM_S / cadence_s), cadence_s, pixels, grid.width_Mm, has_y=True)
    k, counts = np.unique(axes.level_k_per_Mm.round(9), return_counts=True)
    k, counts = (values[k < np.pi * pixels / grid.width_Mm - 1e-6] for values in (k, counts))

    observed = PowerSpectrum(stack["nu"], stack["k"], stack["power"])
    damping = filter_damping(observed, ridges, stack["gain"][index], stack["lag"], stack["overlap"])
    solver = _damped(solver, damping)
    modelled = _spectrum(solver, axes, k, observed.nu_mHz)
    held = _held(solver, ridges, observed.k_per_Mm) & (stack["gain"].max(axis=(0, 1)) > 0.5)
    seen = ThroughInstrument(chosen, fitted_blur_Mm(ridges, observed, modelled, held))
    passed = (stack["gain"][index] ** 2 * observed.power).sum(axis=0)
    names = ("window", "cross_covariance", "cross_covariance_rate")
    expected = Expected(
        seen,
        Excitation.fitted(seen, ridges, seen.undone(observed), modelled),
        k,
        cadence_s,
        stack["lag"],
        Timing(stack["lag"], *(stack[key][index] for key in names)).weight,
        stack["overlap"],
        counts * np.interp(k, observed.k_per_Mm, passed),
    )
    rate, radii_Mm = expected.weights(derivative=1), source_radii_Mm(stack["ring_edge"][-1])
    to_rings = ring_weights(radii_Mm, stack["y"], stack["x"], stack["ring_edge"])
    axes = replace(axes, samples=rate.shape[1])
    delay = Observable(name, axes, k, stack["distance"], expected.force, rate, radii_Mm, to_rings)
    # As in the data, a delay of the flow-free cross-covariance must measure as itself.
    quiet = sampled(solver, axes).simulate(impulse(solver, delay, 0.0))
    size = delay.times_s(quiet, 0.0)[:, 0, None, None]
    return replace(delay, weights=expected.weights() / size, damping=damping, blur_Mm=seen.blur_Mm)


def uniform_we_s(solver: Solver, measured: Observable, speed_m_s: float) -> Array:
    """At each distance, in a uniform flow. Reversing that only mirrors the record."""
    flow = Flow(*np.multiply.outer([speed_m_s, 0, 0], np.ones(solver.grid.shape)))
    record = solver_for(solver, measured).simulate(impulse(solver, measured, 0.0), flow)
    return 2 * measured.times_s(record, 0.0)[:, 1]


def solver_for(solver: Solver, measured: Observable) -> Solver:
    """Each filter has its own simulations, and so its own records and damping."""
    return sampled(_damped(solver, measured.damping), measured.axes)


def _damped(solver: Solver, law: Damping | None) -> Solver:
    if not law:
        return solver
    return replace(solver, wave_damping_per_s=law.per_s, wave_damping_power=law.power)


def _held(solver: Solver, ridges: Dispersion, k_per_Mm: Array) -> Array:
    """(order, k): the modes that turn well above the bottom of the box."""
    bottom_Mm_s = solver.grid.c_Mm_s[solver.flow_rows.start]
    return 2e-3 * np.pi * ridges.at(k_per_Mm) < 0.8 * bottom_Mm_s * k_per_Mm


def sampled(solver: Solver, axes: Axes) -> Solver:
    shape = {key: getattr(axes, key) for key in ("samples", "cadence_s", "pixels")}
    return replace(solver, sampling=replace(solver.sampling, **shape))


def born(solver: Solver, observables: Sequence[Observable], depth_Mm: float) -> Sensitivity:
    """Kernels on (z, r). Without a flow, those of a source on the axis serve for all."""
    grid, section = solver.grid, section_of(solver.grid)
    rows, columns = solver.rows_above(-depth_Mm), np.flatnonzero(section.x_Mm > 0)
    rings = np.eye(section.nx)[columns] - np.eye(section.nx)[-columns]
    kernels = []
    for each in observables:
        by_velocity = np.array(_by_velocity(solver, each, rows))
        by_source = [_by_ring(grid, by_velocity, rows, rings, x_Mm) for x_Mm in each.radii_Mm]
        kernels.append(each.over_rings(np.array(by_source)))
        del by_velocity  # the next filter's wavefield needs the room
    # Twice, for the reversed flow.
    K = 2 * np.concatenate(kernels) / section.cell_area_Mm2[rows, None]
    return Sensitivity(kernels=Kernels(K.astype(np.float32), np.arange(grid.nz)[rows], columns))


def _by_velocity(solver: Solver, measured: Observable, rows: slice) -> list[Array]:
    """(distance, difference, component, row, y, x): the derivatives for a source on the axis.

    One difference is even in x and the other odd, so one simulation gives both.
    """
    own = replace(solver_for(solver, measured), even_in_y=True)
    source = impulse(solver, measured, 0)
    at_rest, snapshots = Flow(*np.zeros((3, *solver.grid.shape))), list[Array]()
    own.simulate(source, at_rest, snapshots.append, rows)

    def at_distance(chosen: Array) -> Array:
        forcing = measured.adjoint_source(np.column_stack([chosen, chosen]), 0.0)
        forcing = forcing.astype(solver.precision)
        found = velocity_kernel(own, source, at_rest, rows, snapshots, forcing)
        both = np.array([part[rows] for part in found.components], solver.precision)
        image = np.roll(both[..., ::-1], 1, axis=-1)
        image[0] *= -1  # vx changes its sign in a mirror
        return np.array([both + image, both - image]) / 2

    return list(map(at_distance, np.eye(len(measured.distances_Mm))))


def _by_ring(grid: Grid, by_velocity: Array, rows: slice, rings: Array, x_Mm: float) -> Array:
    """(..., row, ring): the derivatives by psi on these rings, with the source moved to this x.

    Moving the cell the other way is less work.
    """
    section, phases = section_of(grid), np.exp(1j * grid.k_per_Mm * x_Mm)
    f = revolved(section, rings)
    shapes = np.array([f * outwards_in(grid)[0], divergence(grid, f), f * outwards_in(grid)[1]])
    moved = np.fft.irfft(np.fft.rfft(shapes)[..., :-1] * phases, grid.nx)
    moved = moved.reshape(3, len(rings), -1).astype(by_velocity.dtype)
    sums = by_velocity.reshape(*by_velocity.shape[:-2], -1) @ moved.mT
    by_vx, by_vz, by_vy = np.moveaxis(sums, -3, 0)
    speed = horizontal_speed(grid, np.eye(grid.nz))[rows, rows]
    return speed.T @ (by_vx + by_vy) + 1e6 * grid.c_Mm_s[rows, None] * by_vz


def impulse(solver: Solver, measured: Observable, x_Mm: float) -> FilteredImpulse:
    """It acts at the height at which the waves are observed."""
    return FilteredImpulse(x_Mm, solver.sampling.z_Mm, measured.k_per_Mm, measured.force)


def _spectrum(solver: Solver, axes: Axes, k_per_Mm: Array, nu_mHz: Array) -> PowerSpectrum:
    """The model's, if all its waves had the same energy: the real part of its Green's function."""
    time_s = axes.time_s - 5 * _PULSE_S
    pulse = np.exp(-((time_s[:, None] / _PULSE_S) ** 2) / 2) * np.ones(len(k_per_Mm))
    source = FilteredImpulse(0.0, solver.sampling.z_Mm, k_per_Mm, pulse)
    record = np.fft.ifftshift(sampled(solver, axes).simulate(source), axes=(1, 2))
    one_each = np.unique(axes.level_k_per_Mm.round(9), return_index=True)[1][: len(k_per_Mm)]
    response = np.fft.fft2(record).reshape(len(record), -1)[:, one_each].real
    omega, fading = 2e-3 * np.pi * nu_mHz[:, None], np.cos(np.pi / 2 * time_s / time_s[-1]) ** 2
    power = np.cos(omega * time_s) * fading @ response * np.exp((omega * _PULSE_S) ** 2 / 2)
    return PowerSpectrum(nu_mHz, k_per_Mm, power)
