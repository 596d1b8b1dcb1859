"""An average supergranule as an inversion's data, and how far simulated times are from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.inversion.data import Labels, Noise, SourceData
from sparc2d.measure.noise import whitener
from sparc2d.measure.observable import DIFFERENCES, Observable, by_time, predicted_s
from sparc2d.measure.scatter import invertible_covariance
from sparc2d.storage import Result


def stack_labels(stack: Result) -> Labels:
    axes = {name: stack[name].tolist() for name in ("filter", "distance")}
    axes |= {"component": DIFFERENCES, "r": stack["r"]}
    return dict(zip(axes, map(np.array, zip(*product(*axes.values()), strict=True)), strict=True))


def stack_data(stack: Result) -> SourceData:
    """All sources share one set of data: each ring takes in several, and all are correlated."""
    profiles_s = stack["tau_profile"]
    inverted = np.isin(stack["component"], DIFFERENCES)[:, None]
    inverted = np.broadcast_to(inverted, profiles_s.shape).ravel()
    covariance_s2 = invertible_covariance(stack["tau_departure"][:, inverted])
    target_s = profiles_s.ravel()[inverted]
    noise = Noise(0 * target_s, np.sqrt(np.diag(covariance_s2)), whitener(covariance_s2))
    warnings = stack.attrs["warnings"].splitlines()
    return SourceData(np.ones(len(target_s), bool), stack_labels(stack), target_s, noise, warnings)


@dataclass(frozen=True)
class StackMisfit:
    residual_s: Array
    weighted: Array  # so that chi is half its square
    by_time: Array  # d(chi)/d(times), on (source, distance, difference)

    @classmethod
    def of(
        cls, observables: Sequence[Observable], data: SourceData, times_s: Array
    ) -> "StackMisfit":
        residual_s = predicted_s(observables, times_s) - data.target_s
        weighted = data.whitened(residual_s)
        return cls(residual_s, weighted, by_time(observables, data.on_shifts(weighted)))
