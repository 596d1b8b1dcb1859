"""This module draws the error bars, the resolution and the coverage of an inversion."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.model.flow import peak_speeds_m_s
from sparc2d.model.grid import Grid
from sparc2d.plots import panels, style
from sparc2d.storage import Result

ONE_SIGMA = 0.6827  # the chance that a Gaussian value lies within one standard deviation
# Each band is the ending of its variable's name, as in g_sigma_posterior, and its style.
BANDS = (
    ("_posterior", {"color": style.ORANGE, "alpha": 0.35, "label": "posterior, 1 s.d."}),
    ("", {"color": style.SKY, "alpha": 0.9, "label": "noise, 1 s.d."}),
)
_POSTERIOR_BAND, _NOISE_BAND = BANDS
_TOTAL_BAND = ("_total", _POSTERIOR_BAND[1] | {"label": "total, 1 s.d."})
_KERNEL_DEPTHS = (0.15, 0.35, 0.6, 0.85)  # as fractions of the depth that the data reach

_Bands = list[tuple[Array, dict[str, Any]]]  # each band's half-width by depth, and its style


@style.styled
def error_bars(grid: Grid, result: Result, errors: Result, coverage: Result | None) -> Figure:
    """Draw the recovered profiles with their errors, and how well each depth is resolved.

    With `coverage`, further panels show how often the error band holds, and the bias.
    """
    silent_Mm = float(errors.attrs["silent_below_Mm"])
    bottom_Mm = max(panels.bottom_Mm(result), 1.2 * silent_Mm)
    bottom_Mm = min(bottom_Mm, -grid.z_Mm[0])
    shown = panels.rows(grid.z_Mm, bottom_Mm)
    depth_Mm = -grid.z_Mm[shown]

    columns = 4 if coverage else 3
    figure = style.canvas(3.4 * columns, 10, f"{panels.name(result)}\n{panels.findings(result)}")
    axes = list(figure.subplots(2, columns).flat)
    _draw_profiles(axes[:3], grid, result, errors, shown)
    _draw_landmark(axes[0], result, errors, "peak")
    _draw_landmark(axes[1], result, errors, "reversal")

    g_bands_km = _error_bands(errors, "g", shown, style.KM_PER_MM)
    _draw_bands(axes[3], depth_Mm, 0 * depth_Mm, g_bands_km)
    if "g_true" in result:
        error_km = style.KM_PER_MM * (result["g_best"] - result["g_true"])[shown]
        axes[3].plot(error_km, depth_Mm, color=style.BLUE, label="recovered minus true")
    axes[3].set(xlabel="Error of $g$ (km)", title="Error")

    _draw_averaging_kernels(axes[4], errors, shown, silent_Mm or bottom_Mm)

    axes[5].plot(errors["recovery"][shown], depth_Mm, color=style.BLUE)
    axes[5].set_xlabel("Fraction of a bump recovered")
    axes[5].set_title(f"Recovery: the data reach {silent_Mm:.1f} Mm")

    if coverage:
        _draw_coverage(axes[6], coverage, shown)
        if "g_bias" in coverage:
            _draw_bands(axes[7], depth_Mm, 0 * depth_Mm, g_bands_km)
            _draw_bias(axes[7], coverage, shown, depth_Mm)
        else:
            axes.pop().remove()

    for ax in axes:
        style.depth_axis(ax, bottom_Mm)
        panels.silence(ax, errors)
        style.legend(ax)
    style.letter(axes)
    return figure


def _draw_profiles(
    axes: list[Axes], grid: Grid, result: Result, errors: Result, shown: slice
) -> None:
    """Draw g, vx and vz in three panels, each with its error bands and any true profile."""
    depth_Mm = -grid.z_Mm[shown]
    true_profiles = {}
    if "g_true" in result:
        vx_m_s, vz_m_s = peak_speeds_m_s(grid, result["f"], result["g_true"][:, None])
        true_profiles = {"g": result["g_true"], "vx": vx_m_s[:, 0], "vz": vz_m_s[:, 0]}
    fields = (
        ("g", "g_best", style.KM_PER_MM, "$g$ (km)", "Stream function"),
        ("vx", "vx_profile", 1, f"$v_x$ ({style.M_S})", "Horizontal flow"),
        ("vz", "vz_profile", 1, f"$v_z$ ({style.M_S})", "Vertical flow"),
    )
    for ax, (field, variable, scale, label, title) in zip(axes, fields, strict=True):
        recovered = scale * errors[variable][shown]
        _draw_bands(ax, depth_Mm, recovered, _error_bands(errors, field, shown, scale))
        if field in true_profiles:
            true = scale * true_profiles[field][shown]
            ax.plot(true, depth_Mm, "--", color="black", linewidth=1, label="true")
        ax.plot(recovered, depth_Mm, **style.RECOVERED)
        ax.set(xlabel=label, title=title)


def _error_bands(errors: Result, field: str, shown: slice, scale: float) -> _Bands:
    """Return the error bands of g, vx or vz, the wider first.

    Results of file format 1 have no total band, and an inversion without noise has no noise band.
    """
    wider_band = _TOTAL_BAND if "g_sigma_total" in errors else _POSTERIOR_BAND
    bands = []
    for ending, band_style in (wider_band, _NOISE_BAND):
        sigma = scale * errors[f"{field}_sigma{ending}"][shown]
        if sigma.any():
            bands.append((sigma, band_style))
    return bands


def _draw_bands(ax: Axes, depth_Mm: Array, centre: Array, bands: _Bands) -> None:
    """Shade each band on both sides of the profile `centre`."""
    for sigma, band_style in bands:
        ax.fill_betweenx(depth_Mm, centre - sigma, centre + sigma, linewidth=0, **band_style)
    ax.axvline(0, **style.GUIDE)


def _draw_landmark(ax: Axes, result: Result, errors: Result, landmark: str) -> None:
    """Mark the depth of the "peak" of g or of the "reversal" of vx, with its error bar."""
    depth_Mm = panels.landmark(result, f"{landmark}_depth_Mm", "best")
    if not np.isfinite(depth_Mm):
        return
    value = 0.0  # of vx, where it reverses
    if landmark == "peak":
        value = style.KM_PER_MM * np.interp(-depth_Mm, errors["z"], errors["g_best"])
    noise_sigma_Mm = errors.attrs[f"{landmark}_depth_sigma_Mm"]
    sigma_Mm = errors.attrs.get(f"{landmark}_depth_sigma_total_Mm", noise_sigma_Mm)
    label = f"{landmark} depth"
    ax.errorbar(value, depth_Mm, sigma_Mm, fmt="D", color=style.RED, capsize=3, label=label)


def _draw_averaging_kernels(ax: Axes, errors: Result, shown: slice, deepest_Mm: float) -> None:
    """Draw the averaging kernels of a few target depths, each with a marker at its target."""
    kernels = errors["averaging_kernel"]  # (target, z)
    depth_Mm = -errors["z_target"]
    targets = set()
    for fraction in _KERNEL_DEPTHS:
        targets.add(int(abs(depth_Mm - fraction * deepest_Mm).argmin()))

    # Near the surface vz is small, and large weights on it would dwarf all the rest.
    is_deep = depth_Mm >= 0.1 * deepest_Mm
    deep_weights = kernels[list(targets)][:, is_deep]
    right = 1.15 * abs(deep_weights).max()
    if right:
        left = min(1.15 * deep_weights.min(), -0.25 * right)
        ax.set_xlim(left, right)

    for index, target in enumerate(sorted(targets, reverse=True)):
        kernel = kernels[target]
        series = style.series(index)
        label = f"at {depth_Mm[target]:.1f} Mm"
        ax.plot(kernel[shown], -errors["z"][shown], color=series["color"])
        ax.plot(kernel[target], depth_Mm[target], **series, markersize=5, label=label)
    ax.axvline(0, **style.GUIDE)
    ax.set(xlabel="Weight of the true $v_z$ (Mm⁻¹)", title="Averaging kernels")


def _draw_coverage(ax: Axes, coverage: Result, shown: slice) -> None:
    """Draw how often the noise band holds the noise-free result, and how often the truth."""
    depth_Mm = -coverage["z"][shown]
    of_noise_free = coverage["coverage"][shown]
    ax.plot(of_noise_free, depth_Mm, color=style.BLUE, label="of the noise-free result")
    if "coverage_of_truth" in coverage:
        of_truth = coverage["coverage_of_truth"][shown]
        ax.plot(of_truth, depth_Mm, "--", color=style.RED, label="of the truth")
    ax.axvline(ONE_SIGMA, color="black", linewidth=0.7, label="expected")
    ax.set(xlim=(-0.03, 1.03), xlabel=f"Fraction of {coverage.attrs['draws']} draws")
    ax.set_title("Coverage by the noise band")


def _draw_bias(ax: Axes, coverage: Result, shown: slice, depth_Mm: Array) -> None:
    """Draw the error of the noise-free result, and the part that regularisation causes."""
    bias_km = style.KM_PER_MM * coverage["g_bias"][shown]
    smoothing_km = style.KM_PER_MM * coverage["g_bias_regularization"][shown]
    ax.plot(bias_km, depth_Mm, color=style.RED, label="noise-free minus true")
    ax.plot(smoothing_km, depth_Mm, "--", color="black", label="by regularisation")
    ax.set(xlabel="Bias of $g$ (km)", title="Bias")
