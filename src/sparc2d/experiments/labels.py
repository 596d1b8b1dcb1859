"""The labels that say what each travel time is, and the curves along which the times are smooth."""

from collections.abc import Sequence

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.model.grid import Grid
from sparc2d.model.section import revolved

# For each measurement; see `storage.LABELS`. Unless they name a source and a receiver, the last
# label is the position along a curve, and the others say which curve it is.
Labels = dict[str, Array]


def joined_labels(sources: Sequence[Labels]) -> Labels:
    return {name: np.concatenate([labels[name] for labels in sources]) for name in sources[0]}


def curves(labels: Labels) -> Array:
    """For each measurement, the number of its curve: such as one ridge on one side of one source.

    In 3-D the sides face to and from the cell's axis. Sources equally far from the axis see the
    same round cell, and so share their curves.
    """
    if "receiver_x" not in labels:
        *_, along = labels.values()
        return np.cumsum(along == along[0]) - 1
    source, side = labels["source_x"], np.sign(labels["receiver_x"] - labels["source_x"])
    if "source_y" in labels:
        at, to = _ends(labels)
        source, side = abs(at).round(3), ((to - at) * at.conj()).real < 0
    ridge = np.unique(labels["ridge"], return_inverse=True)[1]
    keys = np.column_stack([source, ridge, side])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def count_curves(labels: Labels) -> int:
    return int(curves(labels).max()) + 1


def smooth_patterns(labels: Labels, each: int) -> Array:
    """(measurement, pattern): the longest cosines along each curve, which in 3-D runs outwards."""
    patterns, curve = [], curves(labels)
    outwards = abs(np.subtract(*_ends(labels))) if "source_y" in labels else 0 * curve
    for members in (np.flatnonzero(curve == number) for number in np.unique(curve)):
        members = members[np.argsort(outwards[members], kind="stable")]
        along = np.pi * (np.arange(len(members)) + 0.5) / len(members)
        for order in range(min(each, len(members))):
            patterns.append(np.zeros(len(curve)))
            patterns[-1][members] = np.cos(order * along)
    return np.transpose(patterns)


def paths_miss(labels: Labels, section: Grid, f: Array) -> bool:
    """Whether the waves that are timed from a source to a receiver miss half of a known f(x)^2."""
    if "receiver_x" not in labels:
        return False
    box, f = section.volume or section, revolved(section, f)
    (sources, receivers), crossed = _ends(labels), np.zeros(f.shape, bool)

    def nearest(offset_Mm: Array) -> Array:
        half_Mm = box.width_Mm / 2
        x, y = ((a + half_Mm) % box.width_Mm - half_Mm for a in (offset_Mm.real, offset_Mm.imag))
        return x + 1j * y

    for source in np.unique(sources):
        ends = nearest(receivers[sources == source] - source)
        points = nearest(box.x_Mm + 1j * box.y_Mm[:, None] - source).reshape(f.shape)
        if box.ny:
            crossed |= abs(points) <= abs(ends).max()
        else:
            left, right = ends.real.min(initial=0), ends.real.max(initial=0)
            crossed |= (left <= points.real) & (points.real <= right)
    return bool((f[crossed] ** 2).sum() < (f**2).sum() / 2)


def _ends(labels: Labels) -> tuple[Array, Array]:
    """The sources and the receivers, as x + iy."""
    at, to = (labels[f"{e}_x"] + 1j * labels.get(f"{e}_y", 0) for e in ("source", "receiver"))
    return at, to
