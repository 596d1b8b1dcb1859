"""The stages that prepare point sources, and the files that they make."""

from dataclasses import asdict

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config import build
from sparc2d.config.settings import (
    DataStepSettings,
    NoiseStepSettings,
    RidgeStepSettings,
    TruthStepSettings,
    WaveStepSettings,
)
from sparc2d.experiments import setup_files
from sparc2d.experiments.sources.quiet_sun import Place, quiet_record, source_places, timed_ridge
from sparc2d.experiments.sources.source_data import source_data
from sparc2d.experiments.sources.source_noise import RandomSun
from sparc2d.experiments.step_context import StepContext
from sparc2d.measure.ridges import Axes, Packet, Ridge
from sparc2d.model.section import section_of, solver_flow
from sparc2d.storage import Report, Result, Variables


def quiet(stage: StepContext[WaveStepSettings]) -> Report:
    record, axes = quiet_record(stage.settings, stage.solver), build.axes_of(stage.solver)
    return record_report("quiet", axes, "vz", record, (0.0, 0.0))


def ridge(stage: StepContext[RidgeStepSettings]) -> Report:
    return ridge_report(timed_ridge(stage.settings, stage.grid, stage.one("quiet")["vz"]))


def truth(stage: StepContext[TruthStepSettings]) -> Report:
    grids = stage.grid, setup_files.read_grid(stage.one("data_grid"))
    return setup_files.truth_report(*grids, build.truth(stage.settings, *grids))


def observe(stage: StepContext[WaveStepSettings]) -> Report:
    (place,) = source_places(stage.settings).values()
    flow = solver_flow(section_of(stage.grid), stage.one("truth")["psi_data"])
    record = stage.solver.simulate(build.source(stage.settings, *place), flow)
    return record_report("observed", build.axes_of(stage.solver), "vz", record, place)


def data(stage: StepContext[DataStepSettings]) -> Report:
    ridges, ours = list(map(read_ridge, stage.all("ridges"))), stage.one("quiet")["vz"]
    observed, theirs = (
        f["vz"] if f else None for f in map(stage.optional, ("observed", "data_quiet"))
    )
    times, found = source_data(stage.settings, ridges, ours, observed, theirs)
    place = times.source_x_Mm, times.source_y_Mm
    reference = record_report("data", times.axes, "reference", times.reference, place)
    return setup_files.data_report(found) | reference


def random_sun(stage: StepContext[NoiseStepSettings]) -> RandomSun:
    ridges = list(map(read_ridge, stage.all("ridges")))
    return RandomSun(stage.settings, ridges, stage.one("quiet")["vz"])


def record_report(
    kind: str, axes: Axes, name: str, values: Array, source_Mm: Place | tuple[()] = ()
) -> Report:
    variables: Variables = {"time": ("time", axes.time_s)}
    variables |= {axis: (axis, axes.x_Mm) for axis in axes.names[::-1]}
    place = {f"source_{axis}_Mm": at for axis, at in zip(axes.names, source_Mm, strict=False)}
    return Report(variables | {name: (" ".join(variables), values)}, place, kind)


def ridge_report(ridge: Ridge) -> Report:
    axes = ridge.axes
    variables = {
        "k": ("k", np.fft.fftshift(axes.k_per_Mm)),
        "nu_low": ("k", np.fft.fftshift(ridge.nu_low_mHz)),
        "nu_high": ("k", np.fft.fftshift(ridge.nu_high_mHz)),
        "distance": ("distance", axes.x_Mm[axes.pixels // 2 :]),
        "arrival": ("distance", ridge.arrival_s),
    }
    own = {"name": ridge.name, "max_frequency_mHz": ridge.max_frequency_mHz}
    attrs = own | asdict(axes) | asdict(ridge.packet)
    attrs |= {"sigma_km_s": ridge.sigma_km_s} if ridge.sigma_km_s else {}
    attrs |= {"has_y": 1, "stride": ridge.stride} if attrs.pop("has_y") else {}
    return Report(variables, attrs, "ridge")


def read_ridge(file: Result) -> Ridge:
    attrs = file.attrs
    in_time, has_y = (int(attrs["samples"]), attrs["cadence_s"]), bool(attrs.get("has_y"))
    axes = Axes(*in_time, len(file["k"]), attrs["width_Mm"], has_y)
    packet = Packet(
        tuple(attrs["receivers_Mm"]), attrs["speed_Mm_per_min"], attrs["window_half_width_min"]
    )
    edges = np.fft.ifftshift(file["nu_low"]), np.fft.ifftshift(file["nu_high"])
    top_mHz, stride = attrs["max_frequency_mHz"], int(attrs.get("stride", 1))
    name, sigma_km_s = attrs["name"], attrs.get("sigma_km_s")
    return Ridge(name, axes, *edges, top_mHz, packet, file["arrival"], stride, sigma_km_s)
