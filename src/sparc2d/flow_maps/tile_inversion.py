"""This module inverts a tile's times for its flow, with no data beyond its edges or under a mask.

With the kernels J, the noise N and the prior C, the times have the covariance S = J C J^T + N at
each wavevector, and the most probable flow is C J^T S^-1 tau. That needs the times everywhere in a
periodic box. So those that were not observed are first given their most probable values, which
makes the result the most probable flow for the observed times alone.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sparc2d.base.arrays import Array
from sparc2d.born.kernel_table import batches
from sparc2d.flow_maps.coarse_grid import CoarseGrid
from sparc2d.flow_maps.depth_basis import DepthBasis
from sparc2d.flow_maps.flow_prior import FlowPrior
from sparc2d.flow_maps.times_model import TimesModel

QUANTITIES = ("vx", "vy", "vz", "divergence", "vorticity")
_STEPS = 40  # of conjugate gradients
_UNKNOWN_MEAN = 1e3  # the variance of an `oi` map's mean over that of its noise; it is not used


@dataclass(frozen=True, eq=False)
class GridModel:
    """A GridModel holds the kernels and the noise at each wavevector of a grid.

    The grid's corners lie beyond the kernels, and hold only noise.
    """

    grid: CoarseGrid
    model: TimesModel
    kernels: Array  # (wavevector, datum, part and node)
    noise: Array  # (wavevector, datum, datum)

    @classmethod
    def of(cls, grid: CoarseGrid, model: TimesModel) -> "GridModel":
        """Evaluate the model. In the order of |q|, a batch shares most of its interpolation."""
        data = len(model.phases)
        count = len(grid.q_per_Mm)
        unknowns = 2 * model.kernel_table.values.shape[-1]
        kernels = np.empty((count, data, unknowns), np.float32)
        noise = np.empty((count, data, data), np.float32)
        order = np.argsort(grid.q_per_Mm)
        for batch in batches(count):
            wavevectors_per_Mm = grid.wavevectors_per_Mm[:, order[batch]]
            kernels[order[batch]] = model.kernels(*wavevectors_per_Mm).reshape(-1, data, unknowns)
            noise[order[batch]] = model.noise(*wavevectors_per_Mm)
        kernels[~grid.is_resolved] = 0
        # The mean of a real `oi` map is mostly a systematic error.
        noise[0] += np.diag(np.where(model.is_oi, _UNKNOWN_MEAN * model.mean_variance, 0))
        return cls(grid, model, kernels, noise)

    def spectra(self, times_s: Array) -> Array:
        """Return the transforms (wavevector, datum, trial) of times, with the model's phases."""
        return self.grid.spectra(times_s) * self.model.phases[:, None]

    def times_s(self, spectra: Array) -> Array:
        """Return the times in the whole box that have these `spectra`."""
        return self.grid.images(spectra * self.model.phases.conj()[:, None])


@dataclass(frozen=True, eq=False)
class TileInversion:
    """A TileInversion holds a matrix for each wavevector of a grid, and applies them to images.

    Times are (y, x, datum, trial), so that several sets of them can be inverted at once.
    """

    on_grid: GridModel
    basis: DepthBasis
    covariance: Array  # (wavevector, datum, datum): S
    precision: Array  # its inverse
    gain: Array  # (wavevector, part and node, datum): C J^T S^-1

    @classmethod
    def of(cls, on_grid: GridModel, prior: FlowPrior) -> "TileInversion":
        """Compute the matrices for this prior."""
        covariance = np.empty_like(on_grid.noise)
        precision = np.empty_like(on_grid.noise)
        gain = np.empty(on_grid.kernels.mT.shape, np.float32)
        for batch in batches(len(gain)):
            roots = prior.roots(on_grid.grid.q_per_Mm[batch])
            response = on_grid.kernels[batch] @ roots
            own = response @ response.mT + on_grid.noise[batch]
            inverse = np.linalg.inv(own)
            covariance[batch] = own
            precision[batch] = inverse
            gain[batch] = roots @ (response.mT @ inverse)
        return cls(on_grid, prior.basis, covariance, precision, gain)

    @property
    def grid(self) -> CoarseGrid:
        """Return the grid on which the times and the flow lie."""
        return self.on_grid.grid

    def flow(self, spectra: Array) -> Array:
        """Return the most probable flow (wavevector, part and node, trial) for complete times."""
        return applied(self.gain, spectra)

    def completed(self, times_s: Array, is_observed: Array, steps: int = _STEPS) -> Array:
        """Return the spectra of times whose unobserved pixels have their most probable values."""
        is_missing = np.ones((*self.grid.shape, *times_s.shape[2:]), bool)
        is_missing[self.grid.tile] = ~is_observed[..., None]
        whole_s = np.zeros(is_missing.shape, np.float32)
        whole_s[self.grid.tile] = times_s[self.grid.tile]
        whole_s[is_missing] = 0

        def on_missing(matrices: Array, images: Array) -> Array:
            spectra = applied(matrices, self.on_grid.spectra(images.reshape(whole_s.shape)))
            return (self.on_grid.times_s(spectra) * is_missing).ravel()

        # The most probable values minimise tau S^-1 tau. S is nearly that problem's inverse.
        shape = (whole_s.size, whole_s.size)
        precision = LinearOperator(shape, partial(on_missing, self.precision), dtype=np.float32)
        covariance = LinearOperator(shape, partial(on_missing, self.covariance), dtype=np.float32)
        pull = -precision.matvec(whole_s.ravel())
        guessed_s, _ = cg(precision, pull, rtol=1e-4, maxiter=steps, M=covariance)
        return self.on_grid.spectra(whole_s + guessed_s.reshape(whole_s.shape))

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


def applied(matrices: Array, spectra: Array) -> Array:
    """Return the product of real matrices and complex ones, in single precision."""
    pairs = np.ascontiguousarray(spectra, np.complex64).view(np.float32)
    return (matrices.astype(np.float32, copy=False) @ pairs).view(np.complex64)
