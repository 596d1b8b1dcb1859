"""The choice of a prior from the data alone.

The evidence for a prior is the probability that it gives to the data, in the problem
linearised about the present model. It favours the narrowest prior that still fits.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.fitting.priors import Prior, Scales
from sparc2d.fitting.regularization import SINGULAR, Linearised, Roughness

# What is searched. The ranges are wide enough that supergranules lie well inside them.
_THICKNESSES_S = 50 * 2 ** (np.arange(5) / 2)
_WIDTHS_MM = 3 * 2 ** (np.arange(6) / 2)
_REACHES_MM = (np.inf, 32.0, 22.0, 16.0, 11.0, 8.0)
_BASES_S = 200 * 1.2 ** np.arange(16)
_AMPLITUDES_MM_M_S = np.logspace(0, 5, 81)
_MOST_MODES = 400  # the rest of a free shape's prior is too weak to bear on the evidence
_LEAST_SHARE = 1e-9  # of the evidence, for a prior to count in the covariance
_DETECTED = 4  # the fall in cost, from that of no flow, that two standard deviations make
_USUAL_MODELLING_ERROR = 0.01  # of the shifts: what a finer grid changes on the default one


@dataclass(frozen=True)
class Regularisation:
    """The term that is added to chi: the prior, or if `scales` is None a curvature penalty."""

    weight: float = 0.0
    scales: Scales | None = None
    amplitude_Mm_m_s: float = np.nan

    @classmethod
    def of(cls, scales: Scales, amplitude_Mm_m_s: float, variance: float) -> "Regularisation":
        weight = variance * scales.thickness_s**3 / amplitude_Mm_m_s**2
        return cls(float(weight), scales, float(amplitude_Mm_m_s))

    @property
    def variance(self) -> float | None:
        """The variance s^2 of the data's errors that this weight stands for."""
        if self.scales is None:
            return None
        return self.weight * self.amplitude_Mm_m_s**2 / self.scales.thickness_s**3

    def penalty(self, prior: Prior) -> Roughness:
        if self.scales is None:
            return Roughness.of(prior.mapping)
        return prior.penalty(self.scales, self.amplitude_Mm_m_s)


def error_variance(
    here: Linearised, curves: int, noisy: bool, expected: float = _USUAL_MODELLING_ERROR
) -> float:
    """The variance s^2 of the data's errors; docs/explanation/errors.md has the equations.

    Noise adds 1, as the residuals are whitened. Whatever else no model can fit is modelling error.
    It changes slowly from one receiver to the next, so each of the `curves` (one ridge on one side
    of one source) holds just one independent value of it.

    The noise's own sum of squares scatters, so the residuals fix the modelling error only to within
    a range. In that range, the value nearest to the `expected` fraction of the shifts is taken.
    """
    scale = np.diag(here.hessian).clip(np.finfo(float).tiny) ** -0.5
    values, modes = np.linalg.eigh(scale[:, None] * here.hessian * scale)
    seen = values > SINGULAR * len(values)
    fitted = ((modes.T @ (scale * here.gradient))[seen] ** 2 / values[seen]).sum()
    unfitted = max(2 * here.chi - fitted, 2e-9 * here.chi, 1e-30)
    if not noisy:
        return float(unfitted / curves)
    of_noise = max(here.measurements - seen.sum(), 0)
    # A sum of squares below the noise's is luck, so it counts as no excess.
    excess, allowed = max(unfitted - of_noise, 0), 2 * np.sqrt(2 * of_noise)
    signal = 2 * here.chi_after(-here.coefficients) - here.measurements
    excess = np.clip(expected**2 * signal, excess - allowed, excess + allowed)
    return float(1 + max(excess, 0) / curves)


@dataclass(frozen=True)
class Candidate:
    """One prior, at its best amplitude, and the linearised estimate that it leads to."""

    scales: Scales
    amplitude_Mm_m_s: float
    cost: float  # -2 ln(evidence), up to a constant
    coefficients: Array
    spread: Array  # times its transpose, the posterior covariance


