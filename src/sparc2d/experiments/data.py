"""Observed travel times and their noise, whatever experiment or pipeline measured them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.experiments.labels import Labels, joined_labels
from sparc2d.measure.noise import by_source, whitener

# The relative errors of a stack's predicted times: of all together, and of each filter's besides.
# They stand for waves that are weaker in the lanes, for the other cells along their paths, and for
# what the fits of the damping and the instrument's response miss.
_SHARED_SCALE_ERROR, _FILTERS_SCALE_ERROR = 0.05, 0.03


@dataclass(frozen=True)
class Noise:
    added_s: Array  # to synthetic data
    sigma_s: Array
    whitener: Array

    @classmethod
    def of(cls, added_s: Array, covariance_s2: Array) -> "Noise":
        return cls(added_s, np.sqrt(np.diag(covariance_s2)), whitener(covariance_s2))


@dataclass(frozen=True)
class SourceData:
    """One batch's targets: the travel times that a model should have."""

    used: Array  # which of the measurements that the experiment makes the data hold
    labels: Labels
    target_s: Array
    noise: Noise | None = None
    warnings: Sequence[str] = ()  # about a user's files

    def whitened(self, values: Array) -> Array:
        return self.noise.whitener @ values if self.noise else values

    def on_shifts(self, weights: Array) -> Array:
        """The transpose of `whitened`."""
        return weights @ self.noise.whitener if self.noise else weights


@dataclass(frozen=True)
class Data:
    """All batches' data, whose measurements run end to end."""

    sources: Sequence[SourceData]

    @property
    def used(self) -> Array:
        return np.concatenate([source.used for source in self.sources])

    @property
    def labels(self) -> Labels:
        return joined_labels([source.labels for source in self.sources])

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(line for source in self.sources for line in source.warnings))

    @property
    def noisy(self) -> bool:
        return self.sources[0].noise is not None

    @property
    def sigma_s(self) -> Array:
        return np.concatenate([source.noise.sigma_s for source in self.sources if source.noise])

    def unmodelled_s(self, residual_s: Array) -> Array:
        """(measurement, cause): one standard deviation of what the forward model leaves out."""
        fitted_s = residual_s + np.concatenate([source.target_s for source in self.sources])
        return fitted_s[:, None] * _scale_errors(self.labels)

    def whitened(self, values: Array) -> Array:
        """Values by measurement, weighted as chi weights them."""
        whiteners = [source.noise.whitener for source in self.sources if source.noise]
        return by_source(whiteners, values) if whiteners else values

    def on_shifts(self, weights: Array) -> Array:
        """Weights (..., measurement) on whitened values, as weights on the values themselves."""
        transposed = [source.noise.whitener.T for source in self.sources if source.noise]
        return by_source(transposed, weights.T).T if transposed else weights


def _scale_errors(labels: Labels) -> Array:
    filters = labels.get("filter")
    if filters is None:
        return np.zeros((len(next(iter(labels.values()))), 0))
    own = _FILTERS_SCALE_ERROR * (filters[:, None] == np.unique(filters))
    return np.column_stack([np.full(len(filters), _SHARED_SCALE_ERROR), own])
