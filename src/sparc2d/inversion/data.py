"""The observed travel times, their noise, and how far a simulated record is from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc2d import userdata
from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.config.build import Settings
from sparc2d.inversion.sun import against_quiet, source_places
from sparc2d.measure.noise import NoiseModel, averaged_records, by_source, whitener
from sparc2d.measure.power import record_warnings
from sparc2d.measure.ridges import Ridge
from sparc2d.measure.travel_times import TravelTimes

# Each measurement's source_x, ridge and receiver_x, and in 3-D their y too. A stack has instead
# its filter, distance, component and r.
Labels = dict[str, Array]


@dataclass(frozen=True)
class Noise:
    added_s: Array  # to synthetic data
    sigma_s: Array
    whitener: Array


@dataclass(frozen=True)
class SourceData:
    """One source's targets: the shifts that a model should have against a reference record."""

    used: Array  # which of the measurements that the ridges allow the data hold
    labels: Labels
    target_s: Array
    noise: Noise | None = None
    warnings: Sequence[str] = ()  # about a user's files

    def whitened(self, values: Array) -> Array:
        return self.noise.whitener @ values if self.noise else values

    def on_shifts(self, weights: Array) -> Array:
        """The transpose of `whitened`."""
        return weights @ self.noise.whitener if self.noise else weights


@dataclass(frozen=True)
class Data:
    """All sources' data, whose measurements run end to end."""

    sources: Sequence[SourceData]

    @property
    def used(self) -> Array:
        return np.concatenate([source.used for source in self.sources])

    @property
    def labels(self) -> Labels:
        return joined_labels([source.labels for source in self.sources])

    @property
    def noisy(self) -> bool:
        return self.sources[0].noise is not None

    def whitened(self, values: Array) -> Array:
        """Values by measurement, weighted as chi weights them."""
        whiteners = [source.noise.whitener for source in self.sources if source.noise]
        return by_source(whiteners, values) if whiteners else values

    def on_shifts(self, weights: Array) -> Array:
        """Weights (..., measurement) on whitened values, as weights on the values themselves."""
        transposed = [source.noise.whitener.T for source in self.sources if source.noise]
        return by_source(transposed, weights.T).T if transposed else weights


@dataclass(frozen=True)
class Misfit:
    """Of one source's record."""

    residual_s: Array
    weighted: Array  # so that chi is half its square
    adjoint_source: Array  # d(chi)/d(record)


def misfit(times: TravelTimes, data: SourceData, record: Array) -> Misfit:
    residual_s = times.shifts(record)[data.used] - data.target_s
    weighted, by_shift = data.whitened(residual_s), np.zeros(len(data.used))
    by_shift[data.used] = data.on_shifts(weighted)
    return Misfit(residual_s, weighted, times.adjoint_source(by_shift).astype(record.dtype))


def source_data(
    settings: Settings,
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
    noise = _noise(options, index, NoiseModel(ridges, x_Mm, quiet, options["floor"], y_Mm), used)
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


def joined_labels(sources: Sequence[Labels]) -> Labels:
    return {name: np.concatenate([labels[name] for labels in sources]) for name in sources[0]}


def curves(labels: Labels) -> Array:
    """For each measurement, the number of its curve: one ridge on one side of one source.

    In 3-D the sides face to and from the cell's axis. Sources equally far from the axis see the
    same round cell, and so share their curves. A stack's curves run along r.
    """
    if "filter" in labels:
        return np.cumsum(labels["r"] == labels["r"][0]) - 1
    source, side = labels["source_x"], np.sign(labels["receiver_x"] - labels["source_x"])
    if "source_y" in labels:
        at, to = (labels[f"{end}_x"] + 1j * labels[f"{end}_y"] for end in ("source", "receiver"))
        source, side = abs(at).round(3), ((to - at) * at.conj()).real < 0
    ridge = np.unique(labels["ridge"], return_inverse=True)[1]
    keys = np.column_stack([source, ridge, side])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def count_curves(labels: Labels) -> int:
    return int(curves(labels).max()) + 1


def _noise(options: Settings, index: int, sun: NoiseModel, used: Array) -> Noise:
    axes = sun.times.axes
    records = averaged_records(
        axes.samples * axes.cadence_s,
        options["observing_hours"],
        options["supergranules"],
        options["sources"],
    )
    covariance, added_s = sun.covariance_s2[np.ix_(used, used)] / records, np.zeros(len(used))
    if options["seed"] is not None:
        added_s = sun.draw(np.random.default_rng([options["seed"], index, 0])) / np.sqrt(records)
    return Noise(added_s[used], np.sqrt(np.diag(covariance)), whitener(covariance))


def _users_shifts(origin: Settings, index: int, times: TravelTimes) -> tuple[Array, list[str]]:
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
