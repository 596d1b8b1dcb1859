"""This module sums, over frequency, the products of the waves at each point and on its arcs.

The arcs about a point are its whole circle, the western less the eastern quadrant, and the northern
less the southern one. C_oi is the cross-spectrum between a point and its circle.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.measure.annuli import GEOMETRIES


class Products:
    """Products holds one filter's sums, as (distance, geometry) maps on some rows and columns.

    The products of long waves are smooth. They are summed on a grid of half the size, which holds
    them exactly, and interpolated at the end.
    """

    def __init__(self, arcs: Array, rings: Array, inside: tuple[slice, slice]) -> None:
        """Start the sums at zero, on the rows and columns `inside`.

        `arcs` is (distance, arc, ky, kx); see `arc_gains`. `rings` is (ky, kx): the place of each
        |k| in a filter's gains, by rising |k|.
        """
        self.rings = rings
        self.arcs = arcs
        self.inside = inside
        self.shape = arcs.shape[-2:]
        # A map's mean is a weighted sum. These are the shares of its rows and of its columns.
        fine_shares = []
        coarse_shares = []
        for count, kept in zip(self.shape, inside, strict=True):
            shares = np.zeros(count)
            shares[kept] = 1 / len(shares[kept])
            fine_shares.append(shares)
            coarse_shares.append(fft.irfft(fft.rfft(shares), fft.next_fast_len(count // 2)))
        coarse_shape = [len(shares) for shares in coarse_shares]
        everything = (slice(None), slice(None))
        self.fine = _SumGrid(len(arcs), self.shape, inside, fine_shares)
        self.coarse = _SumGrid(len(arcs), coarse_shape, everything, coarse_shares)

    def add(self, spectrum: Array, gain: Array, weights: Array) -> Array:
        """Add one frequency's spectrum (ky, kx), and return the map's mean C_oi at each distance.

        `gain` is the filter's at each |k|, and `weights` turn a cross-spectrum into a time shift at
        each distance.
        """
        # A filter passes only a ring of wavevectors, so most columns need no transform.
        ny, nx = self.shape
        outermost_ring = np.flatnonzero(gain).max(initial=0)
        reach_y = _reach(self.rings[: ny // 2 + 1, 0], outermost_ring)
        reach_x = _reach(self.rings[0, : nx // 2 + 1], outermost_ring)
        ky = _fourier_indices(reach_y, ny)
        kx = _fourier_indices(reach_x, nx)
        passed = ((ky % ny)[:, None] * nx + kx % nx).ravel()  # indices into the flat (ky, kx)
        # A product reaches twice as far in k as its waves, to either side of zero.
        is_smooth = 4 * reach_y < self.coarse.shape[0] and 4 * reach_x < self.coarse.shape[1]
        grid = self.coarse if is_smooth else self.fine
        row_shares, column_shares = grid.shares

        waves = spectrum.take(passed) * gain[self.rings.take(passed)]
        at_centre = grid.image(waves, ky, kx).conj()
        means = []
        # A real cross-spectrum is even in time, so it moves both branches alike. An imaginary one
        # is odd, and moves them apart.
        for maps, arc_gains, weight in zip(grid.sums, self.arcs, weights.tolist(), strict=True):
            for arc, arc_gain in enumerate(arc_gains):
                cross = grid.image(waves * arc_gain.take(passed), ky, kx)
                cross *= at_centre
                maps[1 + arc] += 4 * weight.imag * cross.imag  # oi, we or ns, after the mean time
                if arc == 0:  # the whole circle also gives the mean time
                    even = np.ascontiguousarray(cross.real)
                    means.append(np.einsum("yx,x->y", even, column_shares) @ row_shares)
                    maps[0] += 2 * weight.real * even
        return np.array(means)

    def total(self) -> Array:
        """Return the sums (distance, geometry, y, x) of both grids, on the fine one."""
        sums = self.coarse.sums
        for axis, count, kept in zip((-2, -1), self.shape, self.inside, strict=True):
            spectrum = fft.rfft(sums, axis=axis, norm="forward")
            sums = fft.irfft(spectrum, count, axis=axis, norm="forward")
            sums = sums.take(np.arange(count)[kept], axis)
        return self.fine.sums + sums


def _reach(rings_along_axis: Array, outermost_ring: int) -> int:
    """Return the highest Fourier index along an axis that lies within a ring, and at least 1."""
    return max(1, int((rings_along_axis <= outermost_ring).sum()) - 1)


def _fourier_indices(reach: int, count: int) -> Array:
    """Return the indices from -reach to reach, in the order of an FFT of `count` points."""
    negative_reach = min(reach, count - reach - 1)  # Nyquist's index must not come twice
    return np.concatenate([np.arange(reach + 1), np.arange(-negative_reach, 0)])


class _SumGrid:
    """A _SumGrid holds the sums on the `kept` rows and columns of a grid that spans the cube."""

    def __init__(
        self, distances: int, shape: Sequence[int], kept: tuple[slice, slice], shares: list[Array]
    ) -> None:
        self.shape = shape
        self.kept = kept
        row_shares = shares[0][kept[0]].astype(np.float32)
        column_shares = shares[1][kept[1]].astype(np.float32)
        self.shares = (row_shares, column_shares)
        map_shape = (len(row_shares), len(column_shares))
        self.sums = np.zeros((distances, len(GEOMETRIES), *map_shape), np.float32)
        self._rows = np.empty((len(row_shares), shape[1]), np.complex64)

    def image(self, waves: Array, ky: Array, kx: Array) -> Array:
        """Return the image of the waves at these Fourier indices. The next call overwrites it."""
        kept_rows, kept_columns = self.kept
        columns = np.zeros((self.shape[0], len(kx)), np.complex64)
        columns[ky] = waves.reshape(len(ky), len(kx))
        along_y = fft.ifft(columns, axis=0, norm="forward", overwrite_x=True)[kept_rows]  # (y, kx)

        positive_stop = int(kx.max()) + 1
        negative_start = self.shape[1] - (len(kx) - positive_stop)
        rows = self._rows
        rows[:, :positive_stop] = along_y[:, :positive_stop]
        rows[:, positive_stop:negative_start] = 0
        rows[:, negative_start:] = along_y[:, positive_stop:]
        return fft.ifft(rows, axis=1, norm="forward", overwrite_x=True)[:, kept_columns]
