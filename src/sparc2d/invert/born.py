"""The Born Jacobian of travel times about the flow-free Sun.

That Sun is uniform in x, so two simulations serve every source and every depth: one forced
at the sources' depth, and one at the receivers' height, which by reciprocity is the Green's
function from any depth up to the receivers. The rest is products in (k, omega).
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from sparc2d.arrays import Array
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.flow import Flow, d_drow, d_dx, horizontal_speed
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

        self._f, self._df_dx = f.astype(np.float32), d_dx(grid, f).astype(np.float32)
        unit_g = np.eye(grid.nz)[:, self.free_rows]
        per_row = Flow(horizontal_speed(grid, unit_g), 1e6 * grid.c_Mm_s[:, None] * unit_g)
        self._carry = np.concatenate(solver.carry(per_row)[:, self.rows]).T.astype(np.float32)

    def jacobian(self, times: TravelTimes) -> Array:
        """(measurement, z): seconds of shift per Mm of g; zero below the bottom."""
        grid, sampling = self.solver.grid, self.solver.sampling
        k = 2 * np.pi * fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        moved = np.exp(-1j * k * times.source_x_Mm).astype(np.complex64)
        ddx = (1j * k).astype(np.complex64)
        scattered = np.zeros(
            (len(self.free_rows), self._frequencies, sampling.pixels), np.complex64
        )
        shared = min(grid.nx, sampling.pixels) // 2
        shared_k = np.arange(1 - shared, shared)
        for nu in range(self._frequencies):
            incident = fft.ifft(_both_signs(self._incident[nu], u_sign=1) * moved)
            green = _both_signs(self._green[nu], u_sign=-1)
            by_f, by_df = fft.fft(self._f * incident), fft.fft(self._df_dx * incident)
            by_vx = (green * (2 * ddx * by_f - by_df)).sum(axis=0)
            slopes = d_drow(by_df, ADVECTION_STENCIL), d_drow(green, ADVECTION_STENCIL)
            by_vz = (green * slopes[0] - by_df * slopes[1]).sum(axis=0)
            by_row = (self._carry @ np.concatenate([by_vx, by_vz]).view(np.float32)).view(
                by_vx.dtype
            )
            scattered[:, nu, shared_k] = by_row[:, shared_k]

        jacobian = np.zeros((len(times.receiver_x_Mm), grid.nz))
        for row, spectrum in zip(self.free_rows, scattered, strict=True):
            change = fft.irfft(fft.ifft(spectrum, norm="forward"), self._length, axis=0)
            jacobian[:, row] = times.response(change[REACH : REACH + sampling.samples])
        return jacobian

    def _spectra(self, impulses: Array, z_Mm: float) -> Array:
        """(nu, [u / i, w], row, k >= 0) of the flow-free response to a force even in x."""
        solver = self._long
        problem = solver.problem(impulses, z_Mm, z_Mm, None, self.rows)
        stepper, samples = solver.stepper(problem), solver.sampling.samples
        history = np.zeros((*stepper.velocity().shape, samples), np.float32)
        stops = range(0, samples * solver.steps_per_sample, solver.steps_per_sample)
        for sample, _ in enumerate(solver.march(stepper, problem, stops)):
            u, w = stepper.velocity()
            fade = np.sin(np.pi / 2 * min((samples - sample) / FADE_SAMPLES, 1)) ** 2
            history[0, ..., sample], history[1, ..., sample] = fade * u.imag, fade * w.real
        spectra = np.zeros((self._frequencies, *history.shape[:-1]), np.complex64)
        for index in np.ndindex(history.shape[:2]):
            spectra[:, *index] = fft.rfft(history[index], self._length)[:, : self._frequencies].T
        return spectra


def _both_signs(half: Array, u_sign: int) -> Array:
    """(u, w) at every k, from u / i, which is odd in k, and w, which is even."""
    full = np.concatenate([half, 0 * half[..., :1], half[..., :0:-1]], axis=-1)
    nk = half.shape[-1]
    full[0, :, :nk] *= 1j * u_sign
    full[0, :, nk:] *= -1j * u_sign
    return full
