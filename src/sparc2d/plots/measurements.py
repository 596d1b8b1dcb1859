"""This module draws the waves, their travel times, and how well a travel time is measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sparc2d.base.arrays import Array
from sparc2d.measure.filters import Dispersion
from sparc2d.measure.power import record_power
from sparc2d.measure.ridges import Ridge, in_order
from sparc2d.measure.travel_times import shift_to_order
from sparc2d.plots import panels, style
from sparc2d.storage import Result

DEGREES = (2, 3, 4, 5, 6)  # of the expansions in the shift that are compared
RECEIVER_X_MM = 30.0  # the receiver whose wave packet is drawn, as in the paper
POWER_DECADES = 5  # the range of the spectrum's grey scale


@style.styled
def travel_times(result: Result, quiet: Array, ridge: Ridge) -> Figure:
    """Draw the spectrum of a flow-free record with one filter, and the first source's shifts."""
    names = in_order(result["ridge"])
    columns = 2 if len(names) > 3 else 1
    rows = math.ceil(len(names) / columns)
    cells = [*names, "."][: rows * columns]  # "." leaves a cell of the mosaic empty
    layout = [["power", *cells[row::rows]] for row in range(rows)]
    width_ratios = [1.1] + [2 / columns] * columns
    figure = style.canvas(12, max(4.5, 1.9 * rows), panels.name(result))
    axes = figure.subplot_mosaic(layout, width_ratios=width_ratios)  # type: ignore[arg-type]
    _draw_power(axes["power"], quiet, [ridge], "Spectrum without flow")

    has_truth = "vx_true" in result
    vx_m_s = result["vx_true"] if has_truth else result["vx_best"]
    surface_vx_m_s = vx_m_s[abs(result["z"]).argmin()]
    for name in names:
        _draw_shifts(axes[name], result, name)
        image = _draw_outflow_behind(axes[name], result["x"], surface_vx_m_s)
        axes[name].set(title=name, xlabel="Receiver $x$ (Mm)", ylabel="Shift (s)")

    ridge_axes = [axes[name] for name in names]
    flow_name = "True" if has_truth else "Recovered"
    label = f"{flow_name} outflow at the surface ({style.M_S})"
    figure.colorbar(image, ax=ridge_axes, label=label, aspect=35, pad=0.02)
    style.letter([axes["power"], *ridge_axes])
    return figure


def _draw_shifts(ax: Axes, result: Result, ridge: str) -> None:
    """Draw one ridge's observed shifts for the first source, and a line at that source."""
    source_x_Mm = result["source_x"][0]
    is_shown = (result["ridge"] == ridge) & (result["source_x"] == source_x_Mm)
    shift_s = -result["residual_start"][is_shown]
    ax.plot(result["receiver_x"][is_shown], shift_s, ".", color="black", markersize=3)
    ax.axvline(source_x_Mm, color="black", linestyle="--", linewidth=0.8)
    ax.axhline(0, **style.GUIDE)


def _draw_outflow_behind(ax: Axes, x_Mm: Array, vx_m_s: Array) -> AxesImage:
    """Colour a panel's background by the flow away from x = 0, and keep the panel's limits."""
    outflow_m_s = vx_m_s * np.sign(x_Mm)
    limit_m_s = 1.5 * (abs(vx_m_s).max() or 1)  # pale enough for black dots
    half_step_Mm = (x_Mm[1] - x_Mm[0]) / 2
    xlim = ax.get_xlim()
    bottom, top = ax.get_ylim()
    image = ax.imshow(
        outflow_m_s[None],
        extent=(x_Mm[0] - half_step_Mm, x_Mm[-1] + half_step_Mm, bottom, top),
        aspect="auto",
        cmap=style.SIGNED,
        clim=(-limit_m_s, limit_m_s),
        interpolation="bilinear",
    )
    ax.set(xlim=xlim, ylim=(bottom, top))
    return image


@style.styled
def spectrum(name: str, record: Array, ridges: Sequence[Ridge], modes: Dispersion) -> Figure:
    """Draw the spectrum of a user's record, with the filters and the background's ridges."""
    figure = style.canvas(7.5, 5.5, style.plain(name))
    ax = figure.subplots()
    k_per_Mm = np.linspace(0, ridges[0].axes.k_per_Mm.max(), 200)
    lines = ax.plot(k_per_Mm, modes.at(k_per_Mm).T, "--", color=style.SKY, linewidth=0.9)
    lines[0].set_label("the background's ridges")
    _draw_power(ax, record, ridges, "Spectrum of the first record")
    return figure


