"""The waves, their travel times, and how well a travel time is measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc2d.base.arrays import Array
from sparc2d.measure.filters import Dispersion
from sparc2d.measure.power import record_power
from sparc2d.measure.ridges import Ridge, in_order
from sparc2d.measure.travel_times import shift_to_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

DEGREES = (2, 3, 4, 5, 6)
RECEIVER_X_MM = 30.0  # the paper's
POWER_DECADES = 5


@style.styled
def travel_times(result: Result, quiet: Array, ridge: Ridge) -> Figure:
    """The spectrum of a flow-free record with one filter, and the first source's shifts."""
    names = in_order(result["ridge"])
    columns = 1 + (len(names) > 3)
    rows = -(-len(names) // columns)
    cells = [*names, "."][: rows * columns]
    layout = [["power", *cells[row::rows]] for row in range(rows)]
    figure = style.canvas(12, max(4.5, 1.9 * rows), panels.name(result))
    ax = figure.subplot_mosaic(layout, width_ratios=[1.1, *[2 / columns] * columns])  # type: ignore[arg-type]
    _power(ax["power"], quiet, [ridge], "Spectrum without flow")

    which, source_x_Mm = "true" if "vx_true" in result else "best", result["source_x"][0]
    surface = result[f"vx_{which}"][abs(result["z"]).argmin()]
    outward, limit = surface * np.sign(result["x"]), abs(surface).max() or 1
    left, right = result["x"][[0, -1]] + np.diff(result["x"][:2]) * [-0.5, 0.5]
    for name in names:
        chosen = (result["ridge"] == name) & (result["source_x"] == source_x_Mm)
        x_Mm, shift_s = result["receiver_x"][chosen], -result["residual_start"][chosen]
        ax[name].plot(x_Mm, shift_s, ".", color="black", markersize=3)
        ax[name].axvline(source_x_Mm, color="black", linestyle="--", linewidth=0.8)
        ax[name].axhline(0, **style.GUIDE)
        frame = {"xlim": ax[name].get_xlim(), "ylim": ax[name].get_ylim()}
        flow = ax[name].imshow(
            outward[None],
            extent=(left, right, *frame["ylim"]),
            aspect="auto",
            cmap=style.SIGNED,
            clim=(-1.5 * limit, 1.5 * limit),  # pale enough for black dots
            interpolation="bilinear",
        )
        ax[name].set(**frame, title=name, xlabel="Receiver $x$ (Mm)", ylabel="Shift (s)")
    label = f"{'True' if which == 'true' else 'Recovered'} outflow at the surface ({style.M_S})"
    figure.colorbar(flow, ax=[ax[name] for name in names], label=label, aspect=35, pad=0.02)
    style.letter(ax[key] for key in ("power", *names))
    return figure


@style.styled
def spectrum(name: str, record: Array, ridges: Sequence[Ridge], modes: Dispersion) -> Figure:
    """A user's record, with the filters and the background's ridges drawn on it."""
    figure = style.canvas(7.5, 5.5, style.plain(name))
    ax, k = figure.subplots(), np.linspace(0, ridges[0].axes.k_per_Mm.max(), 200)
    lines = ax.plot(k, modes.at(k).T, "--", color=style.SKY, linewidth=0.9)
    lines[0].set_label("the background's ridges")
    _power(ax, record, ridges, "Spectrum of the first record")
    return figure


def _power(ax: Axes, record: Array, ridges: Sequence[Ridge], title: str) -> None:
    """Draws a record's power spectrum and the filters. In 3-D, it is the cut along kx."""
    axes, top_mHz = ridges[0].axes, ridges[0].max_frequency_mHz
    half, nu_mHz = axes.pixels // 2, axes.nu_mHz[axes.nu_mHz < top_mHz + 0.5]
    power = record_power(record, len(nu_mHz))[:, :half]
    level, k = np.log10((power / power.max()).clip(10.0**-POWER_DECADES)), axes.k_per_Mm[:half]
    mesh = ax.pcolormesh(k, nu_mHz, level, cmap="Greys", clim=(-POWER_DECADES, 0), rasterized=True)
    for gain in (ridge.gain[:, :half] for ridge in ridges):
        ax.contour(k, nu_mHz[: len(gain)], gain, [0.5], colors=style.RED, linewidths=1.1)
    names = ", ".join(ridge.name for ridge in ridges)
    ax.plot([], [], color=style.RED, label=f"{names} filter{'s' * (len(ridges) > 1)}, half gain")
    ax.set(xlim=(0, k[level.max(axis=0) > -POWER_DECADES].max()), ylim=(0, nu_mHz[-1]))
    ax.set(xlabel="Wavenumber (rad Mm⁻¹)", ylabel="Frequency (mHz)", title=title)
    style.legend(ax)
    ax.figure.colorbar(mesh, ax=ax, label="log₁₀ (power / peak)", aspect=35, pad=0.02)


@dataclass(frozen=True)
class Trace:
    """One ridge's wave packet at one receiver, and a shift that is typical of a model."""

    time_s: Array
    vz_m_s: Array
    window: Array
    receiver_x_Mm: float
    shift_s: float

    @classmethod
    @style.takes_datasets
    def of(cls, result: Result, data: Result, ridge: Ridge) -> "Trace":
        source_x_Mm, axes = data.attrs["source_x_Mm"], ridge.axes
        pixels = ridge.receivers(source_x_Mm)
        index = abs(axes.x_Mm[pixels] - RECEIVER_X_MM).argmin()
        shifts_s = result["residual_start"][result["ridge"] == ridge.name]
        return cls(
            axes.time_s,
            ridge.filtered(data["reference"])[:, pixels[index]],
            ridge.windows(source_x_Mm)[:, index],
            axes.x_Mm[pixels[index]],
            float(np.sqrt(np.mean(shifts_s**2))) if len(shifts_s) else 0.0,
        )

    def relative_errors(self) -> Array:
        """The relative errors with which a delay of `shift_s` is measured back.

        The first is for the linear estimate, and the others are for each of DEGREES.
        """
        samples, cadence_s = len(self.time_s), self.time_s[1]
        omega, spectrum = 2 * np.pi * np.fft.rfftfreq(samples, cadence_s), np.fft.rfft(self.vz_m_s)
        late = np.fft.irfft(spectrum * np.exp(-1j * omega * self.shift_s), samples)
        rate = np.fft.irfft(1j * omega * spectrum, samples) * self.window
        linear = rate @ (self.vz_m_s - late) / (rate @ rate)
        higher = [shift_to_order(self.vz_m_s, late, self.window, cadence_s, n) for n in DEGREES]
        return abs(np.array([linear, *higher]) / self.shift_s - 1)


@style.styled
def truncation(traces: Mapping[str, Mapping[str, Trace]], shown: str) -> Figure:
    """The error of the measured shift against the degree of its expansion.

    `traces` are by model, then ridge. The first packet of the model `shown` is drawn too.
    """
    ridges = list(traces[shown])
    figure = style.canvas(4 + 3.6 * len(ridges), 3.9)
    packet, *others = figure.subplots(1, 1 + len(ridges))
    trace = traces[shown][ridges[0]]
    packet.plot(trace.time_s / 60, trace.vz_m_s / abs(trace.vz_m_s).max(), color=style.BLUE)
    for edge_s in trace.time_s[trace.window][[0, -1]]:
        packet.axvline(edge_s / 60, color="black", linestyle="--", linewidth=0.8)
    packet.set(xlabel="Time (min)", ylabel="$v_z$ / peak")
    packet.set_title(f"{style.plain(shown)}: {ridges[0]} at $x$ = {trace.receiver_x_Mm:.1f} Mm")
    for ax, ridge in zip(others, ridges, strict=True):
        _errors(ax, [(model, own.get(ridge)) for model, own in traces.items()])
        ax.set_title(f"Truncation error, {ridge}")
    style.letter([packet, *others])
    return figure


def _errors(ax: Axes, traces: Sequence[tuple[str, Trace | None]]) -> None:
    labels, drawn = ["linear", *map(str, DEGREES)], []
    for i, (model, trace) in enumerate(traces):
        if trace and trace.shift_s:
            drawn.append(100 * trace.relative_errors())
            label = f"{style.plain(model)}, {trace.shift_s:.2g} s"
            ax.plot(drawn[-1], **style.series(i), label=label)
    ax.set_xticks(range(len(labels)), labels)
    ax.set(xlabel="Degree of the expansion", ylabel="Error of the measured shift (%)")
    if drawn:
        style.log_axis(ax, np.array(drawn))
        style.legend(ax)
    else:
        ax.text(0.5, 0.5, "no shift to measure", ha="center", transform=ax.transAxes)
