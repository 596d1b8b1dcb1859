"""The observers' travel-time differences, as linear functions of simulated records.

If the waves are in equilibrium with their damping, the expected cross-covariance of two points is

    C(t) = R(t; v) + R(-t; -v),

where R(t; v) is the response at one to a force at the other, in the flow v (Gizon et al. 2017).
The filter acts on both the force and the response. A difference of the two branches' times is
therefore a linear function of R(v) - R(-v).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.measure.line_widths import Damping
from sparc2d.measure.ridges import Axes

DIFFERENCES = ("oi", "radial")  # a flow hardly changes the mean times, so they are not inverted
_SOURCE_SPACING_MM = 4.5  # at most; the times are smooth on this scale, as the waves are longer
_QUADRANT = np.sinc(1 / 4)  # the mean cosine over a quadrant


def source_radii_Mm(radius_Mm: float) -> Array:
    """The distances from a round cell's axis at which its times are simulated."""
    count = max(2, math.ceil(radius_Mm / _SOURCE_SPACING_MM + 0.5))
    return radius_Mm * (np.arange(count) + 0.5) / (count - 0.5)


def ring_weights(radii_Mm: Array, y_Mm: Array, x_Mm: Array, edges_Mm: Array) -> Array:
    """(difference, ring, radius): from the times at these radii to a stack's means over rings.

    A spline carries them to each of the stack's pixels. Across the axis oi is even, and radial odd.
    """
    from scipy.interpolate import make_interp_spline

    r_Mm, each = np.hypot(y_Mm[:, None], x_Mm).ravel(), np.eye(len(radii_Mm))
    rings = (edges_Mm[:-1, None] <= r_Mm) & (r_Mm < edges_Mm[1:, None])
    both_sides_Mm, degree = np.append(-radii_Mm[::-1], radii_Mm), min(5, 2 * len(radii_Mm) - 1)
    splines = (
        make_interp_spline(both_sides_Mm, np.vstack([sign * each[::-1], each]), degree)
        for sign in (1, -1)
    )
    return np.array([rings @ spline(r_Mm) for spline in splines]) / rings.sum(axis=1)[:, None]


@dataclass(frozen=True, eq=False)
class Observable:
    """One filter's differences, between a point on the x axis and the circles about it."""

    name: str
    axes: Axes
    k_per_Mm: Array  # each |k| of the box that the filter may pass
    distances_Mm: Array
    force: Array  # (sample, k)
    weights: Array  # (distance, sample, k), on the response
    radii_Mm: Array
    to_rings: Array  # see `ring_weights`
    damping: Damping | None = None  # as fitted to the cubes; or else the solver's own
    blur_Mm: float = 0.0  # the instrument's, which the force and the weights already hold

    def times_s(self, odd_response: Array, x_Mm: float) -> Array:
        """(distance, difference), from the record R(v) - R(-v) of a source at this x."""
        ring, arcs = self._arcs(x_Mm)
        spectra = np.fft.rfft2(odd_response.astype(float), norm="forward")
        spectra[..., 1:] *= 2  # for the opposite wavevectors
        weighed = [np.einsum("tyx,tyx->yx", weights[:, ring], spectra) for weights in self.weights]
        return np.einsum("dyx,dcyx->dc", weighed, arcs.conj()).real

    def adjoint_source(self, by_time: Array, x_Mm: float) -> Array:
        """The transpose of `times_s`."""
        ring, arcs = self._arcs(x_Mm)
        pairs = zip(self.weights, np.einsum("dc,dcyx->dyx", by_time, arcs), strict=True)
        return np.fft.irfft2(sum(weights[:, ring] * arc for weights, arc in pairs))

    def functionals(self, x_Mm: float) -> Iterator[Array]:
        """(sample, y, x) for each distance and difference: the weight of each value of a record."""
        ring, arcs = self._arcs(x_Mm)
        for weights, both in zip(self.weights, arcs, strict=True):
            yield from (np.fft.irfft2(weights[:, ring] * arc) for arc in both)

    def _arcs(self, x_Mm: float) -> tuple[Array, Array]:
        """On (ky, kx >= 0): the index of |k|, and the circles' spectra by distance and difference.

        A stack averages over all directions from the cell's axis. Of the quadrants, that leaves
        only the part that goes as the cosine of the angle.
        """
        from scipy import special

        axes = self.axes
        ky, kx = axes.k_per_Mm[:, None], abs(axes.k_per_Mm[: axes.pixels // 2 + 1])
        k = np.hypot(ky, kx)
        ring = np.searchsorted(self.k_per_Mm[:-1], k - 1e-6)
        moved = np.exp(-1j * (kx * (x_Mm + axes.width_Mm / 2) + ky * axes.width_Mm / 2))
        moved *= np.isclose(self.k_per_Mm[ring], k)
        phase, cosine = k * self.distances_Mm[:, None, None], kx / np.where(k > 0, k, 1)
        arcs = special.j0(phase), -2j * _QUADRANT * special.j1(phase) * cosine
        return ring, np.stack(arcs, axis=1) * moved

    def over_rings(self, by_source: Array) -> Array:
        """From (radius, distance, difference, ...) to (measurement, ...), in a stack's order."""
        rings = np.einsum("cjr,rdc...->dcj...", self.to_rings, by_source)
        return rings.reshape(-1, *by_source.shape[3:])


def predicted_s(observables: Sequence[Observable], times_s: Array) -> Array:
    """A stack's measurements, from the (source, distance, difference) of each filter in turn."""
    parts = np.split(times_s, len(observables))
    return np.concatenate([o.over_rings(part) for o, part in zip(observables, parts, strict=True)])


def by_time(observables: Sequence[Observable], by_measurement: Array) -> Array:
    """The transpose of `predicted_s`."""
    first = observables[0]  # all have the same distances and rings
    by_ring = by_measurement.reshape(len(observables), len(first.distances_Mm), 2, -1)
    return np.concatenate(np.einsum("cjr,fdcj->frdc", first.to_rings, by_ring))
