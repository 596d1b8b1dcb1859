"""Born kernels of travel times on (z, x), which project on any basis."""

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
from sparc2d.waves.problem import ADVECTION_STENCIL, rows_up

_INTERPOLATION_REACH = 4  # columns on each side, from a source's own points to the grid's


def born_kernels(quiet: Responses, sources: Sequence[TravelTimes], half_width_Mm: float) -> Kernels:
    """For every source's measurements, within this distance of x = 0.

    What a point scatters depends only on its offset from the source, and changes sign with it.
    So the sums over frequency are done once, for offsets to the right, and serve all sources.
    """
    grid = quiet.solver.grid
    dx_Mm, columns = grid.width_Mm / grid.nx, np.flatnonzero(abs(grid.x_Mm) <= half_width_Mm)
    # Sources that mirror others are not computed, so the columns must be symmetric at first.
    images, half = _mirror_images(sources), abs(columns - grid.nx // 2).max()
    x_Mm, wanted = dx_Mm * np.arange(-half, half + 1), columns - grid.nx // 2 + half
    views = {n: _FromSource(each, x_Mm, dx_Mm) for n, each in enumerate(sources) if n not in images}
    reach = max(abs(view.steps).max() for view in views.values())
    scatterer = _Scatterer(quiet, dx_Mm * np.arange(reach + 1), sources[0].frequencies)
    count = sum(len(times.receiver_x_Mm) for times in sources)
    K = np.zeros((count, len(quiet.free_rows), len(columns)), np.float32)
    # Short waves are cut off at depth. With the longest first, a row needs only the first few.
    passes = [_longest_first(gain)[1:] for gain in sources[0].gains]
    for i, row in enumerate(quiet.free_rows):
        if (spectra := scatterer.recorded(i)) is None:
            continue
        passed = []
        for nu, waves in passes:
            held = abs(waves) <= spectra.shape[1] // 2
            nu, waves = nu[held], waves[held]
            both_sides = np.hstack([-spectra[nu, -waves, :0:-1], spectra[nu, waves]])
            parts = np.stack([both_sides.real, both_sides.imag], axis=1)
            passed.append(parts.reshape(-1, both_sides.shape[1]))
        shifts = {n: view.shifts(passed) for n, view in views.items()}
        # A mirror turns psi(x) into -psi(-x).
        shifts |= {n: -shifts[other][order, ::-1] for n, (other, order) in images.items()}
        by_column = np.concatenate([shifts[n] for n in sorted(shifts)])
        K[:, i] = by_column[:, wanted] / grid.cell_area_Mm2[row]
    return Kernels(K, quiet.free_rows, columns)


def _mirror_images(sources: Sequence[TravelTimes]) -> dict[int, tuple[int, Array]]:
    """For each source at x > 0 that has a partner at -x, that one's number and receivers.

    The receivers are in this source's order. Both sources must be timed against the flow-free Sun.
    """
    on_left = {-times.source_x_Mm: n for n, times in enumerate(sources) if times.source_x_Mm < 0}
    images = {}
    for n, times in enumerate(sources):
        if (other := on_left.get(times.source_x_Mm)) is not None:
            ends = np.cumsum([0, *map(len, sources[other].receivers)])
            order = np.concatenate([np.arange(*pair)[::-1] for pair in pairwise(ends)])
            mirrored_Mm = -sources[other].receiver_x_Mm[order]
            if np.array_equal(mirrored_Mm.round(6), times.receiver_x_Mm.round(6)):
                images[n] = other, order
    return images


def _longest_first(gain: Array) -> tuple[Array, Array, Array]:
    """Of the places that a filter passes: their order, nu, and signed waves across the box."""
    (nu, k), pixels = np.nonzero(gain), gain.shape[1]
    waves = (k + pixels // 2) % pixels - pixels // 2
    order = np.argsort(abs(waves), kind="stable")
    return order, nu[order], waves[order]


class _Scatterer:
    """A unit of psi at one point, at each offset from a source at the box's left edge."""

    def __init__(self, quiet: Responses, offsets_Mm: Array, frequencies: int) -> None:
        grid, pixels = quiet.solver.grid, quiet.solver.sampling.pixels
        self.quiet = quiet
        self.along_x, self.along_z = quiet.carried()
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        self.signs, self.ik = signs_of_velocity(k), (1j * k).astype(np.complex64)
        # For each row, how many wavenumbers reach it and are in the record too.
        reached = quiet.green[:, 1, :, : pixels // 2].any(axis=0)
        self.reach = (reached * (1 + np.arange(reached.shape[1]))).max(axis=1)
        self.phases = np.exp(-1j * np.outer(k, offsets_Mm)).astype(np.complex64)
        # The conjugates' share of the record is a part in a thousand, and would double the work.
        self.to_record = quiet.to_record(frequencies)[0]
        to_x = np.exp(1j * np.outer(k, offsets_Mm + grid.width_Mm / 2)) / grid.nx
        to_x = np.hstack([to_x, 1j * k[:, None] * to_x]).astype(np.complex64)
        both = np.array([mirrored(field, self.signs) @ to_x for field in quiet.incident])
        self.wave, self.slope = np.split(both, 2, axis=-1)  # each (nu, [u, w], row, offset)

    def recorded(self, free_row: int) -> Array | None:
        """(nu, k, offset): the `band_spectrum` that it adds, up to the last k that reaches the row.

        It is None if no flow acts on the row.
        """
        rows = np.flatnonzero(abs(self.along_x[free_row]) + abs(self.along_z[free_row]))
        if not rows.size:
            return None
        count = self.reach[: rows[-1] + len(ADVECTION_STENCIL) + 1].max(initial=1)
        k = np.r_[:count, 1 - count : 0]
        terms = self._terms(free_row, k)
        greens, waves = (np.concatenate(factors, axis=1) for factors in zip(*terms, strict=True))
        scattered = greens.mT @ waves  # (nu of the long series, k, offset)
        return np.tensordot(self.to_record, scattered, 1) * self.phases[k]

    def _terms(self, free_row: int, k: NDArray[np.intp]) -> list[tuple[Array, Array]]:
        """G . A U as products of a Green's function (nu, 2, k) and a wave (nu, 2, offset)."""

        @cache
        def green_at(row: int) -> Array:
            return self.quiet.green[:, :, row].take(abs(k), -1) * self.signs[:, 0, k].conj()

        terms, ik = [], self.ik[k]
        for row in np.flatnonzero(self.along_x[free_row]):
            green = np.float32(self.along_x[free_row, row]) * green_at(row)
            terms += [(ik * green, self.wave[:, :, row]), (green, self.slope[:, :, row])]
        for row in np.flatnonzero(self.along_z[free_row]):
            # vz goes as d(psi)/dx, so this is minus the slope in x of what vz scatters.
            unit = np.eye(self.wave.shape[2], 1, -int(row), np.float32)
            d_drow = sum(
                weight * (rows_up(unit, -m) - rows_up(unit, m))[:, 0]
                for m, weight in enumerate(ADVECTION_STENCIL, start=1)
            )
            near, carried = np.flatnonzero(d_drow), np.float32(self.along_z[free_row, row])
            weights = np.asarray(d_drow)[near]
            green = carried * green_at(row)
            green_rise = carried * sum(
                weight * green_at(j) for weight, j in zip(weights, near, strict=True)
            )
            terms += [
                (ik * green, weights @ self.wave[:, :, near]),
                (-green, weights @ self.slope[:, :, near]),
                (-ik * green_rise, self.wave[:, :, row]),
                (green_rise, self.slope[:, :, row]),
            ]
        return terms


class _FromSource:
    """One source's measurements of what points at whole steps of dx from it scatter."""

    def __init__(self, times: TravelTimes, x_Mm: Array, dx_Mm: float) -> None:
        position, reach = (x_Mm - times.source_x_Mm) / dx_Mm, _INTERPOLATION_REACH
        self.steps = np.arange(int(np.floor(position[0])) - reach, position[-1] + reach, dtype=int)
        lag = position - self.steps[:, None]
        lanczos = np.sinc(lag) * np.sinc(lag / reach) * (abs(lag) < reach)
        self.to_columns = (lanczos / lanczos.sum(axis=0)).astype(np.float32)
        moved = np.exp(-1j * times.axes.k_per_Mm * (times.source_x_Mm - times.axes.x_Mm[0]))
        self.matrices = []
        for gain, (_, k, matrix) in zip(times.gains, times.functionals(), strict=True):
            order = _longest_first(gain)[0]
            matrix = (matrix * moved[k, None])[order].conj().T
            self.matrices.append(matrix.astype(np.complex64, order="C").view(np.float32))

    def shifts(self, passed: list[Array]) -> Array:
        """(measurement, column), from what each ridge passes of every offset, left to right."""
        centre = passed[0].shape[1] // 2
        own = slice(centre + self.steps[0], centre + self.steps[-1] + 1)
        pairs = zip(self.matrices, passed, strict=True)
        by_step = [matrix[:, : len(part)] @ part[:, own] for matrix, part in pairs]
        return np.concatenate(by_step) @ self.to_columns
