"""From simulated cubes to a flow: how well the forward model, the result and its bands hold.

    python benchmarks/closed_loop.py FOLDER [--seed N] [--cubes N] [--z0 MM] [--sigma MM] [--v0 M/S]
                                            [--hmi] [--linearised] [--draws N]

runs config/observed.yaml in FOLDER, and compares the results with the truth. A run that was
stopped goes on where it was. The settings were chosen on seeds 0 to 8.
"""

import argparse
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml

from sparc2d import storage
from sparc2d.base.arrays import Array
from sparc2d.config import load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.experiments import setup_files
from sparc2d.experiments.annuli.stack_data import stack_data
from sparc2d.experiments.choice import design_for
from sparc2d.experiments.data import Data, Noise
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.fitting.misfits import Landmarks
from sparc2d.inversion.comparison import Agreement
from sparc2d.inversion.conclusion import Residuals, conclude
from sparc2d.inversion.error_bars import Fit
from sparc2d.inversion.evaluation import Evaluation
from sparc2d.inversion.start import starting_model
from sparc2d.inversion.update import Jacobian, Optimiser, trial_coefficients, update
from sparc2d.model.section import section_of
from sparc2d.model.supergranule import Supergranule
from sparc2d.storage import Result, quoting
from sparc2d.workflow.template import copy_template

FLOORS_MM = (10, 14, 17)  # of the basis, on which no claim may depend
HMI = {"ridges_of": "hmi", "response_per_Mm": 1.1, "granulation_m_s": 200, "weaker_in_lanes": 0.1}


def run_campaign(options: argparse.Namespace) -> dict:
    """Returns its config. The model `deep` is there for Born kernels that reach every floor."""
    folder = options.folder
    if not (folder / "Snakefile").exists():
        copy_template(folder)
    config = yaml.safe_load((folder / "config/observed.yaml").read_text())
    given = {"z0_Mm": options.z0, "sigma_Mm": options.sigma, "v0_m_s": options.v0}
    given |= {"simulated_cubes": options.cubes, "compare": ["flow"]}
    cells = config["models"]["supergranule"] | {k: v for k, v in given.items() if v is not None}
    deep = {"like": "flow", "basis": {"depth_Mm": max(FLOORS_MM)}}
    config |= {"models": {"flow": cells, "deep": deep}, "invert": ["flow", "deep"], "outdir": "out"}
    config["cube_simulation"] |= {"seed": options.seed, **(HMI if options.hmi else {})}
    (folder / "config/closed_loop.yaml").write_text(yaml.safe_dump(config))
    files = ["comparison.nc", "calibration.csv"] + ["summary.png"] * (not options.linearised)
    targets = [
        *(f"out/flow/{file}" for file in files),
        f"out/setup/born/flow_{max(FLOORS_MM)}Mm.nc",
    ]
    command = [*targets, "--cores", str(options.cores), "--configfile", "config/closed_loop.yaml"]
    subprocess.run(
        [sys.executable, "-m", "snakemake", *command, "-q", "all"], cwd=folder, check=True
    )
    return config


@dataclass
class Linearised:
    """The campaign's own iterations, with the Born kernels in place of simulations."""

    config: dict
    out: Path

    def __post_init__(self) -> None:
        self.grid = setup_files.read_grid(storage.read(self.out / "setup/grid.nc"))
        born = storage.read(self.out / f"setup/born/flow_{max(FLOORS_MM)}Mm.nc")
        self.born: Sensitivity = setup_files.read_sensitivity(self.grid, born)
        self.stack = storage.read(self.out / "flow/stack.nc")
        self.truth = setup_files.read_truth(storage.read(self.out / "flow/truth.nc"))
        self.data = stack_data(self.stack)

    def times_s(self, g_Mm: Array) -> Array:
        """Of a cell with the true f(r)."""
        return self.born.to_g(section_of(self.grid), self.truth.f, self.data.used) @ g_Mm

    def drawn(self, cells: int, rng: np.random.Generator):
        """The true flow's times, with the noise that so many cells would leave."""
        gain, noise = np.sqrt(cells / self.stack.attrs["cells"]), self.data.noise
        noise = Noise(noise.added_s, noise.sigma_s / gain, noise.whitener * gain)
        added_s = np.linalg.solve(noise.whitener, rng.standard_normal(len(noise.sigma_s)))
        return replace(self.data, target_s=self.times_s(self.truth.g_Mm) + added_s, noise=noise)

    def inverted(self, source, **basis: float) -> Result:
        config = load_config(overrides=self.config | {"basis": self.config["basis"] | basis})
        case, data = resolve_cases(config)["flow"], Data([source])
        design, limits, state = design_for(config, case), case.optimizer, None
        start = starting_model(design.model(case), self.grid, None)
        jacobian, optimiser = (
            Jacobian.of(self.born, start, data, True),
            Optimiser.of(design.update(case)),
        )
        by_coefficient = self.born.to_coefficients(start.mapping, data.used)
        while not (state and state.stop_reason(limits.tolerance, limits.max_iterations)):
            residual_s = by_coefficient @ trial_coefficients(start.mapping, state) - source.target_s
            weighted = data.whitened(residual_s)
            trial = Evaluation(residual_s, weighted, np.zeros(0), weighted @ jacobian.weighted)
            state = update(optimiser, start, jacobian, state, trial)
        residual_s = by_coefficient @ state.best - source.target_s
        chosen = state.regularisations[state.history.best]
        fit = Fit(start, data, self.born, state.best, residual_s, chosen, 0 * residual_s)
        residuals = Residuals(-source.target_s, residual_s, np.zeros(len(data.used)))
        found = start, data, state, residuals, None, self.truth
        return conclude(design.inversion(case), *found, fit=fit).as_result(Path())

    def scores(self, result: Result) -> tuple[float, float, float]:
        """kappa within the stack's radius, and the peak upflow's error: relative, and in sigmas."""
        section, true_Mm = section_of(self.grid), result["psi_true"]
        r_Mm, rows = abs(section.x_Mm), slice(section.layer_rows, -section.layer_rows)
        weight = np.outer(section.dz_Mm, r_Mm * (r_Mm <= self.stack["ring_edge"][-1]))
        error, size = (
            (weight * psi**2)[rows].sum() for psi in (result["psi_best"] - true_Mm, true_Mm)
        )
        found, true = (
            Landmarks.of(section, *each).max_vz_m_s
            for each in ((result["f"], result["g_best"]), (self.truth.f, self.truth.g_Mm))
        )
        return (
            error / size,
            found / true - 1,
            (found - true) / result.attrs["max_vz_sigma_total_m_s"],
        )


