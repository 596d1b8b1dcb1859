"""Lays a problem out for the Cython kernel, and reads its results back."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.model.grid import mirrored
from sparc2d.waves._kernel import TimeLoop, instruction_sets
from sparc2d.waves.problem import Problem
from sparc2d.waves.scheme import GROUP, STAGE_FRACTIONS
from sparc2d.waves.wavevectors import Disc

_BLOCK_LINES = 2 * GROUP  # BLOCK_LINES in csrc/state.h


def _aligned_zeros(shape: tuple[int, ...], dtype: str) -> Array:
    """Vector loads need their addresses on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class _Planes(NamedTuple):
    """What the kernel needs to know in 3-D; csrc/stepper.h describes it."""

    shape: tuple[int, ...]
    width_Mm: float
    even_in_y: bool
    window: tuple[int, ...]
    waves: Array
    direction: Array
    snapshots_in_space: bool


class CompiledStepper:
    """The kernel holds real and imaginary parts apart, and u / i and t / i in place of u and t."""

    def __init__(self, problem: Problem, precision: str, instruction_set: str, threads: int):
        scheme, grid = problem.scheme, problem.scheme.grid
        available = instruction_sets()
        if instruction_set == "auto":
            instruction_set = available[0]
        if instruction_set not in available:
            raise InputError(f"this CPU runs {', '.join(available)}, not {instruction_set}")
        steps, nk = problem.impulses.shape
        rows = np.arange(grid.nz)[problem.rows]
        # An empty step -1 comes first: it leaves the velocity at the first kick in `mid`.
        force = _aligned_zeros((steps + 2, 2, nk), precision)
        force[1:-1, 0], force[1:-1, 1] = problem.impulses.real, problem.impulses.imag
        self._record = _aligned_zeros((steps + 1, 2, nk), precision)
        self._kept = rows >= np.tile(scheme.first_row, 2)[:, None]  # (part and group, row)
        self._region = np.empty(grid.shape, bool)[problem.region].shape
        disc = scheme.columns if isinstance(scheme.columns, Disc) else None
        self._mid = _aligned_zeros(
            ((3 if disc else 2) * self._kept.sum() // 2, 2 * GROUP), precision
        )
        self._snapshot_shape: tuple[int, ...] = self._mid.shape
        self._planes = self._lay_out_planes(problem, disc) if disc else None
        carry = problem.carry
        if carry is not None:
            carry = np.ascontiguousarray(carry).reshape(len(carry), len(rows), -1)
        rates = [grid.c_Mm_s, grid.gamma_per_s, grid.buoyancy_per_s]
        self._loop = TimeLoop(
            instruction_set,
            threads,
            grid.layer_rows,
            grid.dtau_s,
            STAGE_FRACTIONS * problem.dt_s,
            problem.steps_per_kick,
            scheme.first_row,
            scheme.columns.k_per_Mm,
            np.array([*rates, scheme.sigma_per_s, scheme.damping_per_s, scheme.shift_per_s]),
            problem.source.row,
            problem.source.weights,
            problem.receiver.row,
            problem.receiver.weights,
            rows[0],
            rows[-1] + 1,
            carry,
            force,
            self._record,
            self._mid,
            self._planes,
            problem.decay,
            problem.dt_s if scheme.stepping == "split" else 0,
            problem.transposed,
            problem.nudge,
            problem.lag,
            problem.smoothing,
        )
        self._step = -1
        self.advance(1)

    def _lay_out_planes(self, problem: Problem, disc: Disc) -> _Planes:
        """Snapshots hold the spectra, or the window's fields and slopes if those are fewer."""
        grid, (rows, ys, xs) = problem.scheme.grid, self._region
        y0, x0 = [part.start for part in problem.window] or (0, 0)
        in_space = (rows, 2 if disc.even_in_y else 3, -(-xs // _BLOCK_LINES), 3, ys, _BLOCK_LINES)
        self._snapshot_shape = min(self._mid.shape, in_space, key=math.prod)
        return _Planes(
            grid.shape[1:],
            grid.width_Mm,
            disc.even_in_y,
            (y0, y0 + ys, x0, x0 + xs),
            np.array([disc.waves_x, np.where(disc.used, disc.waves_y, -1)], np.intc),
            disc.direction,
            self._snapshot_shape == in_space,
        )

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        self._loop.advance(self._step, steps, meanwhile)
        self._step += steps

    def record(self) -> Array:
        done = self._record[1 : self._step + 1]
        spectra = np.empty(done[:, 0].shape, np.result_type(done, 1j))
        spectra.real, spectra.imag = done[:, 0], done[:, 1]
        return spectra

    def velocity(self) -> Array:
        rows, in_plane = self._kept.shape[1], self._kept.sum()
        whole = np.zeros((*self._kept.shape, 2 * GROUP), self._mid.dtype)
        whole[self._kept] = self._mid[:in_plane]
        parts = (
            whole.reshape(2, -1, rows, 2, GROUP).transpose(0, 3, 2, 1, 4).reshape(2, 2, rows, -1)
        )
        if self._planes:
            kept = self._kept[: len(self._kept) // 2].T
            across = np.zeros((*kept.shape, 2, GROUP), self._mid.dtype)
            across[kept] = self._mid[in_plane:].reshape(-1, 2, GROUP)
            parts = np.hstack([parts, across.transpose(2, 0, 1, 3).reshape(2, 1, rows, -1)])
        spectra = parts[0] + 1j * parts[1]
        spectra[::2] *= 1j
        return spectra

    def snapshot(self) -> Array:
        if not (self._planes and self._planes.snapshots_in_space):
            return self._mid.copy()
        snapshot = np.empty(self._snapshot_shape, self._mid.dtype)
        self._loop.snapshot_in_space(snapshot)
        return snapshot

    def correlate(self, snapshot: Array) -> None:
        if snapshot.shape != self._snapshot_shape:
            raise ValueError("the snapshot was taken on other rows, or on another grid")
        self._loop.correlate(np.ascontiguousarray(snapshot, self._mid.dtype))

    def products(self) -> Array:
        sums = np.zeros((len(self._region) + 1, *self._region))
        self._loop.products(sums.reshape(*sums.shape[:2], -1))
        if self._planes and self._planes.even_in_y:
            # Two components shared a field. Their products with each other have the wrong parity.
            whole_box = self._region[1] == self._planes.shape[0]
            image = mirrored(sums) if whole_box else sums[:, :, ::-1]
            sums = (sums + np.array([1, 1, 1, -1])[:, None, None, None] * image) / 2
        return sums

    def energy(self) -> float:
        return self._loop.energy()