def _draw_power(ax: Axes, record: Array, ridges: Sequence[Ridge], title: str) -> None:
    """Draw a record's power spectrum and the filters. In 3-D, this is the cut along kx."""
    record_axes = ridges[0].axes
    top_mHz = ridges[0].max_frequency_mHz + 0.5
    nu_mHz = record_axes.nu_mHz[record_axes.nu_mHz < top_mHz]
    positive_k = slice(record_axes.pixels // 2)
    k_per_Mm = record_axes.k_per_Mm[positive_k]
    power = record_power(record, len(nu_mHz))[:, positive_k]  # (frequency, wavenumber)
    relative_power = power / power.max()
    log_power = np.log10(relative_power.clip(10.0**-POWER_DECADES))
    mesh = ax.pcolormesh(
        k_per_Mm, nu_mHz, log_power, cmap="Greys", clim=(-POWER_DECADES, 0), rasterized=True
    )

    for ridge in ridges:
        gain = ridge.gain[:, positive_k]
        ax.contour(k_per_Mm, nu_mHz[: len(gain)], gain, [0.5], colors=style.RED, linewidths=1.1)
    names = ", ".join(ridge.name for ridge in ridges)
    noun = "filters" if len(ridges) > 1 else "filter"
    ax.plot([], [], color=style.RED, label=f"{names} {noun}, half gain")  # for the legend

    has_power = log_power.max(axis=0) > -POWER_DECADES
    ax.set(xlim=(0, k_per_Mm[has_power].max()), ylim=(0, nu_mHz[-1]))
    ax.set(xlabel="Wavenumber (rad Mm⁻¹)", ylabel="Frequency (mHz)", title=title)
    style.legend(ax)
    ax.figure.colorbar(mesh, ax=ax, label="log₁₀ (power / peak)", aspect=35, pad=0.02)


@dataclass(frozen=True)
class Trace:
    """A Trace holds one ridge's wave packet at one receiver, and a shift typical of a model."""

    time_s: Array
    vz_m_s: Array
    window: Array  # true at the times that hold the packet
    receiver_x_Mm: float
    shift_s: float

    @classmethod
    @style.takes_datasets
    def of(cls, result: Result, data: Result, ridge: Ridge) -> "Trace":
        """Return the packet nearest to `RECEIVER_X_MM`, with the rms of the ridge's shifts."""
        source_x_Mm = data.attrs["source_x_Mm"]
        pixels = ridge.receivers(source_x_Mm)
        receivers_x_Mm = ridge.axes.x_Mm[pixels]
        receiver = abs(receivers_x_Mm - RECEIVER_X_MM).argmin()
        shifts_s = result["residual_start"][result["ridge"] == ridge.name]
        rms_shift_s = float(np.sqrt(np.mean(shifts_s**2))) if len(shifts_s) else 0.0
        return cls(
            time_s=ridge.axes.time_s,
            vz_m_s=ridge.filtered(data["reference"])[:, pixels[receiver]],
            window=ridge.windows(source_x_Mm)[:, receiver],
            receiver_x_Mm=receivers_x_Mm[receiver],
            shift_s=rms_shift_s,
        )

    def relative_errors(self) -> Array:
        """Return the relative errors with which a delay of `shift_s` is measured back.

        The first is for the linear estimate, and the others are for each of DEGREES.
        """
        samples = len(self.time_s)
        cadence_s = self.time_s[1]
        omega = 2 * np.pi * np.fft.rfftfreq(samples, cadence_s)
        transform = np.fft.rfft(self.vz_m_s)
        delayed = np.fft.irfft(transform * np.exp(-1j * omega * self.shift_s), samples)
        derivative = np.fft.irfft(1j * omega * transform, samples) * self.window

        linear_s = derivative @ (self.vz_m_s - delayed) / (derivative @ derivative)
        measured_s = [float(linear_s)]
        for degree in DEGREES:
            measured_s.append(shift_to_order(self.vz_m_s, delayed, self.window, cadence_s, degree))
        return abs(np.array(measured_s) / self.shift_s - 1)


@style.styled
def truncation(traces: Mapping[str, Mapping[str, Trace]], shown: str) -> Figure:
    """Draw the error of the measured shift against the degree of its expansion.

    `traces` are by model, then ridge. The first packet of the model `shown` is drawn too.
    """
    ridges = list(traces[shown])
    figure = style.canvas(4 + 3.6 * len(ridges), 3.9)
    packet_ax, *error_axes = figure.subplots(1, 1 + len(ridges))

    trace = traces[shown][ridges[0]]
    packet_ax.plot(trace.time_s / 60, trace.vz_m_s / abs(trace.vz_m_s).max(), color=style.BLUE)
    window_s = trace.time_s[trace.window]
    for edge_s in (window_s[0], window_s[-1]):
        packet_ax.axvline(edge_s / 60, color="black", linestyle="--", linewidth=0.8)
    packet_ax.set(xlabel="Time (min)", ylabel="$v_z$ / peak")
    packet_ax.set_title(f"{style.plain(shown)}: {ridges[0]} at $x$ = {trace.receiver_x_Mm:.1f} Mm")

    for ax, ridge in zip(error_axes, ridges, strict=True):
        _draw_truncation_errors(ax, traces, ridge)
        ax.set_title(f"Truncation error, {ridge}")
    style.letter([packet_ax, *error_axes])
    return figure


def _draw_truncation_errors(
    ax: Axes, traces: Mapping[str, Mapping[str, Trace]], ridge: str
) -> None:
    """Draw a curve of errors for each model that has a shift on this ridge."""
    curves = []
    for index, model in enumerate(traces):
        trace = traces[model].get(ridge)
        if trace and trace.shift_s:
            errors_percent = 100 * trace.relative_errors()
            label = f"{style.plain(model)}, {trace.shift_s:.2g} s"
            ax.plot(errors_percent, **style.series(index), label=label)
            curves.append(errors_percent)
    tick_labels = ["linear"] + [str(degree) for degree in DEGREES]
    ax.set_xticks(range(len(tick_labels)), tick_labels)
    ax.set(xlabel="Degree of the expansion", ylabel="Error of the measured shift (%)")
    if curves:
        style.log_axis(ax, np.array(curves))
        style.legend(ax)
    else:
        ax.text(0.5, 0.5, "no shift to measure", ha="center", transform=ax.transAxes)
