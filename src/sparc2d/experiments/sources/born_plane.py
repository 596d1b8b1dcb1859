"""This module finds the Born kernels of travel times on (z, x), which project on any basis.

A kernel is the shift that a unit of the stream function at one point makes, per unit of area. The
point scatters the incident wave U into G . A U, where A is the advection by the point's flow and
G is the Green's function up to the receivers.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.experiments.sensitivity import Kernels
from sparc2d.experiments.sources.responses import Responses, mirrored, signs_of_velocity
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.waves.problem import ADVECTION_STENCIL

_INTERPOLATION_REACH = 4  # columns on each side, from a source's own points to the grid's


def born_kernels(quiet: Responses, sources: Sequence[TravelTimes], half_width_Mm: float) -> Kernels:
    """Return the kernels of every source's measurements, within this distance of x = 0.

    What a point scatters depends only on its offset from the source, and changes sign with it.
    So the sums over frequency are done once, for offsets to the right, and serve all sources.
    """
    grid = quiet.solver.grid
    dx_Mm = grid.width_Mm / grid.nx
    columns = np.flatnonzero(abs(grid.x_Mm) <= half_width_Mm)

    # Sources that mirror others are not computed, so the columns must be symmetric at first.
    images = _mirror_images(sources)
    from_centre = columns - grid.nx // 2
    half_count = abs(from_centre).max()
    symmetric_x_Mm = dx_Mm * np.arange(-half_count, half_count + 1)
    computed = {}
    for number, times in enumerate(sources):
        if number not in images:
            computed[number] = _ShiftsByColumn(times, symmetric_x_Mm, dx_Mm)

    farthest_step = max(abs(source.steps).max() for source in computed.values())
    offsets_Mm = dx_Mm * np.arange(farthest_step + 1)
    scatterer = _PointScatterer(quiet, offsets_Mm, sources[0].frequencies)
    passbands = [_longest_waves_first(gain)[1:] for gain in sources[0].gains]

    measurement_count = sum(len(times.receiver_x_Mm) for times in sources)
    kernels = np.zeros((measurement_count, len(quiet.free_rows), len(columns)), np.float32)
    for index, row in enumerate(quiet.free_rows):
        spectra = scatterer.recorded(index)
        if spectra is None:
            continue
        passed = [_passed_on_both_sides(spectra, nu, waves) for nu, waves in passbands]
        shifts = {number: source.shifts(passed) for number, source in computed.items()}
        for number, (partner, receivers) in images.items():
            # A mirror turns psi(x) into -psi(-x).
            shifts[number] = -shifts[partner][receivers, ::-1]
        by_column = np.concatenate([shifts[number] for number in range(len(sources))])
        kernels[:, index] = by_column[:, from_centre + half_count] / grid.cell_area_Mm2[row]
    return Kernels(kernels, quiet.free_rows, columns)


def _mirror_images(sources: Sequence[TravelTimes]) -> dict[int, tuple[int, Array]]:
    """Return, for each source at x > 0 that has a partner at -x, that one's number and receivers.

    The receivers are in this source's order. Both sources must be timed against the flow-free Sun.
    """
    partner_of_x = {}
    for number, times in enumerate(sources):
        if times.source_x_Mm < 0:
            partner_of_x[-times.source_x_Mm] = number

    images = {}
    for number, times in enumerate(sources):
        partner = partner_of_x.get(times.source_x_Mm)
        if partner is None:
            continue
        counts = [len(pixels) for pixels in sources[partner].receivers]
        ends = np.cumsum([0, *counts])
        right_to_left = [np.arange(first, last)[::-1] for first, last in pairwise(ends)]
        receivers = np.concatenate(right_to_left)
        mirrored_Mm = -sources[partner].receiver_x_Mm[receivers]
        if np.array_equal(mirrored_Mm.round(6), times.receiver_x_Mm.round(6)):
            images[number] = (partner, receivers)
    return images


def _longest_waves_first(gain: Array) -> tuple[Array, Array, Array]:
    """Sort the points (nu, k) that a filter passes by their |k|.

    Short waves are cut off at depth, so a deep row then needs only the first few points. The result
    is the sorting order, and each point's index in nu and signed number of waves across the box.
    """
    nu, k = np.nonzero(gain)
    pixels = gain.shape[1]
    waves = (k + pixels // 2) % pixels - pixels // 2
    order = np.argsort(abs(waves), kind="stable")
    return order, nu[order], waves[order]


def _passed_on_both_sides(spectra: Array, nu: Array, waves: Array) -> Array:
    """Return the spectra (nu, k, offset) at a filter's points, for offsets to both sides.

    The result is on (point and [real, imaginary], offset from left to right).
    """
    reaches_row = abs(waves) <= spectra.shape[1] // 2
    nu = nu[reaches_row]
    waves = waves[reaches_row]
    to_left = -spectra[nu, -waves, :0:-1]
    both_sides = np.hstack([to_left, spectra[nu, waves]])
    parts = np.stack([both_sides.real, both_sides.imag], axis=1)
    return parts.reshape(-1, both_sides.shape[1])


class _PointScatterer:
    """This is a unit of psi at one point, at each offset from a source at the box's left edge."""

    def __init__(self, quiet: Responses, offsets_Mm: Array, frequencies: int) -> None:
        grid = quiet.solver.grid
        pixels = quiet.solver.sampling.pixels
        self.quiet = quiet
        self.along_x, self.along_z = quiet.carried()
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        self.signs = signs_of_velocity(k)
        self.ik = (1j * k).astype(np.complex64)
        self.phases = np.exp(-1j * np.outer(k, offsets_Mm)).astype(np.complex64)
        # The conjugates' share of the record is a part in a thousand, and would double the work.
        self.to_record, _ = quiet.to_record(frequencies)

        # Count, for each row, the wavenumbers up to the last that reaches it and is in the record.
        reaches_row = quiet.green[:, 1, :, : pixels // 2].any(axis=0)  # (row, k)
        counts = 1 + np.arange(reaches_row.shape[1])
        self.wavenumbers_of_row = np.where(reaches_row, counts, 0).max(axis=1)

        # The incident wave and its slope in x are each on (nu, [u, w], row, offset).
        to_wave = np.exp(1j * np.outer(k, offsets_Mm + grid.width_Mm / 2)) / grid.nx
        to_both = np.hstack([to_wave, 1j * k[:, None] * to_wave]).astype(np.complex64)
        both = np.array([mirrored(field, self.signs) @ to_both for field in quiet.incident])
        self.wave, self.slope = np.split(both, 2, axis=-1)

    def recorded(self, free_row: int) -> Array | None:
        """Return what a point on this row adds to the `band_spectrum`, on (nu, k, offset).

        It ends at the last k that reaches the row, and is None if no flow acts on the row.
        """
        moving_rows = np.flatnonzero(abs(self.along_x[free_row]) + abs(self.along_z[free_row]))
        if not moving_rows.size:
            return None
        highest_row = moving_rows[-1] + len(ADVECTION_STENCIL)
        count = self.wavenumbers_of_row[: highest_row + 1].max(initial=1)
        k = np.r_[:count, 1 - count : 0]  # the indices of the positive k, then of the negative
        terms = self._terms(free_row, k)
        greens = np.concatenate([green for green, _ in terms], axis=1)
        waves = np.concatenate([wave for _, wave in terms], axis=1)
        scattered = greens.mT @ waves  # (nu of the long series, k, offset)
        return np.tensordot(self.to_record, scattered, 1) * self.phases[k]

    def _terms(self, free_row: int, k: NDArray[np.intp]) -> list[tuple[Array, Array]]:
        """Return G . A U as pairs of a Green's function (nu, 2, k) and a wave (nu, 2, offset)."""

        @cache
        def green_at(row: int) -> Array:
            at_positive_k = self.quiet.green[:, :, row].take(abs(k), -1)
            return at_positive_k * self.signs[:, 0, k].conj()

        ik = self.ik[k]
        terms = []
        for row in np.flatnonzero(self.along_x[free_row]):
            green = np.float32(self.along_x[free_row, row]) * green_at(row)
            terms.append((ik * green, self.wave[:, :, row]))
            terms.append((green, self.slope[:, :, row]))

        # vz goes as d(psi)/dx, so these are minus the slope in x of what vz scatters.
        for row in np.flatnonzero(self.along_z[free_row]):
            carried = np.float32(self.along_z[free_row, row])
            neighbours, weights = _vertical_stencil(int(row), row_count=self.wave.shape[2])
            green = carried * green_at(row)
            by_neighbour = zip(weights, neighbours, strict=True)
            green_rise = carried * sum(weight * green_at(j) for weight, j in by_neighbour)
            wave_rise = weights @ self.wave[:, :, neighbours]
            slope_rise = weights @ self.slope[:, :, neighbours]
            terms.append((ik * green, wave_rise))
            terms.append((-green, slope_rise))
            terms.append((-ik * green_rise, self.wave[:, :, row]))
            terms.append((green_rise, self.slope[:, :, row]))
        return terms


def _vertical_stencil(row: int, row_count: int) -> tuple[Array, Array]:
    """Return the rows from which the advection finds the rise per row here, and their weights."""
    weights = np.zeros(row_count, np.float32)
    for distance, weight in enumerate(ADVECTION_STENCIL, start=1):
        if row + distance < row_count:
            weights[row + distance] = weight
        if row - distance >= 0:
            weights[row - distance] = -weight
    rows = np.flatnonzero(weights)
    return rows, weights[rows]


class _ShiftsByColumn:
    """This class turns what points scatter into one source's shifts, for each column of the grid.

    The points lie whole steps of dx from the source, which itself may lie between two columns.
    """

    def __init__(self, times: TravelTimes, x_Mm: Array, dx_Mm: float) -> None:
        reach = _INTERPOLATION_REACH
        column_steps = (x_Mm - times.source_x_Mm) / dx_Mm
        first_step = int(np.floor(column_steps[0])) - reach
        self.steps = np.arange(first_step, column_steps[-1] + reach, dtype=int)
        apart = column_steps - self.steps[:, None]
        lanczos = np.where(abs(apart) < reach, np.sinc(apart) * np.sinc(apart / reach), 0)
        self.to_columns = (lanczos / lanczos.sum(axis=0)).astype(np.float32)

        from_left_edge_Mm = times.source_x_Mm - times.axes.x_Mm[0]
        to_source = np.exp(-1j * times.axes.k_per_Mm * from_left_edge_Mm)
        self.to_shifts = []  # for each ridge, (receiver, point and [real, imaginary])
        for gain, (_, k, matrix) in zip(times.gains, times.functionals(), strict=True):
            order, _, _ = _longest_waves_first(gain)
            moved = (matrix * to_source[k, None])[order]
            by_receiver = moved.conj().T.astype(np.complex64, order="C")
            self.to_shifts.append(by_receiver.view(np.float32))

    def shifts(self, passed: list[Array]) -> Array:
        """Return the shifts on (measurement, column), from each ridge's `_passed_on_both_sides`."""
        no_offset = passed[0].shape[1] // 2
        offsets = slice(no_offset + self.steps[0], no_offset + self.steps[-1] + 1)
        by_step = []
        for to_shifts, spectra in zip(self.to_shifts, passed, strict=True):
            by_step.append(to_shifts[:, : len(spectra)] @ spectra[:, offsets])
        return np.concatenate(by_step) @ self.to_columns
