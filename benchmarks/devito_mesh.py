"""Devito's arrays and loop ranges on our grid."""

from itertools import count

import devito as dv
import numpy as np
from devito.data.allocators import DataReference

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid

HALO = 16  # keeps each row on a cache line


class Mesh:
    """Arrays are (z, x). In 3-D, x runs along one line after another, with a halo between them:
    loops over a single short line would spend most of their time on starting.

    With `even_in_y`, the lines go from y = 0 to the box's edge, and mirrors stand at both ends.
    """

    def __init__(self, grid: Grid, even_in_y: bool = False) -> None:
        self.even_in_y, self.nx, self.ny = even_in_y, grid.nx, grid.ny
        self.lines = len(grid.y_Mm) // 2 + 1 if even_in_y else len(grid.y_Mm)
        self.pitch = grid.nx + HALO if grid.ny else grid.nx
        self.strides = {"y": self.pitch, "x": 1} if grid.ny else {"x": 1}
        self.z, self.x = map(dv.SpaceDimension, "zx")
        self.grid = dv.Grid((grid.nz, self.lines * self.pitch), dimensions=(self.z, self.x))
        self.t, self.step = self.grid.stepping_dim, self.grid.time_dim
        self.line = dv.CustomDimension("line", 0, self.lines - 1, self.lines)
        self.pixel = dv.CustomDimension("pixel", 0, grid.nx - 1, grid.nx)
        self.aliases = count()
        self.fields: list[dv.TimeFunction] = []

    def field(self, name: str) -> dv.TimeFunction:
        """One time level, updated in place."""
        self.fields.append(self._time_function(name))
        return self.fields[-1]

    def alias(self, field: dv.TimeFunction) -> dv.TimeFunction:
        """In 3-D, the same memory under a new name.

        Devito splits the sweep over the rows at the dependences that it sees, and these fields
        do not stay in the cache between sweeps. Aliases hide them, and the order stays as given.
        """
        if not self.ny:
            return field
        memory = DataReference(np.asarray(field.data_with_halo))
        return self._time_function(f"{field.name}_alias{next(self.aliases)}", allocator=memory)

    def _time_function(self, name: str, **options: object) -> dv.TimeFunction:
        """It has no Grid, whose points of exchange between processes would split the sweep."""
        beyond = HALO // 2 * self.pitch if self.ny else HALO
        return dv.TimeFunction(
            name=name,
            dimensions=(self.t, self.z, self.x),
            shape=(1, *self.grid.shape),
            time_order=0,
            space_order=HALO,
            halo=((0, 0), (HALO // 4, HALO // 4), (beyond, beyond)),
            **options,
        )

    def packed(self, values: Array) -> Array:
        """(z, y, x) as the mesh holds it."""
        if values.ndim < 3:
            return values
        if self.even_in_y:
            values = np.roll(values, self.ny // 2, axis=1)[:, : self.lines]
        return np.pad(values, [(0, 0), (0, 0), (0, HALO)]).reshape(len(values), -1)

    def unpacked(self, values: Array) -> Array:
        if not self.ny:
            return values
        values = values.reshape(len(values), self.lines, -1)[..., : self.nx]
        return values[:, abs(np.arange(self.ny) - self.ny // 2)] if self.even_in_y else values

    def table(self, name: str, values: Array) -> dv.Function:
        """A coefficient of z, or of every axis. It is zero above the last row given."""
        values = self.packed(values)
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

    def halo(
        self, f: dv.TimeFunction, z: dv.Dimension, axis: str, reach: tuple[int, int], odd: bool
    ) -> list[dv.Eq]:
        """Fill so many points before and after an axis. An `odd` field lies between the lines."""
        n, t, stride = self.nx if axis == "x" else self.lines, self.t + 1, self.strides[axis]
        start = self.pixel if axis == "y" else self.pitch * self.line if self.ny else 0
        ghosts = [*range(-reach[0], 0), *range(n, n + reach[1])]
        images, sign = [i % n for i in ghosts], 1
        if axis == "y" and self.even_in_y:
            images, sign = [2 * (n - 1) * (i > 0) - i - odd for i in ghosts], 1 - 2 * odd
        target, source = (self.alias(f), self.alias(f)) if ghosts else (f, f)
        return [
            dv.Eq(target[t, z, start + stride * i], sign * source[t, z, start + stride * image])
            for i, image in zip(ghosts, images, strict=True)
        ]

    def clear(self) -> None:
        for field in self.fields:
            field.data_with_halo[:] = 0
