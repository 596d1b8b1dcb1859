"""This module turns the solver's steps and wavenumbers into samples and pixels, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparc2d.base.arrays import Array
from sparc2d.waves.wavevectors import Line, Wavevectors

REACH = 7  # samples on each side that the anti-alias filter reads
_KAISER_BETA = 8.6  # the shape of the window on that filter


@dataclass(frozen=True)
class Sampling:
    """A Sampling says where and when the vertical velocity is recorded.

    Parameters
    ----------
    z_Mm : float
        The height of the record above the surface, in Mm.
    cadence_s : float
        The time between samples, in s.
    samples : int
        The number of samples. The first is at t = 0.
    pixels : int
        The number of pixels along each horizontal axis. They span the box.

    Examples
    --------
    >>> Sampling(cadence_s=45.0, samples=3).time_s
    array([ 0., 45., 90.])
    """

    z_Mm: float = 0.192
    cadence_s: float = 30.0
    samples: int = 520
    pixels: int = 512

    @property
    def time_s(self) -> Array:
        return self.cadence_s * np.arange(self.samples)

    def steps(self, per_sample: int) -> int:
        """Return how many steps the record needs, with those that the filter reads past its end."""
        return (self.samples - 1 + REACH) * per_sample + 1

    def record(self, spectra: Array, per_sample: int, columns: Wavevectors | None = None) -> Array:
        """Return the record (time, x) or (time, y, x) of spectra (step, column).

        `per_sample` is the number of steps in a sample. A 3-D run must give its `columns`.
        """
        columns = columns or Line(np.arange(spectra.shape[1]))
        padded = np.pad(spectra, [(REACH * per_sample, 0), (0, 0)])
        samples = _filtered(padded, low_pass(per_sample), stride=per_sample)
        horizontal_axes = len(columns.along_axes_per_Mm)
        return columns.to_pixels(samples[: self.samples], (self.pixels,) * horizontal_axes)

    def spread(
        self, forcing: Array, per_sample: int, nx: int, columns: Wavevectors | None = None
    ) -> Array:
        """Return the transpose of `record` applied to a forcing, as (step, column).

        The transpose is for the sum over the `nx` points of a row. In 3-D, give nx times ny.
        """
        columns = columns or Line(np.arange(nx // 2))
        samples = columns.from_pixels(forcing) / nx
        column_count = samples.shape[1]
        padded = np.pad(samples, [(REACH, 2 * REACH), (0, 0)])
        taps = np.pad(low_pass(per_sample), (0, per_sample - 1))
        steps = np.empty((self.samples + REACH, per_sample, column_count), samples.dtype)
        # Each step within a sample meets its own subset of the taps.
        for phase in range(per_sample):
            phase_taps = taps[phase::per_sample]
            steps[:, phase] = _filtered(padded, phase_taps[::-1], stride=1)
        return steps.reshape(-1, column_count)[: self.steps(per_sample)]


def _filtered(spectra: Array, taps: Array, stride: int) -> Array:
    """Return weighted sums over len(taps) consecutive rows, starting at every stride-th row."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    windows = sliding_window_view(parts, len(taps), axis=0)[::stride]
    return np.einsum("skt,t->sk", windows, taps.astype(parts.dtype)).view(spectra.dtype)


def low_pass(per_sample: int) -> Array:
    """Return the anti-alias filter's taps, one a step. It is flat to 1e-4 up to 0.3 / cadence.

    Its transpose turns the adjoint source into a smooth force. Bare impulses at the cadence
    would excite fast waves that alias into a kernel summed from thinned snapshots.
    """
    lag = np.arange(-REACH * per_sample, REACH * per_sample + 1) / per_sample
    taps = np.sinc(lag) * np.kaiser(len(lag), _KAISER_BETA)
    return taps / taps.sum()
