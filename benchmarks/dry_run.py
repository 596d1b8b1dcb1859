"""CPU time of `snakemake -n` for 1,000 cubes, beside that of other checkouts' src folders.

    python benchmarks/dry_run.py [SRC ...]

The cubes are small, and nothing has been made from them yet.
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))

from campaigns import ROOT, jobs, make_folder, run
from volumes import tiny_cubes
from wave_cubes import save_like_jsoc

CUBES, TRIES = 1000, 3


def cpu_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main() -> None:
    times_s: dict[str, list[float]] = {source: [] for source in (str(ROOT / "src"), *sys.argv[1:])}
    with tempfile.TemporaryDirectory() as name:
        folder, names = make_folder(Path(name)), [f"{i}.fits" for i in range(CUBES)]
        first = save_like_jsoc(folder / "first", np.zeros((300, 48, 48)), 2.0, 60.0, OBJECT="0000")
        for i, cube in enumerate(names):
            (folder / cube).write_bytes(first.read_bytes().replace(b"'0000", b"'%04d" % i))
        config = tiny_cubes() | {"models": {"cells": {"cubes": names}}}
        (folder / "config/config.yaml").write_text(yaml.safe_dump(config))
        for source in TRIES * list(times_s):
            began_s = cpu_s()
            printed = run(folder, "snakemake", "--dry-run", PYTHONPATH=source).stdout
            times_s[source].append(cpu_s() - began_s)
            assert jobs(printed)["traveltimes"] == CUBES
    for source, each in times_s.items():
        print(f"{source}: {min(each):.2f} s")


if __name__ == "__main__":
    main()
