"""Realisation noise of travel times, after Gizon & Birch (2004).

The Sun's wavefield is taken to be stationary, horizontally uniform and Gaussian, with the power
spectrum of the flow-free simulation. Travel times are measured on its cross-covariance
between the source's position and each receiver, through the campaign's filters and windows.
"""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.measure.ridges import Ridge, band_spectrum
from sparc2d.measure.travel_times import TravelTimes


class NoiseModel:
    """The noise of one source's travel times, for one supergranule observed for one record length.

    Neighbouring receivers are so alike that the covariance is singular. `floor` adds that
    fraction of each variance as independent noise, so that no combination counts as exact.
    """

    def __init__(
        self,
        ridges: Sequence[Ridge],
        source_x_Mm: float,
        quiet: Array,
        floor: float = 0.1,
        source_y_Mm: float = 0.0,
    ) -> None:
        self.times = times = TravelTimes(ridges, source_x_Mm, quiet, source_y_Mm)
        self.floor = floor
        power = abs(band_spectrum(quiet, len(times.gains[0]))) ** 2
        self.power = power / power.max()
        edge_Mm = times.axes.x_Mm[0]
        self._to_source = times.axes.phases(source_x_Mm - edge_Mm, source_y_Mm - edge_Mm)
        self._expected = [self._from_source(a, a)[:, r] for a, r in enumerate(times.receivers)]
        self._weights = list(map(times.weights, ridges, self._expected))
        count = len(ridges)
        blocks = [[self._block(a, b) for b in range(count)] for a in range(count)]
        self.covariance_s2: Array = np.block(blocks)
        self._floor_s2 = floor * np.diag(self.covariance_s2)
        self.covariance_s2 += np.diag(self._floor_s2)

    def draw(self, rng: "np.random.Generator") -> Array:  # quoted, as it is slow to import
        """The shifts measured on one random wavefield, without any use of the covariance."""
        real, imaginary = rng.standard_normal((2, *self.power.shape))
        field = np.sqrt(self.power / 2) * (real + 1j * imaginary)
        shifts = []
        for gain, pixels, weights, expected in zip(
            self.times.gains, self.times.receivers, self._weights, self._expected, strict=True
        ):
            at_source = (gain * field * self._to_source.conj()).sum(axis=1, keepdims=True)
            at_receivers = self._summed(gain * field)[:, pixels]
            shifts.append((weights * (at_source.conj() * at_receivers - expected)).real.sum(axis=0))
        floor = np.sqrt(self._floor_s2) * rng.standard_normal(len(self._floor_s2))
        return np.concatenate(shifts) + floor

    def _summed(self, spectra: Array) -> Array:
        """Sums a spectrum over the wavenumbers, at each pixel."""
        return self.times.axes.to_pixels(spectra, norm="forward")

    def _cross_power(self, a: int, b: int) -> Array:
        return self.power * self.times.gains[a] * self.times.gains[b]

    def _from_source(self, a: int, b: int) -> Array:
        """The expected product of ridge a at the source and ridge b at each pixel: (nu, pixel)."""
        return self._summed(self._cross_power(a, b) * self._to_source).real

    def _block(self, a: int, b: int) -> Array:
        """The covariance of two ridges' times.

        The fourth moments of a Gaussian field are sums of products of its second moments.
        """
        rows, columns = self.times.receivers[a], self.times.receivers[b]
        wa, wb = self._weights[a], self._weights[b]
        by_lag = self._summed(self._cross_power(a, b)).real
        from_source = self._from_source(a, b)
        block = ((wa * from_source[:, rows]).T @ (wb * from_source[:, columns])).real
        surface = self.times.axes.surface
        apart = np.subtract(
            np.unravel_index(rows[:, None], surface), np.unravel_index(columns[None], surface)
        )
        lag = np.ravel_multi_index(tuple(apart), surface, mode="wrap")
        for nu in np.flatnonzero(by_lag[:, 0]):
            block += np.outer(wa[nu], wb[nu].conj()).real * (by_lag[nu, 0] * by_lag[nu])[lag]
        return block / 2


def averaged_records(
    duration_s: float, observing_hours: float, supergranules: float, sources: int
) -> float:
    """The number of independent records averaged per source, which divides the variance.

    Each source position gets its own share of the supergranules, so sources are independent.
    """
    return 3600 * observing_hours / duration_s * supergranules / sources


def whitener(covariance: Array) -> Array:
    """The matrix that turns noise of this covariance into independent noise of unit variance."""
    return np.linalg.inv(np.linalg.cholesky(covariance))


def by_source(matrices: Sequence[Array], values: Array) -> Array:
    """Each source's matrix applied to its own stretch of the measurements."""
    parts = np.split(values, np.cumsum(list(map(len, matrices)))[:-1])
    return np.concatenate([matrix @ part for matrix, part in zip(matrices, parts, strict=True)])
