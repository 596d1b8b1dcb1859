"""This module draws recovered flows against the true ones, as the paper shows them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.plots import panels, style
from sparc2d.storage import Result, quoting

DOTS = {"color": style.BLUE, "marker": "o", "markersize": 2.5, "linewidth": 0.6}


@style.styled
def flows(result: Result, weighted: bool = False) -> Figure:
    """Draw the recovered vx and vz, and the travel-time misfit at each iteration.

    If the true flow is known, it is drawn too, with the model's misfit by depth and by iteration.

    Parameters
    ----------
    result : xarray.Dataset or Result
        An inversion, as stored in ``inversion.nc``.
    weighted : bool
        Whether the misfit is weighted by the noise, and so has no unit. This sets only a label,
        and is implied if the result holds the noise.

    Returns
    -------
    matplotlib.figure.Figure
        Maps in m/s against x and depth in Mm, and the misfits.

    Examples
    --------
    >>> result = xarray.open_dataset("results/SG2/inversion.nc")  # doctest: +SKIP
    >>> flows(result).savefig("flows.png")  # doctest: +SKIP
    """
    has_truth = "g_true" in result
    if has_truth:
        height_in = 8.6
        layout = [
            ["vx_true", "vx", "vx_kappa"],
            ["vz_true", "vz", "vz_kappa"],
            ["chi", "kappa", "psi_kappa"],
        ]
    else:
        height_in = 3.6
        layout = [["vx", "vz", "chi"]]
    figure = style.canvas(11, height_in, panels.name(result))
    axes = figure.subplot_mosaic(layout)  # type: ignore[arg-type]

    for field in ("vx", "vz"):
        map_axes = [axes[f"{field}_true"], axes[field]] if has_truth else [axes[field]]
        panels.flow_maps(map_axes, result, field)
    panels.chi(axes["chi"], result, weighted)
    if has_truth:
        panels.kappa(axes["kappa"], result)
        _draw_misfits_by_depth(axes, result)
    style.letter(axes.values())
    return figure


def _draw_misfits_by_depth(axes: dict[str, Axes], result: Result) -> None:
    """Draw kappa(z) of psi, vx and vz, down to where all three have died away."""
    kappas = result["kappa_z"]  # (field, z)
    peaks = kappas.max(axis=1, keepdims=True)
    is_visible = (kappas > panels.VISIBLE * peaks).any(axis=0)
    deepest_visible_Mm = -result["z"][is_visible].min(initial=0)
    bottom_Mm = max(panels.bottom_Mm(result), 1.1 * deepest_visible_Mm)
    for field, kappa in zip(result["field"], kappas, strict=True):
        ax = axes[f"{field}_kappa"]
        panels.profile(ax, result["z"], kappa, bottom_Mm, color=style.BLUE)
        style.depth_axis(ax, bottom_Mm)
        panels.silence(ax, result)
        ax.set_title(f"Misfit of ${style.SYMBOLS[field]}$ by depth")
        ax.set_xlabel(r"$\kappa(z)$ (relative to the peak)")


@style.styled
def profiles(results: Sequence[Result], grid: Grid) -> Figure:
    """Draw the true and recovered profiles of g and vx, in one row per model.

    A first column compares the B-spline coefficients, for the models whose truth has any.
    """
    has_splines = any("spline_true" in result for result in results)
    columns = 3 if has_splines else 2
    figure = style.canvas(3.6 * columns, 0.3 + 3.1 * len(results))
    axes = figure.subplots(len(results), columns, squeeze=False)
    for row, result in zip(axes, results, strict=True):
        if "spline_true" in result:
            _draw_coefficients(row[0], result)
        elif has_splines:
            row[0].remove()
        _draw_g_and_vx(row[-2], row[-1], result, grid)
    style.letter(figure.axes)
    return figure


def _draw_g_and_vx(g_ax: Axes, vx_ax: Axes, result: Result, grid: Grid) -> None:
    """Draw one model's g and its fastest vx at each depth, both true and recovered."""
    bottom_Mm = panels.bottom_Mm(result)
    lines = {"g_true": style.TRUE, "g_best": style.RECOVERED | DOTS}
    for variable, line in lines.items():
        if variable not in result:
            continue
        g_Mm = result[variable]
        vx_by_profile, _ = peak_speeds_m_s(grid, result["f"], g_Mm[:, None])
        vx_m_s = vx_by_profile[:, 0]
        if variable == "g_best":
            panels.band(g_ax, result, "g", g_Mm, bottom_Mm, style.KM_PER_MM)
            panels.band(vx_ax, result, "vx", vx_m_s, bottom_Mm)
        panels.profile(g_ax, grid.z_Mm, style.KM_PER_MM * g_Mm, bottom_Mm, **line)
        panels.profile(vx_ax, grid.z_Mm, vx_m_s, bottom_Mm, **line)
    g_ax.set(xlabel="$g$ (km)", title=f"{panels.name(result)}: stream function")
    vx_ax.set(xlabel=f"$v_x$ ({style.M_S})", title=f"{panels.name(result)}: horizontal flow")
    for ax in (g_ax, vx_ax):
        style.depth_axis(ax, bottom_Mm)
        ax.axvline(0, **style.GUIDE)
        panels.silence(ax, result)
        style.legend(ax)


