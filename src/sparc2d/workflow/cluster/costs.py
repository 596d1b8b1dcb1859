"""What each step costs in time, memory and disk.

The constants are fitted to the logs and files of the shipped configs, on an AMD EPYC with AVX2
whose cores were all busy. They change no result, and Snakemake reruns nothing for them.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

from sparc2d.config import build
from sparc2d.config.cases import Case
from sparc2d.config.settings import SizesKeys
from sparc2d.experiments.annuli.supply import Supply
from sparc2d.model.section import section_of
from sparc2d.waves.scheme import GROUP
from sparc2d.waves.solver import Solver
from sparc2d.workflow.campaign import Campaign

QUIET_S = {"split": 1e-9, "lddrk": 2.5e-9}  # per point and time step
FLOW_S, FLOW_3D_S = 6.5e-9, 24e-9  # per point with flow, and kick
CORRELATING = 1.2  # what the adjoint's products with the forward waves cost, in kicks
SLOWDOWN = {"portable": 2.5, "numpy": 400}
SCRATCH_S_PER_BYTE = 0.6e-9
VALUES_A_CELL = 2.5e5  # of a cube, for each supergranule that is found in it
BYTES_A_VALUE = 1.0  # of a user's cube, if it is compressed as JSOC does it
PYTHON_BYTES, HEADER_BYTES = 50e6, 25e3


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    result_bytes: float
    memory_bytes: float = 100e6
    scratch_bytes: float = 0
    threaded_s: float = 0  # the part of cpu_s that threads share


class Costs:
    """The cost of one job of each rule, for one model or for the set-up that models share."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self.config = campaign, campaign.config
        self.design, self.shots = campaign.design, len(campaign.design.shots)
        self.samples = self.design.receivers["samples"]
        self._workload = cache(lambda name: self.design.workload(campaign.cases[name]))
        self._known: dict[tuple[str, str | None, bool], Cost] = {}

    def of(self, rule: str, case: Case | None = None, finer: bool = False) -> Cost:
        key = rule, case.name if case else None, finer
        if key not in self._known:
            method = getattr(self, f"_{rule}")
            self._known[key] = method(case) if case else method(finer)
        return self._known[key]

    @cached_property
    def solver(self) -> Solver:
        return self._solver_on({})

    @cached_property
    def data_solver(self) -> Solver:
        return self._solver_on(self.design.all["data"]) if self.design.finer_data else self.solver

    def _solver_on(self, finer: SizesKeys) -> Solver:
        """The solver to cost. In 3-D it holds half the box if all sources are on the x axis."""
        design, grid = self.design, build.grid(self.design.all, finer)
        solver = build.solver({"solver": design.all["solver"], "receivers": design.receivers}, grid)
        across = (design.simulation(shot)["sources"].get("y_Mm", {}) for shot in design.shots)
        halved = solver.instruction_set != "numpy" and not any(any(y.values()) for y in across)
        return replace(solver, even_in_y=bool(grid.ny) and halved)

    # Sizes

    @property
    def _record(self) -> int:
        return self.samples * math.prod(build.axes_of(self.solver).surface)

    @property
    def _plane(self) -> int:
        return math.prod(section_of(self.solver.grid).shape)

    @property
    def _word(self) -> int:
        return 8 if self.config.solver.precision == "float64" else 4

    def _measurements(self, case: Case) -> float:
        """The number of travel times in one batch."""
        return self._workload(case.name).times

    def _all_measurements(self, case: Case) -> float:
        return self._measurements(case) * len(self.design.batches)

    def _coefficients(self, case: Case) -> int:
        rows = rows_down_to(self.solver, case.depth_Mm)
        if case.is_free:
            sides = 1 if self.config.grid.ny else 2
            return int(rows / 2.5 * sides * case.basis.half_width_Mm / case.basis.spacing_Mm)
        return (
            rows * section_of(self.solver.grid).nx if case.optimizer.method == "grid-point" else 16
        )

    def _whitener_bytes(self, case: Case) -> float:
        return 8 * self._measurements(case) ** 2 if case.noisy else 0

    def _simulation(
        self, solver: Solver, rows: int, result_bytes: float, scratch_bytes: float = 0
    ) -> Cost:
        grid, slowdown = solver.grid, SLOWDOWN.get(solver.instruction_set, 1) * self._word / 4
        quiet_s = QUIET_S[solver.stepping]
        column_s = quiet_s * grid.nz + FLOW_S * rows / solver.steps_per_kick
        loop_s = slowdown * solver.steps * grid.nx * column_s
        fields = (70 if solver.instruction_set == "numpy" else 30) * self._word * grid.nx * grid.nz
        traces = 20 * solver.steps * grid.nx + 16 * self._record
        around_s = 0.04
        if grid.ny:
            columns, points = len(solver.scheme.columns.k_per_Mm), grid.nx * grid.ny
            kicked = rows * points / (1 + solver.even_in_y) / solver.steps_per_kick
            step_s = 2 * quiet_s * columns * grid.nz + FLOW_3D_S * kicked
            loop_s = slowdown * solver.steps * step_s
            fields = (
                (200 if solver.instruction_set == "numpy" else 28) * self._word * points * grid.nz
            )
            traces = 10 * self._word * solver.steps * columns + 24 * self._record
            around_s += 1.5e-7 * points * grid.nz + 5e-8 * self._record
        return Cost(
            cpu_s=around_s + loop_s + SCRATCH_S_PER_BYTE * scratch_bytes,
            result_bytes=HEADER_BYTES + result_bytes,
            memory_bytes=PYTHON_BYTES + fields + traces,
            scratch_bytes=scratch_bytes,
            threaded_s=loop_s,
        )

    def _runs(self, solver: Solver, case: Case, count: float, result_bytes: float = 0) -> Cost:
        """The cost of so many simulations in the model's flow, one after the other."""
        each = self._simulation(solver, rows_down_to(solver, case.depth_Mm), result_bytes)
        return replace(each, cpu_s=count * each.cpu_s, threaded_s=count * each.threaded_s)

    def _holding_wavefield(self, cost: Cost, case: Case) -> Cost:
        return replace(cost, memory_bytes=cost.memory_bytes + self._wavefield_bytes(case))

    def _cube_values(self, case: Case) -> float:
        """The number of values in the largest cube."""
        if supplied := self._supply.values(case):
            return supplied
        options, largest = self.config.cube_simulation, max([0, *self.design.listed_bytes(case)])
        return largest / BYTES_A_VALUE or options.frames * options.pixels**2

    @cached_property
    def _supply(self) -> Supply:
        return Supply(self.config)

    def _wavefield_bytes(self, case: Case) -> float:
        """The complex velocity at each wavevector, on the rows where it is kept."""
        solver = self.solver
        rows = solver.rows_above(-case.depth_Mm)
        kept = (rows.stop - solver.scheme.first_row.clip(rows.start, rows.stop)).sum()
        return float(
            2 * len(solver.grid.shape) * self._word * GROUP * kept * len(solver.snapshot_steps)
        )

    # The rules

    def _background(self, finer: bool) -> Cost:
        return Cost(0.1, HEADER_BYTES + 80 * self.config.grid.nz)

    def _quiet(self, finer: bool) -> Cost:
        solver = self.data_solver if finer else self.solver
        return self._simulation(solver, 0, self._word * self._record)

    def _ridge(self, finer: bool) -> Cost:
        return Cost(0.4, HEADER_BYTES + 28 * self.config.receivers.pixels)

    def _cube(self, case: Case) -> Cost:
        values = self._cube_values(case)
        run = self._runs(build.cube_solver(self.design.all, 0), case, 1, 1.5 * values)
        return replace(run, memory_bytes=run.memory_bytes + 60 * values)

    def _fetch(self, case: Case) -> Cost:
        """The time to check the files. That of the transfer is the network's."""
        size = self._supply.download_bytes(case)
        return Cost(2 + 1e-8 * size, size, 2 * PYTHON_BYTES + min(size, 1e9))

    def _track(self, case: Case) -> Cost:
        """For full-disc frames of HMI, whose rows take as long to unpack as the rest does."""
        values, pixels = self._cube_values(case), self.config.tracking.pixels
        frame_s = 0.04 + 0.0025 * pixels * self.config.tracking.pixel_deg + 3e-7 * pixels**2
        return Cost(2 + frame_s * values / pixels**2, 4 * values, 250e6 + 200 * pixels**2)

    def _discard(self, case: Case) -> Cost:
        return Cost(0.1, 0)

    def _traveltimes(self, case: Case) -> Cost:
        options, values = self.config.traveltimes, self._cube_values(case)
        maps = 2 * len([*options.ridges, *options.phase_speeds_km_s]) * len(options.distances_Mm)
        cpu_s = values * (2e-7 + 1.6e-8 * maps)
        return Cost(2 + cpu_s, 0.04 * maps * values, 3 * PYTHON_BYTES + 10 * values, 0, cpu_s)

    def _stack(self, case: Case) -> Cost:
        cubes = len(self._supply.sources(case)) or case.origin.get("simulated_cubes")
        cubes = cubes or len(self.design.listed_bytes(case))
        maps_bytes = self.of("traveltimes", case).result_bytes
        # It holds the mean times too. Their covariance comes from every cell's departure.
        times, cells = (
            1.5 * self._measurements(case),
            cubes * self._cube_values(case) / VALUES_A_CELL,
        )
        return Cost(
            cpu_s=1 + cubes * 2e-8 * maps_bytes + 1e-10 * cells * times**2,
            result_bytes=1e6 + 8 * times * (times + cells),
            memory_bytes=150e6 + 3 * maps_bytes + 8 * times * (3 * times + 8 * cells),
        )

    def _observable(self, case: Case) -> Cost:
        return self._runs(self.solver, case, 2, 2e6)

    def _born(self, case: Case) -> Cost:
        if runs := self._workload(case.name).born_simulations:
            result_bytes = 2 * self._measurements(case) * self._plane
            return self._holding_wavefield(self._runs(self.solver, case, runs, result_bytes), case)
        options = self.design.born(case)["born"]
        rows = rows_down_to(self.solver, options["depth_Mm"])
        if self.config.grid.ny:
            return self._round_born(case, rows, options.get("half_width_Mm", 0))
        grid, receivers, quiet = self.config.grid, self.config.receivers, self.of("quiet")
        sources = self.shots
        spectra = rows * receivers.samples * max(grid.nx, receivers.pixels)
        result_bytes, kernels_s = self._all_measurements(case) * (80 + 4 * grid.nz), 0.0
        if case.is_free:
            columns = 2 * case.basis.half_width_Mm * grid.nx / grid.width_Mm
            result_bytes = self._all_measurements(case) * (80 + 4 * rows * columns)
            kernels_s = columns * spectra * (1e-8 + 1.8e-12 * self._all_measurements(case))
        windows = sources * (8 * self._record + 16 * receivers.samples * self._measurements(case))
        return Cost(
            cpu_s=0.6 + 2 * quiet.cpu_s + (kernels_s or 0.7e-7 * spectra * sources),
            result_bytes=result_bytes,
            memory_bytes=quiet.memory_bytes
            + (40 if kernels_s else 12) * spectra
            + windows
            + 3 * result_bytes,
            threaded_s=2 * quiet.threaded_s,
        )

    def _round_born(self, case: Case, rows: int, half_width_Mm: float) -> Cost:
        """The terms are those of `born_round`. A pattern is one real part of a wavevector."""
        grid, section = self.solver.grid, section_of(self.solver.grid)
        rings, points = half_width_Mm * section.nx / section.width_Mm, math.prod(grid.shape[1:])
        circles, slab, times = 0.08 * points, rows * self.samples / 2, self._measurements(case)
        waves = min(0.3 * circles, self.samples)
        patterns = self.shots * 0.79 * points / (1 + self.solver.even_in_y)
        columns, green_bytes = patterns * max(rings, 1), 16 * circles * slab
        coupling_bytes = 16 * waves * columns
        held = min(coupling_bytes, max(400e6, green_bytes))
        products = min(circles * waves * coupling_bytes / held, columns)
        each_s = 3e-7 * circles + 5e-8 * products + columns * (1e-10 * waves + 1.1e-11 * times)
        result_bytes = self._all_measurements(case) * (100 + 4 * max(grid.nz, rows * rings))
        held += 3 * green_bytes + 100 * waves * points + 16 * self.shots * self._record
        return Cost(
            cpu_s=1 + slab * each_s + 2.5e-7 * patterns * times,
            result_bytes=result_bytes,
            memory_bytes=2 * PYTHON_BYTES + held + 3 * result_bytes,
        )

    def _truth(self, case: Case) -> Cost:
        finer = section_of(self.data_solver.grid)
        return Cost(1.1, HEADER_BYTES + 8 * (self._plane + finer.nx * finer.nz))

    def _model(self, case: Case) -> Cost:
        return Cost(1.0, 2 * HEADER_BYTES + 170 * self.config.grid.nz)

    def _observe(self, case: Case) -> Cost:
        return self._runs(self.data_solver, case, 1, self._word * self._record)

    def _data(self, case: Case) -> Cost:
        noise_s = self._noise_s(case) if case.noisy else 0
        labelled = 8 * self._workload(case.name).predicted + 130 * self._measurements(case)
        return Cost(
            0.2 + 2e-7 * self._record * bool(self.config.grid.ny) + noise_s,
            HEADER_BYTES + labelled + self._whitener_bytes(case),
            2 * PYTHON_BYTES + 6 * self._whitener_bytes(case),
        )

    def _jacobian(self, case: Case) -> Cost:
        size = 16 * self._coefficients(case) * self._all_measurements(case)
        return Cost(0.1 + self._reading_s + 1e-8 * size, HEADER_BYTES + size)

    def _forward(self, case: Case) -> Cost:
        work = self._workload(case.name)
        if not self.campaign.grouped:
            return self._runs(self.solver, case, work.simulations, self._word * work.predicted)
        rows, kept_bytes = rows_down_to(self.solver, case.depth_Mm), self._wavefield_bytes(case)
        return self._simulation(self.solver, rows, self._word * work.predicted, kept_bytes)

    def _comparison(self, case: Case) -> Cost:
        """Every shot in each flow, and at rest."""
        one, runs = self.of("forward", case), self.shots * (len(case.compare) + 1)
        return replace(
            one, cpu_s=runs * one.cpu_s, threaded_s=runs * one.threaded_s, scratch_bytes=0
        )

    def _measure(self, case: Case) -> Cost:
        count, values = self._measurements(case), self._workload(case.name).predicted
        windows = 16 * self.samples * count
        return Cost(
            cpu_s=0.03 + 3e-8 * values * len(case.ridges),
            result_bytes=HEADER_BYTES + self._word * values + 130 * count,
            memory_bytes=PYTHON_BYTES + 64 * values + windows + self._whitener_bytes(case),
        )

    def _adjoint(self, case: Case) -> Cost:
        """An upper bound, as a nearly linear experiment seldom simulates its adjoint."""
        rows = rows_down_to(self.solver, case.depth_Mm)
        kernel_bytes = self._word * rows * section_of(self.solver.grid).nx
        if not self.campaign.grouped:  # its forward waves are simulated again
            runs = (2 + CORRELATING) * self._workload(case.name).simulations
            return self._holding_wavefield(self._runs(self.solver, case, runs, kernel_bytes), case)
        kept_bytes = self._wavefield_bytes(case)
        return self._simulation(
            self.solver, int((1 + CORRELATING) * rows), kernel_bytes, kept_bytes
        )

    def _kernel(self, case: Case) -> Cost:
        values = 8 * (self._plane + self._coefficients(case)) + 100 * self._all_measurements(case)
        return Cost(0.06 + self._reading_s, HEADER_BYTES + values)

    def _update(self, case: Case) -> Cost:
        """The mean over the budget, as each state holds the history before it."""
        each = 8 * (self._all_measurements(case) + 2 * self._coefficients(case))
        return Cost(
            0.08 + self._algebra_s(case),
            HEADER_BYTES + each * (case.optimizer.max_iterations + 1) / 2,
        )

    def _linear(self, case: Case) -> Cost:
        return Cost(0.1 + self._reading_s + self._algebra_s(case), HEADER_BYTES)

    def _check_part(self, case: Case) -> Cost:
        """The largest part's shots on the finer grid, and one flow-free simulation there."""
        shots, measure = max(map(len, self.design.check_parts)), self.of("measure", case)
        runs = 1 + shots * self._workload(case.name).simulations
        finer = self._runs(self._solver_on(self.design.check()["check"]), case, runs)
        batches = len(self.design.batches) * shots / self.shots
        return replace(
            finer,
            cpu_s=0.2 + finer.cpu_s + 2 * batches * measure.cpu_s,
            result_bytes=HEADER_BYTES + 100 * batches * self._measurements(case),
            memory_bytes=finer.memory_bytes + measure.memory_bytes,
        )

    def _check(self, case: Case) -> Cost:
        if len(self.design.check_parts) == 1:
            return self.of("check_part", case)
        return Cost(0.1, HEADER_BYTES + 100 * self._all_measurements(case))

    def _inversion(self, case: Case) -> Cost:
        return Cost(1.5, HEADER_BYTES + 48 * self._plane + 150 * self._all_measurements(case))

    def _errors(self, case: Case) -> Cost:
        values = self.config.grid.nz**2 + 6 * self._plane + 3 * self._coefficients(case) ** 2
        return Cost(1.1 + 4 * self._algebra_s(case), HEADER_BYTES + 8 * values)

    def _coverage(self, case: Case) -> Cost:
        return self._noise_draws(case, case.noise.coverage_draws)

    def _survey(self, case: Case) -> Cost:
        survey, count = self.config.survey, self._all_measurements(case)
        draws, sets = self._noise_draws(case, survey.seeds), len(survey.ridge_sets)
        members = len(survey.depths_Mm) * sets * len(survey.supergranules) * survey.seeds
        inversions = len(survey.depths_Mm) * self.of("inversion", case).result_bytes
        return Cost(
            cpu_s=draws.cpu_s + members * (0.01 + 3e-6 * count),
            result_bytes=HEADER_BYTES + 16 * members,
            memory_bytes=draws.memory_bytes + inversions,
        )

    @property
    def _reading_s(self) -> float:
        """The time to read a record or two of every source."""
        return 0.01 * self.shots

    def _algebra_s(self, case: Case) -> float:
        """The time to choose a prior and solve for one step."""
        count = self._coefficients(case) * case.uses_born
        return count**2 * (1.5e-9 * count + 1e-10 * self._all_measurements(case))

    def _noise_s(self, case: Case) -> float:
        """The time to build one source's noise covariance."""
        count = self._measurements(case)
        return count**2 * (1.5e-9 * self.samples + 5e-11 * count)

    def _noise_draws(self, case: Case, draws: int) -> Cost:
        count, sources = self._measurements(case), self.shots
        draw_s = 1.1e-8 * self._record * (1 + len(case.ridges))
        windows = 24 * self.samples * count
        each = (
            24 * count**2 + 32 * self._record + windows + 24 * count * (draws + self.config.grid.nz)
        )
        return Cost(
            cpu_s=1.1 + sources * (self._noise_s(case) + draws * draw_s),
            result_bytes=HEADER_BYTES,
            memory_bytes=2 * PYTHON_BYTES + sources * each,
        )


def rows_down_to(solver: Solver, depth_Mm: float) -> int:
    rows = solver.rows_above(-depth_Mm)
    return int(rows.stop - rows.start)
