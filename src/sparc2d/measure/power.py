"""The power spectrum of data, and whether its ridges lie where a background has them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.measure.filters import Dispersion, ridge_name

# Ridges are compared where the Sun's are sharp, strong and well apart.
_SHARP_MHZ, _SHARP_PER_MM = (1.5, 4.5), (0.3, 1.5)
P_MODES = (1, 2, 3)  # the ridges that are checked for phase-speed filters
_LARGEST_OFFSET = 0.02  # of the frequency: twice what the hmi Sun and its filters are good to
_LEAST_CONTRAST = 1.2  # of the power about a ridge over that half way to its neighbours


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    nu_mHz: Array
    k_per_Mm: Array
    power: Array  # (nu, k), averaged over directions; the variance is its integral over nu, kx, ky

    def ridge_warnings(self, ridges: Dispersion, orders: Iterable[int]) -> list[str]:
        """What a user should know if filters for these orders would miss the data's waves."""
        nu, k = self.nu_mHz[:, None], self.k_per_Mm
        sharp = (_SHARP_MHZ[0] < nu) & (nu < _SHARP_MHZ[1])
        sharp = sharp & (_SHARP_PER_MM[0] < k) & (k < _SHARP_PER_MM[1])
        order, modes_mHz = ridges.order(nu, k), ridges.at(k)
        spacings = np.gradient(modes_mHz, axis=0) / np.maximum(modes_mHz, 1e-9)
        absent, displaced = [], []
        for n in orders:
            off = np.where(sharp, order - n, np.inf)
            zones = abs(off) <= 0.3, abs(off + 0.4) < 0.1, abs(off - 0.4) < 0.1
            if not all(zone.any() for zone in zones):
                continue
            middle, *flanks = (self.power[zone].mean() for zone in zones)
            if middle <= _LEAST_CONTRAST * max(flanks):
                absent.append(ridge_name(n))
                continue
            # Wrapped round a circle, one turn to each ridge, the power points to its own peak.
            power = self.power * (abs(off) < 0.5)
            turns = np.angle((power * np.exp(2j * np.pi * order)).sum()) / (2 * np.pi)
            offset = turns * (power * spacings[n]).sum() / power.sum()
            if abs(offset) > _LARGEST_OFFSET:
                displaced.append(f"the one nearest to {ridge_name(n)} is {offset:+.0%} from it")
        problems = [f"they have none at {', '.join(absent)}"] * bool(absent) + displaced
        if not problems:
            return []
        return [
            f"the data's ridges miss the background's: {', '.join(problems)}. Filters there pass "
            "the wrong waves or none; check the background, the pixel size and the cadence"
        ]
