"""Filters as gains on (frequency, |k|), whatever the data's grid or number of dimensions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising
from sparc2d.model.background import Background

LOWEST_MHZ = 1.1  # below it lie the gravity modes of the stabilised background
ROLL_OFF_MHZ = 0.5
_LEAST_GAIN = 1e-4  # the sums over a filter leave out its tails below this
_ORDERS = 10
_HIGHEST_K_PER_MM = 6.5  # where even the f-mode has left the band of the oscillations
_LOW_RAMP_MHZ, _HIGH_RAMP_MHZ, _RAMP_PER_MM = 0.6, 0.5, 0.1
_FLAT_ORDERS = 0.3  # a ridge filter is flat this far towards each neighbour, and 0 half way


def about_phase_speed(nu_mHz: Array, k_per_Mm: Array, km_s: float, sigma_km_s: float) -> Array:
    """A Gaussian in omega / k."""
    speed_km_s = 2 * np.pi * nu_mHz / np.maximum(k_per_Mm, 1e-9)
    return np.exp(-(((speed_km_s - km_s) / sigma_km_s) ** 2) / 2)


def ridge_name(order: int) -> str:
    return f"p{order}" if order else "f"


@dataclass(frozen=True, eq=False)
class Dispersion:
    """The frequencies of a background's ridges, from the f-mode up."""

    k_per_Mm: Array
    nu_mHz: Array  # (order, k)

    @classmethod
    def of(cls, background: Background) -> "Dispersion":
        from sparc2d.measure.modes import mode_frequencies_mHz

        k_per_Mm = _HIGHEST_K_PER_MM * np.linspace(0, 1, 48) ** 2
        return cls(k_per_Mm, mode_frequencies_mHz(background, k_per_Mm, _ORDERS))

    def at(self, k_per_Mm: Array) -> Array:
        """(order, ...) in mHz. The square of a ridge's frequency is nearly linear in k."""
        return np.sqrt([np.interp(k_per_Mm, self.k_per_Mm, nu**2) for nu in self.nu_mHz])

    def order(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        """0 on the f ridge and n on p_n, linear in frequency between them and below f."""
        ridges = self.at(k_per_Mm)
        spacings = np.maximum(np.diff(ridges, axis=0), 1e-9)
        order = np.minimum((nu_mHz - ridges[0]) / spacings[0], 1)
        for below, spacing in zip(ridges[1:], spacings[1:], strict=False):
            order += np.clip((nu_mHz - below) / spacing, 0, 1)
        return order


class Filter(Protocol):
    """All that a measurement knows of a filter."""

    @property
    def name(self) -> str: ...

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        """The factor on amplitudes, from 0 to 1, at frequencies and |k| that broadcast together."""


@dataclass(frozen=True)
class PassBand:
    """The limits in nu and k that all filters share. The gain ramps up from 0 at each limit."""

    nu_mHz: tuple[float, float] = (1.2, 6.5)
    k_per_Mm: tuple[float, float] = (0.1, np.inf)

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        (low, high), (long, short) = self.nu_mHz, self.k_per_Mm
        in_nu = rising((nu_mHz - low) / _LOW_RAMP_MHZ) * rising((high - nu_mHz) / _HIGH_RAMP_MHZ)
        in_k = rising((k_per_Mm - long) / _RAMP_PER_MM) * rising((short - k_per_Mm) / _RAMP_PER_MM)
        return in_nu * in_k


@dataclass(frozen=True)
class RidgeFilter:
    """Passes one radial order."""

    order: int
    ridges: Dispersion
    band: PassBand
    flat_orders: float = _FLAT_ORDERS

    @property
    def name(self) -> str:
        return ridge_name(self.order)

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        off = abs(self.ridges.order(nu_mHz, k_per_Mm) - self.order)
        return rising((0.5 - off) / (0.5 - self.flat_orders)) * self.band.gain(nu_mHz, k_per_Mm)


@dataclass(frozen=True)
class PhaseSpeedFilter:
    """A Gaussian in omega / k, so that it passes p modes that turn at one depth."""

    speed_km_s: float
    sigma_km_s: float
    ridges: Dispersion
    band: PassBand

    @property
    def name(self) -> str:
        return f"v{self.speed_km_s:g}"

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        gaussian = about_phase_speed(nu_mHz, k_per_Mm, self.speed_km_s, self.sigma_km_s)
        without_f = rising((self.ridges.order(nu_mHz, k_per_Mm) - 0.5) / (0.5 - _FLAT_ORDERS))
        return gaussian * without_f * self.band.gain(nu_mHz, k_per_Mm)


@dataclass(frozen=True)
class EdgeFilter:
    """Passes what lies between two curves nu(k), as in the paper, and optionally near one speed."""

    name: str
    edges_mHz: Callable[[Array], Sequence[Array]]  # the lower and the upper, at any k
    fall_mHz: float  # the gain falls to 0 this far outside an edge
    max_frequency_mHz: float
    speed_km_s: tuple[float, float] | None = None  # the centre and sigma of a Gaussian in omega / k

    def gain(self, nu_mHz: Array, k_per_Mm: Array) -> Array:
        low, high = self.edges_mHz(k_per_Mm)
        outside = np.maximum(low - nu_mHz, nu_mHz - high) / self.fall_mHz
        band = _sine((nu_mHz - LOWEST_MHZ) / ROLL_OFF_MHZ)
        band *= _sine((self.max_frequency_mHz - nu_mHz) / ROLL_OFF_MHZ)
        gain = _sine(1 - outside) * (high > low) * band**2
        if self.speed_km_s:
            gain *= about_phase_speed(nu_mHz, k_per_Mm, *self.speed_km_s)
            gain[gain < _LEAST_GAIN] = 0
        return gain


def _sine(s: Array) -> Array:
    return np.sin(np.pi / 2 * np.clip(s, 0, 1))
