"""One inversion at a glance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.measure.ridges import PACKETS
from sparc2d.plots import panels, style
from sparc2d.storage import Result


@style.styled
def summary(result: Result, weighted: bool = False) -> Figure:
    """`weighted` says that chi is weighted by the noise covariance."""
    count, truth = len(result["chi"]), "g_true" in result
    title = (
        f"{panels.name(result)}\n{result.attrs['method']}, {count} "
        f"iteration{'s' * (count > 1)}: {result.attrs['stop_reason']}"
    )
    figure = style.canvas(11, 8.4 if truth else 6, title)
    if truth:
        layout = [
            ["vx_true", "vx", "g"],
            ["vz_true", "vz", "g"],
            ["chi", "kappa", "residual"],
        ]
    else:
        layout = [["vx", "vz", "g"], ["chi", "residual", "g"]]
    ax = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    for field in ("vx", "vz"):
        panels.flow_maps([ax[key] for key in (f"{field}_true", field) if key in ax], result, field)
    _profiles(ax["g"], result)
    panels.chi(ax["chi"], result, weighted)
    _residuals(ax["residual"], result)
    if truth:
        panels.kappa(ax["kappa"], result)
    style.letter(ax.values())
    return figure


def _profiles(ax: Axes, result: Result) -> None:
    bottom = panels.bottom_Mm(result)
    start = {"color": "black", "linestyle": ":", "linewidth": 1, "label": "start"}
    lines = {"true": style.TRUE, "start": start, "best": style.RECOVERED, "linear": style.LINEAR}
    for which, line in lines.items():
        if f"g_{which}" in result:
            panels.profile(ax, result["z"], 1e3 * result[f"g_{which}"], bottom, **line)
    style.depth_axis(ax, bottom)
    ax.set(xlabel="$g$ (km)", title=r"Profile of $\psi = f(x)\,g(z)$")
    ax.legend(loc="lower right")


def _residuals(ax: Axes, result: Result) -> None:
    ridges = [ridge for ridge in PACKETS if ridge in result["ridge"]]
    rms = np.array(
        [
            [np.sqrt(np.mean(result[key][result["ridge"] == ridge] ** 2)) for ridge in ridges]
            for key in ("residual_start", "residual")
        ]
    )
    ax.plot(ridges, rms[0], "s", color="black", fillstyle="none", markersize=7, label="start")
    ax.plot(ridges, rms[1], "o", **style.RECOVERED, markersize=5)
    style.log_axis(ax, rms)
    ax.set_xlim(-0.5, len(ridges) - 0.5)
    ax.set(xlabel="Ridge", ylabel="RMS residual (s)", title="Travel-time residuals")
    low, high = ax.get_ylim()  # make room for the legend, whose keys look like data
    ax.set_ylim(top=high * (high / low) ** 0.15 if low > 0 else high)
    ax.legend(loc="upper center", ncols=2, edgecolor="0.8")
