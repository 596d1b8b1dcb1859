"""This module draws the quality of every cube of a stack."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparc2d.base.arrays import Array
from sparc2d.cubes.maps.quality import table
from sparc2d.cubes.maps.screening import FAULTS
from sparc2d.plots import style
from sparc2d.storage import Result

_Rows = list[dict[str, str]]
_MOST_NAMED = 30  # more cubes than this are labelled by number, and not by name
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # a legend to the right of its panel


@style.styled
def quality(stack: Result) -> Figure:
    """Draw each cube's quality, in the order of the stack's table. Unknown values are not drawn."""
    rows = table(stack)
    left_out = [number for number, row in enumerate(rows, start=1) if row.get("left_out")]
    title = f"The quality of {len(rows)} cubes"
    if left_out:
        title += f", of which the {len(left_out)} in grey are left out"
    figure = style.canvas(10, 9, title)
    panels = figure.subplots(5, sharex=True)
    frames, drift, rms, place, cells = panels

    _draw_faulty_frames(frames, rows)
    _draw_drift(drift, rows)
    _draw_points(rms, _column(rows, "rms_m_s"), "Variation in time", f"rms ({style.M_S})")
    angles_deg = _column(rows, "disc_angle_deg")
    _draw_points(place, angles_deg, "Distance from the disc's centre", "degrees")
    _draw_bars(cells, {"stacked": _column(rows, "cells"), "masked": _column(rows, "masked_cells")})
    cells.set(title="Cells", ylabel="Number", xlim=(0.5, len(rows) + 0.5))
    for ax in panels:
        for number in left_out:
            ax.axvspan(number - 0.5, number + 0.5, color="0.88", linewidth=0, zorder=0)
    _label_cubes(cells, rows)
    style.letter(panels)
    return figure


def _column(rows: _Rows, key: str) -> Array:
    """Return a column of the table as numbers, with NaN where it is empty."""
    return np.array([float(row.get(key) or "nan") for row in rows])


def _row_numbers(count: int) -> Array:
    return np.arange(1, count + 1)


def _draw_faulty_frames(ax: Axes, rows: _Rows) -> None:
    """Draw the percentage of each cube's frames that has each fault."""
    percents = {}
    for fault in FAULTS:
        percents[fault] = 100 * _column(rows, f"{fault}_frames") / _column(rows, "frames")
    explained = np.nansum(list(percents.values()), axis=0)
    unexplained = 100 * (1 - _column(rows, "coverage")) - explained
    percents["cause unknown"] = np.where(unexplained > 1e-3, unexplained, 0)
    _draw_bars(ax, percents)
    ax.set(title="Frames that are not real data", ylabel="%")


def _draw_drift(ax: Axes, rows: _Rows) -> None:
    """Draw the two components of each cube's tracking error."""
    numbers = _row_numbers(len(rows))
    for index, direction in enumerate(("west", "north")):
        speeds_m_s = _column(rows, f"drift_{direction}_m_s")
        label = f"to the {direction}"
        ax.plot(numbers, speeds_m_s, linestyle="", label=label, **style.series(index))
    ax.axhline(0, **style.GUIDE)
    ax.legend(**_BESIDE)
    ax.set(title="Tracking error", ylabel=style.M_S)


def _draw_points(ax: Axes, values: Array, title: str, unit: str) -> None:
    """Draw a positive value for each cube, or say that none is known."""
    ax.plot(_row_numbers(len(values)), values, linestyle="", clip_on=False, **style.series(0))
    ax.set(title=title, ylabel=unit, ylim=(0, 1.15 * np.nanmax([*values, 1e-9])))
    if np.isnan(values).all():
        ax.text(0.5, 0.5, "not known", ha="center", transform=ax.transAxes, color=style.GREY)
        ax.set_yticks([])


def _label_cubes(ax: Axes, rows: _Rows) -> None:
    """Label a few cubes by their files, or many by their rows in the table."""
    if len(rows) > _MOST_NAMED:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("Row of quality.csv")
        return
    labels = []
    for row in rows:
        name = Path(row["file"]).name
        labels.append(style.plain(name if len(name) < 30 else f"…{name[-28:]}"))
    ax.set_xticks(_row_numbers(len(rows)), labels, rotation=40, ha="right", rotation_mode="anchor")


def _draw_bars(ax: Axes, layers: dict[str, Array]) -> None:
    """Draw stacked bars. Each layer is a single outline, so that a thousand cubes draw quickly."""
    heights = np.nan_to_num(list(layers.values()))  # (layer, cube)
    tops = np.cumsum(heights, axis=0)
    count = heights.shape[1]
    half_width = 0.4 if count <= 100 else 0.5
    edges = (_row_numbers(count)[:, None] + [-half_width, half_width]).ravel()
    for index, name in enumerate(layers):
        if heights[index].any():
            top = _with_spaces(tops[index])
            base = _with_spaces(tops[index] - heights[index])
            colour = style.series(index)["color"]
            ax.stairs(top, edges, baseline=base, fill=True, color=colour, label=name)
    ax.set_ylim(0, 1.1 * max(tops.max(), 1))
    if heights.any():
        ax.legend(**_BESIDE)


def _with_spaces(levels: Array) -> Array:
    """Return the levels of bars, with a zero for the space between each and the next."""
    spaced = np.zeros(2 * len(levels) - 1)
    spaced[::2] = levels
    return spaced
