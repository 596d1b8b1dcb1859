"""This module draws the panels of a flow map's figure: layers, a vertical cut and kernels."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.quiver import Quiver
from matplotlib.ticker import MaxNLocator

from sparc2d.base.arrays import Array
from sparc2d.plots.style import GUIDE, SIGNED, plain, series
from sparc2d.storage import Result

PER_MEGASECOND = 1e6  # the divergence is stored in 1/s, and drawn in units of 1e-6 / s
MASKED_COLOUR = "0.35"
NOT_REACHED: dict[str, Any] = {"facecolor": "0.94", "edgecolor": "0.7", "hatch": "////", "lw": 0}
# The darkest colours are left off, so that arrows can be seen on the strongest flows.
_COLOURS = ListedColormap(colormaps[SIGNED](np.linspace(0.07, 0.93, 255)))
_ARROWS: dict[str, Any] = {
    "angles": "xy",
    "scale_units": "xy",
    "units": "inches",
    "width": 0.0065,
    "headwidth": 4,
    "headlength": 4.5,
    "headaxislength": 4,
    "pivot": "middle",
    "minlength": 0.5,
    "color": "0.1",
}
_INCHES_PER_ARROW = 0.085
_WIDEST_ARROW_SPACING_MM = 12.0  # arrows that are further apart would miss the supergranules
_CUT_ROWS = 200  # at which the cut's colours are interpolated
_CUT_ARROW_ROWS = 9


@dataclass(frozen=True)
class MapWindow:
    """A MapWindow is the rectangle of a tile that a panel shows."""

    x_Mm: tuple[float, float]
    y_Mm: tuple[float, float]

    @classmethod
    def of_tile(cls, result: Result) -> "MapWindow":
        """Return the window that holds a whole flow map."""
        return cls(_edges_Mm(result["x"]), _edges_Mm(result["y"]))

    @property
    def width_Mm(self) -> float:
        return self.x_Mm[1] - self.x_Mm[0]

    @property
    def height_Mm(self) -> float:
        return self.y_Mm[1] - self.y_Mm[0]

    def holds(self, x_Mm: float, y_Mm: float) -> bool:
        """Return whether a point lies in the window."""
        return self.x_Mm[0] <= x_Mm <= self.x_Mm[1] and self.y_Mm[0] <= y_Mm <= self.y_Mm[1]

    def part(
        self, centre_Mm: tuple[float, float], width_Mm: float, height_Mm: float
    ) -> "MapWindow":
        """Return a part of this window, as near to a centre (x, y) and to a size as will fit."""
        x_Mm = _interval_within(self.x_Mm, centre_Mm[0], width_Mm)
        y_Mm = _interval_within(self.y_Mm, centre_Mm[1], height_Mm)
        return MapWindow(x_Mm, y_Mm)


@dataclass(frozen=True)
class FlowScales:
    """FlowScales hold the sizes by which all the panels of a figure are drawn."""

    divergence_per_s: float  # the ends of the layers' colours
    vz_m_s: float  # those of the cut's
    arrow_m_s: float  # an arrow of this speed reaches the next one

    @classmethod
    def of(cls, result: Result, layers: list[int]) -> "FlowScales":
        """Return scales that suit these layers, leaving out their rarest values."""
        speeds_m_s = np.hypot(result["vx"][layers], result["vy"][layers])
        return cls(
            divergence_per_s=round_up(_percentile(result["divergence"][layers], 99.8) or 1e-4),
            vz_m_s=round_up(_percentile(result["vz"], 99.8) or 100.0),
            arrow_m_s=max(_percentile(speed_m_s, 50) for speed_m_s in speeds_m_s) or 300.0,
        )


def _edges_Mm(centres_Mm: Array) -> tuple[float, float]:
    """Return the outer edges of the pixels with these rising centres."""
    half_pixel_Mm = np.ptp(centres_Mm) / (len(centres_Mm) - 1) / 2
    return centres_Mm[0] - half_pixel_Mm, centres_Mm[-1] + half_pixel_Mm


def _interval_within(
    ends: tuple[float, float], centre: float, length: float
) -> tuple[float, float]:
    """Return an interval about a centre, moved and shortened until it lies between two ends."""
    length = min(length, ends[1] - ends[0])
    start = min(max(centre - length / 2, ends[0]), ends[1] - length)
    return start, start + length


def _percentile(values: Array, percent: float) -> float:
    """Return a percentile of the finite values' sizes, or 0 if there are none."""
    sizes = abs(values[np.isfinite(values)])
    return float(np.percentile(sizes, percent)) if len(sizes) else 0.0


