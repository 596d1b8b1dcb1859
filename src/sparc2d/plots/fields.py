"""Fields in the (x, z) plane: the sensitivity kernel and the waves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sparc2d.arrays import Array
from sparc2d.plots import panels, style
from sparc2d.storage import Result

FRAME_DPI = 90
HALF_WIDTH_MM = 80.0


@style.styled
def kernel(name: str, result: Result, weighted: bool = False) -> Figure:
    """K_psi falls by decades with depth, so each row has its own scale, drawn beside it."""
    figure = style.canvas(10.5, 4.4, style.plain(name))
    plane, scale = figure.subplots(1, 2, width_ratios=[3, 1])
    peak = abs(result["K_psi"]).max(axis=1)
    bottom = -result["z"][peak > 0].min() if peak.any() else 10.0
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
    """waves(time, z, x) over the recovered flow, as images that share one palette."""
    figure = style.canvas(9, 3.8, panels.name(result))
    figure.set_dpi(FRAME_DPI)
    ax = figure.subplots()
    mesh = style.signed_map(ax, x_Mm, z_Mm, waves[0], 1)
    figure.colorbar(mesh, label=r"$\sqrt{\rho c}\;v_z$ / the frame's peak", pad=0.02)
    clock = ax.set_title("0 min")
    moving: list[Artist] = [mesh, clock]
    if peak := abs(result["psi_best"]).max():
        levels = peak * np.array([-0.7, -0.3, 0.3, 0.7])
        plane = result["x"], -result["z"], result["psi_best"]
        moving.append(ax.contour(*plane, levels, colors="black", linewidths=0.6))
    ax.set(xlim=x_Mm[[0, -1]], ylim=(-z_Mm[0], panels.TOP_MM), ylabel="Depth (Mm)")
    moving += ax.spines.values()

    # Only what moves is drawn again, over a copy of the rest.
    for artist in moving:
        artist.set_animated(True)
    clock.set_text(" ")
    canvas: FigureCanvasAgg = figure.canvas  # type: ignore[assignment]
    canvas.draw()
    still, frames = canvas.copy_from_bbox(figure.bbox), []
    for time, field in zip(time_s, waves, strict=True):
        canvas.restore_region(still)
        mesh.set_array(field / (abs(field).max() or 1))
        clock.set_text(f"{time / 60:.0f} min")
        for artist in moving:
            ax.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    palette = frames[len(frames) // 4].quantize(255, Image.Quantize.MAXCOVERAGE)
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
