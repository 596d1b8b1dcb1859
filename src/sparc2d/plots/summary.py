"""One inversion at a glance."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

_LETTERS_A_LINE = 150


@style.styled
def summary(result: Result, weighted: bool = False, errors: Result | None = None) -> Figure:
    """`weighted` says that chi is weighted by the noise covariance. `errors` adds their bands."""
    count, truth = len(result["chi"]), "g_true" in result
    title = (
        f"{panels.name(result)}\n{result.attrs['method']}, {count} "
        f"iteration{'s' * (count > 1)}: {result.attrs['stop_reason']}"
    )
    warnings = [
        line
        for warning in str(result.attrs.get("warnings", "")).splitlines()
        for line in textwrap.wrap(f"Warning: {warning}", _LETTERS_A_LINE, subsequent_indent="    ")
    ]
    figure = style.canvas(11, (10.2 if truth else 7.8) + 0.17 * len(warnings), title)
    if warnings:
        text = style.plain("\n".join(warnings))
        figure.supxlabel(text, x=0.01, ha="left", color=style.RED, fontsize=9.5)
    layout = [["vx_true", "vx", "g"], ["vz_true", "vz", "g"]] if truth else [["vx", "vz", "g"]]
    layout += [["shifts", "shifts", "chi"], ["residual", "residual", "kappa" if truth else "chi"]]
    ax = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    bottom = panels.basis_depth_Mm(result)
    if errors is not None and "g_sigma_total" in errors:  # it shows the basis where no flow does
        bottom = max(bottom, -float(result["z"][(errors["g_sigma_total"] > 0).argmax()]))
    for field in ("vx", "vz"):
        maps = [ax[key] for key in (f"{field}_true", field) if key in ax]
        panels.flow_maps(maps, result, field, bottom)
    _profiles(ax["g"], result, errors, bottom)
    for key in ax.keys() & {"vx_true", "vx", "vz_true", "vz", "g"}:
        style.stretched_depth_axis(ax[key], bottom)
    (_stacked_times if "filter" in result else _travel_times)(ax["shifts"], ax["residual"], result)
    panels.chi(ax["chi"], result, weighted)
    if truth:
        panels.kappa(ax["kappa"], result)
    style.letter(ax.values())
    return figure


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
    ax.legend(loc="lower right" if result["g_best"].sum() >= 0 else "lower left")


def _stacked_times(shifts: Axes, residuals: Axes, result: Result) -> None:
    """Each curve runs outwards from the cell's axis. They stand side by side."""
    observed_s, sigma_s = -result["residual_start"], result["noise_sigma"]
    names = list(dict.fromkeys(result["filter"]))
    curves = np.arange(len(sigma_s)).reshape(-1, len(np.unique(result["r"])))
    for number, own in enumerate(curves):
        name, at = result["filter"][own[0]], own + number
        colour = style.series(names.index(name))["color"]
        label = name if own[0] == (result["filter"] == name).argmax() else None
        shifts.errorbar(at, observed_s[own], sigma_s[own], fmt=".", color=colour, ms=3, label=label)
        shifts.plot(at, (observed_s + result["residual"])[own], color="black", linewidth=0.6)
        residuals.plot(at, (result["residual"] / sigma_s)[own], ".", color=colour, ms=3)
    shifts.legend(ncols=len(names), columnspacing=0.5, loc="lower right")
    shifts.set(title="Stacked (dots) and fitted (lines) times", ylabel="Shift from the start (s)")
    per_datum = 2 * result["chi"][result.attrs["best_iteration"]] / len(sigma_s)
    residuals.set_title(f"Fitted minus stacked: χ² is {per_datum:.2f} per datum")
    residuals.set_ylabel("Residual / error")
    middles = curves.mean(axis=1) + np.arange(len(curves))
    ticks = [f"{result['component'][i][:3]}\n{result['distance'][i]:g}" for i in curves[:, 0]]
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xticks(middles, ticks, fontsize=7)
    residuals.set_xlabel("Component and distance (Mm); each curve runs outwards from the axis")


def _travel_times(shifts: Axes, residuals: Axes, result: Result) -> None:
    """Shifts count from the starting model's times. They are drawn for the middle source.

    In 3-D, they are those of the line of receivers along x that passes nearest to it.
    """
    x_Mm, sources_Mm = result["receiver_x"], np.unique(result["source_x"])
    source_Mm = sources_Mm[abs(sources_Mm).argmin()]
    shown, place = result["source_x"] == source_Mm, f"{source_Mm:g}"
    if "source_y" in result:
        y_Mm = result["source_y"][shown][0]
        shown &= result["source_y"] == y_Mm
        lines_Mm = result["receiver_y"][shown]
        shown &= result["receiver_y"] == lines_Mm[abs(lines_Mm - y_Mm).argmin()]
        place = f"({source_Mm:g}, {y_Mm:g})"
    observed_s = -result["residual_start"]
    fitted_s = observed_s + result["residual"]
    for i, ridge in enumerate(in_order(result["ridge"])):
        of_ridge, colour = result["ridge"] == ridge, style.series(i)["color"]
        own = of_ridge & shown
        shifts.plot(x_Mm[own], observed_s[own], ".", color=colour, markersize=3, label=ridge)
        for side in (own & (x_Mm < source_Mm), own & (x_Mm > source_Mm)):
            shifts.plot(x_Mm[side], fitted_s[side], color="black", linewidth=0.6)
        residuals.plot(x_Mm[of_ridge], result["residual"][of_ridge], ".", color=colour, ms=2)
    shifts.legend(ncols=2, markerscale=2, columnspacing=0.5, loc="upper right")
    shifts.set_title(f"Observed (dots) and fitted (lines) times, source at {place} Mm")
    shifts.set_ylabel("Shift from the start (s)")
    rms_s = np.sqrt(np.mean(result["residual"] ** 2))
    residuals.set_title(f"Fitted minus observed, all sources: {rms_s:.2g} s rms")
    residuals.set_ylabel("Residual (s)")
    shifts.sharex(residuals)
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xlabel("Receiver $x$ (Mm)")
