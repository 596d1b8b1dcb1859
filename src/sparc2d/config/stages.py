"""The part of the config that each stage of an inversion depends on.

They are all that the stage can see, in `sparc2d.run` as under Snakemake. So its result is out of
date when they change, and at no other change of the config.
"""

import math
from contextlib import suppress
from functools import reduce
from itertools import count
from typing import Any

from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.config.cases import DISTORTIONS, GAUSSIAN, KNOTS, SURFACE, Case, survey_model
from sparc2d.config.schema import Config, RidgeSettings
from sparc2d.model.grid import check_nx
from sparc2d.storage.provenance import merged

Settings = dict[str, Any]
BORN_DEPTH_MM = 40  # at least this deep, so that most models share one Jacobian


class RuleSettings:
    def __init__(self, config: Config) -> None:
        self.config, self.all = config, config.model_dump()

    @property
    def finer_data(self) -> bool:
        return bool(self.config.data.nx or self.config.data.ny or self.config.data.nz)

    def sections(self, *keys: str) -> Settings:
        return {key: self.all[key] for key in keys}

    def sources(self, index: int | None = None) -> Settings:
        """Positions by index, so that each source's jobs depend on its own alone."""
        places = dict(enumerate(self.config.sources.positions_Mm))
        places = places if index is None else {index: places[index]}
        keys = ("x_Mm", "y_Mm") if self.config.grid.ny else ("x_Mm",)
        return {key: {i: at[axis] for i, at in places.items()} for axis, key in enumerate(keys)}

    def background(self, finer: bool) -> Settings:
        data = {"data": self.config.data.model_dump(include={"nx", "ny", "nz"})} if finer else {}
        return self.sections("background", "grid") | data | users_files(self.config.background.file)

    def quiet(self) -> Settings:
        shape = self.config.sources.model_dump(exclude={"x_Mm", "y_Mm"})
        solver = self.config.solver.model_dump(exclude={"snapshot_interval_s"})
        return self.sections("receivers") | {"sources": shape, "solver": solver}

    def observe(self, source: int) -> Settings:
        settings = self.quiet()
        return settings | {"sources": settings["sources"] | self.sources(source)}

    def simulation(self, source: int) -> Settings:
        return self.observe(source) | self.sections("solver")

    def ridge(self, name: str) -> Settings:
        options = self.config.measurement.per_ridge.get(name, RidgeSettings())
        measurement = {
            "max_frequency_mHz": self.config.measurement.max_frequency_mHz,
            "per_ridge": {name: options.model_dump()},
        }
        if self.config.grid.ny:
            measurement["spacing_Mm"] = self.config.measurement.spacing_Mm
        settings = self.sections("background", "receivers") | {"measurement": measurement}
        return settings | users_files(self.config.background.file)

    def born(self, case: Case) -> Settings:
        born: Settings = {"depth_Mm": born_depth_Mm(case)}
        if case.is_free:
            born["half_width_Mm"] = born_half_width_Mm(case)
        settings = self.quiet() | ({} if case.is_free else self.sections("cell")) | {"born": born}
        return settings | {"sources": settings["sources"] | self.sources()}

    def truth(self, case: Case) -> Settings:
        knots = KNOTS if self.config.data.truth == "spline" else ()
        model = case.origin_of(*GAUSSIAN, *DISTORTIONS, "flow_file", *knots)
        settings = self.sections("cell") | {
            "model": model,
            "data": {"truth": self.config.data.truth},
        }
        return settings | users_files(model.get("flow_file"))

    def model(self, case: Case) -> Settings:
        fitted = case.basis.knots == "fitted"
        keys = {"knots"} if fitted else {"knots", "depth_Mm", "spacing_s"}
        basis = case.basis.model_dump(include=None if case.is_free else keys)
        basis["pointwise"] = case.optimizer.method == "grid-point"
        model = case.origin_of(*SURFACE, *(KNOTS if fitted else ()))
        settings = self.sections("cell") | {"basis": basis, "model": model}
        return settings | users_files(model.get("surface_file"))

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
        return {"sources": self.sources(source), "model": model, "noise": noise} | users_files(
            *files
        )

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
        top_mHz = self.config.measurement.max_frequency_mHz
        measurement = {"ridges": case.ridges, "max_frequency_mHz": top_mHz}
        return {"name": case.name, "optimizer": limits, "measurement": measurement}

    def check(self) -> Settings:
        """The grid that shows the modelling error has half as many rows again, and more columns."""
        grid, settings = self.config.grid, self.background(finer=False) | self.quiet()
        finer = {"nx": _allowed_from(1.25 * grid.nx), "nz": round(1.5 * grid.nz)}
        finer |= {"ny": _allowed_from(1.25 * grid.ny)} if grid.ny else {}
        return settings | {"check": finer, "sources": settings["sources"] | self.sources()}

    def of_whole_inversion(self, case: Case) -> Settings:
        """What a model's result records as its config, with all the user's files."""
        stages = [self.background(finer=case.synthetic and self.finer_data), self.model(case)]
        stages += [self.truth(case)] if case.synthetic else []
        stages += [self.born(case)] if case.uses_born else []
        stages += [self.check()] if case.has_errors else []
        stages += [*map(self.ridge, case.ridges), self.update(case), self.inversion(case)]
        for source in self.sources()["x_Mm"]:
            stages += [self.data(case, source), self.simulation(source)]
        files = [path for stage in stages for path in stage.get("files", [])]
        return reduce(merged, stages) | users_files(*dict.fromkeys(files))

    def coverage(self, case: Case) -> Settings:
        return {"noise": case.noise.model_dump(exclude={"seed"}), "sources": self.sources()}

    def survey(self) -> Settings:
        noise = self.config.noise.model_dump(include={"observing_hours", "floor"})
        names = list(map(survey_model, sorted(self.config.survey.depths_Mm)))
        return self.sections("survey") | {"noise": noise, "sources": self.sources(), "names": names}


def born_depth_Mm(case: Case) -> int:
    return max(BORN_DEPTH_MM, 10 * math.ceil(case.depth_Mm / 10))


def born_half_width_Mm(case: Case) -> int:
    return 10 * math.ceil(case.basis.half_width_Mm / 10)


def has_own_cell(case: Case) -> bool:
    """Whether f(x) comes from the model's file, so that it can share no Born Jacobian."""
    path = case.origin.get("flow_file") or case.origin.get("surface_file")
    return not case.is_free and build.is_two_dimensional(path)


def _allowed_from(columns: float) -> int:
    """The least number of columns, from this on, that the solver can take."""
    for nx in count(32 * math.ceil(columns / 32), 32):
        with suppress(InputError):
            return check_nx(nx)
    raise AssertionError("powers of two are always allowed")


def users_files(*paths: str | None) -> Settings:
    """The user's files among a rule's inputs."""
    return {"files": [path for path in paths if path]}
