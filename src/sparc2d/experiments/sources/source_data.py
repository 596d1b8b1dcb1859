"""This module makes one source's data, from a simulated record or from the user's files."""

from collections.abc import Sequence

import numpy as np

from sparc2d import userdata
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.settings import DataStepSettings, ModelKeys
from sparc2d.experiments.data import Noise, SourceData
from sparc2d.experiments.labels import Labels
from sparc2d.experiments.sources.quiet_sun import against_quiet, source_places
from sparc2d.experiments.sources.source_noise import RandomSun
from sparc2d.measure.power import record_warnings
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes


def source_data(
    settings: DataStepSettings,
    ridges: Sequence[Ridge],
    quiet: Array,
    observed: Array | None,
    their_quiet: Array | None,
) -> tuple[TravelTimes, SourceData]:
    """Return how one source's records are measured, and the shifts that they are to match.

    The shifts come from the record `observed` in the true flow or, if there is none, from the
    user's files. `their_quiet` is the flow-free record of the grid that made `observed`, if that is
    another grid.
    """
    ((number, place),) = source_places(settings).items()
    x_Mm, y_Mm = place
    warnings: list[str] = []
    if observed is None:
        times = against_quiet(ridges, place, quiet)
        target_s, warnings = _users_shifts(settings["model"], number, times)
    elif their_quiet is None:
        # As in the paper, the record in the true flow is the reference.
        times = TravelTimes(ridges, x_Mm, observed, y_Mm)
        target_s = times.shifts(observed)
    else:
        # Shifts against another grid's own flow-free record leave out how the grids differ.
        times = against_quiet(ridges, place, quiet)
        target_s = against_quiet(ridges, place, their_quiet).shifts(observed)

    used = np.isfinite(target_s)
    labels = {name: values[used] for name, values in labels_of(times).items()}
    supergranules = settings["noise"]["supergranules"]
    if not supergranules:
        return times, SourceData(used, labels, target_s[used], None, warnings)

    sun = RandomSun(settings, ridges, quiet)
    (noise_model,) = sun.sources
    records = sun.records(supergranules)
    seed = settings["noise"]["seed"]
    added_s = np.zeros(len(used))
    if seed is not None:
        rng = np.random.default_rng([seed, number, 0])
        added_s = noise_model.draw(rng) / np.sqrt(records)
    covariance_s2 = noise_model.covariance_s2[np.ix_(used, used)] / records
    noise = Noise.of(added_s[used], covariance_s2)
    return times, SourceData(used, labels, target_s[used] + noise.added_s, noise, warnings)


def labels_of(times: TravelTimes) -> Labels:
    """Return the source, the ridge and the receiver of each of these measurements."""
    count = len(times.ridge_names)
    labels = {
        "source_x": np.full(count, times.source_x_Mm, float),
        "ridge": times.ridge_names,
        "receiver_x": times.receiver_x_Mm,
    }
    if times.axes.has_y:
        labels["source_y"] = np.full(count, times.source_y_Mm, float)
        labels["receiver_y"] = times.receiver_y_Mm
    return labels


def _users_shifts(model: ModelKeys, number: int, times: TravelTimes) -> tuple[Array, list[str]]:
    """Return the shifts of source `number` in the user's table or record, and any warnings.

    NaN marks a measurement that the user's table leaves out.
    """
    if "shifts_file" in model:
        table = userdata.read_shifts(model["shifts_file"], times.axes, model["sources_x_Mm"])
        measurements = zip(times.ridge_names, np.concatenate(times.receivers), strict=True)
        tabled_s = [table.get((number, ridge, pixel), np.nan) for ridge, pixel in measurements]
        return np.array(tabled_s), []

    x_Mm = times.source_x_Mm
    y_Mm = times.source_y_Mm
    (path,) = model["records"].values()
    record = userdata.read_record(path, times.axes, x_Mm, y_Mm)
    if "quiet_records" in model:
        (quiet_path,) = model["quiet_records"].values()
        their_quiet = userdata.read_record(quiet_path, times.axes, x_Mm, y_Mm)
        shifts_s = TravelTimes(times.ridges, x_Mm, their_quiet, y_Mm).shifts(record)
    else:
        shifts_s = times.shifts(record / _amplitude(path, times, record))
    warnings: list[str] = []
    for warning in record_warnings(record, times.reference, times.ridges):
        warnings.append(warning.reworded(f"{path}: {warning}"))
    return shifts_s, warnings


def _amplitude(path: str, times: TravelTimes, record: Array) -> float:
    """Return the signed size of a record in unknown units, relative to the reference."""
    times.shifts(record)  # this names any trace that is not finite
    theirs = sum(ridge.filtered(record) for ridge in times.ridges)
    ours = sum(ridge.filtered(times.reference) for ridge in times.ridges)
    if not np.any(theirs):
        raise InputError(f"{path} holds no waves in the ridges measured")
    sign = np.sign(np.vdot(theirs, ours))
    return float(sign * np.linalg.norm(theirs) / np.linalg.norm(ours))
