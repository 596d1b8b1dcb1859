"""The input of one run of the time loop, and the interface of its two implementations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.grid import Grid
from sparc2d.waves._kicks import LAG, NUDGE
from sparc2d.waves.scheme import Scheme

POINT_ROWS = 8  # POINT_ROWS in csrc/stepper.h
ADVECTION_STENCIL = (2 / 3, -1 / 12)  # d/d(row) of what the flow carries: rows +-1, +-2
ADVECTION_WAVENUMBER = 1.37  # the largest that it returns, per row


def rows_up(field: Array, m: int) -> Array:
    """The field m rows higher (lower if m < 0), and zero beyond its ends."""
    shifted = np.roll(field, -m, axis=-2)
    shifted[..., np.s_[-m:] if m > 0 else np.s_[:-m], :] = 0
    return shifted


@dataclass(frozen=True)
class Point:
    """A height between rows, as weights on the rows around it."""

    row: int
    weights: Array

    @classmethod
    def at(cls, grid: Grid, z_Mm: float, what: str) -> "Point":
        """Sixth-order interpolation that is blind to the grid's sawtooth.

        Central differences carry a spurious wave of alternating sign, which a force on a
        single row would excite as strongly as the real one.
        """
        position = grid.row_at(z_Mm)
        row = int(np.floor(position)) - POINT_ROWS // 2 + 1
        if not grid.layer_rows <= row <= grid.nz - grid.layer_rows - POINT_ROWS:
            margin = grid.layer_rows + POINT_ROWS // 2
            raise InputError(
                f"{what} at z = {z_Mm:g} Mm is outside the box or too near its absorbing layers: "
                f"this grid has room from {grid.z_Mm[margin - 1]:.2f} to "
                f"{grid.z_Mm[-margin]:.2f} Mm (see grid.top_Mm and grid.nz)"
            )
        offset = row + np.arange(POINT_ROWS) - position
        sawtooth = (-1.0) ** np.arange(POINT_ROWS)
        conditions = [offset**n for n in range(6)] + [sawtooth, sawtooth * offset]
        return cls(row, np.linalg.solve(conditions, np.eye(POINT_ROWS)[0]))

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + POINT_ROWS)


@dataclass(frozen=True)
class Problem:
    scheme: Scheme
    dt_s: float
    impulses: Array  # (step, k): what each step adds to w
    source: Point
    receiver: Point
    rows: slice  # the rows that carry flow, or whose wavefield is wanted
    carry: Array | None  # `Solver.carry` between kicks, on those rows and within the window
    steps_per_kick: int = 1  # the flow acts at every step that this divides
    window: tuple[slice, ...] = ()  # in 3-D, the y and x at which it does so; () is everywhere
    decay: Array | None = None  # (k): the factor by which damping scales every field in a step
    transposed: bool = False  # the form of the split step's layers; see docs/explanation/waves.md
    nudge: float = NUDGE  # a kick acts on the velocity, plus this much of itself,
    lag: float = LAG  # plus this much of the last kick
    smoothing: float = 0.0  # of the velocity on `rows`, from kick to kick; split step only

    @property
    def region(self) -> tuple[slice, ...]:
        """The part of a field that `carry` and the stepper's products cover."""
        return self.rows, *self.window


class Stepper(Protocol):
    """Between calls a stepper stands at a step. If that has a kick, its velocity is at hand."""

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Calls `meanwhile` once, while any other threads go on. It must not use the stepper."""

    def record(self) -> Array:
        """(step, k): w at the receiver's height."""

    def velocity(self) -> Array:
        """(2, rows, k): the spectra of u and w. In 3-D, t comes third."""

    def snapshot(self) -> Array:
        """The velocity, packed as `correlate` takes it."""

    def correlate(self, snapshot: Array) -> None:
        """Add this instant's products of its own velocity with another run's."""

    def products(self) -> Array:
        """(3, rows, x): the sums of d(a . A f) by vx, and by vz + vz' one and two rows up.

        The last two are divided by their weights in ADVECTION_STENCIL. In 3-D they are
        (4, rows, y, x) over the window, and the sums by vy come fourth.
        """

    def energy(self) -> float:
        """The sum of the squared spectra. In the split step, u and w are half a step on."""
