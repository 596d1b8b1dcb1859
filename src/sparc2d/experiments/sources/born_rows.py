"""The Born Jacobian of travel times about the flow-free Sun, for a known horizontal profile."""

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.experiments.sources.responses import (
    Responses,
    mirrored,
    row_products,
    signs_of_velocity,
)
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.flow import d_dx
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source


class Born:
    """How records respond to g on each row above `bottom_Mm`, for psi = f(x) g(z)."""

    def __init__(
        self, solver: Solver, source: Source, f: Array, bottom_Mm: float, max_frequency_mHz: float
    ) -> None:
        self._quiet = Responses(solver, source, bottom_Mm, max_frequency_mHz)
        self.solver, self.rows, self.free_rows = solver, self._quiet.rows, self._quiet.free_rows
        self._f_and_slope = np.array([f, d_dx(solver.grid, f)], np.complex64)[:, None, None]
        self._carry = self._quiet.carry_matrix()

    def jacobian(self, times: TravelTimes) -> Array:
        """(measurement, z): seconds of shift per Mm of g; zero below the bottom."""
        recorded = self._recorded(self._scattered(times.source_x_Mm), times.frequencies)
        jacobian = np.zeros((len(times.receiver_x_Mm), self.solver.grid.nz))
        jacobian[:, self.free_rows] = times.responses(recorded)
        return jacobian

    def _recorded(self, spectra: Array, frequencies: int) -> Array:
        """(nu, row, k): the `band_spectrum` of the record's samples within each long series."""
        direct, of_conjugates = self._quiet.to_record(frequencies)
        recorded = np.empty((frequencies, *spectra.shape[1:]), np.complex64)
        minus_k = -np.arange(self.solver.sampling.pixels)
        for row in range(spectra.shape[1]):
            spectrum = spectra[:, row]
            recorded[:, row] = direct @ spectrum + of_conjugates @ spectrum.take(minus_k, 1).conj()
        return recorded

    def _scattered(self, source_x_Mm: float) -> Array:
        """(nu, free row, k of the record): what a unit of g on each row adds at the receivers."""
        grid, pixels = self.solver.grid, self.solver.sampling.pixels
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        signs, frequencies = signs_of_velocity(k), len(self._quiet.green)
        moved = (signs * np.exp(-1j * k * source_x_Mm)).astype(np.complex64)
        twice_ddx, shared = (2j * k).astype(np.complex64), min(grid.nx, pixels) // 2
        scattered = np.zeros((frequencies, len(self.free_rows), pixels), np.complex64)
        for nu in range(frequencies):
            incident = fft.ifft(mirrored(self._quiet.incident[nu], moved), overwrite_x=True)
            green = mirrored(self._quiet.green[nu], signs.conj())
            by_f, by_df = fft.fft(self._f_and_slope * incident, overwrite_x=True)
            products = row_products(green, twice_ddx * by_f - by_df, by_df)
            by_row = (self._carry @ products.view(np.float32)).view(np.complex64)
            scattered[nu, :, :shared] = by_row[:, :shared]
            scattered[nu, :, 1 - shared :] = by_row[:, 1 - shared :]
        return scattered
