"""This module inverts a tile's times for its flow, with no data beyond its edges or under a mask.

With the kernels J, the noise N and the prior C, the times have the covariance S = J C J^T + N at
each wavevector, and the most probable flow is C J^T S^-1 tau. That needs the times everywhere in a
periodic box. So those that were not observed are first given their most probable values, which
makes the result the most probable flow for the observed times alone.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, optimize
from scipy.sparse.linalg import LinearOperator, cg

from sparc2d.base.arrays import Array
from sparc2d.born.kernel_table import batches
from sparc2d.flow_maps.coarse_grid import CoarseGrid
from sparc2d.flow_maps.depth_basis import DepthBasis
from sparc2d.flow_maps.flow_prior import FlowPrior
from sparc2d.flow_maps.times_model import TimesModel

QUANTITIES = ("vx", "vy", "vz", "divergence", "vorticity")
_STEPS = 40  # of conjugate gradients
_TRIAL_STEPS = 40
_TRIALS = 2
_UNKNOWN_MEAN = 1e3  # the variance of a map's mean over that of its noise, as it is not used
_NEARBY_MM = (4.0, 12.0)  # the errors grow with the share of the data that is missing this near


@dataclass(frozen=True, eq=False)
class TileInversion:
    """A TileInversion holds a matrix for each wavevector of a grid, and applies them to images.

    Times are (y, x, datum, trial), so that several sets of them can be inverted at once.
    """

    grid: CoarseGrid
    basis: DepthBasis
    model: TimesModel
    covariance: Array  # (wavevector, datum, datum): S
    precision: Array  # its inverse
    gain: Array  # (wavevector, part and node, datum): C J^T S^-1

    @classmethod
    def of(cls, grid: CoarseGrid, model: TimesModel, prior: FlowPrior) -> "TileInversion":
        """Compute the matrices. The grid's corners lie beyond the kernels, and hold only noise."""
        data = len(model.phases)
        count = len(grid.q_per_Mm)
        covariance = np.empty((count, data, data), np.float32)
        precision = np.empty((count, data, data), np.float32)
        gain = np.empty((count, prior.shapes[..., 0].size, data), np.float32)
        for batch in batches(count):
            wavevectors_per_Mm = grid.wavevectors_per_Mm[:, batch]
            roots = prior.roots(grid.q_per_Mm[batch])
            roots[~grid.is_resolved[batch]] = 0
            response = model.kernels(*wavevectors_per_Mm).reshape(len(roots), data, -1) @ roots
            own = response @ response.mT + model.noise(*wavevectors_per_Mm)
            if batch.start == 0:  # the mean of a real `oi` map is mostly a systematic error
                own[0] += np.diag(np.where(model.is_oi, _UNKNOWN_MEAN * model.mean_variance, 0))
            inverse = np.linalg.inv(own)
            covariance[batch] = own
            precision[batch] = inverse
            gain[batch] = roots @ (response.mT @ inverse)
        return cls(grid, prior.basis, model, covariance, precision, gain)

    def spectra(self, times_s: Array) -> Array:
        """Return the transforms (wavevector, datum, trial) of times, with the model's phases."""
        return self.grid.spectra(times_s) * self.model.phases[:, None]

    def times_s(self, spectra: Array) -> Array:
        """Return the times in the whole box that have these `spectra`."""
        return self.grid.images(spectra * self.model.phases.conj()[:, None])

    def flow(self, times_s: Array, is_observed: Array, steps: int = _STEPS) -> Array:
        """Return the most probable flow, as (wavevector, part and node, trial)."""
        is_missing = np.ones((*self.grid.shape, *times_s.shape[2:]), bool)
        is_missing[self.grid.tile] = ~is_observed[..., None]
        whole_s = np.zeros(is_missing.shape, np.float32)
        whole_s[self.grid.tile] = times_s[self.grid.tile]
        whole_s[is_missing] = 0

        def on_missing(matrices: Array, images: Array) -> Array:
            spectra = applied(matrices, self.spectra(images.reshape(whole_s.shape)))
            return (self.times_s(spectra) * is_missing).ravel()

        # The most probable values minimise tau S^-1 tau. S is nearly that problem's inverse.
        shape = (whole_s.size, whole_s.size)
        precision = LinearOperator(shape, partial(on_missing, self.precision), dtype=np.float32)
        covariance = LinearOperator(shape, partial(on_missing, self.covariance), dtype=np.float32)
        pull = -precision.matvec(whole_s.ravel())
        guessed_s, _ = cg(precision, pull, rtol=1e-4, maxiter=steps, M=covariance)
        return applied(self.gain, self.spectra(whole_s + guessed_s.reshape(whole_s.shape)))

    def quantity(self, name: str, flow: Array) -> Array:
        """Return the spectra (wavevector, layer, trial) of one of a flow's `QUANTITIES`."""
        along, across = np.split(flow, 2, axis=1)
        q_per_Mm = self.grid.q_per_Mm[:, None, None]
        if name == "vz":
            return 1j * q_per_Mm * applied(self.basis.lift_at_layers_Mm, along)
        along = applied(self.basis.at_layers, along)
        across = applied(self.basis.at_layers, across)
        angle = np.arctan2(*self.grid.wavevectors_per_Mm)[:, None, None]
        if name == "vx":
            return np.cos(angle) * along - np.sin(angle) * across
        if name == "vy":
            return np.sin(angle) * along + np.cos(angle) * across
        return 1e-6j * q_per_Mm * (along if name == "divergence" else across)

    def edge_variances(self, truth: FlowPrior, is_observed: Array) -> "EdgeVariances":
        """Find how the errors grow where data are missing, by inverting random flows and noise."""
        flows, signal, noise = self._random_trials(truth)
        spectra = np.concatenate([signal + noise, noise], axis=-1)
        flows = np.concatenate([flows, np.zeros_like(flows)], axis=-1)
        best_error = applied(self.gain, spectra) - flows
        error = self.flow(self.times_s(spectra), is_observed, _TRIAL_STEPS) - flows

        missing = np.ones(self.grid.shape)
        missing[self.grid.tile] = 1 - is_observed.mean(axis=-1)
        nearby = []
        for width_Mm in _NEARBY_MM:
            share = ndimage.gaussian_filter(missing, width_Mm / self.grid.pixel_Mm, mode="wrap")
            nearby += [share, share**3]
        is_shown = is_observed.any(axis=-1)
        predictors = np.array([share[self.grid.tile][is_shown] for share in nearby]).T

        sizes = {}
        for name in QUANTITIES:
            added = self.grid.images(self.quantity(name, error)) ** 2
            added -= self.grid.images(self.quantity(name, best_error)) ** 2
            # (kind of error, layer, pixel)
            added = (
                added[self.grid.tile][is_shown]
                .reshape(len(predictors), -1, 2, _TRIALS)
                .mean(axis=-1)
                .T
            )
            for kind, by_layer in zip(("total", "noise"), added, strict=True):
                sizes[name, kind] = np.array([optimize.nnls(predictors, v)[0] for v in by_layer])
        on_maps = np.array([self.grid.interpolated(share) for share in nearby], np.float32)
        return EdgeVariances(on_maps, sizes)

    def _random_trials(self, truth: FlowPrior) -> tuple[Array, Array, Array]:
        """Return the spectra of random flows, of their times, and of random noise."""
        grid = self.grid
        rng = np.random.default_rng(0)
        data = len(self.model.phases)

        def white(count: int) -> Array:
            """Return the spectra of real images that have a spectral density of 1."""
            images = rng.standard_normal((*grid.shape, count, _TRIALS), np.float32)
            return grid.spectra(images) / math.sqrt(grid.pixel_Mm.prod())

        causes = white(truth.shapes[:, 0].size)
        noise = white(data)
        flows = np.empty((len(noise), self.gain.shape[1], _TRIALS), np.complex64)
        signal = np.empty_like(noise)
        causes[~grid.is_resolved] = 0
        for batch in batches(len(noise)):
            wavevectors_per_Mm = grid.wavevectors_per_Mm[:, batch]
            kernels = self.model.kernels(*wavevectors_per_Mm).reshape(*noise[batch].shape[:2], -1)
            # Along q is the opposite of along -q, so a real flow's parts have this factor i.
            flows[batch] = applied(truth.roots(grid.q_per_Mm[batch]), 1j * causes[batch])
            signal[batch] = applied(kernels, flows[batch])
            root = np.linalg.cholesky(self.model.noise(*wavevectors_per_Mm))
            noise[batch] = applied(root, noise[batch] * self.model.phases[:, None])
        flows[0] = signal[0] = noise[0] = 0  # the mean flow has its own errors
        return flows, signal, noise


@dataclass(frozen=True, eq=False)
class EdgeVariances:
    """EdgeVariances are what the errors gain near the edges and the masks."""

    missing_nearby: Array  # (measure, y, x): measures of how much is missing near each pixel
    sizes: dict[tuple[str, str], Array]  # (layer, measure), by quantity and kind of error

    def of(self, name: str, kind: str) -> Array:
        """Return the variance (layer, y, x) to add to a quantity's "noise" or "total" error."""
        sizes = self.sizes[name, kind]
        if name in ("vx", "vy"):  # they are alike but for the edge's direction, which is not used
            sizes = (self.sizes["vx", kind] + self.sizes["vy", kind]) / 2
        return np.tensordot(sizes.astype(np.float32), self.missing_nearby, 1)


def applied(matrices: Array, spectra: Array) -> Array:
    """Return the product of real matrices and complex ones, in single precision."""
    pairs = np.ascontiguousarray(spectra, np.complex64).view(np.float32)
    return (matrices.astype(np.float32, copy=False) @ pairs).view(np.complex64)
