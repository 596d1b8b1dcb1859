"""Devito's arrays and loop ranges on our grid."""

import devito as dv

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid

HALO = 16  # keeps each row on a cache line


class Mesh:
    def __init__(self, grid: Grid) -> None:
        self.z, self.x = map(dv.SpaceDimension, "zx")
        self.grid = dv.Grid((grid.nz, grid.nx), dimensions=(self.z, self.x))
        self.t, self.step = self.grid.stepping_dim, self.grid.time_dim
        self.fields: list[dv.TimeFunction] = []

    def field(self, name: str) -> dv.TimeFunction:
        """One time level, updated in place."""
        field = dv.TimeFunction(name=name, grid=self.grid, space_order=HALO, save=dv.Buffer(1))
        self.fields.append(field)
        return field

    def table(self, name: str, values: Array) -> dv.Function:
        """A coefficient of z, or of (z, x). It is zero above the last row given."""
        axes, shape = self.grid.dimensions[: values.ndim], self.grid.shape[: values.ndim]
        table = dv.Function(
            name=name, grid=self.grid, dimensions=axes, shape=shape, space_order=HALO
        )
        table.data[: len(values)] = values
        return table

    def rows(self, name: str, first: int, end: int) -> dv.SubDimension:
        return dv.SubDimension.middle(name, self.z, int(first), int(self.grid.shape[0] - end))

    def columns(self, name: str, first: int, end: int) -> dv.SubDimension:
        return dv.SubDimension.middle(name, self.x, int(first), int(self.grid.shape[1] - end))

    def periodic(self, f: dv.TimeFunction, z: dv.Dimension, left: int, right: int) -> list[dv.Eq]:
        """Fill this many points of a row's halo from its other end."""
        nx, t = self.grid.shape[1], self.t + 1
        ghosts = [*range(-left, 0), *range(nx, nx + right)]
        return [dv.Eq(f[t, z, i], f[t, z, i % nx]) for i in ghosts]

    def clear(self) -> None:
        for field in self.fields:
            field.data_with_halo[:] = 0
