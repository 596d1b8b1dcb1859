"""Error bars, resolution and coverage of an inversion."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.plots import panels, style
from sparc2d.storage import Result

ONE_SIGMA = 0.6827
BANDS = (
    ("_posterior", {"color": style.ORANGE, "alpha": 0.35, "label": "posterior, 1 s.d."}),
    ("", {"color": style.SKY, "alpha": 0.9, "label": "noise, 1 s.d."}),
)
_TOTAL = ("_total", BANDS[0][1] | {"label": "total, 1 s.d."})


@style.styled
def error_bars(grid: Grid, result: Result, errors: Result, coverage: Result | None) -> Figure:
    silent_Mm, truth = float(errors.attrs["silent_below_Mm"]), "g_true" in result
    bottom = min(max(panels.bottom_Mm(result), 1.2 * silent_Mm), -grid.z_Mm[0])
    columns = 4 if coverage else 3
    figure = style.canvas(3.4 * columns, 10, f"{panels.name(result)}\n{panels.findings(result)}")
    axes = list(figure.subplots(2, columns).flat)
    shown = panels.rows(grid.z_Mm, bottom)
    depth = -grid.z_Mm[shown]

    true: list[Array | None] = [None] * 3
    if truth:
        speeds = peak_speeds_m_s(grid, result["f"], result["g_true"][:, None])
        true = [result["g_true"], *(v[:, 0] for v in speeds)]
    fields = (
        ("g", "g_best", 1e3, "$g$ (km)", "Stream function"),
        ("vx", "vx_profile", 1, f"$v_x$ ({style.M_S})", "Horizontal flow"),
        ("vz", "vz_profile", 1, f"$v_z$ ({style.M_S})", "Vertical flow"),
    )
    for ax, exact, (field, key, scale, label, title) in zip(axes, true, fields, strict=False):
        best = scale * errors[key][shown]
        _bands(ax, depth, best, _sigmas(errors, field, shown, scale))
        if exact is not None:
            ax.plot(scale * exact[shown], depth, "--", color="black", linewidth=1, label="true")
        ax.plot(best, depth, **style.RECOVERED)
        ax.set(xlabel=label, title=title)
    for ax, mark in zip(axes, ("peak", "reversal"), strict=False):
        _landmark(ax, result, errors, mark)

    sigmas_km = _sigmas(errors, "g", shown, 1e3)
    _bands(axes[3], depth, 0 * depth, sigmas_km)
    if truth:
        miss_km = 1e3 * (result["g_best"] - result["g_true"])[shown]
        axes[3].plot(miss_km, depth, color=style.BLUE, label="recovered minus true")
    axes[3].set(xlabel="Error of $g$ (km)", title="Error")
    _kernels(axes[4], errors, shown, silent_Mm or bottom)
    axes[5].plot(errors["recovery"][shown], depth, color=style.BLUE)
    title = f"Recovery: silent below {silent_Mm:.1f} Mm"
    axes[5].set(xlabel="Fraction of a bump recovered", title=title)
    if coverage:
        _coverage(axes[6], coverage, shown)
        if "g_bias" in coverage:
            _bands(axes[7], depth, 0 * depth, sigmas_km)
            bias_km = 1e3 * coverage["g_bias"][shown]
            axes[7].plot(bias_km, depth, color=style.RED, label="noise-free minus true")
            smoothing_km = 1e3 * coverage["g_bias_regularization"][shown]
            axes[7].plot(smoothing_km, depth, "--", color="black", label="by regularisation")
            axes[7].set(xlabel="Bias of $g$ (km)", title="Bias")
        else:
            axes.pop().remove()
    for ax in axes:
        style.depth_axis(ax, bottom)
        panels.silence(ax, errors)
        style.legend(ax)
    style.letter(axes)
    return figure


def _depth_sigma_Mm(errors: Result, mark: str) -> float:
    of_noise = errors.attrs[f"{mark}_depth_sigma_Mm"]
    return errors.attrs.get(f"{mark}_depth_sigma_total_Mm", of_noise)


def _sigmas(errors: Result, field: str, shown: slice, scale: float) -> list[tuple[Array, Any]]:
    """Each error band's sigma and style.

    A file of format 1 has no total band, and an inversion without noise has no noise band.
    """
    bands = (_TOTAL if "g_sigma_total" in errors else BANDS[0], BANDS[1])
    found = [(scale * errors[f"{field}_sigma{ending}"][shown], look) for ending, look in bands]
    return [(sigma, look) for sigma, look in found if sigma.any()]


def _bands(ax: Axes, depth: Array, centre: Array, sigmas: list[tuple[Array, Any]]) -> None:
    for sigma, look in sigmas:
        ax.fill_betweenx(depth, centre - sigma, centre + sigma, linewidth=0, **look)
    ax.axvline(0, **style.GUIDE)


def _landmark(ax: Axes, result: Result, errors: Result, mark: str) -> None:
    depth = panels.landmark(result, f"{mark}_depth_Mm", "best")
    if np.isfinite(depth):
        at = 1e3 * np.interp(-depth, errors["z"], errors["g_best"]) if mark == "peak" else 0
        sigma = _depth_sigma_Mm(errors, mark)
        ax.errorbar(at, depth, sigma, fmt="D", color=style.RED, capsize=3, label=f"{mark} depth")


def _kernels(ax: Axes, errors: Result, shown: slice, deepest_Mm: float) -> None:
    depth = -errors["z_target"]
    targets = {int(abs(depth - part * deepest_Mm).argmin()) for part in (0.15, 0.35, 0.6, 0.85)}
    # Near the surface vz is small, and large weights on it would dwarf all the rest.
    deep = errors["averaging_kernel"][list(targets)][:, depth >= 0.1 * deepest_Mm]
    if limit := 1.15 * abs(deep).max():
        ax.set_xlim(min(1.15 * deep.min(), -0.25 * limit), limit)
    for i, row in enumerate(sorted(targets, reverse=True)):
        kernel, look = errors["averaging_kernel"][row], style.series(i)
        ax.plot(kernel[shown], -errors["z"][shown], color=look["color"])
        ax.plot(kernel[row], depth[row], **look, markersize=5, label=f"at {depth[row]:.1f} Mm")
    ax.axvline(0, **style.GUIDE)
    ax.set(xlabel="Weight of the true $v_z$ (Mm⁻¹)", title="Averaging kernels")


def _coverage(ax: Axes, coverage: Result, shown: slice) -> None:
    depth = -coverage["z"][shown]
    ax.plot(coverage["coverage"][shown], depth, color=style.BLUE, label="of the noise-free result")
    if "coverage_of_truth" in coverage:
        of_truth = coverage["coverage_of_truth"][shown]
        ax.plot(of_truth, depth, "--", color=style.RED, label="of the truth")
    ax.axvline(ONE_SIGMA, color="black", linewidth=0.7, label="expected")
    ax.set(xlim=(-0.03, 1.03), xlabel=f"Fraction of {coverage.attrs['draws']} draws")
    ax.set_title("Coverage by the noise band")
