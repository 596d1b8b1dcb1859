"""The Born Jacobian of travel times about the flow-free Sun.

That Sun is uniform in x, so two simulations serve every source and every depth: one forced
at the sources' depth, and one at the receivers' height, which by reciprocity is the Green's
function from any depth up to the receivers. The rest is products in (k, omega).
"""

from dataclasses import replace

import numpy as np
from scipy import fft, sparse

from sparc2d.base.arrays import Array
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.flow import Flow, d_dx, horizontal_speed
from sparc2d.waves.problem import ADVECTION_STENCIL
from sparc2d.waves.sampling import REACH, low_pass
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

FADE_SAMPLES = 16  # run on past the record and fade out, so that the band limit does not ring
MARGIN_MHZ = 1.5  # kept beyond the filters, for the same reason


class Born:
    """How records respond to g on each row above `bottom_Mm`, for psi = f(x) g(z)."""

    def __init__(
        self, solver: Solver, source: Source, f: Array, bottom_Mm: float, max_frequency_mHz: float
    ) -> None:
        grid, sampling = solver.grid, solver.sampling
        self.solver, self.rows = solver, solver.rows_above(bottom_Mm)
        self.free_rows = np.flatnonzero(grid.z_Mm >= bottom_Mm)
        longer = replace(sampling, samples=sampling.samples + REACH + FADE_SAMPLES)
        self._long = replace(solver, sampling=longer)
        # Twice the length makes the product of spectra a plain convolution in time.
        self._length = fft.next_fast_len(2 * longer.samples, real=True)
        nu_mHz = 1e3 * fft.rfftfreq(self._length, sampling.cadence_s)
        self._frequencies = int((nu_mHz < max_frequency_mHz + MARGIN_MHZ).sum())

        centred = self._long.impulses(replace(source, x_Mm=0.0))
        pulse, taps = np.zeros_like(centred), low_pass(solver.steps_per_sample)
        pulse[: len(taps)] = taps[:, None]  # what one sample of a record reads, REACH late
        scale = solver.gain(source) * solver.steps_per_sample
        self._incident = self._spectra(centred, source.z_Mm)
        self._green = self._spectra(-scale * pulse, sampling.z_Mm)

        self._f_and_slope = np.array([f, d_dx(grid, f)], np.complex64)[:, None, None]
        unit_g = np.eye(grid.nz)[:, self.free_rows]
        per_row = Flow(horizontal_speed(grid, unit_g), 1e6 * grid.c_Mm_s[:, None] * unit_g)
        along_x, along_z = solver.carry(per_row)[:, self.rows].transpose(0, 2, 1)
        # Advection along z couples rows m apart, by the sum of what the flow carries on both.
        by_pair = [
            weight * (along_z[:, :-m] + along_z[:, m:])
            for m, weight in enumerate(ADVECTION_STENCIL, start=1)
        ]
        self._carry = sparse.csr_array(np.hstack([along_x, *by_pair]), dtype=np.float32)

    def jacobian(self, times: TravelTimes) -> Array:
        """(measurement, z): seconds of shift per Mm of g; zero below the bottom."""
        recorded = self._recorded(self._scattered(times.source_x_Mm), times.frequencies)
        jacobian = np.zeros((len(times.receiver_x_Mm), self.solver.grid.nz))
        jacobian[:, self.free_rows] = times.responses(recorded)
        return jacobian

    def _recorded(self, spectra: Array, frequencies: int) -> Array:
        """(nu, row, k): the `band_spectrum` of the record's samples within each long series."""
        samples, pixels = self.solver.sampling.samples, self.solver.sampling.pixels
        units = np.eye(len(spectra))
        of_real, of_imaginary = (
            fft.rfft(fft.irfft(unit * units, self._length)[:, REACH : REACH + samples])
            for unit in (1, 1j)
        )
        # The series are real, so their negative frequencies are the conjugates at -k.
        direct, mirrored = (
            (pixels / 2 * (of_real + sign * of_imaginary))[:, :frequencies].T.astype(np.complex64)
            for sign in (-1j, 1j)
        )
        recorded = np.empty((frequencies, *spectra.shape[1:]), np.complex64)
        minus_k = -np.arange(pixels)
        for row in range(spectra.shape[1]):
            spectrum = spectra[:, row]
            recorded[:, row] = direct @ spectrum + mirrored @ spectrum.take(minus_k, 1).conj()
        return recorded

    def _scattered(self, source_x_Mm: float) -> Array:
        """(nu, free row, k of the record): what a unit of g on each row adds at the receivers."""
        grid, pixels = self.solver.grid, self.solver.sampling.pixels
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        # (u, w) from (u / i, w) at |k|: u is odd in k, and w is even.
        signs = np.array([1j * np.sign(k), np.ones(grid.nx)], np.complex64)[:, None]
        moved = (signs * np.exp(-1j * k * source_x_Mm)).astype(np.complex64)
        twice_ddx, shared = (2j * k).astype(np.complex64), min(grid.nx, pixels) // 2
        scattered = np.zeros((self._frequencies, len(self.free_rows), pixels), np.complex64)
        for nu in range(self._frequencies):
            incident = fft.ifft(_mirrored(self._incident[nu], moved), overwrite_x=True)
            green = _mirrored(self._green[nu], signs.conj())
            by_f, by_df = fft.fft(self._f_and_slope * incident, overwrite_x=True)
            products = [_dot(green, twice_ddx * by_f - by_df)] + [
                _dot(green[:, :-m], by_df[:, m:]) - _dot(green[:, m:], by_df[:, :-m])
                for m in range(1, len(ADVECTION_STENCIL) + 1)
            ]
            by_row = (self._carry @ np.concatenate(products).view(np.float32)).view(np.complex64)
            scattered[nu, :, :shared] = by_row[:, :shared]
            scattered[nu, :, 1 - shared :] = by_row[:, 1 - shared :]
        return scattered

    def _spectra(self, impulses: Array, z_Mm: float) -> Array:
        """(nu, [u / i, w], row, k >= 0) of the flow-free response to a force even in x."""
        solver = self._long
        problem = solver.problem(impulses, z_Mm, z_Mm, None, self.rows)
        stepper, samples = solver.stepper(problem), solver.sampling.samples
        history = np.zeros((samples, *stepper.velocity().shape), np.float32)
        stops = range(0, samples * solver.steps_per_sample, solver.steps_per_sample)
        for sample, _ in enumerate(solver.march(stepper, problem, stops)):
            u, w = stepper.velocity()
            fade = np.sin(np.pi / 2 * min((samples - sample) / FADE_SAMPLES, 1)) ** 2
            history[sample, 0], history[sample, 1] = u.imag, w.real
            if fade < 1:
                history[sample] *= fade
        spectra = np.zeros((self._frequencies, *history.shape[1:]), np.complex64)
        for index in np.ndindex(history.shape[1:3]):
            series = history[:, *index]
            spectra[:, *index] = fft.rfft(series, self._length, axis=0)[: self._frequencies]
        return spectra


def _dot(a: Array, b: Array) -> Array:
    """Of two fields (u, w)."""
    return a[0] * b[0] + a[1] * b[1]


def _mirrored(half: Array, factors: Array) -> Array:
    """Values at k >= 0, spread to both signs of k and multiplied by `factors` there."""
    full = np.concatenate([half, np.zeros_like(half[..., :1]), half[..., :0:-1]], axis=-1)
    full *= factors
    return full
