"""This module words the lines that stand above and below a flow map's figure."""

import math
from typing import NamedTuple

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.plots.style import M_S
from sparc2d.storage import Result

_CHECK_CODES = ("halves_disagree", "no_halves", "times_not_fitted", "doppler_disagrees")
_MOST_CODES = 4  # of other warnings, that fit on a line


class FootLine(NamedTuple):
    """A FootLine is one row of the table under the figure."""

    subject: str
    finding: str
    is_failure: bool = False


def place_and_time(result: Result) -> str:
    """Return a line that says where and when the tile was observed, as far as that is known."""
    attrs = result.attrs
    parts = []
    if math.isfinite(attrs.get("lon_deg", math.nan) + attrs.get("lat_deg", math.nan)):
        longitude = _typeset(attrs["lon_deg"], 1)
        latitude = _typeset(attrs["lat_deg"], 1)
        parts.append(f"Carrington longitude {longitude}°, latitude {latitude}°")
    if attrs.get("start_tai") and attrs.get("stop_tai"):
        start_day, start_time = attrs["start_tai"][:16].split("T")
        stop_day, stop_time = attrs["stop_tai"][:16].split("T")
        stop = stop_time if stop_day == start_day else f"{stop_day} {stop_time}"
        parts.append(f"{start_day} {start_time} to {stop} TAI")
    return "; ".join(parts)


def foot_lines(result: Result, layers: list[int]) -> list[FootLine]:
    """Return the errors of these layers, the verdict of each check, and any other warnings."""
    codes = [warning.code for warning in read_warnings(result.attrs)]
    halves = np.where(result["claimed"][0], result["halves_chi_squared"], np.nan)
    lines = [
        _errors_line(result, layers),
        _chi_squared_line("Halves of the cube", halves, "halves_disagree" in codes),
        _doppler_line(result),
        _chi_squared_line("Fit to the times", result["chi_squared"], "times_not_fitted" in codes),
    ]
    others = [code for code in dict.fromkeys(codes) if code not in _CHECK_CODES]
    if len(others) > _MOST_CODES:
        others[_MOST_CODES - 1 :] = [f"and {len(others) - _MOST_CODES + 1} more"]
    if others:
        lines.append(FootLine("Other warnings", ", ".join(others).replace("_", " ")))
    return lines


def _errors_line(result: Result, layers: list[int]) -> FootLine:
    """Return the median total error of vx in each of these layers that is claimed."""
    errors = []
    for layer in layers:
        sigma_m_s = result["vx_sigma_total"][layer]
        if np.isfinite(sigma_m_s).any():
            errors.append(f"{np.nanmedian(sigma_m_s):.0f} {M_S} at {abs(result['z'][layer]):g} Mm")
    return FootLine("Total error of $v_x$", ", ".join(errors) or "none of these depths is reached")


def _chi_squared_line(check: str, chi_squared: Array, has_failed: bool) -> FootLine:
    """Return the verdict of a check that gives several values of chi squared, or only NaN."""
    if np.isnan(chi_squared).all():
        return FootLine(check, "not possible")
    verdict = "FAILED" if has_failed else "passed"
    span = f"{np.nanmin(chi_squared):.2f} to {np.nanmax(chi_squared):.2f}"
    return FootLine(check, f"{verdict}; χ² per datum {span}", has_failed)


def _doppler_line(result: Result) -> FootLine:
    """Return the verdict of the check against the mean Dopplergram."""
    attrs = result.attrs
    if attrs["doppler_check"] == "not possible":
        return FootLine("Mean Dopplergram", f"not possible, as {attrs['doppler_reason']}")
    has_failed = attrs["doppler_check"] == "failed"
    verdict = "FAILED" if has_failed else "passed"
    correlation = _typeset(attrs["doppler_correlation"], 2)
    slope = _typeset(attrs["doppler_slope"], 2)
    finding = f"{verdict}; correlation {correlation}, slope {slope}"
    return FootLine("Mean Dopplergram", finding, has_failed)


def _typeset(number: float, decimals: int) -> str:
    """Return a number with a true minus sign, and with none before a zero."""
    return f"{number:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")
