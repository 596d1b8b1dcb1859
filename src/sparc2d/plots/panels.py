"""Panels of an inversion's result that several figures use."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sparc2d.base.arrays import Array
from sparc2d.plots import style
from sparc2d.storage import Result, quoting

VISIBLE = 0.02  # a plot may end where a profile falls below this fraction of its peak
TOP_MM = -0.5  # the depth at the top of each plot, below the absorbing layer


def name(result: Result) -> str:
    return style.plain(result.attrs["model"])


@style.takes_datasets
def landmark(result: Result, variable: str, which: str) -> float:
    return float(result[variable][list(result["which"]).index(which)])


@style.takes_datasets
def bottom_Mm(result: Result) -> float:
    """The depth to which a plot must reach to show the true flow and the recovered one."""
    depth, deepest = -result["z"], 4.0
    for key, least in (("g_true", VISIBLE), ("g_best", 2 * VISIBLE)):
        if key in result:
            g = abs(result[key])
            deepest = max(deepest, depth[g > least * g.max()].max(initial=0))
    # Below the silent depth the data say nothing, so a long tail of the flow there is cut off.
    silent_Mm = result.attrs.get("silent_below_Mm") or np.inf
    return float(min(1.35 * deepest, max(2 * silent_Mm, 4.0), depth.max()))


def basis_depth_Mm(result: Result) -> float:
    """The depth to which a plot must reach to show every model tried, and the truth."""
    tried = result["g"].any(axis=0) | result["psi_best"].any(axis=1)
    deepest = -result["z"][max(int(tried.argmax()) - 1, 0)] if tried.any() else 0
    return float(max(deepest, bottom_Mm(result)))


@style.takes_datasets
def half_width_Mm(result: Result) -> float:
    """The distance from x = 0 to which a plot must reach to show the cell."""
    f, distance = abs(result["f"]), abs(result["x"])
    return float(min(1.15 * distance[f > VISIBLE * f.max()].max(initial=20), distance.max()))


def rows(z_Mm: Array, bottom: float) -> slice:
    """The rows inside a plot, and one more at each end, so that curves reach its edges."""
    first, last = np.searchsorted(z_Mm, [-bottom, -TOP_MM])
    return slice(max(first - 1, 0), last + 1)


def profile(ax: Axes, z_Mm: Array, values: Array, bottom: float, **line: Any) -> None:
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
    """Shades the total error about a recovered g, vx or vz, if the result has that error."""
    if (key := f"{field}_sigma_total") in result:
        shown = rows(result["z"], bottom)
        low, high = (scale * (values + side * result[key])[shown] for side in (-1, 1))
        usual: dict[str, Any] = {
            "color": style.SKY,
            "alpha": 0.4,
            "label": "total error, 1 s.d.",
            "linewidth": 0,
        }
        look = usual | look
        ax.fill_betweenx(-result["z"][shown], low, high, **look)


def silence(ax: Axes, result: Result, across: bool = False) -> None:
    """Shades the depths where the data say nothing. With `across`, it shades such x too."""
    if (below_Mm := result.attrs.get("silent_below_Mm")) is None:
        return
    frame, far_Mm = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}, 1e4
    if below_Mm < max(frame["ylim"]):
        ax.axhspan(below_Mm, far_Mm, **style.SILENT, label="silent")
    if across and "seen_x_Mm" in result.attrs:
        for edge_Mm, side in zip(result.attrs["seen_x_Mm"], (-1, 1), strict=True):
            ax.fill_between([edge_Mm, side * far_Mm], 2 * TOP_MM, below_Mm, **style.SILENT)
    ax.set(**frame)


def findings(result: Result) -> str:
    """A caption with the main depths and speeds, each as far as the data determine it."""

    def stated(name: str) -> str:
        true = f" (true {quoting.quoted(result, name, 'true')})" if "g_true" in result else ""
        return f"{quoting.NAMES[name]}: {quoting.quoted(result, name)}{true}"

    depths, speeds = ("peak_depth_Mm", "reversal_depth_Mm"), ("max_vx_m_s", "max_vz_m_s")
    lines = depths, speeds, ("return_speed_m_s", "mass_flux_kg_s")
    return "\n".join(";   ".join(stated(n) for n in line if n in result) for line in lines)


@style.takes_datasets
def flow_maps(axes: list[Axes], result: Result, field: str, bottom: float | None = None) -> None:
    """Draws the true and recovered vx or vz on one colour scale; in one panel, the recovered."""
    bottom, half = bottom or bottom_Mm(result), half_width_Mm(result)
    shown, columns = rows(result["z"], bottom), abs(result["x"]) <= half
    kinds = [("true", "True"), ("best", "Recovered")][-len(axes) :]
    maps = [result[f"{field}_{which}"][shown, columns] for which, _ in kinds]
    limit, symbol = float(np.abs(maps).max()), style.SYMBOLS[field]
    for ax, values, (_, title) in zip(axes, maps, kinds, strict=True):
        mesh = style.signed_map(ax, result["x"][columns], result["z"][shown], values, limit)
        style.depth_axis(ax, bottom)
        ax.set_title(f"{title} ${symbol}$")
    silence(axes[-1], result, across=True)
    axes[-1].figure.colorbar(mesh, ax=axes[-1], label=f"${symbol}$ ({style.M_S})", pad=0.02)


@style.takes_datasets
def history(ax: Axes, result: Result, values: Array, **line: Any) -> None:
    """A line through the accepted iterations, and crosses at the rejected trials."""
    kept, iteration = result["accepted"] > 0, result["iteration"]
    ax.plot(iteration[kept], values[kept], **line)
    if not kept.all():
        ax.plot(iteration[~kept], values[~kept], "x", color=line["color"], markersize=5)


@style.takes_datasets
def rejected_key(ax: Axes, *results: Result) -> None:
    if not all(result["accepted"].all() for result in results):
        ax.plot([], [], "x", color="black", markersize=5, label="rejected trial")


def chi_label(weighted: bool) -> str:
    return r"$\chi$ (noise-weighted, no unit)" if weighted else r"$\chi$ (s²)"


@style.takes_datasets
def chi(ax: Axes, result: Result, weighted: bool) -> None:
    history(ax, result, result["chi"], **style.series(0), label="accepted")
    rejected_key(ax, result)
    style.log_axis(ax, result["chi"])
    style.iteration_axis(ax, len(result["chi"]))
    ax.set(ylabel=chi_label(weighted or "noise_sigma" in result), title="Travel-time misfit")
    style.legend(ax)


@style.takes_datasets
def kappa(ax: Axes, result: Result) -> None:
    for i, field in enumerate(result["field"]):
        label = f"${style.SYMBOLS[field]}$"
        history(ax, result, result["kappa_L2"][:, i], **style.series(i), label=label)
    rejected_key(ax, result)
    style.log_axis(ax, result["kappa_L2"])
    style.iteration_axis(ax, len(result["chi"]))
    ax.set(ylabel=r"$\kappa_{L_2}$ (relative to the start)", title="Model misfit")
    style.legend(ax)
