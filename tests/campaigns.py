"""A campaign small enough for tests, and ways to run it as a user would."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from sparc2d.provenance import merged

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
TINY = {
    "outdir": "out",
    "invert": ["cell"],
    "grid": {"nx": 64, "nz": 60, "width_Mm": 160, "depth_Mm": 25},
    "sources": {"x_Mm": [-12.5, 7.0], "max_wavenumber_per_Mm": 1.0},
    "receivers": {"samples": 160, "pixels": 64},
    "measurement": {
        "ridges": ["f", "p2"],
        "per_ridge": {
            "f": {"receivers_Mm": [8, 32]},
            "p1": {"receivers_Mm": [8, 42]},
            "p2": {"receivers_Mm": [8, 50]},
        },
    },
    "basis": {"depth_Mm": 12, "spacing_s": 70},
    "optimizer": {"max_iterations": 3},
    "models": {
        "cell": {
            "z0_Mm": -3,
            "sigma_Mm": 1.2,
            "v0_m_s": 200,
            "knots_Mm": [-8, -5, -3, -1.5, 0, 1.2],
        }
    },
    "plots": {"dpi": 40},
}


def tiny(**changes):
    return merged(TINY, changes)


def make_folder(folder, **changes):
    """A campaign folder whose config/config.yaml is the tiny one with these changes."""
    (folder / "config").mkdir(parents=True, exist_ok=True)
    shutil.copy(ROOT / "Snakefile", folder)
    shutil.copytree(ROOT / "profiles", folder / "profiles", dirs_exist_ok=True)
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump(tiny(**changes)))
    return folder


def run(folder, *command, check=True, **environment):
    """Runs `snakemake` or `sparc2d`; both of its streams come back as `stdout`."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=ENVIRONMENT | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert not check or done.returncode == 0, done.stdout[-4000:]
    return done
