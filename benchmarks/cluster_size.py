"""One source's forward and adjoint runs on a 3-D grid for a cluster: time, memory and scratch."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import MODEL, SOURCE, Case, Table
from scaling import peak_MiB

from sparc2d.waves import wavefield
from sparc2d.waves.adjoint import stream_kernel
from sparc2d.waves.sampling import Sampling
from sparc2d.waves.solver import Solver

BOX = {"nx": 256, "ny": 256, "nz": 150, "width_Mm": 400, "depth_Mm": 70, "top_Mm": 1.5}
SAMPLING = Sampling(samples=360, pixels=256)
BOTTOM_MM = -20
SHORTCUTS = {"even_in_y": True, "window_Mm": 48}


def job(background_file: str | None, folder: Path, adjoint: bool) -> dict:
    start = time.process_time()
    grid = Case(background_file).grid_with(**BOX)
    solver, flow = Solver(grid, SAMPLING, **SHORTCUTS), MODEL.flow(grid)
    rows, scratch = solver.rows_above(BOTTOM_MM), folder / "wavefield.h5"
    if adjoint:
        with wavefield.replaying(scratch) as forward:
            stream_kernel(solver, SOURCE, flow, rows, forward, np.load(folder / "record.npy"))
    else:
        with wavefield.recording(scratch, len(solver.snapshot_steps), "benchmark") as keep:
            np.save(folder / "record.npy", solver.simulate(SOURCE, flow, keep, rows))
    return {
        "job": "adjoint" if adjoint else "forward",
        "step, s": solver.dt_s,
        "CPU, s": time.process_time() - start,
        "in the time loop, s": solver.stopwatch.cpu_s,
        "peak RSS, GB": peak_MiB() * 2**20 / 1e9,
        "scratch, GB": scratch.stat().st_size / 1e9,
    }


def measure(case: Case) -> Table:
    fresh = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool,
    ):
        return [
            pool.submit(job, case.background_file, Path(folder), adjoint).result()
            for adjoint in (False, True)
        ]