def round_up(size: float) -> float:
    """Return the smallest round number that is no less than a positive size."""
    decade = 10.0 ** math.floor(math.log10(size))
    round_numbers = decade * np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
    return float(round_numbers[round_numbers >= size][0])


def _width_in(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def _evenly_chosen(positions_Mm: Array, ends_Mm: tuple[float, float], spacing_Mm: float) -> Array:
    """Return the indices of pixels between two ends, about `spacing_Mm` apart."""
    inside = np.flatnonzero((positions_Mm > ends_Mm[0]) & (positions_Mm < ends_Mm[1]))
    pixel_Mm = positions_Mm[1] - positions_Mm[0]
    stride = max(1, math.ceil(spacing_Mm / pixel_Mm - 0.2))
    first = (len(inside) - 1) % stride // 2
    return inside[first::stride]


def _hatch_background(ax: Axes) -> None:
    """Hatch a whole panel, so that the hatching shows wherever no value is drawn over it."""
    ax.add_patch(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1, **NOT_REACHED))


def _say(ax: Axes, text: str) -> None:
    """Write in the middle of a panel why it is empty."""
    lines = textwrap.fill(text, min(60, round(15 * _width_in(ax))))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 2}
    ax.text(
        0.5, 0.5, plain(lines), transform=ax.transAxes, ha="center", va="center", bbox=box, size=7
    )


def draw_layer(
    ax: Axes, result: Result, layer: int, window: MapWindow, scales: FlowScales
) -> Quiver | None:
    """Draw arrows of one layer's horizontal flow over its divergence, and return any arrows."""
    tile = MapWindow.of_tile(result)
    extent = (*tile.x_Mm, *tile.y_Mm)
    limit = PER_MEGASECOND * scales.divergence_per_s
    image = PER_MEGASECOND * result["divergence"][layer]
    placed: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
    ax.imshow(image, cmap=_COLOURS, vmin=-limit, vmax=limit, interpolation="bilinear", **placed)
    ax.set(xlim=window.x_Mm, ylim=window.y_Mm)
    if np.isnan(image).all():
        _hatch_background(ax)
        _say(ax, f"Not reached: {result['reason'][0, layer] or 'every pixel is masked'}")
        return None
    masked = np.where(result["masked"], 1.0, np.nan)
    ax.set_facecolor(MASKED_COLOUR)  # it shows in the seam between the two images
    ax.imshow(masked, cmap=ListedColormap([MASKED_COLOUR]), interpolation="nearest", **placed)

    spacing_Mm = _INCHES_PER_ARROW * window.width_Mm / _width_in(ax)
    if spacing_Mm > _WIDEST_ARROW_SPACING_MM:
        return None
    rows = _evenly_chosen(result["y"], window.y_Mm, spacing_Mm)
    columns = _evenly_chosen(result["x"], window.x_Mm, spacing_Mm)
    vx_m_s = result["vx"][layer][np.ix_(rows, columns)]
    vy_m_s = result["vy"][layer][np.ix_(rows, columns)]
    # A speed has the same length on the page in every layer's panel.
    scale = scales.arrow_m_s / spacing_Mm
    return ax.quiver(
        result["x"][columns], result["y"][rows], vx_m_s, vy_m_s, scale=scale, **_ARROWS
    )


def _at_depths(result: Result, layers: Array, depths_Mm: Array) -> Array:
    """Interpolate layers (z, x) to these depths, with NaN wherever the nearest layer has it."""
    z_Mm = result["z"]
    nearest = abs(z_Mm + depths_Mm[:, None]).argmin(axis=1)
    values = np.full((len(depths_Mm), layers.shape[1]), np.nan)
    for index, column in enumerate(layers.T):
        is_known = np.isfinite(column)
        if is_known.any():
            values[:, index] = np.interp(-depths_Mm, z_Mm[is_known], column[is_known])
    return np.where(np.isnan(layers[nearest]), np.nan, values)


