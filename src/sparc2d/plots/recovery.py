"""Recovered flows against the true ones, as the paper shows them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.plots import panels, style
from sparc2d.storage import Result, quoting

DOTS = {"color": style.BLUE, "marker": "o", "markersize": 2.5, "linewidth": 0.6}


@style.styled
def flows(result: Result, weighted: bool = False) -> Figure:
    truth = "g_true" in result
    figure = style.canvas(11, 8.6 if truth else 3.6, panels.name(result))
    layout = [["vx", "vz", "chi"]]
    if truth:
        layout = [[f"{v}_true", v, f"{v}_kappa"] for v in ("vx", "vz")]
        layout.append(["chi", "kappa", "psi_kappa"])
    ax = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for field in ("vx", "vz"):
        panels.flow_maps([ax[key] for key in (f"{field}_true", field) if key in ax], result, field)
    panels.chi(ax["chi"], result, weighted)
    if truth:
        panels.kappa(ax["kappa"], result)
        kappas = result["kappa_z"]
        visible = (kappas > panels.VISIBLE * kappas.max(axis=1, keepdims=True)).any(axis=0)
        bottom = max(panels.bottom_Mm(result), -1.1 * result["z"][visible].min(initial=0))
        for field, kappa in zip(result["field"], kappas, strict=True):
            panel, symbol = ax[f"{field}_kappa"], style.SYMBOLS[field]
            panels.profile(panel, result["z"], kappa, bottom, color=style.BLUE)
            style.depth_axis(panel, bottom)
            panels.silence(panel, result)
            panel.set_title(f"Misfit of ${symbol}$ by depth")
            panel.set_xlabel(r"$\kappa(z)$ (relative to the peak)")
    style.letter(ax.values())
    return figure


@style.styled
def profiles(results: Sequence[Result], grid: Grid) -> Figure:
    """The true and recovered profiles of g and vx, in one row per model."""
    fitted = any("spline_true" in result for result in results)
    figure = style.canvas(7.2 + 3.6 * fitted, 0.3 + 3.1 * len(results))
    table = figure.subplots(len(results), 2 + fitted, squeeze=False)
    for row, result in zip(table, results, strict=True):
        if "spline_true" in result:
            _coefficients(row[0], result)
        elif fitted:
            row[0].remove()
        bottom = panels.bottom_Mm(result)
        for which, line in (("true", style.TRUE), ("best", style.RECOVERED | DOTS)):
            if f"g_{which}" in result:
                g_Mm = result[f"g_{which}"]
                vx_m_s = peak_speeds_m_s(grid, result["f"], g_Mm[:, None])[0][:, 0]
                if which == "best":
                    panels.band(row[-2], result, "g", g_Mm, bottom, 1e3)
                    panels.band(row[-1], result, "vx", vx_m_s, bottom)
                panels.profile(row[-2], grid.z_Mm, 1e3 * g_Mm, bottom, **line)
                panels.profile(row[-1], grid.z_Mm, vx_m_s, bottom, **line)
        row[-2].set(xlabel="$g$ (km)", title=f"{panels.name(result)}: stream function")
        row[-1].set(xlabel=f"$v_x$ ({style.M_S})", title=f"{panels.name(result)}: horizontal flow")
        for ax in row[-2:]:
            style.depth_axis(ax, bottom)
            ax.axvline(0, **style.GUIDE)
            panels.silence(ax, result)
            style.legend(ax)
    style.letter(figure.axes)
    return figure


def _coefficients(ax: Axes, result: Result) -> None:
    true, best = 1e3 * result["spline_true"], 1e3 * result["spline_best"]
    index, free = np.arange(len(true)), len(result["coefficients"])
    ax.barh(index, true, color=style.TRUE["color"], label="true")
    ax.plot(best[:free], index[:free], "o", **style.RECOVERED)
    ax.plot(best[free:], index[free:], "s", color="black", markerfacecolor="white", label="clamped")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.use_sticky_edges = False
    ax.set(xlabel="Coefficient (km)", ylabel="B-spline, from the deepest")
    ax.set_title(f"{panels.name(result)}: coefficients")
    style.legend(ax)


@style.styled
def depths(results: Sequence[Result]) -> Figure:
    """The recovered depths of the peak and the reversal against the true ones, by model."""
    figure = style.canvas(8.4, 4.9)
    titles = {"peak": "Peak of $g$", "reversal": "Reversal of $v_x$"}
    for ax, (mark, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        pairs = np.array(
            [
                [panels.landmark(result, f"{mark}_depth_Mm", which) for which in ("true", "best")]
                for result in results
            ]
        )
        for i, (result, pair) in enumerate(zip(results, pairs, strict=True)):
            name = f"{mark}_depth_Mm"
            note = f"{pair[1] - pair[0]:+z.3f} Mm"
            note = note if np.isfinite(pair).all() else quoting.quoted(result, name)
            label = f"{panels.name(result)} ({note})".replace("(-", "(\N{MINUS SIGN}")
            ax.plot(*pair, **style.series(i), linestyle="", markersize=7, label=label)
            if (sigma := result.attrs.get(quoting.attribute(name, "sigma_total"), 0)) > 0:
                ax.vlines(pair[0], pair[1] - sigma, pair[1] + sigma, style.series(i)["color"])
        limits = (0, 1.15 * pairs[np.isfinite(pairs)].max(initial=1))
        ax.plot(limits, limits, **style.GUIDE, zorder=0)
        ax.set(xlim=limits, ylim=limits, title=title)
        ax.set(xlabel="True depth (Mm)", ylabel="Recovered depth (Mm)")
        style.legend(ax, title="Recovered minus true", title_fontsize=8)
    style.letter(figure.axes)
    return figure
