"""Finds the frames and the pixels of a cube that are not real data.

Every limit is relative to the cube's own typical frame, so the signal's unit does not matter.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import CodedWarning
from sparc2d.base.errors import InputError
from sparc2d.cubes.reading.cube import Cube
from sparc2d.cubes.reading.gaps import mend_pixels, runs

FAULTS = ("absent", "blank", "repeated", "interpolated", "garbage")
_SAMPLED_SIDE = 48  # frames are compared on this many pixels each way, or up to twice as many
_BLANK_SHARE = 0.25  # of a frame, beyond what the best frames lack
_WILD_SIGMAS = 10.0  # the largest Gaussian value in a full cube is about 6 sigma
_WILD_SHARE = 0.01  # a frame with more wild pixels is garbage
_MARK = 1e20  # no signal is this large, but fill values for missing data are
_SIZE_RATIO, _ROUGHNESS_RATIO = 2.0, 1.5  # the most by which a real frame differs from the typical
_STRAIGHT, _SMOOTH = 0.03, 0.25  # an interpolated frame's share of the typical curvature in time
_LEAST_BREAK = 0.2  # the least change in correlation that puts a frame out of step


@dataclass(frozen=True, eq=False)
class Screened:
    cube: Cube  # with NaN in the frames that are not real, and no other missing pixel
    faults: Array  # of each frame: one of FAULTS, or empty
    wild_pixels: int
    rms: float
    warnings: list[str]


def screened(cube: Cube, search: bool = True) -> Screened:
    """Finds a cube's faulty frames and pixels, and blanks or mends them in place.

    If `search` is false, only absent frames count as faults.
    """
    values, warnings = cube.values, []
    faults = np.where(cube.present, "", "absent").astype(f"U{max(map(len, FAULTS))}")
    wild = 0
    if search:
        blank, marks = _blank(values, cube.present)
        faults[blank] = "blank"
        wild = int((marks + _find_false(values, faults))[faults == ""].sum())
    real = faults == ""
    if not real.any():
        raise InputError(f"it has no real frame: {', '.join(frame_warnings(faults))}")
    values[~real] = np.nan
    missing = sum(~np.isfinite(values[frame]) for frame in np.flatnonzero(real)) / real.sum()
    holes = ndimage.binary_opening(missing > 0.1, np.ones((3, 3)))
    rows, columns = _clear_rectangle(holes)
    if holes[rows, columns].shape != holes.shape:
        ny, nx = holes[rows, columns].shape
        warnings.append(f"its edges are blank, so only {nx} by {ny} of its pixels are measured")
    if (lost := np.asarray(missing)[rows, columns].mean()) > 0.02:
        warnings.append(f"{lost:.0%} of its pixels are missing, which weakens the times near them")
    if wild:
        warnings.append(f"wild pixels, {_WILD_SIGMAS:g} sigma from the rest, are left out: {wild}")
    values = values[:, rows, columns]
    mend_pixels(values, real)
    cube = replace(cube, values=values, y_Mm=cube.y_Mm[rows], x_Mm=cube.x_Mm[columns])
    rms = float(np.sqrt(_sampled(values)[real].var(axis=0).mean()))
    return Screened(cube, faults, wild, rms, frame_warnings(faults) + warnings)


def frame_warnings(faults: Array) -> list[str]:
    """A line for each fault, which names all its frames."""
    lines = []
    for fault in FAULTS:
        if found := runs(faults == fault):
            names = (f"{r.start}-{r.stop - 1}" if r.stop - r.start > 1 else r.start for r in found)
            lines.append(
                CodedWarning(
                    f"{fault}_frames",
                    f"{(faults == fault).sum()} of {len(faults)} frames are {fault}, and count as "
                    f"missing: {', '.join(map(str, names))} (the first frame is 0)",
                )
            )
    return lines


def _blank(values: Array, present: Array) -> tuple[Array, Array]:
    """Which frames are blank, and how many fill values each frame holds.

    Fill values and flat patches are set to NaN in place.
    """
    shares, marks = np.ones(len(values)), np.zeros(len(values), int)
    for frame in np.flatnonzero(present):
        image = values[frame]
        missing = ~(abs(image) < _MARK)
        level = image[::4, 1:] == image[::4, :-1]
        if (level[:, 2:] & level[:, 1:-1] & level[:, :-2]).mean() > 0.005:  # a quick first look
            flat = ndimage.maximum_filter(image, 3) == ndimage.minimum_filter(image, 3)
            missing |= ndimage.binary_dilation(ndimage.binary_opening(flat), np.ones((3, 3)), 2)
        if share := missing.mean():
            marks[frame] = np.count_nonzero(abs(image[missing]) >= _MARK)
            image[missing] = np.nan
        shares[frame] = share
    best = np.quantile(shares[present], 0.1)
    return present & (shares >= best + _BLANK_SHARE * (1 - best)), marks


def _find_false(values: Array, faults: Array) -> Array:
    """Marks repeated, interpolated and garbage frames in `faults`.

    Wild pixels are set to NaN, and their count in each frame is returned.
    """
    faults[_repeated(_sampled(values), faults == "")] = "repeated"
    if (faults == "").sum() < 3:
        return np.zeros(len(faults), int)
    # Garbage raises the typical curvature in time, and a long interpolated stretch lowers the
    # typical size. So find exact lines first, then garbage, then curves that are only too smooth.
    faults[_interpolated(_departures(values, faults == ""), faults, _STRAIGHT)] = "interpolated"
    wild = _mark_wild(values, faults == "")
    faults[wild > _WILD_SHARE * values[0].size] = "garbage"
    if (faults == "").sum() >= 3:
        here, beside = (_departures(values[..., n:], faults == "", values.shape) for n in (0, 1))
        faults[_unlike_the_rest(here, beside, faults == "")] = "garbage"
        faults[_interpolated(here, faults, _SMOOTH)] = "interpolated"
        faults[_out_of_step(here, faults == "")] = "garbage"
    return wild


def _sampled(values: Array, shape: tuple[int, ...] = ()) -> Array:
    """A sample (frame, pixel), spread evenly over an image of `shape` less its last column."""
    _, ny, nx = shape or values.shape
    down, across = (max(1, count // _SAMPLED_SIDE) for count in (ny, nx))
    return values[:, ::down, : nx - 1 : across].reshape(len(values), -1).astype(float)


def _departures(values: Array, real: Array, shape: tuple[int, ...] = ()) -> Array:
    """The departures of the sampled pixels from their medians over time."""
    sample = _sampled(values, shape)
    return sample - _median(sample[real])


def _median(values: Array) -> Array:
    """The median along the first axis, ignoring NaN. Unlike NumPy's, it is quick and silent."""
    ordered, counts = np.sort(values, axis=0), np.isfinite(values).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, 0)[0] for at in ((counts - 1) // 2, counts // 2))
    return (low + high) / 2


def _spread(values: Array) -> Array:
    """Each row's standard deviation, from its median absolute deviation to ignore outliers."""
    return _median(abs(values.T - _median(values.T))) / 0.6745


def _centred(values: Array) -> Array:
    """Each row less its mean, with zeros for NaN, scaled so that its norm is its rms."""
    known = np.isfinite(values)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    filled = np.where(known, values, 0)
    return known * (filled - filled.sum(axis=1, keepdims=True) / counts) / np.sqrt(counts)


def _repeated(sample: Array, real: Array) -> Array:
    """Which frames are copies. A tracker fills a gap at the start with the frame after it."""
    size = np.median(_spread(sample[real] - _median(sample[real])))
    change = np.linalg.norm(_centred(np.diff(sample, axis=0)), axis=1)
    copies = np.append(False, real[1:] & real[:-1] & (change <= 1e-3 * size))
    seen: dict[bytes, int] = {}
    for frame in np.flatnonzero(real).tolist():
        copies[frame] |= seen.setdefault(sample[frame].tobytes(), frame) != frame
    if (first := runs(copies)) and first[0].start == 1:
        copies[0], copies[first[0].stop - 1] = True, False
    return copies


def _interpolated(departures: Array, faults: Array, share: float) -> Array:
    """Frames that lie on a line through their neighbours."""
    curvature = np.pad(_spread(np.diff(departures, 2, axis=0)), 1, constant_values=np.nan)
    bends = curvature / np.maximum(_spread(departures), 1e-300)
    has_image = ~np.isin(faults, ("absent", "blank", "garbage"))
    testable = (faults == "") & ndimage.binary_erosion(has_image) & np.isfinite(bends)
    if not testable.any():
        return testable
    return testable & (bends < share * np.quantile(bends[testable], 0.8))


def _mark_wild(values: Array, real: Array) -> Array:
    """Sets pixels far from their steady values to NaN, and returns each frame's count of them."""
    frames, counts = np.flatnonzero(real), np.zeros(len(values), int)
    steady = _median(values[frames[np.linspace(0, len(frames) - 1, 15).astype(int)]])
    steady = np.where(np.isfinite(steady), steady, _median(steady.ravel()))
    sample = _sampled(values)[real] - _sampled(steady[None])
    # The waves are weaker towards the limb, so the scale comes from the pixels that vary most.
    offsets = _median(sample.T)
    spreads = _spread(sample.T - offsets)
    limit = _WILD_SIGMAS * np.quantile(spreads[np.isfinite(spreads)], 0.75)
    if not limit > 0:
        return counts
    # A pixel that is stuck at a huge value would drown the rest in its rounding.
    steady[abs(steady - _median(steady.ravel())) > 1000 * limit] = np.inf
    for frame, offset in zip(frames, offsets.astype(np.float32), strict=True):
        wild = abs(values[frame] - steady - offset) > limit
        if count := np.count_nonzero(wild):
            values[frame][wild], counts[frame] = np.nan, count
    return counts


def _unlike_the_rest(here: Array, beside: Array, real: Array) -> Array:
    """Which frames differ from the rest in their rms, their roughness or their mean.

    The mean is compared with nearby frames' only, as the observer's motion changes it slowly.
    """
    sizes, steps = (np.linalg.norm(_centred(each[real]), axis=1) for each in (here, here - beside))
    sizes, steps = np.maximum(sizes, 1e-300), np.maximum(steps, 1e-300)
    odd = np.zeros(len(real), bool)
    for each, ratio in ((sizes, _SIZE_RATIO), (steps / sizes, _ROUGHNESS_RATIO)):
        off = abs(np.log(each / np.median(each)))
        odd[real] |= off > max(np.log(ratio), 8 * np.median(off))
    means = _median(here[real].T)
    jumps = abs(means - ndimage.median_filter(means, 15, mode="mirror"))
    odd[real] |= jumps > max(3 * np.median(sizes), 15 * np.median(jumps))
    return odd


def _out_of_step(departures: Array, real: Array) -> Array:
    """Frames that look real, but do not follow from those around them.

    Half a period apart, frames are as strongly correlated as neighbours, with the opposite sign. So
    the two best correlated of the first few lags are used, whatever the cadence is.
    """
    images = _centred(departures)
    images /= np.maximum(np.linalg.norm(images, axis=1, keepdims=True), 1e-300)
    links = []
    for lag in range(1, min(5, len(real))):
        if (pairs := real[lag:] & real[:-lag]).sum() >= 8:
            correlation = (images[lag:] * images[:-lag]).sum(axis=1)
            usual = np.median(correlation[pairs])
            off = abs(correlation - usual)
            limit = max(_LEAST_BREAK, abs(usual) / 2, 10 * np.median(off[pairs]))
            if limit < abs(usual):  # or noise would pass
                links.append((abs(usual), lag, pairs, off <= limit))
    tested, vouched = np.zeros((2, len(real)), int)
    for _, lag, pairs, holds in sorted(links, key=lambda link: -link[0])[:2]:
        for side in (slice(lag, None), slice(None, -lag)):
            tested[side] += pairs
            vouched[side] += pairs & holds
    return (tested >= 2) & (vouched == 0)


def _clear_rectangle(holes: Array) -> tuple[slice, slice]:
    """The rows and columns left after trimming edges with holes, such as beyond the limb."""
    (top, left), (bottom, right) = (0, 0), holes.shape
    while bottom - top > 2 and right - left > 2:
        inner = holes[top:bottom, left:right]
        shares = [edge.mean() for edge in (inner[0], inner[-1], inner[:, 0], inner[:, -1])]
        if max(shares) <= 0.05:
            break
        worst = int(np.argmax(shares))
        top, bottom = top + (worst == 0), bottom - (worst == 1)
        left, right = left + (worst == 2), right - (worst == 3)
    return slice(top, bottom), slice(left, right)
