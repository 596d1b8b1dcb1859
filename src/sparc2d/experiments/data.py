"""This module holds observed travel times and their noise, whichever experiment measured them.

A batch is a set of travel times that are measured together: those of one point source, or all those
of a stack of supergranules. Whitened values are weighted so that their noise is independent and of
unit variance. The misfit chi is half the sum of the squared, whitened residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.experiments.labels import Labels, count_measurements, joined_labels
from sparc2d.measure.noise import by_source, whitener

# The relative errors of a stack's predicted times: of all together, and of each filter's besides.
# They stand for waves that are weaker between the cells, for the other cells along their paths,
# and for what the fits of the damping and the instrument's response miss.
_SHARED_SCALE_ERROR = 0.05
_FILTERS_SCALE_ERROR = 0.03


@dataclass(frozen=True)
class Noise:
    """A Noise describes the random errors of one batch's travel times."""

    added_s: Array  # (measurement): the draw that was added to synthetic data
    sigma_s: Array  # (measurement)
    whitener: Array  # (whitened, measurement): it turns the errors into independent ones of size 1

    @classmethod
    def of(cls, added_s: Array, covariance_s2: Array) -> "Noise":
        """Return the noise that has this covariance."""
        return cls(added_s, np.sqrt(np.diag(covariance_s2)), whitener(covariance_s2))


@dataclass(frozen=True)
class SourceData:
    """SourceData hold one batch's targets: the travel times that a model should have."""

    used: Array  # for each measurement that the experiment makes, whether the data hold it
    labels: Labels
    target_s: Array
    noise: Noise | None = None
    warnings: Sequence[str] = ()  # about a user's files

    def whitened(self, values: Array) -> Array:
        """Return values on (measurement, ...), weighted as chi weights them."""
        return self.noise.whitener @ values if self.noise else values

    def on_shifts(self, weights: Array) -> Array:
        """Return weights on whitened values as weights on the values: `whitened`, transposed."""
        return weights @ self.noise.whitener if self.noise else weights


@dataclass(frozen=True)
class Data:
    """Data hold the targets of all batches, whose measurements run end to end."""

    sources: Sequence[SourceData]  # one for each batch

    @property
    def used(self) -> Array:
        """Return, for each measurement that the experiment makes, whether the data hold it."""
        return np.concatenate([source.used for source in self.sources])

    @property
    def labels(self) -> Labels:
        """Return the labels of the measurements that the data hold."""
        return joined_labels([source.labels for source in self.sources])

    @property
    def warnings(self) -> list[str]:
        """Return the warnings of all batches, each only once."""
        warnings: list[str] = []
        for source in self.sources:
            warnings.extend(source.warnings)
        return list(dict.fromkeys(warnings))

    @property
    def noisy(self) -> bool:
        """Return whether the data have a noise covariance."""
        return self.sources[0].noise is not None

    @property
    def sigma_s(self) -> Array:
        """Return the standard deviation of each measurement of noisy data."""
        return np.concatenate([source.noise.sigma_s for source in self.sources if source.noise])

    def unmodelled_s(self, residual_s: Array) -> Array:
        """Return the size of what the forward model leaves out, on (measurement, cause).

        Each column is one standard deviation of an error that scales the fitted times.
        """
        fitted_s = residual_s + np.concatenate([source.target_s for source in self.sources])
        return fitted_s[:, None] * _scale_errors(self.labels)

    def whitened(self, values: Array) -> Array:
        """Return values on (measurement, ...), weighted as chi weights them."""
        whiteners = [source.noise.whitener for source in self.sources if source.noise]
        return by_source(whiteners, values) if whiteners else values

    def on_shifts(self, weights: Array) -> Array:
        """Return weights (..., measurement) on whitened values as weights on the values."""
        transposed = [source.noise.whitener.T for source in self.sources if source.noise]
        return by_source(transposed, weights.T).T if transposed else weights


def _scale_errors(labels: Labels) -> Array:
    """Return the relative errors on (measurement, cause). Only a stack's filters have any."""
    count = count_measurements(labels)
    if "filter" not in labels:
        return np.zeros((count, 0))
    filters = labels["filter"]
    belongs_to_filter = filters[:, None] == np.unique(filters)  # (measurement, filter)
    of_each_filter = np.where(belongs_to_filter, _FILTERS_SCALE_ERROR, 0.0)
    return np.column_stack([np.full(count, _SHARED_SCALE_ERROR), of_each_filter])
