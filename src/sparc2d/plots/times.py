"""This module draws observed travel times with a model's over them, and the residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.experiments.interface import TimesPanels
from sparc2d.experiments.labels import curves
from sparc2d.experiments.setup_files import read_labels
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

_MOST_IN_LEGEND = 12  # with more curves than this, there is no legend


@style.styled
def comparison(result: Result, draw_times: TimesPanels | None = None) -> Figure:
    """Return a figure of the observed and the predicted times, with a row for each flow.

    `result` is a model's comparison.nc, or what `sparc2d.predict` returns. See `overlay` for
    `draw_times`.
    """
    # `predict` has one flow, and keeps these among its attributes.
    values = result.attrs | result.variables
    flows = np.atleast_1d(values["flow"])
    chi2 = np.atleast_1d(values["chi2_per_datum"])
    amplitude = np.atleast_1d(values["amplitude"])
    amplitude_sigma = np.atleast_1d(values["amplitude_sigma"])
    predicted_s = np.atleast_2d(result["predicted"])  # (flow, measurement)

    unit = "" if "noise_sigma" in result else " s²"
    at_rest = f"χ² per datum is {result.attrs['chi2_per_datum_at_rest']:.3g}{unit} with no flow"
    figure = style.canvas(14, 0.5 + 3.4 * len(flows), f"{panels.name(result)}: {at_rest}")
    axes = figure.subplots(len(flows), 2, squeeze=False)
    for row, (shifts, residuals) in enumerate(axes):
        model_s = predicted_s[row]
        overlay(shifts, residuals, result, result["observed"], model_s, "predicted", draw_times)
        shifts.set_title(f"{style.plain(flows[row])}\n{shifts.get_title('left')}")
        residuals.set_title(
            f"χ² per datum is {chi2[row]:.3g}{unit}; the best amplitude is "
            f"{amplitude[row]:.3f} ± {amplitude_sigma[row]:.3f}\n{residuals.get_title('left')}"
        )
    style.letter(axes.flat)
    return figure


def overlay(
    shifts: Axes,
    residuals: Axes,
    result: Result,
    observed_s: Array,
    model_s: Array,
    kind: str,
    draw_times: TimesPanels | None = None,
) -> None:
    """Draw observed times with a model's over them, and the residuals in a second panel.

    `result` holds the labels and the noise. `kind` is what the model's times are called.
    `draw_times` is an experiment's own way to fill the panels. It takes the first five of these
    arguments, and returns any words that are to end the first panel's title.
    """
    draw_times = draw_times or _drawer_for(result)
    end_of_title = draw_times(shifts, residuals, result, observed_s, model_s)
    shifts.set_title(f"Observed (dots) and {kind} (lines) times{end_of_title}")
    shifts.set_ylabel("Shift (s)")
    rms_s = np.sqrt(np.mean((model_s - observed_s) ** 2))
    residuals.set_title(f"{kind.capitalize()} minus observed, all data: {rms_s:.2g} s rms")
    handles, _ = shifts.get_legend_handles_labels()
    if handles:
        style.legend(shifts, markerscale=2)


def _drawer_for(result: Result) -> TimesPanels:
    """Return the function that suits a result's labels, so that any result can be drawn alone."""
    labels = read_labels(result).keys()
    if labels >= {"filter", "distance", "component", "r"} and "noise_sigma" in result:
        return _draw_stack
    if labels >= {"source_x", "ridge", "receiver_x"}:
        return _draw_sources
    return _draw_curves


