"""This module draws fields in the (x, z) plane: the misfit's kernel, and a film of the waves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from sparc2d.base.arrays import Array
from sparc2d.plots import panels, style
from sparc2d.storage import Result

FRAME_DPI = 90
SHADES = 65  # so many of a GIF's 256 colours are used for the waves
EDGE_ROWS = 5  # the kernel's lowest rows, which lie below the basis and are affected by the cut
HALF_WIDTH_MM = 80.0  # the figures reach this far from x = 0
_DARKEST_BACKGROUND = 160  # of 255; darker pixels belong to contours and to the axes' frame


@style.styled
def kernel(name: str, result: Result, weighted: bool = False) -> Figure:
    """Draw the kernel K_psi. It falls by decades with depth, so each row has its own scale."""
    row_peaks = abs(result["K_psi"]).max(axis=1)
    filled_z_Mm = result["z"][row_peaks > 0]
    bottom_Mm = -filled_z_Mm[EDGE_ROWS:].min(initial=-4)
    rows = panels.rows(result["z"], bottom_Mm)
    columns = abs(result["x"]) <= HALF_WIDTH_MM
    z_Mm = result["z"][rows]
    peaks = row_peaks[rows]
    is_filled = peaks > 0
    scaled_kernel = result["K_psi"][rows, columns] / np.where(is_filled, peaks, 1)[:, None]

    figure = style.canvas(10.5, 4.4, style.plain(name))
    map_ax, peak_ax = figure.subplots(1, 2, width_ratios=[3, 1])
    mesh = style.signed_map(map_ax, result["x"][columns], z_Mm, scaled_kernel, limit=1)
    figure.colorbar(mesh, ax=map_ax, label=r"$K_\psi$ / its peak at that depth", pad=0.02)
    map_ax.set_title("Kernel of the starting flow")

    peak_ax.plot(peaks[is_filled], -z_Mm[is_filled], color=style.BLUE)
    style.log_axis(peak_ax, peaks[is_filled], "x")
    unit = "Mm⁻³" if weighted else "s² Mm⁻³"
    peak_ax.set(xlabel=rf"Peak $|K_\psi|$ ({unit})", title="Scale of each depth")

    for ax in (map_ax, peak_ax):
        style.depth_axis(ax, bottom_Mm)
    style.letter([map_ax, peak_ax])
    return figure


@style.styled
def wave_frames(
    result: Result, x_Mm: Array, z_Mm: Array, time_s: Sequence[float], waves: Array
) -> list[Image.Image]:
    """Return frames of waves(time, z, x) under the recovered stream function, with one palette.

    Matplotlib is slow, so it draws the axes once, and each frame is painted into them.
    """
    figure = style.canvas(9, 3.8, panels.name(result))
    figure.set_dpi(FRAME_DPI)
    ax = figure.subplots()
    colour_scale = ScalarMappable(Normalize(-1, 1), style.SIGNED)
    figure.colorbar(colour_scale, ax=ax, label=r"$\sqrt{\rho c}\;v_z$ / the frame's peak", pad=0.02)
    _draw_streamlines(ax, result)
    ax.set(xlim=x_Mm[[0, -1]], ylim=(-z_Mm[0], panels.TOP_MM))
    ax.set(xlabel="$x$ (Mm)", ylabel="Depth (Mm)")
    clock = ax.set_title("Time", animated=True)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    without_clock = canvas.copy_from_bbox(figure.bbox)
    pixels = np.asarray(canvas.buffer_rgba())[..., :3]  # (row, column, RGB); a live view

    # The palette holds the waves' shades, and then the colours of the empty figure.
    empty_figure = Image.fromarray(pixels).quantize(256 - SHADES)
    wave_rgba = colour_scale.to_rgba(np.linspace(-1, 1, SHADES), bytes=True)
    palette = wave_rgba[:, :3].ravel().tolist()
    palette += empty_figure.getpalette() or []
    greys = _nearest_greys(np.reshape(palette, (-1, 3)))

    # Matplotlib counts pixels from the bottom, but an image counts its rows from the top.
    left, lower, right, upper = np.rint(ax.bbox.extents).astype(int)
    first_row = len(pixels) - upper
    end_row = len(pixels) - lower
    inside_axes = np.s_[first_row:end_row, left:right]
    above_axes = np.s_[:first_row, left:right]
    is_background = pixels[inside_axes].min(axis=-1) > _DARKEST_BACKGROUND
    height, width = is_background.shape
    to_rows = _interpolation(np.linspace(-panels.TOP_MM, z_Mm[0], height), z_Mm)
    to_columns = _interpolation(np.linspace(x_Mm[0], x_Mm[-1], width), x_Mm)

    frames = []
    for time, field in zip(time_s, waves, strict=True):
        canvas.restore_region(without_clock)
        clock.set_text(f"{time / 60:.0f} min")
        ax.draw_artist(clock)
        entries = np.asarray(empty_figure) + np.uint8(SHADES)  # each pixel's place in the palette
        entries[above_axes] = greys[pixels[above_axes][..., 0]]

        peak = abs(field).max() or 1
        level = to_rows @ (field / peak) @ to_columns.T  # from -1 to 1
        shades = ((level + 1) / 2 * (SHADES - 0.01)).astype(np.uint8)
        np.copyto(entries[inside_axes], shades, where=is_background)

        frame = Image.fromarray(entries)
        frame.putpalette(palette)
        frames.append(frame)
    return frames


def _draw_streamlines(ax: Axes, result: Result) -> None:
    """Draw contours of the recovered stream function, unless there is no flow."""
    psi_Mm = result["psi_best"]
    peak_Mm = abs(psi_Mm).max()
    if peak_Mm:
        levels = peak_Mm * np.array([-0.7, -0.3, 0.3, 0.7])
        ax.contour(result["x"], -result["z"], psi_Mm, levels, colors="black", linewidths=0.7)


def _nearest_greys(palette: Array) -> Array:
    """Return the nearest entry of palette(entry, RGB) to each of the 256 greys."""
    greys = np.arange(256)[:, None, None]
    distances = abs(palette - greys).sum(axis=-1)  # (grey, entry)
    return distances.argmin(axis=1)


def _interpolation(new_points: Array, points: Array) -> Array:
    """Return the matrix (new point, point) that interpolates linearly."""
    columns = [np.interp(new_points, points, unit_vector) for unit_vector in np.eye(len(points))]
    return np.transpose(columns)
