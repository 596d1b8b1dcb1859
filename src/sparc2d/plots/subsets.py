"""Whether inversions of different parts of the same data agree."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.plots import panels, style
from sparc2d.storage import Result, quoting

_SIGMAS = 2


@style.styled
def subsets(groups: Sequence[Sequence[tuple[Result, Result]]]) -> Figure:
    """Compares the flows of each group of models that share data, in one row per group.

    Each model is given as a pair: its inversion and its errors.
    """
    figure = style.canvas(12, 5.6 * len(groups))
    for row, group in zip(figure.subfigures(len(groups), squeeze=False).flat, groups, strict=True):
        axes = row.subplots(1, 3)
        bottom = max(panels.bottom_Mm(result) for result, _ in group)
        deepest = max((errors for _, errors in group), key=lambda e: e.attrs["silent_below_Mm"])
        for ax, field in zip(axes, ("vx", "vz"), strict=False):
            for index, (result, errors) in enumerate(group):
                _profile(ax, errors, field, bottom, style.series(index)["color"], _label(result))
            style.depth_axis(ax, bottom)
            panels.silence(ax, deepest)
            ax.set(xlabel=f"${style.SYMBOLS[field]}$ ({style.M_S})", title="With total errors")
        worst = _differences(axes[2], [errors for _, errors in group], bottom)
        panels.silence(axes[2], deepest)
        verdict = "agree" if worst <= _SIGMAS else "disagree"
        row.suptitle(
            f"The subsets {verdict}: where both see the flow, each pair is within {worst:.1f} "
            "standard deviations"
        )
        keys = axes[0].lines[: 2 * len(group) : 2]
        row.legend(keys, [str(key.get_label()) for key in keys], loc="outside lower center")
    style.letter(figure.axes)
    return figure


def _label(result: Result) -> str:
    used = ", ".join(dict.fromkeys(result["filter" if "filter" in result else "ridge"]))
    if "distance" in result:
        used += f" at {', '.join(f'{d:g}' for d in np.unique(result['distance']))} Mm"
    peak, upflow = (quoting.quoted(result, name) for name in ("peak_depth_Mm", "max_vz_m_s"))
    return f"{panels.name(result)} ({used}): peak {peak}, upflow {upflow}"


def _profile(ax: Axes, errors: Result, field: str, bottom: float, colour: str, label: str) -> None:
    """Draws a profile and its error band, dotted below the model's own silent depth."""
    z_Mm, values = errors["z"], errors[f"{field}_profile"]
    seen = np.where(-z_Mm <= errors.attrs["silent_below_Mm"], values, np.nan)
    panels.band(ax, errors, field, values, bottom, color=colour, alpha=0.18)
    panels.profile(ax, z_Mm, seen, bottom, color=colour, label=label)
    panels.profile(ax, z_Mm, values, bottom, color=colour, linestyle=":", linewidth=0.8)


def _differences(ax: Axes, errors: Sequence[Result], bottom: float) -> float:
    """Draws each pair's difference in vz over their joint error, and returns the largest."""
    z_Mm, worst = errors[0]["z"], 0.0
    for (_, first), (index, other) in combinations(enumerate(errors), 2):
        silent_Mm = min(each.attrs["silent_below_Mm"] for each in (first, other))
        sigma = np.hypot(first["vz_sigma_total"], other["vz_sigma_total"])
        seen = (z_Mm < 0) & (z_Mm >= -silent_Mm) & (sigma > 0)
        apart = (other["vz_profile"] - first["vz_profile"])[seen] / sigma[seen]
        ax.plot(apart, -z_Mm[seen], **style.series(index))
        worst = max(worst, abs(apart).max(initial=0))
    ax.axvspan(-_SIGMAS, _SIGMAS, color=style.SKY, alpha=0.15, linewidth=0)
    style.depth_axis(ax, bottom)
    ax.set(xlabel="Difference of $v_z$ / joint error", title="Each minus those listed before it")
    return worst
