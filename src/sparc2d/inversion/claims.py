"""Which of a recovered flow's depths and speeds the data determine, and how well.

A value is claimed if it holds at two standard deviations of the total error, and lies above the
silent depth. Any other is NaN, and gets a limit and a reason in its place.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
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
# What inversion.nc takes over from errors.nc, so that it can be drawn and quoted by itself.
_BANDS = ("g_sigma_total", "vx_sigma_total", "vz_sigma_total")
_SILENCE = ("silent_below_Mm", "silent_beyond_Mm", "seen_x_Mm")


@dataclass(frozen=True)
class Claim:
    sigma: float = np.nan
    lower_limit: float = np.nan
    upper_limit: float = np.nan
    reason: str = ""  # why it is not determined


@dataclass(frozen=True)
class Profile:
    """A recovered g(z), and how far to trust it."""

    grid: Grid
    f: Array
    g_Mm: Array
    sigma: Mapping[str, Array]  # on each row, of g, and of vx and vz where they peak
    silent_below_Mm: float
    draws: list[Landmarks]  # from the total covariance, each sought above the silent depth

    def claims(self) -> dict[str, Claim]:
        best, grid = Landmarks.of(self.grid, self.f, self.g_Mm), self.grid
        sign = np.sign(self.g_Mm[abs(self.g_Mm).argmax()])
        vx, vz = (sign * v[:, 0] for v in peak_speeds_m_s(grid, self.f, self.g_Mm[:, None]))
        flux = sign * mass_flux_kg_s(grid, self.f, self.g_Mm)
        sigma = {**self.sigma, "flux": mass_flux_kg_s(grid, self.f, self.sigma["g"])}
        found = {name: self._depth(name, best) for name in NAMES if name.endswith("depth_Mm")}
        for name, v in (("vx", vx), ("vz", vz)):
            at_Mm, peak = getattr(best, f"{name}_peak_depth_Mm"), found[f"{name}_peak_depth_Mm"]
            found[f"max_{name}_m_s"] = self._size(v, sigma[name], at_Mm, peak.reason)
            found[f"surface_{name}_m_s"] = self._at_surface(v, sigma[name])
        turned = found["reversal_depth_Mm"].reason and "the reversal is not determined"
        back = -vx * (-grid.z_Mm > best.reversal_depth_Mm) * (np.arange(grid.nz) >= grid.layer_rows)
        found["return_speed_m_s"] = self._size(back, sigma["vx"], -grid.z_Mm[back.argmax()], turned)
        # Mass rises wherever the flow is outwards, so its flux is greatest at the reversal.
        found["mass_flux_kg_s"] = self._size(flux, sigma["flux"], best.reversal_depth_Mm, turned)
        return found

    def _depth(self, name: str, best: Landmarks) -> Claim:
        if not (abs(self.g_Mm) > _SIGMAS * self.sigma["g"])[self._seen].any():
            return Claim(reason="the data show no flow above its error")
        depths_Mm = np.array([getattr(draw, name) for draw in self.draws])
        ordered_Mm = np.nan_to_num(depths_Mm, nan=-self.grid.z_Mm[0])  # none is deeper than any
        least, low, high, most = np.percentile(
            ordered_Mm, [_TAIL_PERCENT, 15.87, 84.13, 100 - _TAIL_PERCENT]
        )
        # A profile that still rises where the data fall silent has its peak at that very depth.
        if np.max([getattr(best, name), most]) < self.silent_below_Mm - 0.01:
            return Claim((high - low) / 2)
        return Claim(lower_limit=min(least, self.silent_below_Mm), reason=self._too_deep)

    def _size(self, values: Array, sigma: Array, depth_Mm: float, reason: str) -> Claim:
        """The claim for the greatest of these values, which lies at this depth."""
        if not reason:
            value, error = (np.interp(-depth_Mm, self.grid.z_Mm, each) for each in (values, sigma))
            if depth_Mm > self.silent_below_Mm:
                reason = self._too_deep
            elif value >= _SIGMAS * error:
                return Claim(error)
        # Silent layers may hold any flow, so there is no upper limit.
        least = (values - _SIGMAS * sigma)[self._seen].max(initial=0)
        return Claim(lower_limit=least or np.nan, reason=reason or "it is within its error")

    def _at_surface(self, values: Array, sigma: Array) -> Claim:
        value, error = (abs(np.interp(0, self.grid.z_Mm, each)) for each in (values, sigma))
        if value >= _SIGMAS * error:
            return Claim(error)
        return Claim(upper_limit=value + _SIGMAS * error, reason="it is within its error")

    @property
    def _seen(self) -> Array:
        return (-self.silent_below_Mm <= self.grid.z_Mm) & (self.grid.z_Mm <= 0)

    @property
    def _too_deep(self) -> str:
        return f"it may lie below {self.silent_below_Mm:.1f} Mm, where the data are silent"


def attributes(claims: Mapping[str, Claim]) -> dict[str, Any]:
    """Each value's error, any limits, and a line for each value that is not determined."""
    attrs: dict[str, Any] = {}
    for name, claim in claims.items():
        attrs[attribute(name, "sigma_total")] = float(claim.sigma)
        limits = {key: value for key, value in asdict(claim).items() if key.endswith("limit")}
        attrs |= {attribute(name, key): float(v) for key, v in limits.items() if np.isfinite(v)}
    lines = (f"{name}: {claims[name].reason}" for name in NAMES if claims[name].reason)
    return attrs | {"not_determined": "\n".join(lines)}


def as_claimed(result: Report, errors: Report) -> Report:
    """The contents of inversion.nc, with NaN for what the data do not determine."""
    variables, is_true = dict(result.variables), np.array(result.variables["which"][1]) == "true"
    for line in errors.attrs["not_determined"].splitlines():
        name = line.partition(":")[0]
        variables[name] = ("which", np.where(is_true, variables[name][1], np.nan))
    variables |= {name: errors.variables[name] for name in _BANDS}
    kinds = ("sigma_total", "lower_limit", "upper_limit")
    keys = [*_SILENCE, "not_determined", *(attribute(n, kind) for n in NAMES for kind in kinds)]
    attrs = {key: errors.attrs[key] for key in keys if key in errors.attrs}
    return Report(variables, result.attrs | attrs, result.kind)
