"""The vertical force that launches the waves."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid


@dataclass(frozen=True)
class Source:
    """A force f(x - x_Mm) w(t) on one layer; the defaults are those of the paper's runs."""

    x_Mm: float = 0.0
    z_Mm: float = -0.163
    frequency_mHz: float = 1.7
    bandwidth_per_s: float = 0.0055
    max_wavenumber_per_Mm: float = 0.43 * np.pi
    width_Mm: float = 31.25

    def wavelet(self, time_s: Array) -> Array:
        nu = 1e-3 * self.frequency_mHz
        envelope = np.exp(-2 * (self.bandwidth_per_s * (time_s - 0.5 / nu)) ** 2)
        return np.cos(2 * np.pi * nu * time_s) * envelope

    def spectrum(self, grid: Grid) -> Array:
        """The Fourier coefficients of f, shifted exactly to a position between pixels."""
        d = grid.x_Mm - grid.x_Mm[grid.nx // 2]
        shape = np.exp(-((d / self.width_Mm) ** 2)) * np.sinc(
            self.max_wavenumber_per_Mm * d / np.pi
        )
        centred = np.fft.rfft(shape, norm="forward")[:-1]
        return centred * np.exp(-1j * grid.k_per_Mm * self.x_Mm)
