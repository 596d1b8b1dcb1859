"""This module draws a flow map as one figure, which is as wide as a journal's page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from sparc2d.base.errors import InputError
from sparc2d.plots import flow_map_panels as panels
from sparc2d.plots.flow_map_captions import foot_lines, place_and_time
from sparc2d.plots.flow_map_panels import FlowScales, MapWindow
from sparc2d.plots.style import M_S, RED, letter, styled
from sparc2d.storage import Result

_LAYERS_SHOWN = 3
_USUAL_Z_MM = (-1.0, -2.0, -3.5)  # the first layer's height, and the others' if none is claimed
_DETAIL_MM = 80.0  # the width of the details, which holds a few supergranules
_CUT_MM = 180.0
_KERNEL_DEPTH_MM = 10.0  # the kernels are drawn at least this deep, to show their tails
_WIDE_TILE = 1.6  # a tile of this width over height has its details below it, and not beside it

# The page, in inches from its left and from its top
_PAGE_WIDTH_IN = 7.2
_LEFT_IN = 0.6
_RIGHT_IN = 6.45  # of the panels that have a colour bar
_HEAD_IN = 0.15
_TOP_IN = 0.48
_TILE_IN = 4.2
_GAP_IN = 0.62  # between rows of panels, for one's labels and the next one's titles
_CUT_HEIGHT_IN = 1.25
_KERNEL_HEIGHT_IN = 1.05
_FOOT_IN = 1.2
_SMALL_TYPE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "hatch.linewidth": 0.4,
}


@dataclass(frozen=True)
class PanelBox:
    """A PanelBox is a panel's place on the page, in inches from the page's left and top."""

    left: float
    top: float
    width: float
    height: float

    @property
    def bottom(self) -> float:
        return self.top + self.height

    def axes_in(self, figure: Figure) -> Axes:
        """Add a panel at this place."""
        page_width, page_height = figure.get_size_inches()
        corner = (self.left / page_width, 1 - self.bottom / page_height)
        return figure.add_axes((*corner, self.width / page_width, self.height / page_height))


@styled
def flow_map(
    result: Result,
    z: Sequence[float] | None = None,
    centre_Mm: tuple[float, float] | None = None,
) -> Figure:
    """Draw a flow map: the tile, a detail at three depths, a vertical cut, and the kernels.

    Parameters
    ----------
    result : xarray.Dataset
        What `sparc2d.flow_map` returns, or a part of its y and x.
    z : sequence of float, optional
        One to three heights in Mm, for which the nearest layers are drawn. The whole tile is drawn
        at the first. By default they run from 1 Mm down to the deepest layer that is claimed.
    centre_Mm : tuple of float, optional
        The (x, y) of the detail and the cut. By default it is the strongest outflow.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> sparc2d.plots.flow_map_figure.flow_map(flow, z=[-1, -3.5]).savefig("flow.pdf")
    """
    _check_drawable(result)
    layers = _default_layers(result) if z is None else _nearest_layers(result, z)
    tile = MapWindow.of_tile(result)
    if centre_Mm is None:
        centre_Mm = _strongest_outflow_Mm(result, layers[0])
    if np.shape(centre_Mm) != (2,) or not tile.holds(*centre_Mm):
        raise InputError(
            f"centre_Mm is {centre_Mm}, but must be an (x, y) in the tile", key="centre_Mm"
        )
    scales = FlowScales.of(result, layers)
    tile_box, detail_boxes = _boxes_of_layers(tile, len(layers))
    layers_bottom_in = max(box.bottom for box in (tile_box, *detail_boxes))
    cut_box = PanelBox(_LEFT_IN, layers_bottom_in + _GAP_IN, _RIGHT_IN - _LEFT_IN, _CUT_HEIGHT_IN)
    kernels_top_in = cut_box.bottom + _GAP_IN

    with mpl.rc_context(_SMALL_TYPE):
        figure = Figure(figsize=(_PAGE_WIDTH_IN, kernels_top_in + _KERNEL_HEIGHT_IN + _FOOT_IN))
        FigureCanvasAgg(figure)
        layer_axes = [box.axes_in(figure) for box in (tile_box, *detail_boxes)]
        _draw_layers(layer_axes, result, layers, centre_Mm, scales)
        bar_box = PanelBox(_RIGHT_IN + 0.1, _TOP_IN, 0.1, layers_bottom_in - _TOP_IN)
        label = "Horizontal divergence (10⁻⁶ s⁻¹)"
        figure.colorbar(
            layer_axes[0].images[0],
            bar_box.axes_in(figure),
            label=label,
            extend="both",
            extendfrac=0.02,
        )

        cut_ax = cut_box.axes_in(figure)
        _draw_cut(cut_ax, layer_axes[0], result, centre_Mm, scales)
        bar_box = PanelBox(_RIGHT_IN + 0.1, cut_box.top, 0.1, cut_box.height)
        label = f"Upflow $v_z$ ({M_S})"
        figure.colorbar(cut_ax.images[0], bar_box.axes_in(figure), label=label, extend="both")

        kernel_axes = _draw_kernels(figure, kernels_top_in, result, layers)
        letter([*layer_axes, cut_ax, *kernel_axes])
        _write_head_and_foot(figure, result, layers)
    return figure


def _check_drawable(result: Result) -> None:
    """Refuse what is not a flow map with its files' axes."""
    if not all(name in result for name in ("divergence", "averaging_kernel", "masked")):
        raise InputError("the result is not a flow map; give what sparc2d.flow_map returns")
    axes = [np.atleast_1d(result[name]) for name in ("z", "y", "x")]
    are_rising = all(len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes)
    if not are_rising or result["divergence"].shape != tuple(len(axis) for axis in axes):
        raise InputError("a flow map is drawn on rising (z, y, x), with two points or more on each")


