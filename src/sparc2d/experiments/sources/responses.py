"""The two flow-free simulations behind every Born derivative.

The flow-free Sun is uniform in x, so two simulations serve every source and every depth: one
forced at the sources' depth, and one at the receivers' height, which by reciprocity is the
Green's function from any depth up to the receivers. The rest is products in (k, omega).
"""

from dataclasses import replace

import numpy as np
from scipy import fft, sparse

from sparc2d.base.arrays import Array
from sparc2d.model.flow import Flow, horizontal_speed
from sparc2d.waves.problem import ADVECTION_STENCIL
from sparc2d.waves.response import flow_free_velocity
from sparc2d.waves.sampling import REACH, low_pass
from sparc2d.waves.solver import Solver
from sparc2d.waves.source import Source

FADE_SAMPLES = 16  # run on past the record and fade out, so that the band limit does not ring
MARGIN_MHZ = 1.5  # kept beyond the filters, for the same reason
_WAVENUMBERS_AT_ONCE = 512  # whose histories are held together


class Responses:
    """The incident wave and the Green's function, on the rows that feel a flow above a height.

    Each is (nu, [u / i, w], row, k >= 0), at the frequencies of a series twice the record's
    length, which makes a product of spectra a plain convolution in time.

    In 3-D they are at the given `k_per_Mm`, and the incident wave is that of a unit of the
    source's spectrum.
    """

    def __init__(
        self,
        solver: Solver,
        source: Source,
        bottom_Mm: float,
        max_frequency_mHz: float,
        k_per_Mm: Array | None = None,
    ) -> None:
        grid, sampling = solver.grid, solver.sampling
        self.solver, self.rows = solver, solver.rows_above(bottom_Mm)
        self.free_rows = np.flatnonzero(grid.z_Mm >= bottom_Mm)
        longer = replace(sampling, samples=sampling.samples + REACH + FADE_SAMPLES)
        self._long = replace(solver, sampling=longer)
        self._length = fft.next_fast_len(2 * longer.samples, real=True)
        nu_mHz = 1e3 * fft.rfftfreq(self._length, sampling.cadence_s)
        self._frequencies = int((nu_mHz < max_frequency_mHz + MARGIN_MHZ).sum())

        if k_per_Mm is None:
            centred = self._long.impulses(replace(source, x_Mm=0.0))
        else:
            wavelet = source.wavelet(solver.dt_s * np.arange(self._long.steps))
            wavelet[0] /= 2  # as in `Solver.impulses`
            centred = solver.dt_s / grid.dtau_s * wavelet[:, None]
        pulse, taps = np.zeros_like(centred), low_pass(solver.steps_per_sample)
        pulse[: len(taps)] = taps[:, None]  # what one sample of a record reads, REACH late
        scale = solver.gain(source) * solver.steps_per_sample
        self.incident = self._spectra(centred, source.z_Mm, k_per_Mm)
        self.green = self._spectra(-scale * pulse, sampling.z_Mm, k_per_Mm)

    def carried(self) -> Array:
        """(2, free row, row): what a unit of psi carries along x, and of d(psi)/dx along z."""
        grid = self.solver.grid
        unit_g = np.eye(grid.nz)[:, self.free_rows]
        per_row = Flow(horizontal_speed(grid, unit_g), 1e6 * grid.c_Mm_s[:, None] * unit_g)
        return self.solver.carry(per_row)[:, self.rows].transpose(0, 2, 1)

    def carry_matrix(self) -> sparse.csr_array:
        """From `row_products` to what a unit of g on each free row scatters."""
        along_x, along_z = self.carried()
        # Advection along z couples rows m apart, by the sum of what the flow carries on both.
        by_pair = [
            weight * (along_z[:, :-m] + along_z[:, m:])
            for m, weight in enumerate(ADVECTION_STENCIL, start=1)
        ]
        return sparse.csr_array(np.hstack([along_x, *by_pair]), dtype=np.float32)

    def to_record(self, frequencies: int) -> tuple[Array, Array]:
        """Two matrices from a long series' spectrum to the `band_spectrum` of its record.

        The series are real, so their negative frequencies are the conjugates at -k. The first
        matrix acts on the spectrum at k, and the second on those.
        """
        samples, pixels = self.solver.sampling.samples, self.solver.sampling.pixels
        units = np.eye(self._frequencies)
        of_real, of_imaginary = (
            fft.rfft(fft.irfft(unit * units, self._length)[:, REACH : REACH + samples])
            for unit in (1, 1j)
        )
        direct, of_conjugates = (
            (pixels / 2 * (of_real + sign * of_imaginary))[:, :frequencies].T.astype(np.complex64)
            for sign in (-1j, 1j)
        )
        return direct, of_conjugates

    def _spectra(self, impulses: Array, z_Mm: float, k_per_Mm: Array | None) -> Array:
        """The flow-free response to a force even in x."""
        if k_per_Mm is None:
            return self._transformed(self._history(impulses, z_Mm))
        histories = (
            flow_free_velocity(self._long, k, impulses[:, 0], z_Mm, self.rows)
            for k in np.array_split(k_per_Mm, 1 + len(k_per_Mm) // _WAVENUMBERS_AT_ONCE)
        )
        return np.concatenate(list(map(self._transformed, histories)), axis=-1)

    def _history(self, impulses: Array, z_Mm: float) -> Array:
        solver = self._long
        problem = solver.problem(impulses, z_Mm, z_Mm, None, self.rows)
        stepper, samples = solver.stepper(problem), solver.sampling.samples
        history = np.zeros((samples, *stepper.velocity().shape), np.float32)
        stops = range(0, samples * solver.steps_per_sample, solver.steps_per_sample)
        for sample, _ in enumerate(solver.march(stepper, problem, stops)):
            u, w = stepper.velocity()
            history[sample, 0], history[sample, 1] = u.imag, w.real
        return history

    def _transformed(self, history: Array) -> Array:
        for left in range(1, FADE_SAMPLES):
            history[-left] *= np.sin(np.pi / 2 * (left / FADE_SAMPLES)) ** 2
        spectra = np.zeros((self._frequencies, *history.shape[1:]), np.complex64)
        for index in np.ndindex(history.shape[1:3]):
            series = history[:, *index]
            spectra[:, *index] = fft.rfft(series, self._length, axis=0)[: self._frequencies]
        return spectra


def row_products(green: Array, along: Array, by_divergence: Array) -> Array:
    """The Green's function times the flow's kick along each row, then between rows m apart.

    Each argument is ([u, w], row, k). `by_divergence` is the wave times the shape of vz.
    """

    def dot(a: Array, b: Array) -> Array:
        return a[0] * b[0] + a[1] * b[1]

    across = [
        dot(green[:, :-m], by_divergence[:, m:]) - dot(green[:, m:], by_divergence[:, :-m])
        for m in range(1, len(ADVECTION_STENCIL) + 1)
    ]
    return np.concatenate([dot(green, along), *across])


def signs_of_velocity(k_per_Mm: Array) -> Array:
    """(2, 1, k): what gives (u, w) from (u / i, w) at |k|. u is odd in k, and w is even."""
    return np.array([1j * np.sign(k_per_Mm), np.ones(len(k_per_Mm))], np.complex64)[:, None]


def mirrored(half: Array, factors: Array) -> Array:
    """Values at k >= 0, spread to both signs of k and multiplied by `factors` there."""
    full = np.concatenate([half, np.zeros_like(half[..., :1]), half[..., :0:-1]], axis=-1)
    full *= factors
    return full
