"""The power spectrum of data, and whether its ridges lie where a background has them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.measure.filters import Dispersion, ridge_name
from sparc2d.measure.ridges import Ridge, band_spectrum

# Ridges are compared where the Sun's are sharp, strong and well apart.
_SHARP_MHZ, _SHARP_PER_MM = (1.5, 4.5), (0.3, 1.5)
P_MODES = (1, 2, 3)  # the ridges that are checked for phase-speed filters
_LARGEST_OFFSET = 0.02  # relative, in frequency: twice the error of the hmi Sun and its filters
_LEAST_CONTRAST = 1.2  # of the power about a ridge over that half way to its neighbours
_LEAST_SHARPNESS = 0.3  # a ridge counts as present at this fraction of our simulation's sharpness


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    nu_mHz: Array
    k_per_Mm: Array
    power: Array  # (nu, k), averaged over directions; the variance is its integral over nu, kx, ky

    def ridge_warnings(self, ridges: Dispersion, orders: Iterable[int]) -> list[str]:
        """Warnings if the filters for these radial orders would miss the data's ridges."""
        nu, k = self.nu_mHz[:, None], self.k_per_Mm
        sharp = _is_sharp(nu, k)
        order, modes_mHz = ridges.order(nu, k), ridges.at(k)
        spacings = np.gradient(modes_mHz, axis=0) / np.maximum(modes_mHz, 1e-9)
        offsets: dict[str, float | None] = {}
        for n in orders:
            off = np.where(sharp, order - n, np.inf)
            zones = abs(off) <= 0.3, abs(off + 0.4) < 0.1, abs(off - 0.4) < 0.1
            if not all(zone.any() for zone in zones):
                continue
            middle, *flanks = (self.power[zone].mean() for zone in zones)
            if middle <= _LEAST_CONTRAST * max(flanks):
                offsets[ridge_name(n)] = None
                continue
            # Give each frequency a phase that turns once from one ridge to the next. The phase of
            # the summed power is then the offset of its peak.
            power = self.power * (abs(off) < 0.5)
            turns = np.angle((power * np.exp(2j * np.pi * order)).sum()) / (2 * np.pi)
            offsets[ridge_name(n)] = turns * (power * spacings[n]).sum() / power.sum()
        return _warnings(offsets)


def record_power(record: Array, frequencies: int) -> Array:
    """The power on (nu, k). The record is tapered, or its ends would blur the ridges."""
    fading = np.hanning(len(record)).reshape(-1, *[1] * (record.ndim - 1))
    return abs(band_spectrum(record * fading, frequencies)) ** 2


def record_warnings(record: Array, quiet: Array, ridges: Sequence[Ridge]) -> list[str]:
    """Warnings if a user's record has its ridges elsewhere than our flow-free record, `quiet`."""
    axes, count = ridges[0].axes, len(ridges[0].gain)
    nu, offsets = axes.nu_mHz[:count, None], dict[str, float | None]()
    powers = [record_power(v, count) * _is_sharp(nu, axes.level_k_per_Mm) for v in (record, quiet)]
    for ridge in (ridge for ridge in ridges if not ridge.sigma_km_s):
        low, high = ridge.edges_mHz
        turn = np.exp(2j * np.pi * (nu - low) / np.maximum(high - low, 1e-9))
        theirs, ours = (power * ((low < nu) & (nu < high)) for power in powers)
        if theirs.any() and ours.any():
            ratio = np.average(turn, weights=theirs) / np.average(turn, weights=ours)
            spacing = np.average((high - low) / np.maximum(nu, 1e-9), weights=ours)
            is_there = abs(ratio) > _LEAST_SHARPNESS
            offsets[ridge.name] = np.angle(ratio) / (2 * np.pi) * spacing if is_there else None
    return _warnings(offsets)


def _is_sharp(nu_mHz: Array, k_per_Mm: Array) -> Array:
    in_band = (_SHARP_MHZ[0] < nu_mHz) & (nu_mHz < _SHARP_MHZ[1])
    return in_band & (_SHARP_PER_MM[0] < k_per_Mm) & (k_per_Mm < _SHARP_PER_MM[1])


def _warnings(offsets: Mapping[str, float | None]) -> list[str]:
    """The warning, if any, for these relative frequency offsets; None marks a missing ridge."""
    absent = [name for name, offset in offsets.items() if offset is None]
    problems = [f"they have none at {', '.join(absent)}"] * bool(absent) + [
        f"the one nearest to {name} is {offset:+.0%} from it"
        for name, offset in offsets.items()
        if offset is not None and abs(offset) > _LARGEST_OFFSET
    ]
    if not problems:
        return []
    return [
        f"the data's ridges miss the background's: {', '.join(problems)}. Filters there pass "
        "the wrong waves or none; check the background, the pixel size and the cadence"
    ]
