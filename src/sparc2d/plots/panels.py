"""This module draws the panels of an inversion's result that several figures use."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sparc2d.base.arrays import Array
from sparc2d.plots import style
from sparc2d.storage import Result, quoting

VISIBLE = 0.02  # a plot may end where a profile falls below this fraction of its peak
TOP_MM = -0.5  # the depth at the top of each plot, below the absorbing layer
_SHALLOWEST_BOTTOM_MM = 4.0  # every plot reaches at least this deep
_FAR_MM = 1e4  # beyond the edge of any plot
_FINDINGS = (  # the values that a caption quotes, line by line
    ("peak_depth_Mm", "reversal_depth_Mm"),
    ("max_vx_m_s", "max_vz_m_s"),
    ("return_speed_m_s", "mass_flux_kg_s"),
)


def name(result: Result) -> str:
    """Return the name of a result's model, such that matplotlib draws it as plain text."""
    return style.plain(result.attrs["model"])


@style.takes_datasets
def landmark(result: Result, variable: str, which: str) -> float:
    """Return a depth or a speed of one of a result's flows, such as "true" or "best"."""
    index = list(result["which"]).index(which)
    return float(result[variable][index])


@style.takes_datasets
def bottom_Mm(result: Result) -> float:
    """Return the depth to which a plot must reach to show the true flow and the recovered one."""
    depth_Mm = -result["z"]
    deepest_Mm = _SHALLOWEST_BOTTOM_MM
    for key, least_fraction in (("g_true", VISIBLE), ("g_best", 2 * VISIBLE)):
        if key in result:
            g = abs(result[key])
            is_visible = g > least_fraction * g.max()
            deepest_Mm = max(deepest_Mm, depth_Mm[is_visible].max(initial=0))
    # Below the silent depth the data say nothing, so a long tail of the flow there is cut off.
    silent_Mm = result.attrs.get("silent_below_Mm") or np.inf
    cut_off_Mm = max(2 * silent_Mm, _SHALLOWEST_BOTTOM_MM)
    return float(min(1.35 * deepest_Mm, cut_off_Mm, depth_Mm.max()))


def basis_depth_Mm(result: Result) -> float:
    """Return the depth to which a plot must reach to show every model tried, and the truth."""
    has_flow = result["g"].any(axis=0) | result["psi_best"].any(axis=1)  # (z), from the bottom up
    if not has_flow.any():
        return bottom_Mm(result)
    row_below = max(int(has_flow.argmax()) - 1, 0)
    return float(max(-result["z"][row_below], bottom_Mm(result)))


@style.takes_datasets
def half_width_Mm(result: Result) -> float:
    """Return the distance from x = 0 to which a plot must reach to show the cell."""
    f = abs(result["f"])
    distance_Mm = abs(result["x"])
    farthest_Mm = distance_Mm[f > VISIBLE * f.max()].max(initial=20)
    return float(min(1.15 * farthest_Mm, distance_Mm.max()))


def rows(z_Mm: Array, bottom: float) -> slice:
    """Return the rows inside a plot, and one more at each end, so that curves reach its edges."""
    first, last = np.searchsorted(z_Mm, [-bottom, -TOP_MM])
    return slice(max(first - 1, 0), last + 1)


def profile(ax: Axes, z_Mm: Array, values: Array, bottom: float, **line: Any) -> None:
    """Draw values against depth, down to `bottom` in Mm."""
    shown = rows(z_Mm, bottom)
    ax.plot(values[shown], -z_Mm[shown], **line)


def band(
    ax: Axes,
    result: Result,
    field: str,
    values: Array,
    bottom: float,
    scale: float = 1,
    **look: Any,
) -> None:
    """Shade the total error about a recovered g, vx or vz, if the result has that error."""
    if f"{field}_sigma_total" not in result:
        return
    sigma = result[f"{field}_sigma_total"]
    shown = rows(result["z"], bottom)
    low = scale * (values - sigma)[shown]
    high = scale * (values + sigma)[shown]
    usual_look: dict[str, Any] = {
        "color": style.SKY,
        "alpha": 0.4,
        "label": "total error, 1 s.d.",
        "linewidth": 0,
    }
    ax.fill_betweenx(-result["z"][shown], low, high, **(usual_look | look))


