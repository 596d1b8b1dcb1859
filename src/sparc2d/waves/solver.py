"""Forward simulations: a source and a flow in, a surface record out."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError, SimulationError
from sparc2d.model.background import SOLAR_RADIUS_MM
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.waves import _kicks, extent
from sparc2d.waves._flow_free import STEPS
from sparc2d.waves.compiled import CompiledStepper
from sparc2d.waves.problem import ADVECTION_STENCIL, ADVECTION_WAVENUMBER, Point, Problem, Stepper
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.scheme import Scheme
from sparc2d.waves.twin import TwinStepper

NEGLIGIBLE_FLOW = 1e-6  # of the peak speed: rows with less are not transformed
_NEGLIGIBLE_IN_3D = 1e-4  # where a row costs far more; also of the lines outside the window
LARGEST_TURN = 0.3  # radians, of the shortest waves in one kick; they blow up from about 0.5
KICKS_PER_CHECK = 20
_DAMPING_K_PER_MM, _DAMPING_POWER = 902 / SOLAR_RADIUS_MM, 2.2  # those of SPARC's damping


def usual_kick_s(ny: int | None, faithful_mHz: float | None) -> float:
    """One kick a minute samples waves of up to 6.7 mHz, and changes their shifts by up to 0.5%.

    That is the price in 3-D, where kicks take most of the time. In 2-D it would be as large as the
    grid's own error.
    """
    return 60.0 if ny and faithful_mHz and faithful_mHz <= 400 / 60 else 30.0


class Forcing(Protocol):
    """All that the solver knows of what launches the waves."""

    @property
    def z_Mm(self) -> float: ...

    @property
    def is_even_in_y(self) -> bool: ...

    def impulses(self, solver: "Solver") -> Array:
        """(step, column): what each of the solver's steps adds to w."""


@dataclass
class Stopwatch:
    """CPU seconds spent in the time loop, so that a job can report its overhead."""

    cpu_s: float = 0.0

    def run(self, action: Callable[..., None], *arguments: object) -> None:
        start = time.process_time()
        action(*arguments)
        self.cpu_s += time.process_time() - start

    def leave_out(self, action: Callable[[], None]) -> None:
        """Keeps other work that this thread does during a `run` out of the time."""
        start = time.thread_time()
        action()
        self.cpu_s -= time.thread_time() - start


