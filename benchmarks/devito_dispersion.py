"""Leapfrog answers at a frequency omega as the true equations do at (2 / dt) sin(omega dt / 2).

Warping the source's spectrum, and the record's back, removes that error at any stable step.
"""

import numpy as np
from common import SOURCE

from sparc2d.base.arrays import Array
from sparc2d.waves.sampling import Sampling


def warped_wavelet(dt_s: float, steps: int, unwarp: float) -> Array:
    """The force at each step."""
    time_s = np.arange(0.5, 1e3 / SOURCE.frequency_mHz + 4 / SOURCE.bandwidth_per_s)
    length = 4 * int(time_s[-1] / dt_s)
    omega = 2 * np.pi * np.fft.rfftfreq(length, dt_s)
    true = omega + unwarp * (2 / dt_s * np.sin(omega * dt_s / 2) - omega)
    spectrum = np.exp(-1j * np.outer(true, time_s)) @ SOURCE.wavelet(time_s)
    wavelet = np.fft.irfft(spectrum, length)[: length // 2]
    return np.pad(wavelet, (0, steps - len(wavelet)))


def resampling_matrix(dt_s: float, time_s: Array, sampling: Sampling, unwarp: float) -> Array:
    """(sample, time): from what was recorded at these times to the record."""
    omega = 2 * np.pi * np.fft.rfftfreq(2 * sampling.samples, sampling.cadence_s)
    warped = omega + unwarp * (2 / dt_s * np.arcsin(omega * dt_s / 2) - omega)
    transform = np.exp(-1j * np.outer(warped, time_s))
    return np.fft.irfft(transform, axis=0)[: sampling.samples].astype("float32")
