"""How deep a supergranule can be recovered, against the noise and the ridges used."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.plots import style
from sparc2d.storage import Result

LOG_KAPPA = (-4, 0)  # the ends of the colour scale


@style.styled
def survey(result: Result) -> Figure:
    sets = len(result["ridge_set"])
    rows = 1 + -(-sets // 2)
    title = f"Each supergranule observed for {result.attrs['observing_hours']:g} h"
    height = max(3.4, 1.2 + 0.28 * len(result["depth"]))
    figure = style.canvas(max(11, 1.5 * len(result["supergranules"])), height * rows, title)
    axes = list(figure.subplots(rows, 2).flat)
    if sets % 2:
        axes.pop().remove()
    _recoverable(axes[0], result)
    _noise_free(axes[1], result)
    images = [_misfits(ax, result, s) for s, ax in enumerate(axes[2:])]
    label = r"log₁₀ of the median $\kappa_{L_2}[\psi]$; hatched: not recovered"
    figure.colorbar(
        images[0], ax=axes[2:], label=label, extend="both", location="bottom", aspect=40, shrink=0.6
    )
    style.letter(axes)
    return figure


def _listed(ridges: str) -> str:
    return ", ".join(ridges.split())


def _recoverable(ax: Axes, result: Result) -> None:
    levels, deepest, sets = result["supergranules"], result["depth"].max(), result["ridge_set"]
    for s, (ridges, depth) in enumerate(zip(sets, result["recoverable_depth"], strict=True)):
        size = 4 + 2.5 * (len(sets) - 1 - s)  # so that equal depths do not hide each other
        ax.plot(
            levels,
            depth,
            **style.series(s),
            markersize=size,
            fillstyle="none",
            label=_listed(ridges),
        )
    ax.axhspan(deepest, 1.15 * deepest, color="0.93", zorder=0)
    ax.text(0.02, 1.09 * deepest, "not tested", va="center", transform=ax.get_yaxis_transform())
    ax.set(xscale="log", xlim=(levels.min() / 2, 2 * levels.max()), xticks=levels)
    style.decades(ax.xaxis)
    ax.set_ylim(1.15 * deepest, -0.08 * deepest)
    ax.set_yticks([0, *result["depth"]], ["none", *(f"{d:g}" for d in result["depth"])])
    ax.set(xlabel="Supergranules averaged", ylabel="Depth (Mm)", title="Recoverable depth")
    style.legend(ax)


def _noise_free(ax: Axes, result: Result) -> None:
    kappa, limit = result["kappa_L2_noise_free"], result.attrs["max_kappa"]
    ax.plot(kappa, result["depth"], **style.series(0))
    ax.axvline(limit, color="black", linestyle="--", linewidth=0.8, label="limit of recovery")
    style.log_axis(ax, np.append(kappa, limit), "x")
    deepest = result["depth"].max()
    ax.set(ylim=(1.15 * deepest, -0.08 * deepest), yticks=result["depth"], ylabel="Depth (Mm)")
    ax.set(xlabel=r"$\kappa_{L_2}[\psi]$", title="Full inversion without noise, all ridges")
    style.legend(ax)


def _misfits(ax: Axes, result: Result, s: int) -> Any:
    median = np.median(result["kappa_L2"][:, s], axis=-1)
    level = np.log10(median.clip(1e-30))
    image = ax.imshow(level, cmap="cividis", clim=LOG_KAPPA, aspect="auto")
    for (d, n), kappa in np.ndenumerate(median):
        dark = level[d, n] < np.mean(LOG_KAPPA)
        look: dict[str, Any] = {"color": "white" if dark else "black", "fontsize": 8}
        if result["recovered"][d, s, n] <= 0.5:
            box = [n - 0.5, n + 0.5], d - 0.5, d + 0.5
            ax.fill_between(*box, facecolor="none", edgecolor=style.RED, hatch="///", linewidth=0)
            look |= {"color": "black", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1}}
        ax.text(n, d, f"{kappa:.2g}", ha="center", va="center", **look)
    noise = zip(result["supergranules"], result["median_noise"][s], strict=True)
    labels = [f"{style.power_of_ten(count)}\n{float(f'{sigma:.2g}'):g} s" for count, sigma in noise]
    ax.set_xticks(range(len(labels)), labels)
    ax.set_yticks(range(len(median)), [f"{depth:g}" for depth in result["depth"]])
    ax.set(xlabel="Supergranules averaged, and the median noise", ylabel="Depth (Mm)")
    ax.set_title(f"Ridges {_listed(result['ridge_set'][s])}")
    return image
