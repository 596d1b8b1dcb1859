"""This module finds the Born derivatives of travel times in 3-D, for an axisymmetric cell.

The flow-free Sun has no preferred direction. So what a cell scatters is a sum of products of two
factors. One holds depth and frequency, and depends only on the lengths of the incident and the
scattered wavevector. The other, the coupling, holds the places of the source and the cell, and is
found in `born_circles`. The first is found once for all sources and shapes, and the sum is a
product of matrices.

Complex arrays are often viewed as real ones with twice the length of their last axis. A product
whose real part alone is needed then takes half the work.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.experiments.sensitivity import Kernels
from sparc2d.experiments.sources.born_circles import ScatteringCircles
from sparc2d.experiments.sources.responses import Responses
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.section import revolved, section_of
from sparc2d.waves.problem import ADVECTION_STENCIL
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

_NEGLECTED = 1e-5  # of the incident wave's amplitude, when it is written as a few principal waves
_BATCH_BYTES = 400e6  # the memory for the couplings that share one pass over the circles
_COUPLING_BYTES = 32  # for one wavevector, shape and wave: four terms in single precision, complex
_WAVES_AT_ONCE = 8  # the products of so few waves with the Green's function stay in the cache
_COUPLINGS_AT_ONCE = 64  # a product of matrices is slow with far fewer rows than this


class RoundBorn:
    """A RoundBorn gives the derivatives of travel times by g, for psi = f(r) g(z).

    They are for each row above `bottom_Mm`, which are called the free rows.
    """

    def __init__(
        self, solver: Solver, source: Source, bottom_Mm: float, max_frequency_mHz: float
    ) -> None:
        self.solver = solver
        self.source = source
        self.section = section_of(solver.grid)
        self._circles = ScatteringCircles(solver.grid, solver.sampling.pixels)
        quiet = Responses(solver, source, bottom_Mm, max_frequency_mHz, self._circles.k_per_Mm)
        self.free_rows = quiet.free_rows
        self._green = quiet.green
        self._carry_along, self._carry_across = quiet.carried().astype(np.float32)
        direct, of_conjugates = quiet.to_record(len(quiet.green))
        self._to_record = solver.sampling.pixels * _between_parts(direct, of_conjugates)
        strength = self._circles.strength(source)
        self._incident, self._waves = _principal_waves(quiet.incident, strength)

    def jacobian(self, times: TravelTimes, f: Array) -> Array:
        """Return the seconds of shift per Mm of g, on (measurement, z), for f on the section."""
        return self.jacobians([times], f)

    def jacobians(self, sources: Sequence[TravelTimes], f: Array) -> Array:
        """Return the `jacobian` of several sources, one after the other."""
        by_free_row = self._shifts_by_shape(sources, f[None])[..., 0]
        jacobian = np.zeros((len(by_free_row), self.solver.grid.nz))
        jacobian[:, self.free_rows] = by_free_row
        return jacobian

    def kernels(self, sources: Sequence[TravelTimes], radius_Mm: float) -> Kernels:
        """Return the kernels on (z, r) out to this radius. A column stands for a whole ring."""
        x_Mm = self.section.x_Mm
        columns = np.flatnonzero((x_Mm > 0) & (x_Mm <= radius_Mm))
        # The section cuts each ring twice, and the stream function is odd across the axis.
        unit = np.eye(self.section.nx)
        kernels = self._shifts_by_shape(sources, unit[columns] - unit[-columns])
        kernels /= self.section.cell_area_Mm2[self.free_rows, None]
        return Kernels(kernels, self.free_rows, columns)

    def _shifts_by_shape(self, sources: Sequence[TravelTimes], shapes: Array) -> Array:
        """Return the shifts per unit of g, on (measurement, free row, shape), for each shape f."""
        ends = np.cumsum([len(times.receiver_x_Mm) for times in sources])
        shifts = np.empty((ends[-1], len(self.free_rows), len(shapes)), np.float32)
        shifts_of_source = np.split(shifts, ends[:-1])
        for batch in self._batches(sources, len(shapes)):
            totals = [self._new_total(sources[number], shapes[some]) for number, some in batch]
            self._scatter(totals)
            for (number, some), total in zip(batch, totals, strict=True):
                shifts_of_source[number][..., some] = np.concatenate(total.shifts).swapaxes(1, 2)
            del totals, total  # the next batch needs the room
        return shifts

    def _batches(
        self, sources: Sequence[TravelTimes], shape_count: int
    ) -> Iterator[list[tuple[int, slice]]]:
        """Yield lists of (a source's number, some of the shapes) whose couplings fit in memory."""
        most_bytes = max(_BATCH_BYTES, self._green.nbytes)
        free_bytes = most_bytes
        batch: list[tuple[int, slice]] = []
        for number, times in enumerate(sources):
            places, _ = self._circles.recorded(even_in_y=times.source_y_Mm == 0)
            shape_bytes = _COUPLING_BYTES * len(self._waves) * len(places)
            first = 0
            while first < shape_count:
                if batch and free_bytes < shape_bytes:
                    yield batch
                    batch = []
                    free_bytes = most_bytes
                fitting = max(1, int(free_bytes / shape_bytes))
                count = min(shape_count - first, fitting)
                batch.append((number, slice(first, first + count)))
                first += count
                free_bytes -= count * shape_bytes
        yield batch

    def _new_total(self, times: TravelTimes, shapes: Array) -> "_TotalOverCircles":
        """Find one source's coupling to these shapes, and begin the sum of its shifts."""
        source = replace(self.source, x_Mm=times.source_x_Mm, y_Mm=times.source_y_Mm)
        places, starts = self._circles.recorded(source.is_even_in_y)
        in_box = revolved(self.section, shapes)
        coupling = self._circles.coupling(source, self._waves, in_box, places)
        row_count = len(self.free_rows)
        return _TotalOverCircles(times, self._circles, places, starts, coupling, row_count)

    def _scatter(self, totals: Sequence["_TotalOverCircles"]) -> None:
        """Add to each total the shifts that the waves scattered onto all circles make."""
        waiting: list[_OnCircle] = []
        for number in range(len(self._circles.k_per_Mm)):
            passing = [total for total in totals if total.passed(number).size]
            if not passing:
                continue
            circle = _OnCircle(number, passing)
            # The three factors can be multiplied in either order. Take the one that is less work.
            if 2 * circle.coupling_count < len(self._waves):
                waiting.append(circle)
            else:
                recorded = self._recorded_by_wave(number, circle.nu)
                for total, coupling in zip(passing, circle.couplings, strict=True):
                    total.add(number, circle.nu, np.tensordot(coupling, recorded, 1))
            if sum(each.coupling_count for each in waiting) >= _COUPLINGS_AT_ONCE:
                self._scatter_coupled(waiting)
                waiting = []
        if waiting:
            self._scatter_coupled(waiting)

    def _scatter_coupled(self, circles: Sequence["_OnCircle"]) -> None:
        """Add the shifts of these circles, by first summing the waves of each coupling."""
        couplings = np.concatenate([each for circle in circles for each in circle.couplings])
        # Each term is on ([u, w], row of `couplings`, wave).
        by_term = couplings.reshape(len(couplings), 2, 2, -1).transpose(1, 2, 0, 3)
        by_force, by_divergence = by_term
        forces = _combined(by_force, self._incident)
        waves = _combined(by_divergence, self._incident)

        first = 0
        for circle in circles:
            green = self._green_on(circle.number)
            green_slope = _slope_by_row(green)
            for total, coupling in zip(circle.totals, circle.couplings, strict=True):
                own = slice(first, first + len(coupling))
                first = own.stop
                along = green * forces[:, own]
                across = green * _slope_by_row(waves[:, own]) - green_slope * waves[:, own]
                recorded = self._per_unit_g(along[0] + along[1], self._carry_along, circle.nu)
                recorded += self._per_unit_g(across[0] + across[1], self._carry_across, circle.nu)
                total.add(circle.number, circle.nu, recorded)

    def _recorded_by_wave(self, circle: int, nu: Array) -> Array:
        """Return what a unit of g scatters into the record on one circle, from each incident wave.

        The four terms of the coupling are kept apart. The result is on (term and wave, nu and
        [real, imaginary], free row).
        """
        green = self._green_on(circle)
        green_slope = _slope_by_row(green)
        wave_count = len(self._waves)
        terms = np.empty((2, 2, wave_count, 2 * len(nu), len(self.free_rows)), np.float32)
        for first in range(0, wave_count, _WAVES_AT_ONCE):
            some = slice(first, first + _WAVES_AT_ONCE)
            waves = self._incident[:, some]
            across = green * self._incident_slope[:, some] - green_slope * waves
            terms[0, :, some] = self._per_unit_g(green * waves, self._carry_along, nu)
            terms[1, :, some] = self._per_unit_g(across, self._carry_across, nu)
        return terms.reshape(-1, *terms.shape[3:])

    @cached_property
    def _incident_slope(self) -> Array:
        return _slope_by_row(self._incident)

    def _green_on(self, circle: int) -> Array:
        """Return the Green's function on one circle, as ([u, w], 1, row, long nu)."""
        return np.ascontiguousarray(self._green[..., circle].transpose(1, 2, 0))[:, None]

    def _per_unit_g(self, products: Array, carry: Array, nu: Array) -> Array:
        """Turn products (..., row, long nu) into records (..., nu and part, free row)."""
        to_record = self._to_record[nu].reshape(2 * len(nu), -1)
        parts = products.view(np.float32)
        in_record = parts.reshape(-1, parts.shape[-1]) @ to_record.T
        return in_record.reshape(*parts.shape[:-1], -1).mT @ carry.T


class _OnCircle:
    """This class holds the couplings and the frequencies that some totals have on one circle."""

    def __init__(self, number: int, totals: Sequence["_TotalOverCircles"]) -> None:
        self.number = number
        self.totals = totals
        self.nu = np.unique(np.concatenate([total.passed(number) for total in totals]))
        self.couplings = [total.coupling(number) for total in totals]
        self.coupling_count = sum(len(coupling) for coupling in self.couplings)


class _TotalOverCircles:
    """This class adds up one source's shifts for some shapes, circle by circle."""

    def __init__(
        self,
        times: TravelTimes,
        circles: ScatteringCircles,
        places: Array,
        starts: Array,
        coupling: Array,
        row_count: int,
    ) -> None:
        self._times = times
        self._circles = circles
        # These three have an entry for each circle.
        self._places = np.split(places, starts[1:-1])
        self._couplings = np.split(coupling, starts[1:-1])
        self._in_record = [circles.in_record(on_circle) for on_circle in self._places]

        self._receivers = np.concatenate(times.receivers)
        self._ridge_starts = np.cumsum([len(pixels) for pixels in times.receivers])[:-1]
        self._timings = []  # for each ridge, its weights on (nu, [real, imaginary], receiver)
        for _, _, weights in times.by_ridge():
            parts = np.stack([weights.real, -weights.imag], axis=1)
            self._timings.append(np.ascontiguousarray(parts, np.float32))

        shape_count = coupling.shape[2]
        self.shifts = []  # for each ridge, (receiver, shape, free row)
        for receivers in times.receivers:
            self.shifts.append(np.zeros((len(receivers), shape_count, row_count), np.float32))

    def passed(self, circle: int) -> Array:
        """Return the indices of the frequencies that some ridge passes on this circle."""
        one_wavevector = self._in_record[circle][:1]
        return np.flatnonzero(sum(gain[:, one_wavevector] for gain in self._times.gains))

    def coupling(self, circle: int) -> Array:
        """Return the circle's coupling as a matrix (wavevector, part and shape; term and wave)."""
        coupling = self._couplings[circle]
        terms, waves = coupling.shape[3:]
        return coupling.reshape(-1, terms * waves)

    def add(self, circle: int, nu: Array, spectra: Array) -> None:
        """Measure the waves that were scattered onto a circle, and add their shifts.

        `spectra` is on (row of `coupling`, nu and [real, imaginary], free row).
        """
        places = self._places[circle]
        even_in_y = self._times.source_y_Mm == 0
        spectra = spectra.reshape(2 * len(places), -1, len(nu), 2, spectra.shape[-1])
        # Put the axes that are summed first: (wavevector and part, nu, part, shape, free row).
        spectra = spectra.transpose(0, 2, 3, 1, 4)
        to_receivers = self._circles.to_receivers(places, even_in_y, self._receivers)
        # For each ridge, these are on (wavevector and part, receiver).
        plane_waves = np.split(np.ascontiguousarray(to_receivers.T), self._ridge_starts, axis=1)
        ridges = zip(self._times.gains, plane_waves, self._timings, self.shifts, strict=True)
        for gain, at_receivers, timing, shifts in ridges:
            gain_on_circle = gain[nu, self._in_record[circle][0]].astype(np.float32)
            passed = np.flatnonzero(gain_on_circle)
            if not passed.size:
                continue
            passed_timing = timing[nu[passed]] * gain_on_circle[passed, None, None]
            to_shifts = at_receivers[:, None, None] * passed_timing
            to_shifts = to_shifts.reshape(-1, len(shifts))
            passed_spectra = spectra.take(passed, axis=1).reshape(len(to_shifts), -1)
            shifts += (to_shifts.T @ passed_spectra).reshape(shifts.shape)


def _slope_by_row(field: Array) -> Array:
    """Return the advection's d/d(row) of a field on (..., row, long nu).

    The stencil is antisymmetric. So, summed by parts, what the vertical flow on one row scatters
    from a wave U is G dU/d(row) - U dG/d(row) on that row, where G is the Green's function.
    """
    parts = field.view(np.float32)
    slope = np.zeros_like(parts)
    for m, weight in enumerate(ADVECTION_STENCIL, start=1):
        weighted = weight * parts
        slope[..., :-m, :] += weighted[..., m:, :]
        slope[..., m:, :] -= weighted[..., :-m, :]
    return slope.view(np.complex64)


def _combined(weights: Array, waves: Array) -> Array:
    """Return sums of waves ([u, w], wave, row, long nu), with real weights ([u, w], sum, wave)."""
    components, wave_count, row_count, frequencies = waves.shape
    parts = waves.reshape(components, wave_count, -1).view(np.float32)
    sums = np.ascontiguousarray(weights) @ parts
    return sums.view(np.complex64).reshape(components, -1, row_count, frequencies)


def _between_parts(direct: Array, of_conjugates: Array) -> Array:
    """Return `Responses.to_record` as one real matrix, on (nu, part, long nu and part)."""
    of_real_part = direct + of_conjugates
    of_imaginary_part = 1j * (direct - of_conjugates)
    by_part = np.stack([of_real_part, of_imaginary_part], axis=-1)
    return np.stack([by_part.real, by_part.imag], axis=1).reshape(len(direct), 2, -1)


def _principal_waves(incident: Array, strength: Array) -> tuple[Array, Array]:
    """Write the incident wave as a product of ([u, w], wave, row, nu) and (wave, circle).

    Waves go only so far within the record, so the incident one is smooth in |k|. A few principal
    components, each a weighted sum over the circles, then describe it.
    """
    excited = np.flatnonzero(strength > _NEGLECTED * strength.max())
    overlaps = np.zeros((len(excited), len(excited)))
    for at_nu in incident:
        launched = at_nu[..., excited].reshape(-1, len(excited)) * strength[excited]
        parts = np.vstack([launched.real, launched.imag])
        overlaps += parts.T @ parts
    energies, directions = np.linalg.eigh(overlaps)  # the weakest come first
    is_needed = np.cumsum(energies) > _NEGLECTED**2 * energies.sum()
    directions = directions[:, is_needed].T  # (wave, excited circle)

    to_waves = np.zeros((len(directions), len(strength)), np.float32)
    to_waves[:, excited] = directions * strength[excited]
    to_circles = np.zeros_like(to_waves)
    to_circles[:, excited] = directions / strength[excited]

    frequencies, components, row_count, _ = incident.shape
    principal = np.empty((components, len(directions), row_count, frequencies), np.complex64)
    for nu, at_nu in enumerate(incident):
        principal[..., nu] = to_waves @ at_nu.mT
    return principal, to_circles
