"""One inversion at a glance."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.plots import panels, style, times
from sparc2d.storage import Result

_LETTERS_A_LINE = 150


@style.styled
def summary(result: Result, weighted: bool = False, errors: Result | None = None) -> Figure:
    """One inversion's flow, travel times and misfits in one figure.

    `weighted` says that chi is weighted by the noise covariance. `errors` adds error bands.
    """
    count, truth = len(result["chi"]), "g_true" in result
    title = (
        f"{panels.name(result)}\n{result.attrs['method']}, {count} "
        f"iteration{'s' * (count > 1)}: {result.attrs['stop_reason']}"
    )
    if "not_determined" in result.attrs:
        title += f"\n{panels.findings(result)}"
    warnings = [
        line
        for warning in str(result.attrs.get("warnings", "")).splitlines()
        for line in textwrap.wrap(f"Warning: {warning}", _LETTERS_A_LINE, subsequent_indent="    ")
    ]
    figure = style.canvas(11, (11.4 if truth else 9) + 0.17 * len(warnings), title)
    if warnings:
        text = style.plain("\n".join(warnings))
        figure.supxlabel(text, x=0.01, ha="left", color=style.RED, fontsize=9.5)
    layout = [["vx_true", "vx", "g"], ["vz_true", "vz", "g"]] if truth else [["vx", "vz", "g"]]
    layout += [["shifts", "shifts", "chi"], ["residual", "residual", "kappa" if truth else "chi"]]
    ax = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    bottom = panels.basis_depth_Mm(result)
    if errors is not None:  # where no flow was found, this shows how deep one would have been
        bottom = max(bottom, min(1.2 * errors.attrs["silent_below_Mm"], -result["z"][0]))
    for field in ("vx", "vz"):
        maps = [ax[key] for key in (f"{field}_true", field) if key in ax]
        panels.flow_maps(maps, result, field, bottom)
    _profiles(ax["g"], result, errors, bottom)
    for key in ax.keys() & {"vx_true", "vx", "vz_true", "vz", "g"}:
        style.stretched_depth_axis(ax[key], bottom)
    _times(ax["shifts"], ax["residual"], result)
    panels.chi(ax["chi"], result, weighted)
    if truth:
        panels.kappa(ax["kappa"], result)
    style.letter(ax.values())
    return figure


def _times(shifts: Axes, residuals: Axes, result: Result) -> None:
    """Draws observed and fitted shifts, both measured from the starting model's times."""
    observed_s = -result["residual_start"]
    times.overlay(shifts, residuals, result, observed_s, observed_s + result["residual"], "fitted")
    shifts.set_ylabel("Shift from the start (s)")
    if "noise_sigma" in result:
        per_datum = 2 * result["chi"][result.attrs["best_iteration"]] / len(observed_s)
        residuals.set_title(f"Fitted minus observed: χ² is {per_datum:.2f} per datum")


def _profiles(ax: Axes, result: Result, errors: Result | None, bottom: float) -> None:
    if errors is not None and "g_sigma_total" in errors:
        shown = panels.rows(result["z"], bottom)
        g_km, sigma_km = (1e3 * errors[key][shown] for key in ("g_best", "g_sigma_total"))
        for width, alpha in ((2, 0.3), (1, 0.7)):
            edges = g_km - width * sigma_km, g_km + width * sigma_km
            label = f"total error, {width} s.d."
            ax.fill_betweenx(
                -result["z"][shown], *edges, color=style.SKY, alpha=alpha, linewidth=0, label=label
            )
    start = {"color": "black", "linestyle": ":", "linewidth": 1, "label": "start"}
    true = style.TRUE if errors is None else {"color": "black", "linewidth": 1, "label": "true"}
    lines = {"true": true, "start": start, "best": style.RECOVERED, "linear": style.LINEAR}
    for which, line in lines.items():
        if f"g_{which}" in result:
            panels.profile(ax, result["z"], 1e3 * result[f"g_{which}"], bottom, **line)
    free = result.attrs.get("horizontal") == "free"
    title = r"Main part of $\psi$, as $f(x)\,g(z)$" if free else r"Profile of $\psi = f(x)\,g(z)$"
    style.depth_axis(ax, bottom)
    ax.set(xlabel="$g$ (km)", title=title)
    panels.silence(ax, errors or result)
    style.legend(ax, ncols=2)
