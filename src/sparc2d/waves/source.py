"""This module defines the localised vertical force that launches the waves."""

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
    """A Source is a vertical force F(d) W(t) at one height, at a distance d from its centre.

        F = exp(-(d / L)^2) sin(a d) / (a d)       in 2-D,
        F = exp(-(d / L)^2) 2 J1(a d) / (a d)      in 3-D,
        W = cos(2 pi nu t) exp(-2 b^2 (t - 1 / (2 nu))^2).

    Both forms of F excite all wavenumbers up to a equally. The defaults are the paper's.

    Parameters
    ----------
    x_Mm : float
        The centre along x, in Mm. It may lie between grid points.
    z_Mm : float
        The height in Mm, negative below the surface.
    frequency_mHz : float
        The frequency nu, in mHz.
    bandwidth_per_s : float
        The bandwidth b, in 1/s.
    max_wavenumber_per_Mm : float
        The highest wavenumber a, in rad/Mm.
    width_Mm : float
        The width L of the envelope, in Mm.
    y_Mm : float
        The centre along y, in Mm. Only a 3-D grid uses it.

    Examples
    --------
    >>> source = Source(x_Mm=-12.5, frequency_mHz=2.0)
    >>> source.wavelet(np.array([250.0]))
    array([-1.])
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
        """Return what each of the solver's steps adds to w, as (step, column)."""
        wavelet = self.wavelet(solver.dt_s * np.arange(solver.steps))
        wavelet[0] /= 2  # the force starts half way through the first kick
        spectrum = solver.scheme.columns.pick(self.spectrum(solver.grid))
        spectrum = solver.dt_s / solver.grid.dtau_s * spectrum
        impulses = np.zeros((solver.steps, len(spectrum)), np.result_type(solver.precision, 1j))
        acting = abs(wavelet) > 1e-20
        impulses[acting] = np.outer(wavelet[acting], spectrum)
        return impulses

    def wavelet(self, time_s: Array) -> Array:
        """Return W(t), the force's dependence on time."""
        nu_Hz = 1e-3 * self.frequency_mHz
        from_peak_s = time_s - 0.5 / nu_Hz
        envelope = np.exp(-2 * (self.bandwidth_per_s * from_peak_s) ** 2)
        return np.cos(2 * np.pi * nu_Hz * time_s) * envelope

    def spectrum(self, grid: Grid) -> Array:
        """Return the Fourier coefficients of F, shifted exactly to the source's position.

        In 3-D they are (ky >= 0, kx in the FFT's order).
        """
        if grid.ny:
            return self._round_spectrum(grid)
        d_Mm = grid.x_Mm - grid.x_Mm[grid.nx // 2]
        envelope = np.exp(-((d_Mm / self.width_Mm) ** 2))
        sinc = np.sinc(self.max_wavenumber_per_Mm * d_Mm / np.pi)
        centred = np.fft.rfft(envelope * sinc, norm="forward")[:-1]
        return centred * np.exp(-1j * grid.k_per_Mm * self.x_Mm)

    def _round_spectrum(self, grid: Grid) -> Array:
        """Return `spectrum` on a 3-D grid."""
        d_Mm = grid.r_Mm
        phase = self.max_wavenumber_per_Mm * d_Mm
        airy = np.divide(2 * bessel_j1(phase), phase, out=np.ones_like(d_Mm), where=d_Mm > 0)
        envelope = np.exp(-((d_Mm / self.width_Mm) ** 2))
        centred = np.fft.rfftn(envelope * airy, axes=(1, 0), norm="forward")[:-1]
        kx = 2 * np.pi * np.fft.fftfreq(grid.nx, grid.width_Mm / grid.nx)
        ky = 2 * np.pi / grid.width_Mm * np.arange(len(centred))[:, None]
        return centred * np.exp(-1j * (kx * self.x_Mm + ky * self.y_Mm))
