"""The part of the config that each rule depends on.

A rule's settings are its only parameter, so Snakemake reruns it when they change and at no
other change of the config. They are also all that its step can see.
"""

import math
from typing import Any

from sparc2d.config import build
from sparc2d.config.cases import GAUSSIAN, KNOTS, SURFACE, Case
from sparc2d.config.schema import Config, RidgeSettings

Settings = dict[str, Any]
BORN_DEPTH_MM = 40  # at least this deep, so that most models share one Jacobian


class RuleSettings:
    def __init__(self, config: Config) -> None:
        self.config, self.all = config, config.model_dump()

    def sections(self, *keys: str) -> Settings:
        return {key: self.all[key] for key in keys}

    def sources(self, index: int | None = None) -> Settings:
        """Positions by index, so that each source's jobs depend on its own alone."""
        positions = dict(enumerate(self.config.sources.x_Mm))
        return {"x_Mm": positions if index is None else {index: positions[index]}}

    def background(self, finer: bool) -> Settings:
        data = {"data": self.config.data.model_dump(include={"nx", "nz"})} if finer else {}
        return self.sections("background", "grid") | data | _files(self.config.background.file)

    def quiet(self) -> Settings:
        shape = self.config.sources.model_dump(exclude={"x_Mm"})
        solver = self.config.solver.model_dump(exclude={"snapshot_interval_s"})
        return self.sections("receivers") | {"sources": shape, "solver": solver}

    def observe(self, source: int) -> Settings:
        settings = self.quiet()
        return settings | {"sources": settings["sources"] | self.sources(source)}

    def simulation(self, source: int) -> Settings:
        return self.observe(source) | self.sections("solver")

    def ridge(self, name: str) -> Settings:
        options = self.config.measurement.per_ridge.get(name, RidgeSettings())  # type: ignore[call-overload]
        measurement = {
            "max_frequency_mHz": self.config.measurement.max_frequency_mHz,
            "per_ridge": {name: options.model_dump()},
        }
        settings = self.sections("background", "receivers") | {"measurement": measurement}
        return settings | _files(self.config.background.file)

    def born(self, case: Case) -> Settings:
        settings = (
            self.quiet() | self.sections("cell") | {"born": {"depth_Mm": born_depth_Mm(case)}}
        )
        return settings | {"sources": settings["sources"] | self.sources()}

    def truth(self, case: Case) -> Settings:
        knots = KNOTS if self.config.data.truth == "spline" else ()
        model = case.origin_of(*GAUSSIAN, "flow_file", *knots)
        settings = self.sections("cell") | {
            "model": model,
            "data": {"truth": self.config.data.truth},
        }
        return settings | _files(model.get("flow_file"))

    def model(self, case: Case) -> Settings:
        fitted = case.basis.knots == "fitted"
        basis = case.basis.model_dump(include={"knots"} if fitted else None)
        basis["pointwise"] = case.optimizer.method == "grid-point"
        model = case.origin_of(*SURFACE, *(KNOTS if fitted else ()))
        settings = self.sections("cell") | {"basis": basis, "model": model}
        return settings | _files(model.get("surface_file"))

    def data(self, case: Case, source: int) -> Settings:
        records = case.origin_of("records", "quiet_records")
        model: Settings = {key: {source: paths[source]} for key, paths in records.items()}
        files = [paths[source] for paths in records.values()]
        if "shifts_file" in case.origin:
            model = case.origin_of("shifts_file") | {"sources_x_Mm": self.config.sources.x_Mm}
            files = [case.origin["shifts_file"]]
        noise: Settings = {"supergranules": None}
        if case.noisy:
            noise = case.noise.model_dump(exclude={"coverage_draws"})
            noise["sources"] = len(self.config.sources.x_Mm)
            noise["seed"] = noise["seed"] if case.synthetic else None  # real data have their own
        return {"sources": self.sources(source), "model": model, "noise": noise} | _files(*files)

    def linear(self, case: Case) -> Settings:
        noise = {"supergranules": case.noise.supergranules}
        return {"name": case.name, "regularization": {"weight": case.weight}, "noise": noise}

    def update(self, case: Case) -> Settings:
        keys = {"method", "max_step_m_s"}
        if case.optimizer.method == "grid-point":
            keys |= {"smoothing_Mm", "smoothing_s"}
        return self.linear(case) | {
            "optimizer": case.optimizer.model_dump(include=keys),
            "solver": {"precision": self.config.solver.precision},
        }

    def inversion(self, case: Case) -> Settings:
        limits = case.optimizer.model_dump(include={"method", "tolerance", "max_iterations"})
        return {"name": case.name, "optimizer": limits, "measurement": {"ridges": case.ridges}}

    def coverage(self, case: Case) -> Settings:
        return {"noise": case.noise.model_dump(exclude={"seed"}), "sources": self.sources()}

    def survey(self) -> Settings:
        noise = self.config.noise.model_dump(include={"observing_hours", "floor"})
        return self.sections("survey") | {"noise": noise, "sources": self.sources()}


def born_depth_Mm(case: Case) -> int:
    return max(BORN_DEPTH_MM, 10 * math.ceil(case.depth_Mm / 10))


def has_own_cell(case: Case) -> bool:
    """Whether f(x) comes from the model's file, so that it can share no Born Jacobian."""
    return build.is_two_dimensional(case.origin.get("flow_file") or case.origin.get("surface_file"))


def _files(*paths: str | None) -> Settings:
    """The user's files among a rule's inputs."""
    return {"files": [path for path in paths if path]}
