"""One iteration: forward, measure and adjoint for each source, then the kernel and the update."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.base.errors import SimulationError
from sparc2d.base.memo import while_unchanged
from sparc2d.config import build
from sparc2d.invert import verdicts
from sparc2d.invert.bfgs import bfgs_step, gaussian_smoother
from sparc2d.invert.born_bfgs import BornBFGS
from sparc2d.invert.history import History, Stop
from sparc2d.invert.regularization import Roughness
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.basis import Basis
from sparc2d.model.flow import Flow
from sparc2d.steps import stored
from sparc2d.steps.job import Job
from sparc2d.storage import provenance
from sparc2d.waves.adjoint import stream_kernel

LBFGS_MEMORY = 10


def forward(job: Job) -> None:
    record = _Simulation(job).run()
    variables = stored.record_variables(build.axes(job.settings, job.solver.grid), "vz", record)
    job.write("forward", variables, source_x_Mm=job.source[1])


def measure(job: Job) -> None:
    data = job.one("data")
    times = _travel_times(data.path, *(ridge.path for ridge in job.all("ridges")))
    used = data["used"] > 0
    record = job.one("record")["vz"]
    residual = times.shifts(record)[used] - data["target"]
    weighted = stored.whitened([data], residual)
    by_shift = np.zeros(len(used))
    by_shift[used] = weighted @ data["whitener"] if "whitener" in data else weighted
    source = times.adjoint_source(by_shift).astype(record.dtype)
    variables = {"residual": ("measurement", residual), "chi": ("", weighted @ weighted / 2)}
    variables["weighted_residual"] = ("measurement", weighted)
    variables |= stored.record_variables(times.axes, "adjoint_source", source)
    job.write("measure", stored.joined([data], *stored.LABELS) | variables)


def adjoint(job: Job) -> None:
    from sparc2d.waves import wavefield

    run, measured = _Simulation(job), job.one("measured")
    try:
        # Scratch does not outlive a node or a reboot, and is no output that Snakemake tracks.
        if not wavefield.holds(run.path, run.label):
            run.run()
        with wavefield.replaying(run.path) as snapshots:
            forcing = measured["adjoint_source"]
            K_psi = stream_kernel(job.solver, run.source, run.flow, run.rows, snapshots, forcing)
    finally:
        run.path.unlink(missing_ok=True)
    grid = job.solver.grid
    variables = {"z": ("z", grid.z_Mm[run.rows]), "x": ("x", grid.x_Mm)}
    variables["K_psi"] = ("z x", K_psi[run.rows].astype(job.solver.precision))
    job.write("adjoint", variables, first_row=run.rows.start)


def kernel(job: Job) -> None:
    basis, measured = _basis(job), job.all("measured")
    K_psi = np.zeros((basis.grid.nz, basis.grid.nx))
    for part in job.all("kernels"):
        K_psi[part.attrs["first_row"] :][: len(part["z"])] += part["K_psi"]
    if not np.isfinite(K_psi).all():
        raise SimulationError(f"the kernel for {job.output} is not finite")
    variables = {
        "K_psi": ("z x", K_psi),
        "gradient": ("coefficient", basis.gradient(K_psi)),
        "chi": ("", sum(part["chi"] for part in measured)),
    }
    residuals = stored.joined(measured, *stored.LABELS, "residual", "weighted_residual")
    job.write("kernel", stored.plane(basis.grid) | variables | residuals)


def update(job: Job) -> None:
    basis, evaluated, previous = _basis(job), job.one("kernel"), job.optional("state")
    trial, gradient = _trial(job, basis), evaluated["gradient"]
    residual = evaluated["weighted_residual"]
    weights = list(previous["weight"]) if previous else []
    if previous:
        history, rise = stored.read_history(previous), 0.0
        if weights[-1]:
            roughness = Roughness.of(basis)
            rise = weights[-1] * (roughness(trial) - roughness(history.coefficients[history.best]))
        history = history.extended(trial, gradient, residual, rise)
    else:
        history = History.start(trial, gradient, residual)

    rms_s = float(np.sqrt(np.mean(evaluated["residual"] ** 2)))
    if verdicts.start_fits(history, rms_s):
        step, weight, level = np.zeros(basis.size), 0.0, None
    elif job.settings["optimizer"]["method"] == "born-bfgs":
        step, weight, level = _born_step(job, basis, history)
    else:
        step, weight, level = _plain_step(job, basis, history), 0.0, None
    verdict = verdicts.verdict(history, rms_s, job.settings["solver"]["precision"], level)

    variables = {
        "iteration": ("iteration", np.arange(len(history.chi))),
        "coefficients": ("iteration coefficient", history.coefficients),
        "chi": ("iteration", history.chi),
        "gradient": ("iteration coefficient", history.gradient),
        "weighted_residual": ("iteration measurement", history.residual),
        "accepted": ("iteration", history.accepted),
        "weight": ("iteration", [*weights, weight]),
        "next_coefficients": ("coefficient", history.coefficients[history.best] + step),
    }
    job.write("state", variables, verdict=str(verdict or ""))
    outcome = "" if history.accepted[-1] else ", rejected"
    print(
        f"{job.settings['name']} iteration {len(history.chi) - 1}: chi = {history.chi[-1]:.4g}, "
        f"rms residual {rms_s:.3g} s{outcome}",
        flush=True,
    )


@while_unchanged(calls=32, largest_bytes=4e6)
def _travel_times(data_path: Path, *ridge_paths: Path) -> TravelTimes:
    """They are the same in every iteration, and take longer to set up than to use."""
    data = storage.read(data_path, only=("reference",))
    return TravelTimes(list(map(_ridge, ridge_paths)), data.attrs["source_x_Mm"], data["reference"])


@while_unchanged(calls=8)
def _ridge(path: Path) -> Ridge:
    """So that all sources share its gain."""
    return stored.read_ridge(storage.read(path))


def _born_step(job: Job, basis: Basis, history: History) -> tuple[Array, float, Stop | None]:
    jacobian, noisy = job.one("jacobian"), job.settings["noise"]["supergranules"] is not None
    limit_m_s = job.settings["optimizer"]["max_step_m_s"]
    optimizer = BornBFGS(basis, jacobian["weighted_jacobian"], history, limit_m_s)
    weight = job.settings["regularization"]["weight"]
    if weight == "auto":
        previous = job.optional("state")
        weight = optimizer.choose_weight(previous["weight"][-1] if previous else 0.0, noisy)
    level = verdicts.error_level(optimizer.linearised, Roughness.of(basis), weight, noisy)
    return optimizer.step(weight), weight, level


def _plain_step(job: Job, basis: Basis, history: History) -> Array:
    options, grid = job.settings["optimizer"], basis.grid
    start_Mm = basis.stream_Mm(np.zeros(basis.size))

    def speed_m_s(step: Array) -> float:
        return float(Flow.from_stream(grid, basis.stream_Mm(step) - start_Mm).speed_m_s.max())

    if not basis.pointwise:
        return bfgs_step(history, speed_m_s, options["max_step_m_s"])
    smooth = gaussian_smoother(
        (basis.profiles.shape[1], grid.nx),
        rows=options["smoothing_s"] / grid.dtau_s,
        pixels=options["smoothing_Mm"] * grid.nx / grid.width_Mm,
    )
    return bfgs_step(history, speed_m_s, options["max_step_m_s"], smooth, LBFGS_MEMORY)


def _basis(job: Job) -> Basis:
    return stored.read_basis(stored.read_grid(job.one("grid")), job.one("model"))


def _trial(job: Job, basis: Basis) -> Array:
    state = job.optional("state")
    return state["next_coefficients"] if state else np.zeros(basis.size)


class _Simulation:
    """One source in this iteration's flow, with its wavefield in scratch."""

    def __init__(self, job: Job) -> None:
        basis, (index, x_Mm) = _basis(job), job.source
        trial, model = _trial(job, basis), job.one("model").path
        self.solver, self.source = job.solver, build.source(job.settings, x_Mm)
        self.flow, self.rows = basis.flow(trial), job.solver.rows_above(basis.bottom_Mm)
        # One name for all iterations, so that even killed jobs cannot pile wavefields up.
        owner = hashlib.sha256(os.fsencode(model.resolve())).hexdigest()[:16]
        scratch = Path(os.environ.get("TMPDIR") or tempfile.gettempdir())
        self.path = scratch / f"sparc2d-{os.getuid()}" / f"{owner}-source{index}.h5"
        made_from = [json.dumps(job.settings), provenance.checksum(model), trial.tobytes().hex()]
        self.label = hashlib.sha256("".join(made_from).encode()).hexdigest()

    def run(self) -> Array:
        from sparc2d.waves import wavefield

        with suppress(OSError):  # `atomically` names the cause
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.unlink(missing_ok=True)
        count = len(self.solver.snapshot_steps)
        with (
            storage.atomically(self.path, durable=False) as partial,
            wavefield.recording(partial, count, self.label) as keep,
        ):
            return self.solver.simulate(self.source, self.flow, keep, self.rows)
