"""Steps that prepare one model's inversion: its truth, basis, data and Jacobian."""

from typing import Any

import numpy as np

from sparc2d import userdata
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config import build
from sparc2d.measure.noise import NoiseModel, averaged_records, whitener
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes
from sparc2d.model.flow import Flow
from sparc2d.steps import stored
from sparc2d.steps.job import Job


def truth(job: Job) -> None:
    grid, data_grid = (stored.read_grid(job.one(name)) for name in ("grid", "data_grid"))
    true = build.truth(job.settings, grid, data_grid)
    variables = {
        "z_data": ("z_data", data_grid.z_Mm),
        "x_data": ("x_data", data_grid.x_Mm),
        "f": ("x", true.f),
        "g_true": ("z", true.g_Mm),
        "g_exact": ("z", true.g_exact_Mm),
        "psi_true": ("z x", true.psi_Mm),
        "psi_data": ("z_data x_data", true.psi_data_Mm),
    }
    job.write("truth", stored.plane(grid) | variables)


def model(job: Job) -> None:
    """The basis and the starting model: all that the iterations know besides the data."""
    grid, file = stored.read_grid(job.one("grid")), job.optional("truth")
    names = ("f", "g_true", "g_exact", "psi_true", "psi_data")
    true = build.Truth(*(file[name] for name in names)) if file else None
    basis = build.basis(job.settings, grid, true)
    variables: dict[str, tuple[str, Any]] = {}
    if job.settings["basis"]["pointwise"]:
        basis = basis.at_every_point()
    elif true and job.settings["basis"]["knots"] == "fitted":
        spline = build.fitted_spline(job.settings["model"], grid, true.g_exact_Mm)
        variables = {
            "knots": ("knots", spline.knots_Mm),
            "splines": ("z spline", spline.splines(grid.z_Mm)),
            "spline_true": ("spline", spline.coefficients_Mm),
            "taper": ("profile", spline.taper),
        }
    variables |= {
        "f": ("x", basis.f),
        "g_start": ("z", basis.g_start_Mm),
        "profiles": ("z profile", basis.profiles),
    }
    job.write("model", stored.plane(grid) | variables, pointwise=int(basis.pointwise))


def observe(job: Job) -> None:
    grid, x_Mm = job.solver.grid, job.source[1]
    flow = Flow.from_stream(grid, job.one("truth")["psi_data"])
    record = job.solver.simulate(build.source(job.settings, x_Mm), flow)
    variables = stored.record_variables(build.axes(job.settings, grid), "vz", record)
    job.write("observed", variables, source_x_Mm=x_Mm)


def data(job: Job) -> None:
    """One source's targets: the shifts that a model should have against the reference record."""
    ridges, (index, x_Mm) = list(map(stored.read_ridge, job.all("ridges"))), job.source
    axes, quiet = ridges[0].axes, job.one("quiet")["vz"]
    times, target = _targets(job, ridges, axes.shifted(quiet, x_Mm))
    used = np.isfinite(target)
    variables: dict[str, tuple[str, Any]] = {"used": ("candidate", used)}
    noise = job.settings["noise"]
    if noise["supergranules"]:
        duration_s = axes.samples * axes.cadence_s
        records = averaged_records(
            duration_s, noise["observing_hours"], noise["supergranules"], noise["sources"]
        )
        sun = NoiseModel(ridges, x_Mm, quiet, noise["floor"])
        covariance = sun.covariance_s2[np.ix_(used, used)] / records
        added = np.zeros(len(target))
        if noise["seed"] is not None:
            added = sun.draw(np.random.default_rng([noise["seed"], index, 0])) / np.sqrt(records)
        target = target + added
        variables |= {
            "noise": ("measurement", added[used]),
            "noise_sigma": ("measurement", np.sqrt(np.diag(covariance))),
            "whitener": ("whitened measurement", whitener(covariance)),
        }
    variables |= {
        "source_x": ("measurement", np.full(used.sum(), x_Mm)),
        "ridge": ("measurement", times.ridge_names[used]),
        "receiver_x": ("measurement", times.receiver_x_Mm[used]),
        "target": ("measurement", target[used]),
    }
    variables |= stored.record_variables(axes, "reference", times.reference)
    job.write("data", variables, source_x_Mm=x_Mm)


def _targets(job: Job, ridges: list[Ridge], quiet: Array) -> tuple[TravelTimes, Array]:
    """NaN marks a measurement that the user's table leaves out."""
    (index, x_Mm), origin, axes = job.source, job.settings["model"], ridges[0].axes
    observed, calibration = job.optional("observed"), job.all("data_quiet")
    if observed and not calibration:  # the paper's way: time against the true record itself
        times = TravelTimes(ridges, x_Mm, observed["vz"])
        return times, times.shifts(observed["vz"])

    times = TravelTimes(ridges, x_Mm, quiet)
    if "shifts_file" in origin:
        table = userdata.read_shifts(origin["shifts_file"], axes, origin["sources_x_Mm"])
        pixels = np.concatenate(times.receivers)
        keys = zip(times.ridge_names, pixels, strict=True)
        return times, np.array([table.get((index, *key), np.nan) for key in keys])
    if observed:
        record, their_quiet = observed["vz"], axes.shifted(calibration[0]["vz"], x_Mm)
    else:
        path = origin["records"][str(index)]
        record = userdata.read_record(path, axes, x_Mm)
        if "quiet_records" not in origin:
            return times, times.shifts(record / _amplitude(path, times, record))
        their_quiet = userdata.read_record(origin["quiet_records"][str(index)], axes, x_Mm)
    # Shifts against another grid's or code's own flow-free record leave out how it differs.
    return times, TravelTimes(ridges, x_Mm, their_quiet).shifts(record)


def _amplitude(path: str, times: TravelTimes, record: Array) -> float:
    """The signed size of a record in unknown units, against the reference."""
    times.shifts(record)  # names a non-finite trace
    theirs, ours = (sum(r.filtered(v) for r in times.ridges) for v in (record, times.reference))
    if not np.any(theirs):
        raise InputError(f"{path} holds no waves in the ridges measured")
    return float(np.sign(np.vdot(theirs, ours)) * np.linalg.norm(theirs) / np.linalg.norm(ours))


def jacobian(job: Job) -> None:
    files = job.all("data")
    by_coefficient = stored.row_jacobian(job.one("born"), files) @ job.one("model")["profiles"]
    weighted = stored.whitened(files, by_coefficient)
    variables = {
        "jacobian": ("measurement coefficient", by_coefficient),
        "weighted_jacobian": ("measurement coefficient", weighted),
    }
    job.write("jacobian", stored.joined(files, *stored.LABELS) | variables)
