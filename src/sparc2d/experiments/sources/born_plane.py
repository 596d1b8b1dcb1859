"""Born kernels of travel times on (z, x), which project on any basis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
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
    views = [_FromSource(times, grid.x_Mm[columns], dx_Mm) for times in sources]
    reach = max(abs(view.steps).max() for view in views)
    scatterer = _Scatterer(quiet, dx_Mm * np.arange(reach + 1), sources[0].frequencies)
    count = sum(len(times.receiver_x_Mm) for times in sources)
    K = np.zeros((count, len(quiet.free_rows), len(columns)), np.float32)
    for i, row in enumerate(quiet.free_rows):
        if (spectra := scatterer.recorded(i)) is None:
            continue
        passed = []
        for nu, k in (np.nonzero(gain) for gain in sources[0].gains):
            both_sides = np.hstack([-spectra[nu, -k, :0:-1], spectra[nu, k]])
            passed.append(np.vstack([both_sides.real, both_sides.imag]))
        K[:, i] = np.concatenate([view.shifts(passed) for view in views]) / grid.cell_area_Mm2[row]
    return Kernels(K, quiet.free_rows, columns)


class _Scatterer:
    """A unit of psi at one point, at each offset from a source at the box's left edge."""

    def __init__(self, quiet: Responses, offsets_Mm: Array, frequencies: int) -> None:
        grid, pixels = quiet.solver.grid, quiet.solver.sampling.pixels
        self.quiet, self.pixels = quiet, pixels
        self.along_x, self.along_z = quiet.carried()
        self._greens: dict[int, Array] = {}  # of the rows near the one in hand
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        self.signs, self.ik = signs_of_velocity(k), (1j * k).astype(np.complex64)
        half = min(grid.nx, pixels) // 2
        self.shared = np.r_[:half, 1 - half : 0]  # wavenumbers of both the grid and the record
        self.phases = np.exp(-1j * np.outer(k[self.shared], offsets_Mm)).astype(np.complex64)
        # The conjugates' share of the record is a part in a thousand, and would double the work.
        self.to_record = quiet.to_record(frequencies)[0]
        to_x = np.exp(1j * np.outer(k, offsets_Mm + grid.width_Mm / 2)) / grid.nx
        to_x = np.hstack([to_x, 1j * k[:, None] * to_x]).astype(np.complex64)
        both = np.array([mirrored(field, self.signs) @ to_x for field in quiet.incident])
        self.wave, self.slope = np.split(both, 2, axis=-1)  # each (nu, [u, w], row, offset)

    def recorded(self, free_row: int) -> Array | None:
        """(nu, k, offset): the `band_spectrum` that it adds. None if no flow acts on the row."""
        terms = self._terms(free_row)
        if not terms:
            return None
        greens, waves = (np.concatenate(factors, axis=1) for factors in zip(*terms, strict=True))
        scattered = greens.mT @ waves  # (nu of the long series, k, offset)
        spectra = np.zeros((len(self.to_record), self.pixels, waves.shape[-1]), np.complex64)
        spectra[:, self.shared] = np.tensordot(self.to_record, scattered, 1) * self.phases
        return spectra

    def _terms(self, free_row: int) -> list[tuple[Array, Array]]:
        """G . A U as products of a Green's function (nu, 2, k) and a wave (nu, 2, offset)."""
        terms, ik = [], self.ik[self.shared]
        for row in np.flatnonzero(self.along_x[free_row]):
            green = np.float32(self.along_x[free_row, row]) * self._green(row)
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
            green = carried * self._green(row)
            green_rise = carried * sum(
                weight * self._green(j) for weight, j in zip(weights, near, strict=True)
            )
            terms += [
                (ik * green, weights @ self.wave[:, :, near]),
                (-green, weights @ self.slope[:, :, near]),
                (-ik * green_rise, self.wave[:, :, row]),
                (green_rise, self.slope[:, :, row]),
            ]
        return terms

    def _green(self, row: Any) -> Array:
        """(nu, [u, w], k)"""
        if row not in self._greens:
            green = mirrored(self.quiet.green[:, :, row], self.signs[:, 0].conj())
            self._greens = {j: near for j, near in self._greens.items() if abs(j - row) < 8}
            self._greens[row] = green[..., self.shared]
        return self._greens[row]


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
        for _, k, matrix in times.functionals():
            matrix = (matrix * moved[k, None]).T
            self.matrices.append(np.hstack([matrix.real, -matrix.imag], dtype=np.float32))

    def shifts(self, passed: list[Array]) -> Array:
        """(measurement, column), from what each ridge passes of every offset, left to right."""
        centre = passed[0].shape[1] // 2
        own = slice(centre + self.steps[0], centre + self.steps[-1] + 1)
        pairs = zip(self.matrices, passed, strict=True)
        return np.concatenate([matrix @ part[:, own] for matrix, part in pairs]) @ self.to_columns
