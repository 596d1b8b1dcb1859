"""This module gives the realisation noise of a source's travel times, after Gizon & Birch (2004).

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
    """A NoiseModel holds the covariance of one source's travel times, in `covariance_s2`.

    It is for one supergranule, observed for the length of one record. Neighbouring receivers are so
    alike that the covariance is singular. `floor` adds that fraction of each variance as
    independent noise, so that no combination of times counts as exact.
    """

    def __init__(
        self,
        ridges: Sequence[Ridge],
        source_x_Mm: float,
        quiet: Array,
        floor: float = 0.1,
        source_y_Mm: float = 0.0,
    ) -> None:
        self.times = TravelTimes(ridges, source_x_Mm, quiet, source_y_Mm)
        self.floor = floor
        frequencies = len(self.times.gains[0])
        power = abs(band_spectrum(quiet, frequencies)) ** 2
        self.power = power / power.max()  # (nu, k)
        edge_Mm = self.times.axes.x_Mm[0]
        self._to_source = self.times.axes.phases(source_x_Mm - edge_Mm, source_y_Mm - edge_Mm)

        # For each ridge, the expected cross-spectrum and its weights, on (nu, receiver).
        self._expected = []
        self._weights = []
        for a, ridge in enumerate(ridges):
            expected = self._from_source(a, a)[:, self.times.receivers[a]]
            self._expected.append(expected)
            self._weights.append(self.times.weights(ridge, expected))

        blocks = []
        for a in range(len(ridges)):
            blocks.append([self._covariance_of_ridges(a, b) for b in range(len(ridges))])
        self.covariance_s2: Array = np.block(blocks)
        self._floor_s2 = floor * np.diag(self.covariance_s2)
        self.covariance_s2 += np.diag(self._floor_s2)

    def draw(self, rng: "np.random.Generator") -> Array:  # quoted, as it is slow to import
        """Return the shifts measured on one random wavefield, without any use of the covariance."""
        real, imaginary = rng.standard_normal((2, *self.power.shape))
        wavefield = np.sqrt(self.power / 2) * (real + 1j * imaginary)  # (nu, k)
        shifts_s = []
        for a, gain in enumerate(self.times.gains):
            filtered = gain * wavefield
            at_source = (filtered * self._to_source.conj()).sum(axis=1, keepdims=True)
            at_receivers = self._at_pixels(filtered)[:, self.times.receivers[a]]
            fluctuation = at_source.conj() * at_receivers - self._expected[a]
            shifts_s.append((self._weights[a] * fluctuation).real.sum(axis=0))
        floor_s = np.sqrt(self._floor_s2) * rng.standard_normal(len(self._floor_s2))
        return np.concatenate(shifts_s) + floor_s

    def _at_pixels(self, spectra: Array) -> Array:
        """Sum a spectrum's plane waves at each pixel."""
        return self.times.axes.to_pixels(spectra, norm="forward")

    def _cross_power(self, a: int, b: int) -> Array:
        """Return the power on (nu, k), through the filters of the ridges a and b."""
        return self.power * self.times.gains[a] * self.times.gains[b]

    def _from_source(self, a: int, b: int) -> Array:
        """Return the expected product of ridge a at the source and b elsewhere, on (nu, pixel)."""
        return self._at_pixels(self._cross_power(a, b) * self._to_source).real

    def _covariance_of_ridges(self, a: int, b: int) -> Array:
        """Return the covariance between the times of ridge a and those of ridge b.

        Each time is a product of the wave at the source and at a receiver. The fourth moments of a
        Gaussian field are sums of products of its second moments, which gives two terms.
        """
        receivers_a = self.times.receivers[a]
        receivers_b = self.times.receivers[b]
        weights_a = self._weights[a]
        weights_b = self._weights[b]

        # In the first term, each receiver is paired with the source of the other time.
        from_source = self._from_source(a, b)
        paired_a = weights_a * from_source[:, receivers_a]
        paired_b = weights_b * from_source[:, receivers_b]
        covariance = (paired_a.T @ paired_b).real

        # In the second, the source is paired with itself, and the receivers with each other.
        by_offset = self._at_pixels(self._cross_power(a, b)).real  # (nu, offset in pixels)
        shape = self.times.axes.surface
        places_a = np.unravel_index(receivers_a[:, None], shape)
        places_b = np.unravel_index(receivers_b[None], shape)
        offsets = np.ravel_multi_index(tuple(np.subtract(places_a, places_b)), shape, mode="wrap")
        for nu in np.flatnonzero(by_offset[:, 0]):
            both_weights = np.outer(weights_a[nu], weights_b[nu].conj()).real
            both_pairs = by_offset[nu, 0] * by_offset[nu]
            covariance += both_weights * both_pairs[offsets]
        return covariance / 2


def averaged_records(
    duration_s: float, observing_hours: float, supergranules: float, sources: int
) -> float:
    """Return the number of independent records averaged per source, which divides the variance.

    Each source position gets its own share of the supergranules, so sources are independent.
    """
    return 3600 * observing_hours / duration_s * supergranules / sources


def whitener(covariance: Array) -> Array:
    """Return the matrix that turns noise of this covariance into independent noise of size 1."""
    return np.linalg.inv(np.linalg.cholesky(covariance))


def by_source(matrices: Sequence[Array], values: Array) -> Array:
    """Apply each source's matrix to that source's own stretch of the measurements."""
    ends = np.cumsum([len(matrix) for matrix in matrices])
    stretches = np.split(values, ends[:-1])
    products = [matrix @ stretch for matrix, stretch in zip(matrices, stretches, strict=True)]
    return np.concatenate(products)
