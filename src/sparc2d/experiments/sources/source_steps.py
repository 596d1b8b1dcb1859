"""These steps prepare the inversion of point sources. Each has the name of its rule."""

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


def quiet(context: StepContext[WaveStepSettings]) -> Report:
    """Simulate the record of a Sun without flow."""
    record = quiet_record(context.settings, context.solver)
    return record_report("quiet", build.axes_of(context.solver), "vz", record, (0.0, 0.0))


def ridge(context: StepContext[RidgeStepSettings]) -> Report:
    """Place one filter and its time windows, by the flow-free record."""
    quiet_vz = context.one("quiet")["vz"]
    return ridge_report(timed_ridge(context.settings, context.grid, quiet_vz))


def truth(context: StepContext[TruthStepSettings]) -> Report:
    """Make a synthetic model's true flow, on the inversion's grid and on that of the data."""
    data_grid = setup_files.read_grid(context.one("data_grid"))
    true_flow = build.truth(context.settings, context.grid, data_grid)
    return setup_files.truth_report(context.grid, data_grid, true_flow)


def observe(context: StepContext[WaveStepSettings]) -> Report:
    """Simulate one source's record in the true flow."""
    (place,) = source_places(context.settings).values()
    x_Mm, y_Mm = place
    flow = solver_flow(section_of(context.grid), context.one("truth")["psi_data"])
    record = context.solver.simulate(build.source(context.settings, x_Mm, y_Mm), flow)
    return record_report("observed", build.axes_of(context.solver), "vz", record, place)


def data(context: StepContext[DataStepSettings]) -> Report:
    """Measure one source's data, and keep the record that they were measured against."""
    observed = context.optional("observed")
    data_quiet = context.optional("data_quiet")
    times, measured = source_data(
        context.settings,
        ridges=[read_ridge(file) for file in context.all("ridges")],
        quiet=context.one("quiet")["vz"],
        observed=observed["vz"] if observed else None,
        their_quiet=data_quiet["vz"] if data_quiet else None,
    )
    place = (times.source_x_Mm, times.source_y_Mm)
    reference = record_report("data", times.axes, "reference", times.reference, place)
    return setup_files.data_report(measured) | reference


def random_sun(context: StepContext[NoiseStepSettings]) -> RandomSun:
    """Return the noise of the sources, from a step's ridges and flow-free record."""
    ridges = [read_ridge(file) for file in context.all("ridges")]
    return RandomSun(context.settings, ridges, context.one("quiet")["vz"])


def record_report(
    kind: str, axes: Axes, name: str, values: Array, source_Mm: Place | tuple[()] = ()
) -> Report:
    """Return the contents of a file that holds one record, as the variable `name`."""
    variables: Variables = {"time": ("time", axes.time_s)}
    for axis in reversed(axes.names):
        variables[axis] = (axis, axes.x_Mm)
    dimensions = " ".join(variables)
    variables[name] = (dimensions, values)
    attrs = {}
    for axis, position_Mm in zip(axes.names, source_Mm, strict=False):
        attrs[f"source_{axis}_Mm"] = position_Mm
    return Report(variables, attrs, kind)


def ridge_report(ridge: Ridge) -> Report:
    """Return the contents of a ridge's file."""
    axes = ridge.axes
    variables = {
        "k": ("k", np.fft.fftshift(axes.k_per_Mm)),
        "nu_low": ("k", np.fft.fftshift(ridge.nu_low_mHz)),
        "nu_high": ("k", np.fft.fftshift(ridge.nu_high_mHz)),
        "distance": ("distance", axes.x_Mm[axes.pixels // 2 :]),
        "arrival": ("distance", ridge.arrival_s),
    }
    attrs = {
        "name": ridge.name,
        "max_frequency_mHz": ridge.max_frequency_mHz,
        "samples": axes.samples,
        "cadence_s": axes.cadence_s,
        "pixels": axes.pixels,
        "width_Mm": axes.width_Mm,
        **asdict(ridge.packet),
    }
    if ridge.sigma_km_s:
        attrs["sigma_km_s"] = ridge.sigma_km_s
    if axes.has_y:
        attrs["has_y"] = 1
        attrs["stride"] = ridge.stride
    return Report(variables, attrs, "ridge")


def read_ridge(file: Result) -> Ridge:
    """Return the ridge that a file holds."""
    attrs = file.attrs
    axes = Axes(
        samples=int(attrs["samples"]),
        cadence_s=attrs["cadence_s"],
        pixels=len(file["k"]),
        width_Mm=attrs["width_Mm"],
        has_y=bool(attrs.get("has_y")),
    )
    packet = Packet(
        receivers_Mm=tuple(attrs["receivers_Mm"]),
        speed_Mm_per_min=attrs["speed_Mm_per_min"],
        window_half_width_min=attrs["window_half_width_min"],
    )
    return Ridge(
        name=attrs["name"],
        axes=axes,
        nu_low_mHz=np.fft.ifftshift(file["nu_low"]),
        nu_high_mHz=np.fft.ifftshift(file["nu_high"]),
        max_frequency_mHz=attrs["max_frequency_mHz"],
        packet=packet,
        arrival_s=file["arrival"],
        stride=int(attrs.get("stride", 1)),
        sigma_km_s=attrs.get("sigma_km_s"),
    )
