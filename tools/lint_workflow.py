"""Runs `snakemake --lint`, and fails on every remark but one.

That one asks each rule for a conda environment. All steps run in the environment that holds
sparc2d and its compiled solver, so there is none to name; see docs/how-to/cluster.md.
"""

import re
import subprocess
import sys

ACCEPTED = "Specify a conda environment or container for each rule."

if __name__ == "__main__":
    done = subprocess.run(
        ["snakemake", "--lint"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    remarks = re.findall(r"^    \* (.*):$", done.stdout, re.MULTILINE)
    crashed = done.returncode and (not remarks or "Error" in done.stdout)
    if crashed or set(remarks) - {ACCEPTED}:
        sys.exit(done.stdout)
    print("snakemake --lint has no remark but that on conda")
