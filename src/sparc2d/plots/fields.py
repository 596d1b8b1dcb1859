"""Fields in the (x, z) plane: the sensitivity kernel and the waves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from sparc2d.base.arrays import Array
from sparc2d.plots import panels, style
from sparc2d.storage import Result

FRAME_DPI = 90
SHADES = 65  # of the waves, among a GIF's 256 colours
EDGE_ROWS = 5  # the kernel's lowest rows, which lie below the basis and are affected by the cut
HALF_WIDTH_MM = 80.0


@style.styled
def kernel(name: str, result: Result, weighted: bool = False) -> Figure:
    """The kernel K_psi. It falls by decades with depth, so each row has its own scale."""
    figure = style.canvas(10.5, 4.4, style.plain(name))
    plane, scale = figure.subplots(1, 2, width_ratios=[3, 1])
    peak = abs(result["K_psi"]).max(axis=1)
    bottom = -result["z"][peak > 0][EDGE_ROWS:].min(initial=-4)
    shown, columns = panels.rows(result["z"], bottom), abs(result["x"]) <= HALF_WIDTH_MM
    z_Mm, peak = result["z"][shown], peak[shown]
    scaled = result["K_psi"][shown, columns] / np.where(peak > 0, peak, 1)[:, None]
    mesh = style.signed_map(plane, result["x"][columns], z_Mm, scaled, 1)
    figure.colorbar(mesh, ax=plane, label=r"$K_\psi$ / its peak at that depth", pad=0.02)
    plane.set_title("Kernel of the starting model")
    scale.plot(peak[peak > 0], -z_Mm[peak > 0], color=style.BLUE)
    style.log_axis(scale, peak[peak > 0], "x")
    unit = "Mm⁻³" if weighted else "s² Mm⁻³"
    scale.set(xlabel=rf"Peak $|K_\psi|$ ({unit})", title="Scale of each depth")
    for ax in (plane, scale):
        style.depth_axis(ax, bottom)
    style.letter([plane, scale])
    return figure


@style.styled
def wave_frames(
    result: Result, x_Mm: Array, z_Mm: Array, time_s: Sequence[float], waves: Array
) -> list[Image.Image]:
    """Frames of waves(time, z, x) under the recovered stream function, with one palette.

    Matplotlib is slow, so it draws the axes once, and each frame is painted into them.
    """
    figure = style.canvas(9, 3.8, panels.name(result))
    figure.set_dpi(FRAME_DPI)
    ax = figure.subplots()
    scale = ScalarMappable(Normalize(-1, 1), style.SIGNED)
    figure.colorbar(scale, ax=ax, label=r"$\sqrt{\rho c}\;v_z$ / the frame's peak", pad=0.02)
    if peak := abs(result["psi_best"]).max():
        levels = peak * np.array([-0.7, -0.3, 0.3, 0.7])
        plane = result["x"], -result["z"], result["psi_best"]
        ax.contour(*plane, levels, colors="black", linewidths=0.7)
    ax.set(xlim=x_Mm[[0, -1]], ylim=(-z_Mm[0], panels.TOP_MM))
    ax.set(xlabel="$x$ (Mm)", ylabel="Depth (Mm)")
    clock = ax.set_title("Time", animated=True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    blank, pixels = canvas.copy_from_bbox(figure.bbox), np.asarray(canvas.buffer_rgba())[..., :3]
    still = Image.fromarray(pixels).quantize(256 - SHADES)
    shades = scale.to_rgba(np.linspace(-1, 1, SHADES), bytes=True)[:, :3].ravel().tolist()
    palette = [*shades, *(still.getpalette() or [])]
    greys = _nearest_greys(np.reshape(palette, (-1, 3)))

    left, lower, right, upper = np.rint(ax.bbox.extents).astype(int)
    top = len(pixels) - upper
    inside, title = np.s_[top : len(pixels) - lower, left:right], np.s_[:top, left:right]
    free = pixels[inside].min(axis=-1) > 160  # of contours and spines
    by_row = _interpolation(np.linspace(-panels.TOP_MM, z_Mm[0], free.shape[0]), z_Mm)
    by_column = _interpolation(np.linspace(x_Mm[0], x_Mm[-1], free.shape[1]), x_Mm)
    frames = []
    for time, field in zip(time_s, waves, strict=True):
        canvas.restore_region(blank)
        clock.set_text(f"{time / 60:.0f} min")
        ax.draw_artist(clock)
        colours = np.asarray(still) + np.uint8(SHADES)
        colours[title] = greys[pixels[title][..., 0]]
        level = by_row @ (field / (abs(field).max() or 1)) @ by_column.T
        np.copyto(colours[inside], ((level + 1) / 2 * (SHADES - 0.01)).astype("u1"), where=free)
        frames.append(Image.fromarray(colours))
        frames[-1].putpalette(palette)
    return frames


def _nearest_greys(palette: Array) -> Array:
    """The palette's entry for each of the 256 greys."""
    return abs(palette - np.arange(256)[:, None, None]).sum(axis=-1).argmin(axis=1)


def _interpolation(at: Array, points: Array) -> Array:
    """(at, points): the matrix of linear interpolation."""
    return np.transpose([np.interp(at, points, unit) for unit in np.eye(len(points))])
