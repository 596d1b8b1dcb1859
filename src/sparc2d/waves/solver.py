"""Forward simulations: a source and a flow in, a surface record out."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import SimulationError
from sparc2d.model.flow import Flow
from sparc2d.model.grid import Grid
from sparc2d.waves.compiled import CompiledStepper
from sparc2d.waves.problem import ADVECTION_STENCIL, ADVECTION_WAVENUMBER, Point, Problem, Stepper
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.scheme import Scheme
from sparc2d.waves.source import Source
from sparc2d.waves.twin import TwinStepper

NEGLIGIBLE_FLOW = 1e-6  # of the peak speed: rows with less are not transformed
LARGEST_TURN = 0.3  # radians, of the shortest waves in one kick; they blow up from about 0.5
KICKS_PER_CHECK = 20


@dataclass
class Stopwatch:
    """CPU seconds spent in the time loop, so that a job can report its overhead."""

    cpu_s: float = 0.0

    def run(self, action: Callable[..., None], *arguments: object) -> None:
        start = time.process_time()
        action(*arguments)
        self.cpu_s += time.process_time() - start

    def leave_out(self, action: Callable[[], None]) -> None:
        """For other work of this thread in the midst of a `run`."""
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
    longest_step_s: float = 15.0  # beyond it, Runge-Kutta damping eats the record's short periods
    longest_kick_s: float = 30.0  # between the flow's kicks
    snapshot_interval_s: float = 60.0
    stopwatch: Stopwatch = field(default_factory=Stopwatch, compare=False, repr=False)

    @cached_property
    def scheme(self) -> Scheme:
        return Scheme.on(self.grid, self.faithful_mHz)

    @property
    def kicks_per_sample(self) -> int:
        return math.ceil(self.sampling.cadence_s / self.longest_kick_s - 1e-9)

    @property
    def kick_s(self) -> float:
        return self.sampling.cadence_s / self.kicks_per_sample

    @cached_property
    def steps_per_kick(self) -> int:
        return self.scheme.steps_in(self.kick_s, self.longest_step_s)

    @property
    def steps_per_sample(self) -> int:
        return self.kicks_per_sample * self.steps_per_kick

    @property
    def dt_s(self) -> float:
        return self.sampling.cadence_s / self.steps_per_sample

    @property
    def steps(self) -> int:
        return self.sampling.steps(self.steps_per_sample)

    @property
    def snapshot_steps(self) -> range:
        kicks = max(1, int(self.snapshot_interval_s / self.kick_s + 1e-9))
        return range(0, self.steps, kicks * self.steps_per_kick)

    def simulate(
        self,
        source: Source,
        flow: Flow | None = None,
        keep: Callable[[Array], None] | None = None,
        rows: slice | None = None,
    ) -> Array:
        """vz(time, x) in m/s. `keep` is given each snapshot that the adjoint will need.

        The flow acts, and snapshots are taken, on `rows`: by default, those that carry flow.
        """
        problem = self.problem(self.impulses(source), source.z_Mm, self.sampling.z_Mm, flow, rows)
        stepper = self.stepper(problem)
        snapshots: list[Array] = []

        def hand_over() -> None:
            if keep and snapshots:
                keep(snapshots.pop())

        for _ in self.march(stepper, problem, self.snapshot_steps if keep else [], hand_over):
            snapshots.append(stepper.snapshot())
        return self.gain(source) * self.sampling.record(stepper.record(), self.steps_per_sample)

    def impulses(self, source: Source) -> Array:
        wavelet = source.wavelet(self.dt_s * np.arange(self.steps))
        wavelet[0] /= 2  # the force starts half way through the first kick
        spectrum = self.dt_s / self.grid.dtau_s * source.spectrum(self.grid)
        impulses = np.zeros((self.steps, len(spectrum)), np.result_type(self.precision, 1j))
        acting = abs(wavelet) > 1e-20
        impulses[acting] = np.outer(wavelet[acting], spectrum)
        return impulses

    def gain(self, source: Source) -> float:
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
        """(2, z, x): how far the flow moves in a step, in Mm and in rows."""
        row_height_Mm = self.grid.c_Mm_s[:, None] * self.grid.dtau_s
        moved = 1e-6 * self.dt_s * np.array([flow.vx_m_s, flow.vz_m_s / row_height_Mm])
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
        carry = None if flow is None else self.carry(flow)
        if flow is not None and not np.isfinite([flow.vx_m_s, flow.vz_m_s]).all():
            raise SimulationError("the flow is not finite")
        if rows is None:
            speed = np.zeros(self.grid.nz) if flow is None else flow.speed_m_s.max(axis=1)
            carrying = self.grid.z_Mm[speed > NEGLIGIBLE_FLOW * speed.max()]
            rows = self.rows_above(min(carrying.min(initial=0), 0))
        source, receiver = self.points(from_z_Mm, to_z_Mm)
        still = Problem(
            self.scheme, self.dt_s, impulses, source, receiver, rows, None, self.steps_per_kick
        )
        if carry is None or not carry.any():
            return still
        steps = self._steps_between_kicks(carry[:, rows])
        return replace(still, carry=steps * carry[:, rows], steps_per_kick=steps)

    def _steps_between_kicks(self, carry: Array) -> int:
        """`steps_per_kick`, or a divisor of it for a flow so fast that its kicks would blow up."""
        along_x, along_z = abs(carry)
        turn = 2 * (self.grid.k_per_Mm[-1] * along_x + ADVECTION_WAVENUMBER * along_z).max()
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
        speed_m_s = 1e6 * abs(problem.carry[0]).max() / kick_s
        cause = (
            f"the flow, which reaches {speed_m_s:.0f} m/s, is too fast for kicks "
            f"{kick_s:g} s apart; weaken it or lower solver.longest_kick_s"
        )
    else:
        cause = "the background is too rough for this grid; raise grid.nz"
    return f"the waves blew up by t = {step * problem.dt_s:.0f} s: {cause}"
