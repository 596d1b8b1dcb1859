"""Observed travel times with a model's drawn over them, and the residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result


@style.styled
def comparison(result: Result) -> Figure:
    """Observed and predicted times, in a row per flow of comparison.nc or `sparc2d.predict`."""
    keys = ("flow", "chi2_per_datum", "amplitude", "amplitude_sigma")
    flows = zip(*(np.atleast_1d((result.attrs | result.variables)[k]) for k in keys), strict=True)
    predicted_s, unit = np.atleast_2d(result["predicted"]), "" if "noise_sigma" in result else " s²"
    at_rest = f"χ² per datum is {result.attrs['chi2_per_datum_at_rest']:.3g}{unit} with no flow"
    figure = style.canvas(14, 0.5 + 3.4 * len(predicted_s), f"{panels.name(result)}: {at_rest}")
    table = figure.subplots(len(predicted_s), 2, squeeze=False)
    for row, own_s, (flow, chi2, amplitude, sigma) in zip(table, predicted_s, flows, strict=True):
        overlay(row[0], row[1], result, result["observed"], own_s, "predicted")
        row[0].set_title(f"{style.plain(flow)}\n{row[0].get_title('left')}")
        row[1].set_title(
            f"χ² per datum is {chi2:.3g}{unit}; the best amplitude is {amplitude:.3f} ± {sigma:.3f}"
            f"\n{row[1].get_title('left')}"
        )
    style.letter(table.flat)
    return figure


def overlay(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, model_s: Array, kind: str
) -> None:
    """Draws observed times with a model's over them, and the residuals in a second panel.

    `result` holds the labels and the noise. `kind` is what the model's times are called.
    """
    draw = _of_stack if "filter" in result else _of_sources
    where = draw(shifts, residuals, result, observed_s, model_s)
    shifts.set(title=f"Observed (dots) and {kind} (lines) times{where}", ylabel="Shift (s)")
    rms_s = np.sqrt(np.mean((model_s - observed_s) ** 2))
    residuals.set_title(f"{kind.capitalize()} minus observed, all data: {rms_s:.2g} s rms")
    style.legend(shifts, markerscale=2)


def _of_stack(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, model_s: Array
) -> str:
    """Draws a stack's curves side by side, each running outwards from the cell's axis."""
    sigma_s = result["noise_sigma"]
    names = list(dict.fromkeys(result["filter"]))
    curves = np.arange(len(sigma_s)).reshape(-1, len(np.unique(result["r"])))
    for number, own in enumerate(curves):
        name, at = result["filter"][own[0]], own + number
        colour = style.series(names.index(name))["color"]
        label = name if own[0] == (result["filter"] == name).argmax() else None
        shifts.errorbar(at, observed_s[own], sigma_s[own], fmt=".", color=colour, ms=3, label=label)
        shifts.plot(at, model_s[own], color="black", linewidth=0.6)
        residuals.plot(at, ((model_s - observed_s) / sigma_s)[own], ".", color=colour, ms=3)
    residuals.set_ylabel("Residual / error")
    middles = curves.mean(axis=1) + np.arange(len(curves))
    ticks = [f"{result['component'][i][:3]}\n{result['distance'][i]:g}" for i in curves[:, 0]]
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xticks(middles, ticks, fontsize=7)
    residuals.set_xlabel("Component and distance (Mm); each curve runs outwards from the axis")
    return ""


def _of_sources(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, model_s: Array
) -> str:
    """Draws the shifts of the middle source, and the residuals of all sources.

    In 3-D, the shifts are those on the line of receivers along x that passes nearest to the source.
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
    residual_s = model_s - observed_s
    for i, ridge in enumerate(in_order(result["ridge"])):
        of_ridge, colour = result["ridge"] == ridge, style.series(i)["color"]
        own = of_ridge & shown
        shifts.plot(x_Mm[own], observed_s[own], ".", color=colour, markersize=3, label=ridge)
        for side in (own & (x_Mm < source_Mm), own & (x_Mm > source_Mm)):
            shifts.plot(x_Mm[side], model_s[side], color="black", linewidth=0.6)
        residuals.plot(x_Mm[of_ridge], residual_s[of_ridge], ".", color=colour, ms=2)
    residuals.set_ylabel("Residual (s)")
    shifts.sharex(residuals)
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xlabel("Receiver $x$ (Mm)")
    return f", source at {place} Mm"
