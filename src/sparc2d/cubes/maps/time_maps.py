"""Maps of travel times from a cube.

A shift is linear in the cross-covariance, and that is a product at each frequency. So the maps
are summed frequency by frequency, and the cross-covariances themselves are never formed.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import fft, special

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.maps.correlations import Products
from sparc2d.cubes.maps.uniform_flow import UniformFlowResponse
from sparc2d.cubes.reading import gaps
from sparc2d.cubes.reading.cube import Cube
from sparc2d.measure.annuli import GEOMETRIES, Timing, arc_gains, arrivals_s, windows
from sparc2d.measure.filters import Dispersion, Filter
from sparc2d.measure.power import PowerSpectrum

_LEAST_MAP_PIXELS = 8
_LEAST_HALF = 2.0  # the time that each half must hold, in units of the latest arrival
_MANY_MISSING = 0.1
_CELLS_PER_MM = 0.15  # the wavenumber of the average supergranule
_RESOLVING_S = 12_000.0  # in a shorter transform, the lags at which a filter rings would wrap round
_LEAST_KEPT = 0.3  # of the signal; correcting for a greater loss would only magnify the noise


@dataclass(frozen=True, eq=False)
class Maps:
    y_Mm: Array
    x_Mm: Array
    tau_s: Array  # (filter, distance, geometry, y, x)
    halves_s: Array | None  # the same for each half of the time series, unless it is too short
    timing: Timing
    overlap: Array  # at each lag of the timing, as if gapless, since gaps are corrected for
    spectrum: PowerSpectrum
    warnings: list[str]
    # (filter, distance): `we` in a uniform flow to the west
    uniform_s_per_m_s: Array = field(default_factory=lambda: np.zeros(()))


def travel_time_maps(
    cube: Cube,
    filters: Sequence[Filter],
    distances_Mm: Sequence[float],
    ridges: Dispersion,
    threads: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> Maps:
    """Measures a cube's maps of travel times, for each filter, distance and geometry.

    `progress` is called with each further share of the work, from any thread.
    """
    distances = np.array(distances_Mm, float)
    inside = interior(cube, distances.max())
    arrivals = arrivals_s(filters, ridges, distances)
    lag_s, window = windows(arrivals, cube.cadence_s)
    parts = parts_of(cube.held, cube.cadence_s, arrivals.max())
    whole = gaps.time_weights(
        np.ones(-(-len(cube.held) // len(parts)), bool)
    )  # the weights of one part, if it had no gaps
    # A transform twice as long as the lags keeps the positive and negative branches apart.
    length = max(len(whole), *(part.stop - part.start for part in parts), 2 * len(lag_s))

    rings = _Rings(cube)
    nu_mHz = 1e3 * np.fft.rfftfreq(length, cube.cadence_s)[: (length + 1) // 2]
    gains = np.array([f.gain(nu_mHz[:, None], rings.k_per_Mm).astype("f4") for f in filters])
    passing = gains.max(axis=2) > 0
    frequencies = int(np.flatnonzero(passing.any(axis=0)).max(initial=0)) + 1
    nu_mHz, gains, passing = nu_mHz[:frequencies], gains[:, :frequencies], passing[:, :frequencies]
    finer = 2 if length * cube.cadence_s < _RESOLVING_S else 1
    spectra, powers = [], []
    for part in parts:
        spectrum = cube.transform(part, finer * length, finer * frequencies, threads)
        powers.append(finer * np.array([rings.summed(abs(plane) ** 2) for plane in spectrum]))
        spectra.append(np.ascontiguousarray(spectrum[::finer]))
    gapless = np.mean(powers, axis=0)
    if has_gaps := not cube.held.all():
        lags, band = finer * length, gains.max(axis=(0, 2)).repeat(finer)
        own = np.mean([cube.overlap(part, lags) for part in parts], axis=0)
        gapless = gaps.restored(gapless, band, lags, own, gaps.overlap(whole, lags))
    power = gapless[::finer]

    def in_time(spectrum: Array, derivative: int = 0) -> Array:
        factor = (2e-3j * np.pi * nu_mHz) ** derivative
        return fft.irfft(spectrum * factor, length, norm="forward")[..., : len(lag_s)]

    circles = special.j0(np.outer(rings.k_per_Mm, distances))
    expected = np.array([(gain**2 * power @ circles).T for gain in gains])
    for chosen, covariance in zip(filters, expected, strict=True):
        if not covariance.any():
            raise InputError(f"the filter {chosen.name} passes no waves of this cube")
    timing = Timing(lag_s, window, in_time(expected), in_time(expected, 1))
    weights = fft.rfft(timing.weight, length)[..., :frequencies]

    arcs = np.array([arc_gains(*cube.wavevectors_per_Mm, d) for d in distances], np.complex64)
    y_Mm, x_Mm = cube.y_Mm[inside[0]], cube.x_Mm[inside[1]]
    shape = (len(parts), len(filters), len(distances))
    sums = np.zeros((*shape, len(GEOMETRIES), len(y_Mm), len(x_Mm)), np.float32)
    found = np.zeros((*shape, frequencies))  # the spectrum of the map's mean C_oi

    def measure(part: int, index: int) -> None:
        products = Products(arcs, rings.index, inside)
        for nu in np.flatnonzero(passing[index]):
            own = spectra[part][nu], gains[index, nu], weights[index, :, nu]
            found[part, index, :, nu] = products.add(*own)
            progress(1 / (len(parts) * passing.sum()))
        sums[part, index] = products.total()

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(measure, *zip(*product(*map(range, shape[:2])), strict=True)))

    # The power spectrum gave the reference's shape. Its amplitude is taken from the map's own mean,
    # which the tapered edges do not weaken.
    sizes = -(timing.weight * in_time(found, 1)).sum(axis=-1).astype(np.float32)
    speeds = distances[0] / arrivals[..., 0].mean(axis=0)
    response = UniformFlowResponse(
        gains, weights, rings.k_per_Mm, distances, speeds, cube.cadence_s, length, finer
    )
    if has_gaps:
        # Short runs hold few of the long lags, where the signal is largest. Correct for that loss.
        kept = np.array([response.we_s_per_m_s(each, _CELLS_PER_MM) for each in powers])
        kept /= response.we_s_per_m_s(gapless, _CELLS_PER_MM)
        sizes *= kept.clip(_LEAST_KEPT, 1 / _LEAST_KEPT).astype(np.float32)
    sums[..., 0, :, :] -= sums[..., 0, :, :].mean(axis=(-2, -1), keepdims=True, dtype=float)
    tau_s = sums.sum(axis=0) / sizes.sum(axis=0)[..., None, None, None]
    sums /= sizes[..., None, None, None]
    return Maps(
        y_Mm,
        x_Mm,
        tau_s,
        sums if len(parts) == 2 else None,
        timing,
        gaps.overlap(whole, len(lag_s)),
        rings.averaged(nu_mHz, power.clip(0)),
        _warnings(cube),
        response.we_s_per_m_s(gapless),
    )


class _Rings:
    """The distinct |k| of a cube, of which there are ten times fewer than wavevectors."""

    def __init__(self, cube: Cube) -> None:
        ky, kx = cube.wavevectors_per_Mm
        self.k_per_Mm, index = np.unique(np.hypot(ky[:, None], kx), return_inverse=True)
        self.index = index.reshape(len(ky), len(kx))
        self.steps_per_Mm = ky[1], kx[1]
        self.nyquist_per_Mm = np.pi / max(cube.pixel_Mm)

    def summed(self, values: Array) -> Array:
        return np.bincount(self.index.ravel(), values.ravel())

    def averaged(self, nu_mHz: Array, power: Array) -> PowerSpectrum:
        """Turns sums over each distinct |k| into a power density in even bins of k."""
        step = max(self.steps_per_Mm)
        k_per_Mm = step * np.arange(int(self.nyquist_per_Mm / step + 0.01))
        bins = np.rint(self.k_per_Mm / step).astype(int)
        counts = np.bincount(bins, np.bincount(self.index.ravel()))[: len(k_per_Mm)]
        sums = np.array([np.bincount(bins, row)[: len(k_per_Mm)] for row in power])
        cell = nu_mHz[1] * np.prod(self.steps_per_Mm)
        return PowerSpectrum(nu_mHz, k_per_Mm, 2 * sums / counts / cell)


def interior(cube: Cube, distance_Mm: float) -> tuple[slice, slice]:
    inside = cube.interior(distance_Mm)
    height_Mm, width_Mm = np.multiply(cube.values.shape[1:], cube.pixel_Mm)
    pixels = min(s.stop - s.start for s in inside)
    if pixels < _LEAST_MAP_PIXELS or 2 * distance_Mm >= min(height_Mm, width_Mm):
        raise InputError(
            f"the cube is {width_Mm:.0f} by {height_Mm:.0f} Mm, which leaves no room for a map "
            f"of circles of radius {distance_Mm:g} Mm; shorten traveltimes.distances_Mm"
        )
    return inside


def parts_of(held: Array, cadence_s: float, latest_s: float) -> list[slice]:
    """The series' two halves, whose noise is independent, or the whole if it is too short."""
    longest_s = cadence_s * max(run.stop - run.start for run in gaps.runs(held))
    if longest_s < latest_s:
        raise InputError(
            f"the cube holds {longest_s / 60:.0f} min of images without a long gap, but the "
            f"slowest waves need {latest_s / 60:.0f} min to arrive; shorten "
            "traveltimes.distances_Mm"
        )
    halves = gaps.halves(held, round(latest_s / cadence_s))
    if min(held[part].sum() for part in halves) * cadence_s < _LEAST_HALF * latest_s:
        return [slice(0, len(held))]
    return halves


def _warnings(cube: Cube) -> list[str]:
    if (missing := 1 - cube.present.mean()) <= _MANY_MISSING:
        return []
    return [f"{missing:.0%} of the frames are missing, which adds noise"]
