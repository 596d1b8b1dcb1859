"""Steps that draw results. workflow/figure_choice.py chooses each one's inputs and settings."""

import csv
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from sparc2d import userdata
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.cubes.maps.quality import write_table
from sparc2d.experiments.sources.quiet_sun import source_places
from sparc2d.experiments.sources.source_steps import read_ridge
from sparc2d.measure.filters import Dispersion
from sparc2d.model.section import section_of, solver_flow
from sparc2d.model.splines import FittedSpline
from sparc2d.plots import (
    cubes,
    errors,
    fields,
    measurements,
    methods,
    recovery,
    style,
    survey,
    table,
    times,
    volume,
)
from sparc2d.plots.cube_quality import quality
from sparc2d.plots.kernels import born_kernels
from sparc2d.plots.spline_basis import spline_fit
from sparc2d.plots.subsets import subsets
from sparc2d.plots.summary import summary as draw_summary
from sparc2d.steps.job import JobContext
from sparc2d.storage import Result, atomically

FRAMES, FRAME_INTERVAL_S, FRAME_SHOWN_MS = 100, 60.0, 100
FILMED_DEPTH_MM = 25.0


def summary(job: JobContext) -> None:
    _save(job, _summary(job))


def figure(job: JobContext) -> None:
    if job.settings["figure"] == "velocities.csv":
        _write_table(job, table.COLUMNS, table.velocities(_inversions(job)))
    elif job.settings["figure"] == "quality.csv":
        write_table(job.one("cell"), job.output)
    elif job.settings["figure"] == "calibration.csv":
        _write_table(job, table.CALIBRATION, table.calibration(job.all("observables")))
    else:
        _save(job, FIGURES[job.settings["figure"].replace(".pdf", ".png")](job))


def animation(job: JobContext) -> None:
    """The first minutes of one source's waves, simulated anew in the recovered flow."""
    result, solver = job.one("inversion"), job.solver
    if solver.grid.ny:
        raise InputError("the waves cannot be animated in three dimensions")
    grid, (place,) = solver.grid, source_places(job.settings).values()
    source, flow = (
        build.source(job.settings, *place),
        solver_flow(section_of(grid), result["psi_best"]),
    )
    flowing_Mm = grid.z_Mm[result["psi_best"].any(axis=1)]
    rows = solver.rows_above(flowing_Mm.min(initial=-FILMED_DEPTH_MM))
    every = solver.steps_per_kick * max(1, round(FRAME_INTERVAL_S / solver.kick_s))
    impulses = solver.impulses(source)[: FRAMES * every + 1]
    problem = solver.problem(impulses, source.z_Mm, solver.sampling.z_Mm, flow, rows)
    stepper, stops = solver.stepper(problem), range(every, len(impulses), every)
    x_Mm, z_Mm = grid.x_Mm, grid.z_Mm[rows]
    columns, shown = abs(x_Mm) <= fields.HALF_WIDTH_MM, z_Mm >= -FILMED_DEPTH_MM
    waves = [
        np.fft.irfft(stepper.velocity()[1, shown], grid.nx)[:, columns]
        for _ in solver.march(stepper, problem, stops)
    ]
    time_s = [step * solver.dt_s for step in stops]
    first, *rest = fields.wave_frames(result, x_Mm[columns], z_Mm[shown], time_s, np.array(waves))
    with atomically(job.output) as partial:
        first.save(
            partial,
            "GIF",
            save_all=True,
            append_images=rest,
            duration=FRAME_SHOWN_MS,
            loop=0,
            optimize=False,
        )


def _summary(job: JobContext) -> Figure:
    return draw_summary(job.one("inversion"), job.settings["weighted"], job.optional("errors"))


def _subsets(job: JobContext) -> Figure:
    results, bands = ({r.attrs["model"]: r for r in job.all(k)} for k in ("inversions", "errors"))
    return subsets([[(results[n], bands[n]) for n in group] for group in job.settings["groups"]])


def _travel_times(job: JobContext) -> Figure:
    ridge = read_ridge(job.one("ridge"))
    return measurements.travel_times(job.one("inversion"), job.one("quiet")["vz"], ridge)


def _spectrum(job: JobContext) -> Figure:
    if cell := job.optional("cell"):
        return cubes.spectrum(cell)
    ridges, options = list(map(read_ridge, job.all("ridges"))), job.settings
    record = userdata.read_record(options["record"], ridges[0].axes, *options["source_Mm"])
    modes = Dispersion.of(build.background(options))
    return measurements.spectrum(options["name"], record, ridges, modes)


def _profiles(job: JobContext) -> Figure:
    return recovery.profiles(_inversions(job), section_of(job.grid))


def _truncation(job: JobContext) -> Figure:
    ridges = list(map(read_ridge, job.all("ridges")))
    data = {file.path.parents[1].name: file for file in job.all("data")}
    traces = {
        name: {r.name: measurements.Trace.of(result, data[name], r) for r in ridges}
        for name, result in zip(job.settings["names"], _inversions(job), strict=True)
    }
    return measurements.truncation(traces, job.settings["name"])


def _splines(job: JobContext) -> Figure:
    model, truth = job.one("model"), job.one("truth")
    spline = FittedSpline(model["knots"], model["spline_true"])
    return spline_fit(job.settings["name"], spline, truth["z"], truth["g_exact"])


def _methods(job: JobContext) -> Figure:
    results = {result.attrs["model"]: result for result in job.all("inversions")}
    groups = [[results[name] for name in group] for group in job.settings["groups"]]
    return methods.methods(groups, job.settings["weighted"])


def _errors(job: JobContext) -> Figure:
    grid, result = section_of(job.grid), job.one("inversion")
    return errors.error_bars(grid, result, job.one("errors"), job.optional("coverage"))


FIGURES: dict[str, Callable[[JobContext], Figure]] = {
    "summary.png": _summary,
    "comparison.png": lambda job: times.comparison(job.one("comparison")),
    "subsets.png": _subsets,
    "travel_times.png": _travel_times,
    "flows.png": lambda job: recovery.flows(job.one("inversion"), job.settings["weighted"]),
    "profiles.png": _profiles,
    "depths.png": lambda job: recovery.depths(_inversions(job)),
    "truncation.png": _truncation,
    "splines.png": _splines,
    "methods.png": _methods,
    "survey.png": lambda job: survey.survey(job.one("survey")),
    "errors.png": _errors,
    "maps.png": lambda job: volume.travel_time_maps(job.one("inversion")),
    "spectrum.png": _spectrum,
    "mean_spectrum.png": _spectrum,
    "quality.png": lambda job: quality(job.one("cell")),
    "stack.png": lambda job: cubes.cell(job.one("cell")),
    "cuts.png": lambda job: volume.cuts(job.one("inversion")),
    "born_kernels.png": lambda job: born_kernels(job.one("born"), job.optional("errors")),
    "kernel.png": lambda job: fields.kernel(
        job.settings["name"], job.one("kernel"), job.settings["weighted"]
    ),
}


def _inversions(job: JobContext) -> list[Result]:
    """In the order in which the config lists their models."""
    results = {result.attrs["model"]: result for result in job.all("inversions")}
    return [results[name] for name in job.settings["names"]]


def _write_table(job: JobContext, columns: Sequence[str], rows: list[dict[str, str]]) -> None:
    with atomically(job.output) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _save(job: JobContext, drawn: Figure) -> None:
    with atomically(job.output) as partial:
        style.save(drawn, partial, job.settings["dpi"])
