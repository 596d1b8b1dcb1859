"""Born kernels and averaging kernels in the (x, z) plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

_DISTANCE_MM = 45.0  # from the source to the receiver shown
_HALF_WIDTH_MM = 60.0


@style.styled
def born_kernels(born: Result, errors: Result | None = None) -> Figure:
    """One kernel of each ridge or filter. Beside them are the averaging kernels of `errors`."""
    of_stack = "filter" in born
    names = in_order(born["filter" if of_stack else "ridge"])
    targets = len(errors["target_z"]) if errors is not None and "target_z" in errors else 0
    rows = max(len(names), targets)
    figure = style.canvas(11 if targets else 6.5, 0.4 + 2 * rows)
    table = figure.subplots(rows, 1 + bool(targets), squeeze=False)
    drawn, in_3d = list(table[: len(names), 0]), of_stack or "source_y" in born
    for ax, name in zip(drawn, names, strict=True):
        (_of_ring if of_stack else _of_path)(ax, born, name)
    for target in range(targets):
        assert errors is not None
        ax, depth_Mm = table[target, 1], -errors["target_z"][target]
        _map(ax, errors, errors["averaging_map"][target], "Weight (Mm⁻²)", depth_Mm / 2)
        ax.plot(errors["target_x"][target], depth_Mm, "+", color="black", markersize=9)
        ax.set_title(rf"Averaging kernel of $c\,\psi$ at the cross, {depth_Mm:.1f} Mm down")
        panels.silence(ax, errors, across=True)
        drawn.append(ax)
    for ax in set(table.flat) - set(drawn):
        ax.remove()
    for ax in drawn if in_3d else []:
        ax.set(xlim=(0, min(born["x"][-1], _HALF_WIDTH_MM)), xlabel="Distance from the axis (Mm)")
    style.letter(drawn)
    return figure


def _of_path(ax: Axes, born: Result, ridge: str) -> None:
    sources_Mm, in_3d = np.unique(born["source_x"]), "source_y" in born
    source_Mm = sources_Mm[abs(sources_Mm + _DISTANCE_MM / 2).argmin()]
    own = np.flatnonzero((born["ridge"] == ridge) & (born["source_x"] == source_Mm))
    missed_Mm = born["receiver_x"][own] - source_Mm - _DISTANCE_MM
    if in_3d:  # the receiver most nearly opposite the source, across the cell's axis
        missed_Mm = np.hypot(*(born[f"receiver_{a}"] + born[f"source_{a}"] for a in "xy"))[own]
    index = own[abs(missed_Mm).argmin()]
    ends_Mm = np.array([born[f"{end}_x"][index] for end in ("source", "receiver")])
    if in_3d:
        ends_Mm = np.hypot(ends_Mm, [born[f"{end}_y"][index] for end in ("source", "receiver")])
    _born_map(ax, born, index)
    ax.plot(ends_Mm[0], 0, "*", color="black", markersize=9, clip_on=False)
    ax.plot(ends_Mm[1], 0, "v", color="black", markersize=6, clip_on=False)
    ax.set_title(f"Born kernel of {ridge}, from the star to the triangle")


def _of_ring(ax: Axes, born: Result, name: str) -> None:
    """Draws the Born kernel of the innermost ring's oi time, at the middle distance."""
    distance_Mm = np.unique(born["distance"])[len(np.unique(born["distance"])) // 2]
    own = (born["filter"] == name) & (born["distance"] == distance_Mm) & (born["component"] == "oi")
    _born_map(ax, born, int(own.argmax()))
    ax.plot(distance_Mm, 0, "v", color="black", markersize=6, clip_on=False)
    ax.set_title(
        f"Born kernel of {name}: oi at the cell's centre, to a circle of {distance_Mm:g} Mm"
    )


def _born_map(ax: Axes, born: Result, index: int) -> None:
    """Draws a Born kernel, scaled by its values below 1 Mm, as those above are far larger."""
    _map(ax, born, born["born_kernel"][index], r"$K_\psi$ (s Mm⁻³)", scaled_below_Mm=1)


def _map(ax: Axes, file: Result, values: Array, label: str, scaled_below_Mm: float) -> None:
    x_Mm, z_Mm = file["x"], file["z"]
    bottom = -z_Mm[values.any(axis=1)].min(initial=-4)
    shown, columns = panels.rows(z_Mm, bottom), abs(x_Mm) <= _HALF_WIDTH_MM
    limit = float(abs(values[z_Mm < -scaled_below_Mm]).max(initial=0))
    mesh = style.signed_map(ax, x_Mm[columns], z_Mm[shown], values[shown, columns], limit)
    style.depth_axis(ax, bottom)
    style.stretched_depth_axis(ax, bottom)
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02, extend="both")
