"""The noise of stacked travel times, from the waves' power spectrum (Gizon & Birch 2004).

A travel time is quadratic in a Gaussian wavefield. Two waves k and k' of one frequency beat, and
so put noise into a map at the wavevector q = k' - k. For two maps a and b, its spectrum is

    N_ab(q) = sum over nu and k of  w_a w_b  S(k) S(k')  h_a h_b,

where the weights w(nu) turn a cross-spectrum into a travel time, and S is the power times both
filters' gains. h is the response of the averaging circle to the two waves. For oi it is J0(k' D) -
J0(k D), at the distance D. A stack's noise is the sum of N over q, weighted by the Fourier
transforms of its rings and of its cells' positions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import special

from sparc2d.base.arrays import Array
from sparc2d.measure.power import PowerSpectrum

_FAINTEST = 1e-4  # of a filter's strongest wavenumber: fainter ones are left out
_LEFT_OUT = 2e-3  # the weakest pairs of wavenumbers are dropped, up to this share of the noise
_PAIRS_AT_ONCE = 200
_DIRECTIONS = 6  # of q, over which the pixels' transforms are averaged
_QUADRANT_ORDERS = 3  # pairs of harmonics beyond the cosine; the rest hold 3% of a quadrant


@dataclass(frozen=True, eq=False)
class RingNoise:
    spectrum: PowerSpectrum
    gains: Array  # (filter, nu, k)
    weights: Array  # (filter, distance, nu): w
    distances_Mm: Array
    y_Mm: Array  # of the pixels about a cell's centre
    x_Mm: Array
    edges_Mm: Array  # of the rings

    def covariances(self, places_Mm: Sequence[Array]) -> tuple[Array, Array]:
        """Two covariances of the flattened (filter, distance, [oi, radial], ring), up to a factor.

        The first is for cells that lie far apart. The second is for the cells at `places_Mm`, which
        holds an array (cell, 2) of centres for each map. Their patches overlap, and so share noise.
        """
        reach_Mm = self.edges_Mm[-1] + self.distances_Mm.max()
        k, passed = self._passed(1 / reach_Mm)
        q_edges = np.arange(0, 2 * k[-1] + 1 / reach_Mm, 1 / reach_Mm)
        q = (q_edges[1:] + q_edges[:-1]) / 2
        maps, rings = self._of_maps(k, passed, q_edges), self._of_rings(q)
        curves, count = maps.shape[2], rings.shape[2]

        def stacked(crowding: Array | float) -> Array:
            by_q = (rings * crowding).reshape(2, 2, -1, len(q)).swapaxes(2, 3)
            blocks = (maps.reshape(2, 2, -1, len(q)) @ by_q).reshape(
                2, 2, curves, curves, count, -1
            )
            return blocks.transpose(2, 0, 4, 3, 1, 5).reshape(2 * curves * count, -1)

        return stacked(1.0), stacked(_crowding(places_Mm, q, 3 * reach_Mm))

    def _passed(self, step_per_Mm: float) -> tuple[Array, Array]:
        """A thinned set of wavenumbers, and on (filter, nu, k) the gain times sqrt(P k)."""
        k = self.spectrum.k_per_Mm
        power = self.gains**2 * self.spectrum.power * k
        merged = max(1, int(step_per_Mm / k[1]))
        count = len(k) // merged * merged
        k = k[:count].reshape(-1, merged).mean(axis=1)
        power = power[..., :count].reshape(*power.shape[:2], -1, merged).sum(axis=-1)
        strongest = power.max(axis=1)
        strong = (strongest > _FAINTEST * strongest.max(axis=1, keepdims=True)).any(axis=0)
        return k[strong], np.sqrt(power[..., strong] / power.max()).astype(np.float32)

    def _of_maps(self, k: Array, passed: Array, q_edges: Array) -> Array:
        """The maps' noise spectrum N, as (component, component, curve, curve, q).

        A curve is one filter at one distance.
        """
        filters, distances = self.weights.shape[:2]
        weights = (self.weights / abs(self.weights).max()).astype(np.float32)
        pairs = _beating(passed, (weights**2).sum(axis=1))
        maps = np.zeros((2, 2, filters, distances, filters, distances, len(q_edges) - 1))
        for ends in np.array_split(pairs, 1 + pairs.shape[1] // _PAIRS_AT_ONCE, axis=1):
            beats = passed[..., ends].prod(axis=-2)
            both = beats[:, None] * beats  # (filter, filter, nu, pair)
            oi, radial, others = self._seen(k[ends], q_edges)
            for a, b in combinations_with_replacement(range(distances), 2):
                seen = np.array([oi[a], radial[a]])[:, None] * [oi[b], radial[b]]
                seen[1, 1] += np.einsum("npq,npq->pq", others[a], others[b])
                shared = ((weights[:, None, a] * weights[:, b])[:, :, None] @ both)[:, :, 0]
                by_q = shared.reshape(filters**2, -1) @ seen
                maps[:, :, :, a, :, b] += by_q.reshape(2, 2, filters, filters, -1)
        for a, b in combinations(range(distances), 2):
            maps[:, :, :, b, :, a] = maps[:, :, :, a, :, b].transpose(1, 0, 3, 2, 4)
        return maps.reshape(2, 2, filters * distances, filters * distances, -1)

    def _seen(self, k: Array, q_edges: Array) -> tuple[Array, Array, Array]:
        """The responses h to these (2, pair) wavenumbers, for each bin of q.

        Each is multiplied by the square root of the range of angles between k and k' in that bin.

        The first two results, for oi and the cosine part of the quadrants, are (distance, pair, q).
        The third holds the quadrants' higher harmonics. These are tied to the pixels' axes, so they
        correlate only with themselves.
        """
        first, second = k[..., None]
        angle = np.arccos(((first**2 + second**2 - q_edges**2) / (2 * first * second)).clip(-1, 1))
        root = np.sqrt(np.diff(angle) * (2 - (first == second))).astype(np.float32)
        angle = (angle[:, 1:] + angle[:, :-1]) / 2
        # The direction of each wave, measured from the direction of q.
        turns = np.array([0 * angle, angle]) - np.angle(second * np.exp(1j * angle) - first)
        phases, turns = self.distances_Mm[:, None, None] * k, turns.astype(np.float32)

        def harmonic(n: int, wave: np.ufunc) -> Array:
            sizes = (-1) ** (n // 2) * np.sinc(n / 4) * special.jv(n, phases)
            return np.einsum("dep,epq->dpq", sizes.astype(np.float32), root * wave(n * turns))

        others = [
            2**0.5 * (harmonic(n - 1, wave) + harmonic(n + 1, wave))
            for n in range(4, 4 * _QUADRANT_ORDERS + 1, 4)
            for wave in (np.cos, np.sin)
        ]
        oi = np.diff(special.j0(phases), axis=1)[:, 0, :, None].astype(np.float32) * root
        return oi, -2 * harmonic(1, np.cos), np.stack(others, axis=1)

    def _of_rings(self, q: Array) -> Array:
        """(component, component, ring, ring, q): products of the rings' transforms."""
        y, x = (axis.ravel() for axis in np.meshgrid(self.y_Mm, self.x_Mm, indexing="ij"))
        r = np.hypot(y, x)
        rings = (self.edges_Mm[:-1, None] <= r) & (r < self.edges_Mm[1:, None])
        quarter = (x >= 0) & (y >= 0)  # by symmetry, one quadrant stands for all four
        shares = (rings * (1 + (x > 0)) * (1 + (y > 0)) / rings.sum(axis=1)[:, None])[:, quarter]
        y, x, r = y[quarter, None], x[quarter, None], r[quarter, None].clip(1e-9)
        total = np.zeros((2, 2, len(rings), len(rings), len(q)))
        for angle in np.pi / 2 * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS:
            along_x, along_y = x * np.cos(angle), y * np.sin(angle)
            (cos_x, sin_x), (cos_y, sin_y) = (
                (np.cos(q * a), np.sin(q * a)) for a in (along_x, along_y)
            )
            outwards = (along_x * sin_x * cos_y + along_y * cos_x * sin_y) / r
            forms = shares @ np.array([cos_x * cos_y, outwards])
            total += forms[:, None, :, None] * forms[None, :, None]
        return total


