"""What every figure shares: colours, type, panel letters and axes."""

from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from string import ascii_lowercase
from typing import Any, ParamSpec, TypeVar

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from sparc2d.base.arrays import Array
from sparc2d.storage import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
PINK, ORANGE, SKY = "#CC79A7", "#E69F00", "#56B4E9"
GREY, SIGNED = "0.45", "RdBu_r"
TRUE: dict[str, Any] = {"color": "0.72", "linewidth": 3.5, "label": "true"}
RECOVERED: dict[str, Any] = {"color": BLUE, "label": "recovered"}
LINEAR: dict[str, Any] = {"color": RED, "linestyle": "--", "label": "linear, one step"}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "linestyle": ":"}
SILENT: dict[str, Any] = {"color": "0.5", "alpha": 0.25, "linewidth": 0, "zorder": 1.5}
SYMBOLS = {"psi": r"\psi", "vx": "v_x", "vz": "v_z"}
M_S = "m s⁻¹"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_RC = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "figure.titlesize": 11,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
}
P = ParamSpec("P")
R = TypeVar("R")


def takes_datasets(draw: Callable[P, R]) -> Callable[P, R]:
    """Lets an xarray Dataset, or a list of them, stand wherever `draw` takes a Result."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        call: Callable[..., R] = draw
        return call(*map(_as_result, args), **{k: _as_result(v) for k, v in kwargs.items()})

    return wrapper


def _as_result(value: Any) -> Any:
    if hasattr(value, "data_vars"):  # without importing xarray, which a figure's job does not need
        variables = {name: variable.values for name, variable in value.variables.items()}
        return Result(Path(), variables, dict(value.attrs))
    return type(value)(map(_as_result, value)) if type(value) in (list, tuple) else value


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Runs `draw` in this style, whatever the user's matplotlibrc says, and leaves no state."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with matplotlib.style.context(["default", _RC]):
            return draw(*args, **kwargs)

    return takes_datasets(wrapper)


@styled
def save(figure: Figure, path: Path, dpi: int) -> None:
    """Saves a PDF if the name ends in .pdf, and otherwise a PNG.

    The PNG bypasses `savefig`, which would draw the figure twice.
    """
    figure.set_dpi(dpi)
    if Path(path).suffix == ".pdf":  # with no date, so that a rerun gives the same bytes
        figure.savefig(path, format="pdf", dpi=dpi, metadata={"CreationDate": None})
    else:
        FigureCanvasAgg(figure).print_png(path)


def plain(text: object) -> str:
    """A user's text, escaped so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def series(index: int) -> dict[str, Any]:
    """A colour and a marker, so that curves differ in print too."""
    colours = (BLUE, RED, GREEN, PINK, ORANGE, SKY, "black")
    return {"color": colours[index % len(colours)], "marker": "os^DvPX*"[index % 8]}


def canvas(width_in: float, height_in: float, title: str = "") -> Figure:
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    FigureCanvasAgg(figure)
    if title:
        figure.suptitle(title)
    return figure


def letter(panels: Iterable[Axes]) -> None:
    for index, ax in enumerate(panels):
        mark = ascii_lowercase[index % 26] * (1 + index // 26)
        ax.set_title(f"({mark}) {ax.get_title('left')}")


def legend(ax: Axes, **options: Any) -> None:
    """Puts the legend under the axes, where it hides no curve.

    Matplotlib alone would drop a line whose label is a user's name that starts with _.
    """
    keys = {str(line.get_label()): line for line in ax.lines}
    keys = {label: key for label, key in keys.items() if not label.startswith(("_child", "_nol"))}
    keys |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if not keys:
        return
    letters = 20 * ax.bbox.width / ax.figure.dpi
    columns = max(1, int(letters / (7 + max(map(len, keys)))))
    lines = 1 + max(label.get_text().count("\n") for label in [*ax.get_xticklabels(), ax.title])
    drop_in = 0.04 + 0.14 * lines + 0.2 * bool(ax.get_xlabel())
    below = ax.transAxes + ScaledTranslation(0, -drop_in, ax.figure.dpi_scale_trans)
    placed: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
    }
    options = {"ncols": columns, "columnspacing": 1} | options | placed
    ax.legend(keys.values(), keys, **options)


def depth_axis(ax: Axes, bottom_Mm: float, top_Mm: float = -0.5) -> None:
    ax.set(ylim=(bottom_Mm, top_Mm), ylabel="Depth (Mm)")
    ax.axhline(0, **GUIDE)


def stretched_depth_axis(ax: Axes, bottom_Mm: float) -> None:
    """Gives the first megametres room in a frame that is much deeper than the flow."""
    ax.set_yscale("function", functions=(lambda d: np.arcsinh(d / 5), lambda s: 5 * np.sinh(s)))
    ax.set_yticks([depth for depth in (0, 2, 5, 10, 20, 40, 80, 160) if depth <= bottom_Mm])
    ax.set_ylim(bottom_Mm, -0.5)


def iteration_axis(ax: Axes, count: int) -> None:
    margin = max(0.5, 0.04 * count)
    ax.set(xlim=(-margin, count - 1 + margin), xlabel="Iteration")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def power_of_ten(value: float, _position: object = None) -> str:
    """A tick label in plain text: typesetting the ticks takes a third of a figure's time."""
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.1e}".split("e")
    factor = "" if mantissa == "1.0" else f"{float(mantissa):g}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


def decades(axis: Axis) -> None:
    axis.set_major_formatter(power_of_ten)
    axis.set_minor_locator(NullLocator())


def log_axis(ax: Axes, values: Array, which: str = "y") -> None:
    """Makes an axis logarithmic, over whole decades, with any zeros at its foot.

    If no value is positive, the axis stays linear.
    """
    positive = values[np.isfinite(values) & (values > 0)]
    if not len(positive):
        ax.set(**{f"{which}lim": (-0.05, 1)})
        return
    low = 10 ** np.floor(np.log10(positive.min()) - 0.05)
    high = 10 ** np.ceil(np.log10(positive.max()) - 1e-9)
    set_scale = ax.set_xscale if which == "x" else ax.set_yscale
    if (values == 0).any():
        set_scale("symlog", linthresh=low)
        low = -low / 4
    else:
        set_scale("log")
    ax.set(**{f"{which}lim": (low, high * (high / positive.min()) ** 0.03 * 1.15)})
    decades(ax.xaxis if which == "x" else ax.yaxis)


def signed_map(
    ax: Axes, x_Mm: Array, z_Mm: Array, values: Array, limit: float | None = None
) -> Any:
    """Draws values(z, x) against x and depth, white at zero."""
    limit = limit or float(abs(values).max()) or 1.0
    ax.set_xlabel("$x$ (Mm)")
    look = {"cmap": SIGNED, "vmin": -limit, "vmax": limit, "shading": "gouraud", "rasterized": True}
    return ax.pcolormesh(x_Mm, -z_Mm, values, **look)  # type: ignore[arg-type]
