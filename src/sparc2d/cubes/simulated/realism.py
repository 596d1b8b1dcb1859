"""Effects of the Sun and an instrument on simulated waves, which the inversion does not model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising
from sparc2d.measure.filters import Dispersion
from sparc2d.model.flow import Flow
from sparc2d.waves.forcing import RandomForce
from sparc2d.waves.solver import Solver

# For f, p1, and p2 with all higher ridges: the full line width in microhertz at degree 902, the
# exponent of its dependence on degree, and the ridge's power per mode at its peak. They are fitted
# to the ring diagrams of the HMI team, as Hanson et al. (2024) give them, from degree 800 up.
HMI_RIDGES = ((36, 2.7, 4.8), (42, 1.75, 11.8), (64, 2.6, 25.0))
_PEAK_MHZ = 3.15
_GRANULE_LIFE_S = 400.0


@dataclass(frozen=True)
class RidgeForce:
    """The part of a random force that excites the ridges between two radial orders."""

    whole: RandomForce
    ridges: Dispersion
    orders: tuple[float, float]
    is_even_in_y = False

    @property
    def z_Mm(self) -> float:
        return self.whole.z_Mm

    def impulses(self, solver: Solver) -> Array:
        impulses = self.whole.impulses(solver)
        steps, length = len(impulses), fft.next_fast_len(len(impulses) * 9 // 8)
        k, ring = np.unique(solver.scheme.columns.k_per_Mm, return_inverse=True)
        order = self.ridges.order(1e3 * abs(fft.fftfreq(length, solver.dt_s))[:, None], k)
        inside = np.minimum(order - self.orders[0], self.orders[1] - order)
        spectra = fft.fft(impulses, length, axis=0)
        spectra *= np.sqrt(rising(0.5 + inside / 0.4)).astype(np.float32)[:, ring]
        return fft.ifft(spectra, axis=0, overwrite_x=True)[:steps]


def hmi_waves(
    solver: Solver, force: RandomForce, flow: Flow, ridges: Dispersion, response_per_Mm: float
) -> Array:
    """A record with HMI's line widths, and with HMI's amplitudes once it has been `blurred`.

    Each damping law takes a simulation of its own.
    """
    total = np.zeros((), solver.precision)
    for n, (width_uHz, power, height) in enumerate(HMI_RIDGES):
        orders = n - 0.5 if n else -np.inf, n + 0.5 if n + 1 < len(HMI_RIDGES) else np.inf
        own = replace(solver, wave_damping_per_s=2e-6 * np.pi * width_uHz, wave_damping_power=power)
        part = RidgeForce(replace(force, seed=(*force.seed, n)), ridges, orders)
        record = own.simulate(part, flow)
        seen = blurred(record, solver.grid.width_Mm / solver.grid.nx, response_per_Mm)
        total = total + record * (height / _peak_power(seen, own, ridges, n)) ** 0.5
    return total


def weakened_in_lanes(waves: Array, divergence: Array, share: float) -> Array:
    """The waves, weakened where the flow converges, as the network's field absorbs them there."""
    return waves * (1 - share * rising(divergence / divergence.min() * 2)).astype(waves.dtype)


def granulation(shape: tuple[int, ...], cadence_s: float, rng: np.random.Generator) -> Array:
    """Granulation noise of unit variance. Pixels are independent, as granules are smaller."""
    from scipy.signal import lfilter

    kept, noise = np.exp(-cadence_s / _GRANULE_LIFE_S), rng.standard_normal(shape, np.float32)
    noise[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], noise, axis=0).astype(np.float32)


def blurred(frames: Array, pixel_Mm: float, response_per_Mm: float) -> Array:
    """The frames as an instrument whose response is exp(-k / response) would see them."""
    gain = np.exp(-_wavenumbers(frames.shape[-1], pixel_Mm) / response_per_Mm)
    return fft.irfft2(fft.rfft2(frames) * gain.astype(np.float32), frames.shape[-2:])


def _peak_power(record: Array, solver: Solver, ridges: Dispersion, order: int) -> float:
    """The mean power of this ridge's modes near the frequency at which the Sun's are strongest."""
    k = _wavenumbers(record.shape[-1], solver.grid.width_Mm / record.shape[-1])
    near = abs(ridges.at(k)[order] - _PEAK_MHZ) < 0.15
    power = abs(fft.fft(fft.rfft2(record)[:, near], axis=0)) ** 2
    nu_mHz = 1e3 * abs(fft.fftfreq(len(record), solver.sampling.cadence_s))[:, None]
    return float(power[abs(ridges.order(nu_mHz, k[near]) - order) < 0.5].sum() / near.sum())


def _wavenumbers(pixels: int, pixel_Mm: float) -> Array:
    """|k| of a real transform of a square image."""
    return (
        2 * np.pi * np.hypot(fft.fftfreq(pixels, pixel_Mm)[:, None], fft.rfftfreq(pixels, pixel_Mm))
    )
