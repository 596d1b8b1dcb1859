"""Travel-time shifts after Gizon & Birch (2002), and the adjoint source of their misfit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from sparc2d.base.arrays import Array
from sparc2d.base.errors import SimulationError
from sparc2d.measure.ridges import Ridge, band_spectrum


class TravelTimes:
    """One source's measurements against a reference record: ridge by ridge, left to right.

    A shift is in seconds, positive when the record lags the reference, and linear in the record. In
    3-D a ridge's receivers run along x, line after line in y.
    """

    def __init__(
        self,
        ridges: Sequence[Ridge],
        source_x_Mm: float,
        reference: Array,
        source_y_Mm: float = 0.0,
    ) -> None:
        self.ridges, self.source_x_Mm, self.axes = ridges, source_x_Mm, ridges[0].axes
        self.reference, self.source_y_Mm = reference.astype(float), source_y_Mm
        self.gains = [ridge.gain for ridge in ridges]
        self.receivers = [ridge.receivers(source_x_Mm, source_y_Mm) for ridge in ridges]
        self.ridge_names = np.repeat([r.name for r in ridges], list(map(len, self.receivers)))
        self.receiver_x_Mm, self.receiver_y_Mm = self._place_Mm(np.concatenate(self.receivers))
        self.frequencies = max(map(len, self.gains))
        traces = self._traces(self.reference)
        self._weights = list(map(self.weights, ridges, traces))

    def by_ridge(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each ridge's gain (nu, k), the pixels of its receivers, and their `weights`."""
        return zip(self.gains, self.receivers, self._weights, strict=True)

    def weights(self, ridge: Ridge, traces: Array) -> Array:
        """The weights (nu, receiver) that turn a change of the traces' spectra into delays.

        A delay is the real part of the sum of weights * change over nu.
        """
        samples = self.axes.samples
        omega = 2e-3 * np.pi * self.axes.nu_mHz[: len(traces), None]
        windows = ridge.windows(self.source_x_Mm, self.source_y_Mm)
        rate = np.fft.irfft(1j * omega * traces, samples, axis=0) * windows
        with np.errstate(all="ignore"):  # `shifts` names a dead or non-finite trace
            weights = np.fft.rfft(rate / (rate**2).sum(axis=0), axis=0)
        return -2 / samples * weights[: len(traces)].conj()

    def shifts(self, record: Array) -> Array:
        for values, what in ((self.reference, "reference record"), (record, "record")):
            self._require_finite(values, what)
        shifts = self.response(record - self.reference)
        if not np.isfinite(shifts).all():
            raise SimulationError(f"{self._name(np.isfinite(shifts).argmin())}: no wave to time")
        return shifts

    def response(self, change: Array) -> Array:
        """The shifts that a change of the record makes."""
        pairs = zip(self._weights, self._traces(change), strict=True)
        return np.concatenate([(weights * traces).real.sum(axis=0) for weights, traces in pairs])

    def responses(self, spectra: Array) -> Array:
        """(measurement, change): `response` to many changes, given as (nu, change, k) spectra.

        This is for 2-D, where a ridge passes so few wavenumbers that a direct sum is faster than
        FFTs.
        """
        count, shifts = self.axes.pixels, []
        roots = (np.exp(2j * np.pi * np.arange(count) / count) / count).astype(spectra.dtype)
        for gain, pixels, weights in zip(self.gains, self.receivers, self._weights, strict=True):
            waves = roots[np.outer(np.arange(count), pixels) % count]
            total = np.zeros((spectra.shape[1], len(pixels)))
            for nu in np.flatnonzero(gain.any(axis=1)):
                k = np.flatnonzero(gain[nu])
                passed = (gain[nu, k, None] * waves[k] * weights[nu]).astype(spectra.dtype)
                total += (spectra[nu].take(k, axis=1) @ passed).real
            shifts.append(total.T)
        return np.concatenate(shifts)

    def responses_at(self, nu: int, spectra: Array, places: Array) -> Array:
        """(measurement, change): one frequency's share of the `response` to many changes.

        `spectra` is (change, k), at these `places` of a `band_spectrum`.
        """
        shifts = []
        for gain, pixels, weights in zip(self.gains, self.receivers, self._weights, strict=True):
            k = np.flatnonzero(gain[nu, places])
            passed = np.zeros((len(spectra), gain.shape[1]), spectra.dtype)
            passed[:, places[k]] = spectra[:, k] * gain[nu, places[k]]
            shifts.append((self.axes.to_pixels(passed)[:, pixels] * weights[nu]).real.T)
        return np.concatenate(shifts)

    def functionals(self) -> Iterator[tuple[Array, Array, Array]]:
        """For each ridge, the indices nu and k that it passes, and a matrix (index, receiver).

        The ridge's `response` is the real part of `band_spectrum(change)[nu, k] @ matrix`.
        """
        count = self.axes.pixels
        roots = np.exp(2j * np.pi * np.arange(count) / count) / count
        for gain, pixels, weights in zip(self.gains, self.receivers, self._weights, strict=True):
            nu, k = np.nonzero(gain)
            yield nu, k, gain[nu, k, None] * roots[np.outer(k, pixels) % count] * weights[nu]

    def adjoint_source(self, by_shift: Array) -> Array:
        """d(chi)/d(vz), from d(chi)/d(shift): the transpose of `response`."""
        spectrum = np.zeros((self.frequencies, self.reference[0].size), complex)
        parts = np.split(by_shift, np.cumsum(list(map(len, self.receivers)))[:-1])
        for gain, pixels, weights, part in zip(
            self.gains, self.receivers, self._weights, parts, strict=True
        ):
            at_pixels = np.zeros(gain.shape, complex)
            at_pixels[:, pixels] = weights.conj() * part
            spectrum[: len(gain)] += gain * self.axes.to_wavenumbers(at_pixels)
        samples = self.axes.samples
        forcing = samples / 2 * np.fft.irfft(self.axes.to_pixels(spectrum), samples, axis=0)
        return forcing.reshape(self.reference.shape)

    def _traces(self, record: Array) -> list[Array]:
        spectrum = band_spectrum(record, self.frequencies)
        pairs = zip(self.gains, self.receivers, strict=True)
        return [self.axes.to_pixels(gain * spectrum[: len(gain)])[:, at] for gain, at in pairs]

    def _place_Mm(self, pixels: Array) -> tuple[Array, Array]:
        """The x and y of these pixels. A 2-D record lies along y = 0."""
        line, column = np.divmod(pixels, self.axes.pixels)
        return self.axes.x_Mm[column], self.axes.x_Mm[line] if self.axes.has_y else 0.0 * line

    def _require_finite(self, record: Array, what: str) -> None:
        """Names any non-finite value before filtering, which would spread it everywhere."""
        if np.isfinite(record).all():
            return
        sample, pixel = np.argwhere(~np.isfinite(record.reshape(len(record), -1)))[0]
        x_Mm, y_Mm = self._place_Mm(pixel)
        nearest = np.hypot(self.receiver_x_Mm - x_Mm, self.receiver_y_Mm - y_Mm).argmin()
        across = f"y = {y_Mm:.2f} Mm, " * self.axes.has_y
        raise SimulationError(
            f"{self._name(nearest)}: the {what} is not finite "
            f"at x = {x_Mm:.2f} Mm, {across}t = {self.axes.time_s[sample]:g} s"
        )

    def _name(self, index: int | np.integer) -> str:
        source, receiver = f"{self.source_x_Mm:g}", f"{self.receiver_x_Mm[index]:.2f}"
        if self.axes.has_y:
            source = f"({source}, {self.source_y_Mm:g})"
            receiver = f"({receiver}, {self.receiver_y_Mm[index]:.2f})"
        return f"source at {source} Mm, ridge {self.ridge_names[index]}, receiver at {receiver} Mm"


def shift_to_order(
    reference: Array, trace: Array, window: Array, cadence_s: float, degree: int
) -> float:
    """The delay that minimises the paper's eta(tau), expanded to this degree in tau.

    Degree 2 keeps the curvature term that the linear estimate of `TravelTimes` drops.
    """
    omega = 2 * np.pi * np.fft.rfftfreq(len(reference), cadence_s)
    spectrum = np.fft.rfft(reference)
    # reference(t - tau) - trace(t), as a power series in tau at each sample
    series = np.array(
        [
            np.fft.irfft(spectrum * (-1j * omega) ** n, len(reference)) / math.factorial(n)
            for n in range(degree + 1)
        ]
    )
    series[0] -= trace
    products = (series * window) @ series.T
    eta = Polynomial([np.fliplr(products).trace(degree - n) for n in range(degree + 1)])
    roots = eta.deriv().roots()
    linear = -products[0, 1] / products[1, 1]
    return float(roots[abs(roots - linear).argmin()].real)
