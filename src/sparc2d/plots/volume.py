"""This module draws a 3-D inversion: maps of its travel times, and cuts through its flow."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result, quoting

_ARROWS = 14  # across a horizontal cut
_POINTS_PER_ARROW = 8  # the colours are drawn on a mesh that is this much finer than the arrows


@style.styled
def travel_time_maps(result: Result, source: int = 0) -> Figure:
    """Draw one source's observed shifts, the fitted ones and their difference, for each ridge.

    Parameters
    ----------
    result : xarray.Dataset or Result
        An inversion of point sources in 3-D, as stored in ``inversion.nc``.
    source : int
        Which source to show, counted from 0 in the order of the measurements.

    Returns
    -------
    matplotlib.figure.Figure
        Maps in seconds against x and y in Mm. A star marks the source, and a cross the cell's axis.

    Examples
    --------
    >>> result = xarray.open_dataset("results/SG2/inversion.nc")  # doctest: +SKIP
    >>> travel_time_maps(result, source=1).savefig("maps.png")  # doctest: +SKIP
    """
    places_Mm = np.column_stack([result["source_x"], result["source_y"]])  # (measurement, 2)
    _, first_measurements = np.unique(places_Mm, axis=0, return_index=True)  # of each source
    source_x_Mm, source_y_Mm = places_Mm[np.sort(first_measurements)[source]]
    is_of_source = (result["source_x"] == source_x_Mm) & (result["source_y"] == source_y_Mm)

    ridges = in_order(result["ridge"])
    title = f"{panels.name(result)}: source at ({source_x_Mm:g}, {source_y_Mm:g}) Mm"
    figure = style.canvas(10.5, 0.5 + 2.8 * len(ridges), title)
    axes = figure.subplots(len(ridges), 3, sharex=True, sharey=True, squeeze=False)
    for row, ridge in zip(axes, ridges, strict=True):
        is_shown = is_of_source & (result["ridge"] == ridge)
        observed_s = -result["residual_start"][is_shown]
        residual_s = result["residual"][is_shown]
        largest_shift_s = float(abs(observed_s).max())
        largest_residual_s = float(abs(residual_s).max())
        maps = (
            ("observed", observed_s, largest_shift_s, "Shift from the start (s)"),
            ("fitted", observed_s + residual_s, largest_shift_s, "Shift from the start (s)"),
            ("fitted minus observed", residual_s, largest_residual_s, "Residual (s)"),
        )
        for ax, (name, times_s, limit_s, label) in zip(row, maps, strict=True):
            positions_Mm, image_s = _receiver_image(result, is_shown, times_s)
            _draw_horizontal_map(ax, positions_Mm, image_s, limit_s, label)
            ax.plot(source_x_Mm, source_y_Mm, "*", color="black", markersize=8)
            ax.plot(0, 0, "+", color="black", markersize=8)
            ax.set(title=f"{ridge}, {name}", facecolor="0.85")
    style.letter(axes.flat)
    return figure


@style.styled
def cuts(result: Result) -> Figure:
    """Draw the recovered flow, and any true one, in the plane y = 0 and at three depths.

    The depths are those of the surface, the fastest vertical flow and the fastest return flow.
    If no return flow is determined, the third is where the vertical flow has halved.

    Parameters
    ----------
    result : xarray.Dataset or Result
        An inversion in 3-D, as stored in ``inversion.nc``.

    Returns
    -------
    matplotlib.figure.Figure
        Maps in m/s against position in Mm. The horizontal cuts show vz in colour and the
        horizontal flow as arrows. Grey marks where the data say nothing.

    Examples
    --------
    >>> result = xarray.open_dataset("results/SG2/inversion.nc")  # doctest: +SKIP
    >>> cuts(result).savefig("cuts.png")  # doctest: +SKIP
    """
    flows = ["true", "best"] if "psi_true" in result else ["best"]
    figure = style.canvas(14, 0.5 + 3.1 * len(flows), panels.name(result))
    axes = figure.subplots(len(flows), 4, squeeze=False, width_ratios=[1.3, 1, 1, 1])
    panels.flow_maps(list(axes[:, 0]), result, "vx")
    for column, row in enumerate(_rows_to_cut(result), start=1):
        _draw_horizontal_cuts(list(axes[:, column]), result, flows, row)
    style.letter(axes.flat)
    return figure


def _draw_horizontal_cuts(axes: list[Axes], result: Result, flows: list[str], row: int) -> None:
    """Draw each of the flows, "true" or "best", at one row of the grid and on the same scales."""
    half_width_Mm = min(panels.half_width_Mm(result), result.attrs["box_width_Mm"] / 2)
    positions_Mm = np.linspace(-half_width_Mm, half_width_Mm, _POINTS_PER_ARROW * _ARROWS)
    x_Mm, y_Mm = np.meshgrid(positions_Mm, positions_Mm)
    r_Mm = np.hypot(x_Mm, y_Mm)
    along_side = slice(_POINTS_PER_ARROW // 2, None, _POINTS_PER_ARROW)
    at_arrows = (along_side, along_side)
    depth_Mm = -result["z"][row]
    vx_rows_m_s = [result[f"vx_{which}"][row] for which in flows]
    vz_rows_m_s = [result[f"vz_{which}"][row] for which in flows]
    fastest_vx_m_s = np.abs(vx_rows_m_s).max() or 1.0
    fastest_vz_m_s = np.abs(vz_rows_m_s).max()

    for ax, which in zip(axes, flows, strict=True):
        # The cell is axisymmetric, so its flow along x is its flow along any radius.
        outflow_m_s = np.interp(r_Mm, result["x"], result[f"vx_{which}"][row])
        upflow_m_s = np.interp(r_Mm, result["x"], result[f"vz_{which}"][row])
        vx_m_s = outflow_m_s * x_Mm / r_Mm
        vy_m_s = outflow_m_s * y_Mm / r_Mm
        _draw_horizontal_map(ax, positions_Mm, upflow_m_s, fastest_vz_m_s, f"$v_z$ ({style.M_S})")
        ax.quiver(
            x_Mm[at_arrows],
            y_Mm[at_arrows],
            vx_m_s[at_arrows],
            vy_m_s[at_arrows],
            scale=_ARROWS * fastest_vx_m_s,
            pivot="middle",
            minlength=0,
        )
        if which == "best":
            _shade_silent(ax, result, positions_Mm, depth_Mm)
        flow_name = "Recovered" if which == "best" else "True"
        ax.set_title(
            f"{flow_name}, {max(depth_Mm, 0):.1f} Mm down\n"
            f"arrows up to {abs(outflow_m_s).max():.0f} {style.M_S}"
        )


def _shade_silent(ax: Axes, result: Result, positions_Mm: Array, depth_Mm: float) -> None:
    """Shade the part of a horizontal cut about which the data say nothing."""
    r_Mm = np.hypot(positions_Mm, positions_Mm[:, None])
    is_silent = r_Mm > result.attrs.get("silent_beyond_Mm", np.inf)
    is_silent |= depth_Mm > result.attrs.get("silent_below_Mm", np.inf)
    if is_silent.any():
        ax.contourf(
            positions_Mm,
            positions_Mm,
            is_silent,
            levels=[0.5, 1.5],
            colors=style.SILENT["color"],
            alpha=style.SILENT["alpha"],
            zorder=style.SILENT["zorder"],
        )


def _rows_to_cut(result: Result) -> list[int]:
    """Return the rows of the surface, the fastest vertical flow and the fastest return flow.

    If the data do not determine a return flow, the third is where the vertical flow has halved.
    """
    surface_row = int(np.searchsorted(result["z"], 0)) - 1
    vx = result["vx_best"][: surface_row + 1]  # (z, x), from the bottom up
    vz = result["vz_best"][: surface_row + 1]
    fastest_vz = abs(vz).max(axis=1)
    peak_row = int(fastest_vz.argmax())

    # Follow the column with the fastest flow above the peak, and count that flow as positive.
    column = int(abs(vx[peak_row:]).max(axis=0).argmax())
    outflow = vx[:, column] * np.sign(vx[peak_row:, column].sum())
    deep_outflow = outflow[:peak_row]
    is_determined = "return_speed_m_s" not in quoting.reasons(result)
    if is_determined and deep_outflow.min(initial=0) < -0.01 * outflow.max():
        return [surface_row, peak_row, int(deep_outflow.argmin())]
    halved_rows = np.flatnonzero(fastest_vz[:peak_row] < fastest_vz[peak_row] / 2)
    return [surface_row, peak_row, int(halved_rows.max(initial=0))]


def _receiver_image(result: Result, is_shown: Array, values: Array) -> tuple[Array, Array]:
    """Return positions along x or y, and the values on (y, x), with NaN where there is none."""
    x_Mm = result["receiver_x"]
    y_Mm = result["receiver_y"]
    used_Mm = np.union1d(x_Mm, y_Mm)
    step_Mm = np.diff(used_Mm).min(initial=result.attrs["box_width_Mm"])
    columns = np.rint((x_Mm[is_shown] - used_Mm[0]) / step_Mm).astype(int)
    rows = np.rint((y_Mm[is_shown] - used_Mm[0]) / step_Mm).astype(int)
    positions_Mm = np.arange(used_Mm[0], used_Mm[-1] + step_Mm / 2, step_Mm)
    image = np.full((len(positions_Mm), len(positions_Mm)), np.nan)
    image[rows, columns] = values
    return positions_Mm, image


def _draw_horizontal_map(
    ax: Axes, positions_Mm: Array, values: Array, limit: float, label: str
) -> None:
    """Draw values(y, x) on a square, in colours from -limit to limit, with a colorbar."""
    limit = limit or 1.0
    mesh = ax.pcolormesh(
        positions_Mm, positions_Mm, values, cmap=style.SIGNED, clim=(-limit, limit), rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02, shrink=0.85)
    ax.set(xlabel="$x$ (Mm)", ylabel="$y$ (Mm)", aspect="equal")
