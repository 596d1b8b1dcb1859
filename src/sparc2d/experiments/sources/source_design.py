"""The settings and the files of point sources' stages."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from sparc2d.config import build, settings
from sparc2d.config.cases import DISTORTIONS, GAUSSIAN, KNOTS, Case, survey_model
from sparc2d.config.schema import Config, RidgeSettings
from sparc2d.experiments import interface
from sparc2d.experiments.design import Design, Files, PlannedStep, Workload, files
from sparc2d.experiments.sources.source_checks import check_point_sources
from sparc2d.experiments.sources.source_costs import SourceCosts

BORN_DEPTH_MM = 40  # at least this deep, so that most models share one Jacobian
_CHECKED_TOGETHER = 4  # sources, which share a flow-free simulation on the finer grid


class SourcesDesign(Design):
    experiment = interface.USUAL
    costs = SourceCosts

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.batches = [range(i, i + 1) for i in range(len(config.sources.x_Mm))]
        self.figures = ["maps.png"] if config.grid.ny else ["travel_times.png", "truncation.png"]

    def verify(self, cases: Sequence[Case]) -> None:
        check_point_sources(self.config, cases, self.finer_data)

    def own_steps(self, case: Case) -> Iterator[PlannedStep]:
        grid, finer = [self.grid_file()], [self.grid_file(finer=True)]
        yield PlannedStep("quiet", self.quiet_file(), self.quiet(), {"grid": grid})
        for name, path in zip(case.ridges, self.ridge_files(case), strict=True):
            yield PlannedStep(
                "ridge", path, self.ridge(name), {"grid": grid, "quiet": [self.quiet_file()]}
            )
        for path in self.data_inputs(case, 0)["data_quiet"]:
            yield PlannedStep("background", finer[0], self.background(finer=True), {})
            yield PlannedStep("quiet", path, self.quiet(), {"grid": finer})
        yield from self.truth_steps(case)
        inputs = {"grid": finer, "truth": self.truth_file(case)}
        for source in range(len(self.batches)):
            for path in self.observed_file(case, source):
                yield PlannedStep("observe", path, self.observe(source), inputs)

    def workload(self, case: Case) -> Workload:
        axes, measurement = build.axes(self.all, self.config.grid), self.all["measurement"]
        packets = (build.packet(r, measurement["per_ridge"].get(r, {})) for r in case.ridges)
        spacing_Mm = build.receiver_stride(measurement, axes) * axes.width_Mm / axes.pixels
        # Within r of a source lie 2 r receivers on a line, and pi r^2 on a plane.
        power, shape = len(axes.names), math.pi if axes.has_y else 2
        spans = (packet.receivers_Mm for packet in packets)
        times = sum(shape * (far**power - near**power) for near, far in spans) / spacing_Mm**power
        return Workload(times, axes.samples * axes.pixels**power)

    @property
    def check_parts(self) -> Sequence[range]:
        return [self.shots[i : i + _CHECKED_TOGETHER] for i in self.shots[::_CHECKED_TOGETHER]]

    # Files

    def quiet_file(self, finer: bool = False) -> str:
        return self.path("setup", "data_quiet.nc" if finer and self.finer_data else "quiet.nc")

    def ridge_files(self, case: Case) -> list[str]:
        return [self.path("setup", "ridges", f"{ridge}.nc") for ridge in case.ridges]

    def observed_file(self, case: Case, source: int) -> list[str]:
        return [self.path(case.owner, "observed", f"source{source}.nc")] if case.synthetic else []

    def truth_inputs(self, case: Case) -> Files:
        return {"grid": [self.grid_file()], "data_grid": [self.grid_file(finer=True)]}

    def data_inputs(self, case: Case, batch: int) -> Files:
        """With the finer grid's own flow-free record, if the data come from one."""
        theirs = [self.quiet_file(finer=True)] if case.synthetic and self.finer_data else []
        made = {"observed": self.observed_file(case, batch), "data_quiet": theirs}
        return self.measured_with(case) | made

    def measured_with(self, case: Case) -> Files:
        return {"quiet": [self.quiet_file()], **self.batch_inputs(case)}

    def batch_inputs(self, case: Case) -> Files:
        return {"ridges": self.ridge_files(case)}

    def born_name(self, case: Case) -> str:
        own = f"_{case.name}" if has_own_cell(case) else ""
        across = f"_within_{born_half_width_Mm(case)}Mm" if case.is_free else ""
        return f"{'-'.join(case.ridges)}_{born_depth_Mm(case)}Mm{across}{own}"

    def has_own_cell(self, case: Case) -> bool:
        return has_own_cell(case)

    # Settings

    def sources(self, index: int | None = None) -> settings.SourcesKeys:
        """Positions by index, so that each source's jobs depend on its own alone."""
        places = dict(enumerate(self.config.sources.positions_Mm))
        places = places if index is None else {index: places[index]}
        x_Mm, y_Mm = ({i: at[axis] for i, at in places.items()} for axis in (0, 1))
        return {"x_Mm": x_Mm, "y_Mm": y_Mm} if self.config.grid.ny else {"x_Mm": x_Mm}

    def quiet(self) -> settings.WaveStepSettings:
        return {
            "receivers": self.all["receivers"],
            "sources": build.without(self.all["sources"], "x_Mm", "y_Mm"),
            "solver": build.without(self.all["solver"], "snapshot_interval_s"),
        }

    def observe(self, source: int | None) -> settings.WaveStepSettings:
        stage = self.quiet()
        return {**stage, "sources": stage["sources"] | self.sources(source)}

    def simulation(self, source: int) -> settings.WaveStepSettings:
        return {**self.observe(source), "solver": self.all["solver"]}

    def measuring(self) -> settings.WaveStepSettings:
        return self.observe(None)

    def ridge(self, name: str) -> settings.RidgeStepSettings:
        options: Any = self.config.measurement.per_ridge.get(name, RidgeSettings()).model_dump()
        spacing = ("spacing_Mm",) if self.config.grid.ny else ()
        measurement = build.only(self.all["measurement"], "max_frequency_mHz", *spacing)
        measurement["per_ridge"] = {name: options}
        return {**self.sun(), "receivers": self.all["receivers"], "measurement": measurement}

    def measurement(self, case: Case) -> settings.MeasurementKeys:
        top_mHz = self.config.measurement.max_frequency_mHz
        return {"ridges": case.ridges, "max_frequency_mHz": top_mHz}

    def born(self, case: Case) -> settings.BornStepSettings:
        stage: settings.BornStepSettings = {
            **self.measuring(),
            "born": {"depth_Mm": born_depth_Mm(case)},
        }
        if case.is_free:
            stage["born"]["half_width_Mm"] = born_half_width_Mm(case)
        else:
            stage["cell"] = self.all["cell"]
        return stage

    def truth(self, case: Case) -> settings.TruthStepSettings:
        knots = KNOTS if self.config.data.truth == "spline" else ()
        model = case.origin_of(*GAUSSIAN, *DISTORTIONS, "flow_file", *knots)
        data, own = build.only(self.all["data"], "truth"), files(model.get("flow_file"))
        return {"cell": self.all["cell"], "model": model, "data": data, "files": own}

    def data(self, case: Case, source: int) -> settings.DataStepSettings:
        own = {k: case.origin[k][source] for k in case.origin_of("records", "quiet_records")}
        model: Any = {key: {source: path} for key, path in own.items()}
        if table := case.origin.get("shifts_file"):
            model = {"shifts_file": table, "sources_x_Mm": self.config.sources.x_Mm}
        noise: Any = {"supergranules": None}
        if case.noisy:
            noise = case.noise.model_dump(exclude={"coverage_draws"})
            noise["sources"] = len(self.batches)
            noise["seed"] = noise["seed"] if case.synthetic else None  # real data have their own
        paths = files(table, *own.values())
        return {"sources": self.sources(source), "model": model, "noise": noise, "files": paths}

    def coverage(self, case: Case) -> settings.NoiseStepSettings:
        noise: Any = case.noise.model_dump(exclude={"seed"})
        return {"noise": noise, "sources": self.sources()}

    def survey(self) -> settings.SurveyStepSettings:
        return {
            "survey": self.all["survey"],
            "noise": build.only(self.all["noise"], "observing_hours", "floor"),
            "sources": self.sources(),
            "names": list(map(survey_model, sorted(self.config.survey.depths_Mm))),
        }


def born_depth_Mm(case: Case) -> int:
    return max(BORN_DEPTH_MM, 10 * math.ceil(case.depth_Mm / 10))


def born_half_width_Mm(case: Case) -> int:
    return 10 * math.ceil(case.basis.half_width_Mm / 10)


def has_own_cell(case: Case) -> bool:
    """Whether f(x) comes from the model's file, so that it can share no Born Jacobian."""
    path = case.origin.get("flow_file") or case.origin.get("surface_file")
    return not case.is_free and build.is_two_dimensional(path)
