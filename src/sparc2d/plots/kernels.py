"""This module draws Born kernels and averaging kernels in the (x, z) plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

_DISTANCE_MM = 45.0  # from the source to the receiver shown
_HALF_WIDTH_MM = 60.0  # the maps reach this far from x = 0


@style.styled
def born_kernels(born: Result, errors: Result | None = None) -> Figure:
    """Draw one Born kernel of each ridge or filter, beside any averaging kernels of `errors`."""
    is_stack = "filter" in born
    names = in_order(born["filter"] if is_stack else born["ridge"])
    target_count = 0
    if errors is not None and "target_z" in errors:
        target_count = len(errors["target_z"])
    rows = max(len(names), target_count)
    columns = 2 if target_count else 1
    width_in = 11 if target_count else 6.5
    figure = style.canvas(width_in, 0.4 + 2 * rows)
    axes = figure.subplots(rows, columns, squeeze=False)

    used_axes = []
    for row, name in enumerate(names):
        if is_stack:
            _draw_ring_kernel(axes[row, 0], born, name)
        else:
            _draw_path_kernel(axes[row, 0], born, name)
        used_axes.append(axes[row, 0])
    if errors is not None:
        for target in range(target_count):
            _draw_averaging_kernel(axes[target, 1], errors, target)
            used_axes.append(axes[target, 1])

    for ax in axes.flat:
        if ax not in used_axes:
            ax.remove()
    if is_stack or "source_y" in born:  # in 3-D, the cell is axisymmetric
        radius_Mm = min(born["x"][-1], _HALF_WIDTH_MM)
        for ax in used_axes:
            ax.set(xlim=(0, radius_Mm), xlabel="Distance from the axis (Mm)")
    style.letter(used_axes)
    return figure


def _draw_averaging_kernel(ax: Axes, errors: Result, target: int) -> None:
    """Draw the averaging kernel of one target, with a cross at that target."""
    depth_Mm = -errors["target_z"][target]
    weights = errors["averaging_map"][target]
    _draw_map(ax, errors, weights, "Weight (Mm⁻²)", scaled_below_Mm=depth_Mm / 2)
    ax.plot(errors["target_x"][target], depth_Mm, "+", color="black", markersize=9)
    ax.set_title(rf"Averaging kernel of $c\,\psi$ at the cross, {depth_Mm:.1f} Mm down")
    panels.silence(ax, errors, across=True)


def _draw_path_kernel(ax: Axes, born: Result, ridge: str) -> None:
    """Draw the Born kernel of a source and a receiver that lie on opposite sides of the cell."""
    is_3d = "source_y" in born
    sources_x_Mm = np.unique(born["source_x"])
    source_x_Mm = sources_x_Mm[abs(sources_x_Mm + _DISTANCE_MM / 2).argmin()]
    candidates = np.flatnonzero((born["ridge"] == ridge) & (born["source_x"] == source_x_Mm))
    if is_3d:  # the receiver most nearly opposite the source, across the cell's axis
        x_offset_Mm = born["receiver_x"] + born["source_x"]
        y_offset_Mm = born["receiver_y"] + born["source_y"]
        offset_Mm = np.hypot(x_offset_Mm, y_offset_Mm)
    else:
        offset_Mm = born["receiver_x"] - source_x_Mm - _DISTANCE_MM
    measurement = candidates[abs(offset_Mm[candidates]).argmin()]

    source_Mm = born["source_x"][measurement]
    receiver_Mm = born["receiver_x"][measurement]
    if is_3d:
        source_Mm = np.hypot(source_Mm, born["source_y"][measurement])
        receiver_Mm = np.hypot(receiver_Mm, born["receiver_y"][measurement])
    _draw_born_map(ax, born, measurement)
    ax.plot(source_Mm, 0, "*", color="black", markersize=9, clip_on=False)
    ax.plot(receiver_Mm, 0, "v", color="black", markersize=6, clip_on=False)
    ax.set_title(f"Born kernel of {ridge}, from the star to the triangle")


def _draw_ring_kernel(ax: Axes, born: Result, name: str) -> None:
    """Draw the Born kernel of the innermost ring's oi time, at the middle distance."""
    distances_Mm = np.unique(born["distance"])
    distance_Mm = distances_Mm[len(distances_Mm) // 2]
    is_candidate = (born["filter"] == name) & (born["distance"] == distance_Mm)
    is_candidate &= born["component"] == "oi"
    innermost = int(is_candidate.argmax())
    _draw_born_map(ax, born, innermost)
    ax.plot(distance_Mm, 0, "v", color="black", markersize=6, clip_on=False)
    ax.set_title(
        f"Born kernel of {name}: oi at the cell's centre, to a circle of {distance_Mm:g} Mm"
    )


def _draw_born_map(ax: Axes, born: Result, measurement: int) -> None:
    """Draw a Born kernel, scaled by its values below 1 Mm, as those above are far larger."""
    kernel = born["born_kernel"][measurement]
    _draw_map(ax, born, kernel, r"$K_\psi$ (s Mm⁻³)", scaled_below_Mm=1)


def _draw_map(ax: Axes, file: Result, values: Array, label: str, scaled_below_Mm: float) -> None:
    """Draw values(z, x), with a colour scale that spans those deeper than `scaled_below_Mm`."""
    x_Mm = file["x"]
    z_Mm = file["z"]
    bottom_Mm = -z_Mm[values.any(axis=1)].min(initial=-4)
    rows = panels.rows(z_Mm, bottom_Mm)
    columns = abs(x_Mm) <= _HALF_WIDTH_MM
    deep_values = values[z_Mm < -scaled_below_Mm]
    limit = float(abs(deep_values).max(initial=0))
    mesh = style.signed_map(ax, x_Mm[columns], z_Mm[rows], values[rows, columns], limit)
    style.depth_axis(ax, bottom_Mm)
    style.stretched_depth_axis(ax, bottom_Mm)
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02, extend="both")
