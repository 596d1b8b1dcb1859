"""This module defines the input of one run of the time loop, and the loop's interface.

The flow acts on the waves in "kicks": its advection over several time steps is applied all at once.
A "row" is one height of the grid, and w is the waves' scaled vertical velocity.
"""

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
ADVECTION_STENCIL = (2 / 3, -1 / 12)  # the weights of rows +-1 and +-2 in the advection's d/d(row)
ADVECTION_WAVENUMBER = 1.37  # the largest wavenumber that this stencil returns, in rad per row

# The time loop stacks the components of a vector along an array's first axis, at these indices.
# The vertical comes second, so that 2-D only lacks the last.
X = 0
Z = 1
Y = 2
HORIZONTAL = slice(X, None, Y - X)  # x, and y if there is one
# The waves' velocity is stacked likewise: u along the wavevector, w upwards, and t across it.
U = 0
W = 1
# `Stepper.products` stacks its sums at these indices.
BY_VX = 0
BY_VZ_ONE_UP = 1
BY_VZ_TWO_UP = 2
BY_VY = 3
BY_HORIZONTAL = slice(BY_VX, None, BY_VY - BY_VX)


def rows_up(field: Array, m: int) -> Array:
    """Return a field (..., row, x) as it is m rows higher, or lower if m < 0; zero beyond it."""
    shifted = np.roll(field, -m, axis=-2)
    if m > 0:
        shifted[..., -m:, :] = 0
    else:
        shifted[..., :-m, :] = 0
    return shifted


@dataclass(frozen=True)
class Point:
    """A Point is a height between rows, held as weights on the rows from `row` upwards."""

    row: int
    weights: Array

    @classmethod
    def at(cls, grid: Grid, z_Mm: float, what: str, key: str = "") -> "Point":
        """Return weights that interpolate to sixth order and are blind to the grid's sawtooth.

        Central differences carry a spurious wave of alternating sign, which a force on a
        single row would excite as strongly as the real one. An error names the point as
        `what`, and carries the config's `key`.
        """
        position = grid.row_at(z_Mm)
        row = int(np.floor(position)) - POINT_ROWS // 2 + 1
        if not grid.layer_rows <= row <= grid.nz - grid.layer_rows - POINT_ROWS:
            margin = grid.layer_rows + POINT_ROWS // 2
            raise InputError(
                f"{what} at z = {z_Mm:g} Mm is outside the box or too near its absorbing layers: "
                f"this grid has room from {grid.z_Mm[margin - 1]:.2f} to "
                f"{grid.z_Mm[-margin]:.2f} Mm (see grid.top_Mm and grid.nz)",
                code="height_outside_box",
                key=key,
            )
        offset = row + np.arange(POINT_ROWS) - position
        sawtooth = (-1.0) ** np.arange(POINT_ROWS)
        # The weights add up to 1. They give 0 for higher powers of the offset, and for sawteeth.
        conditions = [offset**power for power in range(6)]
        conditions += [sawtooth, sawtooth * offset]
        results = np.zeros(POINT_ROWS)
        results[0] = 1
        return cls(row, np.linalg.solve(conditions, results))

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + POINT_ROWS)


@dataclass(frozen=True)
class Problem:
    """A Problem holds all that one run of the time loop needs."""

    scheme: Scheme
    dt_s: float
    impulses: Array  # (step, k): what each step adds to w
    source: Point
    receiver: Point
    rows: slice  # the rows that carry flow, or whose wavefield is wanted
    carry: Array | None  # how far the flow moves between kicks, on `region`; None without a flow
    steps_per_kick: int = 1  # the flow acts at every step that this divides
    window: tuple[slice, ...] = ()  # in 3-D, the y and x at which it does so; () is everywhere
    decay: Array | None = None  # (k): the factor by which damping scales every field in a step
    transposed: bool = False  # the form of the split step's layers; see docs/explanation/waves.md
    nudge: float = NUDGE  # a kick acts on the velocity, plus this much of itself,
    lag: float = LAG  # plus this much of the last kick
    smoothing: float = 0.0  # of the velocity on `rows`, from kick to kick; split step only

    @property
    def region(self) -> tuple[slice, ...]:
        """Return the part of a field that `carry` and the stepper's products cover."""
        return self.rows, *self.window


class Stepper(Protocol):
    """A Stepper is a time loop, either the compiled one or its twin in NumPy.

    Between calls it stands at a step. If that step has a kick, its velocity is at hand.
    """

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Take so many steps, and call `meanwhile` once while any other threads go on.

        `meanwhile` must not use the stepper.
        """

    def record(self) -> Array:
        """Return w at the receiver's height so far, as (step, k)."""

    def velocity(self) -> Array:
        """Return the spectra of u, w and, in 3-D, t, as (component, row, k)."""

    def snapshot(self) -> Array:
        """Return the velocity, packed as `correlate` takes it."""

    def correlate(self, snapshot: Array) -> None:
        """Add this instant's products of its own velocity with another run's."""

    def products(self) -> Array:
        """Return the sums of d(a . A f) by vx, and by vz + vz' one and two rows up.

        Here a is this run's velocity, f the other run's, and A the advection. The sums by vz are
        divided by their weights in ADVECTION_STENCIL. The result is (3, row, x). In 3-D it is
        (4, row, y, x) over the window, and the sums by vy come fourth.
        """

    def energy(self) -> float:
        """Return the sum of the squared spectra. The split step has u and w half a step on."""
