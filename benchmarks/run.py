"""Run the benchmarks and print them as Markdown tables."""

import argparse
import json
import os
import platform
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

SECTIONS = {
    "kernels": "kernels",
    "devito": "against_devito",
    "machine": "machine",
    "scaling": "scaling",
    "jobs": "jobs",
}


def describe_machine() -> dict[str, str]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = [name for name in ("sparc2d", "numpy", "devito") if find_spec(name)]
    return {
        "CPU": models[0] if models else platform.machine(),
        "cores": str(os.cpu_count()),
        "Python": platform.python_version(),
    } | {name: metadata.version(name) for name in packages}


def markdown(table: list[dict]) -> str:
    def cell(value: str | float) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"
        return str(value)

    columns = list(dict.fromkeys(name for row in table for name in row))
    body = [[cell(row.get(name, "")) for name in columns] for row in table]
    return "\n".join(f"| {' | '.join(row)} |" for row in [columns, ["---"] * len(columns), *body])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--background", metavar="FILE", help="default: the built-in Sun")
    parser.add_argument(
        "--sparc-seconds", type=float, metavar="S", help="SPARC's time for one run on this machine"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the tables here")
    options = parser.parse_args()
    if options.background and not Path(options.background).is_file():
        parser.error(f"no such background: {options.background}")

    # NumPy reads these when it is first imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from common import Case

    case = Case(options.background, options.sparc_seconds)
    background = Path(options.background).name if options.background else "built-in Sun"
    results = {"set-up": [describe_machine() | {"background": background}]}
    print(markdown(results["set-up"]), flush=True)
    for name in options.only:
        results[name] = import_module(SECTIONS[name]).measure(case)
        print(f"\n## {name}\n\n{markdown(results[name])}", flush=True)
        if options.json:
            options.json.write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
