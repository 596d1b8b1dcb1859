"""Users' surface records, vz(time, x) or vz(time, y, x), checked against their campaign."""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.measure.ridges import Axes
from sparc2d.userdata.containers.formats import UserInput, as_input
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.named_arrays import UserArray, read_array
from sparc2d.userdata.units import factor, unit_note


def read_record(path: UserInput, axes: Axes, source_x_Mm: float, source_y_Mm: float = 0.0) -> Array:
    """vz(time, x), or in 3-D vz(time, y, x), checked against the pixels, cadence and source.

    It is in m/s if the file states a unit of speed, and otherwise as the file has it.
    """
    return _read(path, axes, _place(axes, source_x_Mm, source_y_Mm))[0]


def describe_record(
    path: UserInput, axes: Axes, source_x_Mm: float, source_y_Mm: float = 0.0
) -> list[str]:
    """Lines that say what the file holds, then each conversion and assumption."""
    place = _place(axes, source_x_Mm, source_y_Mm)
    vz, notes = _read(path, axes, place)
    pixels = " x ".join(map(str, axes.surface))
    source = f"({source_x_Mm:g}, {source_y_Mm:g})" if axes.has_y else f"{source_x_Mm:g}"
    held = (
        f"vz in {axes.samples} frames {axes.cadence_s:g} s apart, on {pixels} pixels from "
        f"x = {axes.x_Mm[0]:g} to {axes.x_Mm[-1]:g} Mm, of a source at {source} Mm; its "
        f"largest value is {abs(vz).max():.3g}"
    )
    return [held, *notes, *_where_the_waves_start(vz, axes, place)]


def _place(axes: Axes, x_Mm: float, y_Mm: float) -> dict[str, float]:
    """The source's position along each axis of a frame, in their order."""
    return {"y": y_Mm, "x": x_Mm} if axes.has_y else {"x": x_Mm}


def _read(path: UserInput, axes: Axes, place: dict[str, float]) -> tuple[Array, list[str]]:
    path = as_input(path)
    units, sizes = {"time": "s"} | dict.fromkeys(place, "Mm"), dict.fromkeys(place, axes.pixels)
    record = read_array(path, "vz", units, sizes=sizes)
    notes = record.notes + [note for axis in place for note in _check_pixels(record, axes, axis)]
    notes += _check_times(record, axes)
    for axis, expected_Mm in place.items():
        sources = record.stated(f"source_{axis}", "Mm")
        for stated in sources:
            if abs(stated - expected_Mm) > 1e-3:
                found = f"its source at {round(stated, 6)} Mm"
                raise _mismatch(record, found, f"its entry in sources.{axis}_Mm", expected_Mm)
        if not sources:
            notes.append(f"it does not state its source (source_{axis}_Mm), so that is not checked")
    if len(record.values) > axes.samples:
        notes.append(f"its last {len(record.values) - axes.samples} frames are not used")
    vz = np.array(record.values[: axes.samples], float, order="C")
    _check_gaps(path, record.values[: axes.samples], axes)
    if record.unit and (scale := factor(record.unit, "m/s")):
        vz *= scale
        notes += unit_note("vz", record.unit, "m/s")
    else:
        notes.append(f"vz is in {f'{record.unit!r}' if record.unit else 'no stated unit'}")
    if record.counts_downwards:
        notes.append("vz counts downwards, so its sign is changed")
    return -vz if record.counts_downwards else vz, notes


def _mismatch(record: UserArray, found: str, key: str, expected: object) -> InputError:
    return InputError(f"{record.path} has {found}, but {key} is {expected}")


def _check_pixels(record: UserArray, axes: Axes, axis: str) -> list[str]:
    x, pixels = record.coordinates[axis], record.values.shape[-1 if axis == "x" else 1]
    if pixels != axes.pixels:
        raise _mismatch(record, f"{pixels} pixels", "receivers.pixels", axes.pixels)
    if x is None:
        return [f"it has no {axis} coordinate, so only the number of pixels is checked"]
    anchored = record.stated_axes[axis].anchored
    error = x - axes.x_Mm
    if abs(error if anchored else error - error[0]).max() > 0.01 * axes.width_Mm / axes.pixels:
        ends = f"{axis} from {axes.x_Mm[0]:g} to {axes.x_Mm[-1]:g}"
        box = f"{axes.width_Mm:g} ({ends} in equal steps)"
        raise _mismatch(record, f"{axis} from {x[0]:g} to {x[-1]:g} Mm", "grid.width_Mm", box)
    return [] if anchored else [f"{axis} has a step but no origin, so it is taken to span the box"]


