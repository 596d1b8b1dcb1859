"""This module draws the spline basis, and how well it fits a true profile."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.model.splines import FittedSpline
from sparc2d.plots import style


@style.styled
def spline_fit(name: str, spline: FittedSpline, z_Mm: Array, g_Mm: Array) -> Figure:
    """Draw the B-splines, their fit to the exact profile g(z), and the error of that fit."""
    figure = style.canvas(10.5, 4.4, style.plain(name))
    basis_ax, fit_ax, error_ax = figure.subplots(1, 3)
    _draw_basis(basis_ax, spline)

    lowest_z_Mm = spline.knots_Mm[0]
    highest_z_Mm = spline.knots_Mm[-1]
    is_inside = (lowest_z_Mm <= z_Mm) & (z_Mm <= highest_z_Mm)
    depth_Mm = -z_Mm[is_inside]
    exact_km = style.KM_PER_MM * g_Mm[is_inside]
    fitted_km = style.KM_PER_MM * spline(z_Mm[is_inside])
    exact_line = style.TRUE | {"label": "exact profile"}
    fit_ax.plot(exact_km, depth_Mm, **exact_line)
    fit_ax.plot(fitted_km, depth_Mm, "o", color=style.BLUE, markersize=2.5, label="spline fit")
    fit_ax.set(xlabel="$g$ (km)", title="Fit")
    style.legend(fit_ax)

    peak_km = abs(exact_km).max() or 1
    error_ax.plot(100 * (fitted_km - exact_km) / peak_km, depth_Mm, color=style.BLUE)
    error_ax.axvline(0, **style.GUIDE)
    error_ax.set(xlabel="Fit minus exact (% of the peak)", title="Error of the fit")
    error_ax.locator_params(axis="x", nbins=5)

    margin_Mm = 0.02 * (highest_z_Mm - lowest_z_Mm)
    for ax in figure.axes:
        style.depth_axis(ax, -lowest_z_Mm + margin_Mm, -highest_z_Mm - margin_Mm)
    style.letter(figure.axes)
    return figure


def _draw_basis(ax: Axes, spline: FittedSpline) -> None:
    """Draw the knots, the free B-splines in alternating blues, and the clamped ones in red."""
    z_Mm = np.linspace(spline.knots_Mm[0], spline.knots_Mm[-1], 1000)
    labels = {0: "free", spline.free: "clamped"}  # only the first of each is in the legend
    for index, values in enumerate(spline.splines(z_Mm).T):
        if index >= spline.free:
            colour = style.RED
        elif index % 2:
            colour = style.SKY
        else:
            colour = style.BLUE
        positive_values = np.where(values > 0, values, np.nan)
        ax.plot(positive_values, -z_Mm, color=colour, label=labels.get(index))
    ax.plot(0 * spline.knots_Mm, -spline.knots_Mm, ">", color="black", label="knots")
    ax.set(xlabel="B-spline (no unit)", title="Basis", xlim=(-0.04, 1.6))
    ax.set_xticks(np.linspace(0, 1, 6))
    style.legend(ax)
