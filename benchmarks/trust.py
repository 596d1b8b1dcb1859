"""Can the results be trusted? Full inversions of random flows, with data from a finer grid.

    python benchmarks/trust.py FOLDER [--seed N] [--parts blind noisy wrong free]

Each part is a campaign in FOLDER, so an interrupted run goes on where it stopped.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import trust_cases as cases
import xarray as xr
import yaml
from rich.console import Console
from rich.table import Table

import sparc2d
from sparc2d.model.supergranule import Cell

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("blind", "noisy", "wrong", "free")
Models = dict[str, cases.Model]


class Campaigns:
    def __init__(self, folder: Path, cores: str) -> None:
        self.folder, self.cores = folder, cores

    def run(self, shipped: str, models: Models, names: list[str]) -> dict[str, xr.Dataset]:
        """With the settings of a shipped config."""
        config = yaml.safe_load((ROOT / f"config/{shipped}.yaml").read_text())
        config |= {"outdir": shipped, "invert": names, "models": models}
        (self.folder / f"{shipped}.yaml").write_text(yaml.safe_dump(config))
        command = [sys.executable, "-m", "snakemake", *(f"{shipped}/{n}/errors.nc" for n in names)]
        command += ["--snakefile", str(ROOT / "Snakefile"), "--configfile", f"{shipped}.yaml"]
        command += ["--cores", self.cores, "--quiet", "rules", "progress", "host"]
        subprocess.run(command, cwd=self.folder, check=True, stdout=sys.stderr)
        return {name: sparc2d.open_result(self.folder / shipped / name) for name in names}

    def cpu_s(self, shipped: str, name: str) -> float:
        """Of the model's own steps, and of the set-up that it shares with the others."""
        logs = self.folder / shipped / "logs"
        paths = [*logs.glob("*.log"), *(logs / name).rglob("*.log")]
        return sum(json.loads(path.read_text().splitlines()[-1])["cpu_s"] for path in paths)


def kappa(result: xr.Dataset) -> float:
    return float(result.kappa_L2.sel(field="psi")[result.best_iteration])


def within_band(result: xr.Dataset, errors: xr.Dataset) -> dict[str, str]:
    """Of the points below the surface at which psi is above 5% of its peak."""
    size, band = abs(result.psi_true), errors.psi_sigma_total
    counted = ((size > 0.05 * size.max()) & (result.z < 0) & (band > 0)).values
    sigmas = (abs(result.psi_best - result.psi_true) / band).values[counted]
    return {f"within {n} sigma": f"{(sigmas < n).mean():.0%}" for n in (1, 2)}


def show(title: str, rows: list[dict[str, Any]]) -> None:
    table = Table(*rows[0], title=title, box=None, title_justify="left")
    for row in rows:
        table.add_row(*(f"{v:.3g}" if isinstance(v, float) else str(v) for v in row.values()))
    Console(width=160, markup=False).print(table, "")


def outcome(name: str, result: xr.Dataset) -> dict[str, Any]:
    known = {"kappa": kappa(result)} if "kappa_L2" in result else {"kappa": "-"}
    course = {"iterations": result.sizes["iteration"], "stop reason": result.stop_reason}
    return {"model": name, **known, **course, "warning": result.warnings[:70]}


def report_blind(results: dict[str, xr.Dataset]) -> None:
    show("Blind profiles", [outcome(*each) for each in results.items()])
    kappas = list(map(kappa, results.values()))
    depths = [r.peak_depth_Mm.sel(which=["best", "true"]).diff("which") for r in results.values()]
    print(f"kappa: median {np.median(kappas):.2g}, worst {max(kappas):.2g}")
    print(f"peak depths within {np.abs(depths).max():.2f} Mm\n")


def report_noisy(folder: Path, results: dict[str, xr.Dataset]) -> None:
    show("With noise", [outcome(*each) for each in results.items()])
    sigmas = {}  # the error of g on each row below the surface, in units of its total band
    for name, result in results.items():
        errors = sparc2d.open_result(folder / name / "errors.nc")
        in_basis = result.g.any("iteration") & (errors.g_sigma_total > 0) & (errors.z < 0)
        band = errors.g_sigma_total.where(in_basis, drop=True)
        sigmas[name] = abs(result.g_best - result.g_true) / band

    def row(label: str, names: list[str], deepest_Mm: float = np.inf) -> dict[str, Any]:
        values = np.concatenate([sigmas[n].sel(z=slice(-deepest_Mm, 0)) for n in names])
        held = {f"within {n} sigma": f"{(values < n).mean():.0%}" for n in (1, 2)}
        return {"of": label, **held, "mean kappa": np.mean([kappa(results[n]) for n in names])}

    levels = sorted({name[-3:] for name in results})
    rows = [row(f"{n} supergranules", [m for m in results if m.endswith(n)]) for n in levels]
    rows += [row("all", list(results)), row("all, above 15 Mm", list(results), 15)]
    show("How often the total band holds the truth", rows)


def wrong_set_ups(campaigns: Campaigns, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """A separable fit to a narrowing cell, and to a cell 5% wider than it is told."""
    flow, folder = cases.gaussian(rng, (3.5, 7)), campaigns.folder
    models = {"narrowing": flow | {"narrowing_Mm": 20}, "right": flow}
    results = campaigns.run("blind", models, list(models))
    data = [sparc2d.open_result(path) for path in sorted(folder.glob("blind/right/data/*.nc"))]
    lines = ["source_x_Mm,ridge,receiver_x_Mm,shift_s"]
    for file in data:
        columns = (file[key].values for key in ("source_x", "ridge", "receiver_x", "target"))
        lines += [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    (folder / "shifts.csv").write_text("\n".join(lines))
    surface = cases.write_cells(folder / "too-wide.nc", [(flow, Cell(30 * 1.05, 15 * 1.05), 0)])
    too_wide = {"too-wide": {"shifts_file": "shifts.csv", "surface_file": surface}}
    return results | campaigns.run("blind", too_wide, list(too_wide))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=2018)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cores", default="all")
    options = parser.parse_args()
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    campaigns = Campaigns(folder, options.cores)
    rngs = dict(zip(PARTS, np.random.default_rng(options.seed).spawn(len(PARTS)), strict=True))

    flows = cases.blind(rngs["blind"], folder)
    if "blind" in options.parts:
        report_blind(campaigns.run("blind", flows, list(flows)))
    if "noisy" in options.parts:
        models = cases.noisy(rngs["noisy"], list(flows))
        report_noisy(folder / "blind", campaigns.run("blind", flows | models, list(models)))
    if "wrong" in options.parts:
        results = wrong_set_ups(campaigns, rngs["wrong"])
        show("Separable fits, right and wrong", [outcome(*each) for each in results.items()])
    if "free" in options.parts:
        models = cases.free(rngs["free"], folder)
        rows = [
            outcome(name, result)
            | within_band(result, sparc2d.open_result(folder / "free" / name / "errors.nc"))
            | {"core-minutes": campaigns.cpu_s("free", name) / 60}
            for name, result in campaigns.run("free", models, list(models)).items()
        ]
        show("Free shapes", rows)


if __name__ == "__main__":
    main()
