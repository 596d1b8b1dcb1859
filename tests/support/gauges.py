"""A toy experiment: a few gauges on the surface, each of which reads a few Fourier amplitudes."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sparc2d.config import build
from sparc2d.experiments import setup_files
from sparc2d.experiments.data import SourceData
from sparc2d.experiments.design import Design, Workload
from sparc2d.experiments.interface import Experiment, Shot
from sparc2d.experiments.sensitivity import Sensitivity
from sparc2d.experiments.sources import source_steps
from sparc2d.experiments.step_context import background
from sparc2d.model.supergranule import Cell
from sparc2d.storage import Report

PIXELS, NU_HZ = np.arange(22, 43, 2), np.array([2e-3, 2.5e-3, 3e-3, 3.5e-3, 4e-3])
LABELS = {
    "filter": np.repeat([f"{1e3 * nu:g} mHz" for nu in NU_HZ], len(PIXELS)),
    "r": np.tile(PIXELS.astype(float), len(NU_HZ)),
}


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
    shots, labels = 1, LABELS

    def times_s(self, predictions):
        return predictions[0]

    def by_prediction(self, by_time):
        return [by_time]

    def report(self, by_prediction):
        return Report({"target": ("measurement", by_prediction[0])}, {}, "measure")


def data(stage):
    times_s = Gauges.of(stage).times_s(stage.one("truth")["psi_true"])
    return setup_files.data_report(SourceData(np.ones(len(times_s), bool), LABELS, times_s))


@dataclass(frozen=True)
class Gauges(Experiment):
    settings: dict
    solver: object

    set_up: ClassVar = {"background": background, "truth": source_steps.truth, "data": data}
    prediction, batches = "target", (Reading(),)

    @classmethod
    def of(cls, stage):
        return cls(stage.settings, stage.solver)

    @staticmethod
    def shot(stage):
        return Gauges.of(stage).shots[0]

    @staticmethod
    def batch(stage):
        return Reading()

    @staticmethod
    def sent_back(stage, measured):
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
        by_row = np.zeros((len(LABELS["r"]), grid.nz))
        for row in np.flatnonzero(grid.z_Mm > -12):
            by_row[:, row] = self.times_s(1e-3 * np.outer(np.eye(grid.nz)[row], f)) / 1e-3
        return Sensitivity(by_row)


class GaugesDesign(Design):
    experiment, batches = "gauges:Gauges", (range(1),)

    def verify(self, cases):
        """Any config will do."""

    def own_steps(self, case):
        return self.truth_steps(case)

    def truth(self, case):
        model = case.origin_of("z0_Mm", "sigma_Mm", "v0_m_s", "knots_Mm")
        return {"cell": self.all["cell"], "data": {"truth": "spline"}, "model": model}

    def truth_inputs(self, case):
        return {"grid": [self.grid_file()], "data_grid": [self.grid_file()]}

    def data(self, case, source):
        return self.measuring()

    def data_inputs(self, case, batch):
        return {"grid": [self.grid_file()], "truth": self.truth_file(case)}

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
        return Workload(len(LABELS["r"]), len(LABELS["r"]), simulations=2)
