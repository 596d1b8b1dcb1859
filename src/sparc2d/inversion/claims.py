"""This module decides which of a recovered flow's depths and speeds the data determine.

A value is claimed if it holds at two standard deviations of the total error, and lies above the
silent depth, below which the data say nothing. Any other is NaN, and so is its error. It gets a
limit and a reason in its place.

The depths and speeds are a flow's `Landmarks`. Among them is the reversal, the depth at which vx
changes sign, with the return flow below it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.fitting.misfits import Landmarks, mass_flux_kg_s
from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.storage import Report
from sparc2d.storage.quoting import NAMES, attribute

_SIGMAS = 2
_TAIL_PERCENT = 2.3  # beyond two standard deviations, on one side
_ONE_SIGMA_PERCENTILES = (15.87, 84.13)
# A profile that still rises where the data fall silent has its peak at that very depth. So a depth
# must lie above that one by this much.
_CLEARANCE_MM = 0.01
_WITHIN_ERROR = "it is within its error"
# What inversion.nc takes over from errors.nc, so that it can be drawn and quoted by itself.
_BANDS = ("g_sigma_total", "vx_sigma_total", "vz_sigma_total")
_SILENCE = ("silent_below_Mm", "silent_beyond_Mm", "seen_x_Mm")


@dataclass(frozen=True)
class Claim:
    """A Claim is the error of a value that is determined, or the limits of one that is not."""

    sigma: float = np.nan
    lower_limit: float = np.nan
    upper_limit: float = np.nan
    reason: str = ""  # why it is not determined


@dataclass(frozen=True)
class Profile:
    """A Profile is a recovered flow psi = f(x) g(z), with all that says how far to trust it."""

    grid: Grid
    f: Array
    g_Mm: Array
    sigma: Mapping[str, Array]  # on each row, of g, and of vx and vz where they peak
    silent_below_Mm: float
    draws: list[Landmarks]  # from the total covariance, each sought above the silent depth

    def claims(self) -> dict[str, Claim]:
        """Return the claim for each of the depths and speeds that `quoting.NAMES` lists."""
        grid = self.grid
        best = Landmarks.of(grid, self.f, self.g_Mm)
        claims = {name: self._depth(name, best) for name in NAMES if name.endswith("depth_Mm")}

        # The sign makes the main flow positive, whether the cell flows out or in.
        peak_row = abs(self.g_Mm).argmax()
        sign = np.sign(self.g_Mm[peak_row])
        # These are signed profiles on (z, 1), each at the x where that component peaks.
        vx_column, vz_column = peak_speeds_m_s(grid, self.f, self.g_Mm[:, None])
        speeds_m_s = {"vx": sign * vx_column[:, 0], "vz": sign * vz_column[:, 0]}
        for name, speed_m_s in speeds_m_s.items():
            sigma_m_s = self.sigma[name]
            depth_Mm = getattr(best, f"{name}_peak_depth_Mm")
            reason = claims[f"{name}_peak_depth_Mm"].reason
            claims[f"max_{name}_m_s"] = self._greatest(speed_m_s, sigma_m_s, depth_Mm, reason)
            claims[f"surface_{name}_m_s"] = self._at_surface(speed_m_s, sigma_m_s)

        reason = "the reversal is not determined" if claims["reversal_depth_Mm"].reason else ""
        below_reversal = -grid.z_Mm > best.reversal_depth_Mm
        above_absorbing_layer = np.arange(grid.nz) >= grid.layer_rows
        return_m_s = np.where(below_reversal & above_absorbing_layer, -speeds_m_s["vx"], 0)
        depth_Mm = -grid.z_Mm[return_m_s.argmax()]
        claims["return_speed_m_s"] = self._greatest(return_m_s, self.sigma["vx"], depth_Mm, reason)

        # Mass rises wherever the flow is outwards, so its flux is greatest at the reversal.
        flux_kg_s = sign * mass_flux_kg_s(grid, self.f, self.g_Mm)
        sigma_kg_s = mass_flux_kg_s(grid, self.f, self.sigma["g"])
        depth_Mm = best.reversal_depth_Mm
        claims["mass_flux_kg_s"] = self._greatest(flux_kg_s, sigma_kg_s, depth_Mm, reason)
        return claims

    def _depth(self, name: str, best: Landmarks) -> Claim:
        """Return the claim for one of the depths, from how it scatters among the draws."""
        is_significant = abs(self.g_Mm) > _SIGMAS * self.sigma["g"]
        if not is_significant[self._is_seen].any():
            return Claim(reason="the data show no flow above its error")
        depths_Mm = np.array([getattr(draw, name) for draw in self.draws])
        # A draw that has no such depth counts as the deepest of all.
        depths_Mm = np.nan_to_num(depths_Mm, nan=-self.grid.z_Mm[0])
        percents = [_TAIL_PERCENT, *_ONE_SIGMA_PERCENTILES, 100 - _TAIL_PERCENT]
        least_Mm, low_Mm, high_Mm, most_Mm = np.percentile(depths_Mm, percents)
        deepest_Mm = np.max([getattr(best, name), most_Mm])
        if deepest_Mm < self.silent_below_Mm - _CLEARANCE_MM:
            return Claim(sigma=(high_Mm - low_Mm) / 2)
        return Claim(lower_limit=min(least_Mm, self.silent_below_Mm), reason=self._too_deep)

    def _greatest(self, values: Array, sigma: Array, depth_Mm: float, reason: str) -> Claim:
        """Return the claim for the greatest of these values, which lies at this depth.

        `reason` says why that depth is not determined, if it is not.
        """
        if not reason:
            value = np.interp(-depth_Mm, self.grid.z_Mm, values)
            error = np.interp(-depth_Mm, self.grid.z_Mm, sigma)
            if depth_Mm > self.silent_below_Mm:
                reason = self._too_deep
            elif value >= _SIGMAS * error:
                return Claim(sigma=error)
            else:
                reason = _WITHIN_ERROR
        # Silent layers may hold any flow, so there is no upper limit.
        lower_bounds = values - _SIGMAS * sigma
        least = lower_bounds[self._is_seen].max(initial=0)
        return Claim(lower_limit=least or np.nan, reason=reason)

    def _at_surface(self, values: Array, sigma: Array) -> Claim:
        """Return the claim for the size of these values at z = 0."""
        value = abs(np.interp(0, self.grid.z_Mm, values))
        error = abs(np.interp(0, self.grid.z_Mm, sigma))
        if value >= _SIGMAS * error:
            return Claim(sigma=error)
        return Claim(upper_limit=value + _SIGMAS * error, reason=_WITHIN_ERROR)

    @property
    def _is_seen(self) -> Array:
        """Return whether each row lies between the silent depth and the surface."""
        return (-self.silent_below_Mm <= self.grid.z_Mm) & (self.grid.z_Mm <= 0)

    @property
    def _too_deep(self) -> str:
        return f"it may lie below {self.silent_below_Mm:.1f} Mm, which the data do not reach"


def attributes(claims: Mapping[str, Claim]) -> dict[str, Any]:
    """Return each value's error, any limits, and a line for each value that is not determined."""
    attrs: dict[str, Any] = {}
    for name, claim in claims.items():
        attrs[attribute(name, "sigma_total")] = float(claim.sigma)
        if np.isfinite(claim.lower_limit):
            attrs[attribute(name, "lower_limit")] = float(claim.lower_limit)
        if np.isfinite(claim.upper_limit):
            attrs[attribute(name, "upper_limit")] = float(claim.upper_limit)
    lines = [f"{name}: {claims[name].reason}" for name in NAMES if claims[name].reason]
    attrs["not_determined"] = "\n".join(lines)
    return attrs


def as_claimed(result: Report, errors: Report) -> Report:
    """Return the contents of inversion.nc, with NaN for each recovered value that has no error."""
    variables = dict(result.variables)
    _, profile_names = variables["which"]  # this axis tells the true flow from recovered ones
    is_truth = np.array(profile_names) == "true"
    for name in NAMES:
        if np.isnan(errors.attrs[attribute(name, "sigma_total")]):
            _, values = variables[name]
            variables[name] = ("which", np.where(is_truth, values, np.nan))
    for name in _BANDS:
        variables[name] = errors.variables[name]

    taken_over = [*_SILENCE, "not_determined"]
    for name in NAMES:
        for statistic in ("sigma_total", "lower_limit", "upper_limit"):
            taken_over.append(attribute(name, statistic))
    attrs = {key: errors.attrs[key] for key in taken_over if key in errors.attrs}
    return Report(variables, result.attrs | attrs, result.kind)
