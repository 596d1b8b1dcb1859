"""This module measures travel-time shifts after Gizon & Birch (2002), and gives their adjoint.

A record that lags its reference by a small time tau differs from it by -tau d(reference)/dt. So

    tau = -sum(window rate (record - reference)) / sum(window rate^2),

where `rate` is the time derivative of the filtered reference, and the sums run over time.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from sparc2d.base.arrays import Array
from sparc2d.base.errors import SimulationError
from sparc2d.measure.ridges import Ridge, band_spectrum


class TravelTimes:
    """A TravelTimes measures the shifts of one source's record against a reference record.

    A shift is in seconds, positive when the record lags the reference, and linear in the record.
    The shifts come ridge by ridge, and from left to right. In 3-D a ridge's receivers run along x,
    line after line in y.

    Parameters
    ----------
    ridges : sequence of Ridge
        The filters, with their receivers and time windows. See `Ridge.timed`.
    source_x_Mm : float
        The source's position.
    reference : array
        The record of that source in a Sun without flow, on (time, x) or (time, y, x).
    source_y_Mm : float
        The source's position across, in 3-D.
    """

    def __init__(
        self,
        ridges: Sequence[Ridge],
        source_x_Mm: float,
        reference: Array,
        source_y_Mm: float = 0.0,
    ) -> None:
        self.ridges = ridges
        self.axes = ridges[0].axes
        self.source_x_Mm = source_x_Mm
        self.source_y_Mm = source_y_Mm
        self.reference = reference.astype(float)
        self.gains = [ridge.gain for ridge in ridges]
        self.frequencies = max(len(gain) for gain in self.gains)

        self.receivers = [ridge.receivers(source_x_Mm, source_y_Mm) for ridge in ridges]
        receiver_counts = [len(pixels) for pixels in self.receivers]
        self.ridge_names = np.repeat([ridge.name for ridge in ridges], receiver_counts)
        self.receiver_x_Mm, self.receiver_y_Mm = self._place_Mm(np.concatenate(self.receivers))

        self._weights = []
        for ridge, traces in zip(ridges, self._traces(self.reference), strict=True):
            self._weights.append(self.weights(ridge, traces))

    def by_ridge(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each ridge's gain (nu, k), the pixels of its receivers, and their `weights`."""
        return zip(self.gains, self.receivers, self._weights, strict=True)

    def weights(self, ridge: Ridge, traces: Array) -> Array:
        """Return the weights (nu, receiver) that turn a change of the traces' spectra into delays.

        A delay is the real part of the sum of weights * change over nu.
        """
        samples = self.axes.samples
        frequencies = len(traces)
        omega = 2e-3 * np.pi * self.axes.nu_mHz[:frequencies, None]
        windows = ridge.windows(self.source_x_Mm, self.source_y_Mm)
        rate = np.fft.irfft(1j * omega * traces, samples, axis=0) * windows  # (time, receiver)
        with np.errstate(all="ignore"):  # `shifts` names a dead or non-finite trace
            weights = np.fft.rfft(rate / (rate**2).sum(axis=0), axis=0)
        return -2 / samples * weights[:frequencies].conj()

    def shifts(self, record: Array) -> Array:
        """Return the record's shifts in seconds, or raise an error that names a bad trace."""
        self._require_finite(self.reference, "reference record")
        self._require_finite(record, "record")
        shifts_s = self.response(record - self.reference)
        is_finite = np.isfinite(shifts_s)
        if not is_finite.all():
            raise SimulationError(f"{self._describe(is_finite.argmin())}: no wave to time")
        return shifts_s

    def response(self, change: Array) -> Array:
        """Return the shifts in seconds that a change of the record makes."""
        shifts_s = []
        for weights, traces in zip(self._weights, self._traces(change), strict=True):
            shifts_s.append((weights * traces).real.sum(axis=0))
        return np.concatenate(shifts_s)

    def responses(self, spectra: Array) -> Array:
        """Return the `response` to many changes, on (measurement, change).

        The changes are given as spectra on (nu, change, k). This is for 2-D, where a ridge passes
        so few wavenumbers that a direct sum is faster than FFTs.
        """
        pixel_count = self.axes.pixels
        roots = _inverse_fft_factors(pixel_count).astype(spectra.dtype)
        shifts_s = []
        for gain, pixels, weights in self.by_ridge():
            plane_waves = roots[np.outer(np.arange(pixel_count), pixels) % pixel_count]
            ridge_shifts_s = np.zeros((spectra.shape[1], len(pixels)))  # (change, receiver)
            for nu in np.flatnonzero(gain.any(axis=1)):
                k = np.flatnonzero(gain[nu])
                to_shifts = gain[nu, k, None] * plane_waves[k] * weights[nu]  # (k, receiver)
                passed = spectra[nu].take(k, axis=1)
                ridge_shifts_s += (passed @ to_shifts.astype(spectra.dtype)).real
            shifts_s.append(ridge_shifts_s.T)
        return np.concatenate(shifts_s)

    def responses_at(self, nu: int, spectra: Array, places: Array) -> Array:
        """Return one frequency's share of the `response` to many changes, on (measurement, change).

        `nu` is the frequency's index. `spectra` is on (change, k), and `places` gives the index of
        each of those k in a `band_spectrum`.
        """
        shifts_s = []
        for gain, pixels, weights in self.by_ridge():
            k = np.flatnonzero(gain[nu, places])
            filtered = np.zeros((len(spectra), gain.shape[1]), spectra.dtype)
            filtered[:, places[k]] = spectra[:, k] * gain[nu, places[k]]
            at_receivers = self.axes.to_pixels(filtered)[:, pixels]
            shifts_s.append((at_receivers * weights[nu]).real.T)
        return np.concatenate(shifts_s)

    def functionals(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield for each ridge the indices nu and k that it passes, and a matrix (index, receiver).

        The ridge's `response` is the real part of `band_spectrum(change)[nu, k] @ matrix`.
        """
        pixel_count = self.axes.pixels
        roots = _inverse_fft_factors(pixel_count)
        for gain, pixels, weights in self.by_ridge():
            nu, k = np.nonzero(gain)
            plane_waves = roots[np.outer(k, pixels) % pixel_count]
            yield nu, k, gain[nu, k, None] * plane_waves * weights[nu]

    def adjoint_source(self, by_shift: Array) -> Array:
        """Return d(chi)/d(record) from d(chi)/d(shift). This is the transpose of `response`."""
        spectrum = np.zeros((self.frequencies, self.reference[0].size), complex)  # (nu, k)
        first = 0
        for gain, pixels, weights in self.by_ridge():
            by_ridge_shift = by_shift[first : first + len(pixels)]
            first += len(pixels)
            at_pixels = np.zeros(gain.shape, complex)
            at_pixels[:, pixels] = weights.conj() * by_ridge_shift
            spectrum[: len(gain)] += gain * self.axes.to_wavenumbers(at_pixels)
        samples = self.axes.samples
        forcing = samples / 2 * np.fft.irfft(self.axes.to_pixels(spectrum), samples, axis=0)
        return forcing.reshape(self.reference.shape)

    def _traces(self, record: Array) -> list[Array]:
        """Return for each ridge the filtered record at its receivers, on (nu, receiver)."""
        spectrum = band_spectrum(record, self.frequencies)
        traces = []
        for gain, pixels in zip(self.gains, self.receivers, strict=True):
            filtered = gain * spectrum[: len(gain)]
            traces.append(self.axes.to_pixels(filtered)[:, pixels])
        return traces

    def _place_Mm(self, pixels: Array) -> tuple[Array, Array]:
        """Return the x and y of these pixels. A 2-D record lies along y = 0."""
        line, column = np.divmod(pixels, self.axes.pixels)
        x_Mm = self.axes.x_Mm[column]
        y_Mm = self.axes.x_Mm[line] if self.axes.has_y else np.zeros_like(x_Mm)
        return x_Mm, y_Mm

    def _require_finite(self, record: Array, name: str) -> None:
        """Name any non-finite value before filtering, which would spread it everywhere."""
        is_finite = np.isfinite(record).reshape(len(record), -1)  # (time, pixel)
        if is_finite.all():
            return
        sample, pixel = np.argwhere(~is_finite)[0]
        x_Mm, y_Mm = self._place_Mm(pixel)
        nearest = np.hypot(self.receiver_x_Mm - x_Mm, self.receiver_y_Mm - y_Mm).argmin()
        across = f"y = {y_Mm:.2f} Mm, " if self.axes.has_y else ""
        raise SimulationError(
            f"{self._describe(nearest)}: the {name} is not finite "
            f"at x = {x_Mm:.2f} Mm, {across}t = {self.axes.time_s[sample]:g} s"
        )

    def _describe(self, index: int | np.integer) -> str:
        """Return the words by which an error names the measurement with this index."""
        source = f"{self.source_x_Mm:g}"
        receiver = f"{self.receiver_x_Mm[index]:.2f}"
        if self.axes.has_y:
            source = f"({source}, {self.source_y_Mm:g})"
            receiver = f"({receiver}, {self.receiver_y_Mm[index]:.2f})"
        return f"source at {source} Mm, ridge {self.ridge_names[index]}, receiver at {receiver} Mm"


def _inverse_fft_factors(count: int) -> Array:
    """Return exp(2 pi i j / count) / count for each j, the factors of an inverse transform."""
    return np.exp(2j * np.pi * np.arange(count) / count) / count


def shift_to_order(
    reference: Array, trace: Array, window: Array, cadence_s: float, degree: int
) -> float:
    """Return the delay that minimises the paper's eta(tau), expanded to this degree in tau.

    eta(tau) is the sum over time of window (reference(t - tau) - trace(t))^2. Degree 2 keeps the
    curvature term that the linear estimate of `TravelTimes` drops.
    """
    omega = 2 * np.pi * np.fft.rfftfreq(len(reference), cadence_s)
    spectrum = np.fft.rfft(reference)

    # This is reference(t - tau) - trace(t), as a power series in tau at each sample.
    series = np.zeros((degree + 1, len(reference)))
    for n in range(degree + 1):
        derivative = np.fft.irfft(spectrum * (-1j * omega) ** n, len(reference))
        series[n] = derivative / math.factorial(n)
    series[0] -= trace

    # In its square, the coefficient of tau^n is the sum of the products along an anti-diagonal.
    products = (series * window) @ series.T
    mirrored = np.fliplr(products)
    eta = Polynomial([mirrored.trace(degree - n) for n in range(degree + 1)])
    extrema_s = eta.deriv().roots()
    linear_estimate_s = -products[0, 1] / products[1, 1]
    nearest = abs(extrema_s - linear_estimate_s).argmin()
    return float(extrema_s[nearest].real)
