"""The Born derivatives of an experiment's travel times, about a Sun at rest."""

from dataclasses import dataclass

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid
from sparc2d.model.mappings import Mapping


@dataclass(frozen=True)
class Kernels:
    """A small change of psi shifts a travel time by the integral of K d(psi) dx dz."""

    K_s_per_Mm3: Array  # (measurement, row, column)
    rows: Array  # of the grid
    columns: Array

    def projected(self, cell_area_Mm2: Array, profiles: Array, shapes: Array) -> Array:
        """(measurement, profile, shape): the Jacobian for each psi = profile(z) shape(x)."""
        across = self.K_s_per_Mm3 @ shapes[self.columns].astype(np.float32)
        return (cell_area_Mm2[:, None] * profiles)[self.rows].T @ across


@dataclass(frozen=True)
class Sensitivity:
    """The Born derivatives of all travel times: by g on each row, or else as kernels on (z, x).

    Neither depends on the basis, so all models with the same ridges share them.
    """

    by_row: Array | None = None  # (measurement, z), for the known f(x)
    kernels: Kernels | None = None

    def to_g(self, grid: Grid, f: Array, used: Array) -> Array:
        """(measurement that is used, z), for psi = f(x) g(z)."""
        if self.kernels:
            every_row = np.eye(grid.nz)
            return self.kernels.projected(grid.cell_area_Mm2, every_row, f[:, None])[used, :, 0]
        assert self.by_row is not None
        return self.by_row[used].astype(float)

    def to_coefficients(self, mapping: Mapping, used: Array) -> Array:
        """(measurement that is used, coefficient)"""
        grid = mapping.grid
        if not self.kernels:
            return self.to_g(grid, mapping.f, used) @ mapping.profiles
        by_pair = self.kernels.projected(grid.cell_area_Mm2, mapping.profiles, mapping.shapes)
        return by_pair[used].reshape(-1, mapping.size)
