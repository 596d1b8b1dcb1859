"""Gaps in a time series. A short one is bridged, and a long one divides the series into runs."""

import numpy as np
from scipy import fft, linalg

from sparc2d.base.arrays import Array
from sparc2d.base.ramps import rising

_BRIDGED_S = 1200.0  # four periods, which is well within the waves' lifetimes
_MEMORY_S = 1800.0  # a bridge draws on the frames this near, which tell the ridges apart
_LONGEST_MEMORY = 100  # frames
_FITTED_WAVES, _REFITS = 48, 3
_TAPER_FRAMES = 30  # that of HMI's time-distance pipeline. A short run gets a narrower one
_BLOCK_VALUES = 4_000_000
_LARGEST_GAIN = 5.0  # the most by which a lag's covariance is scaled up; beyond it, little is known


def runs(flags: Array) -> list[slice]:
    """The stretches in which `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def with_short_gaps(present: Array, cadence_s: float) -> Array:
    """Whether each frame is present, or can be bridged."""
    held = present.copy()
    for gap in runs(~present):
        if gap.start and gap.stop < len(held):
            held[gap] = (gap.stop - gap.start) * cadence_s <= _BRIDGED_S
    return held


def taper(count: int, edge: int) -> Array:
    to_end = np.minimum(np.arange(count), np.arange(count)[::-1]) + 1
    return rising(to_end / (edge + 1)).astype(np.float32)


def time_weights(held: Array) -> Array:
    """The weight of each frame: 0 in long gaps, and tapered at both ends of each run.

    An abrupt end would spread every ridge into the other ridges' filters.
    """
    weights = np.zeros(len(held), np.float32)
    for run in runs(held):
        count = run.stop - run.start
        weights[run] = taper(count, min(_TAPER_FRAMES, count // 8))
    return weights


def overlap(weights: Array, lags: int) -> Array:
    """The factor by which these weights lower a covariance, at each lag from zero."""
    return np.correlate(np.pad(weights, (0, lags - 1)), weights) / (weights @ weights)


def halves(held: Array, lag: int) -> list[slice]:
    """Splits a series into two halves, each with as many pairs of frames `lag` apart as it can.

    Without long gaps the split is in the middle. Otherwise it maximises the two counts' product.
    """
    count = len(held)
    if held.mean() > 0.98 and len(runs(held)) == 1:
        return [slice(0, (count + 1) // 2), slice((count + 1) // 2, count)]
    first, last = np.flatnonzero(held)[[0, -1]].tolist()

    def pairs(part: slice) -> float:
        weights = time_weights(held[part])
        return float(weights[lag:] @ weights[: max(len(weights) - lag, 0)])

    splits = range(first + 1, last + 1)
    split = max(splits, key=lambda at: pairs(slice(0, at)) * pairs(slice(at, count)), default=0)
    before, after = np.flatnonzero(held[:split]), split + np.flatnonzero(held[split:])
    return [slice(first, int(before.max(initial=first)) + 1), slice(int(after[0]), last + 1)]


def restored(power: Array, band: Array, length: int, own: Array, whole: Array) -> Array:
    """The power (nu, ...) corrected for gaps, as if its overlap were `whole` and not `own`.

    `band` is the share of each frequency that is corrected, which keeps the steady flows out.
    """
    lags = np.minimum(np.arange(length), length - np.arange(length))
    gain = whole / np.maximum(own, np.maximum(whole / _LARGEST_GAIN, 1e-9))
    covariance = fft.irfft(power * band[:, None], length, axis=0)
    return power + fft.rfft(covariance * (gain[lags, None] - 1), axis=0)[: len(power)].real


def mend_pixels(values: Array, present: Array) -> None:
    """In the frames that are present, bridges each missing pixel by a straight line in time.

    Zeros would spread the steady flows, which are as strong as the waves, over all frequencies.
    """
    frames = np.flatnonzero(present)
    broken = np.zeros(values.shape[1:], bool)
    for frame in frames:
        broken |= ~np.isfinite(values[frame])
    places, step = np.argwhere(broken), max(1, _BLOCK_VALUES // len(values))
    for y, x in (places[start : start + step].T for start in range(0, len(places), step)):
        block = values[frames[:, None], y, x]
        good, count = np.isfinite(block), len(frames)
        slot = np.arange(count, dtype=np.int32)[:, None]
        t, pixel = gaps = np.nonzero(~good)
        before = np.maximum.accumulate(np.where(good, slot, -1))[gaps]
        after = np.minimum.accumulate(np.where(good, slot, count)[::-1])[::-1][gaps]
        block[gaps] = 0  # a pixel that is missing in every frame stays zero
        before = np.where(before < 0, after, before) % count
        after = np.where(after == count, before, after)
        share = (frames[t] - frames[before]) / np.maximum(frames[after] - frames[before], 1)
        start, stop = block[before, pixel], block[after, pixel]
        values[frames[t], y[pixel], x[pixel]] = start + share * (stop - start)


def bridges(values: Array, present: Array, cadence_s: float, k_per_Mm: Array) -> Array:
    """The likeliest images in the short gaps. `k_per_Mm` is |k| on the grid of a real FFT.

    The waves of each |k| are modelled as an autoregression in time, fitted to the cube itself.
    Linear interpolation would lose the waves across a gap of more than a frame or two.
    """
    held = with_short_gaps(present, cadence_s)
    gaps, count = np.flatnonzero(held & ~present), len(values)
    if not len(gaps):
        return np.empty((0, *values.shape[1:]), np.float32)
    order = min(round(_MEMORY_S / cadence_s), _LONGEST_MEMORY, count // 4)
    rings = np.rint(k_per_Mm / max(k_per_Mm[0, 1], k_per_Mm[1, 0])).astype(int).ravel()
    by_ring = np.split(np.argsort(rings, kind="stable"), np.cumsum(np.bincount(rings))[:-1])
    fitted = [ring[:: 1 + len(ring) // _FITTED_WAVES] for ring in by_ring]
    chosen, mean = np.concatenate(fitted), steady_image(values, present)
    apart, weights = abs(gaps[:, None] - np.arange(count)), time_weights(held)[:, None]
    near = np.flatnonzero(present & (apart <= order).any(axis=0))

    def waves(frame: int) -> Array:
        image = values[frame] - mean
        if not np.isfinite(image.sum()):
            image[~np.isfinite(image)] = 0
        return fft.rfft2(image, overwrite_x=True).ravel()

    samples = np.zeros((count, len(chosen)), np.complex64)
    nearby = np.empty((len(near), rings.size), np.complex64)
    for frame in np.flatnonzero(present).tolist():
        samples[frame] = (own := waves(frame))[chosen]
        nearby[near == frame] = own
    filled = np.zeros((len(gaps), rings.size), np.complex64)
    edges = np.cumsum(list(map(len, fitted)))[:-1]
    for ring, sample in zip(by_ring, np.split(samples, edges, axis=1), strict=True):
        if not sample.any():
            continue
        sample /= abs(sample).max()  # or its squares could overflow
        for _ in range(_REFITS):  # the first fit takes the gaps for zeros
            inverse = _inverse_covariance(weights * sample, order)[apart]
            bridge = -np.linalg.solve(inverse[:, gaps], inverse[:, near]).astype(np.float32)
            sample[gaps] = bridge @ sample[near]
        filled[:, ring] = bridge @ nearby[:, ring]
    return mean + fft.irfft2(filled.reshape(len(gaps), *k_per_Mm.shape), values.shape[1:])


def steady_image(values: Array, present: Array) -> Array:
    """Each pixel's mean over time, or zero for a pixel with no finite value."""
    frames, total = np.flatnonzero(present), np.zeros(values.shape[1:], np.float32)
    with np.errstate(invalid="ignore"):
        for frame in frames:
            total += values[frame]
    mean, (y, x) = total / len(frames), np.nonzero(~np.isfinite(total))
    broken = np.ma.masked_invalid(values[frames[:, None], y, x])
    mean[y, x] = broken.mean(axis=0).filled(0)
    return mean


def _inverse_covariance(series: Array, order: int) -> Array:
    """The inverse covariance by lag, of the autoregression fitted to `series` (time, wave)."""
    power = (abs(fft.fft(series, fft.next_fast_len(len(series) + order), axis=0)) ** 2).sum(axis=1)
    covariance = fft.ifft(power.astype(float)).real[: order + 1]
    covariance[0] *= 1 + 1e-4  # a little white noise keeps it well conditioned
    whitener = np.append(1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:]))
    return np.pad(np.correlate(whitener, whitener, "full")[order:], (0, len(series)))
