"""Ridge and phase-speed filters of records, with their receivers and time windows."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.measure.filters import EdgeFilter, Filter
from sparc2d.model.grid import pixel_positions


@dataclass(frozen=True)
class Packet:
    """Where a ridge's wave packet is measured, and how it travels."""

    receivers_Mm: tuple[float, float]
    speed_Mm_per_min: float
    window_half_width_min: float

    def is_measured_at(self, offset_Mm: Array) -> Array:
        """Whether each offset from the source, to either side, is in the receivers' range."""
        near_Mm, far_Mm = self.receivers_Mm
        return (near_Mm < abs(offset_Mm)) & (abs(offset_Mm) < far_Mm)

    def receivers(self, axes: "Axes", source_x_Mm: float, source_y_Mm: float, stride: int) -> Array:
        """The indices of the pixels in range; in 3-D, `stride` apart from the box's centre."""
        measured = self.is_measured_at(axes.distance_Mm(source_x_Mm, source_y_Mm))
        if axes.has_y:
            chosen = (np.arange(axes.pixels) - axes.pixels // 2) % stride == 0
            measured &= np.outer(chosen, chosen).ravel()
        return np.flatnonzero(measured)


# f to p4 are the values of the paper's runs; p5 to p7 continue them.
PACKETS = {
    "f": Packet((12, 100), 0.44, 31),
    "p1": Packet((12, 120), 0.6, 34),
    "p2": Packet((12, 150), 0.75, 47),
    "p3": Packet((12, 200), 0.9, 46),
    "p4": Packet((12, 250), 1.2, 39),
    "p5": Packet((12, 250), 1.4, 40),
    "p6": Packet((12, 250), 1.6, 40),
    "p7": Packet((12, 250), 1.9, 40),
}
FILTER_NAMES = "f, p1 to p7, or a phase speed from 10 to 200 km/s such as v25"


def phase_speed_km_s(name: str) -> int | None:
    """The phase speed of a filter with a name like v25."""
    named = re.fullmatch(r"v([1-9][0-9]{1,2})", name)
    return int(name[1:]) if named and int(name[1:]) <= 200 else None


def is_filter(name: str) -> bool:
    return name in PACKETS or bool(phase_speed_km_s(name))


def in_order(names: Iterable[str]) -> list[str]:
    """The filters without repeats: ridges by their order, then phase-speed filters by speed."""
    return sorted(set(map(str, names)), key=lambda name: (phase_speed_km_s(name) or 0, name))


def usual_packet(name: str) -> Packet:
    """A filter's default packet. The group speed is about half of the phase speed."""
    if not (speed_km_s := phase_speed_km_s(name)):
        return PACKETS[name]
    return Packet((12, min(6 * speed_km_s, 250)), 0.06 * speed_km_s / 2, 40)


@dataclass(frozen=True)
class Axes:
    """The shape of a record, vz(time, x) or vz(time, y, x), and of its spectrum.

    Spectra and receivers have a single axis for the surface; in 3-D, that is (y, x) flattened.
    """

    samples: int
    cadence_s: float
    pixels: int
    width_Mm: float
    has_y: bool = False  # with the same pixels as x

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the horizontal axes."""
        return ("x", "y") if self.has_y else ("x",)

    @property
    def surface(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return (self.pixels,) * len(self.names)

    @property
    def time_s(self) -> Array:
        return self.cadence_s * np.arange(self.samples)

    @property
    def x_Mm(self) -> Array:
        return pixel_positions(self.pixels, self.width_Mm)

    @property
    def nu_mHz(self) -> Array:
        return 1e3 * np.fft.rfftfreq(self.samples, self.cadence_s)

    @property
    def k_per_Mm(self) -> Array:
        """The signed wavenumbers along x, in the order of `numpy.fft.fft`."""
        return 2 * np.pi * np.fft.fftfreq(self.pixels, self.width_Mm / self.pixels)

    @property
    def level_k_per_Mm(self) -> Array:
        """The horizontal |k| at each place on a spectrum's flattened surface axis."""
        k = self.k_per_Mm
        return np.hypot(k, k[:, None]).ravel() if self.has_y else abs(k)

    def offset_Mm(self, source_x_Mm: float) -> Array:
        """The signed offset in x from the source to each pixel, the short way round the box."""
        return (self.x_Mm - source_x_Mm + self.width_Mm / 2) % self.width_Mm - self.width_Mm / 2

    def distance_Mm(self, source_x_Mm: float, source_y_Mm: float = 0.0) -> Array:
        """The distance from the source to each pixel of the surface."""
        if not self.has_y:
            return abs(self.offset_Mm(source_x_Mm))
        return np.hypot(self.offset_Mm(source_x_Mm), self.offset_Mm(source_y_Mm)[:, None]).ravel()

    def phases(self, x_Mm: float, y_Mm: float = 0.0) -> Array:
        """The factor on a spectrum that moves its field by this much."""
        along_x, along_y = (np.exp(-1j * self.k_per_Mm * by_Mm) for by_Mm in (x_Mm, y_Mm))
        return np.outer(along_y, along_x).ravel() if self.has_y else along_x

    def to_pixels(self, spectra: Array, norm: Literal["backward", "forward"] = "backward") -> Array:
        return self._over_surface(np.fft.ifftn, spectra, norm)

    def to_wavenumbers(self, values: Array) -> Array:
        return self._over_surface(np.fft.fftn, values, "backward")

    def _over_surface(self, transform: Callable[..., Array], values: Array, norm: str) -> Array:
        frames = values.reshape(-1, *self.surface)
        return transform(frames, axes=range(1, frames.ndim), norm=norm).reshape(values.shape)

    def shifted(self, record: Array, by_Mm: float, by_y_Mm: float = 0.0) -> Array:
        """A flow-free record with its source moved."""
        if self.has_y:
            phases = self.phases(by_Mm, by_y_Mm).reshape(self.surface)[:, : self.pixels // 2 + 1]
            return np.fft.irfft2(np.fft.rfft2(record.astype(float)) * phases)
        k = abs(self.k_per_Mm[: self.pixels // 2 + 1])
        return np.fft.irfft(
            np.fft.rfft(record.astype(float)) * np.exp(-1j * k * by_Mm), self.pixels
        )


@dataclass(frozen=True)
class Ridge:
    name: str
    axes: Axes
    nu_low_mHz: Array  # at each k of the axes
    nu_high_mHz: Array
    max_frequency_mHz: float
    packet: Packet
    arrival_s: Array | None = None  # of the packet's peak, 0, 1, 2 ... pixels from the source
    stride: int = 1  # in 3-D, receivers are this many pixels apart in x and in y
    sigma_km_s: float | None = None  # of a phase-speed filter, which is Gaussian within its edges

    @property
    def filter(self) -> Filter:
        """The ridge as a `Filter`. Each edge falls over two pixels of the spectrum."""
        speed_km_s, fall_mHz = phase_speed_km_s(self.name), 2 * self.axes.nu_mHz[1]
        gaussian = (speed_km_s, self.sigma_km_s) if speed_km_s and self.sigma_km_s else None
        return EdgeFilter(self.name, self._edges_at, fall_mHz, self.max_frequency_mHz, gaussian)

    @cached_property
    def gain(self) -> Array:
        """The filter's gain on (nu, k), up to the highest frequency passed."""
        nu = self.axes.nu_mHz[self.axes.nu_mHz < self.max_frequency_mHz, None]
        return self.filter.gain(nu, self.axes.level_k_per_Mm)

    @property
    def edges_mHz(self) -> tuple[Array, Array]:
        """The lower and upper edges, at each wavevector of a spectrum."""
        return self._edges_at(self.axes.level_k_per_Mm)

    def filtered(self, record: Array, derivative: int = 0) -> Array:
        """The ridge's part of a record, or a time derivative of it."""
        spectrum = self._passed(record)
        omega = 2e-3 * np.pi * self.axes.nu_mHz[: len(spectrum), None]
        passed = np.fft.irfft(spectrum * (1j * omega) ** derivative, self.axes.samples, axis=0)
        return passed.reshape(record.shape)

    def timed(self, quiet: Array) -> "Ridge":
        """A copy with its arrival times set from a flow-free record whose source is at x = 0."""
        axes = self.axes
        lines = self._passed(quiet).reshape(len(self.gain), -1, axes.pixels)
        outward = lines[:, lines.shape[1] // 2, axes.pixels // 2 :]
        envelope = abs(np.fft.ifft(outward, axes.samples, axis=0))
        if not envelope.max() > 1e-6 * abs(quiet).max():
            raise InputError(f"the filter of ridge {self.name} passes no waves; check its edges")
        # Searching near the expected time keeps clear of waves that went round the box.
        expected_s = 60 * axes.x_Mm[axes.pixels // 2 :] / self.packet.speed_Mm_per_min
        time_s = axes.time_s[:, None]
        near = (time_s >= 0.7 * expected_s) & (time_s <= 1.3 * expected_s + 1200)
        return replace(self, arrival_s=axes.time_s[(envelope * near).argmax(axis=0)])

    def receivers(self, source_x_Mm: float, source_y_Mm: float = 0.0) -> Array:
        """The pixels at which this ridge is measured."""
        return self.packet.receivers(self.axes, source_x_Mm, source_y_Mm, self.stride)

    def windows(self, source_x_Mm: float, source_y_Mm: float = 0.0) -> Array:
        """The time windows as (time, receiver): boxcars centred on the packet's peak."""
        if self.arrival_s is None:
            raise ValueError("call Ridge.timed first")
        source_Mm = source_x_Mm, source_y_Mm
        distance = self.axes.distance_Mm(*source_Mm)[self.receivers(*source_Mm)]
        pixel = np.rint(distance * self.axes.pixels / self.axes.width_Mm).astype(int)
        peak_s = self.arrival_s.take(pixel, mode="clip")
        return abs(self.axes.time_s[:, None] - peak_s) <= 60 * self.packet.window_half_width_min

    def _passed(self, record: Array) -> Array:
        gain = self.gain
        return self.axes.to_pixels(gain * band_spectrum(record, len(gain)))

    def _edges_at(self, k_per_Mm: Array) -> tuple[Array, Array]:
        """The lower and upper edges in mHz. Beyond the Nyquist k both are 0, so nothing passes."""
        k = abs(self.axes.k_per_Mm[: self.axes.pixels // 2 + 1])
        edges = self.nu_low_mHz, self.nu_high_mHz
        low, high = (np.interp(k_per_Mm, k, edge[: len(k)], right=0) for edge in edges)
        return low, high


def band_spectrum(record: Array, frequencies: int) -> Array:
    """A record's Fourier transform as (nu, flattened k), at only the lowest `frequencies`."""
    in_time = np.fft.rfft(record.astype(float, copy=False), axis=0)[:frequencies]
    return np.fft.fftn(in_time, axes=range(1, record.ndim)).reshape(len(in_time), -1)


def edges_between_modes(name: str, axes: Axes, k_per_Mm: Array, modes_mHz: Array) -> Array:
    """A ridge filter's edges, as (2, k of the axes): half way to the neighbouring ridges."""
    order = list(PACKETS).index(name)
    nu = np.sqrt([np.interp(abs(axes.k_per_Mm), k_per_Mm, ridge**2) for ridge in modes_mHz])
    below = nu[order - 1] if order else 2 * nu[0] - nu[1]
    return np.array([below + nu[order], nu[order] + nu[order + 1]]) / 2
