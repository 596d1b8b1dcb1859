"""Optimisers compared on the same data."""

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
    """Compares the misfits and final profiles, in one row per group of models that share data.

    `weighted` says for each model whether its misfit is weighted by the noise.
    """
    figure = style.canvas(12, 4.8 * len(groups))
    drawn: list[Axes] = []
    for row, results in zip(
        figure.subfigures(len(groups), squeeze=False).flat, groups, strict=True
    ):
        truth = "g_true" in results[0]
        axes = list(row.subplots(1, 2 + truth))
        _chi(axes[0], results, {weighted[result.attrs["model"]] for result in results})
        if truth:
            _kappa(axes[1], results)
        _profiles(axes[-1], results)
        keys = [*axes[0].lines, *axes[-1].lines]
        keys = [line for line in keys if not str(line.get_label()).startswith("_child")]
        labels = [str(line.get_label()) for line in keys]
        row.legend(keys, labels, loc="outside lower center", ncols=3)
        drawn += axes
    style.letter(drawn)
    return figure


def _chi(ax: Axes, results: Sequence[Result], weightings: set[bool]) -> None:
    mixed = len(weightings) > 1  # then chi has no common unit
    values = [result["chi"] / ((result["chi"][0] or 1) if mixed else 1) for result in results]
    for i, (result, chi) in enumerate(zip(results, values, strict=True)):
        label = f"{panels.name(result)}: {result.attrs['method']}, {result.attrs['stop_reason']}"
        panels.history(ax, result, chi, **style.series(i), label=label)
    panels.rejected_key(ax, *results)
    style.log_axis(ax, np.concatenate(values))
    style.iteration_axis(ax, max(map(len, values)))
    unit = r"$\chi$ (relative to the start)" if mixed else panels.chi_label(*weightings)
    ax.set(ylabel=unit, title="Travel-time misfit")


def _kappa(ax: Axes, results: Sequence[Result]) -> None:
    values = [result["kappa_L2"][:, 0] for result in results]
    for i, (result, kappa) in enumerate(zip(results, values, strict=True)):
        panels.history(ax, result, kappa, **style.series(i))
    linear = [r["kappa_L2_linear"][0] for r in results if "kappa_L2_linear" in r][:1]
    for kappa in linear:
        ax.axhline(kappa, **LINEAR)
    style.log_axis(ax, np.concatenate([*values, linear]))
    style.iteration_axis(ax, max(map(len, values)))
    ax.set(ylabel=r"$\kappa_{L_2}[\psi]$ (relative to the start)", title="Model misfit")


def _profiles(ax: Axes, results: Sequence[Result]) -> None:
    z_Mm, bottom = results[0]["z"], max(map(panels.bottom_Mm, results))
    if "g_true" in results[0]:
        panels.profile(ax, z_Mm, 1e3 * results[0]["g_true"], bottom, **style.TRUE)
    for i, result in enumerate(results):
        line = style.series(i) | {"markevery": (0.03 * i, 0.1)}
        panels.band(ax, result, "g", result["g_best"], bottom, 1e3, color=line["color"], alpha=0.2)
        panels.profile(ax, z_Mm, 1e3 * result["g_best"], bottom, **line)
    for result in [result for result in results if "g_linear" in result][:1]:
        panels.profile(ax, z_Mm, 1e3 * result["g_linear"], bottom, **LINEAR)
    style.depth_axis(ax, bottom)
    panels.silence(ax, max(results, key=lambda result: result.attrs.get("silent_below_Mm", -1)))
    ax.set(xlabel="$g$ (km)", title="Final profiles")
