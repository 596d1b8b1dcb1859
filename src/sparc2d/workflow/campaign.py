"""A config as the rules see it: which files each needs."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.config import Config, load_config
from sparc2d.config.cases import Case, resolve_cases, survey_model
from sparc2d.config.checks import check_campaign
from sparc2d.config.cube_stages import count_sources, cube_names, filter_names, settings_for
from sparc2d.config.stages import (
    Settings,
    born_depth_Mm,
    born_half_width_Mm,
    has_own_cell,
)
from sparc2d.workflow.status import model_status

DEFAULT_CONFIG = Path("config/config.yaml")


def read_campaign_config(files: Sequence[str | Path], overrides: Mapping[str, Any]) -> Config:
    """The files given, or else the folder's own config; they lie over the defaults alone."""
    default = [DEFAULT_CONFIG] if not files and DEFAULT_CONFIG.exists() else []
    return load_config(*default, *files, overrides=overrides)


def _freed(case: Case) -> Case:
    return replace(case, basis=case.basis.model_copy(update={"horizontal": "free"}))


class Campaign:
    def __init__(self, config: Config) -> None:
        self.config, self.out = config, Path(config.outdir)
        self.cases = resolve_cases(config)
        self.surveyed = [survey_model(depth) for depth in sorted(config.survey.depths_Mm)]
        self.names = list(dict.fromkeys(config.invert + self.surveyed))
        self.is_out_of_date: Callable[[str], bool] = lambda path: False  # a session can tell
        if not self.names:
            raise InputError("invert lists no model, and survey.depths_Mm no depth")
        kinds = {self.cases[name].from_cubes: name for name in self.names}
        if len(kinds) > 1:  # their sources differ, and so does the way that their jobs are grouped
            raise InputError(
                f"invert: {kinds[True]} has cubes and {kinds[False]} has not; give each kind a "
                "config of its own"
            )
        self.of_cubes, self.settings = (
            True in kinds,
            settings_for(config, self.cases[self.names[0]]),
        )
        self.sources = range(count_sources(config) if self.of_cubes else len(config.sources.x_Mm))

    def check(self) -> None:
        check_campaign(self.config, [self.cases[name] for name in self.names])

    def remarks(self) -> list[str]:
        """What is allowed, but probably not meant."""
        used = {*self.names, *(self.cases[name].owner for name in self.names)}
        idle = [name for name in self.config.models if name not in used]
        if not idle:
            return []
        listed = ", ".join(idle[:5]) + (f" and {len(idle) - 5} more" if idle[5:] else "")
        verb = "are" if idle[1:] else "is"
        return [f"{listed} {verb} under `models` but not in `invert`, and will not be run"]

    @property
    def budgeted_jobs(self) -> int:
        iterations = sum(self.cases[name].optimizer.max_iterations for name in self.names)
        return iterations * (3 * len(self.sources) + 2)

    # Parameters

    def param(self, settings: Callable[[Any], Settings]) -> Callable[[Any, Any], str]:
        """Snakemake does not watch a parameter that takes `input`; the ledger compares these."""
        return lambda wildcards, input: json.dumps(settings(wildcards))

    def own_files(self, settings: Callable[[Any], Settings]) -> Callable[[Any], list[str]]:
        return lambda wildcards: list(settings(wildcards)["files"])

    def pattern(self, names: Iterable[str]) -> str:
        """A wildcard constraint that takes the names as plain text."""
        return "|".join("".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in n) for n in names)

    # Files

    def path(self, *parts: object) -> str:
        return str(self.out.joinpath(*map(str, parts)))

    def log(self, *parts: object) -> str:
        return self.path("logs", *parts) + ".log"

    @property
    def finer_data(self) -> bool:
        return self.settings.finer_data

    def grid(self, for_data: bool = False) -> str:
        return self.path("setup", "data_grid.nc" if for_data and self.finer_data else "grid.nc")

    def quiet(self, for_data: bool = False) -> str:
        return self.path("setup", "data_quiet.nc" if for_data and self.finer_data else "quiet.nc")

    def ridges(self, name: str) -> list[str]:
        return [self.path("setup", "ridges", f"{ridge}.nc") for ridge in self.cases[name].ridges]

    def simulated_cubes(self, name: str, *only: str) -> list[str]:
        case = self.cases[name]
        cubes = (only or cube_names(case)) if "simulated_cubes" in case.origin else ()
        return [self.path(case.owner, "cubes", f"{cube}.fits") for cube in cubes]

    def all_simulated_cubes(self) -> list[str]:
        if not (cubes := [path for name in self.names for path in self.simulated_cubes(name)]):
            raise ValueError("no model in `invert` has simulated_cubes")
        return cubes

    def stack(self, name: str) -> list[str]:
        return [self.path(self.cases[name].owner, "stack.nc")] if self.of_cubes else []

    def observables(self, name: str, source: int | str | None = None) -> list[str]:
        """All of a stack's, or that of one source's filter."""
        filters = filter_names(self.config) if self.of_cubes else []
        if filters and source is not None:
            filters = [filters[int(source) * len(filters) // len(self.sources)]]
        return [self.path(self.cases[name].owner, "observables", f"{f}.nc") for f in filters]

    def measured_with(self, name: str) -> dict[str, list[str]]:
        """The files that define a model's measurements."""
        if self.of_cubes:
            return {"stack": self.stack(name), "observables": self.observables(name)}
        return {"quiet": [self.quiet()], "ridges": self.ridges(name)}

    @cached_property
    def born_cases(self) -> dict[str, Case]:
        cases = [self.cases[name] for name in self.names]
        return {self._born_key(case): case for case in (*map(_freed, cases), *cases)}

    def born(self, name: str, on_plane: bool = False) -> str:
        """`on_plane` asks for kernels on (z, x), which otherwise only a free shape gets."""
        case = _freed(self.cases[name]) if on_plane else self.cases[name]
        self.born_cases.setdefault(key := self._born_key(case), case)
        return self.path("setup", "born", f"{key}.nc")

    def _born_key(self, case: Case) -> str:
        if case.from_cubes:
            return f"{case.owner}_{case.depth_Mm:g}Mm"
        own = f"_{case.name}" if has_own_cell(case) else ""
        across = f"_within_{born_half_width_Mm(case)}Mm" if case.is_free else ""
        return f"{'-'.join(case.ridges)}_{born_depth_Mm(case)}Mm{across}{own}"

    def truth(self, name: str) -> list[str]:
        case = self.cases[name]
        return [self.path(case.owner, "truth.nc")] if case.has_truth else []

    def observed(self, name: str, source: int | str) -> list[str]:
        case = self.cases[name]
        return [self.path(case.owner, "observed", f"source{source}.nc")] if case.synthetic else []

    def data_quiet(self, name: str) -> list[str]:
        """The finer grid's own flow-free record, if the data come from one."""
        return [self.quiet(for_data=True)] if self.cases[name].synthetic and self.finer_data else []

    def data(self, name: str) -> list[str]:
        return [self.path(name, "data", f"source{source}.nc") for source in self._measured]

    def data_inputs(self, wildcards: Any) -> dict[str, list[str]]:
        name = wildcards.model
        if self.of_cubes:
            return {"stack": self.stack(name)}
        observed = self.observed(name, wildcards.source)
        return self.measured_with(name) | {
            "observed": observed,
            "data_quiet": self.data_quiet(name),
        }

    @property
    def _measured(self) -> range:
        """Each source is measured by itself, but all the sources of a stack together."""
        return range(1) if self.of_cubes else self.sources

    def measure_inputs(self, wildcards: Any) -> dict[str, list[str]]:
        name, iteration = wildcards.model, wildcards.iteration
        if self.of_cubes:
            records = self.per_source(name, iteration, "forward")
            return {"record": records, "observables": self.observables(name)}
        record = self.in_iteration(name, iteration, f"forward{wildcards.source}.nc")
        return {"record": [record], "ridges": self.ridges(name)}

    def measured(self, wildcards: Any) -> str:
        """What one source's adjoint is sent back from."""
        source = 0 if self.of_cubes else wildcards.source
        return self.in_iteration(wildcards.model, wildcards.iteration, f"measure{source}.nc")

    def if_born(self, name: str, file: str) -> list[str]:
        return [self.path(name, file)] if self.cases[name].uses_born else []

    def if_errors(self, name: str, file: str) -> list[str]:
        return [self.path(name, file)] if self.cases[name].has_errors else []

    def in_iteration(self, name: str, iteration: int | str, file: str) -> str:
        return self.path(name, "iterations", f"{int(iteration):03d}", file)

    def per_source(self, name: str, iteration: int | str, step: str) -> list[str]:
        sources = self._measured if step == "measure" else self.sources
        return [self.in_iteration(name, iteration, f"{step}{s}.nc") for s in sources]

    def state_before(self, wildcards: Any) -> list[str]:
        before = int(wildcards.iteration) - 1
        return [self.in_iteration(wildcards.model, before, "state.nc")] if before >= 0 else []

    def targets(self) -> list[str]:
        files = [self.path("survey.nc")] if self.surveyed else []
        for case in (self.cases[name] for name in self.names):
            files.append(self.path(case.name, "inversion.nc"))
            files += self.if_errors(case.name, "errors.nc")
            files += [self.path(case.name, "coverage.nc")] if case.has_coverage else []
        return files

    def status(self, name: str) -> dict[str, str]:
        limits = self.cases[name].optimizer
        return model_status(self.out / name, limits.tolerance, limits.max_iterations)

    def warnings(self, name: str) -> list[str]:
        """What the model's result says about how far it can be trusted."""
        path = self.out / name / "inversion.nc"
        text = storage.read(path, only=()).attrs.get("warnings", "") if path.exists() else ""
        return str(text).splitlines()

    def verdict(self, name: str) -> str:
        if self.is_out_of_date(self.path(name, "inversion.nc")):
            return f"{name}: out of date"
        row = self.status(name)
        unit = "iteration" if row["iterations"] == "1" else "iterations"
        return (
            f"{name}: {row['stop reason']} after {row['iterations']} {unit}, "
            f"chi = {row['chi']}, kappa_L2[psi] = {row['kappa_L2[psi]']}"
        )

    def closing_lines(self) -> str:
        lines = []
        for name in self.names:
            figure = self.out / name / "summary.png"
            lines.append(self.verdict(name))
            lines += [f"  warning: {warning}" for warning in self.warnings(name)]
            lines += [f"  figure: {figure}"] if figure.exists() else []
        return "\n".join(lines)
