"""What Snakemake spends between one iteration and the next, early and late in a long inversion.

    python benchmarks/checkpoints.py

A checkpoint's time runs from the end of the step `update` to the start of the next `forward`. The
campaign is the tests' smallest, with steps so short that it does not converge.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))

from campaigns import INVERSION, SMALLEST, make_folder, run

AT, AROUND = (5, 25, 50, 100), 3  # each figure is the median over seven checkpoints


def checkpoint_s(logs: Path, iteration: int) -> float:
    update, forward = (
        logs / f"{iteration:03d}/state.log",
        logs / f"{iteration + 1:03d}/forward0.log",
    )
    forward_began = forward.stat().st_mtime - json.loads(forward.read_text())["wall_s"]
    return forward_began - update.stat().st_mtime


def main() -> None:
    optimizer = {"max_iterations": max(AT) + AROUND + 2, "max_step_m_s": 1, "tolerance": 0}
    with tempfile.TemporaryDirectory() as name:
        folder = make_folder(Path(name), **SMALLEST, optimizer=optimizer)
        run(folder, "snakemake", INVERSION)
        for at in AT:
            near = range(at - AROUND, at + AROUND + 1)
            times_s = [checkpoint_s(folder / "out/logs/cell", i) for i in near]
            print(f"iteration {at:3}: {1e3 * statistics.median(times_s):.0f} ms")


if __name__ == "__main__":
    main()