def silence(ax: Axes, result: Result, across: bool = False) -> None:
    """Shade the depths where the data say nothing. With `across`, shade such x too."""
    silent_Mm = result.attrs.get("silent_below_Mm")
    if silent_Mm is None:
        return
    x_limits = ax.get_xlim()
    depth_limits = ax.get_ylim()
    if silent_Mm < max(depth_limits):
        ax.axhspan(silent_Mm, _FAR_MM, **style.SILENT, label="not reached")
    if across and "seen_x_Mm" in result.attrs:
        left_Mm, right_Mm = result.attrs["seen_x_Mm"]
        ax.fill_between([left_Mm, -_FAR_MM], 2 * TOP_MM, silent_Mm, **style.SILENT)
        ax.fill_between([right_Mm, _FAR_MM], 2 * TOP_MM, silent_Mm, **style.SILENT)
    ax.set(xlim=x_limits, ylim=depth_limits)


def findings(result: Result) -> str:
    """Return a caption with the main depths and speeds, each as far as the data determine it."""
    lines = []
    for variables in _FINDINGS:
        statements = [_finding(result, variable) for variable in variables if variable in result]
        lines.append(";   ".join(statements))
    return "\n".join(lines)


def _finding(result: Result, variable: str) -> str:
    """Return the words that quote one recovered value, with the true one if that is known."""
    statement = f"{quoting.label(result, variable)}: {quoting.quoted(result, variable)}"
    if "g_true" in result:
        statement += f" (true {quoting.quoted(result, variable, 'true')})"
    return statement


@style.takes_datasets
def flow_maps(axes: list[Axes], result: Result, field: str, bottom: float | None = None) -> None:
    """Draw the true and the recovered vx or vz on one colour scale, or in one panel the latter."""
    bottom = bottom or bottom_Mm(result)
    shown = rows(result["z"], bottom)
    columns = abs(result["x"]) <= half_width_Mm(result)
    maps = {}  # by their titles
    if len(axes) > 1:
        maps["True"] = result[f"{field}_true"][shown, columns]
    maps["Recovered"] = result[f"{field}_best"][shown, columns]
    limit = float(np.abs(list(maps.values())).max())
    symbol = style.SYMBOLS[field]
    for ax, title in zip(axes, maps, strict=True):
        mesh = style.signed_map(ax, result["x"][columns], result["z"][shown], maps[title], limit)
        style.depth_axis(ax, bottom)
        ax.set_title(f"{title} ${symbol}$")
    recovered_ax = axes[-1]
    silence(recovered_ax, result, across=True)
    recovered_ax.figure.colorbar(mesh, ax=recovered_ax, label=f"${symbol}$ ({style.M_S})", pad=0.02)


@style.takes_datasets
def history(ax: Axes, result: Result, values: Array, **line: Any) -> None:
    """Draw a line through the accepted iterations' values, and crosses at the rejected trials'."""
    accepted = result["accepted"] > 0
    iteration = result["iteration"]
    ax.plot(iteration[accepted], values[accepted], **line)
    if not accepted.all():
        ax.plot(iteration[~accepted], values[~accepted], "x", color=line["color"], markersize=5)


@style.takes_datasets
def rejected_key(ax: Axes, *results: Result) -> None:
    """Add the cross of a rejected trial to the legend, if any of the results has one."""
    if not all(result["accepted"].all() for result in results):
        ax.plot([], [], "x", color="black", markersize=5, label="rejected trial")


def chi_label(weighted: bool) -> str:
    """Return the label of an axis of chi, which has a unit only if no noise weights it."""
    return r"$\chi$ (noise-weighted, no unit)" if weighted else r"$\chi$ (s²)"


@style.takes_datasets
def chi(ax: Axes, result: Result, weighted: bool) -> None:
    """Draw the misfit of the travel times against the iteration."""
    history(ax, result, result["chi"], **style.series(0), label="accepted")
    rejected_key(ax, result)
    style.log_axis(ax, result["chi"])
    style.iteration_axis(ax, len(result["chi"]))
    ax.set(ylabel=chi_label(weighted or "noise_sigma" in result), title="Travel-time misfit")
    style.legend(ax)


@style.takes_datasets
def kappa(ax: Axes, result: Result) -> None:
    """Draw each field's distance from the truth against the iteration."""
    for index, field in enumerate(result["field"]):
        label = f"${style.SYMBOLS[field]}$"
        history(ax, result, result["kappa_L2"][:, index], **style.series(index), label=label)
    rejected_key(ax, result)
    style.log_axis(ax, result["kappa_L2"])
    style.iteration_axis(ax, len(result["chi"]))
    ax.set(ylabel=r"$\kappa_{L_2}$ (relative to the start)", title="Error of the flow")
    style.legend(ax)
