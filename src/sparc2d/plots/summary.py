"""This module draws one inversion at a glance."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.coded_warnings import read_warnings
from sparc2d.experiments.interface import TimesPanels
from sparc2d.plots import panels, style, times
from sparc2d.storage import Result

_LETTERS_A_LINE = 150
_LINE_HEIGHT_IN = 0.17
_PANELS_WITH_TRUTH: Any = [
    ["vx_true", "vx", "g"],
    ["vz_true", "vz", "g"],
    ["shifts", "shifts", "chi"],
    ["residual", "residual", "kappa"],
]
_PANELS_WITHOUT_TRUTH: Any = [
    ["vx", "vz", "g"],
    ["shifts", "shifts", "chi"],
    ["residual", "residual", "chi"],
]


@style.styled
def summary(
    result: Result,
    weighted: bool = False,
    errors: Result | None = None,
    draw_times: TimesPanels | None = None,
) -> Figure:
    """Return a figure of one inversion's flow, travel times and misfits.

    Parameters
    ----------
    result : Result or xarray.Dataset
        A model's inversion.nc.
    weighted : bool, optional
        Whether chi is weighted by the noise covariance.
    errors : Result or xarray.Dataset, optional
        The model's errors.nc, which adds error bands.
    draw_times : callable, optional
        An experiment's own way to draw the travel times; see `times.overlay`.
    """
    has_truth = "g_true" in result
    warning_lines = _warning_lines(result)
    height_in = 11.4 if has_truth else 9
    figure = style.canvas(11, height_in + _LINE_HEIGHT_IN * len(warning_lines), _title(result))
    if warning_lines:
        text = style.plain("\n".join(warning_lines))
        figure.supxlabel(text, x=0.01, ha="left", color=style.RED, fontsize=9.5)
    axes = figure.subplot_mosaic(_PANELS_WITH_TRUTH if has_truth else _PANELS_WITHOUT_TRUTH)

    bottom_Mm = _bottom_Mm(result, errors)
    axes_with_depth = [axes["g"]]
    for field in ("vx", "vz"):
        maps = [axes[f"{field}_true"], axes[field]] if has_truth else [axes[field]]
        panels.flow_maps(maps, result, field, bottom_Mm)
        axes_with_depth += maps
    _draw_profiles(axes["g"], result, errors, bottom_Mm)
    for ax in axes_with_depth:
        style.stretched_depth_axis(ax, bottom_Mm)

    _draw_times(axes["shifts"], axes["residual"], result, draw_times)
    panels.chi(axes["chi"], result, weighted)
    if has_truth:
        panels.kappa(axes["kappa"], result)
    style.letter(axes.values())
    return figure


def _title(result: Result) -> str:
    """Return the model's name, how its inversion ended, and what was found."""
    count = len(result["chi"])
    iterations = f"{count} iterations" if count > 1 else f"{count} iteration"
    ending = f"{result.attrs['method']}, {iterations}: {result.attrs['stop_reason']}"
    lines = [panels.name(result), ending]
    if "not_determined" in result.attrs:
        lines.append(panels.findings(result))
    return "\n".join(lines)


def _warning_lines(result: Result) -> list[str]:
    """Return the result's warnings, broken into lines that fit the figure."""
    lines = []
    for warning in read_warnings(result.attrs):
        lines += textwrap.wrap(f"Warning: {warning}", _LETTERS_A_LINE, subsequent_indent="    ")
    return lines


def _bottom_Mm(result: Result, errors: Result | None) -> float:
    """Return the depth to which the panels reach."""
    bottom_Mm = panels.basis_depth_Mm(result)
    if errors is None:
        return bottom_Mm
    # Where no flow was found, the silent depth shows how deep one would have been seen.
    box_depth_Mm = -result["z"][0]
    return max(bottom_Mm, min(1.2 * errors.attrs["silent_below_Mm"], box_depth_Mm))


def _draw_times(
    shifts: Axes, residuals: Axes, result: Result, draw_times: TimesPanels | None
) -> None:
    """Draw the observed and the fitted shifts, both measured from the starting model's times."""
    observed_s = -result["residual_start"]
    fitted_s = observed_s + result["residual"]
    times.overlay(shifts, residuals, result, observed_s, fitted_s, "fitted", draw_times)
    shifts.set_ylabel("Shift from the start (s)")
    if "noise_sigma" in result:
        best_chi = result["chi"][result.attrs["best_iteration"]]
        chi2_per_datum = 2 * best_chi / len(observed_s)
        residuals.set_title(f"Fitted minus observed: χ² is {chi2_per_datum:.2f} per datum")


def _draw_profiles(ax: Axes, result: Result, errors: Result | None, bottom_Mm: float) -> None:
    """Draw g(z) of the true, the starting, the recovered and the linear model."""
    if errors is not None and "g_sigma_total" in errors:
        _draw_error_bands(ax, result, errors, bottom_Mm)
    thin_black = {"color": "black", "linewidth": 1}
    lines = {
        "true": style.TRUE if errors is None else thin_black | {"label": "true"},
        "start": thin_black | {"linestyle": ":", "label": "start"},
        "best": style.RECOVERED,
        "linear": style.LINEAR,
    }
    for which, line in lines.items():
        if f"g_{which}" in result:
            g_km = style.KM_PER_MM * result[f"g_{which}"]
            panels.profile(ax, result["z"], g_km, bottom_Mm, **line)

    if result.attrs.get("horizontal") == "free":
        title = r"Main part of $\psi$, as $f(x)\,g(z)$"
    else:
        title = r"Profile of $\psi = f(x)\,g(z)$"
    style.depth_axis(ax, bottom_Mm)
    ax.set(xlabel="$g$ (km)", title=title)
    panels.silence(ax, errors or result)
    style.legend(ax, ncols=2)


def _draw_error_bands(ax: Axes, result: Result, errors: Result, bottom_Mm: float) -> None:
    """Shade two and one standard deviations of the total error about the recovered g(z)."""
    shown = panels.rows(result["z"], bottom_Mm)
    depth_Mm = -result["z"][shown]
    g_km = style.KM_PER_MM * errors["g_best"][shown]
    sigma_km = style.KM_PER_MM * errors["g_sigma_total"][shown]
    for sigmas, alpha in ((2, 0.3), (1, 0.7)):
        ax.fill_betweenx(
            depth_Mm,
            g_km - sigmas * sigma_km,
            g_km + sigmas * sigma_km,
            color=style.SKY,
            alpha=alpha,
            linewidth=0,
            label=f"total error, {sigmas} s.d.",
        )
