"""Whole jobs, with start-up and I/O: SG2 at the paper's size."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import ROUNDS, Case, Table, least_seconds, seconds

from sparc2d.config import load_config
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.workers import client, forkserver

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
SG2 = ["--z0", "-4", "--sigma", "1.6", "--v0", "270", "--source-x", "-12.5"]
# How Snakemake starts a step: on a cluster afresh, and locally in a worker of the fork server.
STARTS = {"fresh": ("-m", "sparc2d.steps"), "local": ("-IS", client.__file__)}


def measure(case: Case) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        table = steps(case, Path(folder)) + simulations(case, Path(folder))
    for row in table if case.sparc_seconds else []:
        row["times SPARC's speed"] = case.sparc_seconds / row["seconds"]
    return table


def run(*command: object, **environment: str) -> None:
    words = list(map(str, command))
    subprocess.run(words, check=True, capture_output=True, env=os.environ | environment)


def steps(case: Case, folder: Path) -> Table:
    overrides = {
        "outdir": str(folder / "out"),
        "invert": ["SG2"],
        "sources": {"x_Mm": [-12.5]},
        "background": {"file": case.background_file and str(Path(case.background_file).resolve())},
    }
    config = load_config(ROOT / "config/paper.yaml", overrides=overrides)
    (folder / "config.json").write_text(config.model_dump_json(exclude_unset=True))
    campaign, scratch, log = Campaign(config), folder / "scratch", folder / "log"
    measured = campaign.per_source("SG2", 0, "measure")
    scratch.mkdir()
    where = ("--snakefile", ROOT / "Snakefile", "--directory", folder, "--cores", 2)
    run(
        BIN / "snakemake",
        *measured,
        *where,
        "--configfile",
        folder / "config.json",
        TMPDIR=str(scratch),
    )

    settings = json.dumps(campaign.design.simulation(0))
    named = {"grid": campaign.design.grid_file(), "model": campaign.design.path("SG2", "model.nc")}
    inputs = [f"{name}={path}" for name, path in (named | {"measured": measured[0]}).items()]

    def job(rule: str, threads: int, start: str) -> dict[str, str | float]:
        command = (*STARTS[start], rule, settings, threads, log, folder / "r.nc", *inputs)
        return {
            "job": f"{rule}, {threads} thread{'s' * (threads > 1)}, {start}",
            "seconds": seconds(lambda: run(sys.executable, *command, TMPDIR=str(scratch))),
            "memory, MB": str(json.loads(log.read_text())["peak_memory_MB"]),
            "scratch left, MB": str(sum(f.stat().st_size for f in scratch.rglob("*.h5")) // 10**6),
        }

    # An adjoint uses up the wavefield of the forward before it.
    cases = [(r, n, start) for start in STARTS for n in (1, 2) for r in ("forward", "adjoint")]
    forkserver.start()
    rounds = [[job(*each) for each in cases] for _ in range(2 * ROUNDS)]
    return [
        repeats[-1] | {"seconds": min(float(row["seconds"]) for row in repeats)}
        for repeats in zip(*rounds, strict=True)
    ]


def simulations(case: Case, folder: Path) -> Table:
    command = [BIN / "sparc2d", "simulate", *SG2, "--out", folder / "record.nc"]
    command += ["--background", case.background_file] if case.background_file else []
    names = "paper.yaml", "fast.yaml"
    runs = [partial(run, *command, "--configfile", ROOT / "config" / name) for name in names]
    return [
        {"job": f"sparc2d simulate, {name}", "seconds": time_s}
        for name, time_s in zip(names, least_seconds(runs), strict=True)
    ]
