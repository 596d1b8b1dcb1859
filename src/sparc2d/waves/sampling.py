"""From the solver's steps and wavenumbers to a record's samples and pixels, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparc2d.base.arrays import Array
from sparc2d.waves.wavevectors import Line, Wavevectors

REACH = 7  # samples on each side that the anti-alias filter reads


@dataclass(frozen=True)
class Sampling:
    """Where and when vz is recorded. Pixels span the box, as the grid's points do."""

    z_Mm: float = 0.192
    cadence_s: float = 30.0
    samples: int = 520
    pixels: int = 512

    @property
    def time_s(self) -> Array:
        return self.cadence_s * np.arange(self.samples)

    def steps(self, per_sample: int) -> int:
        return (self.samples - 1 + REACH) * per_sample + 1

    def record(self, spectra: Array, per_sample: int, columns: Wavevectors | None = None) -> Array:
        """(step, k) to (time, x), or with the columns of a 3-D run to (time, y, x)."""
        columns = columns or Line(np.arange(spectra.shape[1]))
        padded = np.pad(spectra, [(REACH * per_sample, 0), (0, 0)])
        samples = _filtered(padded, low_pass(per_sample), per_sample)[: self.samples]
        return columns.to_pixels(samples, (self.pixels,) * len(columns.along_axes_per_Mm))

    def spread(
        self, forcing: Array, per_sample: int, nx: int, columns: Wavevectors | None = None
    ) -> Array:
        """The transpose of `record`, for the sum over the nx points of a row (nx ny in 3-D)."""
        samples = (columns or Line(np.arange(nx // 2))).from_pixels(forcing) / nx
        padded, width = np.pad(samples, [(REACH, 2 * REACH), (0, 0)]), samples.shape[1]
        taps = np.pad(low_pass(per_sample), (0, per_sample - 1))
        steps = np.empty((self.samples + REACH, per_sample, width), samples.dtype)
        for phase in range(per_sample):
            steps[:, phase] = _filtered(padded, taps[phase::per_sample][::-1], 1)
        return steps.reshape(-1, width)[: self.steps(per_sample)]


def _filtered(spectra: Array, taps: Array, stride: int) -> Array:
    """Weighted sums over len(taps) consecutive rows, starting at every stride-th."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    windows = sliding_window_view(parts, len(taps), axis=0)[::stride]
    return np.einsum("skt,t->sk", windows, taps.astype(parts.dtype)).view(spectra.dtype)


def low_pass(per_sample: int) -> Array:
    """Taps, one a step, flat to 1e-4 up to 0.3 / cadence.

    Its transpose turns the adjoint source into a smooth force. Bare impulses at the cadence
    would excite fast waves that alias into a kernel summed from thinned snapshots.
    """
    lag = np.arange(-REACH * per_sample, REACH * per_sample + 1) / per_sample
    taps = np.sinc(lag) * np.kaiser(len(lag), 8.6)
    return taps / taps.sum()
