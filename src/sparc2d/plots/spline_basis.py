"""The spline basis, and how well it fits a true profile."""

import numpy as np
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.model.splines import FittedSpline
from sparc2d.plots import style


@style.styled
def spline_fit(name: str, spline: FittedSpline, z_Mm: Array, g_Mm: Array) -> Figure:
    figure = style.canvas(10.5, 4.4, style.plain(name))
    basis, fit, error = figure.subplots(1, 3)
    bottom, top = spline.knots_Mm[[0, -1]]
    fine = np.linspace(bottom, top, 1000)
    for i, values in enumerate(spline.splines(fine).T):
        colour = (style.BLUE, style.SKY)[i % 2] if i < spline.free else style.RED
        label = {0: "free", spline.free: "clamped"}.get(i)
        basis.plot(np.where(values > 0, values, np.nan), -fine, color=colour, label=label)
    basis.plot(0 * spline.knots_Mm, -spline.knots_Mm, ">", color="black", label="knots")
    basis.set(xlabel="B-spline (no unit)", title="Basis", xlim=(-0.04, 1.6))
    basis.set_xticks(np.linspace(0, 1, 6))
    style.legend(basis)

    inside = (bottom <= z_Mm) & (z_Mm <= top)
    z, exact_km, fitted_km = z_Mm[inside], 1e3 * g_Mm[inside], 1e3 * spline(z_Mm[inside])
    fit.plot(exact_km, -z, **style.TRUE | {"label": "exact profile"})
    fit.plot(fitted_km, -z, "o", color=style.BLUE, markersize=2.5, label="spline fit")
    fit.set(xlabel="$g$ (km)", title="Fit")
    style.legend(fit)
    error.plot(100 * (fitted_km - exact_km) / (abs(exact_km).max() or 1), -z, color=style.BLUE)
    error.axvline(0, **style.GUIDE)
    error.set(xlabel="Fit minus exact (% of the peak)", title="Error of the fit")
    error.locator_params(axis="x", nbins=5)
    margin = 0.02 * (top - bottom)
    for ax in figure.axes:
        style.depth_axis(ax, margin - bottom, -top - margin)
    style.letter(figure.axes)
    return figure
