"""This module puts frames in order of time, with a slot for each cadence from first to last."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.dates import DAY_S
from sparc2d.cubes.headers.frame_arrays import FrameArray
from sparc2d.cubes.headers.frame_files import find_frames
from sparc2d.cubes.headers.frame_header import TIME_KEYS
from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.frames import Frame, read_frame

FrameSource = str | Path | FrameArray  # a file, a folder, a pattern, or a frame in memory

_SAME_TIME_S = 0.5
_MAX_JITTER = 0.25  # of a cadence
_HMI_CADENCE_S = 45.0  # for a lone frame that states none
_SYNODIC_PERIOD_S = 27.2753 * DAY_S  # of Carrington's frame, on average
_SAME_AIM_RAD = math.radians(20 / 3600)  # frames whose middles are nearer show the same place
# Between two frames, the point beneath an observer can move by this much, and at this rate.
_OBSERVER_JITTER_DEG = 0.5
_OBSERVER_DEG_PER_S = 60 / DAY_S
_OBSERVABLES = {"m/s": "a Dopplergram", "G": "a magnetogram"}


class NoDataError(InputError):
    """The frames are valid, but none has data for a tile."""

    code = "no_data"


@dataclass(frozen=True)
class Series:
    """A Series holds frames in slots that are evenly spaced in time."""

    slots: list[Frame | None]  # None where a frame is absent
    start_s: float  # since 1977 in TAI
    cadence_s: float
    warnings: list[str]
    # By slot, the further frames of that time that show other places, as cut-outs do.
    elsewhere: dict[int, list[Frame]] = field(default_factory=dict)

    def frames_at(self, slot: int) -> list[Frame]:
        """Return the usable frames of one slot, each of which shows another place."""
        frame = self.slots[slot]
        if not (frame and frame.view):
            return []
        return [frame, *self.elsewhere.get(slot, [])]

    @property
    def all_usable(self) -> list[Frame]:
        """Return the usable frames of all slots and places."""
        frames = []
        for slot in range(len(self.slots)):
            frames += self.frames_at(slot)
        return frames

    @property
    def usable(self) -> list[Frame]:
        """Return the first frame of each slot, if it is present and not rejected."""
        return [frame for frame in self.slots if frame and frame.view]

    @property
    def stop_s(self) -> float:
        """Return the time of the last slot."""
        return self.start_s + (len(self.slots) - 1) * self.cadence_s

    @property
    def mid_s(self) -> float:
        """Return the time halfway between the first slot and the last."""
        return (self.start_s + self.stop_s) / 2

    @property
    def meridian_deg(self) -> float:
        """Return the Carrington longitude of the disc's centre at mid-time, from 0 to 360."""
        offsets_s = []
        estimates_deg = []
        for frame in self.usable:
            assert frame.view
            offsets_s.append(frame.time_s - self.mid_s)
            # Taking out the mean rate lets the ends be extrapolated, and long gaps bridged.
            turn_deg = (frame.view_time_s - self.mid_s) * 360 / _SYNODIC_PERIOD_S
            estimates_deg.append(frame.view.lon_deg + turn_deg)
        unwrapped_deg = np.unwrap(estimates_deg, period=360)
        return float(np.interp(0, offsets_s, unwrapped_deg) % 360)


def read_frames(given: Iterable[FrameSource], rejected_bits: int | None, unit: str) -> list[Frame]:
    """Return the headers of frames of one observable, of which at least one must be usable.

    `unit` is used for a frame that names none.
    """
    sources = _listed(given)
    frames = []
    for source in sources:
        frame = read_frame(source, rejected_bits, unit)
        if frame:
            frames.append(frame)
    if not frames:
        raise InputError(f"{sources[0]} is a result of sparc2d, and not a frame")

    usable = [frame for frame in frames if frame.view]
    if not usable:
        raise NoDataError(
            f"no frame is usable: all are rejected by their QUALITY, which is "
            f"{frames[0].quality:#010x} in {frames[0].path}"
        )
    for frame in usable:
        if frame.unit != usable[0].unit:
            raise InputError(
                f"by their BUNIT, {_described(usable[0])} and {_described(frame)}. Give frames of "
                "one kind, with a pattern such as '*Dopplergram.fits'; those for a mask go after "
                "--magnetograms"
            )
    dated = [frame for frame in frames if frame.times_s]
    if _are_derotated(usable):
        return [replace(frame, derotated_to_s=usable[0].times_s["DATE-AVG"]) for frame in dated]
    return dated


