"""This module compares the times with their covariance, on a sample of the wavevectors.

That gives the noise's true size, the evidence for the flow's spectrum, and two checks.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.born.kernel_table import batches
from sparc2d.flow_maps.coarse_grid import CoarseGrid
from sparc2d.flow_maps.flow_prior import Evidence, FlowPrior
from sparc2d.flow_maps.tile_inversion import GridModel, TileInversion, applied
from sparc2d.flow_maps.tile_times import TileTimes
from sparc2d.flow_maps.times_model import TimesModel

_MOST_WAVEVECTORS = 1000  # more would cost time, and hardly improve a smooth spectrum
_COMBINATIONS = 12  # of the data at one wavevector, which hold nearly all that they say of the flow
_NOISE_LIMITS = (0.7, 1.6)  # of the factor by which the halves may correct a map's variance
_KERNEL_ERROR = 0.03  # of each map's signal


@dataclass(frozen=True, eq=False)
class SampledTimes:
    """SampledTimes are a tile's times, and the wavevectors of its grid at which they are judged."""

    times: TileTimes
    grid: CoarseGrid
    index: Array  # of those wavevectors

    @classmethod
    def of(cls, times: TileTimes, grid: CoarseGrid) -> "SampledTimes":
        """Choose the wavevectors: of a large tile, all the short ones and some of the long."""
        qy_per_Mm, qx_per_Mm = grid.wavevectors_per_Mm
        is_distinct = (qx_per_Mm > 0) | (qy_per_Mm > 0)
        index = np.flatnonzero(is_distinct & (grid.q_per_Mm < 0.95 * grid.highest_q_per_Mm))
        lots = np.random.default_rng(0).random(len(index)) * grid.q_per_Mm[index] ** 2
        return cls(times, grid, np.sort(index[np.argsort(lots)[:_MOST_WAVEVECTORS]]))

    @property
    def wavevectors_per_Mm(self) -> Array:
        """Return ([qy, qx], wavevector)."""
        return self.grid.wavevectors_per_Mm[:, self.index]

    @property
    def observed_share(self) -> float:
        """Return the share of the periodic box that holds data."""
        is_observed = self.times.is_observed
        return float(is_observed.mean(axis=-1).sum() / math.prod(self.grid.shape))

    def calibrated(self, model: TimesModel) -> TimesModel:
        """Return the model with the noise that the halves show, and with its kernels' errors."""
        variance = np.empty((len(self.index), len(model.phases)))
        for batch in batches(len(variance)):
            noise = model.noise(*self.wavevectors_per_Mm[:, batch])
            variance[batch] = np.einsum("qdd->qd", noise)
        factor = np.ones(len(model.phases))
        if self.times.difference_s is not None:
            difference = self._tapered(self.times.difference_s)
            by_map = (abs(difference) ** 2 / variance).mean(axis=0).reshape(-1, 3)
            by_map[:, 1:] = by_map[:, 1:].mean(axis=1, keepdims=True)  # `we` and `ns`
            factor = by_map.ravel().clip(*_NOISE_LIMITS)

        apart_per_Mm = model.noise_table.q_per_Mm[:, None] - self.grid.q_per_Mm[self.index]
        nearness = 1 / (1 + (apart_per_Mm / 0.02) ** 2) ** 4
        nearness /= nearness.sum(axis=1, keepdims=True)
        signal = nearness @ (abs(self._tapered(self.times.varying_s)) ** 2 - factor * variance)
        return replace(
            model,
            noise_scale=model.noise_scale * np.sqrt(factor),
            kernel_variance=_KERNEL_ERROR**2 * signal.clip(0),
        )

    def combinations(self, on_grid: GridModel, prior: FlowPrior) -> tuple[Array, Array]:
        """Return the combinations of data that show most of such flows, and their kernels.

        They are (wavevector, combination, datum), and their noise is white.
        """
        weights = []
        kernels = []
        for batch in batches(len(self.index)):
            index = self.index[batch]
            own = on_grid.kernels[index]
            response = own @ prior.roots(self.grid.q_per_Mm[index])
            weighed = np.linalg.solve(on_grid.noise[index], response)
            strengths, directions = np.linalg.eigh(response.mT @ weighed)
            # A combination with no signal at all gets no weight.
            strengths = np.maximum(strengths, 1e-9 * strengths[:, -1:])
            count = min(_COMBINATIONS, *response.shape[1:])
            strongest = (directions / np.sqrt(strengths[:, None]))[..., -count:]
            weights.append((weighed @ strongest).mT)
            kernels.append((weights[-1] @ own).reshape(len(own), count, len(prior.shapes), -1))
        return np.concatenate(weights), np.concatenate(kernels)

    def evidence(self, weights: Array, kernels: Array, completed: Array) -> Evidence:
        """Return what these `combinations` of the completed times say of the flow's covariance.

        A taper would mix wavevectors whose kernels differ, which looks like a flow at great depth.
        Completed times obey the kernels everywhere, and only lack the margin's share of variance.
        """
        data = weights @ completed[self.index] / math.sqrt(self.observed_share)
        pairs = np.concatenate([data.real, data.imag], axis=-1)
        return Evidence(self.grid.q_per_Mm[self.index], kernels, pairs, self.observed_share)

    def fit_chi_squared(self, inversion: TileInversion, completed: Array) -> Array:
        """Return each datum's squared residual over what is expected of it, averaged over q.

        The residual tau - J v is N S^-1 tau, so its covariance is N S^-1 N.
        """
        ratios = np.empty((len(self.index), completed.shape[1]))
        for batch in batches(len(ratios)):
            index = self.index[batch]
            noise = inversion.on_grid.noise[index]
            to_residual = noise @ inversion.precision[index]
            residual = applied(to_residual, completed[index])[..., 0]
            ratios[batch] = abs(residual) ** 2 / (to_residual * noise).sum(axis=-1)
        return ratios.mean(axis=0) / self.observed_share

    def halves_chi_squared(self, inversion: TileInversion) -> Array:
        """Return the variance of the halves' difference in flow over that expected, by layer."""
        at_layers = inversion.basis.at_layers
        if self.times.difference_s is None:
            return np.full(len(at_layers), np.nan)
        difference = self._tapered(self.times.difference_s) * inversion.on_grid.model.phases
        found = np.zeros(len(at_layers))
        expected = np.zeros(len(at_layers))
        for batch in batches(len(self.index)):
            noise = inversion.on_grid.model.wave_noise(*self.wavevectors_per_Mm[:, batch])
            for part in np.split(inversion.gain[self.index[batch]], 2, axis=1):
                gain = at_layers @ part
                found += (abs(applied(gain, difference[batch, :, None])) ** 2).sum(axis=(0, 2))
                expected += (gain @ noise * gain).sum(axis=(0, 2))
        return found / expected

    def _tapered(self, times_s: Array) -> Array:
        """Return the spectra (wavevector, datum) of times that are tapered at every edge."""
        is_whole = np.asarray(self.times.is_observed.all(axis=-1))
        taper = self.grid.taper(is_whole)
        return self.grid.spectra(times_s * taper[..., None])[self.index]
