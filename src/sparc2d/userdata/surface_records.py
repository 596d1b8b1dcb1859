"""This module reads users' records, vz(time, x) or vz(time, y, x), and checks their set-up.

A record is the vertical velocity at the surface after one point source.
"""

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.measure.ridges import Axes
from sparc2d.userdata.containers.formats import UserInput, as_input
from sparc2d.userdata.containers.stored_array import placeholders
from sparc2d.userdata.named_arrays import UserArray, read_array
from sparc2d.userdata.units import factor, unit_note

_SAME_SOURCE_MM = 1e-3  # a stated source may be this far from that of the config
_PIXEL_TOLERANCE = 0.01  # a pixel may be off its place by this fraction of its width
_CADENCE_TOLERANCE = 1e-4  # a stated cadence may be off by this fraction
_START_TOLERANCE = 1e-3  # the first frame may be off t = 0 by this fraction of the cadence
_EARLY_PART = 8  # the first waves are those in the first eighth of the record
_COMPACT = 0.7  # waves have a clear centre if the mean of their phasors is longer than this
_LEAST_OFFSET_MM = 2  # a centre that is nearer to the source than this, or a pixel, is no fault


def read_record(path: UserInput, axes: Axes, source_x_Mm: float, source_y_Mm: float = 0.0) -> Array:
    """Return vz(time, x), or in 3-D vz(time, y, x), checked against the pixels, cadence and source.

    It is in m/s if the file states a unit of speed, and otherwise as the file has it.
    """
    vz, _ = _read(path, axes, _place(axes, source_x_Mm, source_y_Mm))
    return vz


def describe_record(
    path: UserInput, axes: Axes, source_x_Mm: float, source_y_Mm: float = 0.0
) -> list[str]:
    """Return lines that say what the file holds, then each conversion and assumption."""
    place = _place(axes, source_x_Mm, source_y_Mm)
    vz, notes = _read(path, axes, place)
    pixels = " x ".join(map(str, axes.surface))
    source = f"({source_x_Mm:g}, {source_y_Mm:g})" if axes.has_y else f"{source_x_Mm:g}"
    summary = (
        f"vz in {axes.samples} frames {axes.cadence_s:g} s apart, on {pixels} pixels from "
        f"x = {axes.x_Mm[0]:g} to {axes.x_Mm[-1]:g} Mm, of a source at {source} Mm; its "
        f"largest value is {abs(vz).max():.3g}"
    )
    return [summary, *notes, *_where_the_waves_start(vz, axes, place)]


def _place(axes: Axes, x_Mm: float, y_Mm: float) -> dict[str, float]:
    """Return the source's position along each axis of a frame, in their order."""
    return {"y": y_Mm, "x": x_Mm} if axes.has_y else {"x": x_Mm}


def _read(path: UserInput, axes: Axes, place: dict[str, float]) -> tuple[Array, list[str]]:
    """Return the checked record, and notes on what was converted or assumed."""
    path = as_input(path)
    units = {"time": "s"} | dict.fromkeys(place, "Mm")
    record = read_array(path, "vz", units, sizes=dict.fromkeys(place, axes.pixels))
    notes = list(record.notes)
    for axis in place:
        notes += _check_pixels(record, axes, axis)
    notes += _check_times(record, axes)
    for axis, expected_Mm in place.items():
        notes += _check_source(record, axis, expected_Mm)
    if len(record.values) > axes.samples:
        notes.append(f"its last {len(record.values) - axes.samples} frames are not used")
    vz = np.array(record.values[: axes.samples], float, order="C")
    _check_gaps(path, record.values[: axes.samples], axes)
    to_m_s = factor(record.unit, "m/s") if record.unit else None
    if to_m_s:
        vz *= to_m_s
        notes += unit_note("vz", record.unit, "m/s")
    elif record.unit:
        notes.append(f"vz is in {record.unit!r}")
    else:
        notes.append("vz is in no stated unit")
    if record.counts_downwards:
        vz = -vz
        notes.append("vz counts downwards, so its sign is changed")
    return vz, notes


def _check_source(record: UserArray, axis: str, expected_Mm: float) -> list[str]:
    """Refuse a record that states another source, and return a note if it states none."""
    stated_places_Mm = record.stated(f"source_{axis}", "Mm")
    if not stated_places_Mm:
        return [f"it does not state its source (source_{axis}_Mm), so that is not checked"]
    for stated_Mm in stated_places_Mm:
        if abs(stated_Mm - expected_Mm) > _SAME_SOURCE_MM:
            found = f"its source at {round(stated_Mm, 6)} Mm"
            raise _mismatch(record, found, f"its entry in sources.{axis}_Mm", expected_Mm)
    return []


def _mismatch(record: UserArray, found: str, key: str, expected: object) -> InputError:
    """Return the error for a record that disagrees with a key of the config."""
    return InputError(f"{record.path} has {found}, but {key} is {expected}")


def _check_pixels(record: UserArray, axes: Axes, axis: str) -> list[str]:
    """Refuse a record on other pixels, and return notes on what could not be checked."""
    x = record.coordinates[axis]
    pixels = record.values.shape[-1 if axis == "x" else 1]
    if pixels != axes.pixels:
        raise _mismatch(record, f"{pixels} pixels", "receivers.pixels", axes.pixels)
    if x is None:
        return [f"it has no {axis} coordinate, so only the number of pixels is checked"]
    has_origin = record.stated_axes[axis].anchored
    error_Mm = x - axes.x_Mm
    if not has_origin:
        error_Mm = error_Mm - error_Mm[0]
    if abs(error_Mm).max() > _PIXEL_TOLERANCE * axes.width_Mm / axes.pixels:
        ends = f"{axis} from {axes.x_Mm[0]:g} to {axes.x_Mm[-1]:g}"
        box = f"{axes.width_Mm:g} ({ends} in equal steps)"
        raise _mismatch(record, f"{axis} from {x[0]:g} to {x[-1]:g} Mm", "grid.width_Mm", box)
    return (
        [] if has_origin else [f"{axis} has a step but no origin, so it is taken to span the box"]
    )


