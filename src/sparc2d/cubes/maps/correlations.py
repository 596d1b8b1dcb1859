"""The sums over frequency of the products of the waves at each point and on its arcs."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from sparc2d.base.arrays import Array
from sparc2d.measure.annuli import GEOMETRIES


class Products:
    """One filter's sums, as (distance, geometry) maps on the rows and columns `inside`.

    The products of long waves are smooth. They are summed on a grid of half the size, which holds
    them exactly, and interpolated at the end.
    """

    def __init__(self, arcs: Array, rings: Array, inside: tuple[slice, slice]) -> None:
        """`arcs` is (distance, arc, ky, kx); see `arc_gains`.

        `rings` is (ky, kx): the place of each |k| in a filter's gains, by rising |k|.
        """
        self.rings = rings
        self.arcs, self.inside, self.shape = arcs, inside, arcs.shape[-2:]
        shares = [np.zeros(count) for count in self.shape]  # of each row and column in the mean
        for share, own in zip(shares, inside, strict=True):
            share[own] = 1 / len(share[own])
        self.fine = _Grid(len(arcs), self.shape, inside, shares)
        halves = [fft.next_fast_len(count // 2) for count in self.shape]
        smooth = [fft.irfft(fft.rfft(s), count) for s, count in zip(shares, halves, strict=True)]
        self.coarse = _Grid(len(arcs), halves, (slice(None), slice(None)), smooth)

    def add(self, spectrum: Array, gain: Array, weights: Array) -> Array:
        """Adds one frequency's spectrum (ky, kx). Returns the map's mean C_oi at each distance."""
        # A filter passes only a ring of wavevectors, so most columns need no transform.
        last = np.flatnonzero(gain).max(initial=0)
        axes = self.rings[: self.shape[0] // 2 + 1, 0], self.rings[0, : self.shape[1] // 2 + 1]
        reaches = [max(1, int((along <= last).sum()) - 1) for along in axes]
        ky, kx = (
            np.r_[: reach + 1, -min(reach, count - reach - 1) : 0]
            for reach, count in zip(reaches, self.shape, strict=True)
        )
        passed = ((ky % self.shape[0])[:, None] * self.shape[1] + kx % self.shape[1]).ravel()
        is_smooth = (4 * np.array(reaches) < self.coarse.shape).all()
        grid = self.coarse if is_smooth else self.fine
        waves = spectrum.take(passed) * gain[self.rings.take(passed)]
        at_centre, means = grid.image(waves, ky, kx).conj(), []
        # A real cross-spectrum is even in time, so it moves both branches alike. An imaginary one
        # is odd, and moves them apart.
        for maps, gains, weight in zip(grid.sums, self.arcs, weights.tolist(), strict=True):
            for arc, on_arc in enumerate(gains):
                cross = grid.image(waves * on_arc.take(passed), ky, kx)
                cross *= at_centre
                maps[1 + arc] += 4 * weight.imag * cross.imag
                if not arc:
                    even = np.ascontiguousarray(cross.real)
                    means.append(np.einsum("yx,x->y", even, grid.shares[1]) @ grid.shares[0])
                    maps[0] += 2 * weight.real * even
        return np.array(means)

    def total(self) -> Array:
        sums = self.coarse.sums
        for axis, count, own in zip((-2, -1), self.shape, self.inside, strict=True):
            sums = fft.irfft(fft.rfft(sums, axis=axis, norm="forward"), count, axis, "forward")
            sums = sums.take(np.arange(count)[own], axis)
        return self.fine.sums + sums


class _Grid:
    def __init__(
        self, distances: int, shape: Sequence[int], kept: tuple[slice, slice], shares: list[Array]
    ) -> None:
        self.shape, self.kept = shape, kept
        self.shares = [s[own].astype(np.float32) for s, own in zip(shares, kept, strict=True)]
        self.sums = np.zeros((distances, len(GEOMETRIES), *map(len, self.shares)), np.float32)
        self._rows = np.empty((len(self.shares[0]), shape[1]), np.complex64)

    def image(self, waves: Array, ky: Array, kx: Array) -> Array:
        """The image of the waves at these Fourier indices. The next call overwrites the result."""
        columns = np.zeros((self.shape[0], len(kx)), np.complex64)
        columns[ky] = waves.reshape(len(ky), len(kx))
        along_y = fft.ifft(columns, axis=0, norm="forward", overwrite_x=True)[self.kept[0]]
        rows, left = self._rows, int(kx.max()) + 1
        right = self.shape[1] - (len(kx) - left)
        rows[:, :left], rows[:, left:right], rows[:, right:] = (
            along_y[:, :left],
            0,
            along_y[:, left:],
        )
        return fft.ifft(rows, axis=1, norm="forward", overwrite_x=True)[:, self.kept[1]]
