"""A 3-D inversion: maps of its travel times, and cuts through its flow."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.measure.ridges import in_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result, quoting

_ARROWS = 14  # across a horizontal cut


@style.styled
def travel_time_maps(result: Result, source: int = 0) -> Figure:
    """For each ridge, one source's observed shifts, the fitted ones and their difference."""
    places_Mm = np.column_stack([result["source_x"], result["source_y"]])
    place_Mm = places_Mm[np.sort(np.unique(places_Mm, axis=0, return_index=True)[1])[source]]
    ridges = in_order(result["ridge"])
    title = f"{panels.name(result)}: source at ({place_Mm[0]:g}, {place_Mm[1]:g}) Mm"
    figure = style.canvas(10.5, 0.5 + 2.8 * len(ridges), title)
    table = figure.subplots(len(ridges), 3, sharex=True, sharey=True, squeeze=False)
    for row, ridge in zip(table, ridges, strict=True):
        own = (places_Mm == place_Mm).all(axis=1) & (result["ridge"] == ridge)
        observed_s, residual_s = -result["residual_start"][own], result["residual"][own]
        maps = {
            "observed": (observed_s, observed_s, "Shift from the start (s)"),
            "fitted": (observed_s + residual_s, observed_s, "Shift from the start (s)"),
            "fitted minus observed": (residual_s, residual_s, "Residual (s)"),
        }
        for ax, (kind, (values, scale, label)) in zip(row, maps.items(), strict=True):
            _surface_map(ax, *_on_lattice(result, own, values), float(abs(scale).max()), label)
            ax.plot(*place_Mm, "*", color="black", markersize=8)
            ax.plot(0, 0, "+", color="black", markersize=8)
            ax.set(title=f"{ridge}, {kind}", facecolor="0.85")
    style.letter(table.flat)
    return figure


@style.styled
def cuts(result: Result) -> Figure:
    """The true and the recovered flow in the plane y = 0, and at three depths."""
    kinds = [("true", "True")] * ("psi_true" in result) + [("best", "Recovered")]
    figure = style.canvas(14, 0.5 + 3.1 * len(kinds), panels.name(result))
    table = figure.subplots(len(kinds), 4, squeeze=False, width_ratios=[1.3, 1, 1, 1])
    panels.flow_maps(list(table[:, 0]), result, "vx")
    half_Mm = min(panels.half_width_Mm(result), result.attrs["box_width_Mm"] / 2)
    at_Mm = np.linspace(-half_Mm, half_Mm, 8 * _ARROWS)
    x_Mm, y_Mm = np.meshgrid(at_Mm, at_Mm)
    r_Mm, few = np.hypot(x_Mm, y_Mm), np.s_[4::8, 4::8]
    for column, row in zip(table.T[1:], _telling_rows(result), strict=True):
        fastest_m_s = {
            field: max(abs(result[f"{field}_{which}"][row]).max() for which, _ in kinds) or 1.0
            for field in ("vx", "vz")
        }
        for ax, (which, title) in zip(column, kinds, strict=True):
            outwards, upwards = (
                np.interp(r_Mm, result["x"], result[f"{field}_{which}"][row])
                for field in ("vx", "vz")
            )
            _surface_map(ax, at_Mm, upwards, fastest_m_s["vz"], f"$v_z$ ({style.M_S})")
            arrows = [(outwards * along / r_Mm)[few] for along in (x_Mm, y_Mm)]
            scale = _ARROWS * fastest_m_s["vx"]
            ax.quiver(x_Mm[few], y_Mm[few], *arrows, scale=scale, pivot="middle", minlength=0)
            if which == "best":
                _shade_silent(ax, result, at_Mm, -result["z"][row])
            ax.set_title(
                f"{title}, {max(-result['z'][row], 0):.1f} Mm down\n"
                f"arrows up to {abs(outwards).max():.0f} {style.M_S}"
            )
    style.letter(table.flat)
    return figure


def _shade_silent(ax: Axes, result: Result, at_Mm: Array, depth_Mm: float) -> None:
    silent = np.hypot(at_Mm, at_Mm[:, None]) > result.attrs.get("silent_beyond_Mm", np.inf)
    silent |= depth_Mm > result.attrs.get("silent_below_Mm", np.inf)
    look = {key: style.SILENT[key] for key in ("alpha", "zorder")}
    if silent.any():
        ax.contourf(at_Mm, at_Mm, silent, [0.5, 1.5], colors=style.SILENT["color"], **look)


def _telling_rows(result: Result) -> list[int]:
    """The rows of the surface, the fastest vertical flow, and the fastest return flow below it.

    If the data do not determine a return flow, the third is where the vertical flow has halved.
    """
    surface = int(np.searchsorted(result["z"], 0)) - 1
    vx, vz = (result[f"{field}_best"][: surface + 1] for field in ("vx", "vz"))
    peak = int(abs(vz).max(axis=1).argmax())
    column = int(abs(vx[peak:]).max(axis=0).argmax())
    outwards = vx[:, column] * np.sign(vx[peak:, column].sum())
    is_claimed = "return_speed_m_s" not in quoting.reasons(result)
    if is_claimed and outwards[:peak].min(initial=0) < -0.01 * outwards.max():
        return [surface, peak, int(outwards[:peak].argmin())]
    halved = abs(vz[:peak]).max(axis=1) < abs(vz[peak]).max() / 2
    return [surface, peak, int(np.flatnonzero(halved).max(initial=0))]


def _on_lattice(result: Result, own: Array, values: Array) -> tuple[Array, Array]:
    """Positions along x or y, and an image of the receivers, with NaN where nothing is measured."""
    x_Mm, y_Mm = result["receiver_x"], result["receiver_y"]
    used_Mm = np.union1d(x_Mm, y_Mm)
    step_Mm = np.diff(used_Mm).min(initial=result.attrs["box_width_Mm"])
    column, line = (np.rint((at[own] - used_Mm[0]) / step_Mm).astype(int) for at in (x_Mm, y_Mm))
    at_Mm = np.arange(used_Mm[0], used_Mm[-1] + step_Mm / 2, step_Mm)
    image = np.full((len(at_Mm), len(at_Mm)), np.nan)
    image[line, column] = values
    return at_Mm, image


def _surface_map(ax: Axes, at_Mm: Array, values: Array, limit: float, label: str) -> None:
    limit = limit or 1.0
    mesh = ax.pcolormesh(
        at_Mm, at_Mm, values, cmap=style.SIGNED, clim=(-limit, limit), rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02, shrink=0.85)
    ax.set(xlabel="$x$ (Mm)", ylabel="$y$ (Mm)", aspect="equal")
