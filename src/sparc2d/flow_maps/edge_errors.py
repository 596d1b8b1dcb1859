"""This module finds how a flow map's errors grow near its edges and its masks.

Random flows and noise are inverted twice, with all of the periodic box and with only the observed
pixels. The variance that this adds is fitted to the share of the data that is missing nearby.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from sparc2d.base.arrays import Array
from sparc2d.born.kernel_table import batches
from sparc2d.flow_maps.flow_prior import FlowPrior
from sparc2d.flow_maps.tile_inversion import QUANTITIES, GridModel, TileInversion, applied

_TRIALS = 2
_STEPS = 20  # of conjugate gradients
_NEARBY_MM = (4.0, 12.0)  # the standard deviations of the Gaussians that say what is near


@dataclass(frozen=True, eq=False)
class EdgeVariances:
    """EdgeVariances are what the squared errors gain near the edges and the masks."""

    missing_nearby: Array  # (measure, y, x): measures of how much is missing near each pixel
    sizes: dict[tuple[str, str], Array]  # (layer, measure), by quantity and kind of error

    @classmethod
    def of(cls, inversion: TileInversion, truth: FlowPrior, is_observed: Array) -> "EdgeVariances":
        """Assess an inversion for flows whose covariance is `truth`."""
        grid = inversion.grid
        flows, signal, noise = _random_trials(inversion.on_grid, truth)
        # The first trials give the total error, and the others the noise.
        spectra = np.concatenate([signal + noise, noise], axis=-1)
        flows = np.concatenate([flows, np.zeros_like(flows)], axis=-1)
        completed = inversion.completed(inversion.on_grid.times_s(spectra), is_observed, _STEPS)
        error = inversion.flow(completed) - flows
        least_error = inversion.flow(spectra) - flows

        missing = np.ones(grid.shape)
        missing[grid.tile] = 1 - is_observed.mean(axis=-1)
        nearby = []
        for width_Mm in _NEARBY_MM:
            share = ndimage.gaussian_filter(missing, width_Mm / grid.pixel_Mm, mode="wrap")
            nearby += [share, share**3]
        is_shown = missing < 1
        predictors = np.array([share[is_shown] for share in nearby]).T

        sizes = {}
        for name in QUANTITIES:
            added = grid.images(inversion.quantity(name, error)) ** 2
            added -= grid.images(inversion.quantity(name, least_error)) ** 2
            # (kind of error, layer, pixel)
            added = added[is_shown].reshape(len(predictors), -1, 2, _TRIALS).mean(axis=-1).T
            for kind, by_layer in zip(("total", "noise"), added, strict=True):
                sizes[name, kind] = np.array([_fitted(predictors, layer) for layer in by_layer])
        return cls(np.array([grid.interpolated(share) for share in nearby], np.float32), sizes)

    def added(self, name: str, kind: str) -> Array:
        """Return the variance (layer, y, x) to add to a quantity's "noise" or "total" error."""
        sizes = self.sizes[name, kind]
        if name in ("vx", "vy"):  # they are alike but for the edge's direction, which is not used
            sizes = (self.sizes["vx", kind] + self.sizes["vy", kind]) / 2
        return np.tensordot(sizes.astype(np.float32), self.missing_nearby, 1)


def _fitted(predictors: Array, variance: Array) -> Array:
    """Return the sizes, none negative, with which the predictors best give this variance."""
    scale = abs(variance).max() or 1.0  # a divergence's variance is too small for the solver
    sizes, _ = optimize.nnls(predictors, variance / scale)
    return scale * sizes


def _random_trials(on_grid: GridModel, truth: FlowPrior) -> tuple[Array, Array, Array]:
    """Return the spectra of random flows, of their times, and of random noise."""
    grid = on_grid.grid
    rng = np.random.default_rng(0)

    def white(count: int) -> Array:
        """Return the spectra of real images that have a spectral density of 1."""
        images = rng.standard_normal((*grid.shape, count, _TRIALS), np.float32)
        return grid.spectra(images) / math.sqrt(grid.pixel_Mm.prod())

    # Along q is the opposite of along -q, so a real flow's parts have this factor i.
    causes = 1j * white(truth.shapes[:, 0].size)
    causes[~grid.is_resolved] = 0
    noise = white(len(on_grid.model.phases)) * on_grid.model.phases[:, None]
    flows = np.empty((len(noise), on_grid.kernels.shape[2], _TRIALS), np.complex64)
    for batch in batches(len(noise)):
        flows[batch] = applied(truth.roots(grid.q_per_Mm[batch]), causes[batch])
        noise[batch] = applied(np.linalg.cholesky(on_grid.noise[batch]), noise[batch])
    # The mean flow has errors of its own.
    flows[0] = 0
    noise[0] = 0
    return flows, applied(on_grid.kernels, flows), noise
