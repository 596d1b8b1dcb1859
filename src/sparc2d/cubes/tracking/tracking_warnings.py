"""This module says what a user should know about a tracked cube before trusting it."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.cubes.headers.frame_times import jsoc_date
from sparc2d.cubes.headers.frames import OBSERVER_KEYS, Frame
from sparc2d.cubes.tracking.series import Series

_FIELD_LIFETIME_S = 6 * 3600  # the network changes in about this time
_LEAST_MEAN_M_S = 1000  # a mean must be well above an instrument's offset to give the sign
_LEAST_POINTS_ACROSS = 30  # degrees of longitude that must be in view to show the rotation
_SOLAR_GM_M3_S2 = 1.327e20
# A tile's mean velocity is not zero, because of convection, gravity and the instrument's zero.
_OFFSET_M_S = 500
_MDI_OFFSET_M_S = 1000
_IMPOSSIBLE_OFFSET_M_S = 2000
_LEAST_SPREAD_M_S = 150  # the rms of the rotation's signal, for it to stand out from supergranules
_WRONG_SIGN = (
    "its sign is not what DATASIGN says (-1 or none if positive is away), which --positive corrects"
)


def observer_warnings(frames: list[Frame]) -> list[str]:
    """Return a warning if the frames lack a component of the observer's velocity.

    Raise an InputError if only some of them do, as removing it from the others would put jumps of
    km/s into the cube, or if one is impossible.
    """
    stated_keys: set[str] = set()
    for frame in frames:
        stated_keys.update(frame.observer_m_s)
        key = impossible_observer_key(frame)
        if key:
            raise InputError(
                f"{frame.path}: {key} = {frame.observer_m_s[key]:g} m/s is faster than anything "
                "that orbits the Sun there; leave the frame out, or give --keep-observer"
            )
    for frame in frames:
        lacking = sorted(stated_keys - frame.observer_m_s.keys())
        if lacking:
            raise InputError(
                f"{frame.path} lacks {', '.join(lacking)}, which other frames have; leave it "
                "out, or give --keep-observer"
            )
    lacking = [key for key in OBSERVER_KEYS if key not in stated_keys]
    if not lacking:
        return []
    text = f"the frames lack {', '.join(lacking)}, so that part of the observer's velocity stays"
    return [CodedWarning("observer_velocity_kept", text)]


def impossible_observer_key(frame: Frame) -> str:
    """Return a keyword by which the observer would escape from the Sun, or an empty text."""
    assert frame.view
    escape_m_s = math.sqrt(2 * _SOLAR_GM_M3_S2 / frame.view.distance_m)
    for key, speed_m_s in frame.observer_m_s.items():
        if abs(speed_m_s) > escape_m_s:
            return key
    return ""


def points_across_disc() -> Array:
    """Return points (3, point) a degree apart, on a line from east to west through the middle."""
    angles = np.radians(np.linspace(-60, 60, 121))
    return np.array([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def sign_warnings(frame: Frame, on_tile: Array, speeds_m_s: Callable[[Array], Array]) -> list[str]:
    """Return a warning if a Dopplergram's sign seems to be the opposite of the stated one.

    `speeds_m_s` gives the frame's values at any points, with the stated sign. Along a line across
    the disc they are fitted to the Sun's rotation, and the slope should be 1, not -1.
    """
    view = frame.view
    assert view
    observer_m_s = np.array([frame.observer_m_s.get(key, 0.0) for key in OBSERVER_KEYS])
    across_disc = points_across_disc()
    from_observer_m_s = view.receding_m_s(across_disc, observer_m_s, rotating=False)
    solar_m_s = speeds_m_s(across_disc) - from_observer_m_s
    is_known = np.isfinite(solar_m_s)
    if is_known.sum() < _LEAST_POINTS_ACROSS:
        expected_m_s = view.receding_m_s(on_tile, observer_m_s, rotating=True)
        return _mean_sign_warnings(frame, speeds_m_s(on_tile), expected_m_s)

    rotation_m_s = view.receding_m_s(across_disc, np.zeros(3), rotating=True)
    if _largest_slope(rotation_m_s[is_known], solar_m_s[is_known]) > -0.5:
        return []
    text = (
        f"in {frame.path} the Sun turns backwards: the east recedes. Either {_WRONG_SIGN}, or "
        "CROTA2 is wrong by 180 degrees"
    )
    return [CodedWarning("wrong_sign", text)]


def _largest_slope(rotation_m_s: Array, observed_m_s: Array) -> float:
    """Return the most of the rotation that the values can hold: a line's slope plus 3 sigma."""
    line, covariance = np.polyfit(rotation_m_s, observed_m_s, 1, cov=True)
    return float(line[0] + 3 * math.sqrt(covariance[0, 0]))