def _are_derotated(frames: list[Frame]) -> bool:
    """Return whether frames of several times were reprojected to one view, which DATE-AVG dates."""
    times_s = {frame.time_s for frame in frames}
    view_times_s = {frame.times_s.get("DATE-AVG") for frame in frames}
    longitudes_deg = {frame.view.lon_deg for frame in frames if frame.view}
    share_view = len(view_times_s) == 1 and None not in view_times_s and len(longitudes_deg) == 1
    return share_view and len(times_s) > 1


def _listed(sources: Iterable[FrameSource]) -> list[Path | FrameArray]:
    """Return each file that the sources name, followed by the frames that are in memory."""
    names = []
    arrays = []
    for source in sources:
        if isinstance(source, FrameArray):
            arrays.append(source)
        else:
            names.append(source)
    if arrays and not names:
        return list(arrays)
    return [*find_frames(names), *arrays]


def _described(frame: Frame) -> str:
    """Return a phrase that says which observable a frame holds."""
    observable = _OBSERVABLES.get(frame.unit, f"in {frame.unit}")
    return f"{frame.path} is {observable}"


def in_order(frames: list[Frame], cadence_s: float | None = None) -> Series:
    """Return the frames as a Series. By default, the cadence is found from the frames."""
    time_key = _common_time_key(frames)

    def time_of(frame: Frame) -> float:
        return frame.times_s.get(time_key, frame.time_s)

    frames = sorted(frames, key=time_of)
    times_s = np.array([time_of(frame) for frame in frames])
    elapsed_s = times_s - times_s[0]
    warnings: list[str] = []
    cadence_s = cadence_s or _find_cadence_s(frames, elapsed_s, warnings)
    slot_numbers = np.rint(elapsed_s / cadence_s).astype(int)

    jitter_s = elapsed_s - cadence_s * slot_numbers
    jitter_s -= np.median(jitter_s)
    is_stray = abs(jitter_s) > _MAX_JITTER * cadence_s
    if is_stray.any():
        stray = is_stray.argmax()
        raise InputError(
            f"{frames[stray].path}: its {time_key or 'time'}, {jsoc_date(times_s[stray])}, lies "
            f"{abs(jitter_s[stray]):.3g} s off the others' cadence of {cadence_s:g} s; "
            "leave it out, or give --cadence"
        )
    if slot_numbers[-1] > max(1000, 10 * len(frames)):  # the cube would be mostly gaps
        gap = int(np.diff(slot_numbers).argmax())
        gap_h = np.diff(times_s)[gap] / 3600
        raise InputError(
            f"{len(frames)} frames span {slot_numbers[-1] + 1} cadences of {cadence_s:g} s, with "
            f"{gap_h:.4g} h from {frames[gap].path} to {frames[gap + 1].path}; "
            "track each side of the gap by itself, or give --cadence"
        )
    slots, elsewhere = _fill_slots(frames, slot_numbers, warnings)
    series = Series(slots, float(times_s[0]), cadence_s, warnings, elsewhere)
    if len(slots) == 1 and len(frames) > 2 * len(series.all_usable):
        raise InputError(
            f"all {len(frames)} frames have the same {time_key or 'time'}, as in {frames[0].path}; "
            f"give each its own time in the first of {', '.join(TIME_KEYS)} that it has"
        )
    _check_observers_path(series.usable)
    return series


def _check_observers_path(frames: list[Frame]) -> None:
    """Refuse frames between which the observer jumps, as when a keyword holds a fill value."""
    for earlier, later in pairwise(frames):
        assert earlier.view
        assert later.view
        elapsed_s = abs(later.time_s - earlier.time_s)
        reach_deg = _OBSERVER_JITTER_DEG + _OBSERVER_DEG_PER_S * elapsed_s
        jumps_deg = {
            "CRLN_OBS": (later.view.lon_deg - earlier.view.lon_deg + 180) % 360 - 180,
            "CRLT_OBS": later.view.lat_deg - earlier.view.lat_deg,
        }
        for key, jump_deg in jumps_deg.items():
            if abs(jump_deg) > reach_deg:
                raise InputError(
                    f"{key} jumps by {jump_deg:.3g} degrees in {elapsed_s:g} s, from "
                    f"{earlier.path} to {later.path}; leave out the frame that is wrong"
                )