def _nearest_layers(result: Result, heights_Mm: Sequence[float]) -> list[int]:
    """Return the indices of the layers that are nearest to these heights."""
    wanted_Mm = np.atleast_1d(heights_Mm)
    if not 1 <= len(wanted_Mm) <= _LAYERS_SHOWN or not (wanted_Mm <= 0).all():
        raise InputError("z must be one to three heights in Mm, such as [-1, -3.5]", key="z")
    return [int(abs(result["z"] - z_Mm).argmin()) for z_Mm in wanted_Mm]


def _default_layers(result: Result) -> list[int]:
    """Return three layers from the top down, which span the claimed depths if there are enough."""
    z_Mm = result["z"]
    claimed = np.flatnonzero(result["claimed"][0])
    if not len(claimed):
        return _nearest_layers(result, _USUAL_Z_MM)
    deepest = claimed[0]
    first = claimed[abs(z_Mm[claimed] - _USUAL_Z_MM[0]).argmin()]
    halfway_Mm = (z_Mm[first] + z_Mm[deepest]) / 2
    middle = claimed[abs(z_Mm[claimed] - halfway_Mm).argmin()]
    # Any room that is left goes to other claimed layers, and then to the first that are not.
    candidates = [first, middle, deepest, *claimed[::-1], *range(deepest - 1, -1, -1)]
    chosen = list(dict.fromkeys(int(layer) for layer in candidates))[:_LAYERS_SHOWN]
    return sorted(chosen, reverse=True)


def _cut_bottom_Mm(result: Result) -> float:
    """Return the depth to which the cut is drawn, which is a little below the deepest vz."""
    is_claimed = result["claimed"][2] == 1
    deepest_Mm = -result["z"][is_claimed].min(initial=-2)
    return math.ceil(1.2 * deepest_Mm + 0.5)


def _strongest_outflow_Mm(result: Result, layer: int) -> tuple[float, float]:
    """Return the (x, y) of the largest divergence away from the edges, or else the middle."""
    x_Mm = result["x"]
    y_Mm = result["y"]
    is_inner_column = abs(x_Mm - x_Mm.mean()) <= np.ptp(x_Mm) / 4
    is_inner_row = abs(y_Mm - y_Mm.mean()) <= np.ptp(y_Mm) / 4
    inner = np.where(is_inner_row[:, None] & is_inner_column, result["divergence"][layer], np.nan)
    if np.isnan(inner).all():
        return x_Mm.mean(), y_Mm.mean()
    row, column = np.unravel_index(np.nanargmax(inner), inner.shape)
    return x_Mm[column], y_Mm[row]


def _boxes_of_layers(tile: MapWindow, details: int) -> tuple[PanelBox, list[PanelBox]]:
    """Return the places of the whole tile, which keeps its shape, and of the square details."""
    shape = tile.width_Mm / tile.height_Mm
    full_width_in = _RIGHT_IN - _LEFT_IN
    if shape >= _WIDE_TILE:
        tile_box = PanelBox(_LEFT_IN, _TOP_IN, full_width_in, full_width_in / shape)
        side_in = 1.65
        step_in = (full_width_in - side_in) / (_LAYERS_SHOWN - 1)
        top_in = tile_box.bottom + _GAP_IN
        boxes = [PanelBox(_LEFT_IN + n * step_in, top_in, side_in, side_in) for n in range(details)]
        return tile_box, boxes

    width_in = _TILE_IN * min(1, shape)
    height_in = width_in / shape
    tile_box = PanelBox(_LEFT_IN + (_TILE_IN - width_in) / 2, _TOP_IN, width_in, height_in)
    side_in = 1.24
    step_in = (_TILE_IN - side_in) / (_LAYERS_SHOWN - 1)
    left_in = _RIGHT_IN - side_in
    return tile_box, [
        PanelBox(left_in, _TOP_IN + n * step_in, side_in, side_in) for n in range(details)
    ]