def _mean_sign_warnings(frame: Frame, observed_m_s: Array, expected_m_s: Array) -> list[str]:
    """Return a warning if a tile's mean velocity has the opposite sign to the expected one.

    A narrow cut-out shows too little of the rotation, but its mean can still give the sign.
    """
    is_known = np.isfinite(observed_m_s)
    if not is_known.any():
        return []
    expected_mean_m_s = expected_m_s[is_known].mean()
    mean_m_s = observed_m_s[is_known].mean()
    if abs(expected_mean_m_s) < _LEAST_MEAN_M_S or mean_m_s / expected_mean_m_s > -0.5:
        return []
    text = (
        f"in {frame.path} the tile's mean is {mean_m_s:.0f} m/s, but the observer's motion and "
        f"the rotation give {expected_mean_m_s:.0f} m/s. Probably {_WRONG_SIGN}"
    )
    return [CodedWarning("wrong_sign", text)]


def motion_warnings(
    frame: Frame, points: Array, observed_m_s: Array, remove_observer: bool, remove_rotation: bool
) -> list[str]:
    """Return a warning if a Dopplergram seems to lack a motion that is being removed from it.

    `observed_m_s` has the frame's values at `points` (3, point). The rotation shows in their slope,
    if they lie far enough apart. Both motions show in their mean.
    """
    view = frame.view
    assert view
    is_known = np.isfinite(observed_m_s)
    if is_known.sum() < _LEAST_POINTS_ACROSS:
        return []
    points = points[:, is_known]
    observed_m_s = observed_m_s[is_known]
    observer_m_s = np.array([frame.observer_m_s.get(key, 0.0) for key in OBSERVER_KEYS])
    from_observer_m_s = view.receding_m_s(points, observer_m_s, rotating=False)
    rotation_m_s = view.receding_m_s(points, np.zeros(3), rotating=True)

    # The values may hold either motion or not. Each of the four cases leaves a mean unexplained.
    mean_m_s = observed_m_s.mean()
    observer_mean_m_s = from_observer_m_s.mean()
    rotation_mean_m_s = rotation_m_s.mean()
    left_m_s = {  # by what the values lack
        (): mean_m_s - observer_mean_m_s - rotation_mean_m_s,
        ("observer",): mean_m_s - rotation_mean_m_s,
        ("rotation",): mean_m_s - observer_mean_m_s,
        ("observer", "rotation"): mean_m_s,
    }
    is_removed = {"observer": remove_observer, "rotation": remove_rotation}
    harmless = [case for case in left_m_s if not any(is_removed[motion] for motion in case)]
    unexplained_m_s = min(abs(left_m_s[case]) for case in harmless)
    least_m_s = min(abs(mean) for mean in left_m_s.values())
    offset_m_s = _MDI_OFFSET_M_S if frame.is_from_mdi else _OFFSET_M_S
    fits_other_case = unexplained_m_s > max(offset_m_s, 2 * least_m_s)
    is_mean_wrong = fits_other_case or unexplained_m_s > _IMPOSSIBLE_OFFSET_M_S

    if "OBS_VR" in frame.observer_m_s and is_mean_wrong:
        text = (
            f"in {frame.path} the mean velocity is {mean_m_s:.0f} m/s, but the observer's motion "
            f"gives {observer_mean_m_s:.0f} m/s and the rotation {rotation_mean_m_s:.0f} m/s. If "
            "either is removed already, give --keep-observer or --keep-rotation, so that it is "
            "not removed twice; otherwise check OBS_VR and BUNIT"
        )
        return [CodedWarning("other_motions", text)]
    shows_rotation = remove_rotation and rotation_m_s.std() > _LEAST_SPREAD_M_S
    if shows_rotation and _largest_slope(rotation_m_s, observed_m_s - from_observer_m_s) < 0.5:
        text = (
            f"{frame.path} does not show the Sun's rotation. If that is removed already, give "
            "--keep-rotation, so that it is not removed twice, and likewise --keep-observer"
        )
        return [CodedWarning("other_motions", text)]
    return []