def _common_time_key(frames: list[Frame]) -> str:
    """Return the best time keyword that all frames have, or an empty text if there is none.

    The keywords differ by up to a cadence, so the same one should be used for all frames.
    """
    for key in TIME_KEYS:
        if all(key in frame.times_s for frame in frames):
            return key
    return ""


def _fill_slots(
    frames: list[Frame], slot_numbers: Array, warnings: list[str]
) -> tuple[list[Frame | None], dict[int, list[Frame]]]:
    """Return the first usable frame of each slot, and by slot those that show other places.

    A warning is added if a slot has several frames of one place.
    """
    slots: list[Frame | None] = [None] * (slot_numbers[-1] + 1)
    elsewhere: dict[int, list[Frame]] = {}
    repeats = []
    for number, frame in zip(slot_numbers.tolist(), frames, strict=True):
        first = slots[number]
        if first is None or first.view is None:
            slots[number] = frame
        elif frame.view:
            kept = [first, *elsewhere.get(number, [])]
            twins = [other for other in kept if _show_one_place(frame, other)]
            if twins:
                repeats.append(f"{frame.path}, which has the time of {twins[0].path}")
            else:
                elsewhere.setdefault(number, []).append(frame)
    if repeats:
        text = f"repeated frames are left out ({len(repeats)}), such as {repeats[0]}"
        warnings.append(CodedWarning("repeated_frames", text))
    return slots, elsewhere


def _show_one_place(*frames: Frame) -> bool:
    """Return whether two frames have the same middle and the same size on the sky."""
    extents = []
    for frame in frames:
        assert frame.view
        last_row, last_column = np.subtract(frame.shape, 1)
        middle = frame.view.sight_line(last_row / 2, last_column / 2)
        radius_rad = np.linalg.norm(frame.view.sight_line(0, 0) - middle)
        extents.append([*middle, radius_rad])
    return bool(np.ptp(extents, axis=0).max() < _SAME_AIM_RAD)


def _find_cadence_s(frames: list[Frame], elapsed_s: Array, warnings: list[str]) -> float:
    """Return the frames' cadence, and add a warning if it is not the one that they state."""
    steps_s = np.diff(elapsed_s)
    steps_s = steps_s[steps_s > _SAME_TIME_S]
    stated_s = [frame.cadence_s for frame in frames if frame.cadence_s]
    if not stated_s:
        return _cadence_of_steps_s(steps_s)

    cadence_s = min(stated_s)
    if len(steps_s) > 1 and steps_s.max() < _MAX_JITTER * cadence_s:
        raise InputError(
            f"CADENCE is {cadence_s:g} s in {frames[0].path}, but the frames are at most "
            f"{steps_s.max():g} s apart; give --cadence"
        )
    # A series may hold only every nth frame. With only a few frames, such steps could as well be
    # gaps.
    steps_in_cadences = np.rint(steps_s / cadence_s).astype(int)
    stride = int(np.gcd.reduce(steps_in_cadences))
    if stride > 1 and len(steps_s) >= 4:
        text = (
            f"CADENCE is {cadence_s:g} s, but only one frame in {stride} is given, so the "
            f"cube's cadence is {stride * cadence_s:g} s"
        )
        warnings.append(CodedWarning("longer_cadence", text))
        return stride * cadence_s
    return cadence_s


def _cadence_of_steps_s(steps_s: Array) -> float:
    """Return the cadence of which these steps in time are nearly whole multiples."""
    if not steps_s.size:
        return _HMI_CADENCE_S
    # Use the lower quartile: the commonest step may be a gap, and the shortest a stray frame.
    short_step_s = np.quantile(steps_s, 0.25, method="lower")
    is_one_cadence = abs(steps_s / short_step_s - 1) < 2 * _MAX_JITTER
    rough_cadence_s = np.median(steps_s[is_one_cadence])
    cadence_count = np.rint(steps_s / rough_cadence_s).sum()
    return round(float(steps_s.sum() / cadence_count), 6)
