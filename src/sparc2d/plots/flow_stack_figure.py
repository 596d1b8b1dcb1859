"""This module draws the mean of flow maps about some centres."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.plots import style
from sparc2d.storage import Result

_SHOWN_MM = (0.5, 2.0, 4.25)  # the depths that are drawn are those nearest to these
_ARROWS = 15  # along each side of a map
_MOST_WARNINGS = 2
_LINE_WIDTH = 140  # characters
_KEY = "Bars: the error from the scatter. Bands: the total error. Dots: under twice that error"
_PROFILES = {
    "v_radial": "Outflow $v_r$",
    "v_azimuthal": r"Anticlockwise flow $v_\varphi$",
    "v_vertical": "Upflow $v_z$",
}


@style.styled
def flow_stack(result: Result) -> Figure:
    """Draw a stack of flow maps: its layers, and its profiles in radius and depth with errors.

    Parameters
    ----------
    result : xarray.Dataset
        What `sparc2d.stack` returns for flow maps.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> sparc2d.plots.flow_stack_figure.flow_stack(moat).savefig("moat.pdf")  # doctest: +SKIP
    """
    # A depth that most maps do not give would be drawn from a few of them.
    counts = result["vx_count"].max(axis=(1, 2))
    given = np.flatnonzero(2 * counts >= counts.max())
    misses_Mm = abs(np.add.outer(_SHOWN_MM, result["z"][given]))  # (shown, given)
    layers = list(dict.fromkeys(given[misses_Mm.argmin(axis=1)]))

    figure = style.canvas(12, 9.5, _title(result))
    maps, profiles, sections = figure.subplots(3, 3, height_ratios=[2.6, 2.4, 2])
    fastest_m_s = float(np.nanmax(np.hypot(result["vx"], result["vy"])[layers])) or 1.0
    for ax, layer in zip(maps, layers, strict=False):
        _draw_layer(ax, result, layer, fastest_m_s)
    for ax in maps[len(layers) :]:
        ax.set_axis_off()
    for column, name in enumerate(_PROFILES):
        _draw_profiles(profiles[column], result, name, layers)
        _draw_section(sections[column], result, name, given)
    handles, labels = profiles[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, title=_KEY)
    style.letter([*maps[: len(layers)], *profiles, *sections])
    return figure


def _title(result: Result) -> str:
    """Return the figure's heading, and the first of the stack's warnings."""
    lines = [f"The mean flow about {result.attrs['cells']} {result.attrs['centred_on']}"]
    warnings = read_warnings(result.attrs)
    for warning in warnings[:_MOST_WARNINGS]:
        lines.append(textwrap.shorten(f"Warning: {warning}", _LINE_WIDTH))
    if len(warnings) > _MOST_WARNINGS:
        lines.append(f"The file has {len(warnings) - _MOST_WARNINGS} more warnings.")
    return style.plain("\n".join(lines))


def _draw_layer(ax: Axes, result: Result, layer: int, fastest_m_s: float) -> None:
    """Draw one layer's upflow in colour, and as arrows its flow less the mean of the tiles."""
    _draw_colours(ax, result["x"], result["y"], result["vz"][layer], "Upflow $v_z$")
    step = max(1, round(len(result["x"]) / _ARROWS))
    rows = _through_middle(len(result["y"]), step)
    columns = _through_middle(len(result["x"]), step)
    vx_m_s = result["vx"][layer, rows, columns] - result["vx_mean"][layer]
    vy_m_s = result["vy"][layer, rows, columns] - result["vy_mean"][layer]
    pixel_Mm = result["x"][1] - result["x"][0]
    longest_Mm = 1.3 * step * pixel_Mm
    ax.quiver(
        result["x"][columns],
        result["y"][rows],
        vx_m_s,
        vy_m_s,
        pivot="middle",
        scale=fastest_m_s / longest_Mm,
        scale_units="x",
        width=0.005,
    )
    speed_m_s = np.nanmax(np.hypot(vx_m_s, vy_m_s), initial=0)
    title = f"{abs(result['z'][layer]):g} Mm deep, arrows to {speed_m_s:.0f} {style.M_S}"
    ax.set(title=title, xlabel="$x$, west (Mm)", ylabel="$y$, north (Mm)", aspect="equal")


def _through_middle(count: int, step: int) -> slice:
    """Return every so many of an axis's points, with its middle one among them."""
    middle = count // 2
    return slice(middle % step, None, step)


def _draw_profiles(ax: Axes, result: Result, name: str, layers: list[int]) -> None:
    """Draw one profile against the radius at these layers, with both of its errors."""
    r_Mm = result["r"]
    for index, layer in enumerate(layers):
        mean_m_s = result[name][layer]
        total_m_s = result[f"{name}_sigma_total"][layer]
        look = style.series(index)
        band_m_s = (mean_m_s - total_m_s, mean_m_s + total_m_s)
        ax.fill_between(r_Mm, *band_m_s, color=look["color"], alpha=0.18, linewidth=0)
        label = f"{abs(result['z'][layer]):g} Mm"
        ax.errorbar(r_Mm, mean_m_s, result[f"{name}_sigma"][layer], label=label, **look)
    ax.axhline(0, **style.GUIDE)
    ax.set(xlim=(0, result["ring_edge"][-1]), xlabel="$r$ (Mm)")
    ax.set_ylabel(f"{_PROFILES[name]} ({style.M_S})")


def _draw_section(ax: Axes, result: Result, name: str, layers: Array) -> None:
    """Draw one profile against the radius and the depth, with dots where it is within its error."""
    depth_Mm = -result["z"][layers]
    mean_m_s = result[name][layers]
    _draw_colours(ax, result["r"], depth_Mm, mean_m_s, _PROFILES[name])
    rows, rings = np.nonzero(abs(mean_m_s) < 2 * result[f"{name}_sigma_total"][layers])
    ax.plot(result["r"][rings], depth_Mm[rows], ".", color=style.GREY, markersize=2.5)
    ax.invert_yaxis()
    ax.set(xlabel="$r$ (Mm)", ylabel="Depth (Mm)")


def _draw_colours(ax: Axes, x: Array, y: Array, speed_m_s: Array, label: str) -> None:
    """Draw a speed (y, x) in colour, white at zero and grey where there is none."""
    limit = float(np.nanmax(abs(speed_m_s), initial=0)) or 1.0
    mesh = ax.pcolormesh(x, y, speed_m_s, cmap=style.SIGNED, clim=(-limit, limit), rasterized=True)
    ax.set_facecolor("0.8")
    ax.figure.colorbar(mesh, ax=ax, label=f"{label} ({style.M_S})")
