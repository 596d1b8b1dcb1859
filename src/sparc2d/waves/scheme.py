"""This module sets up the discrete wave equation: its layers, depth cut-offs and time step.

The layers are the absorbing ones at the top and the bottom. Short waves are evanescent at depth, so
each wavenumber is computed only above its own "cut-off" row. `faithful_mHz` is the highest
frequency whose waves this leaves unchanged.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.grid import Grid
from sparc2d.waves.wavevectors import GROUP, Disc, Line, Wavevectors

# Hu, Hussaini & Manthey (1996): a step is the polynomial sum_n c_n (dt L)^n.
LDDRK = np.array([1, 1, 1 / 2, 0.166558, 0.0395041, 0.00781071])
STAGE_FRACTIONS = (LDDRK[1:] / LDDRK[:-1])[::-1]  # the polynomial in Horner's form
# The largest |omega| dt that it does not amplify. The split step's is sqrt(12), a little more.
STABLE_PHASE = 3.44
SAFETY = 0.95  # the time step is at most this fraction of the stable limit
_LARGEST_SPLIT_TURN = 3.98  # of 4 sin^2(angle / 2)
# Thicker layers hold modes that are both fast and damped, for which the limit is a quarter lower.
THIN_LAYER_ROWS = 14
COMPACT_WAVENUMBER = 1.99  # the largest wavenumber that the compact d/d(row) returns, in rad

EVANESCENT_E_FOLDS = 3.0  # a wave is cut off where it has decayed by this much
_SHELLS = 18  # in 3-D, cut-offs lie at multiples of this part of the rows
LAYER_STRENGTH = 1.4  # absorption at the wall, per row crossed
# Gravity traps waves against the walls, and a perfect layer amplifies them. A weak sponge
# and a shift of the layer's pole, mostly in proportion to N, make every mode decay.
LAYER_DAMPING_PER_S = 0.004
LAYER_SHIFT_PER_S = 0.005
LAYER_SHIFT_PER_BUOYANCY = 0.3
_HIGHEST_CUT_OFF_MM = -3  # every wavenumber is computed down to this height, and four rows further


@dataclass(frozen=True)
class Scheme:
    """A Scheme holds the rates, on each row, of the equations in docs/explanation/waves.md."""

    grid: Grid
    first_row: Array  # the deepest row kept, for each group of wavenumbers
    sigma_per_s: Array  # the matched layers' absorption
    damping_per_s: Array  # their weak sponge
    shift_per_s: Array  # the shift of their pole
    wavevectors: Wavevectors | None = None  # None is the grid's wavenumbers in x
    faithful_mHz: float | None = None
    stepping: str = "split"  # or "lddrk"

    @classmethod
    def on(
        cls,
        grid: Grid,
        faithful_mHz: float | None = 6.5,
        even_in_y: bool = False,
        stepping: str = "split",
    ) -> "Scheme":
        """Return the scheme on a grid.

        Waves up to `faithful_mHz` never feel the cut-offs. None keeps every row.
        """
        rows = np.arange(grid.nz)
        to_wall = np.minimum(rows, rows[::-1])
        inside = np.clip(1 - to_wall / grid.layer_rows, 0, None)  # 1 at a wall, 0 off the layers
        scheme = cls(
            grid,
            first_row=np.zeros(0),
            sigma_per_s=LAYER_STRENGTH / grid.dtau_s * inside**2,
            damping_per_s=LAYER_DAMPING_PER_S * inside**4,
            shift_per_s=LAYER_SHIFT_PER_S + LAYER_SHIFT_PER_BUOYANCY * grid.buoyancy_per_s,
            faithful_mHz=faithful_mHz,
            stepping=stepping,
        )
        if grid.ny:
            scheme = replace(scheme, wavevectors=Disc.on(grid, scheme.cut_off_rows, even_in_y))
        first = scheme.cut_off_rows(scheme.columns.k_per_Mm[::GROUP])
        return replace(scheme, first_row=first.astype(np.intc))

    @property
    def columns(self) -> Wavevectors:
        """Return the horizontal wavevectors, each of which is a column of the wavefield."""
        return self.wavevectors or Line(self.grid.k_per_Mm)

    def cut_off_rows(self, k_per_Mm: Array) -> Array:
        """Return the deepest row that each wavenumber needs.

        Below its turning point a wave decays as exp(-integral sqrt(c^2 k^2 - omega^2) d(tau)).
        """
        grid = self.grid
        if not self.faithful_mHz:
            return np.zeros(len(k_per_Mm), int)
        omega_per_s = 2e-3 * np.pi * self.faithful_mHz
        decay_squared = np.outer(grid.c_Mm_s, k_per_Mm) ** 2 - omega_per_s**2  # (row, k)
        decay_per_s = np.sqrt(np.clip(decay_squared, 0, None))
        e_folds = np.cumsum(decay_per_s[::-1], axis=0) * grid.dtau_s  # from the top downwards
        rows = np.count_nonzero(e_folds > EVANESCENT_E_FOLDS, axis=0)
        # Short waves turn above the sources; they still need room under them.
        highest_cut_off = np.count_nonzero(grid.z_Mm < _HIGHEST_CUT_OFF_MM) - 4
        rows = np.minimum(rows, highest_cut_off)
        if grid.ny:
            rows -= rows % max(1, grid.nz // _SHELLS)
        return np.where(rows > grid.layer_rows, rows, 0)

    @property
    def kept(self) -> Array:
        """Return where the wavefield is computed, as a mask (row, k)."""
        return np.arange(self.grid.nz)[:, None] >= np.repeat(self.first_row, GROUP)

    @property
    def stable_step_s(self) -> float:
        """Return the longest step that the fastest oscillation allows, with a margin."""
        grid = self.grid
        highest_k_per_Mm = np.where(self.kept, self.columns.k_per_Mm, 0).max(axis=1)  # by row
        horizontal = grid.c_Mm_s * highest_k_per_Mm
        vertical = COMPACT_WAVENUMBER / grid.dtau_s
        omega2 = vertical**2 + horizontal**2 + grid.gamma_per_s**2 + grid.buoyancy_per_s**2
        in_layers = 0.75 + 0.25 * min(1, THIN_LAYER_ROWS / grid.layer_rows)
        step_s = SAFETY * in_layers * STABLE_PHASE / math.sqrt(omega2.max())
        return min(step_s, self._corrected_step_s) if self.stepping == "split" else step_s

    @property
    def _corrected_step_s(self) -> float:
        """Return the split step's second limit, which only rows thicker than about 0.5 / N reach.

        It turns a wave by the angle for which 4 sin^2(angle / 2) = a dt^2 - b dt^4 / 12, and that
        must stay under 4. An exact correction has b = a^2. Ours is weaker for short waves.
        """
        grid = self.grid
        gamma = grid.gamma_per_s
        half = np.linspace(0, np.pi / 2, 60)[:, None]  # half of the phase per row
        phase = 2 * half
        # The compact derivative returns the wavenumber kz, and the correction's returns rough_kz.
        numerator = 28 * np.sin(phase) + np.sin(2 * phase)
        kz = numerator / (18 + 12 * np.cos(phase)) / grid.dtau_s
        rough_kz = 2 * np.sin(half) / grid.dtau_s
        local = gamma**2 + grid.buoyancy_per_s**2
        a = kz**2 + local
        b = (kz * rough_kz + local * np.cos(half)) ** 2
        b += (gamma * (rough_kz - kz * np.cos(half))) ** 2
        excess = a**2 - b * _LARGEST_SPLIT_TURN / 3
        fastest = (a + np.sqrt(abs(excess)))[excess > 0].max(initial=1e-30)
        return math.sqrt(2 * _LARGEST_SPLIT_TURN / fastest)

    def steps_in(self, interval_s: float, longest_step_s: float | None = None) -> int:
        """Return the fewest steps in an interval that are stable and no longer than asked."""
        step_s = min(self.stable_step_s, longest_step_s or math.inf)
        return math.ceil(interval_s / step_s - 1e-9)

    def check_kept(self, row: int, what: str, key: str = "") -> None:
        """Raise an InputError if some wavenumber is cut off above this row, which `key` sets."""
        if row < self.first_row.max():
            raise InputError(
                f"{what} lies where short waves are cut off, below z = "
                f"{self.grid.z_Mm[self.first_row.max()]:.1f} Mm; set solver.faithful_mHz to null",
                code="height_cut_off",
                key=key,
            )