def _draw_curves(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, model_s: Array
) -> str:
    """Draw the times of any experiment against its last label, with a line for each curve."""
    labels = read_labels(result)
    *curve_labels, position_label = labels
    curve = curves(labels)
    for number in np.unique(curve):
        members = np.flatnonzero(curve == number)
        position = labels[position_label][members]
        colour = style.series(number)["color"]
        words = ", ".join(f"{name} {labels[name][members[0]]}" for name in curve_labels)
        label = style.plain(words) if curve.max() < _MOST_IN_LEGEND else None
        shifts.plot(position, observed_s[members], ".", color=colour, markersize=3, label=label)
        shifts.plot(position, model_s[members], color="black", linewidth=0.6)
        residuals.plot(position, model_s[members] - observed_s[members], ".", color=colour, ms=3)
    residuals.set_ylabel("Residual (s)")
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xlabel(style.plain(position_label))
    return ""


def _draw_stack(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, model_s: Array
) -> str:
    """Draw a stack's curves side by side, each running outwards from the cell's axis."""
    sigma_s = result["noise_sigma"]
    in_sigmas = (model_s - observed_s) / sigma_s
    filters = list(dict.fromkeys(result["filter"]))
    rings = len(np.unique(result["r"]))
    by_curve = np.arange(len(sigma_s)).reshape(-1, rings)  # (curve, ring)

    in_legend = set()
    tick_positions = []
    tick_labels = []
    for number, members in enumerate(by_curve):
        first = members[0]
        name = result["filter"][first]
        position = members + number  # this leaves a gap between curves
        colour = style.series(filters.index(name))["color"]
        label = None if name in in_legend else name
        in_legend.add(name)
        shifts.errorbar(
            position,
            observed_s[members],
            sigma_s[members],
            fmt=".",
            color=colour,
            markersize=3,
            label=label,
        )
        shifts.plot(position, model_s[members], color="black", linewidth=0.6)
        residuals.plot(position, in_sigmas[members], ".", color=colour, markersize=3)
        tick_positions.append(position.mean())
        tick_labels.append(f"{result['component'][first][:3]}\n{result['distance'][first]:g}")

    residuals.set_ylabel("Residual / error")
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xticks(tick_positions, tick_labels, fontsize=7)
    residuals.set_xlabel("Component and distance (Mm); each curve runs outwards from the axis")
    return ""


def _draw_sources(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, model_s: Array
) -> str:
    """Draw the shifts of the middle source, and the residuals of all sources.

    In 3-D, the shifts are those on the line of receivers along x that passes nearest to the source.
    """
    x_Mm = result["receiver_x"]
    sources_x_Mm = np.unique(result["source_x"])
    source_x_Mm = sources_x_Mm[abs(sources_x_Mm).argmin()]
    is_shown = result["source_x"] == source_x_Mm
    place = f"{source_x_Mm:g}"
    if "source_y" in result:
        source_y_Mm = result["source_y"][is_shown][0]
        is_shown &= result["source_y"] == source_y_Mm
        lines_y_Mm = result["receiver_y"][is_shown]
        nearest_y_Mm = lines_y_Mm[abs(lines_y_Mm - source_y_Mm).argmin()]
        is_shown &= result["receiver_y"] == nearest_y_Mm
        place = f"({source_x_Mm:g}, {source_y_Mm:g})"

    residual_s = model_s - observed_s
    for number, ridge in enumerate(in_order(result["ridge"])):
        colour = style.series(number)["color"]
        of_ridge = result["ridge"] == ridge
        shown = of_ridge & is_shown
        shifts.plot(x_Mm[shown], observed_s[shown], ".", color=colour, markersize=3, label=ridge)
        left = shown & (x_Mm < source_x_Mm)
        right = shown & (x_Mm > source_x_Mm)
        for side in (left, right):
            shifts.plot(x_Mm[side], model_s[side], color="black", linewidth=0.6)
        residuals.plot(x_Mm[of_ridge], residual_s[of_ridge], ".", color=colour, markersize=2)

    residuals.set_ylabel("Residual (s)")
    shifts.sharex(residuals)
    for ax in (shifts, residuals):
        ax.axhline(0, **style.GUIDE)
        ax.set_xlabel("Receiver $x$ (Mm)")
    return f", source at {place} Mm"