def draw_cut(
    ax: Axes, result: Result, row: int, window: MapWindow, bottom_Mm: float, scales: FlowScales
) -> None:
    """Draw arrows of the flow over vz, in the vertical plane through one row of pixels."""
    _hatch_background(ax)
    x_Mm = result["x"]
    vx_m_s = result["vx"][:, row]
    vz_m_s = result["vz"][:, row]
    depths_Mm = bottom_Mm * (np.arange(_CUT_ROWS) + 0.5) / _CUT_ROWS
    extent = (*MapWindow.of_tile(result).x_Mm, bottom_Mm, 0)
    placed: dict[str, Any] = {"extent": extent, "origin": "upper", "aspect": "auto"}
    image = _at_depths(result, vz_m_s, depths_Mm)
    limit = scales.vz_m_s
    ax.imshow(image, cmap=_COLOURS, vmin=-limit, vmax=limit, interpolation="bilinear", **placed)
    masked = np.where(result["masked"][[row]], 1.0, np.nan)
    ax.imshow(masked, cmap=ListedColormap([MASKED_COLOUR]), interpolation="nearest", **placed)
    if np.isnan(result["vz"]).all():
        _say(ax, "The vertical flow is reached at no depth")

    # The arrows are stretched in depth as the axes are, so they point along the flow as drawn.
    spacing_Mm = 1.4 * _INCHES_PER_ARROW * window.width_Mm / _width_in(ax)
    columns = _evenly_chosen(x_Mm, window.x_Mm, spacing_Mm)
    depths_Mm = bottom_Mm * (np.arange(_CUT_ARROW_ROWS) + 0.5) / _CUT_ARROW_ROWS
    westward_m_s = _at_depths(result, vx_m_s[:, columns], depths_Mm)
    downward_m_s = -_at_depths(result, vz_m_s[:, columns], depths_Mm)
    scale = 1.4 * scales.arrow_m_s / spacing_Mm
    ax.quiver(x_Mm[columns], depths_Mm, westward_m_s, downward_m_s, scale=scale, **_ARROWS)
    ax.set(xlim=window.x_Mm, ylim=(bottom_Mm, 0), xlabel="$x$ (Mm)", ylabel="Depth (Mm)")


def _kernel_style(result: Result, component: int, layer: int, number: int) -> dict[str, Any]:
    """Return how to draw the kernel of the figure's layer with this number."""
    is_claimed = result["claimed"][component, layer]
    return {"color": series(number)["color"], "linestyle": "-" if is_claimed else ":"}


def draw_depth_kernels(
    ax: Axes, result: Result, component: int, layers: list[int], bottom_Mm: float
) -> None:
    """Draw these layers' averaging kernels against depth, with a mark at each layer's own."""
    depths_Mm = -result["z_true"]
    is_shown = (depths_Mm >= 0) & (depths_Mm <= 1.2 * bottom_Mm)
    for number, layer in enumerate(layers):
        style = _kernel_style(result, component, layer, number)
        kernel_per_Mm = result["averaging_kernel"][component, layer]
        ax.plot(depths_Mm[is_shown], kernel_per_Mm[is_shown], **style)
        on_axis: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(-result["z"][layer], 0.035, "^", color=style["color"], **on_axis)
    ax.axhline(0, **GUIDE)
    ax.margins(y=0.1)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlim=(0, bottom_Mm), xlabel="Depth (Mm)")


def draw_horizontal_kernels(ax: Axes, result: Result, layers: list[int]) -> None:
    """Draw these layers' averaging kernels of the horizontal flow against distance."""
    for number, layer in enumerate(layers):
        label = f"{abs(result['z'][layer]):g} Mm"
        kernel = result["averaging_kernel_horizontal"][0, layer]
        ax.plot(result["r"], kernel, label=label, **_kernel_style(result, 0, layer, number))
    ax.axhline(0, **GUIDE)
    ax.set(xlim=(0, 25), xlabel="Distance (Mm)")
    ax.legend(title="Depth", loc="upper right", labelspacing=0.2, handlelength=1.5)