def _draw_layers(
    axes: list[Axes],
    result: Result,
    layers: list[int],
    centre_Mm: tuple[float, float],
    scales: FlowScales,
) -> None:
    """Draw the whole tile in the first panel, and a detail of each layer in the others."""
    tile_ax, *detail_axes = axes
    tile = MapWindow.of_tile(result)
    side_Mm = min(_DETAIL_MM, tile.width_Mm, tile.height_Mm)
    detail = tile.part(centre_Mm, side_Mm, side_Mm)
    arrows = [panels.draw_layer(tile_ax, result, layers[0], tile, scales)]
    tile_ax.set(xlabel="$x$, west (Mm)", ylabel="$y$, north (Mm)")
    tile_ax.set_title(f"Depth {abs(result['z'][layers[0]]):g} Mm")
    corner_Mm = (detail.x_Mm[0], detail.y_Mm[0])
    tile_ax.add_patch(Rectangle(corner_Mm, side_Mm, side_Mm, fill=False, linewidth=1))

    is_column = tile.width_Mm / tile.height_Mm < _WIDE_TILE
    for ax, layer in zip(detail_axes, layers, strict=True):
        arrows.append(panels.draw_layer(ax, result, layer, detail, scales))
        ax.set_title(f"Depth {abs(result['z'][layer]):g} Mm")
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.yaxis.set_major_locator(MaxNLocator(4))
        if is_column and ax is not detail_axes[-1]:
            ax.tick_params(labelbottom=False)
        else:
            ax.set_xlabel("$x$ (Mm)")

    drawn = [quiver for quiver in arrows if quiver]
    if drawn:  # a speed has one length in all the panels, so one key serves them
        height_in = tile_ax.figure.bbox.height / tile_ax.figure.dpi
        key_at = ((_RIGHT_IN - 0.35) / _PAGE_WIDTH_IN, 1 - _HEAD_IN / height_in)
        key_m_s = panels.round_up(1.3 * scales.arrow_m_s)
        label = f"{key_m_s:g} {M_S}"
        arrows_ax: Any = drawn[0].axes
        arrows_ax.quiverkey(drawn[0], *key_at, key_m_s, label, coordinates="figure", labelpos="E")


def _draw_cut(
    ax: Axes,
    tile_ax: Axes,
    result: Result,
    centre_Mm: tuple[float, float],
    scales: FlowScales,
) -> None:
    """Draw the vertical cut through a point, and mark its line on the tile."""
    window = MapWindow.of_tile(result).part(centre_Mm, _CUT_MM, _CUT_MM)
    row = int(abs(result["y"] - centre_Mm[1]).argmin())
    y_Mm = result["y"][row]
    panels.draw_cut(ax, result, row, window, _cut_bottom_Mm(result), scales)
    ax.set_title(f"Cut at $y = {round(y_Mm)}$ Mm, with $v_z$ from mass conservation")
    tile_ax.plot(window.x_Mm, [y_Mm, y_Mm], "k--", linewidth=1)


def _draw_kernels(figure: Figure, top_in: float, result: Result, layers: list[int]) -> list[Axes]:
    """Draw the row of averaging kernels, and return its panels."""
    bottom_Mm = max(_KERNEL_DEPTH_MM, -2 * result["z"][layers].min())
    width_in = 1.72
    step_in = (_PAGE_WIDTH_IN - 0.15 - _LEFT_IN - width_in) / 2
    boxes = [
        PanelBox(_LEFT_IN + n * step_in, top_in, width_in, _KERNEL_HEIGHT_IN) for n in range(3)
    ]
    axes = [box.axes_in(figure) for box in boxes]
    horizontal_ax, vertical_ax, distance_ax = axes
    panels.draw_depth_kernels(horizontal_ax, result, 0, layers, bottom_Mm)
    horizontal_ax.set(title="Averaging kernels of $v_x$, $v_y$", ylabel="Weight (Mm⁻¹)")
    panels.draw_depth_kernels(vertical_ax, result, 2, layers, bottom_Mm)
    vertical_ax.set(title="Averaging kernels of $v_z$", ylabel="Weight (Mm⁻¹)")
    panels.draw_horizontal_kernels(distance_ax, result, layers)
    distance_ax.set(title="Horizontal spread of $v_x$, $v_y$", ylabel="Relative weight")
    return axes


def _write_head_and_foot(figure: Figure, result: Result, layers: list[int]) -> None:
    """Write the tile's place and time at the top, and the checks and a legend at the bottom."""
    inches = figure.dpi_scale_trans  # from the page's left and bottom
    head_in = figure.get_figheight() - _HEAD_IN
    figure.text(_LEFT_IN, head_in, place_and_time(result), transform=inches, va="center")
    for number, line in enumerate(foot_lines(result, layers)):
        up_in = 0.62 - 0.135 * number
        colour = RED if line.is_failure else "0.15"
        for left_in, text in ((_LEFT_IN, line.subject), (_LEFT_IN + 1.1, line.finding)):
            figure.text(left_in, up_in, text, transform=inches, size=7, color=colour)

    handles = [Patch(label="not reached (kernel dotted)", **panels.NOT_REACHED)]
    if result["masked"].any():
        handles.append(Patch(label="masked", color=panels.MASKED_COLOUR))
    corner_in = (_PAGE_WIDTH_IN - 0.03, 0.79)
    figure.legend(
        handles=handles,
        loc="upper right",
        bbox_to_anchor=corner_in,
        bbox_transform=inches,
        labelspacing=0.3,
    )
