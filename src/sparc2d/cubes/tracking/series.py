"""This module puts frames in order of time, with a slot for each cadence from first to last."""

from collections.abc import Iterable
from dataclasses import dataclass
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

    @property
    def usable(self) -> list[Frame]:
        """Return the frames that are present and not rejected."""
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
            offset_s = frame.time_s - self.mid_s
            offsets_s.append(offset_s)
            # Taking out the mean rate lets the ends be extrapolated, and long gaps bridged.
            estimates_deg.append(frame.view.lon_deg + offset_s * 360 / _SYNODIC_PERIOD_S)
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
    return [frame for frame in frames if frame.times_s]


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
    slots = _fill_slots(frames, slot_numbers, warnings)
    return Series(slots, float(times_s[0]), cadence_s, warnings)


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
) -> list[Frame | None]:
    """Return the first usable frame of each slot, and add a warning if any slot has more."""
    slots: list[Frame | None] = [None] * (slot_numbers[-1] + 1)
    repeats = []
    for number, frame in zip(slot_numbers, frames, strict=True):
        earlier = slots[number]
        if earlier is None or earlier.view is None:
            slots[number] = frame
        elif frame.view:
            repeats.append(f"{frame.path}, which has the time of {earlier.path}")
    if repeats:
        text = f"repeated frames are left out ({len(repeats)}), such as {repeats[0]}"
        warnings.append(CodedWarning("repeated_frames", text))
    return slots


def _find_cadence_s(frames: list[Frame], elapsed_s: Array, warnings: list[str]) -> float:
    """Return the frames' cadence, and add a warning if it is not the one that they state."""
    steps_s = np.diff(elapsed_s)
    steps_s = steps_s[steps_s > _SAME_TIME_S]
    stated_s = [frame.cadence_s for frame in frames if frame.cadence_s]
    if not stated_s:
        return _cadence_of_steps_s(steps_s)

    cadence_s = min(stated_s)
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
