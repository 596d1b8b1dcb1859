"""This module plans the steps of a model whose data are the records of point sources."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from sparc2d.config import build, settings
from sparc2d.config.cases import DISTORTIONS, GAUSSIAN, KNOTS, Case, survey_model
from sparc2d.config.schema import Config, RidgeSettings
from sparc2d.experiments import interface
from sparc2d.experiments.design import Design, Workload
from sparc2d.experiments.sources.source_checks import check_point_sources
from sparc2d.experiments.sources.source_costs import SourceCosts
from sparc2d.pipeline.planned_steps import Files, PlannedStep, files

BORN_DEPTH_MM = 40  # at least this deep, so that most models share one Jacobian
_CHECKED_TOGETHER = 4  # so many sources share one job, and its flow-free run, on the finer grid


class SourcesDesign(Design):
    """A SourcesDesign plans the paper's experiment, in which each point source is a batch.

    All models share the record of a Sun without flow, and the filters and windows of each ridge.
    A synthetic model then has each source simulated in its true flow.
    """

    experiment = interface.USUAL
    costs = SourceCosts

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.batches = [range(source, source + 1) for source in range(len(config.sources.x_Mm))]

    def verify(self, cases: Sequence[Case]) -> None:
        check_point_sources(self.config, cases, self.finer_data)

    def own_steps(self, case: Case) -> Iterator[PlannedStep]:
        """Yield the steps for the flow-free record, the ridges, and any synthetic records."""
        grid = self.grid_file()
        data_grid = self.grid_file(finer=True)
        yield PlannedStep("quiet", self.quiet_file(), self.quiet(), {"grid": [grid]})
        for name, path in zip(case.ridges, self.ridge_files(case), strict=True):
            inputs = {"grid": [grid], "quiet": [self.quiet_file()]}
            yield PlannedStep("ridge", path, self.ridge(name), inputs)
        for path in self._data_quiet_file(case):
            yield PlannedStep("background", data_grid, self.background(finer=True), {})
            yield PlannedStep("quiet", path, self.quiet(), {"grid": [data_grid]})
        yield from self.truth_steps(case)
        for source in self.shots:
            for path in self.observed_file(case, source):
                inputs = {"grid": [data_grid], "truth": self.truth_file(case)}
                yield PlannedStep("observe", path, self.observe(source), inputs)

    def workload(self, case: Case) -> Workload:
        """Return about how many travel times one source has, and the size of its record."""
        axes = build.axes(self.all, self.config.grid)
        measurement = self.all["measurement"]
        spacing_Mm = build.receiver_stride(measurement, axes) * axes.width_Mm / axes.pixels
        times = 0.0
        for ridge in case.ridges:
            packet = build.packet(ridge, measurement["per_ridge"].get(ridge, {}))
            near_Mm, far_Mm = packet.receivers_Mm
            if axes.has_y:  # the receivers fill an annulus
                times += math.pi * (far_Mm**2 - near_Mm**2) / spacing_Mm**2
            else:  # they lie on both sides of the source
                times += 2 * (far_Mm - near_Mm) / spacing_Mm
        return Workload(times, predicted=axes.samples * math.prod(axes.surface))

    @property
    def check_parts(self) -> Sequence[range]:
        firsts = self.shots[::_CHECKED_TOGETHER]
        return [self.shots[first : first + _CHECKED_TOGETHER] for first in firsts]

    # Files

    def quiet_file(self, finer: bool = False) -> str:
        """Return the file of the flow-free record, or with `finer`, that on the data's grid."""
        name = "data_quiet.nc" if finer and self.finer_data else "quiet.nc"
        return self.path("setup", name)

    def _data_quiet_file(self, case: Case) -> list[str]:
        """Return the flow-free record on the data's grid, if they have a grid of their own."""
        return [self.quiet_file(finer=True)] if case.synthetic and self.finer_data else []

    def ridge_files(self, case: Case) -> list[str]:
        """Return the file of each of the model's ridges."""
        return [self.path("setup", "ridges", f"{ridge}.nc") for ridge in case.ridges]

    def observed_file(self, case: Case, source: int) -> list[str]:
        """Return the file of one source's record in the true flow, if the data are synthetic."""
        return [self.path(case.owner, "observed", f"source{source}.nc")] if case.synthetic else []

    def truth_inputs(self, case: Case) -> Files:
        return {"grid": [self.grid_file()], "data_grid": [self.grid_file(finer=True)]}

    def data_inputs(self, case: Case, batch: int) -> Files:
        return {
            **self.measured_with(case),
            "observed": self.observed_file(case, batch),
            "data_quiet": self._data_quiet_file(case),
        }

    def measured_with(self, case: Case) -> Files:
        return {"quiet": [self.quiet_file()], "ridges": self.ridge_files(case)}

    def batch_inputs(self, case: Case) -> Files:
        return {"ridges": self.ridge_files(case)}

    def born_name(self, case: Case) -> str:
        name = f"{'-'.join(case.ridges)}_{born_depth_Mm(case)}Mm"
        if case.is_free:
            name += f"_within_{born_half_width_Mm(case)}Mm"
        if has_own_cell(case):
            name += f"_{case.name}"
        return name

    def has_own_cell(self, case: Case) -> bool:
        return has_own_cell(case)

    # Settings

    def sources(self, index: int | None = None) -> settings.SourcesKeys:
        """Return the positions of all sources by their numbers, or only that of one.

        A source's jobs thus depend on its own position alone.
        """
        x_Mm = {}
        y_Mm = {}
        for number, position_Mm in enumerate(self.config.sources.positions_Mm):
            if index is None or number == index:
                x_Mm[number], y_Mm[number] = position_Mm
        if self.config.grid.ny:
            return {"x_Mm": x_Mm, "y_Mm": y_Mm}
        return {"x_Mm": x_Mm}

    def quiet(self) -> settings.WaveStepSettings:
        """Return the settings of the flow-free record, whose source is at the centre."""
        return {
            "receivers": self.all["receivers"],
            "sources": build.without(self.all["sources"], "x_Mm", "y_Mm"),
            "solver": build.without(self.all["solver"], "snapshot_interval_s"),
        }

    def observe(self, source: int | None) -> settings.WaveStepSettings:
        """Return the settings of one source's record in the true flow, or of all with None."""
        step_settings = self.quiet()
        step_settings["sources"] |= self.sources(source)
        return step_settings

    def simulation(self, source: int) -> settings.WaveStepSettings:
        return {**self.observe(source), "solver": self.all["solver"]}

    def measuring(self) -> settings.WaveStepSettings:
        return self.observe(None)

    def ridge(self, name: str) -> settings.RidgeStepSettings:
        """Return the settings of one ridge's filter and windows."""
        keys = ["max_frequency_mHz"]
        if self.config.grid.ny:
            keys.append("spacing_Mm")
        measurement = build.only(self.all["measurement"], *keys)
        options: Any = self.config.measurement.per_ridge.get(name, RidgeSettings()).model_dump()
        measurement["per_ridge"] = {name: options}
        return {**self.sun(), "receivers": self.all["receivers"], "measurement": measurement}

    def measurement(self, case: Case) -> settings.MeasurementKeys:
        top_mHz = self.config.measurement.max_frequency_mHz
        return {"ridges": case.ridges, "max_frequency_mHz": top_mHz}

    def born(self, case: Case) -> settings.BornStepSettings:
        """Return the settings of the Born derivatives, on (z, x) or by row for one f(x)."""
        step_settings: settings.BornStepSettings = {
            **self.measuring(),
            "born": {"depth_Mm": born_depth_Mm(case)},
        }
        if case.is_free:
            step_settings["born"]["half_width_Mm"] = born_half_width_Mm(case)
        else:
            step_settings["cell"] = self.all["cell"]
        return step_settings

    def truth(self, case: Case) -> settings.TruthStepSettings:
        """Return the settings that describe the true flow of a synthetic model."""
        keys = [*GAUSSIAN, *DISTORTIONS, "flow_file"]
        if self.config.data.truth == "spline":
            keys += KNOTS
        model = case.origin_of(*keys)
        return {
            "cell": self.all["cell"],
            "model": model,
            "data": build.only(self.all["data"], "truth"),
            "files": files(model.get("flow_file")),
        }

    def data(self, case: Case, source: int) -> settings.DataStepSettings:
        """Return the settings of one source's data, with its noise and any files of the user's."""
        model: Any = {}
        users_files = []
        for key in case.origin_of("records", "quiet_records"):
            record = case.origin[key][source]
            model[key] = {source: record}
            users_files.append(record)
        shifts_file = case.origin.get("shifts_file")
        if shifts_file:
            model = {"shifts_file": shifts_file, "sources_x_Mm": self.config.sources.x_Mm}
        return {
            "sources": self.sources(source),
            "model": model,
            "noise": self._noise_of_data(case),
            "files": files(shifts_file, *users_files),
        }

    def _noise_of_data(self, case: Case) -> Any:
        if not case.noisy:
            return {"supergranules": None}
        noise = case.noise.model_dump(exclude={"coverage_draws"})
        noise["sources"] = len(self.batches)
        if not case.synthetic:  # real data bring their own noise, so none is drawn
            noise["seed"] = None
        return noise

    def coverage(self, case: Case) -> settings.NoiseStepSettings:
        """Return the settings of the study of how often the error bands hold the truth."""
        noise: Any = case.noise.model_dump(exclude={"seed"})
        return {"noise": noise, "sources": self.sources()}

    def survey(self) -> settings.SurveyStepSettings:
        """Return the settings of the survey of recoverable depths."""
        return {
            "survey": self.all["survey"],
            "noise": build.only(self.all["noise"], "observing_hours", "floor"),
            "sources": self.sources(),
            "names": [survey_model(depth_Mm) for depth_Mm in sorted(self.config.survey.depths_Mm)],
        }


def born_depth_Mm(case: Case) -> int:
    """Return how deep a model's Born derivatives reach, rounded up so that models share them."""
    return max(BORN_DEPTH_MM, 10 * math.ceil(case.depth_Mm / 10))


def born_half_width_Mm(case: Case) -> int:
    """Return how far from the axis a free shape's Born kernels reach, rounded up likewise."""
    return 10 * math.ceil(case.basis.half_width_Mm / 10)


def has_own_cell(case: Case) -> bool:
    """Return whether f(x) comes from the model's file, so that it can share no Born Jacobian."""
    path = case.origin.get("flow_file") or case.origin.get("surface_file")
    return not case.is_free and build.is_two_dimensional(path)