def _crowding(places_Mm: Sequence[Array], q: Array, farthest_Mm: float) -> Array:
    """The factor by which the noise at each q changes because cells share a map."""
    from scipy.spatial.distance import pdist

    apart_Mm = np.concatenate([pdist(places) for places in places_Mm])
    pairs, edges_Mm = np.histogram(apart_Mm, int(4 * farthest_Mm), (0, farthest_Mm))
    at_Mm = (edges_Mm[1:] + edges_Mm[:-1]) / 2
    # This taper has a positive transform, so no variance can turn negative.
    share = at_Mm / farthest_Mm
    taper = 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))
    return 1 + 2 * special.j0(np.outer(q, at_Mm)) @ (pairs * taper) / sum(map(len, places_Mm))


def _beating(passed: Array, squared_weights: Array) -> Array:
    """(2, pair): the indices of the pairs of wavenumbers that make nearly all the noise."""
    pairs = np.array(np.triu_indices(passed.shape[-1]))
    kept = np.zeros(pairs.shape[1], bool)
    for power, weight in zip(passed.astype(float) ** 2, squared_weights, strict=True):
        strength = (power.T * weight @ power)[*pairs]
        order = np.argsort(strength)
        kept[order[np.cumsum(strength[order]) > _LEFT_OUT * strength.sum()]] = True
    return pairs[:, kept]
