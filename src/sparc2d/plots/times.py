"""This module draws observed travel times with a model's over them, and the residuals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.experiments.interface import TimesPanels
from sparc2d.experiments.labels import curves
from sparc2d.experiments.setup_files import read_labels
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

_MOST_IN_LEGEND = 12  # with more curves than this, there is no legend
_OF_EACH_TEST = ("predicted", "chi2_per_datum", "amplitude", "amplitude_sigma")
_OF_FITTED_TEST = [f"{name}_fitted" for name in (*_OF_EACH_TEST, "f", "f_sigma")]
_OF_EACH_FLOW = ("flow", "f", "degrees_of_freedom", *_OF_EACH_TEST, *_OF_FITTED_TEST)
_WARNINGS_OF_TESTS = ("not_separable", "fitted_flow_too_fast")


@style.styled
def comparison(result: Result, draw_times: TimesPanels | None = None) -> Figure:
    """Return a figure of the observed and the predicted times, with a row for each flow.

    `result` is a model's comparison.nc, or what `sparc2d.predict` returns. See `overlay` for
    `draw_times`.
    """
    tests = _tests_of(result)
    has_fit = "f_fitted" in result
    unit = "" if "noise_sigma" in result else " s²"
    at_rest = f"χ² per datum is {result.attrs['chi2_per_datum_at_rest']:.3g}{unit} with no flow"
    lines = [f"{panels.name(result)}: {at_rest}"]
    for warning in read_warnings(result.attrs):
        if warning.code in _WARNINGS_OF_TESTS:
            lines.append(style.plain(f"Warning: {warning}"))

    widths = [2, 2, 1] if has_fit else [2, 2]
    figure = style.canvas(3.4 * sum(widths), 0.5 + 3.4 * len(tests), "\n".join(lines))
    axes = figure.subplots(len(tests), len(widths), squeeze=False, width_ratios=widths)
    for row, test in zip(axes, tests, strict=True):
        _draw_test(row[0], row[1], result, test, unit, draw_times)
        if has_fit:
            _draw_fitted_profile(row[2], result["x"], test)
    style.letter(axes.flat)
    return figure


def _tests_of(result: Result) -> list[dict[str, Any]]:
    """Return each flow's values by their names in comparison.nc, whichever tests were made."""
    if "flow" in result:
        names = [name for name in _OF_EACH_FLOW if name in result]
        tests = []
        for index in range(len(result["flow"])):
            tests.append({name: result[name][index] for name in names})
        return tests
    # `predict` has one flow and one test, whose figures are among its attributes.
    test = result.attrs | result.variables
    if "f_fitted" in result:
        for name in _OF_EACH_TEST:
            test[f"{name}_fitted"] = test.pop(name)
    return [test]


def _draw_test(
    shifts: Axes,
    residuals: Axes,
    result: Result,
    test: dict[str, Any],
    unit: str,
    draw_times: TimesPanels | None,
) -> None:
    """Draw one flow's times and residuals. If it has both tests, the fitted one is in front."""
    observed_s = result["observed"]
    verdicts = []
    if "predicted" in test:
        verdicts.append(
            f"χ² per datum is {test['chi2_per_datum']:.3g}{unit}; the best amplitude is "
            f"{test['amplitude']:.3f} ± {test['amplitude_sigma']:.3f}"
        )
    if "predicted_fitted" not in test:
        overlay(shifts, residuals, result, observed_s, test["predicted"], "predicted", draw_times)
    else:
        if "predicted" in test and not draw_times and _drawer_for(result) is _draw_stack:
            _draw_behind(shifts, residuals, result, observed_s, test["predicted"])
        overlay(
            shifts, residuals, result, observed_s, test["predicted_fitted"], "fitted", draw_times
        )
        verdicts = [f"As given, {verdict}" for verdict in verdicts]
        verdicts.append(
            f"With its horizontal profile fitted, χ² is {test['chi2_per_datum_fitted']:.3g} for "
            f"each of {test['degrees_of_freedom']} degrees of freedom"
        )
    shifts.set_title(f"{style.plain(test['flow'])}\n{shifts.get_title('left')}")
    residuals.set_title("\n".join([*verdicts, residuals.get_title("left")]))


def _draw_behind(
    shifts: Axes, residuals: Axes, result: Result, observed_s: Array, given_s: Array
) -> None:
    """Draw in grey a stack's times in a flow as it was given, and their residuals."""
    in_sigmas = (given_s - observed_s) / result["noise_sigma"]
    for members, position in _curves_side_by_side(result):
        (line,) = shifts.plot(position, given_s[members], color="0.7", linewidth=1.5)
        residuals.plot(position, in_sigmas[members], color="0.7", linewidth=1)
    line.set_label("the flow as given")


def _draw_fitted_profile(ax: Axes, x_Mm: Array, test: dict[str, Any]) -> None:
    """Draw a flow's own horizontal profile and the fitted one, as far as that reaches."""
    f = test["f_fitted"]
    sigma = test["f_sigma_fitted"]
    reach_Mm = x_Mm[sigma > 0].max(initial=0)
    shown = (x_Mm >= 0) & (x_Mm <= reach_Mm)
    r_Mm = x_Mm[shown]
    ax.fill_between(r_Mm, (f - sigma)[shown], (f + sigma)[shown], color=style.SKY, alpha=0.5, lw=0)
    ax.plot(r_Mm, test["f"][shown], color="0.7", linewidth=1.5, label="as given")
    ax.plot(r_Mm, f[shown], color="black", linewidth=1, label="fitted, 1 s.d.")
    ax.axhline(0, **style.GUIDE)
    amplitude = f"{test['amplitude_fitted']:.2f} ± {test['amplitude_sigma_fitted']:.2f}"
    ax.set(xlabel="Distance from the axis (Mm)", title=f"Horizontal profile\nAmplitude {amplitude}")
    ax.margins(x=0)
    style.legend(ax)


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

    in_legend = set()
    tick_positions = []
    tick_labels = []
    for members, position in _curves_side_by_side(result):
        first = members[0]
        name = result["filter"][first]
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
    residuals.set_xlabel("Component and distance (Mm); each line runs outwards from the axis")
    return ""


def _curves_side_by_side(result: Result) -> Iterator[tuple[Array, Array]]:
    """Yield the measurements of each of a stack's curves, and their positions along the axis.

    A curve may lack some rings, as where a sunspot is masked.
    """
    radii_Mm, ring = np.unique(result["r"], return_inverse=True)
    members_by_curve: dict[tuple[Any, ...], list[int]] = {}
    curve_labels = zip(result["filter"], result["distance"], result["component"], strict=True)
    for index, curve in enumerate(curve_labels):
        members_by_curve.setdefault(curve, []).append(index)
    slots = len(radii_Mm) + 1  # this leaves a gap between curves
    for number, members in enumerate(members_by_curve.values()):
        yield np.array(members), number * slots + ring[members]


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
