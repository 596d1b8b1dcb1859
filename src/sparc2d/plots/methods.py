"""This module draws the comparison of optimisers on the same data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.plots import panels, style
from sparc2d.storage import Result

LINEAR: dict[str, Any] = style.LINEAR | {"color": "black", "linewidth": 1}


@style.styled
def methods(groups: Sequence[Sequence[Result]], weighted: Mapping[str, bool]) -> Figure:
    """Compare the misfits and final profiles, in one row per group of models that share data.

    `weighted` says for each model whether its misfit is weighted by the noise.
    """
    figure = style.canvas(12, 4.8 * len(groups))
    rows = figure.subfigures(len(groups), squeeze=False).flat
    all_axes: list[Axes] = []
    for row, results in zip(rows, groups, strict=True):
        has_truth = "g_true" in results[0]
        axes = list(row.subplots(1, 3 if has_truth else 2))
        weightings = {weighted[result.attrs["model"]] for result in results}
        _draw_chi(axes[0], results, weightings)
        if has_truth:
            _draw_kappa(axes[1], results)
        _draw_profiles(axes[-1], results)

        lines = [*axes[0].lines, *axes[-1].lines]
        # Matplotlib calls a line without a label _child0, _child1 and so on.
        labelled_lines = [line for line in lines if not str(line.get_label()).startswith("_child")]
        labels = [str(line.get_label()) for line in labelled_lines]
        row.legend(labelled_lines, labels, loc="outside lower center", ncols=3)
        all_axes += axes
    style.letter(all_axes)
    return figure


def _draw_chi(ax: Axes, results: Sequence[Result], weightings: set[bool]) -> None:
    """Draw each model's travel-time misfit against the iteration."""
    if len(weightings) == 1:
        (weighted,) = weightings
        histories = [result["chi"] for result in results]
        axis_label = panels.chi_label(weighted)
    else:  # weighted and unweighted misfits have no common unit
        histories = [result["chi"] / (result["chi"][0] or 1) for result in results]
        axis_label = r"$\chi$ (relative to the start)"
    for index, result in enumerate(results):
        label = f"{panels.name(result)}: {result.attrs['method']}, {result.attrs['stop_reason']}"
        panels.history(ax, result, histories[index], **style.series(index), label=label)
    panels.rejected_key(ax, *results)
    style.log_axis(ax, np.concatenate(histories))
    style.iteration_axis(ax, max(len(history) for history in histories))
    ax.set(ylabel=axis_label, title="Travel-time misfit")


def _draw_kappa(ax: Axes, results: Sequence[Result]) -> None:
    """Draw each model's misfit of psi against the iteration, and that of one linear step."""
    histories = [result["kappa_L2"][:, 0] for result in results]
    for index, result in enumerate(results):
        panels.history(ax, result, histories[index], **style.series(index))
    all_values = np.concatenate(histories)
    linear_results = [result for result in results if "kappa_L2_linear" in result]
    if linear_results:
        linear_kappa = linear_results[0]["kappa_L2_linear"][0]
        ax.axhline(linear_kappa, **LINEAR)
        all_values = np.append(all_values, linear_kappa)
    style.log_axis(ax, all_values)
    style.iteration_axis(ax, max(len(history) for history in histories))
    ax.set(ylabel=r"$\kappa_{L_2}[\psi]$ (relative to the start)", title="Error of the flow")


def _draw_profiles(ax: Axes, results: Sequence[Result]) -> None:
    """Draw each model's final g, with the true profile and that of one linear step."""
    z_Mm = results[0]["z"]
    bottom_Mm = max(panels.bottom_Mm(result) for result in results)
    if "g_true" in results[0]:
        panels.profile(ax, z_Mm, style.KM_PER_MM * results[0]["g_true"], bottom_Mm, **style.TRUE)
    for index, result in enumerate(results):
        line = style.series(index)
        line["markevery"] = (0.03 * index, 0.1)  # staggered, so that equal curves all show
        g_Mm = result["g_best"]
        panels.band(
            ax, result, "g", g_Mm, bottom_Mm, style.KM_PER_MM, color=line["color"], alpha=0.2
        )
        panels.profile(ax, z_Mm, style.KM_PER_MM * g_Mm, bottom_Mm, **line)
    linear_results = [result for result in results if "g_linear" in result]
    if linear_results:
        linear_g_km = style.KM_PER_MM * linear_results[0]["g_linear"]
        panels.profile(ax, z_Mm, linear_g_km, bottom_Mm, **LINEAR)
    style.depth_axis(ax, bottom_Mm)
    sees_deepest = max(results, key=lambda result: result.attrs.get("silent_below_Mm", -1))
    panels.silence(ax, sees_deepest)
    ax.set(xlabel="$g$ (km)", title="Final profiles")
