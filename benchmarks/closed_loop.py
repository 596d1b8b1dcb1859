"""From simulated cubes to a flow, and from cubes without a flow to none.

    python benchmarks/closed_loop.py FOLDER [--seed N] [--z0 MM] [--sigma MM] [--v0 M/S]

runs config/observed.yaml in FOLDER, and compares the results with the truth. A run that was
stopped goes on where it was. The settings were chosen on seeds 0 to 5.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml

import sparc2d
from sparc2d import storage
from sparc2d.experiments import stored
from sparc2d.experiments.annuli.experiment import StackedAnnuli
from sparc2d.experiments.stage import Stage
from sparc2d.workflow.template import copy_template


def run_campaign(folder: Path, options: argparse.Namespace) -> Path:
    if not (folder / "Snakefile").exists():
        copy_template(folder)
    config = yaml.safe_load((folder / "config/observed.yaml").read_text())
    cells = config["models"]["supergranule"]
    given = {"z0_Mm": options.z0, "sigma_Mm": options.sigma, "v0_m_s": options.v0}
    cells |= {key: value for key, value in given.items() if value is not None}
    config["models"] = {"flow": cells, "none": cells | {"v0_m_s": 0}}
    config["invert"], config["cube_simulation"]["seed"] = list(config["models"]), options.seed
    (folder / "config/closed_loop.yaml").write_text(yaml.safe_dump(config))
    command = ["--configfile", "config/closed_loop.yaml", "--quiet", "rules", "progress", "host"]
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "snakemake", *command], cwd=folder, check=True)
    print(f"\n{cells}, seed {options.seed}: {(time.perf_counter() - started) / 60:.1f} min")
    return folder / config["outdir"]


def chi_squared_at_the_truth(out: Path, model: str) -> float:
    """Per datum: the stack against the forward model in the true flow."""
    observables = sorted((out / model / "observables").glob("*.nc"))
    inputs = {"grid": [out / "setup/grid.nc"], "stack": [out / model / "stack.nc"]}
    settings = json.loads(storage.read(observables[0]).attrs["config"])
    annuli = StackedAnnuli.of(Stage(settings, inputs | {"observables": observables}, threads=2))
    times_s = annuli.times_s(storage.read(out / model / "truth.nc")["psi_true"])
    (data,) = stored.read_data([storage.read(out / model / "data/source0.nc")]).sources
    return float(np.mean(data.whitened(times_s - data.target_s) ** 2))


def describe(out: Path, model: str) -> dict[str, str]:
    result, errors, stack = (
        sparc2d.open_result(out / model / f"{name}.nc") for name in ("inversion", "errors", "stack")
    )
    count, best = result.sizes["measurement"], result.best_iteration
    found, true = (float(result.peak_depth_Mm.sel(which=which)) for which in ("best", "true"))
    sigmas = abs(result.psi_best - result.psi_true) / errors.psi_sigma_total
    sigmas = sigmas.values[(errors.psi_sigma_total > 0) & (result.z < 0)]
    return {
        "cells": f"{stack.cells}",
        "data": f"{count}",
        "chi squared per datum, without a flow": f"{2 * result.chi[0] / count:.2f}",
        "chi squared per datum, at the true flow": f"{chi_squared_at_the_truth(out, model):.2f}",
        "chi squared per datum, at the result": f"{2 * result.chi[best] / count:.2f}",
        "peak depth, Mm": f"{found:.2f} +- {errors.peak_depth_sigma_total_Mm:.2f}, true {true:.2f}",
        "largest vz, m/s": f"{abs(result.vz_best).max():.1f}, true {abs(result.vz_true).max():.1f}",
        "kappa_L2[psi]": f"{result.kappa_L2[best, 0]:.2g}",
        "psi within one and two sigma": f"{(sigmas < 1).mean():.0%}, {(sigmas < 2).mean():.0%}",
        "iterations": f"{result.sizes['iteration']}: {result.stop_reason}",
        "warnings": result.warnings or "none",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=6)
    for name in ("z0", "sigma", "v0"):
        parser.add_argument(f"--{name}", type=float, help="default: that of observed.yaml")
    options = parser.parse_args()
    out = run_campaign(options.folder, options)
    for model in ("flow", "none"):
        print(f"\n{model}")
        for name, value in describe(out, model).items():
            print(f"  {name}: {value}")


if __name__ == "__main__":
    main()
