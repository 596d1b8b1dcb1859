"""What one core can do, and how much of that the float32 time loop achieves."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import REPEATS, SOURCE, Case, Table

from sparc2d.model.flow import Flow
from sparc2d.waves.problem import Problem
from sparc2d.waves.scheme import STAGE_FRACTIONS
from sparc2d.waves.solver import Solver

# Working sets that fit a server's L2 cache, its L3 cache, and neither.
LEVELS_KIB = {"L2": 256, "L3": 4096, "memory": 524288}

PROBE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#if defined __AVX512F__
#define BYTES 64
#elif defined __AVX__
#define BYTES 32
#else
#define BYTES 16
#endif
#define CHAINS 12 /* independent, to hide the latency of an FMA */
typedef float vec __attribute__((vector_size(BYTES)));
volatile float one = 1, sink;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static double flop_rate(void) {
    const long turns = 10000000;
    vec x[CHAINS], a = (vec){0} + one / 2, b = (vec){0} + one;
    for (int i = 0; i < CHAINS; i++) x[i] = b * (float)i;
    double start = now();
    for (long n = 0; n < turns; n++)
        _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) x[i] = a * x[i] + b;
    for (int i = 0; i < CHAINS; i++) sink = x[i][0];
    return 2.0 * turns * CHAINS * (BYTES / 4) / (now() - start);
}

/* Update an array in place, as the time loop does. Bytes read and written both count. */
static double byte_rate(vec *x, long bytes) {
    const long sweeps = (1L << 29) / bytes;
    const float b = one;
    double start = now();
    for (long n = 0; n < sweeps; n++) {
        _Pragma("GCC unroll 8") for (long i = 0; i < bytes / BYTES; i++) x[i] += b;
        __asm__ volatile("" : : "r"(x) : "memory");
    }
    return 2.0 * sweeps * bytes / (now() - start);
}

int main(int count, char **argument) { /* the working set in KiB, or 0 for flop/s */
    const long bytes = 1024 * atol(argument[1]);
    vec *x = aligned_alloc(64, bytes + 64);
    for (long i = 0; i < bytes / BYTES; i++) x[i] = (vec){0} + one;
    double best = 0;
    for (int i = 0; i < 10; i++) {
        double rate = bytes ? byte_rate(x, bytes) : flop_rate();
        if (rate > best) best = rate;
    }
    printf("%g\n", best);
}
"""


def peaks(compiler: str) -> list[float]:
    """flop/s, then bytes/s at each level."""
    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe")
        flags = ["-O2", "-march=native", "-ffp-contract=fast", "-x", "c", "-", "-o", probe]
        subprocess.run([compiler, *flags], input=PROBE, text=True, check=True)
        sizes = [0, *LEVELS_KIB.values()]
        return [float(subprocess.check_output([probe, str(size)])) for size in sizes]


def transform_flops(n: int) -> float:
    """One complex transform of csrc/fft.h, whose length is a power of two here.

    A radix-8 butterfly is 52 additions and 4 products, and a twiddle is 6 operations on each
    of 7 legs. The outer pass turns every butterfly; an inner one skips the first of each run.
    """
    passes = round(np.log2(n) / 3)
    if n != 8**passes:
        raise ValueError(f"the count is for powers of 8, not {n}")
    turned = 1 + sum(1 - 8.0**-i for i in range(passes - 1))
    return n / 8 * (56 * passes + 42 * turned)


def work_per_step(problem: Problem) -> tuple[float, float]:
    """Floating-point operations (an FMA is two), and the least bytes a step must move.

    Only useful work counts: no shuffles, idle lanes or rows below the cut-offs. The bytes are
    those of arrays that outlive a column or a tile; stages and transforms stay in the cache.
    """
    scheme, grid = problem.scheme, problem.scheme.grid
    # A value is the real or the imaginary part at one row and wavenumber.
    values = 2 * scheme.kept.sum()
    in_layers = 2 * scheme.kept[scheme.sigma_per_s > 0].sum()
    in_flow = 2 * scheme.kept[problem.rows].sum()
    # columns.h, a stage. Up: 2 for w's recursion, 7 for p's differences and recursion. Down: 4
    # for the recursions, 1 for c k, and 2, 5, 10, 2 for u, w, p, h. A layer adds 4 going up,
    # 20 for its memory and 8 for damping.
    flops = len(STAGE_FRACTIONS) * (33 * values + 32 * in_layers)
    # Four fields, and four more in the layers, are read and written; so are u and w in `mid`.
    floats = 8 * (values + in_layers) + 4 * in_flow
    if problem.carry is not None:
        points = problem.carry[0].size
        # tiles.h: four transforms a row. A point takes 2 for d/dx, 4 for the sums of vz, 2 x 12
        # to advect u and w and 4 for d(flux)/dx. A value takes 2 each to gather, scatter and
        # kick, and 4 for the next `mid`.
        flops += 4 * transform_flops(grid.nx) * points / grid.nx + 34 * points + 10 * in_flow
        floats += 4 * in_flow + 2 * points  # `mid` in and out again; vx and vz in
    return float(flops), 4.0 * floats


def achieved(case: Case, flow: Flow | None) -> tuple[float, float]:
    """flop/s and bytes/s in the time loop."""
    solver, times = Solver(case.grid), []
    for _ in range(REPEATS):
        solver.stopwatch.cpu_s = 0
        solver.simulate(SOURCE, flow)
        times.append(solver.stopwatch.cpu_s)
    heights = SOURCE.z_Mm, solver.sampling.z_Mm
    flops, moved = work_per_step(solver.problem(solver.impulses(SOURCE), *heights, flow, None))
    return flops * solver.steps / min(times), moved * solver.steps / min(times)


def measure(case: Case) -> Table:
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if not compiler:
        return [{"skipped": "no C compiler; set CC"}]
    names = ["float32 FMA, Gflop/s"]
    names += [f"{level} ({size / 1024:g} MiB), GB/s" for level, size in LEVELS_KIB.items()]
    table: Table = [
        {"limit": name, "peak": peak / 1e9}
        for name, peak in zip(names, peaks(compiler), strict=True)
    ]
    for label, flow in (("SG2", case.flow), ("no flow", None)):
        flop_rate, byte_rate = achieved(case, flow)
        for row, rate in zip(table, [flop_rate] + [byte_rate] * len(LEVELS_KIB), strict=True):
            row[label] = rate / 1e9
            row[f"{label} / peak"] = f"{rate / 1e9 / float(row['peak']):.0%}"
    return table
