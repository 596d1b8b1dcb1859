"""What a user should know about a tracked cube before trusting it."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.frames import OBSERVER_KEYS, Frame
from sparc2d.cubes.tracking.series import Series

_FIELD_LASTS_S = 6 * 3600  # the network changes in about this time
_TELLING_M_S = 1000  # well above an instrument's offset
_SIGN = (
    "its sign is not what DATASIGN says (-1 or none if positive is away), which --positive corrects"
)


def observer_warnings(frames: list[Frame]) -> list[str]:
    given = {key for frame in frames for key in frame.observer_m_s}
    for frame in frames:  # removing it from only some would put jumps of km/s into the cube
        if lacking := sorted(given - frame.observer_m_s.keys()):
            raise InputError(
                f"{frame.path} lacks {', '.join(lacking)}, which other frames have; leave it "
                "out, or give --keep-observer"
            )
    lacking = [key for key in OBSERVER_KEYS if key not in given]
    message = f"the frames lack {', '.join(lacking)}, so that part of the observer's velocity stays"
    return [message] if lacking else []


def sign_warnings(frame: Frame, on_tile: Array, speeds_m_s: Callable[[Array], Array]) -> list[str]:
    """A warning if a Dopplergram's sign seems to be the opposite of the stated one.

    `speeds_m_s` gives the frame's values at any points, with the stated sign.
    """
    assert frame.view
    observer_m_s = np.array([frame.observer_m_s.get(key, 0.0) for key in OBSERVER_KEYS])
    angles = np.radians(np.linspace(-60, 60, 121))
    across = np.array([np.cos(angles), np.sin(angles), 0 * angles])
    found_m_s = speeds_m_s(across) - frame.view.receding_m_s(across, observer_m_s, rotating=False)
    if (known := np.isfinite(found_m_s)).sum() >= 30:
        turning_m_s = frame.view.receding_m_s(across, np.zeros(3), rotating=True)
        (slope, _), covariance = np.polyfit(turning_m_s[known], found_m_s[known], 1, cov=True)
        if slope + 3 * math.sqrt(covariance[0, 0]) > -0.5:
            return []
        return [
            f"in {frame.path} the Sun turns backwards: the east recedes. Either {_SIGN}, or "
            "CROTA2 is wrong by 180 degrees"
        ]
    # A narrow cut-out shows too little of the rotation, but its mean can still give the sign.
    found_m_s = speeds_m_s(on_tile)
    if not (known := np.isfinite(found_m_s)).any():
        return []
    expected_m_s = frame.view.receding_m_s(on_tile, observer_m_s, rotating=True)[known].mean()
    mean_m_s = found_m_s[known].mean()
    if abs(expected_m_s) < _TELLING_M_S or mean_m_s / expected_m_s > -0.5:
        return []
    return [
        f"in {frame.path} the tile's mean is {mean_m_s:.0f} m/s, but the observer's motion and "
        f"the rotation give {expected_m_s:.0f} m/s. Probably {_SIGN}"
    ]


def series_warnings(series: Series, fields: list[Frame]) -> list[str]:
    count, warnings = len(series.slots), []
    if absent := [n for n, frame in enumerate(series.slots) if frame is None]:
        dates = [jsoc_date(series.start_s + n * series.cadence_s) for n in absent]
        warnings.append(f"absent, and left missing: {len(absent)} of {count} frames, {_few(dates)}")
    if rejected := [str(frame.path) for frame in series.slots if frame and not frame.view]:
        warnings.append(
            f"rejected by QUALITY, and left missing: {len(rejected)} of {count} frames, "
            + _few(rejected)
        )
    if marked := [frame for frame in series.usable if frame.quality]:
        bits = int(np.bitwise_or.reduce([frame.quality for frame in marked]))
        warnings.append(
            f"kept, with other bits of QUALITY set: {len(marked)} of {count} frames. "
            f"--reject-quality can name those bits, which are {bits:#010x}"
        )
    if several := [str(frame.path) for frame in series.usable if frame.image_count > 1]:
        warnings.append(f"only the first of several images is read in {_few(several)}")
    reach_s = (series.stop_s - series.start_s) / 2 + _FIELD_LASTS_S
    if stale := [str(f.path) for f in fields if abs(f.time_s - series.mid_s) > reach_s]:
        warnings.append(
            f"magnetograms from over {_FIELD_LASTS_S / 3600:g} h before or after the frames are "
            f"in the mean: {_few(stale)}"
        )
    return warnings


def tile_warnings(out: Path, filled: Array) -> list[str]:
    warnings = []
    if blank := int((filled == 0).sum()):
        warnings.append(f"{out}: blank or out of view, and left missing: {blank} more frames")
    if (lost := 1 - filled[filled > 0].mean()) > 0.001:
        warnings.append(f"{out}: {lost:.1%} of the tile is off the disc, off the frames or blank")
    return warnings


def _few(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
