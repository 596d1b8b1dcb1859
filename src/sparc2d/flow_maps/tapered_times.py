"""This module reads the noise, the flow's spectrum and two checks from a tile's tapered times.

A taper makes the wavevectors nearly independent, so each can be compared with its own covariance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sparc2d.base.arrays import Array
from sparc2d.born.kernel_table import batches
from sparc2d.flow_maps.coarse_grid import CoarseGrid
from sparc2d.flow_maps.flow_prior import Evidence, FlowPrior
from sparc2d.flow_maps.tile_inversion import TileInversion, applied
from sparc2d.flow_maps.tile_times import TileTimes
from sparc2d.flow_maps.times_model import TimesModel

_MOST_WAVEVECTORS = 1200  # more would cost time, and hardly improve a smooth spectrum
_NOISE_LIMITS = (0.7, 1.6)  # of the factor by which the halves may correct a map's variance
_KERNEL_ERROR = 0.03  # of each map's signal


@dataclass(frozen=True, eq=False)
class TaperedTimes:
    """TaperedTimes hold the spectra of the times at some of a grid's wavevectors."""

    index: Array  # of those wavevectors in the grid
    wavevectors_per_Mm: Array
    times: Array  # (wavevector, datum), with the model's phases
    difference: Array | None  # the same for the halves' difference
    independent_share: float  # of these wavevectors

    @classmethod
    def of(cls, times: TileTimes, grid: CoarseGrid, phases: Array) -> "TaperedTimes":
        """Taper the times. Of a large tile, keep all the long waves and a sample of the short."""
        qy_per_Mm, qx_per_Mm = grid.wavevectors_per_Mm
        is_distinct = (qx_per_Mm > 0) | (qy_per_Mm > 0)
        is_resolved = grid.q_per_Mm < 0.98 * grid.highest_q_per_Mm
        index = np.flatnonzero(is_distinct & is_resolved)
        lots = np.random.default_rng(0).random(len(index)) * grid.q_per_Mm[index] ** 2
        index = np.sort(index[np.argsort(lots)[:_MOST_WAVEVECTORS]])
        taper = grid.taper(times.is_observed.all(axis=-1))

        def spectra(times_s: Array) -> Array:
            return grid.spectra(times_s * taper[..., None])[index] * phases

        return cls(
            index=index,
            wavevectors_per_Mm=grid.wavevectors_per_Mm[:, index],
            times=spectra(times.varying_s),
            difference=None if times.difference_s is None else spectra(times.difference_s),
            independent_share=float((taper**2).sum() / (taper**4).sum()),
        )

    @property
    def q_per_Mm(self) -> Array:
        """Return the length of each wavevector."""
        return np.hypot(*self.wavevectors_per_Mm)

    def calibrated(self, model: TimesModel) -> TimesModel:
        """Return the model with the noise that the halves show, and with its kernels' errors."""
        variance = np.empty(self.times.shape)
        for batch in batches(len(variance)):
            noise = model.noise(*self.wavevectors_per_Mm[:, batch])
            variance[batch] = np.einsum("qdd->qd", noise)
        factor = np.ones(len(model.phases))
        if self.difference is not None:
            by_map = (abs(self.difference) ** 2 / variance).mean(axis=0).reshape(-1, 3)
            by_map[:, 1:] = by_map[:, 1:].mean(axis=1, keepdims=True)  # `we` and `ns`
            factor = by_map.ravel().clip(*_NOISE_LIMITS)

        apart_per_Mm = model.noise_table.q_per_Mm[:, None] - self.q_per_Mm
        nearness = 1 / (1 + (apart_per_Mm / 0.02) ** 2) ** 4
        nearness /= nearness.sum(axis=1, keepdims=True)
        signal = nearness @ (abs(self.times) ** 2 - factor * variance)
        return replace(
            model,
            noise_scale=model.noise_scale * np.sqrt(factor),
            kernel_variance=_KERNEL_ERROR**2 * signal.clip(0),
        )

    def evidence(self, model: TimesModel, start: FlowPrior) -> Evidence:
        """Return what these times say of the flow's covariance."""
        kernels = model.kernels(*self.wavevectors_per_Mm)
        data = np.stack([self.times.real, self.times.imag], axis=-1)
        flat = kernels.reshape(*kernels.shape[:2], -1)  # a view
        for batch in batches(len(data)):
            root = np.linalg.cholesky(model.noise(*self.wavevectors_per_Mm[:, batch]))
            both = np.concatenate([flat[batch], data[batch]], axis=-1)
            whitened = linalg.solve_triangular(root, both, lower=True, check_finite=False)
            flat[batch] = whitened[..., :-2]
            data[batch] = whitened[..., -2:]
        return Evidence.of(self.q_per_Mm, kernels, data, start, self.independent_share)

    def fit_chi_squared(self, inversion: TileInversion) -> Array:
        """Return each datum's squared residual over what is expected of it, averaged over q.

        The residual tau - J v is N S^-1 tau, so its covariance is N S^-1 N.
        """
        ratios = np.empty(self.times.shape)
        for batch in batches(len(ratios)):
            noise = inversion.model.noise(*self.wavevectors_per_Mm[:, batch]).astype(np.float32)
            left = noise @ inversion.precision[self.index[batch]]
            residual = applied(left, self.times[batch, :, None])[..., 0]
            ratios[batch] = abs(residual) ** 2 / (left * noise).sum(axis=-1)
        return ratios.mean(axis=0)

    def halves_chi_squared(self, inversion: TileInversion) -> Array:
        """Return the variance of the halves' difference in flow over that expected, by layer."""
        at_layers = inversion.basis.at_layers
        found = np.zeros(len(at_layers))
        if self.difference is None:
            return np.full(len(at_layers), np.nan)
        expected = np.zeros(len(at_layers))
        for batch in batches(len(self.index)):
            noise = inversion.model.wave_noise(*self.wavevectors_per_Mm[:, batch])
            for part in np.split(inversion.gain[self.index[batch]], 2, axis=1):
                gain = at_layers @ part
                found += (abs(applied(gain, self.difference[batch, :, None])) ** 2).sum(axis=(0, 2))
                expected += (gain @ noise * gain).sum(axis=(0, 2))
        return found / expected
