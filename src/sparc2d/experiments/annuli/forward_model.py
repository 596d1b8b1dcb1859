"""This module predicts a stack's travel times, from the solver's expected cross-covariances.

For each filter, the model's damping, excitation and instrument are fitted to the stack's power
spectrum. `observable` says why a single impulse then gives the cross-covariance.

A stack is the mean of observed travel-time maps about many supergranules. An `Observable` is the
fitted forward model of one of its filters.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.settings import MapStepSettings
from sparc2d.experiments.annuli.expected import Expected
from sparc2d.experiments.annuli.observable import (
    DIFFERENCES,
    Observable,
    ring_weights,
    source_radii_Mm,
)
from sparc2d.experiments.annuli.stack_data import spectrum_of, timing_of
from sparc2d.experiments.sensitivity import Kernels, Sensitivity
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
_DEEPEST_TURN = 0.8  # a mode is used if its phase speed is below this fraction of c at the bottom


def observable(settings: MapStepSettings, solver: Solver, stack: Result, name: str) -> Observable:
    """Return the measurement of the filter `name` in a stack, as this solver's waves give it."""
    ridges = Dispersion.of(build.background(settings))
    filters = filters_of(settings, ridges, max(stack.attrs["pixel_Mm"]))
    index = [wave_filter.name for wave_filter in filters].index(name)
    gain = stack["gain"][index]

    highest_mHz = settings["traveltimes"]["band_mHz"][1]
    cadence_s = min(_CADENCE_S, 400 // highest_mHz)  # 2.5 samples in the shortest period
    pixels = min(solver.grid.shape[1:])
    axes = Axes(round(_SPECTRUM_S / cadence_s), cadence_s, pixels, solver.grid.width_Mm, has_y=True)
    k_per_Mm, wavevector_counts = _distinct_wavenumbers(axes)

    # Fit the model's waves to the data's.
    observed = spectrum_of(stack)
    damping = filter_damping(observed, ridges, gain, stack["lag"], stack["overlap"])
    solver = _damped(solver, damping)
    modelled = _model_spectrum(solver, axes, k_per_Mm, observed.nu_mHz)
    is_measured = stack["gain"].max(axis=(0, 1)) > 0.5  # (k,)
    comparable = _turns_inside_box(solver, ridges, observed.k_per_Mm) & is_measured
    blur_Mm = fitted_blur_Mm(ridges, observed, modelled, comparable)
    blurred_filter = ThroughInstrument(filters[index], blur_Mm)
    unblurred = blurred_filter.undone(observed)
    passed_power = (gain**2 * observed.power).sum(axis=0)
    expected = Expected(
        chosen=blurred_filter,
        excitation=Excitation.fitted(blurred_filter, ridges, unblurred, modelled),
        k_per_Mm=k_per_Mm,
        cadence_s=cadence_s,
        lag_s=stack["lag"],
        weight=timing_of(stack).weight[index],
        overlap=stack["overlap"],
        power=wavevector_counts * np.interp(k_per_Mm, observed.k_per_Mm, passed_power),
    )

    # As in the data, a delay of the flow-free cross-covariance must measure as itself.
    rate_weights = expected.weights(derivative=1)
    radii_Mm = source_radii_Mm(stack["ring_edge"][-1])
    unit_delay = Observable(
        name=name,
        axes=replace(axes, samples=rate_weights.shape[1]),
        k_per_Mm=k_per_Mm,
        distances_Mm=stack["distance"],
        force=expected.force,
        weights=rate_weights,
        radii_Mm=radii_Mm,
        to_rings=ring_weights(radii_Mm, stack["y"], stack["x"], stack["ring_edge"]),
    )
    quiet = sampled(solver, unit_delay.axes).simulate(impulse(solver, unit_delay, 0.0))
    measured_delay = unit_delay.times_s(quiet, 0.0)[:, DIFFERENCES.index("oi")]
    weights = expected.weights() / measured_delay[:, None, None]
    return replace(unit_delay, weights=weights, damping=damping, blur_Mm=blur_Mm)


def uniform_we_s(solver: Solver, measured: Observable, speed_m_s: float) -> Array:
    """Return the `we` time at each distance, in a uniform flow along x."""
    flow = _uniform_flow(solver.grid, speed_m_s)
    record = solver_for(solver, measured).simulate(impulse(solver, measured, 0.0), flow)
    # Reversing this flow only mirrors the record, so R(v) - R(-v) measures as twice R(v).
    return 2 * measured.times_s(record, 0.0)[:, DIFFERENCES.index("radial")]


def solver_for(solver: Solver, measured: Observable) -> Solver:
    """Return the solver with this filter's own damping, and with the size of its records."""
    return sampled(_damped(solver, measured.damping), measured.axes)


def sampled(solver: Solver, axes: Axes) -> Solver:
    """Return the solver with its records on these axes."""
    sampling = replace(
        solver.sampling, samples=axes.samples, cadence_s=axes.cadence_s, pixels=axes.pixels
    )
    return replace(solver, sampling=sampling)


def impulse(solver: Solver, measured: Observable, x_Mm: float) -> FilteredImpulse:
    """Return this filter's force, at x and at the height at which the waves are observed."""
    return FilteredImpulse(x_Mm, solver.sampling.z_Mm, measured.k_per_Mm, measured.force)


def born(solver: Solver, observables: Sequence[Observable], depth_Mm: float) -> Sensitivity:
    """Return the Born kernels of a stack's times for the stream function, on (z, r).

    Without a flow the Sun is uniform, so the kernels of a source on the axis serve for all sources.
    """
    grid = solver.grid
    section = section_of(grid)
    rows = solver.rows_above(-depth_Mm)
    columns = np.flatnonzero(section.x_Mm > 0)
    # The section cuts each ring twice, and the stream function is odd across the axis.
    unit = np.eye(section.nx)
    rings = unit[columns] - unit[-columns]

    by_filter = []
    for measured in observables:
        by_velocity = _velocity_kernels(solver, measured, rows)
        by_source = []
        for x_Mm in measured.radii_Mm:
            by_source.append(_ring_kernels(grid, by_velocity, rows, rings, x_Mm))
        by_filter.append(measured.over_rings(np.array(by_source)))
        del by_velocity  # the next filter's wavefield needs the room

    # The factor 2 is for the reversed flow.
    density = 2 * np.concatenate(by_filter) / section.cell_area_Mm2[rows, None]
    row_numbers = np.arange(grid.nz)[rows]
    return Sensitivity(kernels=Kernels(density.astype(np.float32), row_numbers, columns))


def _velocity_kernels(solver: Solver, measured: Observable, rows: slice) -> Array:
    """Return the derivatives of the times by vx, vz and vy, for a source on the axis.

    They are on (distance, difference, component, row, y, x). One difference is even in x and the
    other odd, so one adjoint simulation gives both.
    """
    solver = replace(solver_for(solver, measured), even_in_y=True)
    source = impulse(solver, measured, 0)
    at_rest = _uniform_flow(solver.grid, 0.0)
    snapshots: list[Array] = []
    solver.simulate(source, at_rest, snapshots.append, rows)

    def at_distance(index: int) -> Array:
        """Return the kernels of both differences, for the circle with this index."""
        by_time = np.zeros((len(measured.distances_Mm), len(DIFFERENCES)))
        by_time[index] = 1
        forcing = measured.adjoint_source(by_time, 0.0).astype(solver.precision)
        kernel = velocity_kernel(solver, source, at_rest, rows, snapshots, forcing)
        assert kernel.vy_m_s is not None
        components = [kernel.vx_m_s[rows], kernel.vz_m_s[rows], kernel.vy_m_s[rows]]
        of_both = np.array(components, solver.precision)
        mirrored = np.roll(of_both[..., ::-1], 1, axis=-1)
        mirrored[0] *= -1  # vx changes its sign in a mirror
        return np.array([of_both + mirrored, of_both - mirrored]) / 2

    kernels = [at_distance(index) for index in range(len(measured.distances_Mm))]
    snapshots.clear()  # this makes room for the copy
    return np.array(kernels)


def _ring_kernels(grid: Grid, by_velocity: Array, rows: slice, rings: Array, x_Mm: float) -> Array:
    """Return the derivatives by the stream function on these rings, for a source at this x.

    They are on (distance, difference, row, ring). It is the cell that is moved, the other way, as
    that is less work than moving the source's kernels.
    """
    # These are the horizontal shapes of vx, vz and vy that each ring's stream function makes.
    f = revolved(section_of(grid), rings)
    outwards_x, outwards_y = outwards_in(grid)
    shapes = np.array([f * outwards_x, divergence(grid, f), f * outwards_y])

    phases = np.exp(1j * grid.k_per_Mm * x_Mm)
    moved = np.fft.irfft(np.fft.rfft(shapes)[..., :-1] * phases, grid.nx)
    moved = moved.reshape(3, len(rings), -1).astype(by_velocity.dtype)  # (component, ring, pixel)
    by_pixel = by_velocity.reshape(*by_velocity.shape[:-2], -1)
    by_vx, by_vz, by_vy = np.moveaxis(by_pixel @ moved.mT, -3, 0)

    # These are the speeds in m/s that a unit stream function on each row makes.
    horizontal_m_s = horizontal_speed(grid, np.eye(grid.nz))[rows, rows]
    vertical_m_s = 1e6 * grid.c_Mm_s[rows, None]
    return horizontal_m_s.T @ (by_vx + by_vy) + vertical_m_s * by_vz


def _uniform_flow(grid: Grid, vx_m_s: float) -> Flow:
    """Return a flow along x that is the same everywhere."""
    return Flow(
        vx_m_s=np.full(grid.shape, vx_m_s, float),
        vz_m_s=np.zeros(grid.shape),
        vy_m_s=np.zeros(grid.shape),
    )


def _damped(solver: Solver, law: Damping | None) -> Solver:
    """Return the solver with this damping law, or with its own if there is none."""
    if not law:
        return solver
    return replace(solver, wave_damping_per_s=law.per_s, wave_damping_power=law.power)


def _turns_inside_box(solver: Solver, ridges: Dispersion, k_per_Mm: Array) -> Array:
    """Return whether each mode (order, k) turns well above the bottom of the box."""
    omega = 2e-3 * np.pi * ridges.at(k_per_Mm)
    c_at_bottom_Mm_s = solver.grid.c_Mm_s[solver.flow_rows.start]
    return omega < _DEEPEST_TURN * c_at_bottom_Mm_s * k_per_Mm


def _distinct_wavenumbers(axes: Axes) -> tuple[Array, Array]:
    """Return each |k| of a record below Nyquist's, and the number of wavevectors that have it."""
    k_per_Mm, counts = np.unique(axes.level_k_per_Mm.round(9), return_counts=True)
    is_resolved = k_per_Mm < np.pi * axes.pixels / axes.width_Mm - 1e-6
    return k_per_Mm[is_resolved], counts[is_resolved]


def _model_spectrum(solver: Solver, axes: Axes, k_per_Mm: Array, nu_mHz: Array) -> PowerSpectrum:
    """Return the power spectrum that the model would have if all its waves had the same energy.

    That is the real part of its Green's function, which is found from a short Gaussian pulse.
    """
    time_s = axes.time_s - 5 * _PULSE_S
    pulse = np.exp(-((time_s / _PULSE_S) ** 2) / 2)
    force = np.outer(pulse, np.ones(len(k_per_Mm)))
    source = FilteredImpulse(0.0, solver.sampling.z_Mm, k_per_Mm, force)
    record = np.fft.ifftshift(sampled(solver, axes).simulate(source), axes=(1, 2))

    # The response is isotropic, so one wavevector stands for all of its length.
    _, first_of_each = np.unique(axes.level_k_per_Mm.round(9), return_index=True)
    spectra = np.fft.fft2(record).reshape(len(record), -1)
    response = spectra[:, first_of_each[: len(k_per_Mm)]].real  # (time, k)

    omega = 2e-3 * np.pi * nu_mHz[:, None]
    taper = np.cos(np.pi / 2 * time_s / time_s[-1]) ** 2
    cosine_transform = np.cos(omega * time_s) * taper @ response
    undo_pulse = np.exp((omega * _PULSE_S) ** 2 / 2)
    return PowerSpectrum(nu_mHz, k_per_Mm, cosine_transform * undo_pulse)
