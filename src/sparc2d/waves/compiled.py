"""Lays a problem out for the Cython kernel, and reads its results back."""

import math
from collections.abc import Callable

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.waves._kernel import TimeLoop, instruction_sets
from sparc2d.waves.problem import Problem
from sparc2d.waves.scheme import GROUP, STAGE_FRACTIONS


def _aligned_zeros(shape: tuple[int, ...], dtype: str) -> Array:
    """Vector loads need their addresses on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class CompiledStepper:
    """The kernel holds real and imaginary parts apart, and u / i in place of u."""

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
        self._mid = _aligned_zeros((self._kept.sum(), 2 * GROUP), precision)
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
            None if problem.carry is None else np.ascontiguousarray(problem.carry),
            force,
            self._record,
            self._mid,
        )
        self._step, self._nx = -1, 2 * nk
        self.advance(1)

    def advance(self, steps: int, meanwhile: Callable[[], None] = lambda: None) -> None:
        self._loop.advance(self._step, steps, meanwhile)
        self._step += steps

    def record(self) -> Array:
        done = self._record[1 : self._step + 1]
        spectra = np.empty(done[:, 0].shape, np.result_type(done, 1j))
        spectra.real, spectra.imag = done[:, 0], done[:, 1]
        return spectra

    def velocity(self) -> Array:
        whole = np.zeros((*self._kept.shape, 2 * GROUP), self._mid.dtype)
        whole[self._kept] = self._mid
        parts = whole.reshape(2, -1, self._kept.shape[1], 2, GROUP).transpose(0, 3, 2, 1, 4)
        spectra = (parts[0] + 1j * parts[1]).reshape(2, -1, self._nx // 2)
        spectra[0] *= 1j
        return spectra

    def snapshot(self) -> Array:
        return self._mid.copy()

    def correlate(self, snapshot: Array) -> None:
        if snapshot.shape != self._mid.shape:
            raise ValueError("the snapshot was taken on other rows, or on another grid")
        self._loop.correlate(np.ascontiguousarray(snapshot, self._mid.dtype))

    def products(self) -> Array:
        sums = np.zeros((3, self._kept.shape[1], self._nx))
        self._loop.products(sums)
        return sums

    def energy(self) -> float:
        return self._loop.energy()