def _draw_coefficients(ax: Axes, result: Result) -> None:
    """Draw the true B-spline coefficients as bars, and the recovered ones as markers."""
    true_km = style.KM_PER_MM * result["spline_true"]
    recovered_km = style.KM_PER_MM * result["spline_best"]
    index = np.arange(len(true_km))
    is_free = index < len(result["coefficients"])
    ax.barh(index, true_km, color=style.TRUE["color"], label="true")
    ax.plot(recovered_km[is_free], index[is_free], "o", **style.RECOVERED)
    clamped_km = recovered_km[~is_free]
    ax.plot(
        clamped_km, index[~is_free], "s", color="black", markerfacecolor="white", label="clamped"
    )
    ax.locator_params(axis="y", integer=True)
    ax.use_sticky_edges = False
    ax.set(xlabel="Coefficient (km)", ylabel="B-spline, from the deepest")
    ax.set_title(f"{panels.name(result)}: coefficients")
    style.legend(ax)


@style.styled
def depths(results: Sequence[Result]) -> Figure:
    """Draw the recovered depths of the peak and the reversal against the true ones, by model."""
    figure = style.canvas(8.4, 4.9)
    peak_ax, reversal_ax = figure.subplots(1, 2)
    _draw_depths(peak_ax, results, "peak_depth_Mm", "Peak of $g$")
    _draw_depths(reversal_ax, results, "reversal_depth_Mm", "Reversal of $v_x$")
    style.letter(figure.axes)
    return figure


def _draw_depths(ax: Axes, results: Sequence[Result], variable: str, title: str) -> None:
    """Draw one depth of each model, recovered against true, with any error bar."""
    all_depths_Mm = []
    for index, result in enumerate(results):
        true_Mm = panels.landmark(result, variable, "true")
        recovered_Mm = panels.landmark(result, variable, "best")
        all_depths_Mm += [true_Mm, recovered_Mm]
        if np.isfinite(true_Mm) and np.isfinite(recovered_Mm):
            note = f"{recovered_Mm - true_Mm:+z.3f} Mm"
        else:
            note = quoting.quoted(result, variable)
        label = f"{panels.name(result)} ({note})".replace("(-", "(\N{MINUS SIGN}")
        series = style.series(index)
        ax.plot(true_Mm, recovered_Mm, **series, linestyle="", markersize=7, label=label)
        sigma_Mm = result.attrs.get(quoting.attribute(variable, "sigma_total"), 0)
        if sigma_Mm > 0:
            ax.vlines(true_Mm, recovered_Mm - sigma_Mm, recovered_Mm + sigma_Mm, series["color"])

    deepest_Mm = np.max(all_depths_Mm, where=np.isfinite(all_depths_Mm), initial=1)
    limits = (0, 1.15 * deepest_Mm)
    ax.plot(limits, limits, **style.GUIDE, zorder=0)
    ax.set(xlim=limits, ylim=limits, title=title)
    ax.set(xlabel="True depth (Mm)", ylabel="Recovered depth (Mm)")
    style.legend(ax, title="Recovered minus true", title_fontsize=8)
