"""This module holds the power spectrum of data, and checks its ridges against a background's."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.measure.filters import Dispersion, ridge_name
from sparc2d.measure.ridges import Ridge, band_spectrum

# Ridges are compared where the Sun's are sharp, strong and well apart.
_SHARP_MHZ = (1.5, 4.5)
_SHARP_PER_MM = (0.3, 1.5)
P_MODES = (1, 2, 3)  # the ridges that are checked for phase-speed filters
_LARGEST_OFFSET = 0.02  # relative, in frequency: twice the error of the hmi Sun and its filters
_LEAST_CONTRAST = 1.2  # of the power about a ridge over that half way to its neighbours
_LEAST_SHARPNESS = 0.3  # a ridge counts as present at this fraction of our simulation's sharpness


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """A PowerSpectrum holds the waves' power, averaged over the directions of k."""

    nu_mHz: Array
    k_per_Mm: Array
    power: Array  # (nu, k); the variance is its integral over nu, kx and ky

    def ridge_warnings(self, ridges: Dispersion, orders: Iterable[int]) -> list[CodedWarning]:
        """Return a warning if the filters for these radial orders would miss the data's ridges."""
        is_sharp = _is_sharp(self.nu_mHz[:, None], self.k_per_Mm)
        order = ridges.order(self.nu_mHz[:, None], self.k_per_Mm)
        ridges_mHz = ridges.at(self.k_per_Mm)
        relative_spacings = np.gradient(ridges_mHz, axis=0) / np.maximum(ridges_mHz, 1e-9)
        offsets: dict[str, float | None] = {}
        for n in orders:
            orders_away = np.where(is_sharp, order - n, np.inf)
            # Compare the power within 0.3 orders of the ridge with that from 0.3 to 0.5 away.
            on_ridge = abs(orders_away) <= 0.3
            valley_below = abs(orders_away + 0.4) < 0.1
            valley_above = abs(orders_away - 0.4) < 0.1
            if not (on_ridge.any() and valley_below.any() and valley_above.any()):
                continue
            power_below = self.power[valley_below].mean()
            power_above = self.power[valley_above].mean()
            if self.power[on_ridge].mean() <= _LEAST_CONTRAST * max(power_below, power_above):
                offsets[ridge_name(n)] = None
                continue
            # Give each frequency a phase that turns once from one ridge to the next. The phase of
            # the summed power is then the offset of its peak.
            power = np.where(abs(orders_away) < 0.5, self.power, 0)
            phasor = (power * np.exp(2j * np.pi * order)).sum()
            offset_in_orders = np.angle(phasor) / (2 * np.pi)
            spacing = (power * relative_spacings[n]).sum() / power.sum()
            offsets[ridge_name(n)] = offset_in_orders * spacing
        return _offset_warnings(offsets)


def record_power(record: Array, frequencies: int) -> Array:
    """Return a record's power on (nu, k). It is tapered, or its ends would blur the ridges."""
    horizontal_axes = tuple(range(1, record.ndim))
    taper = np.expand_dims(np.hanning(len(record)), horizontal_axes)
    return abs(band_spectrum(record * taper, frequencies)) ** 2


def record_warnings(record: Array, quiet: Array, ridges: Sequence[Ridge]) -> list[CodedWarning]:
    """Return a warning if a user's record has its ridges elsewhere than our flow-free `quiet`."""
    axes = ridges[0].axes
    frequencies = len(ridges[0].gain)
    nu_mHz = axes.nu_mHz[:frequencies, None]
    is_sharp = _is_sharp(nu_mHz, axes.level_k_per_Mm)
    users_power = np.where(is_sharp, record_power(record, frequencies), 0)
    quiet_power = np.where(is_sharp, record_power(quiet, frequencies), 0)
    offsets: dict[str, float | None] = {}
    for ridge in ridges:
        if ridge.sigma_km_s:  # a phase-speed filter follows no one ridge
            continue
        lower_mHz, upper_mHz = ridge.edges_mHz
        width_mHz = upper_mHz - lower_mHz
        between_edges = (lower_mHz < nu_mHz) & (nu_mHz < upper_mHz)
        theirs = np.where(between_edges, users_power, 0)
        ours = np.where(between_edges, quiet_power, 0)
        if not (theirs.any() and ours.any()):
            continue
        # The phase turns once from the lower edge to the upper, as in `ridge_warnings`.
        phasors = np.exp(2j * np.pi * (nu_mHz - lower_mHz) / np.maximum(width_mHz, 1e-9))
        ratio = np.average(phasors, weights=theirs) / np.average(phasors, weights=ours)
        spacing = np.average(width_mHz / np.maximum(nu_mHz, 1e-9), weights=ours)
        if abs(ratio) > _LEAST_SHARPNESS:
            offsets[ridge.name] = np.angle(ratio) / (2 * np.pi) * spacing
        else:
            offsets[ridge.name] = None
    return _offset_warnings(offsets)


def _is_sharp(nu_mHz: Array, k_per_Mm: Array) -> Array:
    """Return whether each point of a spectrum lies where ridges are compared."""
    in_frequency = (_SHARP_MHZ[0] < nu_mHz) & (nu_mHz < _SHARP_MHZ[1])
    in_wavenumber = (_SHARP_PER_MM[0] < k_per_Mm) & (k_per_Mm < _SHARP_PER_MM[1])
    return in_frequency & in_wavenumber


def _offset_warnings(offsets: Mapping[str, float | None]) -> list[CodedWarning]:
    """Return one warning or none, for the ridges' relative offsets. None marks a missing ridge."""
    problems = []
    missing = [name for name, offset in offsets.items() if offset is None]
    if missing:
        problems.append(f"they have none at {', '.join(missing)}")
    for name, offset in offsets.items():
        if offset is not None and abs(offset) > _LARGEST_OFFSET:
            problems.append(f"the one nearest to {name} is {offset:+.0%} from it")
    if not problems:
        return []
    text = (
        f"the data's ridges miss the background's: {', '.join(problems)}. Filters there pass "
        "the wrong waves or none; check the background, the pixel size and the cadence"
    )
    return [CodedWarning("ridges_missed", text)]