class Evidence:
    def __init__(self, here: Linearised, prior: Prior, variance: float) -> None:
        self.here, self.prior, self.variance = here, prior, variance
        self._candidates: dict[Scales, Candidate] = {}
        surface = prior.surface_equations[0]
        self._hessian = here.hessian / variance + surface.T @ surface

    def best(self, last: Regularisation | None = None) -> Regularisation:
        """The prior of highest evidence, or the last one if it is nearly as likely.

        Keeping the last one lets chi settle.
        """
        kept = last.scales if last else None
        found = min(self.search(kept, nearby=bool(kept)), key=lambda candidate: candidate.cost)
        if kept and self.candidate(kept).cost < found.cost + 1:
            found = self.candidate(kept)
        chosen = Regularisation.of(found.scales, found.amplitude_Mm_m_s, self.variance)
        if last and kept == found.scales and 1 / 1.7 < chosen.weight / last.weight < 1.7:
            return last
        return chosen

    def search(self, start: Scales | None = None, nearby: bool = False) -> list[Candidate]:
        """The candidates that were tried. For a known shape, those are all thicknesses and bases.

        A free shape's candidates are costly, so it improves one scale at a time from `start`. With
        `nearby`, it tries only the neighbouring values of each.
        """
        deepest_s = self.prior.depth_s[self.prior.mapping.profiles.any(axis=1)].max()
        bases_s = [*_BASES_S[0.8 * deepest_s > _BASES_S], np.inf]
        if not self.prior.is_free:
            return [self.candidate(Scales(*pair)) for pair in product(_THICKNESSES_S, bases_s)]
        axes: dict[str, Any] = {
            "base_s": bases_s,
            "width_Mm": _WIDTHS_MM,
            "thickness_s": _THICKNESSES_S,
        }
        if self.prior.is_unanchored:
            # Its taper towards the surface already gives the long scale. A thicker field wins by
            # the many x at which it fits roughly, and then flattens the cell's peak.
            axes |= {"reach_Mm": _REACHES_MM, "thickness_s": _THICKNESSES_S[:3]}
        best, last = start or Scales(_THICKNESSES_S[2], np.inf, _WIDTHS_MM[2]), None
        while best != last:
            last = best
            for name, values in axes.items():
                place = int(np.searchsorted(sorted(values), getattr(best, name)))
                tried = sorted(values)[max(place - 1, 0) : place + 2] if nearby else values
                best = min((best, *(replace(best, **{name: v}) for v in tried)), key=self._cost)
        return list(self._candidates.values())

    def covariance(self, chosen: Scales) -> Array:
        """The covariance of the truth about the chosen prior's estimate.

        It is averaged over all priors, weighted by their evidence. A free shape gets one more term.
        Its prior lets each part of a cell have its own profile in depth, so their smoothing errors
        would average out. In a real cell the parts are alike, and those errors add up.
        """
        candidates, centre = self.search(chosen), self.candidate(chosen).coefficients
        costs = np.array([candidate.cost for candidate in candidates])
        odds = np.exp((costs.min() - costs) / 2)
        total = np.zeros_like(self._hessian)
        for share, candidate in zip(odds / odds.sum(), candidates, strict=True):
            if share < _LEAST_SHARE:
                continue
            apart = candidate.coefficients - centre
            posterior = candidate.spread @ candidate.spread.T
            total += share * (posterior + np.outer(apart, apart))
            if self.prior.is_free:
                lost = np.eye(len(centre)) - posterior @ self._hessian
                alike = self.prior.along_main_shape(candidate.scales, candidate.coefficients)
                total += share * lost @ alike @ lost.T
        return total

    def candidate(self, scales: Scales) -> Candidate:
        if scales not in self._candidates:
            self._candidates[scales] = self._weigh(scales)
        return self._candidates[scales]

    def _cost(self, scales: Scales) -> float:
        return self.candidate(scales).cost

    def _weigh(self, scales: Scales) -> Candidate:
        here, (surface, measured) = self.here, self.prior.surface_equations
        mean, modes, variances = self.prior.modes(scales)
        strongest = np.argsort(-variances, kind="stable")[:_MOST_MODES]
        factor = modes[:, strongest] * np.sqrt(variances[strongest])
        # The squared misfit of the prior's mean, in units of the errors, and half its slope.
        step, missed = mean - here.coefficients, surface @ mean - measured
        misfit = 2 * here.chi_after(step) / self.variance + missed @ missed
        slope = (here.gradient + here.hessian @ step) / self.variance + surface.T @ missed

        # In these directions the data and the prior are both diagonal, for every amplitude.
        seen, directions = np.linalg.eigh(factor.T @ self._hessian @ factor)
        directions, squares = factor @ directions, _AMPLITUDES_MM_M_S[:, None] ** 2
        pull, narrowing = slope @ directions, 1 + squares * seen.clip(0)
        costs = misfit + (np.log(narrowing) - squares * pull**2 / narrowing).sum(axis=1)
        best = int(costs.argmin())
        left = squares[best] / narrowing[best]
        estimate = mean - directions @ (left * pull)
        amplitude = float(_AMPLITUDES_MM_M_S[best])
        # If no flow is detected, use the largest amplitude that the data allow. The band then shows
        # how large a flow could have been missed.
        if costs[0] < costs[best] + _DETECTED:
            widest = np.flatnonzero(costs < costs[best] + 1)[-1]
            left = squares[widest] / narrowing[widest]
        return Candidate(scales, amplitude, costs[best], estimate, directions * np.sqrt(left))
