"""Vertical forces that fill the surface: a filtered impulse, and the Sun's random excitation."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising
from sparc2d.waves.solver import Forcing, Solver
from sparc2d.waves.wavevectors import Disc

__all__ = ["FilteredImpulse", "Forcing", "RandomForce"]

_PEAK_MHZ, _SPREAD_MHZ = 3.1, 0.7  # of the random force's amplitude: five-minute oscillations
_LONGEST_PER_MM = 0.25  # longer waves would leave through the bottom of the box
_SHORTEST = 0.9  # of the highest wavenumber that the grid holds


@dataclass(frozen=True, eq=False)
class FilteredImpulse:
    """A force about a point on the x axis, with a time series of its own for each |k|."""

    x_Mm: float
    z_Mm: float
    k_per_Mm: Array  # each |k| of the box that it excites
    series: Array  # (sample, k), at the record's cadence; it starts and ends at zero
    is_even_in_y = True

    def impulses(self, solver: Solver) -> Array:
        columns, length = _disc(solver), 2 * len(self.series)
        spectra = np.fft.rfft(self.series, length, axis=0, norm="forward")
        by_step = np.fft.irfft(spectra, length * solver.steps_per_sample, axis=0, norm="forward")
        by_step = by_step[: min(len(by_step) // 2, solver.steps)]
        ring = np.searchsorted(self.k_per_Mm[:-1], columns.k_per_Mm - 1e-6)
        excited = columns.used & np.isclose(self.k_per_Mm[ring], columns.k_per_Mm)
        # Phases count from the box's corner.
        from_corner_Mm = np.array([self.x_Mm, 0]) + solver.grid.width_Mm / 2
        phases = excited * np.exp(-1j * from_corner_Mm @ columns.along_axes_per_Mm)
        impulses = np.zeros((solver.steps, len(ring)), np.result_type(solver.precision, 1j))
        impulses[: len(by_step)] = by_step[:, ring] * (solver.dt_s / solver.grid.dtau_s * phases)
        return impulses


@dataclass(frozen=True)
class RandomForce:
    """Gaussian noise, independent at each wavevector, which replaces the energy lost to damping.

    Waves live for hours, and would take that long to build up. So the force is stronger until
    `spin_up_s`, by the factor that gives them their steady energy at that time.
    """

    seed: tuple[int, ...]
    z_Mm: float
    spin_up_s: float
    is_even_in_y = False

    def impulses(self, solver: Solver) -> Array:
        from scipy import fft

        columns, steps, grid = _disc(solver), solver.steps, solver.grid
        k, highest = columns.k_per_Mm, np.pi * min(grid.shape[1:]) / grid.width_Mm
        if (decay := solver.decay(k)) is None:
            raise ValueError("randomly excited waves need damping")
        lost = np.maximum(1 - decay**2, 1e-12)  # of the energy, in a step
        size = np.sqrt(lost) * columns.used * rising(k / _LONGEST_PER_MM)
        size *= rising((1 - k / highest) / (1 - _SHORTEST))

        length = fft.next_fast_len(steps)
        off = (1e3 * abs(np.fft.fftfreq(length, solver.dt_s)) - _PEAK_MHZ) / _SPREAD_MHZ
        band, rng = np.flatnonzero(abs(off) < 4), np.random.default_rng(self.seed)
        spectra = np.zeros((length, len(k)), np.result_type(solver.precision, 1j))
        noise = rng.standard_normal((len(band), 2 * len(k))).view(complex)
        spectra[band] = noise * np.exp(-(off[band, None] ** 2) / 2) * size
        impulses = fft.ifft(spectra, axis=0, norm="ortho", overwrite_x=True)[:steps]

        # A real field has opposite wavevectors conjugate, and on ky = 0 the solver holds both.
        on_axis = np.flatnonzero(columns.used & (columns.waves_y == 0))
        on_axis = on_axis[np.argsort(columns.waves_x[on_axis])]
        half = len(on_axis) // 2
        impulses[:, on_axis[:half]] = impulses[:, on_axis[:half:-1]].conj()
        early = round(self.spin_up_s / solver.dt_s)
        impulses[:early] /= np.sqrt(1 - (1 - lost) ** early).astype(solver.precision)
        return impulses


def _disc(solver: Solver) -> Disc:
    if not isinstance(columns := solver.scheme.columns, Disc):
        raise ValueError("this force needs three dimensions")
    return columns
