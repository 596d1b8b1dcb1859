"""The quality of every cube of a stack."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sparc2d.base.arrays import Array
from sparc2d.cubes.maps.quality import table
from sparc2d.cubes.maps.screening import FAULTS
from sparc2d.plots import style
from sparc2d.storage import Result

_MOST_NAMED = 30
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


@style.styled
def quality(stack: Result) -> Figure:
    """Each cube's quality, in the order of the stack's table. Unknown values are not drawn."""
    rows = table(stack)
    at, left_out = np.arange(1, len(rows) + 1), np.array([bool(r.get("left_out")) for r in rows])

    def column(key: str) -> Array:
        return np.array([float(row.get(key) or "nan") for row in rows])

    title = f"The quality of {len(rows)} cubes"
    title += f", of which the {left_out.sum()} in grey are left out" * bool(left_out.any())
    figure = style.canvas(10, 9, title)
    frames, drift, rms, place, cells = panels = figure.subplots(5, sharex=True)
    shares = {fault: 100 * column(f"{fault}_frames") / column("frames") for fault in FAULTS}
    rest = 100 * (1 - column("coverage")) - np.nansum(list(shares.values()), axis=0)
    _bars(frames, shares | {"cause unknown": np.where(rest > 1e-3, rest, 0)})
    frames.set(title="Frames that are not real data", ylabel="%")
    for index, way in enumerate(("west", "north")):
        speeds = column(f"drift_{way}_m_s")
        drift.plot(at, speeds, linestyle="", label=f"to the {way}", **style.series(index))
    drift.axhline(0, **style.GUIDE)
    drift.legend(**_BESIDE)
    drift.set(title="Tracking error", ylabel=style.M_S)
    for ax, key, name, unit in (
        (rms, "rms_m_s", "Variation in time", f"rms ({style.M_S})"),
        (place, "disc_angle_deg", "Distance from the disc's centre", "degrees"),
    ):
        ax.plot(at, column(key), linestyle="", clip_on=False, **style.series(0))
        ax.set(title=name, ylabel=unit, ylim=(0, 1.15 * np.nanmax([*column(key), 1e-9])))
        if np.isnan(column(key)).all():
            ax.text(0.5, 0.5, "not known", ha="center", transform=ax.transAxes, color=style.GREY)
            ax.set_yticks([])
    _bars(cells, {"stacked": column("cells"), "masked": column("masked_cells")})
    cells.set(title="Cells", ylabel="Number", xlim=(0.5, len(rows) + 0.5))
    for ax in panels:
        for x in at[left_out]:
            ax.axvspan(x - 0.5, x + 0.5, color="0.88", linewidth=0, zorder=0)
    if len(rows) <= _MOST_NAMED:
        names = [Path(row["file"]).name for row in rows]
        short = [style.plain(name if len(name) < 30 else f"…{name[-28:]}") for name in names]
        cells.set_xticks(at, short, rotation=40, ha="right", rotation_mode="anchor")
    else:
        cells.xaxis.set_major_locator(MaxNLocator(integer=True))
        cells.set_xlabel("Row of quality.csv")
    style.letter(panels)
    return figure


def _bars(ax: Axes, parts: dict[str, Array]) -> None:
    """Draws stacked bars. Each part is a single outline, so that a thousand cubes draw quickly."""
    heights = np.nan_to_num(list(parts.values()))
    tops, count = np.cumsum(heights, axis=0), heights.shape[1]
    half = 0.4 if count <= 100 else 0.5
    edges = (np.arange(1, count + 1)[:, None] + [-half, half]).ravel()
    for index, name in enumerate(parts):
        if heights[index].any():
            top, base = (
                np.c_[y, 0 * y].ravel()[:-1] for y in (tops[index], tops[index] - heights[index])
            )
            colour = style.series(index)["color"]
            ax.stairs(top, edges, baseline=base, fill=True, color=colour, label=name)
    ax.set_ylim(0, 1.1 * max(tops.max(), 1))
    if heights.any():
        ax.legend(**_BESIDE)
