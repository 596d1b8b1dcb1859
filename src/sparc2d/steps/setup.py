"""Steps that every model shares: the grid, the flow-free Sun, the filters, the Born Jacobian."""

from dataclasses import asdict

import numpy as np

from sparc2d.config import build
from sparc2d.measure.ridges import PACKETS, Ridge, edges_between_modes
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.supergranule import Cell
from sparc2d.steps.job import Job
from sparc2d.steps.stored import grid_variables, read_grid, read_ridge, record_variables


def background(job: Job) -> None:
    grid = build.grid(job.settings)
    shape = {key: getattr(grid, key) for key in ("width_Mm", "layer_rows", "dtau_s")}
    job.write("grid", grid_variables(grid), **shape)


def quiet(job: Job) -> None:
    """Without a flow the Sun is uniform in x, so one source at x = 0 stands for all."""
    record = job.solver.simulate(build.source(job.settings, 0.0))
    axes = build.axes(job.settings, job.solver.grid)
    job.write("quiet", record_variables(axes, "vz", record), source_x_Mm=0.0)


def ridge(job: Job) -> None:
    from sparc2d.measure.modes import mode_frequencies_mHz

    measurement, grid = job.settings["measurement"], read_grid(job.one("grid"))
    ((name, options),) = measurement["per_ridge"].items()
    axes = build.axes(job.settings, grid)
    k = np.linspace(0, abs(axes.k_per_Mm).max(), 64)
    star = build.background(job.settings)
    modes = mode_frequencies_mHz(star, k, list(PACKETS).index(name) + 2, -grid.z_Mm[0])
    edges = edges_between_modes(name, axes, k, modes)
    for edge, key in zip(edges, ("nu_low_mHz", "nu_high_mHz"), strict=True):
        if options[key]:
            edge[:] = np.polynomial.polynomial.polyval(abs(axes.k_per_Mm), options[key])
    top_mHz, packet = measurement["max_frequency_mHz"], build.packet(name, options)
    timed = Ridge(name, axes, edges[0], edges[1], top_mHz, packet).timed(job.one("quiet")["vz"])
    variables = {
        "k": ("k", np.fft.fftshift(axes.k_per_Mm)),
        "nu_low": ("k", np.fft.fftshift(timed.nu_low_mHz)),
        "nu_high": ("k", np.fft.fftshift(timed.nu_high_mHz)),
        "distance": ("distance", axes.x_Mm[axes.pixels // 2 :]),
        "arrival": ("distance", timed.arrival_s),
    }
    attrs = asdict(axes) | asdict(packet)
    job.write("ridge", variables, name=name, max_frequency_mHz=top_mHz, **attrs)


def born(job: Job) -> None:
    """By row, not by coefficient, so that all models with these ridges share it."""
    from sparc2d.invert.born import Born

    grid, ridges = job.solver.grid, list(map(read_ridge, job.all("ridges")))
    model, record = job.optional("model"), job.one("quiet")["vz"]
    f = model["f"] if model else Cell(**job.settings["cell"]).profile(grid.x_Mm)
    source, bottom_Mm = build.source(job.settings, 0.0), -job.settings["born"]["depth_Mm"]
    sun = Born(job.solver, source, f, bottom_Mm, ridges[0].max_frequency_mHz)
    times = [
        TravelTimes(ridges, x_Mm, ridges[0].axes.shifted(record, x_Mm))
        for x_Mm in job.settings["sources"]["x_Mm"].values()
    ]
    labels = {
        "source_x": [np.full(len(t.ridge_names), t.source_x_Mm) for t in times],
        "ridge": [t.ridge_names for t in times],
        "receiver_x": [t.receiver_x_Mm for t in times],
    }
    jacobian = np.concatenate([sun.jacobian(t) for t in times], dtype=np.float32)
    variables = {name: ("measurement", np.concatenate(parts)) for name, parts in labels.items()}
    job.write(
        "born", {**variables, "z": ("z", grid.z_Mm), "row_jacobian": ("measurement z", jacobian)}
    )
