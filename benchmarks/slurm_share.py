"""How much of the core time that Slurm allocates goes to sparc2d's own steps.

    python benchmarks/slurm_share.py [KEY=VALUE ...]

It runs one model of config/paper.yaml on the tests' private Slurm, with two nodes of one core.
The arguments go to Snakemake's --config: try sources_per_job=1.
"""

import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from sparc2d.workflow.template import copy_template

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))

from campaigns import ENVIRONMENT
from slurm_cluster import private_slurm

JOB_OF_STEP = {"quiet": "quiet", "born": "born", "observe": "observe"}
JOB_OF_STEP |= dict.fromkeys(("forward", "measure", "adjoint"), "source")


def main(settings: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name, private_slurm(ENVIRONMENT, 1) as cluster:
        folder, started = Path(name), time.monotonic()
        copy_template(folder)
        command = ["snakemake", "--profile", "slurm", "--quiet", "rules", "progress", "host"]
        command += ["--configfile", "config/paper.yaml", "--config", "invert=[SG2]", "outdir=out"]
        if cluster.spawn(*command, *settings, cwd=folder).wait():
            sys.exit("the campaign failed")
        elapsed_s, held_s = time.monotonic() - started, cluster.held_s()
        jobs, allocated_s, steps_s = Counter(), Counter(), Counter()
        for job in cluster.jobs():
            jobs[job.rule] += 1
            allocated_s[job.rule] += job.cpus * held_s[job.id]
        for log in folder.glob("out/logs/**/*.log"):
            cost = json.loads(log.read_text().splitlines()[-1])
            if cost["rule"] in JOB_OF_STEP:
                steps_s[JOB_OF_STEP[cost["rule"]]] += cost["wall_s"]

    print("job      count  allocated s  in steps s  share elsewhere")
    for table in (jobs, allocated_s, steps_s):
        table["all"] = table.total()
    for rule, count in jobs.items():
        share = 1 - steps_s[rule] / allocated_s[rule]
        print(f"{rule:8} {count:5} {allocated_s[rule]:12.1f} {steps_s[rule]:11.1f} {share:16.0%}")
    print(f"{elapsed_s:.0f} s from start to end")


if __name__ == "__main__":
    main(sys.argv[1:])
