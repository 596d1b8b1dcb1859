"""A stack as data: its travel times, and their noise."""

from itertools import product

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import SubsetKeys
from sparc2d.experiments.annuli.observable import DIFFERENCES
from sparc2d.experiments.data import Noise, SourceData
from sparc2d.experiments.labels import Labels
from sparc2d.measure.annuli import Timing
from sparc2d.measure.power import PowerSpectrum
from sparc2d.measure.ring_noise import RingNoise
from sparc2d.storage import Result

_LEAST_CELLS = 10
# Of each variance, as noise of its own. Close distances share nearly all their noise, and their
# difference would otherwise count as more exact than any model of it.
_FLOOR = 0.02


def stack_labels(stack: Result) -> Labels:
    axes = {name: stack[name].tolist() for name in ("filter", "distance")}
    axes |= {"component": DIFFERENCES, "r": stack["r"]}
    return dict(zip(axes, map(np.array, zip(*product(*axes.values()), strict=True)), strict=True))


def stack_data(stack: Result, subset: SubsetKeys | None = None) -> SourceData:
    labels, subset = stack_labels(stack), subset or {}
    used = np.isin(labels["filter"], subset.get("ridges", labels["filter"]))
    used &= np.isin(labels["distance"], subset.get("distances_Mm", labels["distance"]))
    target_s = stack["tau_profile"].ravel()[_inverted(stack)][used]
    noise = Noise.of(0 * target_s, covariance_s2(stack)[np.ix_(used, used)])
    labels = {name: values[used] for name, values in labels.items()}
    # A stack warns if its own covariance is singular, but that one is not used.
    warnings = [w for w in stack.attrs["warnings"].splitlines() if "too few to invert" not in w]
    return SourceData(used, labels, target_s, noise, warnings)


def covariance_s2(stack: Result) -> Array:
    """Its form follows from the power spectrum. The cells' scatter sets each filter's size."""
    from scipy.linalg import cholesky, solve_triangular

    departures_s = stack["tau_departure"][:, _inverted(stack)]
    if (cells := len(departures_s)) < _LEAST_CELLS:
        raise InputError(
            f"only {cells} cells were found, and their noise takes {_LEAST_CELLS} to estimate; "
            "add cubes, or lower stack.threshold_sigma"
        )
    maps, places_Mm = 2 * stack["cell_map"] + stack["cell_half"], [stack["cell_x"], stack["cell_y"]]
    by_map = [np.transpose(places_Mm)[maps == index] for index in np.unique(maps)]
    apart, together = _ring_noise(stack).covariances(by_map)
    for covariance in (apart, together):
        covariance[np.diag_indices_from(covariance)] *= 1 + _FLOOR
    # The scatter between cells cannot show the noise that they share.
    sizes = np.zeros(len(apart))
    for own in np.split(np.arange(len(apart)), len(stack["filter"])):
        root = cholesky(apart[np.ix_(own, own)], lower=True)
        whitened = solve_triangular(root, departures_s[:, own].T, lower=True)
        sizes[own] = np.sqrt((whitened**2).sum() / len(own))
    return together * np.outer(sizes, sizes)


def _ring_noise(stack: Result) -> RingNoise:
    names = ("lag", "window", "cross_covariance", "cross_covariance_rate")
    odd = np.sin(2e-3 * np.pi * np.outer(stack["lag"], stack["nu"]))
    return RingNoise(
        PowerSpectrum(stack["nu"], stack["k"], stack["power"]),
        stack["gain"],
        Timing(*(stack[name] for name in names)).weight @ odd,
        *(stack[name] for name in ("distance", "y", "x", "ring_edge")),
    )


def _inverted(stack: Result) -> Array:
    """Which of the flattened profiles' times are data."""
    differences = np.isin(stack["component"], DIFFERENCES)[:, None]
    return np.broadcast_to(differences, stack["tau_profile"].shape).ravel()