@dataclass(frozen=True)
class Solver:
    grid: Grid
    sampling: Sampling = field(default_factory=Sampling)
    precision: str = "float32"
    instruction_set: str = "auto"  # or "avx512", "avx2", "portable", or "numpy" for the twin
    threads: int = 1
    faithful_mHz: float | None = 6.5
    longest_step_s: float = 15.0  # beyond it, the record's short periods lose their accuracy
    longest_kick_s: float = 0.0  # between the flow's kicks; 0 is `usual_kick_s`
    snapshot_interval_s: float = 60.0
    stopwatch: Stopwatch = field(default_factory=Stopwatch, compare=False, repr=False)
    # In 3-D the flow acts, and its kernel is found, only where |x| and |y| are at most this.
    window_Mm: float | None = None
    # Promises that only changes of the flow which are symmetric about y = 0 matter. If the flow
    # has that symmetry and the source lies on y = 0, half the wavefield then stands for all.
    even_in_y: bool = False
    # The waves' energy decays at this rate at degree 902, and as a power of |k| elsewhere.
    wave_damping_per_s: float | None = None
    wave_damping_power: float | None = None  # None is 2.2
    stepping: str = "split"  # or "lddrk", the paper's Runge-Kutta scheme

    def __post_init__(self) -> None:
        if self.stepping not in STEPS:
            raise InputError(f"the stepping is {' or '.join(STEPS)}, not {self.stepping}")
        if not self.longest_kick_s:
            kick_s = usual_kick_s(self.grid.ny, self.faithful_mHz)
            object.__setattr__(self, "longest_kick_s", kick_s)

    @cached_property
    def scheme(self) -> Scheme:
        return Scheme.on(self.grid, self.faithful_mHz, self.even_in_y, self.stepping)

    @property
    def kicks_per_sample(self) -> int:
        return math.ceil(self.sampling.cadence_s / self.longest_kick_s - 1e-9)

    @property
    def _samples_per_kick(self) -> int:
        """In 2-D, Runge-Kutta steps cost so much that fewer kicks would save little."""
        fitting = int(self.longest_kick_s / self.sampling.cadence_s + 1e-9)
        return max(1, fitting) if self.grid.ny or self.stepping == "split" else 1

    @property
    def kick_s(self) -> float:
        return self.sampling.cadence_s * self._samples_per_kick / self.kicks_per_sample

    @property
    def steps_per_kick(self) -> int:
        return self.steps_per_sample * self._samples_per_kick // self.kicks_per_sample

    @cached_property
    def steps_per_sample(self) -> int:
        interval_s = self.sampling.cadence_s / self.kicks_per_sample
        return self.kicks_per_sample * self.scheme.steps_in(interval_s, self.longest_step_s)

    @property
    def dt_s(self) -> float:
        return self.sampling.cadence_s / self.steps_per_sample

    @property
    def steps(self) -> int:
        """The number of steps: those of the record, and on to the next kick, where the adjoint
        starts.
        """
        steps = self.sampling.steps(self.steps_per_sample)
        return steps + (1 - steps) % self.steps_per_kick

    @property
    def snapshot_steps(self) -> range:
        kicks = max(1, int(self.snapshot_interval_s / self.kick_s + 1e-9))
        return range(0, self.steps, kicks * self.steps_per_kick)

    def simulate(
        self,
        source: Forcing,
        flow: Flow | None = None,
        keep: Callable[[Array], None] | None = None,
        rows: slice | None = None,
    ) -> Array:
        """vz(time, x) or vz(time, y, x) in m/s.

        `keep` is given each snapshot that the adjoint will need. The flow acts, and snapshots
        are taken, on `rows`: by default, those that carry flow.
        """
        solver = self
        if flow is not None:
            extent.check_fits(self.grid, flow)
        if self.grid.ny and not keep:  # no kernel is wanted, so any shortcut will do
            solver = replace(solver, even_in_y=True)
            if flow is not None and not self.window_Mm:
                reach_Mm = extent.reach_Mm(self.grid, flow, _NEGLIGIBLE_IN_3D)
                solver = replace(solver, window_Mm=reach_Mm)
        return solver.suited_to(source, flow)._simulate(source, flow, keep, rows)

    def suited_to(self, source: Forcing, flow: Flow | None) -> "Solver":
        """This solver, less `even_in_y` unless the source and the flow have that symmetry."""
        if not self.even_in_y:
            return self
        even = bool(self.grid.ny) and source.is_even_in_y and self.instruction_set != "numpy"
        if even and flow is not None:
            even = extent.is_even_in_y(flow, 4e-7 if self.precision == "float32" else 1e-13)
        return self if even else replace(self, even_in_y=False)

    def _simulate(
        self,
        source: Forcing,
        flow: Flow | None,
        keep: Callable[[Array], None] | None,
        rows: slice | None,
    ) -> Array:
        problem = self.problem(self.impulses(source), source.z_Mm, self.sampling.z_Mm, flow, rows)
        stepper = self.stepper(problem)
        snapshots: list[Array] = []

        def hand_over() -> None:
            if keep and snapshots:
                keep(snapshots.pop())

        for _ in self.march(stepper, problem, self.snapshot_steps if keep else [], hand_over):
            snapshots.append(stepper.snapshot())
        record = self.sampling.record(stepper.record(), self.steps_per_sample, self.scheme.columns)
        return self.gain(source) * record

    def impulses(self, source: Forcing) -> Array:
        return source.impulses(self)

    def decay(self, k_per_Mm: Array) -> Array | None:
        """The factor by which damping scales each wave's amplitude in a step."""
        if not self.wave_damping_per_s:
            return None
        power = _DAMPING_POWER if self.wave_damping_power is None else self.wave_damping_power
        e_folds = self.wave_damping_per_s * (k_per_Mm / _DAMPING_K_PER_MM) ** power * self.dt_s / 2
        return np.exp(-np.minimum(e_folds, 20))  # the kernel divides by it

    def gain(self, source: Forcing) -> float:
        """Fields are sqrt(rho c) times velocities, which keeps them of one size at all depths."""
        grid = self.grid
        log_impedance = np.log(grid.rho_g_cm3 * grid.c_Mm_s)
        at_source, at_receiver = (
            float(point.weights @ log_impedance[point.rows])
            for point in self.points(source.z_Mm, self.sampling.z_Mm)
        )
        return float(np.exp((at_source - at_receiver) / 2))

    def points(self, source_z_Mm: float, receiver_z_Mm: float) -> tuple[Point, Point]:
        source = Point.at(self.grid, source_z_Mm, "the source")
        receiver = Point.at(self.grid, receiver_z_Mm, "the receiver")
        self.scheme.check_kept(min(source.row, receiver.row), "the source or the receiver")
        return source, receiver

    @property
    def flow_rows(self) -> slice:
        """Rows on which a flow acts. Reciprocity needs the matched layers free of it."""
        margin = self.grid.layer_rows + len(ADVECTION_STENCIL)
        return slice(margin, self.grid.nz - margin)

    def rows_above(self, z_Mm: float) -> slice:
        """The rows that feel a stream function which is zero below this height."""
        first = int(np.searchsorted(self.grid.z_Mm, z_Mm)) - 3 - len(ADVECTION_STENCIL)
        return slice(max(first, self.grid.layer_rows), self.grid.nz - self.grid.layer_rows)

    def carry(self, flow: Flow) -> Array:
        """How far the flow moves in a step: along x in Mm, along z in rows, along any y in Mm."""
        moved = np.array(flow.components, float)
        moved[1] /= self.grid.dz_Mm.reshape(-1, *[1] * (moved.ndim - 2))
        moved *= 1e-6 * self.dt_s
        moved[:, : self.flow_rows.start] = moved[:, self.flow_rows.stop :] = 0
        return moved

    def problem(
        self,
        impulses: Array,
        from_z_Mm: float,
        to_z_Mm: float,
        flow: Flow | None,
        rows: slice | None,
    ) -> Problem:
        if flow is not None:
            extent.check_fits(self.grid, flow)
        rows = rows or self._rows_carrying(flow)
        source, receiver = self.points(from_z_Mm, to_z_Mm)
        pauses = self.steps_per_kick // self._samples_per_kick
        still = Problem(self.scheme, self.dt_s, impulses, source, receiver, rows, None, pauses)
        # Either form of the layers absorbs. This choice makes two heights exactly reciprocal.
        still = replace(still, transposed=from_z_Mm > to_z_Mm)
        still = replace(still, decay=self.decay(self.scheme.columns.k_per_Mm))
        if self.grid.ny and self.window_Mm:
            still = replace(still, window=extent.window(self.grid, self.window_Mm))
        carry = None if flow is None else self.carry(flow)[:, *still.region]
        if carry is None or not carry.any():
            return still
        steps = self._steps_between_kicks(carry)
        moving = replace(still, carry=steps * carry, steps_per_kick=steps)
        if self.stepping == "lddrk":
            return moving
        nudge, lag = _kicks.weights(steps * self.dt_s)
        rows_moved = steps * max(carry[1].max(), -carry[1].min())
        smoothing = _kicks.smoothing(nudge, lag, rows_moved, len(impulses) / steps)
        return replace(moving, nudge=nudge, lag=lag, smoothing=smoothing)

    def _rows_carrying(self, flow: Flow | None) -> slice:
        grid = self.grid
        if flow is None:
            return self.rows_above(0)
        speed = extent.peak_speeds_by(flow, (1, 2)) if grid.ny else flow.speed_m_s.max(axis=1)
        negligible = _NEGLIGIBLE_IN_3D if grid.ny else NEGLIGIBLE_FLOW
        return self.rows_above(grid.z_Mm[speed > negligible * speed.max()].min(initial=0))

    def _steps_between_kicks(self, carry: Array) -> int:
        """`steps_per_kick`, or a divisor of it for a flow so fast that its kicks would blow up."""
        level = np.sqrt((carry[::2] ** 2).sum(axis=0))
        highest_k = self.scheme.columns.k_per_Mm.max()
        turn = 2 * (highest_k * level + ADVECTION_WAVENUMBER * abs(carry[1])).max()
        divisors = (n for n in range(self.steps_per_kick, 1, -1) if self.steps_per_kick % n == 0)
        return next((n for n in divisors if n * turn <= LARGEST_TURN), 1)

    def stepper(self, problem: Problem) -> Stepper:
        if self.instruction_set == "numpy":
            return TwinStepper(problem)
        return CompiledStepper(problem, self.precision, self.instruction_set, self.threads)

    def march(
        self,
        stepper: Stepper,
        problem: Problem,
        stops: Iterable[int],
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Iterator[int]:
        """Run to the end, pausing at each step in `stops`, which must have a kick.

        `meanwhile` is for I/O. It is called at least once before, between and after the stops,
        while the other threads go on.
        """
        # No stable run gains more amplitude than its impulses add up to.
        parts = problem.impulses.real, problem.impulses.imag
        ceiling = 100 * np.sqrt(sum(np.einsum("sk,sk->s", part, part) for part in parts)).sum() ** 2
        steps, pauses, now = len(problem.impulses), set(stops), 0
        if any(step % problem.steps_per_kick for step in pauses):
            raise ValueError(f"stops must be multiples of {problem.steps_per_kick} steps")
        checks = {*range(0, steps, KICKS_PER_CHECK * problem.steps_per_kick), steps}
        for step in sorted(pauses | checks):
            self.stopwatch.run(
                stepper.advance, step - now, partial(self.stopwatch.leave_out, meanwhile)
            )
            now = step
            if step in checks and not stepper.energy() <= ceiling:
                raise SimulationError(_blow_up(problem, step))
            if step in pauses:
                yield step


def _blow_up(problem: Problem, step: int) -> str:
    limit_s = problem.scheme.stable_step_s
    if problem.dt_s > limit_s:
        cause = f"the step of {problem.dt_s:g} s exceeds the stable {limit_s:.3g} s"
    elif problem.carry is not None:
        kick_s = problem.steps_per_kick * problem.dt_s
        speed_m_s = 1e6 * abs(problem.carry[::2]).max() / kick_s
        cause = (
            f"the flow, which reaches {speed_m_s:.0f} m/s, is too fast for kicks "
            f"{kick_s:g} s apart; weaken it or lower solver.longest_kick_s"
        )
    else:
        cause = "the background is too rough for this grid; raise grid.nz"
    return f"the waves blew up by t = {step * problem.dt_s:.0f} s: {cause}"
