"""One source's data, from a simulated record or from the user's files."""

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
    """From a record in the true flow, or if none is `observed`, from the user's files.

    `their_quiet` is the flow-free record of the grid that made it, if that is another.
    """
    ((index, place),) = source_places(settings).items()
    (x_Mm, y_Mm), warnings = place, list[str]()
    if observed is not None and their_quiet is None:
        # The paper's way: the truth is the reference.
        times = TravelTimes(ridges, x_Mm, observed, y_Mm)
        target_s = times.shifts(observed)
    elif observed is not None and their_quiet is not None:
        # Shifts against another grid's own flow-free record leave out how the grids differ.
        times = against_quiet(ridges, place, quiet)
        target_s = against_quiet(ridges, place, their_quiet).shifts(observed)
    else:
        times = against_quiet(ridges, place, quiet)
        target_s, warnings = _users_shifts(settings["model"], index, times)

    used, options = np.isfinite(target_s), settings["noise"]
    labels = {name: values[used] for name, values in labels_of(times).items()}
    if not options["supergranules"]:
        return times, SourceData(used, labels, target_s[used], None, warnings)
    sun, added_s = RandomSun(settings, ridges, quiet), np.zeros(len(used))
    records, (model,) = sun.records(options["supergranules"]), sun.sources
    if options["seed"] is not None:
        added_s = model.draw(np.random.default_rng([options["seed"], index, 0])) / np.sqrt(records)
    noise = Noise.of(added_s[used], model.covariance_s2[np.ix_(used, used)] / records)
    return times, SourceData(used, labels, target_s[used] + noise.added_s, noise, warnings)


def labels_of(times: TravelTimes) -> Labels:
    labels = {
        "source_x": np.full(len(times.ridge_names), times.source_x_Mm, float),
        "ridge": times.ridge_names,
        "receiver_x": times.receiver_x_Mm,
    }
    if times.axes.has_y:
        labels["source_y"] = np.full(len(times.ridge_names), times.source_y_Mm, float)
        labels["receiver_y"] = times.receiver_y_Mm
    return labels


def _users_shifts(origin: ModelKeys, index: int, times: TravelTimes) -> tuple[Array, list[str]]:
    """With any warnings. NaN marks a measurement that the user's table leaves out."""
    axes, x_Mm, y_Mm = times.axes, times.source_x_Mm, times.source_y_Mm
    if "shifts_file" in origin:
        table = userdata.read_shifts(origin["shifts_file"], axes, origin["sources_x_Mm"])
        keys = zip(times.ridge_names, np.concatenate(times.receivers), strict=True)
        return np.array([table.get((index, *key), np.nan) for key in keys]), []
    (path,) = origin["records"].values()
    record = userdata.read_record(path, axes, x_Mm, y_Mm)
    if "quiet_records" in origin:
        (quiet_path,) = origin["quiet_records"].values()
        their_quiet = userdata.read_record(quiet_path, axes, x_Mm, y_Mm)
        shifts_s = TravelTimes(times.ridges, x_Mm, their_quiet, y_Mm).shifts(record)
    else:
        shifts_s = times.shifts(record / _amplitude(path, times, record))
    warnings = record_warnings(record, times.reference, times.ridges)
    return shifts_s, [f"{path}: {warning}" for warning in warnings]


def _amplitude(path: str, times: TravelTimes, record: Array) -> float:
    """The signed size of a record in unknown units, against the reference."""
    times.shifts(record)  # names a non-finite trace
    theirs, ours = (sum(r.filtered(v) for r in times.ridges) for v in (record, times.reference))
    if not np.any(theirs):
        raise InputError(f"{path} holds no waves in the ridges measured")
    return float(np.sign(np.vdot(theirs, ours)) * np.linalg.norm(theirs) / np.linalg.norm(ours))
