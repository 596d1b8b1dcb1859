"""A cube's power spectrum and travel-time maps, and the average supergranule."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from sparc2d.base.arrays import Array
from sparc2d.plots import style
from sparc2d.storage import Result

_SHOWN_MM = 15.0  # the distance drawn is the one nearest to this
_SMOOTHING_MM = 2.0  # or single pixels' noise would hide the cells
_POWER_DECADES = 4
_MOST_FILTERS = 6


@style.styled
def maps(result: Result) -> Figure:
    """A cube's spectrum, cross-covariances and first filter's maps, with filters and windows."""
    at, (name, *_) = _shown(result)
    figure = style.canvas(12, 7.5, _title(result, result.path.name))
    top, bottom = figure.subfigures(2, height_ratios=[5, 3], squeeze=False).flat
    left, right = top.subplots(1, 2)
    _power(left, result)
    _covariances(right, result, at)
    bottom.suptitle(f"{name} at {result['distance'][at]:g} Mm, smoothed over {_SMOOTHING_MM:g} Mm")
    sigma = _SMOOTHING_MM / np.asarray(result.attrs["pixel_Mm"])
    panels = zip(bottom.subplots(1, 4), result["geometry"], result["tau"][0, at], strict=True)
    for ax, geometry, tau_s in panels:
        _map(ax, result, gaussian_filter(tau_s, sigma), geometry)
    return figure


@style.styled
def spectrum(result: Result) -> Figure:
    """The spectrum and cross-covariances of a cube or a stack, with the filters and windows."""
    attrs = result.attrs
    cube = attrs.get("cube_file", result.path.name)
    if "unmeasured" in attrs:
        heading = f"{cube} has no spectrum: {attrs['unmeasured']}"
        return style.canvas(12, 1, style.plain(textwrap.fill(heading, 140)))
    heading = "The mean spectrum of the cubes" if "cells" in attrs else f"The spectrum of {cube}"
    figure = style.canvas(12, 5, _title(result, heading))
    left, right = figure.subplots(1, 2)
    _power(left, result)
    _covariances(right, result, _shown(result)[0])
    return figure


@style.styled
def cell(result: Result) -> Figure:
    """Each filter's stacked oi map, and its profiles with their one-sigma error bars."""
    at, names = _shown(result)
    title = _title(result, f"The average of {result.attrs['cells']} cells")
    figure = style.canvas(12, 1 + 2.4 * len(names), title)
    grid = figure.subplots(len(names), 4, squeeze=False)
    oi = result["geometry"].tolist().index("oi")
    for i, (name, row) in enumerate(zip(names, grid, strict=True)):
        _map(row[0], result, result["tau"][i, at, oi], f"{name}, oi, {result['distance'][at]:g} Mm")
        for c, (ax, component) in enumerate(zip(row[1:], result["component"], strict=True)):
            for d, distance_Mm in enumerate(result["distance"]):
                tau_s, sigma_s = (
                    result[key][i, d, c] for key in ("tau_profile", "tau_profile_sigma")
                )
                ax.errorbar(
                    result["r"], tau_s, sigma_s, label=f"{distance_Mm:g} Mm", **style.series(d)
                )
            ax.axhline(0, **style.GUIDE)
            ax.set(title=f"{name}, {component}", xlabel="$r$ (Mm)", ylabel="Shift (s)")
    grid[0, -1].legend()
    return figure


def _power(ax: Axes, result: Result) -> None:
    """Draws the spectrum, the background's ridges (dashed) and each filter's half-gain contour."""
    k, nu, power = result["k"], result["nu"], result["power"]
    peak = power[result["gain"].any(axis=0)].max(initial=power.max() * 1e-12)
    level = np.log10(np.maximum(power / peak, 10.0**-_POWER_DECADES))
    image = ax.pcolormesh(k, nu, level, cmap="Greys", vmin=-_POWER_DECADES, vmax=0)
    ax.figure.colorbar(image, ax=ax, label="log₁₀ of relative power")
    ridges = ax.plot(k, result["ridge_frequency"].T, "--", color=style.SKY, linewidth=0.7)
    ridges[0].set_label("background")
    for index, (name, gain) in enumerate(zip(result["filter"], result["gain"], strict=True)):
        colour = style.series(index)["color"]
        if gain.max() > 0.5:
            ax.contour(k, nu, gain, [0.5], colors=[colour], linewidths=1)
        ax.plot([], color=colour, label=name)
    ax.legend(loc="lower right", ncols=2, frameon=True, framealpha=0.9)
    ax.set(
        xlim=(0, min(k[-1], 3)), ylim=(0, nu[-1]), xlabel="$k$ (rad/Mm)", ylabel="Frequency (mHz)"
    )
    ax.set_title("Power, the background's ridges and the filters")


def _covariances(ax: Axes, result: Result, at: int) -> None:
    lag_min = result["lag"] / 60
    pairs = zip(result["cross_covariance"][:, at], result["window"][:, at], strict=True)
    for index, (covariance, window) in enumerate(pairs):
        colour = style.series(index)["color"]
        ax.fill_between(
            lag_min, index - window / 2.2, index + window / 2.2, color=colour, alpha=0.15, lw=0
        )
        ax.plot(lag_min, index + covariance / abs(covariance).max() / 2.2, color=colour)
    ax.set_yticks(range(len(result["filter"])), result["filter"].tolist())
    ax.set(xlim=(0, lag_min[-1]), xlabel="Time lag (min)")
    ax.set_title(f"Reference cross-covariances and windows at {result['distance'][at]:g} Mm")


def _map(ax: Axes, result: Result, tau_s: Array, title: str) -> None:
    x, y = result["x"], result["y"]
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    limit = float(np.percentile(abs(tau_s), 99.5)) or 1.0
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    image = ax.imshow(tau_s, style.SIGNED, origin="lower", extent=extent, clim=(-limit, limit))
    ax.figure.colorbar(image, ax=ax, label="s")
    ax.set(title=title, xlabel="$x$ (Mm)", ylabel="$y$ (Mm)")


def _shown(result: Result) -> tuple[int, list[str]]:
    at = int(abs(result["distance"] - _SHOWN_MM).argmin())
    return at, result["filter"].tolist()[:_MOST_FILTERS]


def _title(result: Result, heading: str) -> str:
    # The figure is for judging the ridges, so warnings about them come first.
    lines = sorted(result.attrs["warnings"].splitlines(), key=lambda line: "ridges" not in line)
    warnings = [textwrap.shorten(f"Warning: {line}", 270) for line in lines[:3]]
    warnings += [f"The file has {len(lines) - 3} more warnings."] * (len(lines) > 3)
    return style.plain("\n".join([heading, *(textwrap.fill(line, 140) for line in warnings)]))
