"""What a config asks of an experiment: the settings and the files that each stage is given.

A stage sees nothing else, in `sparc2d.run` as under Snakemake. So its result is out of date when
they change, and at no other change of the config.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import count
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from sparc2d.config import build, settings
from sparc2d.config.cases import KNOTS, SURFACE, Case
from sparc2d.config.schema import Config
from sparc2d.config.settings import Settings
from sparc2d.model.grid import fits_kernel
from sparc2d.storage.provenance import merged

Files = dict[str, list[str]]  # paths, by the name under which a stage reads them


class PlannedStep(NamedTuple):
    """One run of a stage of the set-up."""

    rule: str
    output: str
    settings: Mapping[str, Any]
    inputs: Files


class Workload(NamedTuple):
    """The sizes from which the cost of a model's jobs is estimated."""

    times: float  # of one batch
    predicted: int  # the values that a shot hands to its batch
    simulations: int = 1  # of a shot
    born_simulations: float = 0  # if the Born kernels take more than the flow-free wavefield


class Design(ABC):
    """The stages that all experiments share are here. A subclass adds its own."""

    experiment: ClassVar[str]  # see `interface.experiment_named`
    figures: Sequence[str] = ()  # those that only this experiment can draw
    batches: Sequence[range]  # the numbers of the shots in each
    skims = False  # if True, as in a dry run, the files of a large archive are not opened

    def __init__(self, config: Config) -> None:
        self.config, self.all = config, build.sections(config)

    @abstractmethod
    def verify(self, cases: Sequence[Case]) -> None:
        """Refuses, before any job starts, what would fail later."""

    def remarks(self, cases: Sequence[Case]) -> list[str]:
        """What `sparc2d plan` says of the data, beyond what it refuses."""
        return []

    @abstractmethod
    def own_steps(self, case: Case) -> Iterator[PlannedStep]:
        """The experiment's steps between the grid and the data, in the order of running."""

    @abstractmethod
    def truth(self, case: Case) -> settings.FlowStepSettings: ...

    @abstractmethod
    def truth_inputs(self, case: Case) -> Files: ...

    @abstractmethod
    def data(self, case: Case, source: int) -> Mapping[str, Any]:
        """The settings of the stage `data`, for the batch with this number."""

    @abstractmethod
    def data_inputs(self, case: Case, batch: int) -> Files: ...

    @abstractmethod
    def simulation(self, source: int) -> settings.WaveStepSettings:
        """The settings for simulating the shot with this number."""

    @abstractmethod
    def measured_with(self, case: Case) -> Files:
        """The files that define a model's measurements."""

    @abstractmethod
    def batch_inputs(self, case: Case) -> Files:
        """The files of `measured_with` that a batch needs."""

    def drawn_from(self, case: Case, figure: str) -> list[str]:
        """The file behind one of the `figures` of the data."""
        return self.measured_with(case).get("stack", [])

    def listed_bytes(self, case: Case) -> list[int]:
        """The size of each cube that the user lists."""
        return []

    def shot_inputs(self, case: Case, shot: int) -> Files:
        """The files of `measured_with` that a shot needs."""
        return {}

    @abstractmethod
    def born(self, case: Case) -> settings.BornStepSettings: ...

    @abstractmethod
    def born_name(self, case: Case) -> str:
        """Models with the same name share their Born derivatives."""

    def has_own_cell(self, case: Case) -> bool:
        """Whether its Born derivatives need the f(x) of its own starting model."""
        return False

    @abstractmethod
    def measuring(self) -> Mapping[str, Any]:
        """The settings with which another grid's waves are measured."""

    @abstractmethod
    def measurement(self, case: Case) -> settings.MeasurementKeys:
        """The settings of the measurement that `conclude` needs."""

    @abstractmethod
    def workload(self, case: Case) -> Workload: ...

    @property
    def receivers(self) -> settings.ReceiversKeys:
        """The receivers' settings of a typical shot."""
        return self.all["receivers"]

    @property
    def shots(self) -> range:
        return range(self.batches[-1].stop)

    @property
    def check_parts(self) -> Sequence[range]:
        """The shots that each job simulates on the finer grid. Their times need no other shot."""
        return [self.shots]

    @property
    def finer_data(self) -> bool:
        return bool(self.config.data.nx or self.config.data.ny or self.config.data.nz)

    # Files

    def path(self, *parts: object) -> str:
        return str(Path(self.config.outdir).joinpath(*map(str, parts)))

    def grid_file(self, finer: bool = False) -> str:
        return self.path("setup", "data_grid.nc" if finer and self.finer_data else "grid.nc")

    def clean_up_files(self, case: Case) -> list[str]:
        """Outputs that nothing reads, whose steps delete what the config does not want kept."""
        return []

    def truth_file(self, case: Case) -> list[str]:
        return [self.path(case.owner, "truth.nc")] if case.has_truth else []

    def model_inputs(self, case: Case) -> Files:
        """The surface flow of synthetic data is taken from their truth."""
        return {"grid": [self.grid_file()], "truth": self.truth_file(case) * case.synthetic}

    def data_files(self, case: Case) -> list[str]:
        return [self.path(case.name, "data", f"source{i}.nc") for i in range(len(self.batches))]

    def set_up(self, case: Case) -> Iterator[PlannedStep]:
        """All steps that lead to a model's data."""
        yield PlannedStep("background", self.grid_file(), self.background(finer=False), {})
        yield from self.own_steps(case)
        for batch, path in enumerate(self.data_files(case)):
            yield PlannedStep("data", path, self.data(case, batch), self.data_inputs(case, batch))

    def truth_steps(self, case: Case) -> Iterator[PlannedStep]:
        for path in self.truth_file(case):
            yield PlannedStep("truth", path, self.truth(case), self.truth_inputs(case))

    # Settings

    def sun(self) -> settings.SunStepSettings:
        return {"background": self.all["background"], "files": files(self.config.background.file)}

    def background(self, finer: bool) -> settings.GridStepSettings:
        stage: settings.GridStepSettings = {**self.sun(), "grid": self.all["grid"]}
        if finer:
            stage["data"] = build.only(self.all["data"], "nx", "ny", "nz")
        return stage

    def model(self, case: Case) -> settings.ModelStepSettings:
        fitted = case.basis.knots == "fitted"
        keys = {"knots"} if fitted else {"knots", "depth_Mm", "spacing_s"}
        basis: Any = case.basis.model_dump(include=None if case.is_free else keys)
        basis["pointwise"] = case.optimizer.method == "grid-point"
        model = case.origin_of(*SURFACE, *(KNOTS if fitted else ()))
        own = files(model.get("surface_file"))
        return {"cell": self.all["cell"], "basis": basis, "model": model, "files": own}

    def linear(self, case: Case) -> settings.LinearStepSettings:
        noise: settings.NoiseKeys = {"supergranules": case.noise.supergranules}
        return {"name": case.name, "regularization": {"weight": case.weight}, "noise": noise}

    def update(self, case: Case) -> settings.UpdateStepSettings:
        smoothing = ("smoothing_Mm", "smoothing_s") * (case.optimizer.method == "grid-point")
        optimizer: Any = case.optimizer.model_dump(include={"method", "max_step_m_s", *smoothing})
        solver = build.only(self.all["solver"], "precision")
        return {**self.linear(case), "optimizer": optimizer, "solver": solver}

    def inversion(self, case: Case) -> settings.InversionStepSettings:
        limits: Any = case.optimizer.model_dump(include={"method", "tolerance", "max_iterations"})
        return {"name": case.name, "optimizer": limits, "measurement": self.measurement(case)}

    def check(self) -> settings.CheckStepSettings:
        """The grid that shows the modelling error has half as many rows again, and more columns."""
        grid = self.config.grid
        across = {key: size for key, size in (("nx", grid.nx), ("ny", grid.ny)) if size}
        finer = {key: _allowed_from(1.25 * size) for key, size in across.items()}
        stage: Any = {**self.background(finer=False), **self.measuring()}
        return stage | {"check": finer | {"nz": round(1.5 * grid.nz)}}

    def check_part(self, part: int) -> settings.CheckStepSettings:
        shots = self.check_parts[part]
        return {**self.check(), "shots": [shots.start, shots.stop]}

    def of_whole_inversion(self, case: Case) -> Settings:
        """What a model's result records as its config, with all the user's files."""
        stages = [step.settings for step in self.set_up(case)]
        stages += [self.model(case), self.update(case), self.inversion(case)]
        stages += [self.born(case)] * case.uses_born + [self.check()] * case.has_errors
        stages += map(self.simulation, self.shots)
        own = dict.fromkeys(path for stage in stages for path in stage.get("files", []))
        return reduce(merged, stages, Settings()) | {"files": list(own)}


def files(*paths: str | None) -> list[str]:
    """The user's files among a stage's inputs."""
    return [path for path in paths if path]


def _allowed_from(columns: float) -> int:
    """The least number of columns, from this on, that the solver can take."""
    return next(filter(fits_kernel, count(32 * math.ceil(columns / 32), 32)))
