"""The vertical force that launches the waves."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.bessel import bessel_j1
from sparc2d.model.grid import Grid

if TYPE_CHECKING:
    from sparc2d.waves.solver import Solver


@dataclass(frozen=True)
class Source:
    """A force f(d) w(t) on one layer, at a distance d from (x_Mm, y_Mm).

    The defaults are those of the paper's runs.
    """

    x_Mm: float = 0.0
    z_Mm: float = -0.163
    frequency_mHz: float = 1.7
    bandwidth_per_s: float = 0.0055
    max_wavenumber_per_Mm: float = 0.43 * np.pi
    width_Mm: float = 31.25
    y_Mm: float = 0.0

    @property
    def is_even_in_y(self) -> bool:
        return self.y_Mm == 0

    def impulses(self, solver: "Solver") -> Array:
        wavelet = self.wavelet(solver.dt_s * np.arange(solver.steps))
        wavelet[0] /= 2  # the force starts half way through the first kick
        spectrum = solver.scheme.columns.pick(self.spectrum(solver.grid))
        spectrum = solver.dt_s / solver.grid.dtau_s * spectrum
        impulses = np.zeros((solver.steps, len(spectrum)), np.result_type(solver.precision, 1j))
        acting = abs(wavelet) > 1e-20
        impulses[acting] = np.outer(wavelet[acting], spectrum)
        return impulses

    def wavelet(self, time_s: Array) -> Array:
        nu = 1e-3 * self.frequency_mHz
        envelope = np.exp(-2 * (self.bandwidth_per_s * (time_s - 0.5 / nu)) ** 2)
        return np.cos(2 * np.pi * nu * time_s) * envelope

    def spectrum(self, grid: Grid) -> Array:
        """The Fourier coefficients of f, shifted exactly to a position between pixels.

        In 3-D they are (ky >= 0, kx in the FFT's order).
        """
        if grid.ny:
            return self._round_spectrum(grid)
        d = grid.x_Mm - grid.x_Mm[grid.nx // 2]
        shape = np.exp(-((d / self.width_Mm) ** 2)) * np.sinc(
            self.max_wavenumber_per_Mm * d / np.pi
        )
        centred = np.fft.rfft(shape, norm="forward")[:-1]
        return centred * np.exp(-1j * grid.k_per_Mm * self.x_Mm)

    def _round_spectrum(self, grid: Grid) -> Array:
        d, phase = grid.r_Mm, self.max_wavenumber_per_Mm * grid.r_Mm
        airy = np.divide(2 * bessel_j1(phase), phase, out=np.ones_like(d), where=d > 0)
        shape = np.exp(-((d / self.width_Mm) ** 2)) * airy
        centred = np.fft.rfftn(shape, axes=(1, 0), norm="forward")[:-1]
        kx = 2 * np.pi * np.fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        ky = 2 * np.pi / grid.width_Mm * np.arange(len(centred))[:, None]
        return centred * np.exp(-1j * (kx * self.x_Mm + ky * self.y_Mm))