def _check_times(record: UserArray, axes: Axes) -> list[str]:
    """Refuse a record at other times, and return notes on what was assumed."""
    time = record.coordinates["time"]
    cadence_s = axes.cadence_s
    notes = []
    if time is None:
        for stated in record.stated("cadence", "s"):
            if abs(stated - cadence_s) > _CADENCE_TOLERANCE * cadence_s:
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
    """Refuse times, counted from the first frame, that have another cadence or a gap."""
    expected_s = cadence_s * np.arange(len(time))
    is_off = abs(time - expected_s) > 0.01 * cadence_s
    if not is_off.any():
        return
    first = int(is_off.argmax())
    steps = np.diff(time) / cadence_s  # 1 where the cadence is right
    has_other_cadence = abs(np.median(steps) - 1) > 0.01
    drifts_slowly = abs(steps - 1).max() <= 0.01
    if has_other_cadence or drifts_slowly:
        found = f"samples {np.median(steps) * cadence_s:.7g} s apart"
        raise _mismatch(record, found, "receivers.cadence_s", cadence_s)
    raise InputError(
        f"{record.path} has no frame at t = {first * cadence_s:g} s: the one at "
        f"{time[first - 1]:g} s is followed by one at {time[first]:g} s, but receivers.cadence_s "
        f"is {cadence_s:g}. A record cannot have missing frames"
    )


def _check_start(record: UserArray, start_s: float, axes: Axes) -> list[str]:
    """Refuse a record that does not start with its source, and return notes on its times."""
    stated = record.stated_axes["time"]
    if abs(start_s) <= _START_TOLERANCE * axes.cadence_s:
        if stated.dated:
            return ["its times are dates; the source is taken to begin at the first"]
        return []
    # A date shortly before the first frame could be when the source began.
    if not stated.anchored or (stated.dated and abs(start_s) > axes.samples * axes.cadence_s):
        return ["its times do not count from the source, which is taken to begin at the first"]
    hint = ""
    for note in record.notes:
        if getattr(note, "code", "") == "no_reference_pixel":
            hint += f" ({note})"
    raise InputError(
        f"{record.path} starts at t = {start_s:g} s{hint}; a record starts with its source, at 0"
    )


def _check_gaps(path: UserInput, vz: Array, axes: Axes) -> None:
    """Refuse a record with a missing value or a missing frame, and say where the first is."""
    vz = vz.reshape(len(vz), -1)  # (time, pixel)
    gaps = ~np.isfinite(vz) | placeholders(vz)  # values such as -999 mark gaps too
    # Pipelines fill a lost frame with one value. Real frames are uniform only before any wave.
    is_uniform = (vz == vz[:, :1]).all(axis=1)
    if not gaps.any() and is_uniform.all():
        raise InputError(f"{path} holds no waves: each of its frames has one value throughout")
    waves_have_begun = np.logical_or.accumulate(~is_uniform)
    gaps[is_uniform & waves_have_begun] = True
    if not gaps.any():
        return
    frame, pixel = np.unravel_index(gaps.argmax(), gaps.shape)
    row, column = divmod(pixel, axes.pixels)
    where = f"x = {axes.x_Mm[column]:g} Mm"
    if axes.has_y:
        where += f", y = {axes.x_Mm[row]:g} Mm"  # y has the same pixels as x
    what = "a missing frame" if gaps[frame].all() else f"a missing value at {where}"
    raise InputError(
        f"{path} has {what} at t = {axes.time_s[frame]:g} s (frame {frame}, counted from 0), which "
        f"holds {vz[frame, pixel]:g}. Frames with gaps: {gaps.any(axis=1).sum()} of {len(vz)}. "
        "Fill them, or end the record before them with receivers.samples"
    )


def _where_the_waves_start(vz: Array, axes: Axes, place: dict[str, float]) -> list[str]:
    """Return a warning if the first waves are centred elsewhere, as when records are swapped.

    The box is periodic, so their centre is the circular mean of their power.
    """
    early_frames = vz[: max(axes.samples // _EARLY_PART, 1)]
    frame = (early_frames**2).sum(axis=0)
    warnings: list[str] = []
    for dimension, (axis, source_Mm) in enumerate(place.items()):
        axis_first = np.moveaxis(frame, dimension, 0).reshape(axes.pixels, -1)
        power = axis_first.sum(axis=1)  # along this axis
        phasors = np.exp(2j * np.pi * axes.offset_Mm(source_Mm) / axes.width_Mm)
        resultant = power @ phasors
        off_Mm = np.angle(resultant) / (2 * np.pi) * axes.width_Mm
        is_compact = abs(resultant) > _COMPACT * power.sum()
        if is_compact and abs(off_Mm) >= max(_LEAST_OFFSET_MM, axes.width_Mm / axes.pixels):
            centre = f"{axis} = {source_Mm + off_Mm:.1f} Mm"
            text = f"warning: its waves start near {centre}, not at its source"
            warnings.append(CodedWarning("waves_off_source", text))
    return warnings