def _check_times(record: UserArray, axes: Axes) -> list[str]:
    time, cadence_s = record.coordinates["time"], axes.cadence_s
    notes = []
    if time is None:
        for stated in record.stated("cadence", "s"):
            if abs(stated - cadence_s) > 1e-4 * cadence_s:
                raise _mismatch(
                    record, f"samples {stated:g} s apart", "receivers.cadence_s", cadence_s
                )
        notes.append(
            f"it has no time coordinate, so its frames are taken to be {cadence_s:g} s apart"
        )
    elif len(time) > 1:
        _check_cadence(record, time[: axes.samples] - time[0], cadence_s)
        notes += _check_start(record, time[0], axes)
    if len(record.values) < axes.samples:
        raise _mismatch(record, f"{len(record.values)} samples", "receivers.samples", axes.samples)
    return notes


def _check_cadence(record: UserArray, time: Array, cadence_s: float) -> None:
    off = abs(time - cadence_s * np.arange(len(time))) > 0.01 * cadence_s
    if not off.any():
        return
    first, steps = int(off.argmax()), np.diff(time) / cadence_s
    if abs(np.median(steps) - 1) > 0.01 or abs(steps - 1).max() <= 0.01:
        found = f"samples {np.median(steps) * cadence_s:.7g} s apart"
        raise _mismatch(record, found, "receivers.cadence_s", cadence_s)
    raise InputError(
        f"{record.path} has no frame at t = {first * cadence_s:g} s: the one at "
        f"{time[first - 1]:g} s is followed by one at {time[first]:g} s, but receivers.cadence_s "
        f"is {cadence_s:g}. A record cannot have missing frames"
    )


def _check_start(record: UserArray, start_s: float, axes: Axes) -> list[str]:
    stated = record.stated_axes["time"]
    if abs(start_s) <= 1e-3 * axes.cadence_s:
        return ["its times are dates; the source is taken to begin at the first"] * stated.dated
    # A date shortly before the first frame could be when the source began.
    if not stated.anchored or (stated.dated and abs(start_s) > axes.samples * axes.cadence_s):
        return ["its times do not count from the source, which is taken to begin at the first"]
    hint = "".join(f" ({note})" for note in record.notes if "CRPIX" in note)
    raise InputError(
        f"{record.path} starts at t = {start_s:g} s{hint}; a record starts with its source, at 0"
    )


def _check_gaps(path: UserInput, vz: Array, axes: Axes) -> None:
    vz = vz.reshape(len(vz), -1)
    gaps = ~np.isfinite(vz) | placeholders(vz)
    # Pipelines fill a lost frame with one value. Real frames are uniform only before any wave.
    even = (vz == vz[:, :1]).all(axis=1)
    if not gaps.any() and even.all():
        raise InputError(f"{path} holds no waves: each of its frames has one value throughout")
    gaps |= (even & (np.cumsum(~even) > 0))[:, None]
    if not gaps.any():
        return
    frame, pixel = np.unravel_index(gaps.argmax(), gaps.shape)
    y_Mm, x_Mm = axes.x_Mm[list(divmod(pixel, axes.pixels))]
    where = f"x = {x_Mm:g} Mm" + f", y = {y_Mm:g} Mm" * axes.has_y
    what = "a missing frame" if gaps[frame].all() else f"a missing value at {where}"
    raise InputError(
        f"{path} has {what} at t = {axes.time_s[frame]:g} s (frame {frame}, counted from 0), which "
        f"holds {vz[frame, pixel]:g}. Frames with gaps: {gaps.any(axis=1).sum()} of {len(vz)}. "
        "Fill them, or end the record before them with receivers.samples"
    )


def _where_the_waves_start(vz: Array, axes: Axes, place: dict[str, float]) -> list[str]:
    """A warning if the first waves are centred elsewhere, as when records are out of order."""
    frame, warnings = (vz[: max(axes.samples // 8, 1)] ** 2).sum(axis=0), []
    for dimension, (axis, source_Mm) in enumerate(place.items()):
        power = np.moveaxis(frame, dimension, 0).reshape(axes.pixels, -1).sum(axis=1)
        mean = power @ np.exp(2j * np.pi * axes.offset_Mm(source_Mm) / axes.width_Mm)
        off_Mm = np.angle(mean) / (2 * np.pi) * axes.width_Mm
        if abs(mean) > 0.7 * power.sum() and abs(off_Mm) >= max(2, axes.width_Mm / axes.pixels):
            found = f"{axis} = {source_Mm + off_Mm:.1f} Mm"
            warnings.append(f"warning: its waves start near {found}, not at its source")
    return warnings
