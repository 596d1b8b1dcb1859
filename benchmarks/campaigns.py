"""The CPU time and memory of whole campaigns, for the checkout and for a release beside it.

    python benchmarks/campaigns.py FOLDER [--release COMMIT] [--only paper free 3d observed born-3d]

Each runs its own configs, on one core. The figures are those of the jobs' logs, so they leave
out Snakemake's own time. The release's campaigns stay in FOLDER and run only once; the checkout's
start afresh each time. All five take about 40 minutes for the release 23641c0.

Since that release, two configs have gained a setting: paper.yaml `solver.longest_kick_s`, which the
release's 2-D solver would not use, and observed.yaml `optimizer.max_step_m_s`.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp

import yaml
from release import Release

ROOT = Path(__file__).resolve().parents[1]
Log = dict[str, float]


@dataclass(frozen=True)
class Campaign:
    config: str
    changes: dict = field(default_factory=dict)
    targets: Sequence[str] = ()
    left_out: Sequence[str] = ()  # rules that run, but do not count

    def logs(self, tree: Path, folder: Path) -> list[Log]:
        """Runs it with the code in `tree`, unless it has been run in this folder."""
        finished = folder / "finished"
        if not finished.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            config = yaml.safe_load((tree / "config" / f"{self.config}.yaml").read_text())
            config |= {key: config.get(key, {}) | own for key, own in self.changes.items()}
            (folder / "config.yaml").write_text(yaml.safe_dump(config | {"outdir": "out"}))
            command = [sys.executable, "-m", "snakemake", *self.targets, "--cores", "1"]
            command += ["--snakefile", str(tree / "Snakefile"), "--configfile", "config.yaml"]
            command += ["--scheduler", "greedy", "--quiet", "rules", "progress", "host"]
            environment = os.environ | {"PYTHONPATH": str(tree / "src")}
            subprocess.run(command, cwd=folder, env=environment, check=True, stdout=sys.stderr)
            finished.touch()
        paths = (folder / "out" / "logs").rglob("*.log")
        logs = [json.loads(path.read_text().splitlines()[-1]) for path in paths]
        return [log for log in logs if log["rule"] not in self.left_out]


CAMPAIGNS = {
    "paper": Campaign("paper"),
    "free": Campaign("free"),
    "3d": Campaign("3d"),
    "observed": Campaign("observed", left_out=("cube", "traveltimes", "stack")),
    "born-3d": Campaign(
        "3d",
        changes={"basis": {"horizontal": "free"}},
        targets=["out/setup/born/f-p1-p2-p3_40Mm_within_60Mm.nc"],
        left_out=("background", "quiet", "ridge"),
    ),
}


def measure(
    release: str | None = None, folder: Path | None = None, only: Sequence[str] = tuple(CAMPAIGNS)
) -> list[dict[str, str | float]]:
    """A row for each campaign. `release` is a commit, or a built source tree."""
    kept = (folder or Path(mkdtemp(prefix="sparc2d-campaigns-"))).resolve() / "sparc2d-campaigns"
    theirs = kept / f"release-{Path(release or '').name}"
    tree, table = Release.built(release, theirs).root if release else ROOT, []
    for name in only:
        shutil.rmtree(kept / "checkout" / name, ignore_errors=True)
        runs = {"": CAMPAIGNS[name].logs(ROOT, kept / "checkout" / name)}
        if release:
            runs[", release"] = CAMPAIGNS[name].logs(tree, theirs / name)
        cpu_s = {f"CPU s{of}": sum(log["cpu_s"] for log in logs) for of, logs in runs.items()}
        row: dict[str, str | float] = {"campaign": name, **cpu_s}
        if release:
            row["times faster"] = cpu_s["CPU s, release"] / cpu_s["CPU s"]
        for of, logs in runs.items():
            largest = max(logs, key=lambda log: log["peak_memory_MB"])
            row[f"largest job, MB{of}"] = f"{largest['peak_memory_MB']} ({largest['rule']})"
        table.append(row)
    if not folder:
        shutil.rmtree(kept.parent)
    return table


def main() -> None:
    from run import markdown

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--release", metavar="COMMIT", help="or the folder of a built source tree")
    parser.add_argument("--only", nargs="+", choices=CAMPAIGNS, default=list(CAMPAIGNS))
    options = parser.parse_args()
    print(markdown(measure(options.release, options.folder, options.only)))


if __name__ == "__main__":
    main()
