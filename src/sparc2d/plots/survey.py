"""This module draws how deep a supergranule can be recovered, by the noise and the ridges used."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.plots import style
from sparc2d.storage import Result

LOG_KAPPA = (-4, 0)  # the ends of the colour scale


@style.styled
def survey(result: Result) -> Figure:
    """Draw the recoverable depth and the noise-free misfit, then each set of ridges' misfits."""
    set_count = len(result["ridge_set"])
    rows = 1 + math.ceil(set_count / 2)
    title = f"Each supergranule observed for {result.attrs['observing_hours']:g} h"
    width_in = max(11, 1.5 * len(result["supergranules"]))
    row_height_in = max(3.4, 1.2 + 0.28 * len(result["depth"]))
    figure = style.canvas(width_in, row_height_in * rows, title)
    axes = list(figure.subplots(rows, 2).flat)
    if set_count % 2:
        axes.pop().remove()

    _draw_recoverable_depth(axes[0], result)
    _draw_noise_free_misfit(axes[1], result)
    set_axes = axes[2:]
    images = [_draw_misfits(ax, result, ridge_set) for ridge_set, ax in enumerate(set_axes)]
    label = r"log₁₀ of the median $\kappa_{L_2}[\psi]$; hatched: not recovered"
    figure.colorbar(
        images[0], ax=set_axes, label=label, extend="both", location="bottom", aspect=40, shrink=0.6
    )
    style.letter(axes)
    return figure


def _with_commas(ridges: str) -> str:
    """Return "f p1" as "f, p1"."""
    return ", ".join(ridges.split())


def _draw_recoverable_depth(ax: Axes, result: Result) -> None:
    """Draw the deepest recovered cell against the number averaged, for each set of ridges."""
    counts = result["supergranules"]
    ridge_sets = result["ridge_set"]
    for index, ridges in enumerate(ridge_sets):
        later_sets = len(ridge_sets) - 1 - index
        ax.plot(
            counts,
            result["recoverable_depth"][index],
            **style.series(index),
            markersize=4 + 2.5 * later_sets,  # so that equal depths do not hide each other
            fillstyle="none",
            label=_with_commas(ridges),
        )
    deepest_Mm = result["depth"].max()
    ax.axhspan(deepest_Mm, 1.15 * deepest_Mm, color="0.93", zorder=0)
    ax.text(0.02, 1.09 * deepest_Mm, "not tested", va="center", transform=ax.get_yaxis_transform())
    ax.set(xscale="log", xlim=(counts.min() / 2, 2 * counts.max()), xticks=counts)
    style.decades(ax.xaxis)
    ax.set_ylim(1.15 * deepest_Mm, -0.08 * deepest_Mm)
    ax.set_yticks([0, *result["depth"]], ["none", *_depth_labels(result)])
    ax.set(xlabel="Supergranules averaged", ylabel="Depth (Mm)", title="Recoverable depth")
    style.legend(ax)


def _depth_labels(result: Result) -> list[str]:
    return [f"{depth_Mm:g}" for depth_Mm in result["depth"]]


def _draw_noise_free_misfit(ax: Axes, result: Result) -> None:
    """Draw the model's misfit without noise against the cell's depth."""
    kappa = result["kappa_L2_noise_free"]
    max_kappa = result.attrs["max_kappa"]
    depths_Mm = result["depth"]
    ax.plot(kappa, depths_Mm, **style.series(0))
    ax.axvline(max_kappa, color="black", linestyle="--", linewidth=0.8, label="limit of recovery")
    style.log_axis(ax, np.append(kappa, max_kappa), "x")
    deepest_Mm = depths_Mm.max()
    ax.set(ylim=(1.15 * deepest_Mm, -0.08 * deepest_Mm), yticks=depths_Mm, ylabel="Depth (Mm)")
    ax.set(xlabel=r"$\kappa_{L_2}[\psi]$", title="Full inversion without noise, all ridges")
    style.legend(ax)


def _draw_misfits(ax: Axes, result: Result, ridge_set: int) -> Any:
    """Draw one set of ridges' median misfits as a coloured table, and return its image."""
    median_kappa = np.median(result["kappa_L2"][:, ridge_set], axis=-1)  # (depth, supergranules)
    log_kappa = np.log10(median_kappa.clip(1e-30))
    image = ax.imshow(log_kappa, cmap="cividis", clim=LOG_KAPPA, aspect="auto")
    for (row, column), kappa in np.ndenumerate(median_kappa):
        is_dark = log_kappa[row, column] < np.mean(LOG_KAPPA)
        text_style: dict[str, Any] = {"color": "white" if is_dark else "black", "fontsize": 8}
        if result["recovered"][row, ridge_set, column] <= 0.5:
            _hatch_cell(ax, row, column)
            text_style["color"] = "black"
            text_style["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 1}
        ax.text(column, row, f"{kappa:.2g}", ha="center", va="center", **text_style)

    labels = []
    median_noise_s = result["median_noise"][ridge_set]
    for count, noise_s in zip(result["supergranules"], median_noise_s, strict=True):
        rounded_s = float(f"{noise_s:.2g}")  # so that 120 is not written as 1.2e+02
        labels.append(f"{style.power_of_ten(count)}\n{rounded_s:g} s")
    ax.set_xticks(range(len(labels)), labels)
    ax.set_yticks(range(len(median_kappa)), _depth_labels(result))
    ax.set(xlabel="Supergranules averaged, and the median noise", ylabel="Depth (Mm)")
    ax.set_title(f"Ridges {_with_commas(result['ridge_set'][ridge_set])}")
    return image


def _hatch_cell(ax: Axes, row: int, column: int) -> None:
    sides = [column - 0.5, column + 0.5]
    ax.fill_between(
        sides, row - 0.5, row + 0.5, facecolor="none", edgecolor=style.RED, hatch="///", linewidth=0
    )
