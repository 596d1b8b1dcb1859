"""The compiled time loop against its NumPy twin, and against itself."""

import gc
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import small

from sparc2d.base.errors import InputError
from sparc2d.model.supergranule import PAPER_MODELS
from sparc2d.waves._kernel import instruction_sets
from sparc2d.waves.adjoint import stream_kernel

SAMPLES = 14
# Rounding, over some hundred steps of five stages.
TOLERANCES = {"float64": 1e-12, "float32": 1e-4}


@cache
def run(nx, instruction_set, precision="float64", threads=1):
    """A record through SG2, and the kernel of a random forcing."""
    solver = small.solver(
        nx, SAMPLES, instruction_set=instruction_set, precision=precision, threads=threads
    )
    flow, rows, snapshots = PAPER_MODELS["SG2"].flow(solver.grid), solver.rows_above(-12), []
    record = solver.simulate(small.SOURCE, flow, snapshots.append, rows)
    forcing = np.random.default_rng(0).standard_normal(record.shape)
    return record, stream_kernel(solver, small.SOURCE, flow, rows, snapshots, forcing)


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("nx", [64, 96, 160])
def test_record_and_kernel_match_the_twin(nx, instruction_set, precision):
    for value, truth in zip(run(nx, instruction_set, precision), run(nx, "numpy"), strict=True):
        assert small.error(value, truth) < TOLERANCES[precision]


@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_flow_free_velocity_and_energy_match_the_twin(instruction_set):
    steppers = []
    for name in (instruction_set, "numpy"):
        solver = small.solver(instruction_set=name, precision="float64")
        problem = solver.problem(solver.impulses(small.SOURCE), -0.2, 0.2, None, slice(20, 60))
        steppers.append(solver.stepper(problem))
        steppers[-1].advance(60)
    compiled, twin = steppers
    assert small.error(compiled.velocity(), twin.velocity()) < TOLERANCES["float64"]
    assert compiled.energy() == pytest.approx(twin.energy(), rel=TOLERANCES["float64"], abs=0)


@pytest.mark.parametrize("flows", [False, True])
def test_pauses_change_no_bit(flows):
    solver = small.solver(samples=SAMPLES)
    flow = PAPER_MODELS["SG2"].flow(solver.grid) if flows else None
    paused = solver.simulate(small.SOURCE, flow, keep=lambda snapshot: None)
    np.testing.assert_equal(paused, solver.simulate(small.SOURCE, flow))


@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("threads", [2, 3, 7, 64])
def test_threads_change_no_bit(threads, precision):
    np.testing.assert_equal(run(160, "auto", precision, threads), run(160, "auto", precision))


@pytest.mark.skipif("avx512" not in instruction_sets(), reason="needs AVX2 and AVX-512")
@pytest.mark.parametrize("precision", TOLERANCES)
@pytest.mark.parametrize("nx", [64, 96, 160])
def test_avx2_and_avx512_agree_bit_for_bit(nx, precision):
    np.testing.assert_equal(run(nx, "avx2", precision), run(nx, "avx512", precision))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_denormals_still_exist_after_a_run(instruction_set, threads):
    run.__wrapped__(64, instruction_set, "float32", threads)
    # Compare bits: with the flags left on, a comparison would read denormals as zero too.
    denormal = np.array([4], np.int32).view(np.float32)
    assert (denormal / 2).view(np.int32) == 2


@pytest.mark.parametrize("threads", [1, 3])
def test_a_failure_to_keep_a_snapshot_ends_the_run_and_its_threads(threads):
    def keep(snapshot):
        raise OSError("full")

    solver, tasks = small.solver(threads=threads), Path("/proc/self/task")
    before = len(list(tasks.glob("*")))
    with pytest.raises(OSError, match="full"):
        solver.simulate(small.SOURCE, PAPER_MODELS["SG2"].flow(solver.grid), keep)
    gc.collect()
    time.sleep(0.1)  # a joined thread stays listed for an instant
    assert len(list(tasks.glob("*"))) <= before


def test_an_unknown_instruction_set_is_named():
    with pytest.raises(InputError, match="portable, not altivec"):
        small.solver(instruction_set="altivec").simulate(small.SOURCE)
