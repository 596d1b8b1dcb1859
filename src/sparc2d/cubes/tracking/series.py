"""Puts frames in order of time, with one slot for each cadence from the first to the last."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_files import find_frames
from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.frames import TIME_KEYS, Frame, read_frame

_SAME_TIME_S = 0.5
_JITTER = 0.25  # of a cadence
_HMI_CADENCE_S = 45.0  # for a lone frame that states none
_KINDS = {"m/s": "a Dopplergram", "G": "a magnetogram"}


class NoDataError(InputError):
    """The frames are valid, but none has data for a tile."""


@dataclass(frozen=True)
class Series:
    slots: list[Frame | None]  # None where a frame is absent
    start_s: float  # since 1977 in TAI
    cadence_s: float
    warnings: list[str]

    @property
    def usable(self) -> list[Frame]:
        return [frame for frame in self.slots if frame and frame.view]

    @property
    def stop_s(self) -> float:
        return self.start_s + (len(self.slots) - 1) * self.cadence_s

    @property
    def mid_s(self) -> float:
        return (self.start_s + self.stop_s) / 2

    @property
    def meridian_deg(self) -> float:
        """The Carrington longitude of the disc's centre at mid-time, from 0 to 360."""
        seen = [(frame.time_s - self.mid_s, frame.view) for frame in self.usable]
        # Taking out the mean synodic rate lets the ends be extrapolated, and long gaps bridged.
        steady = [view.lon_deg + t * 360 / (27.2753 * 86400) for t, view in seen if view]
        return float(np.interp(0, [t for t, _ in seen], np.unwrap(steady, period=360)) % 360)


def read_frames(given: Iterable[str | Path], rejected_bits: int | None, unit: str) -> list[Frame]:
    """The headers of frames of one kind, of which at least one is usable."""
    paths = find_frames(given)
    frames = [frame for path in paths if (frame := read_frame(path, rejected_bits, unit))]
    if not frames:
        raise InputError(f"{paths[0]} is a result of sparc2d, and not a frame")
    if not (usable := [frame for frame in frames if frame.view]):
        raise NoDataError(
            f"no frame is usable: all are rejected by their QUALITY, which is "
            f"{frames[0].quality:#010x} in {frames[0].path}"
        )
    if other := next((frame for frame in usable if frame.unit != usable[0].unit), None):
        kinds = (f"{f.path} is {_KINDS.get(f.unit, f'in {f.unit}')}" for f in (usable[0], other))
        raise InputError(
            f"by their BUNIT, {' and '.join(kinds)}. Give frames of one kind, with a pattern such "
            "as '*Dopplergram.fits'; those for a mask go after --magnetograms"
        )
    return [frame for frame in frames if frame.times_s]


def in_order(frames: list[Frame], cadence_s: float | None = None) -> Series:
    # The time keywords differ by up to a cadence, so use the same one for all frames if possible.
    key = next((key for key in TIME_KEYS if all(key in f.times_s for f in frames)), "")
    frames = sorted(frames, key=lambda frame: frame.times_s.get(key, frame.time_s))
    times_s = np.array([frame.times_s.get(key, frame.time_s) for frame in frames])
    elapsed_s, warnings = times_s - times_s[0], list[str]()
    cadence_s = cadence_s or _cadence_s(frames, elapsed_s, warnings)
    index = np.rint(elapsed_s / cadence_s).astype(int)
    off_s = elapsed_s - cadence_s * index
    off_s -= np.median(off_s)
    if (off := abs(off_s) > _JITTER * cadence_s).any():
        raise InputError(
            f"{frames[off.argmax()].path}: its {key or 'time'}, {jsoc_date(times_s[off.argmax()])}"
            f", lies {abs(off_s[off.argmax()]):.3g} s off the others' cadence of {cadence_s:g} s; "
            "leave it out, or give --cadence"
        )
    if index[-1] > max(1000, 10 * len(frames)):
        gap = int(np.diff(index).argmax())
        raise InputError(
            f"{len(frames)} frames span {index[-1] + 1} cadences of {cadence_s:g} s, with "
            f"{np.diff(times_s)[gap] / 3600:.4g} h from {frames[gap].path} to "
            f"{frames[gap + 1].path}; track each side of the gap by itself, or give --cadence"
        )
    slots: list[Frame | None] = [None] * (index[-1] + 1)
    repeats = []
    for n, frame in zip(index, frames, strict=True):
        if (held := slots[n]) is None or held.view is None:
            slots[n] = frame
        elif frame.view:
            repeats.append(f"{frame.path}, which has the time of {held.path}")
    if repeats:
        warnings.append(f"repeated frames are left out ({len(repeats)}), such as {repeats[0]}")
    return Series(slots, float(times_s[0]), cadence_s, warnings)


def _cadence_s(frames: list[Frame], elapsed_s: Array, warnings: list[str]) -> float:
    steps_s = np.diff(elapsed_s)
    steps_s = steps_s[steps_s > _SAME_TIME_S]
    if stated := [frame.cadence_s for frame in frames if frame.cadence_s]:
        cadence_s = min(stated)
        # A series may hold only every nth frame. With only a few frames, such steps could as well
        # be gaps.
        stride = int(np.gcd.reduce(np.rint(steps_s / cadence_s).astype(int)))
        if stride > 1 and len(steps_s) >= 4:
            warnings.append(
                f"CADENCE is {cadence_s:g} s, but only one frame in {stride} is given, so the "
                f"cube's cadence is {stride * cadence_s:g} s"
            )
            return stride * cadence_s
        return cadence_s
    if not steps_s.size:
        return _HMI_CADENCE_S
    # Use the lower quartile: the commonest step may be a gap, and the shortest a stray frame.
    short_s = np.quantile(steps_s, 0.25, method="lower")
    rough_s = np.median(steps_s[abs(steps_s / short_s - 1) < 2 * _JITTER])
    return round(float(steps_s.sum() / np.rint(steps_s / rough_s).sum()), 6)
