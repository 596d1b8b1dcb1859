"""This module reports whether a cube's halves agree, and whether its flow fits its times."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning, warning_attributes
from sparc2d.flow_maps.depth_basis import LAYERS_MM
from sparc2d.flow_maps.tile_flow import TileFlow
from sparc2d.storage import Report

_LARGEST_HALVES = 1.6  # of chi squared per datum
_FIT_LIMITS = (0.5, 1.4)


def check_report(flow: TileFlow, filters: Array, used: Array) -> Report:
    """Return both checks' values of chi squared, and a warning for each that fails."""
    by_map = np.zeros(used.shape)
    by_map[used] = flow.fit_chi_squared.reshape(used.sum(), -1).mean(axis=1)
    by_filter = np.full(len(filters), np.nan)
    np.divide(by_map.sum(axis=1), used.sum(axis=1), by_filter, where=used.any(axis=1))

    variables = {
        "chi_squared": ("filter", by_filter),
        "halves_chi_squared": ("z", flow.halves_chi_squared),
    }
    warnings = _halves_warnings(flow) + _fit_warnings(filters, by_filter)
    report = Report(variables, warning_attributes(warnings))
    report = report.describing(
        "chi_squared", "1", "squared residual of the times over that expected, per datum"
    )
    return report.describing(
        "halves_chi_squared", "1", "variance of the flow between the halves over that of its noise"
    )


def _halves_warnings(flow: TileFlow) -> list[CodedWarning]:
    """Return a warning if the halves' flows differ by more than their noise, or cannot be had."""
    if np.isnan(flow.halves_chi_squared).all():
        text = (
            "a cube is too short to have halves, or its maps lack tau_half, so the noise is not "
            "checked and the errors rest on theory alone"
        )
        return [CodedWarning("no_halves", text)]
    is_reached = np.array(flow.resolution.in_depth["vx"].reasons) == ""
    chi_squared = np.where(is_reached, flow.halves_chi_squared, 0)
    worst = chi_squared.argmax()
    if chi_squared[worst] <= _LARGEST_HALVES:
        return []
    text = (
        f"the flows of the two halves differ by {np.sqrt(chi_squared[worst]):.1f} times their "
        f"noise at z = {LAYERS_MM[worst]:g} Mm, so the errors are too small, or the flow changed "
        "meanwhile. Look at the difference of the maps' tau_half for a spot or an edge to mask, "
        "and at the cube's frame_fault and tracking"
    )
    return [CodedWarning("halves_disagree", text)]


def _fit_warnings(filters: Array, chi_squared: Array) -> list[CodedWarning]:
    """Return a warning if the flow does not give back some filter's times within their noise."""
    lowest, highest = _FIT_LIMITS
    is_off = (chi_squared < lowest) | (chi_squared > highest)
    if not is_off.any():
        return []
    pairs = zip(filters[is_off], chi_squared[is_off], strict=True)
    listed = ", ".join(f"{value:.2f} for {name}" for name, value in pairs)
    text = (
        f"the flow does not give back the measured times: chi squared per datum is {listed}, and "
        "should be near 1. Look at those filters' maps for a spot to mask, and at whether the "
        "ridges lie where the background puts them; or select the other filters"
    )
    return [CodedWarning("times_not_fitted", text)]
