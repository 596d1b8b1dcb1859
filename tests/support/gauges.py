"""A toy experiment: a few gauges on the surface, each of which reads a few Fourier amplitudes.

The package knows nothing of it. It has its own labels, set-up step, costs and panels, and a config
chooses it with `experiment: "gauges:GaugesDesign"`.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sparc2d.config import build
from sparc2d.experiments import setup_files
from sparc2d.experiments.data import SourceData
from sparc2d.experiments.design import Design, PlannedStep, Workload
from sparc2d.experiments.interface import Experiment, Shot
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.sources import source_steps
from sparc2d.experiments.step_context import background
from sparc2d.experiments.step_costs import StepCosts
from sparc2d.model.supergranule import Cell
from sparc2d.storage import Report

PIXELS = np.arange(22, 43, 2)
NU_HZ = np.array([2e-3, 2.5e-3, 3e-3, 3.5e-3, 4e-3])
READINGS = len(NU_HZ) * len(PIXELS)
LABELS = {
    "tone": np.repeat([f"{1e3 * nu:g} mHz" for nu in NU_HZ], len(PIXELS)),
    "gauge": np.tile(PIXELS, len(NU_HZ)),
}
PANEL_COLOUR = (1.0, 0.0, 1.0)  # no other panel has it
DEEPEST_MM = 12  # of the Born derivatives


class Ping(Shot):
    is_odd = True

    @property
    def carriers(self):
        time_s = build.axes_of(self.solver).cadence_s * np.arange(self.solver.sampling.samples)
        return np.cos(2 * np.pi * NU_HZ[:, None] * time_s)

    def predict(self, record):
        return (self.carriers @ record[:, PIXELS]).ravel()

    def adjoint_source(self, by_prediction):
        source = np.zeros((self.solver.sampling.samples, build.axes_of(self.solver).pixels))
        source[:, PIXELS] = self.carriers.T @ by_prediction.reshape(len(NU_HZ), -1)
        return source

    def report(self, prediction):
        return Report({"target": ("measurement", prediction)}, {}, "forward")


class Reading:
    shots = 1
    labels = LABELS

    def times_s(self, predictions):
        return predictions[0]

    def by_prediction(self, by_time):
        return [by_time]

    def report(self, by_prediction):
        return Report({"target": ("measurement", by_prediction[0])}, {}, "measure")


def read_gauges(context):
    """Return what the gauges read in the true flow."""
    times_s = Gauges.of(context).times_s(context.one("truth")["psi_true"])
    return Report({"target": ("measurement", times_s)}, {}, "readings")


def data(context):
    times_s = context.one("readings")["target"]
    return setup_files.data_report(SourceData(np.ones(READINGS, bool), LABELS, times_s))


@dataclass(frozen=True)
class Gauges(Experiment):
    settings: dict
    solver: object

    set_up: ClassVar = {
        "background": background,
        "truth": source_steps.truth,
        "read_gauges": read_gauges,
        "data": data,
    }
    prediction = "target"
    batches = (Reading(),)

    @staticmethod
    def draw_times(shifts, residuals, result, observed_s, model_s):
        shifts.plot(observed_s, ".", color=PANEL_COLOUR)
        shifts.plot(model_s, color="black", linewidth=0.6)
        residuals.bar(range(READINGS), model_s - observed_s, color=PANEL_COLOUR)
        return ", gauge by gauge"

    @classmethod
    def of(cls, context):
        return cls(context.settings, context.solver)

    @staticmethod
    def shot(context):
        return Gauges.of(context).shots[0]

    @staticmethod
    def batch(context):
        return Reading()

    @staticmethod
    def sent_back(context, measured):
        return measured["target"]

    @property
    def shots(self):
        return [Ping(self.solver, build.source(self.settings, 7.0))]

    def on(self, solver):
        return replace(self, solver=solver)

    def born(self, settings, own_f):
        """By finite differences, one row at a time."""
        grid = self.solver.grid
        f = Cell(**settings["cell"]).profile(grid.x_Mm)
        by_row = np.zeros((READINGS, grid.nz))
        for row in np.flatnonzero(grid.z_Mm > -DEEPEST_MM):
            by_row[:, row] = self.times_s(1e-3 * np.outer(np.eye(grid.nz)[row], f)) / 1e-3
        return Sensitivity(by_row)


class GaugesCosts(StepCosts):
    def read_gauges(self, case):
        return self.simulations(self.solver, case, count=2)

    def born(self, case):
        rows = np.count_nonzero(self.solver.grid.z_Mm > -DEEPEST_MM)
        return self.simulations(self.solver, case, count=2 * rows)


class GaugesDesign(Design):
    experiment = "gauges:Gauges"
    batches = (range(1),)
    extra_rules: ClassVar = {"read_gauges": "{model}/readings.nc"}
    costs = GaugesCosts

    def verify(self, cases):
        """Any config will do."""

    def own_steps(self, case):
        yield from self.truth_steps(case)
        inputs = {"grid": [self.grid_file()], "truth": self.truth_file(case)}
        yield PlannedStep("read_gauges", self.readings_file(case), self.measuring(), inputs)

    def readings_file(self, case):
        return self.path(case.owner, "readings.nc")

    def truth(self, case):
        model = case.origin_of("z0_Mm", "sigma_Mm", "v0_m_s", "knots_Mm")
        return {"cell": self.all["cell"], "data": {"truth": "spline"}, "model": model}

    def truth_inputs(self, case):
        return {"grid": [self.grid_file()], "data_grid": [self.grid_file()]}

    def data(self, case, source):
        return {}

    def data_inputs(self, case, batch):
        return {"readings": [self.readings_file(case)]}

    def simulation(self, source):
        return self.measuring()

    def measured_with(self, case):
        return {}

    def batch_inputs(self, case):
        return {}

    def born(self, case):
        return self.measuring() | {"cell": self.all["cell"]}

    def born_name(self, case):
        return "gauges"

    def measuring(self):
        return {section: self.all[section] for section in ("solver", "sources", "receivers")}

    def measurement(self, case):
        return {"max_frequency_mHz": 1e3 * NU_HZ.max()}

    def workload(self, case):
        return Workload(READINGS, READINGS, simulations=2)
