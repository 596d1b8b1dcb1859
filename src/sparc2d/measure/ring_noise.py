"""This module finds a stack's noise from the waves' power spectrum, after Gizon & Birch (2004).

A travel time is quadratic in a Gaussian wavefield. Two waves k and k' of one frequency beat, and
so put noise into a map at the wavevector q = k' - k. For two maps a and b, its spectrum is

    N_ab(q) = sum over nu and k of  w_a w_b  S(k) S(k')  h_a h_b,

where the weights w(nu) turn a cross-spectrum into a travel time, and S is the power times both
filters' gains. h is the response of the averaging circle to the two waves. For oi it is J0(k' D) -
J0(k D), at the distance D. A stack's noise is the sum of N over q, weighted by the Fourier
transforms of its rings and of its cells' positions.

A stack is the mean of travel-time maps about many supergranules, averaged over rings about their
centre. It has two components: oi, which is outward minus inward, and the radial part of the vector
(we, ns) of west minus east and north minus south.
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
_RADIAL = 1  # the index of that component; oi has 0


@dataclass(frozen=True, eq=False)
class RingNoise:
    """A RingNoise holds all that sets the noise of a stack's rings, and gives their covariance."""

    spectrum: PowerSpectrum
    gains: Array  # (filter, nu, k)
    weights: Array  # (filter, distance, nu): w
    distances_Mm: Array
    y_Mm: Array  # of the pixels about a cell's centre
    x_Mm: Array
    edges_Mm: Array  # of the rings

    def covariances(self, places_Mm: Sequence[Array]) -> tuple[Array, Array]:
        """Return two covariances of the flat (filter, distance, component, ring), up to a factor.

        The first is for cells that lie far apart. The second is for the cells at `places_Mm`, which
        holds an array (cell, 2) of centres for each map. Their patches overlap, and so share noise.
        """
        reach_Mm = self.edges_Mm[-1] + self.distances_Mm.max()
        step_per_Mm = 1 / reach_Mm
        k, amplitudes = self._filtered_amplitudes(step_per_Mm)
        q_edges = np.arange(0, 2 * k[-1] + step_per_Mm, step_per_Mm)
        q = (q_edges[1:] + q_edges[:-1]) / 2
        map_noise = self._noise_of_maps(k, amplitudes, q_edges)
        ring_transforms = self._transforms_of_rings(q)
        crowding = _crowding(places_Mm, q, farthest_Mm=3 * reach_Mm)
        far_apart = _summed_over_q(map_noise, ring_transforms)
        as_placed = _summed_over_q(map_noise, ring_transforms * crowding)
        return far_apart, as_placed

    def _filtered_amplitudes(self, step_per_Mm: float) -> tuple[Array, Array]:
        """Return wavenumbers about this far apart, and the gain times sqrt(P k) on (filter, nu, k).

        Wavenumbers that no filter passes are left out.
        """
        k = self.spectrum.k_per_Mm
        power = self.gains**2 * self.spectrum.power * k
        filters, frequencies, _ = power.shape
        per_bin = max(1, int(step_per_Mm / k[1]))
        binned = len(k) // per_bin * per_bin
        k = k[:binned].reshape(-1, per_bin).mean(axis=1)
        power = power[..., :binned].reshape(filters, frequencies, -1, per_bin).sum(axis=-1)

        peak_power = power.max(axis=1)  # (filter, k)
        threshold = _FAINTEST * peak_power.max(axis=1, keepdims=True)
        is_strong = (peak_power > threshold).any(axis=0)
        amplitudes = np.sqrt(power[..., is_strong] / power.max())
        return k[is_strong], amplitudes.astype(np.float32)

    def _noise_of_maps(self, k: Array, amplitudes: Array, q_edges: Array) -> Array:
        """Return the maps' noise spectrum N, on (component, component, map, map, q).

        There is one map for each filter and distance.
        """
        filters, distances = self.weights.shape[:2]
        weights = (self.weights / abs(self.weights).max()).astype(np.float32)
        all_pairs = _beating_pairs(amplitudes, (weights**2).sum(axis=1))
        noise = np.zeros((2, 2, filters, distances, filters, distances, len(q_edges) - 1))
        block_count = 1 + all_pairs.shape[1] // _PAIRS_AT_ONCE
        for pairs in np.array_split(all_pairs, block_count, axis=1):
            beats = amplitudes[..., pairs].prod(axis=-2)  # (filter, nu, pair)
            beat_power = beats[:, None] * beats  # S(k) S(k'), on (filter, filter, nu, pair)
            oi, radial, harmonics = self._arc_responses(k[pairs], q_edges)
            for a, b in combinations_with_replacement(range(distances), 2):
                response_a = np.array([oi[a], radial[a]])
                response_b = np.array([oi[b], radial[b]])
                responses = response_a[:, None] * response_b  # (component, component, pair, q)
                responses[_RADIAL, _RADIAL] += np.einsum("npq,npq->pq", harmonics[a], harmonics[b])

                both_weights = weights[:, None, a] * weights[:, b]  # (filter, filter, nu)
                summed_over_nu = both_weights[:, :, None] @ beat_power
                by_q = summed_over_nu.reshape(filters**2, -1) @ responses
                noise[:, :, :, a, :, b] += by_q.reshape(2, 2, filters, filters, -1)
        for a, b in combinations(range(distances), 2):  # N is symmetric
            noise[:, :, :, b, :, a] = noise[:, :, :, a, :, b].transpose(1, 0, 3, 2, 4)
        maps = filters * distances
        return noise.reshape(2, 2, maps, maps, -1)

    def _arc_responses(self, k: Array, q_edges: Array) -> tuple[Array, Array, Array]:
        """Return the responses h to these (2, pair) wavenumbers, for each bin of q.

        Each is multiplied by the square root of the range of angles between k and k' in that bin.

        The first two results, for oi and the cosine part of the quadrants, are (distance, pair, q).
        The third holds the quadrants' higher harmonics, on (distance, harmonic, pair, q). These are
        tied to the pixels' axes, so they correlate only with themselves.
        """
        first_k, second_k = k[..., None]
        cosine = (first_k**2 + second_k**2 - q_edges**2) / (2 * first_k * second_k)
        edge_angles = np.arccos(cosine.clip(-1, 1))  # between k and k'
        orderings = np.where(first_k == second_k, 1, 2)  # a pair stands for its reverse too
        root_of_range = np.sqrt(np.diff(edge_angles) * orderings).astype(np.float32)
        angle = (edge_angles[:, 1:] + edge_angles[:, :-1]) / 2

        # These are the directions of the two waves, measured from the direction of q.
        direction_of_q = np.angle(second_k * np.exp(1j * angle) - first_k)
        directions = np.array([np.zeros_like(angle), angle]) - direction_of_q  # (wave, pair, q)
        directions = directions.astype(np.float32)
        phases = self.distances_Mm[:, None, None] * k  # (distance, wave, pair)

        def harmonic(n: int, cos_or_sin: np.ufunc) -> Array:
            """Return the n-th angular harmonic of a quadrant's response, summed over both waves."""
            sign = (-1) ** (n // 2)
            sizes = sign * np.sinc(n / 4) * special.jv(n, phases)
            by_direction = root_of_range * cos_or_sin(n * directions)
            return np.einsum("dwp,wpq->dpq", sizes.astype(np.float32), by_direction)

        higher_harmonics = []
        for n in range(4, 4 * _QUADRANT_ORDERS + 1, 4):
            for cos_or_sin in (np.cos, np.sin):
                neighbours = harmonic(n - 1, cos_or_sin) + harmonic(n + 1, cos_or_sin)
                higher_harmonics.append(2**0.5 * neighbours)

        whole_circle = special.j0(phases)
        difference = whole_circle[:, 1] - whole_circle[:, 0]
        oi = difference[..., None].astype(np.float32) * root_of_range
        radial = -2 * harmonic(1, np.cos)
        return oi, radial, np.stack(higher_harmonics, axis=1)

    def _transforms_of_rings(self, q: Array) -> Array:
        """Return the products of the rings' transforms, (component, component, ring, ring, q)."""
        y_mesh, x_mesh = np.meshgrid(self.y_Mm, self.x_Mm, indexing="ij")
        y = y_mesh.ravel()
        x = x_mesh.ravel()
        r = np.hypot(y, x)
        inner_Mm = self.edges_Mm[:-1, None]
        outer_Mm = self.edges_Mm[1:, None]
        in_ring = (inner_Mm <= r) & (r < outer_Mm)  # (ring, pixel)

        # By symmetry, one quadrant stands for all four. A pixel on an axis has fewer images.
        in_quadrant = (x >= 0) & (y >= 0)
        images = np.where(x > 0, 2, 1) * np.where(y > 0, 2, 1)
        shares = np.where(in_ring, images, 0) / in_ring.sum(axis=1)[:, None]
        shares = shares[:, in_quadrant]
        y = y[in_quadrant, None]
        x = x[in_quadrant, None]
        r = r[in_quadrant, None].clip(1e-9)

        rings = len(in_ring)
        products = np.zeros((2, 2, rings, rings, len(q)))
        for angle in np.pi / 2 * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS:
            along_x = x * np.cos(angle)
            along_y = y * np.sin(angle)
            cos_x = np.cos(q * along_x)
            sin_x = np.sin(q * along_x)
            cos_y = np.cos(q * along_y)
            sin_y = np.sin(q * along_y)
            radial = (along_x * sin_x * cos_y + along_y * cos_x * sin_y) / r
            transforms = shares @ np.array([cos_x * cos_y, radial])  # (component, ring, q)
            products += transforms[:, None, :, None] * transforms[None, :, None]
        return products


def _summed_over_q(map_noise: Array, ring_transforms: Array) -> Array:
    """Return the covariance of the flat (map, component, ring), as the sum over q of a product.

    Both arguments are on (component, component, ..., q), with two maps or two rings between.
    """
    maps = map_noise.shape[2]
    rings = ring_transforms.shape[2]
    q_count = map_noise.shape[-1]
    by_maps = map_noise.reshape(2, 2, -1, q_count)
    by_rings = ring_transforms.reshape(2, 2, -1, q_count).swapaxes(2, 3)
    blocks = (by_maps @ by_rings).reshape(2, 2, maps, maps, rings, rings)
    in_order = blocks.transpose(2, 0, 4, 3, 1, 5)  # (map, component, ring) twice
    return in_order.reshape(2 * maps * rings, -1)


def _crowding(places_Mm: Sequence[Array], q: Array, farthest_Mm: float) -> Array:
    """Return the factor by which the noise at each q changes because cells share a map."""
    from scipy.spatial.distance import pdist

    separations_Mm = np.concatenate([pdist(places) for places in places_Mm])
    pair_counts, edges_Mm = np.histogram(separations_Mm, int(4 * farthest_Mm), (0, farthest_Mm))
    middles_Mm = (edges_Mm[1:] + edges_Mm[:-1]) / 2
    # This taper has a positive transform, so no variance can turn negative.
    share = middles_Mm / farthest_Mm
    taper = 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))
    cell_count = sum(len(places) for places in places_Mm)
    correlation = special.j0(np.outer(q, middles_Mm))  # (q, separation)
    return 1 + 2 * correlation @ (pair_counts * taper) / cell_count


def _beating_pairs(amplitudes: Array, squared_weights: Array) -> Array:
    """Return the indices (2, pair) of the pairs of wavenumbers that make nearly all the noise."""
    pairs = np.array(np.triu_indices(amplitudes.shape[-1]))
    first, second = pairs
    is_kept = np.zeros(len(first), bool)
    for power, weight in zip(amplitudes.astype(float) ** 2, squared_weights, strict=True):
        strength = (power.T * weight @ power)[first, second]
        weakest_first = np.argsort(strength)
        is_needed = np.cumsum(strength[weakest_first]) > _LEFT_OUT * strength.sum()
        is_kept[weakest_first[is_needed]] = True
    return pairs[:, is_kept]