def against_the_data(loop: Linearised) -> None:
    found, cell = storage.read(loop.out / "flow/comparison.nc"), loop.config["models"]["flow"]
    print(f"{loop.stack.attrs['cells']} cells and {len(found['observed'])} data; {cell}")
    print(f"chi squared per datum without a flow: {found.attrs['chi2_per_datum_at_rest']:.1f}")
    print(
        f"  at the true flow: {found['chi2_per_datum'][0]:.2f}, with the amplitude "
        f"{found['amplitude'][0]:.3f} +- {found['amplitude_sigma'][0]:.3f}"
    )
    deeper = Supergranule(cell["z0_Mm"] - 2, cell["sigma_Mm"], cell["v0_m_s"])
    data, times_s = Data([loop.data]), loop.times_s(deeper.profile_Mm(loop.grid))
    scaled = Agreement.of(data, times_s, loop.data.target_s).amplitude * times_s
    plain, best = (
        Agreement.of(data, s, loop.data.target_s).chi2_per_datum for s in (times_s, scaled)
    )
    print(f"  2 Mm deeper, by its Born times: {plain:.1f}, and {best:.1f} at its best amplitude")
    print((loop.out / "flow/calibration.csv").read_text())


def describe(loop: Linearised, title: str, result: Result) -> None:
    kappa, upflow, _ = loop.scores(result)
    per_datum = 2 * result["chi"][result.attrs["best_iteration"]] / len(result["residual"])
    print(
        f"{title}: kappa {kappa:.3f}, upflow {upflow:+.0%}, chi squared per datum {per_datum:.2f}"
    )
    print(f"  the data reach {result.attrs['silent_below_Mm']:.1f} Mm")
    for name in ("peak_depth_Mm", "max_vz_m_s", "reversal_depth_Mm", "return_speed_m_s"):
        found, true = (quoting.quoted(result, name, which) for which in ("best", "true"))
        print(f"  {quoting.NAMES[name]}: {found}; true {true}")
    for warning in result.attrs["warnings"].splitlines():
        print(f"  warning: {warning}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--cores", type=int, default=1)
    for name, kind in {"cubes": int, "z0": float, "sigma": float, "v0": float}.items():
        parser.add_argument(f"--{name}", type=kind, help="default: that of observed.yaml")
    parser.add_argument("--hmi", action="store_true", help=f"simulate cubes with {HMI}")
    parser.add_argument("--linearised", action="store_true", help="invert with Born kernels alone")
    parser.add_argument("--draws", type=int, default=0, help="of the noise of 250 and 10,000 cells")
    options = parser.parse_args()
    loop = Linearised(run_campaign(options), options.folder / "out")
    against_the_data(loop)
    if not options.linearised:
        describe(loop, "the campaign", storage.read(loop.out / "flow/inversion.nc"))
    describe(loop, "linearised", loop.inverted(loop.data))
    for depth_Mm in FLOORS_MM:
        result = loop.inverted(stack_data(loop.stack, {"ridges": ["f", "p1"]}), depth_Mm=depth_Mm)
        describe(loop, f"f and p1 alone, with a basis down to {depth_Mm} Mm", result)
    for cells in (250, 10_000) if options.draws else ():
        rng = np.random.default_rng([options.seed, cells])
        results = (loop.inverted(loop.drawn(cells, rng)) for _ in range(options.draws))
        kappa, upflow, sigmas = np.transpose(list(map(loop.scores, results)))
        print(
            f"{options.draws} draws of {cells} cells: kappa {np.median(kappa):.3f} in the median, "
            f"{kappa.max():.3f} at worst\n  upflow {np.median(upflow):+.0%}, from "
            f"{upflow.min():+.0%} to {upflow.max():+.0%}; claimed in {np.isfinite(sigmas).sum()}, "
            f"within one sigma in {(abs(sigmas) < 1).sum()} and two in {(abs(sigmas) < 2).sum()}"
        )


if __name__ == "__main__":
    main()
