"""This module finds the Born Jacobian of travel times in 2-D, for a known horizontal profile."""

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
    """A Born gives the derivatives of travel times by g, for the stream function psi = f(x) g(z).

    They are taken about the flow-free Sun, in the first Born approximation.

    Parameters
    ----------
    solver : Solver
        A 2-D solver.
    source : Source
        The source. Its position does not matter, as `jacobian` takes that of its measurements.
    f : array
        The horizontal profile, on the grid's columns. It has no unit.
    bottom_Mm : float
        The height, negative below the surface, of the lowest row on which g may vary.
    max_frequency_mHz : float
        The highest frequency that any filter passes.
    """

    def __init__(
        self, solver: Solver, source: Source, f: Array, bottom_Mm: float, max_frequency_mHz: float
    ) -> None:
        self.solver = solver
        self._quiet = Responses(solver, source, bottom_Mm, max_frequency_mHz)
        self.rows = self._quiet.rows
        self.free_rows = self._quiet.free_rows
        self._f_and_slope = np.array([f, d_dx(solver.grid, f)], np.complex64)[:, None, None]
        self._carry = self._quiet.carry_matrix()

    def jacobian(self, times: TravelTimes) -> Array:
        """Return the seconds of shift per Mm of g, on (measurement, z), and 0 below the bottom."""
        recorded = self._recorded(self._scattered(times.source_x_Mm), times.frequencies)
        jacobian = np.zeros((len(times.receiver_x_Mm), self.solver.grid.nz))
        jacobian[:, self.free_rows] = times.responses(recorded)
        return jacobian

    def _recorded(self, spectra: Array, frequencies: int) -> Array:
        """Return the `band_spectrum` (nu, row, k) of the record within each row's long series."""
        direct, of_conjugates = self._quiet.to_record(frequencies)
        recorded = np.empty((frequencies, *spectra.shape[1:]), np.complex64)
        minus_k = -np.arange(self.solver.sampling.pixels)
        for row in range(spectra.shape[1]):
            spectrum = spectra[:, row]
            conjugates = spectrum.take(minus_k, axis=1).conj()
            recorded[:, row] = direct @ spectrum + of_conjugates @ conjugates
        return recorded

    def _scattered(self, source_x_Mm: float) -> Array:
        """Return what a unit of g adds at the receivers, on (long nu, free row, recorded k)."""
        grid = self.solver.grid
        pixels = self.solver.sampling.pixels
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        signs = signs_of_velocity(k)
        to_source = (signs * np.exp(-1j * k * source_x_Mm)).astype(np.complex64)
        twice_d_dx = (2j * k).astype(np.complex64)
        shared = min(grid.nx, pixels) // 2  # the k >= 0 that both the grid and the record have

        frequencies = len(self._quiet.green)
        scattered = np.zeros((frequencies, len(self.free_rows), pixels), np.complex64)
        for nu in range(frequencies):
            incident = fft.ifft(mirrored(self._quiet.incident[nu], to_source), overwrite_x=True)
            green = mirrored(self._quiet.green[nu], signs.conj())
            times_f, times_slope = fft.fft(self._f_and_slope * incident, overwrite_x=True)
            # Along x, the flow's force is f dU/dx + d(f U)/dx = 2 d(f U)/dx - U df/dx.
            along = twice_d_dx * times_f - times_slope
            products = row_products(green, along, times_slope)
            by_row = (self._carry @ products.view(np.float32)).view(np.complex64)
            scattered[nu, :, :shared] = by_row[:, :shared]
            scattered[nu, :, 1 - shared :] = by_row[:, 1 - shared :]
        return scattered