def view_warnings(frame: Frame) -> list[str]:
    """Return warnings about what the geometry in a series' first frame leaves open."""
    warnings: list[str] = []
    if frame.derotated_to_s:
        text = (
            f"all frames have one view, of DATE-AVG = {jsoc_date(frame.derotated_to_s)}, so they "
            "are taken to be derotated already: the tile stays on the same pixels, whatever "
            "--rate says, and velocities are removed along that view's lines of sight"
        )
        warnings.append(CodedWarning("derotated_frames", text))
    if frame.is_from_mdi:
        text = (
            "MDI's frames are placed as their headers say. MDI's roll is off by about 0.2 "
            "degrees, which turns up to 7 m/s of the rotation into a flow along the meridian, and "
            "its optical distortion is not removed"
        )
        warnings.append(CodedWarning("mdi_geometry", text))
    return warnings


def series_warnings(series: Series, fields: list[Frame]) -> list[str]:
    """Return warnings about absent, rejected and flagged frames, and about stale magnetograms."""
    count = len(series.slots)
    warnings: list[str] = []
    absent = []
    rejected = []
    for slot, frame in enumerate(series.slots):
        if frame is None:
            absent.append(jsoc_date(series.start_s + slot * series.cadence_s))
        elif frame.view is None:
            rejected.append(str(frame.path))
    if absent:
        text = f"absent, and left missing: {len(absent)} of {count} frames, {_first_few(absent)}"
        warnings.append(CodedWarning("absent_frames", text))
    if rejected:
        text = (
            f"rejected by QUALITY, and left missing: {len(rejected)} of {count} frames, "
            f"{_first_few(rejected)}"
        )
        warnings.append(CodedWarning("rejected_frames", text))

    qualities = [frame.quality for frame in series.usable if frame.quality]
    if qualities:
        bits = int(np.bitwise_or.reduce(qualities))
        text = (
            f"kept, with other bits of QUALITY set: {len(qualities)} of {count} frames. "
            f"--reject-quality can name those bits, which are {bits:#010x}"
        )
        warnings.append(CodedWarning("flagged_frames", text))

    with_several = [str(frame.path) for frame in series.usable if frame.image_count > 1]
    if with_several:
        text = f"only the first of several images is read in {_first_few(with_several)}"
        warnings.append(CodedWarning("several_images", text))

    reach_s = (series.stop_s - series.start_s) / 2 + _FIELD_LIFETIME_S
    stale = [str(frame.path) for frame in fields if abs(frame.time_s - series.mid_s) > reach_s]
    if stale:
        text = (
            f"magnetograms from over {_FIELD_LIFETIME_S / 3600:g} h before or after the frames "
            f"are in the mean: {_first_few(stale)}"
        )
        warnings.append(CodedWarning("stale_magnetograms", text))
    return warnings


def tile_warnings(out: Path | str, filled: Array) -> list[str]:
    """Return warnings about the blank images and pixels of the cube that is named `out`.

    `filled` has, for each usable frame, the share of the tile that holds data.
    """
    warnings: list[str] = []
    blank_count = np.count_nonzero(filled == 0)
    if blank_count:
        text = f"{out}: blank or out of view, and left missing: {blank_count} more frames"
        warnings.append(CodedWarning("blank_frames", text))
    lost_share = 1 - filled[filled > 0].mean()
    if lost_share > 0.001:
        text = f"{out}: {lost_share:.1%} of the tile is off the disc, off the frames or blank"
        warnings.append(CodedWarning("blank_pixels", text))
    return warnings


def _first_few(names: list[str]) -> str:
    """Return the first three names, and the count of the rest."""
    text = ", ".join(names[:3])
    if len(names) > 3:
        text += f" and {len(names) - 3} more"
    return text
